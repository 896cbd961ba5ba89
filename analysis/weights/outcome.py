"""Outcomes by a time t, weighted by the inverse probability of being uncensored."""

import numpy as np

from analysis.data.cohort import Cohort
from analysis.data.outcomes import CENSORED, EVENT
from analysis.weights.censoring import censoring_risk_sets, censoring_survival, reciprocal


class Outcome:
    """Cases had the event of interest by t; controls a competing event, or no event through t.

    An event in period s <= t weighs 1 / G(s - 1), a patient observed event-free through t weighs
    1 / G(t - 1), and one censored earlier 0. G is this cohort's Kaplan-Meier estimate, which assumes
    censoring independent of events and covariates. The weights sum to the number of patients.
    """

    def __init__(self, cohort: Cohort, time: int) -> None:
        self.cohort, self.time = cohort, time
        self.inverse = reciprocal(censoring_survival(cohort))
        self.lag = np.minimum(cohort.period, time) - 1
        self.case = (cohort.status == EVENT) & (cohort.period <= time)
        self.lost = (cohort.status == CENSORED) & (cohort.period < time)
        self.weight = np.where(self.lost, 0, self.inverse[self.lag]) / len(cohort)
        self.is_observed = bool(self.inverse[time - 1] > 0)
        self.incidence = float(self.weight @ self.case)
        censored, at_risk = (counts[: time - 1] for counts in censoring_risk_sets(cohort))
        self._censoring_hazard = censored / np.maximum(at_risk, 1)
        self._survivors = np.maximum(at_risk - censored, 1)

    def influence(self, direct: np.ndarray, by_lag: np.ndarray | None = None) -> np.ndarray:
        """Each patient's whole influence on a measure, including that on the estimate of G.

        `direct` is the measure's derivative in the log of each patient's weight. `by_lag` is its
        derivative in each log(1 / G(lag)), needed only where a patient's weight has more than one lag.
        """
        if by_lag is None:
            by_lag = np.bincount(self.lag, direct, self.time)
        leverage = by_lag[:0:-1].cumsum()[::-1] / self._survivors
        compensator = np.concatenate([[0], np.cumsum(leverage * self._censoring_hazard)])
        # A patient is at risk of censoring before their period, and in it only if censored.
        own = np.append(leverage, 0)[self.lag] * self.lost
        return direct + own - compensator[self.lag + self.lost]

    def std_error(self, direct: np.ndarray, by_lag: np.ndarray | None = None) -> float:
        influence = self.influence(direct, by_lag)
        return float(np.sqrt(influence @ influence * len(direct) / max(len(direct) - 1, 1)))

    def mean(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """The weighted mean, and its `direct` derivative."""
        mean = float(self.weight @ values)
        return mean, self.weight * (values - mean)
