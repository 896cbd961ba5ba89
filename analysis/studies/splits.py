"""The paper's benchmark experiment: learn and validate on many random splits of one cohort."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.errors import require_choice, require_count, warn_all
from analysis.data.cohort import Cohort, require_cohort
from analysis.measures.cautions import TINY_HAZARD
from analysis.measures.hazards.recalibration import ESTIMATES, P_VALUES, calibration_row, fit_recalibration
from analysis.measures.risks.net_benefit import net_benefit_at_incidence
from analysis.measures.risks.risk_curve import RiskCurve
from analysis.measures.risks.scores import MEASURES, at_times, check_times, estimates
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.studies.resampling import Fold, RandomSplit, Study, Workers
from analysis.studies.validation import model_cells
from analysis.weights.dependence import dependent_censoring

SPLIT_MEASURES = (*MEASURES, "net_benefit")


def split_cohort(
    cohort: Cohort, learning_fraction: float = 0.8, seed: int = 1, split: int = 1
) -> tuple[Cohort, Cohort]:
    """Divide the patients at random. Without missing covariates, the parts are those of `split_study`.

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
    return RandomSplit(learning_fraction, seed)(cohort, split)[:2]


def _measure(censoring_from: str, times: list[int], model: Model, fold: Fold) -> dict[str, Any]:
    cells = model_cells(model, fold.validation, censoring_from)[0]
    fitted = fit_recalibration(cells)
    row = calibration_row(fitted.estimates, fitted.tests(fold.inflation)) | {
        "smoothing": model.smoothing,
        "edf": model.edf,
    }
    row["events_near_zero"] = int(np.count_nonzero(cells.event_hazard < TINY_HAZARD))
    for outcome, risk in at_times(cells.predictions, times) if times else ():
        if outcome.is_observed:
            found = estimates(outcome, risk, RiskCurve(outcome, risk))
            row |= {f"{name}_{outcome.time}": found[name].value for name in MEASURES}
            row[f"net_benefit_{outcome.time}"] = net_benefit_at_incidence(outcome, risk)
    return row


def split_study(
    cohort: Cohort,
    formula: str,
    splits: int = 100,
    learning_fraction: float = 0.8,
    seed: int = 1,
    n_jobs: int = -1,
    *,
    times: Sequence[int] | None = None,
    censoring_from: str = "learning",
    scheduler: str | None = None,
    progress: bool = True,
    **fit_options: Any,
) -> pd.DataFrame:
    """Fit and calibrate on many random splits, as the paper does.

    Each split learns its encodings, smoothing and G from its learning part alone. Splits overlap, so their
    spread is no confidence interval.

    Parameters
    ----------
    cohort : Cohort
    formula : str
    splits : int
    learning_fraction : float
    seed : int
    n_jobs : int
        Processes, or -1 for all cores. The numbers do not depend on it.
    times : sequence of int, optional
        Periods at which to score the risk too.
    censoring_from : {"learning", "validation"}
        As in `calibrate`.
    scheduler : str, optional
        The address of a Dask cluster, which gets the data.
    progress : bool
    **fit_options
        As in `fit`.

    Returns
    -------
    DataFrame
        By split: a, b, the offset intercept, the p-values, and columns such as `auc_7`. A split that cannot be
        fitted keeps its row, with the reason in `failure`.
    """
    require_cohort(cohort)
    require_choice("censoring_from", censoring_from, ("learning", "validation"))
    learner, numbers = FineGray.of(formula, fit_options), range(1, require_count("splits", splits) + 1)
    cohort, warnings = learner.usable(cohort)
    split_cohort(cohort, learning_fraction, seed)
    # A fault of the whole cohort is the user's to mend, not a hundred failed splits.
    learner.prepare(cohort)
    chosen = [] if times is None else check_times(times, cohort)
    study = Study(cohort, learner, RandomSplit(learning_fraction, seed), partial(_measure, censoring_from, chosen))
    rows = study.run(numbers, "Splits", Workers(n_jobs, scheduler, progress))

    columns = [*ESTIMATES, *P_VALUES, "smoothing", "edf", "learning_events", "validation_events", "events_near_zero"]
    columns += [f"{name}_{time}" for time in chosen for name in SPLIT_MEASURES]
    table = pd.DataFrame(rows, pd.Index(numbers, name="split"), [*columns, "failure"])
    table["smoothing"] = table["smoothing"].astype(float)
    if failed := np.count_nonzero(table["failure"] != ""):
        warnings.append(f"{failed} of {splits} splits could not be fitted; the column 'failure' says why.")
    dependence = dependent_censoring(cohort, learner.columns)
    warn_all([*warnings, dependence.caution] if dependence and dependence.moves_incidence else warnings)
    return table
