"""Paired comparison of any sources of predictions: on the same patients, or on the same splits."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pandas as pd

from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, warn_all
from analysis.data.clock import Clock, Time
from analysis.data.cohort import Cohort, require_cohort
from analysis.measures.cautions import few_events
from analysis.measures.imputed import pooled_decisions, pooled_risk_calibration, pooled_scores
from analysis.measures.predictions import Predictions
from analysis.measures.risks.net_benefit import default_thresholds
from analysis.measures.risks.scores import at_times, check_times
from analysis.model.predictor import FitOption, Learner, Predictor, Source, as_learner, capabilities, is_learner
from analysis.model.shift import column_moments
from analysis.studies.differences import FinishedLearner, patient_differences, split_differences
from analysis.studies.splits import split_study

SEEN_BEFORE = "The model seems to have learned from these very patients, which flatters it in the comparison."
_GROUPS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    """The result of `compare`.

    Attributes
    ----------
    splits : DataFrame
        By name and split, as from `split_study`. It is empty if nothing had to be fitted.
    differences : DataFrame
        By name and measure, such as `auc_7`: the `difference` from the first source, its 95% limits `lower` and
        `upper`, its `std_error` and its `p_value`. `pairs` counts the splits, or else the patients. `share_higher`
        is the share of splits in which the difference is above 0.
    patients : int
        Those whom every source can use.
    scores : DataFrame or None
        By name and time, as from `score`, if nothing had to be fitted.
    """

    splits: pd.DataFrame
    differences: pd.DataFrame
    patients: int
    scores: pd.DataFrame | None = None
    names: list[str] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    clock: Clock = field(default_factory=Clock)
    predictions: dict[str, Predictions] = field(default_factory=dict)

    def __repr__(self) -> str:
        if self.splits.empty:
            return f"Comparison({len(self.names)} sets of predictions, {self.patients:,} patients)"
        formulas, splits = self.splits.index.levshape
        return f"Comparison({formulas} formulas, {splits} splits, {self.patients:,} patients)"

    def calibration_curves(self, time: int) -> dict[str, pd.DataFrame]:
        """By name, the smooth calibration curve of finished predictions."""
        return {name: pooled_risk_calibration(each, time, _GROUPS).curve for name, each in self.predictions.items()}

    def decision_curves(self, time: int) -> dict[str, pd.DataFrame]:
        """By name, the decision curve of finished predictions, at thresholds that span the risks of all."""
        grids = []
        for predictions in self.predictions.values():
            outcome, risk = next(at_times(predictions, [time]))
            grids.append(default_thresholds(outcome, risk))
        thresholds = max(grids, key=np.max)
        return {name: pooled_decisions(each, time, thresholds) for name, each in self.predictions.items()}

    def _tables(self) -> list[pd.DataFrame]:
        return [self.differences.dropna(axis="columns", how="all")]


def compare(
    cohort: Cohort,
    formulas: Mapping[str, Source] | Sequence[Source],
    splits: int = 100,
    learning_fraction: float = 0.8,
    *,
    times: Sequence[Time] | None = None,
    seed: int = 1,
    n_jobs: int = -1,
    censoring_from: str = "learning",
    scheduler: str | None = None,
    progress: bool = True,
    **fit_options: FitOption,
) -> Comparison:
    """Each source of predictions minus the first, in the patients whom all of them can use.

    Finished predictions are scored once, on all these patients, who must be new to them. The interval then comes
    from the difference of the patients' influences, and says which of these very predictions is better.

    If any source has yet to learn, all are scored on the same random splits, and a finished one simply predicts the
    validation part of each. The interval is then Nadeau and Bengio's corrected resampled t interval, an
    approximation that allows for the overlap of splits. No interval allows for the number of comparisons.

    Parameters
    ----------
    cohort : Cohort
    formulas : mapping or sequence
        Formulas, learners, models, equations, risks or arrays of hazards, best with a name for each.
    splits, learning_fraction
        As in `split_study`.
    times : sequence of int or str, optional
        By default those that all sources have, or else those of `score`.
    seed, n_jobs, censoring_from, scheduler, progress
        As in `split_study`.
    **fit_options
        As in `fit`. They apply to the formulas.

    Returns
    -------
    Comparison
    """
    require_cohort(cohort)
    sources = _named(formulas)
    if fit_options and not any(isinstance(source, str) for source in sources.values()):
        mend = (
            "To impute the cohort's gaps, pass it through impute first." if "missing" in fit_options else "Take it out."
        )
        raise InputError(f"No formula is fitted here, so {listing(fit_options)} has no effect. {mend}")

    learners = {}
    finished = {}
    for name, source in sources.items():
        if is_learner(source):
            learners[name] = as_learner(source, fit_options if isinstance(source, str) else None)
        else:
            finished[name] = _predictions_of(name, source, cohort)
    cohort, warnings = _common_patients(cohort, learners, finished)
    finished = {name: _restricted(predictions, cohort) for name, predictions in finished.items()}
    periods = _common_times(finished, times, cohort)
    if not learners:
        warnings += few_events(cohort.events)
    warn_all(warnings)

    nothing = pd.DataFrame()
    result = Comparison(nothing, nothing, len(cohort), None, list(sources), periods, warnings, cohort.clock)
    if not learners:
        scores = {name: pooled_scores(predictions, periods) for name, predictions in finished.items()}
        differences = patient_differences(finished, periods, cohort)
        return replace(
            result, differences=differences, scores=pd.concat(scores, names=["formula"]), predictions=finished
        )

    for name, predictions in finished.items():
        learners[name] = FinishedLearner.of(predictions, periods)
    studies = {}
    for name in sources:
        studies[name] = split_study(
            cohort,
            learners[name],
            splits,
            learning_fraction,
            seed,
            n_jobs,
            times=periods,
            censoring_from=censoring_from,
            scheduler=scheduler,
            progress=progress,
        )
    differences = split_differences(studies, periods, learning_fraction)
    return replace(result, differences=differences, splits=pd.concat(studies, names=["formula", "split"]))


def _named(sources: Mapping[str, Source] | Sequence[Source]) -> dict[str, Source]:
    if isinstance(sources, Mapping):
        pairs = [(str(name), source) for name, source in sources.items()]
    elif isinstance(sources, Iterable) and not isinstance(sources, str | pd.DataFrame):
        pairs = [(_default_name(source, number), source) for number, source in enumerate(sources, start=1)]
    else:
        pairs = []
    named = dict(pairs)
    if len(named) < max(len(pairs), 2):
        raise InputError(
            "compare needs a list of two or more different formulas, or of learners, models, equations or risks. "
            'A dict gives them names, as in {"old": equation, "new": risks}.'
        )
    return named


def _default_name(source: Source, number: int) -> str:
    if isinstance(source, str):
        return str(source)
    return f"{getattr(source, '__name__', type(source).__name__)} {number}"


def _predictions_of(name: str, source: Source, cohort: Cohort) -> Predictions:
    """Its cautions and errors begin with its name."""
    try:
        predictions = Predictions.of(source, cohort)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    cautions = predictions.warnings + _seen_before(source, predictions.cohort)
    return replace(predictions, warnings=[f"{name}: {caution}" for caution in cautions])


def _common_patients(
    cohort: Cohort, learners: dict[str, Learner], finished: dict[str, Predictions]
) -> tuple[Cohort, list[str]]:
    """The patients whom every source can use, and each source's cautions."""
    usable = [capabilities(learner).usable(cohort) for learner in learners.values()]
    usable += [(predictions.cohort, predictions.warnings) for predictions in finished.values()]
    is_common = np.ones(len(cohort), dtype=bool)
    warnings = []
    for patients, cautions in usable:
        is_common &= cohort.data.index.isin(patients.data.index)
        warnings += cautions
    if not is_common.any():
        raise InputError("No patient can be used by all the sources. Leave out the one that lacks most patients.")
    return cohort.subset(is_common), list(dict.fromkeys(warnings))


def _seen_before(source: Source, cohort: Cohort) -> list[str]:
    """A model keeps the counts and means of its learning sample, which betray that very sample."""
    model = capabilities(cast(Predictor, source)).model
    if model is None or (model.learning.patients, model.learning.events) != (len(cohort), cohort.events):
        return []
    means_here = column_moments(cohort.table, model.learning.moments)
    for name, (mean, _) in means_here.items():
        if not np.isclose(mean, model.learning.moments[name][0]):
            return []
    return [SEEN_BEFORE]


def _restricted(predictions: Predictions, cohort: Cohort) -> Predictions:
    if len(predictions.cohort) == len(cohort):
        return predictions
    return predictions.subset(predictions.cohort.data.index.isin(cohort.data.index))


def _common_times(finished: dict[str, Predictions], times: Sequence[Time] | None, cohort: Cohort) -> list[int]:
    common = set(range(1, cohort.horizon + 1))
    for predictions in finished.values():
        common &= set(predictions.times)
    if times is None and 0 < len(common) < cohort.horizon:
        return sorted(common)
    periods = check_times(times, cohort)
    if not common.issuperset(periods):
        offers = [f"{name!r} has {listing(each.times, 6)}" for name, each in finished.items() if not each.has_hazards]
        raise InputError(f"The sources need risks by the same times. In periods, {'; '.join(offers)}.")
    return periods
