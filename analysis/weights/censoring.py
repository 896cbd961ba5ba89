"""The censoring survival function G and the weights that follow from it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice
from analysis.base.limits import BLOCK_CELLS, MAX_PERSON_PERIOD_ROWS
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.outcomes import CENSORED, COMPETING, EVENT

METHODS = ("kaplan-meier", "life-table")


def censoring_risk_sets(cohort: Cohort, method: str = "kaplan-meier") -> tuple[np.ndarray, np.ndarray]:
    """Patients censored, and patients at risk of it, in periods 1 to horizon - 1."""
    counts = cohort.counts()
    censored = counts[CENSORED, :-2]
    at_risk = censored + len(cohort) - np.cumsum(counts.sum(axis=0))[:-2]
    if method == "life-table":
        at_risk = at_risk - (counts[EVENT] + counts[COMPETING])[1:-1] / 2
    return censored, at_risk


def censoring_survival(cohort: Cohort, method: str = "kaplan-meier") -> np.ndarray:
    """G(0), ..., G(horizon - 1): the chance of being uncensored after each period.

    Assumes that censoring depends neither on the events nor on the covariates. Events in a period come
    before its censoring, so they are outside its risk set.
    """
    require_cohort(cohort)
    require_choice("censoring", method, METHODS)
    censored, at_risk = censoring_risk_sets(cohort, method)
    return np.concatenate([[1.0], np.cumprod(1 - censored / np.where(at_risk > 0, at_risk, 1))])


def reciprocal(survival: np.ndarray) -> np.ndarray:
    """1 / G, with a weight of 0 where G is 0."""
    return np.divide(1, survival, out=np.zeros_like(survival), where=survival > 0)


def period_weights(period: np.ndarray, status: np.ndarray, survival: np.ndarray) -> np.ndarray:
    """Patients x horizon: 1 up to a patient's period T; then G(t - 1) / G(T - 1) after a competing event."""
    horizon = len(survival)
    carried = (status == COMPETING) * reciprocal(survival)[np.minimum(period, horizon) - 1]
    weights = np.multiply.outer(carried, survival)
    np.copyto(weights, 1.0, where=np.arange(horizon) < period[:, None])
    return weights


def patient_blocks(patients: int, horizon: int) -> Iterator[slice]:
    size = max(1, BLOCK_CELLS // horizon)
    return (slice(first, first + size) for first in range(0, patients, size))


def long_form(cohort: Cohort, survival: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Patient's position, period, outcome and weight of every person-period."""
    if len(cohort) * cohort.horizon > MAX_PERSON_PERIOD_ROWS:
        raise InputError(
            f"The person-period table would have {len(cohort) * cohort.horizon:,} rows; the limit is "
            f"{MAX_PERSON_PERIOD_ROWS:,}. Take a subset, or fit with engine='auto', which needs no table."
        )
    patient, column = np.divmod(np.arange(len(cohort) * cohort.horizon), cohort.horizon)
    outcome = (cohort.status[patient] == EVENT) & (cohort.period[patient] == column + 1)
    return (
        patient,
        column + 1,
        outcome.astype(int),
        period_weights(cohort.period, cohort.status, survival).ravel(),
    )


def person_periods(cohort: Cohort, censoring: str | np.ndarray = "kaplan-meier") -> pd.DataFrame:
    """The paper's table: `patient` (row number), `period`, `y` and `weight` for each patient and period.

    Rows of weight 0 are kept. `censoring` names an estimator, or is G(0), ..., G(horizon - 1) from another
    cohort. The cohort's other columns follow, unless their names are among those four.
    """
    require_cohort(cohort)
    survival = censoring_survival(cohort, censoring) if isinstance(censoring, str) else np.array(censoring, float)
    if survival.shape != (cohort.horizon,):
        raise InputError(f"censoring must hold {cohort.horizon} values: G(0) to G({cohort.horizon - 1}).")
    patient, period, outcome, weight = long_form(cohort, survival)
    table = pd.DataFrame({"patient": cohort.data.index[patient], "period": period, "y": outcome, "weight": weight})
    others = cohort.data.drop(columns=[*cohort.outcome_columns, *table.columns], errors="ignore")
    return table.join(others.iloc[patient].reset_index(drop=True))
