"""The paper's benchmark experiment: learn and validate on many random splits of one cohort."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from analysis.base.errors import require_choice, require_count, warn_all
from analysis.data.clock import Time
from analysis.data.cohort import Cohort, require_cohort
from analysis.measures.cautions import TINY_HAZARD
from analysis.measures.hazards.recalibration import ESTIMATES, P_VALUES, calibration_row, fit_recalibration
from analysis.measures.imputed import pooled_tests
from analysis.measures.predictions import Predictions
from analysis.measures.risks.net_benefit import net_benefit_at_incidence
from analysis.measures.risks.scores import MEASURES, at_times, check_times, score_values
from analysis.model.predictor import FitOption, Learner, Predictor, as_learner, capabilities
from analysis.studies.resampling import Fold, FoldResult, RandomSplit, Study, Workers, variance_inflation
from analysis.studies.validation import validation_cells
from analysis.weights.dependence import dependent_censoring

SPLIT_MEASURES = (*MEASURES, "net_benefit")


def split_cohort(
    cohort: Cohort, learning_fraction: float = 0.8, seed: int = 1, split: int = 1
) -> tuple[Cohort, Cohort]:
    """Divide the patients at random, with clusters kept whole.

    Without missing covariates, the parts are those of `split_study`.

    Parameters
    ----------
    cohort : Cohort
    learning_fraction : float
    seed, split : int
        The study's seed, and the split's number from 1.

    Returns
    -------
    learning, validation : Cohort
    """
    require_cohort(cohort)
    fold = RandomSplit(learning_fraction, seed)(cohort, split)
    return fold.learning, fold.validation


def split_study(
    cohort: Cohort,
    formula: str | Learner,
    splits: int = 100,
    learning_fraction: float = 0.8,
    seed: int = 1,
    n_jobs: int = -1,
    *,
    times: Sequence[Time] | None = None,
    censoring_from: str = "learning",
    scheduler: str | None = None,
    progress: bool = True,
    **fit_options: FitOption,
) -> pd.DataFrame:
    """Fit and calibrate on many random splits, as the paper does.

    Each split learns its encodings, smoothing and censoring curve from its learning part alone, and each part
    imputes for itself. Clusters stay whole. Splits overlap, so their spread is no confidence interval.

    Parameters
    ----------
    cohort : Cohort
    formula : str or learner
        A formula, or any function that takes a cohort and returns a predictor.
    splits : int
    learning_fraction : float
    seed : int
    n_jobs : int
        Processes, or -1 for all cores. The numbers do not depend on it.
    times : sequence of int or str, optional
        Times at which to score the risk too, as in `score`.
    censoring_from : {"learning", "validation"}
        As in `calibrate`.
    scheduler : str, optional
        The address of a Dask cluster, which gets the data.
    progress : bool
    **fit_options
        As in `fit`, for a formula.

    Returns
    -------
    DataFrame
        By split: a, b, the offset intercept, the p-values, and columns such as `auc_7`. A split that cannot be
        fitted keeps its row, with the reason in `failure`.

    References
    ----------
    Berger and Schmid, "Assessing the Calibration of Subdistribution Hazard Models in Discrete Time", arXiv
    2001.11240: the application to nosocomial pneumonia.
    """
    require_cohort(cohort)
    require_choice("censoring_from", censoring_from, ("learning", "validation"))
    learner = as_learner(formula, fit_options)
    numbers = range(1, require_count("splits", splits) + 1)
    offers = capabilities(learner)
    cohort, warnings = offers.usable(cohort)

    # A fault of the arguments or of the whole cohort is the user's to mend, not a hundred failed splits.
    split_cohort(cohort, learning_fraction, seed)
    offers.check(cohort)
    periods = [] if times is None else check_times(times, cohort)

    divide = RandomSplit(learning_fraction, seed)
    measure = partial(_measure_split, censoring_from, periods)
    results = Study(cohort, learner, divide, measure).run(numbers, "Splits", Workers(n_jobs, scheduler, progress))
    table = _table(results, periods)

    failed = np.count_nonzero(table["failure"] != "")
    if failed:
        warnings.append(f"{failed} of {splits} splits could not be fitted; the column 'failure' says why.")
    dependence = dependent_censoring(cohort, offers.columns or [])
    if dependence and dependence.moves_incidence:
        warnings.append(dependence.caution)
    warn_all(warnings)
    return table


def _measure_split(censoring_from: str, times: list[int], predictor: Predictor, fold: Fold) -> dict[str, float]:
    predictions = Predictions.of(predictor, fold.validation)
    # The splits have no intervals, so the copies' scores are just averaged.
    row = _mean_of([_risk_scores(copy, times) for copy in predictions.each_copy()])
    if predictions.has_hazards:
        row |= _hazard_calibration(predictions, fold, censoring_from)
    model = capabilities(predictor).model
    if model:
        row["smoothing"] = np.nan if model.smoothing is None else model.smoothing
        row["edf"] = model.edf
    return row


def _hazard_calibration(predictions: Predictions, fold: Fold, censoring_from: str) -> dict[str, float]:
    """The paper's a and b, and its three tests."""
    inflation = variance_inflation(len(fold.learning), len(fold.validation))
    cells = [validation_cells(copy, censoring_from)[0] for copy in predictions.each_copy()]
    recalibrations = [fit_recalibration(own) for own in cells]
    mean_estimates = np.mean([recalibration.estimates for recalibration in recalibrations], axis=0)
    tests = pooled_tests([recalibration.tests(inflation) for recalibration in recalibrations])
    row = calibration_row(mean_estimates, tests)
    row["events_near_zero"] = int(np.count_nonzero(cells[0].event_hazard < TINY_HAZARD))
    return row


def _mean_of(rows: list[dict[str, float]]) -> dict[str, float]:
    return {name: sum(row[name] for row in rows) / len(rows) for name in rows[0]}


def _risk_scores(predictions: Predictions, times: list[int]) -> dict[str, float]:
    row: dict[str, float] = {}
    if not times:
        return row
    samples = [(outcome, risk) for outcome, risk in at_times(predictions, times) if outcome.is_observed]
    for (outcome, risk), (values, _) in zip(samples, score_values(samples), strict=True):
        for name in MEASURES:
            row[f"{name}_{outcome.time}"] = values[name]
        row[f"net_benefit_{outcome.time}"] = net_benefit_at_incidence(outcome, risk)
    return row


def _table(results: list[FoldResult[dict[str, float]]], times: list[int]) -> pd.DataFrame:
    columns = [*ESTIMATES, *P_VALUES, "smoothing", "edf", "learning_events", "validation_events", "events_near_zero"]
    for time in times:
        columns += [f"{name}_{time}" for name in SPLIT_MEASURES]
    rows = []
    for result in results:
        counts = {"learning_events": result.learning_events, "validation_events": result.validation_events}
        rows.append({**counts, **(result.measured or {}), "failure": result.failure})
    numbers = pd.Index(range(1, len(results) + 1), name="split")
    return pd.DataFrame(rows, numbers, [*columns, "failure"])
