"""Paired comparison of any sources of predictions: on the same patients, or on the same splits."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, warn_all
from analysis.data.clock import Clock, Time
from analysis.data.cohort import Cohort, require_cohort
from analysis.measures.cautions import few_events
from analysis.measures.imputed import pooled_decisions, pooled_risk_calibration, pooled_scores, pooled_table
from analysis.measures.intervals import Estimate
from analysis.measures.predictions import Predictions
from analysis.measures.risks.contrasts import contrasted_estimates, contrasts
from analysis.measures.risks.net_benefit import default_thresholds
from analysis.measures.risks.scores import at_times, check_times, require_observed
from analysis.model.predictor import FitOption, Learner, Source, Times, as_learner, capabilities, is_learner
from analysis.model.shift import column_moments
from analysis.studies.splits import SPLIT_MEASURES, split_study
from analysis.weights.variance import degrees_of_freedom, wald_p_value

SEEN_BEFORE = "The model seems to have learned from these very patients, which flatters it in the comparison."
_SPLIT_OPTIONS = ("seed", "n_jobs", "censoring_from", "scheduler", "progress")
_GROUPS = 10
_COLUMNS = ["difference", "lower", "upper", "share_higher", "pairs", "std_error", "p_value"]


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
        grids = [default_thresholds(*next(at_times(each, [time]))) for each in self.predictions.values()]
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
    **study_options: FitOption,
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
    **study_options
        As in `split_study`. The options of `fit` apply to the formulas.

    Returns
    -------
    Comparison
    """
    require_cohort(cohort)
    sources = _named(formulas)
    split_options = {name: value for name, value in study_options.items() if name in _SPLIT_OPTIONS}
    fit_options = {name: value for name, value in study_options.items() if name not in _SPLIT_OPTIONS}
    if fit_options and not any(isinstance(source, str) for source in sources.values()):
        raise InputError(f"No formula is fitted here, so {listing(fit_options)} has no effect. Take it out.")

    learners = {}
    finished = {}
    warnings = []
    is_usable = np.ones(len(cohort), dtype=bool)
    for name, source in sources.items():
        if is_learner(source):
            learners[name] = as_learner(source, fit_options if isinstance(source, str) else None)
            usable, cautions = capabilities(learners[name]).usable(cohort)
            warnings += cautions
        else:
            finished[name] = _predictions_of(name, source, cohort)
            usable = finished[name].cohort
            warnings += [f"{name}: {text}" for text in finished[name].warnings + _seen_before(source, usable)]
        is_usable &= cohort.data.index.isin(usable.data.index)
    if not is_usable.any():
        raise InputError("No patient can be used by all the sources. Leave out the one that lacks most patients.")

    cohort = cohort.subset(is_usable)
    finished = {name: _restricted(predictions, cohort) for name, predictions in finished.items()}
    periods = _common_times(finished, times, cohort)
    if not learners:
        warnings += few_events(cohort.events)
    warnings = list(dict.fromkeys(warnings))
    warn_all(warnings)
    about = {"names": list(sources), "times": periods, "warnings": warnings, "clock": cohort.clock}

    if not learners:
        scores = {name: pooled_scores(predictions, periods) for name, predictions in finished.items()}
        differences = _on_the_same_patients(finished, periods, cohort)
        table = pd.concat(scores, names=["formula"])
        return Comparison(pd.DataFrame(), differences, len(cohort), table, predictions=finished, **about)

    studies = {}
    for name in sources:
        learner = learners[name] if name in learners else _Finished.of(finished[name], periods)
        studies[name] = split_study(cohort, learner, splits, learning_fraction, times=periods, **split_options)
    differences = _on_the_same_splits(studies, periods, learning_fraction)
    return Comparison(pd.concat(studies, names=["formula", "split"]), differences, len(cohort), **about)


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
    try:
        return Predictions.of(source, cohort)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _seen_before(source: Source, cohort: Cohort) -> list[str]:
    """A model keeps the counts and means of its learning sample, which betray that very sample."""
    model = capabilities(source).model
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


def _on_the_same_patients(finished: dict[str, Predictions], times: list[int], cohort: Cohort) -> pd.DataFrame:
    first_name, *other_names = finished
    df = degrees_of_freedom(cohort)
    first = _estimates_by_copy(finished[first_name], times)
    differences = {}
    for name in other_names:
        other = _estimates_by_copy(finished[name], times)
        # Predictions that need no imputation are the same in every copy.
        copies = max(len(first), len(other))
        pairs = itertools.islice(zip(itertools.cycle(first), itertools.cycle(other)), copies)
        table = pooled_table([contrasts(*pair) for pair in pairs], df)
        table = table.rename(columns=lambda column: column.removeprefix("difference_"))
        statistic = (table["difference"] / table["std_error"]) ** 2
        differences[name] = table.assign(
            share_higher=np.nan, pairs=len(cohort), p_value=wald_p_value(statistic.to_numpy(), 1, df)
        )
    return pd.concat(differences, names=["formula", "measure"])[_COLUMNS]


def _estimates_by_copy(predictions: Predictions, times: list[int]) -> list[dict[str, Estimate]]:
    """For each imputed copy, or for the one cohort, its measures under names such as auc_7."""
    copies = []
    for copy in predictions.each_copy():
        found = {}
        for outcome, risk in at_times(copy, times):
            require_observed(outcome)
            for name, estimate in contrasted_estimates(outcome, risk).items():
                found[f"{name}_{outcome.time}"] = estimate
        copies.append(found)
    return copies


@dataclass(frozen=True, eq=False)
class _Finished:
    """Finished risks as a learner that learns nothing, and as its predictor. It knows patients by row number."""

    risks: pd.DataFrame
    times: tuple[int, ...]
    columns: list[str] = field(default_factory=list)
    is_fitted: bool = False

    @classmethod
    def of(cls, predictions: Predictions, times: list[int]) -> Learner:
        periods = sorted(times)
        risks = pd.DataFrame(predictions.risks(periods).T, predictions.cohort.data.index, periods)
        return cls(risks[~risks.index.duplicated()], tuple(periods))

    def __call__(self, learning: Cohort) -> "_Finished":
        return replace(self, is_fitted=True)

    def predict_incidence(self, patients: Cohort, times: Times, /) -> np.ndarray:
        return self.risks.loc[patients.data.index, list(times)].to_numpy()


def _on_the_same_splits(studies: dict[str, pd.DataFrame], times: list[int], learning_fraction: float) -> pd.DataFrame:
    """The corrected resampled t interval, with J - 1 degrees of freedom for J splits.

    If the splits' differences have the variance s², their mean is given the variance s² (1 / J + N / n), for N
    validation and n learning patients. The second term does not shrink with J, since all splits share their patients.
    """
    measures = ["slope", "offset_intercept"]
    for time in times:
        measures += [f"{name}_{time}" for name in SPLIT_MEASURES]
    validation_per_learning = (1 - learning_fraction) / learning_fraction

    first_name, *other_names = studies
    differences = {}
    for name in other_names:
        paired = studies[name][measures].astype(float) - studies[first_name][measures].astype(float)
        pairs = paired.count()
        mean = paired.mean()
        std_error = np.sqrt(paired.var() * (1 / pairs + validation_per_learning))
        margin = special.stdtrit(pairs - 1, 0.975) * std_error
        differences[name] = pd.DataFrame(
            {
                "difference": mean,
                "lower": mean - margin,
                "upper": mean + margin,
                "share_higher": (paired > 0).sum() / pairs,
                "pairs": pairs,
                "std_error": std_error,
                "p_value": 2 * special.stdtr(pairs - 1, -(mean / std_error).abs()),
            }
        )
    return pd.concat(differences, names=["formula", "measure"])
