"""The synthetic data of Berger & Schmid's simulation study (their section 6.1)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice, require_count
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table
from analysis.data.outcomes import CENSORED, COMPETING, EVENT

GAMMA = np.array([0.4, -0.4, 0.2, -0.2])
BETA = np.array([-0.4, 0.4, -0.2, 0.2])
CENSORING = {"weak": 0.85, "medium": 1.0, "strong": 1.25}
FORMULA = "x1 + x2 + x3 + x4"
_LIMIT_DRAWS = 1_000_000


def _continuous(patients: int, q: float, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    covariates = np.column_stack([rng.standard_normal((patients, 2)), rng.integers(0, 2, (patients, 2))])
    # F1(t) = u has a solution just when u is below F1(infinity), the chance of a type 1 event.
    decay = ((1 - rng.random(patients)) ** np.exp(-covariates @ GAMMA) - (1 - q)) / q
    is_event = decay > 0
    competing_time = rng.exponential(np.exp(-covariates @ BETA))
    return covariates, np.where(is_event, -np.log(np.where(is_event, decay, 1)), competing_time), is_event


@lru_cache
def _limits(k: int, q: float) -> np.ndarray:
    times = _continuous(_LIMIT_DRAWS, q, np.random.default_rng(0))[1]
    return np.quantile(times, np.arange(1, k) / k)


@dataclass(frozen=True)
class Scenario:
    """One setting of the paper's simulation.

    `k` is the number of time intervals (the horizon is k - 1), `q` the chance of the event of interest
    when all covariates are 0, and `censoring` is "weak", "medium" or "strong".
    """

    k: int = 5
    q: float = 0.4
    censoring: str = "medium"

    def __post_init__(self) -> None:
        require_count("k", self.k, least=3, most=1000)
        require_choice("censoring", self.censoring, CENSORING)
        if not 0 < self.q < 1:
            raise InputError(f"q is a probability and must lie between 0 and 1, not {self.q!r}.")

    @property
    def limits(self) -> np.ndarray:
        """The k - 1 interval limits: quantiles of a million event times, the same in every run."""
        return _limits(self.k, self.q).copy()

    def draw(self, patients: int, seed: int | np.random.Generator = 1) -> tuple[Cohort, np.ndarray]:
        """A synthetic cohort with covariates x1 to x4, and its true hazards (patients x horizon)."""
        rng = np.random.default_rng(seed)
        covariates, time, is_event = _continuous(require_count("patients", patients), self.q, rng)
        period = 1 + np.searchsorted(self.limits, time, side="right")
        chances = CENSORING[self.censoring] ** -np.arange(self.k, dtype=float)
        follow_up = 1 + rng.choice(self.k, size=patients, p=chances / chances.sum())
        status = np.where(period > follow_up, CENSORED, np.where(is_event, EVENT, COMPETING)).astype(np.int8)
        period = np.minimum(period, follow_up)
        frame = pd.DataFrame(covariates, pd.RangeIndex(1, patients + 1), ["x1", "x2", "x3", "x4"])
        frame = frame.assign(period=period.astype(float), status=status.astype(float))
        status[period == self.k] = CENSORED
        cohort = Cohort(
            Table(frame, "the synthetic data", synthetic=True),
            period,
            status,
            self.k - 1,
            None,
            ("period", "status"),
        )
        log_survival = np.log1p(self.q * np.expm1(-self.limits))
        return cohort, -np.expm1(np.outer(np.exp(covariates @ GAMMA), np.diff(log_survival, prepend=0)))
