"""The synthetic data of Berger & Schmid's simulation study (their section 6.1)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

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


class _Uncensored(NamedTuple):
    covariates: np.ndarray
    time: np.ndarray
    is_event: np.ndarray


def _draw_uncensored(patients: int, q: float, rng: np.random.Generator) -> _Uncensored:
    """Continuous times from the cumulative incidence F1(t | x) = 1 - (1 - q + q exp(-t))^exp(x'gamma).

    F1(t) = u is solved for exp(-t), with u uniform. Where no positive solution exists, u is above F1(infinity), and
    the patient has the competing event, at an exponential time with the rate exp(x'beta).

    References
    ----------
    Berger and Schmid, arXiv 2001.11240, section 6.1.
    """
    normal = rng.standard_normal((patients, 2))
    binary = rng.integers(0, 2, (patients, 2))
    covariates = np.column_stack([normal, binary])
    uniform = rng.random(patients)
    baseline_survival = (1 - uniform) ** np.exp(-covariates @ GAMMA)
    exp_minus_time = (baseline_survival - (1 - q)) / q
    is_event = exp_minus_time > 0
    time = rng.exponential(np.exp(-covariates @ BETA))
    time[is_event] = -np.log(exp_minus_time[is_event])
    return _Uncensored(covariates, time, is_event)


@lru_cache
def _limits(k: int, q: float) -> np.ndarray:
    times = _draw_uncensored(_LIMIT_DRAWS, q, np.random.default_rng(0)).time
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
        covariates, time, is_event = _draw_uncensored(require_count("patients", patients), self.q, rng)
        event_period = 1 + np.searchsorted(self.limits, time, side="right")
        censoring_period = self._draw_censoring(patients, rng)
        is_censored = event_period > censoring_period
        status = np.select([is_censored, is_event], [CENSORED, EVENT], COMPETING).astype(np.int8)
        period = np.minimum(event_period, censoring_period)

        frame = pd.DataFrame(covariates, pd.RangeIndex(1, patients + 1), ["x1", "x2", "x3", "x4"])
        frame = frame.assign(period=period.astype(float), status=status.astype(float))
        table = Table(frame, "the synthetic data", synthetic=True)
        # The last interval has no end, so it lies beyond the horizon.
        status[period == self.k] = CENSORED
        cohort = Cohort(table, period, status, horizon=self.k - 1, outcome_columns=("period", "status"))
        return cohort, self._true_hazards(covariates)

    def _draw_censoring(self, patients: int, rng: np.random.Generator) -> np.ndarray:
        """Periods 1 to k, with P(C = t) proportional to b^-t, where b is the degree of censoring."""
        chances = CENSORING[self.censoring] ** -np.arange(self.k, dtype=float)
        return 1 + rng.choice(self.k, size=patients, p=chances / chances.sum())

    def _true_hazards(self, covariates: np.ndarray) -> np.ndarray:
        """1 - (S(t) / S(t - 1))^exp(x'gamma), where S = 1 - F1 at x = 0 is taken at the intervals' limits."""
        log_survival = np.log1p(self.q * np.expm1(-self.limits))
        log_survival_steps = np.diff(log_survival, prepend=0)
        return -np.expm1(np.outer(np.exp(covariates @ GAMMA), log_survival_steps))
