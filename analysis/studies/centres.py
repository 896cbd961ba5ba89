"""Validation centre by centre, pooled by random effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, warn_all
from analysis.data.clock import Clock, Time
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.files.cells import label
from analysis.data.outcomes import EVENT
from analysis.measures.heterogeneity import (
    CALIBRATION_MEASURES,
    heterogeneity,
    pooled_score,
    shrunken_departure,
)
from analysis.measures.imputed import pooled_table
from analysis.measures.predictions import Predictions
from analysis.measures.risks.auc import auc
from analysis.measures.risks.observed_expected import observed_expected
from analysis.measures.risks.regression import risk_slope
from analysis.measures.risks.scores import check_times, times_for
from analysis.model.missing.imputing import imputed
from analysis.model.predictor import FitOption, Learner, Predictor, Source, as_learner, capabilities, is_learner
from analysis.studies.resampling import Fold, LeaveOut, Study, Workers, sampling_units
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights

MEASURES = (*CALIBRATION_MEASURES, "auc")
_FEWEST_PATIENTS = 10
_FEWEST_CASES = 5
_FEW_EVENTS = 10
_FEWEST_CLUSTERS = 5

# One centre's scores at one time, with the `reason` why any is missing.
Row = dict[str, float | str]


@dataclass(frozen=True, eq=False, repr=False)
class CentreStudy(Shown):
    """The result of `centre_study`.

    Attributes
    ----------
    centres : DataFrame
        By centre and time: `patients`, `events`, `observed`, `expected`, and `observed_expected`, `risk_slope` and
        `auc` with their intervals. `reason` says why any is missing, and `stands_out` marks a centre whose
        calibration clearly differs from the others'.
    pooled : DataFrame
        By measure and time: the `estimate`, its interval, the prediction interval for a new centre, `tau` (the
        standard deviation between centres, on the log, plain and logit scale), Cochran's `p_value`, the number of
        `centres`, and whether calibration `differs` between them, both clearly and notably. `p_differs` is the
        p-value of that, allowing for all the study's tests.
    refitted : bool
        Whether each centre was predicted by a model fitted to the others.
    """

    centres: pd.DataFrame
    pooled: pd.DataFrame
    refitted: bool
    warnings: list[str]
    clock: Clock = field(default_factory=Clock)

    def __repr__(self) -> str:
        state = "calibration differs" if self.differs else "no clear difference in calibration"
        return f"CentreStudy({len(self.centres.index.unique('centre')):,} centres, {state})"

    @property
    def differs(self) -> bool:
        """Whether calibration differs between the centres at any time."""
        return bool(self.pooled["differs"].any())

    @property
    def outliers(self) -> list[str]:
        """The centres that stand out at any time."""
        return list(self.centres.index[self.centres["stands_out"]].unique("centre"))

    def departures(self, time: int) -> pd.DataFrame:
        """By centre: the factor by which its level, and the amount by which its slope, differs from the mean.

        Each is shrunk by what chance explains, unless the centre stands out.
        """
        centres = self.centres.xs(time, level="time")
        departures = {}
        for measure in CALIBRATION_MEASURES:
            pooled = self.pooled.loc[measure, time]
            departures[measure] = shrunken_departure(centres, measure, pooled["estimate"], pooled["tau"])
        has_no_event = centres["stands_out"] & (centres["events"] == 0)
        departures["observed_expected"][has_no_event] = 0
        return pd.DataFrame(departures)

    def _tables(self) -> list[pd.DataFrame]:
        return [self.pooled, self.centres[["patients", "events", *MEASURES, "stands_out", "reason"]]]


def centre_study(
    cohort: Cohort,
    formula: Source,
    times: Sequence[Time] | None = None,
    n_jobs: int = -1,
    *,
    scheduler: str | None = None,
    progress: bool = True,
    **fit_options: FitOption,
) -> CentreStudy:
    """Validate in each centre, and pool by REML with Knapp and Hartung's interval.

    Each centre has its own G. The prediction interval assumes that a new centre is like these, and that their
    true values are normal on the pooled scale.

    Parameters
    ----------
    cohort : Cohort
        Read with `centre`.
    formula : str, learner, predictor or array
        A formula or a learner is fitted with each centre left out in turn. Anything else is validated as it is,
        as by `score`.
    times : sequence of int or str, optional
        As in `score`.
    n_jobs, scheduler, progress
        As in `split_study`.
    **fit_options
        As in `fit`, for a formula.

    Returns
    -------
    CentreStudy
    """
    require_cohort(cohort)
    source: Learner | Predictions
    if is_learner(formula):
        source = as_learner(formula, fit_options)
    elif fit_options:
        raise InputError(f"Nothing is fitted to finished predictions. Leave out {listing(fit_options)}.")
    else:
        source = Predictions.of(formula, cohort)
    study = study_centres(cohort, source, times, Workers(n_jobs, scheduler, progress))
    warn_all(study.warnings)
    return study


def study_centres(
    everyone: Cohort, source: Learner | Predictions, times: Sequence[Time] | None, workers: Workers
) -> CentreStudy:
    """As `centre_study`, for a learner or for predictions that have been made already."""
    if everyone.centre is None:
        raise InputError("The cohort has no centres. Name their column with centre, in read_cohort.")
    if isinstance(source, Predictions):
        cohort = source.cohort
        warnings = list(source.warnings)
    else:
        cohort, warnings = capabilities(source).usable(everyone)

    # From all patients, so that a centre shows even if none of its patients is usable.
    _, distinct = pd.factorize(everyone.data[everyone.centre], sort=True)
    names = pd.Index(distinct)
    centre = names.get_indexer(cohort.data[everyone.centre])
    if len(np.unique(centre)) < 2:
        raise InputError(f"All usable patients have the same {everyone.centre!r}. Leave out centre.")

    if isinstance(source, Predictions):
        periods = times_for(source, times)
        scores = _score_as_given(source, centre, periods)
    else:
        periods = check_times(times, cohort)
        scores = _score_left_out(source, cohort, centre, periods, workers)
    centres = _centre_table(scores, cohort, centre, names, periods)

    refitted = not isinstance(source, Predictions)
    pooled, stands_out = _pool(centres, refitted)
    warnings += _few_events(centres)
    if pooled["differs"].any() and cohort.design.cluster is None:
        warnings.append(
            "The centres differ, so the intervals for the whole cohort hold for these centres only. For intervals that "
            f"hold for centres like these, set cluster to {cohort.centre!r}."
        )
    centres = centres.drop(columns="information").assign(stands_out=stands_out)
    return CentreStudy(centres, pooled, refitted, warnings, cohort.clock)


def _score_as_given(predictions: Predictions, centre: np.ndarray, times: list[int]) -> dict[int, dict[int, Row]]:
    # A time without a risk is the user's to mend, also where every centre is too small to be scored.
    predictions.risks(times)
    return {number: _score(predictions.subset(centre == number), times) for number in np.unique(centre).tolist()}


def _score_left_out(
    learner: Learner, cohort: Cohort, centre: np.ndarray, times: list[int], workers: Workers
) -> dict[int, dict[int, Row]]:
    """Internal-external cross-validation: each centre is predicted by what the others teach."""
    offers = capabilities(learner)
    if cohort.centre in (offers.columns or []):
        raise InputError(f"A centre that is left out has no coefficient. Take {cohort.centre!r} out of the formula.")
    offers.check(cohort)
    numbers = np.unique(centre).tolist()
    divide: Callable[[Cohort, int], Fold] = LeaveOut(centre)
    if offers.missing == "multiple":
        completed = imputed(cohort, offers.formula, offers.imputations).with_columns(offers.columns or [])
        divide = partial(_leave_out_completed, centre, completed)
    results = Study(cohort, learner, divide, partial(_score_fold, times)).run(numbers, "Centres", workers)
    scores = {}
    for number, result in zip(numbers, results, strict=True):
        scores[number] = result.measured or _unscored(result.failure, times)
    return scores


def _leave_out_completed(centre: np.ndarray, completed: Cohort, cohort: Cohort, number: int) -> Fold:
    """The others impute for themselves. One centre may be too small for that, or lack a column altogether."""
    return Fold(cohort.subset(centre != number), completed.subset(centre == number), learners=None)


def _score_fold(times: list[int], predictor: Predictor, fold: Fold) -> dict[int, Row]:
    return _score(Predictions.of(predictor, fold.validation, times), times)


def _unscored(reason: str, times: list[int]) -> dict[int, Row]:
    return {time: {"reason": reason} for time in times}


def _score(predictions: Predictions, times: list[int]) -> dict[int, Row]:
    """One centre's row for each time."""
    if len(predictions.cohort) < _FEWEST_PATIENTS:
        return _unscored(f"Fewer than {_FEWEST_PATIENTS} patients.", times)
    cohort = predictions.cohort
    if sampling_units(cohort).max() + 1 < _FEWEST_CLUSTERS:
        # The centre is itself a cluster, or nearly. What it shares is then part of the spread between centres.
        cohort = replace(cohort, design=replace(cohort.design, cluster=None))
    try:
        weights = Weights(cohort)
    except InputError as error:
        return _unscored(str(error), times)
    risks = np.array([copy.risks(times) for copy in predictions.each_copy()])
    rows = {}
    for position, time in enumerate(times):
        outcome = Outcome(weights, time)
        rows[time] = _pooled_row([_score_at(outcome, risk) for risk in risks[:, position]])
    return rows


def _pooled_row(copies: list[Row]) -> Row:
    if len(copies) == 1:
        return copies[0]
    columns = list(copies[0])
    tables = [pd.DataFrame([row], columns=columns) for row in copies]
    return pooled_table(tables).iloc[0].to_dict()


def _score_at(outcome: Outcome, risk: np.ndarray) -> Row:
    if not outcome.is_observed:
        return {"reason": "Nobody is followed this long."}
    cases, controls = map(len, outcome.cases_and_controls)
    scores = observed_expected(outcome, risk)
    reason = ""
    if not (cases and controls):
        del scores["observed_expected"]
        reason = "No patient without the event." if cases else "No event."
    elif min(cases, controls) < _FEWEST_CASES:
        reason = f"A slope and an AUC need {_FEWEST_CASES} patients with the event and {_FEWEST_CASES} without."
    else:
        _, rank = np.unique(risk, return_inverse=True)
        scores["auc"] = auc(outcome, rank)
        scores["risk_slope"] = risk_slope(outcome, risk)["risk_slope"]
        if np.isnan(scores["risk_slope"].value):
            reason = "No slope: the risks are all equal, or part the events from the rest."

    row: dict[str, float] = {}
    for name, estimate in scores.items():
        row |= estimate.columns(name)
    # The expected events of a Poisson count as precise. Having no event is evidence too, where many were expected.
    if not cases:
        row["information"] = risk[outcome.weight > 0].sum()
    elif controls:
        row["information"] = row["observed_expected"] / row["observed_expected_std_error"] ** 2
    return {**row, "reason": reason}


def _centre_table(
    scores: dict[int, dict[int, Row]], cohort: Cohort, centre: np.ndarray, names: pd.Index, times: list[int]
) -> pd.DataFrame:
    rows = []
    for number, name in enumerate(names):
        own_scores = scores.get(number) or _unscored("Every patient lacks a covariate.", times)
        is_member = centre == number
        event_periods = cohort.period[is_member & (cohort.status == EVENT)]
        for time in times:
            counts = {"patients": np.count_nonzero(is_member), "events": np.count_nonzero(event_periods <= time)}
            rows.append({"centre": label(name), "time": time, **counts, **own_scores[time]})

    columns = ["centre", "time", "patients", "events", "observed", "expected"]
    for measure in MEASURES:
        columns += [measure, f"{measure}_std_error", f"{measure}_lower", f"{measure}_upper"]
    return pd.DataFrame(rows, columns=[*columns, "information", "reason"]).set_index(["centre", "time"])


def _pool(centres: pd.DataFrame, refitted: bool) -> tuple[pd.DataFrame, pd.Series]:
    """The pooled scores by measure and time, and which rows of `centres` stand out."""
    by_time = centres.groupby("time", sort=False)
    stands_out = pd.Series(False, centres.index)
    rows = {}
    for measure in MEASURES:
        for time, table in by_time:
            row = pooled_score(table, measure) | {"differs": False, "p_differs": np.nan}
            if measure in CALIBRATION_MEASURES:
                test = heterogeneity(table, measure, row["tau"], len(by_time), refitted)
                row["differs"] = test.differs
                row["p_differs"] = test.p_differs
                stands_out[test.stands_out.index[test.stands_out]] = True
            rows[measure, time] = row
    index = pd.MultiIndex.from_tuples(list(rows), names=["measure", "time"])
    return pd.DataFrame(list(rows.values()), index), stands_out


def _few_events(centres: pd.DataFrame) -> list[str]:
    latest = centres.index.unique("time").max()
    events = centres.xs(latest, level="time")["events"]
    few = np.count_nonzero(events < _FEW_EVENTS)
    if few <= len(events) / 3:
        return []
    return [
        f"{few:,} of {len(events):,} centres have under {_FEW_EVENTS} events. Pooling then makes "
        "observed/expected too high, and can miss differences. Prefer the whole cohort's, or merge centres."
    ]
