"""The chance of being under observation, in one stratum of patients, on their exact times."""

import numpy as np

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.data.outcomes import CENSORED
from analysis.weights.arrays import cumsum_from_end, ratio


class Curve:
    """K(t), the chance of being under observation at t: patients at risk over the Kaplan-Meier survival.

    Without delayed entry K(t) is G(t-), with events before censorings at a tie. With it, K is G times the
    distribution of entry (Geskus 2011). A patient is at risk in (entry, exit].
    """

    def __init__(self, cohort: Cohort, members: np.ndarray | slice = slice(None)) -> None:
        design, horizon = cohort.design, cohort.horizon
        self.members = members
        self._is_censored = cohort.status[members] == CENSORED
        patients = len(self._is_censored)
        self._case = np.ones(patients) if design.weight is None else design.weight[members]
        # Positions on a grid of all times at which something happens.
        self._ends, self._exit = np.arange(horizon + 2), cohort.period[members]
        self._entry = np.zeros(patients, dtype=np.intp)
        if design.time is not None or design.entry is not None:
            exits = self._exit if design.time is None else design.time[members]
            entries = () if design.entry is None else design.entry[members]
            position = np.unique(np.concatenate([self._ends, exits, entries]), return_inverse=True)[1]
            self._ends, self._exit, late = np.split(position, [horizon + 2, horizon + 2 + patients])
            self._entry = late if len(late) else self._entry
        size = self._ends[-1] + 1
        left = np.bincount(self._exit, self._case, size)
        self._censored = np.bincount(self._exit, self._case * self._is_censored, size)
        entered = np.bincount(self._entry, self._case, size)
        # Heads are counted too, since sums of weights leave rounding errors where nobody is left.
        is_empty = np.cumsum(np.bincount(self._entry, minlength=size) - np.bincount(self._exit, minlength=size)) == 0
        self._at_risk = np.append(0, np.where(is_empty, 0, np.cumsum(entered - left))[:-1])
        self._survivors = self._at_risk - (left - self._censored)
        self._survivors[self._survivors < 1e-9 * self._at_risk] = 0
        self._inverse_survival = ratio(1, np.cumprod(ratio(self._survivors, self._at_risk, otherwise=1)))

        entered[self._ends[horizon] :] = 0
        if np.any((entered > 0) & (self._inverse_survival == 0)) or not entered.any():
            raise InputError(
                "With this delayed entry the risk cannot be estimated: everyone under observation has had an event "
                "before later patients enter, or nobody enters before the horizon. Start the clock at a later time 0."
            )
        self._arrivals = entered * self._inverse_survival
        arrived = np.cumsum(self._arrivals)
        self.population = float(arrived[-1])
        after = (arrived - np.cumsum(self._censored * self._inverse_survival)) / self.population
        # Follow-up that ends by events leaves K where it was; only censoring takes it to 0.
        after[is_empty & (self._inverse_survival > 0)] = 0
        starts, before_ends = self._ends[:horizon], self._ends[1:-1] - 1
        self.at_exit, self.at_end = after[self._exit - 1], after[before_ends]
        # The share that is seen at some time in each period: G at its start, plus those who enter in it.
        self.seen = after[starts] + (arrived[before_ends] - arrived[starts]) / self.population

    def uncensored(self) -> np.ndarray:
        """G itself, at the start of each period."""
        return np.cumprod(np.maximum(1 - ratio(self._censored, self._survivors), 0))[self._ends[:-2]]

    def censorings(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each patient was censored before the horizon, and the number of censorings expected of them."""
        hazard = ratio(self._censored, self._survivors)
        hazard[self._ends[-2] :] = 0
        total = np.cumsum(hazard)
        expected = total[self._exit - ~self._is_censored] - total[self._entry]
        return self._is_censored & (self._exit < self._ends[-2]), expected

    def influence(self, by_exit: np.ndarray, by_end: np.ndarray) -> np.ndarray:
        """Each patient's influence on a statistic through the estimate of K.

        The arguments are the statistic's derivatives in log(1 / K) at each patient's exit and each period's end.
        """
        pull = np.bincount(self._exit, by_exit, len(self._at_risk))
        pull[self._ends[1:-1]] += by_end
        onwards = cumsum_from_end(pull)
        # A late entrant stands for 1 / S patients at time 0, so S also sets the size of the stratum.
        later = onwards[0] * cumsum_from_end(self._arrivals) / self.population
        surviving = ratio(np.append(onwards[1:], 0) - later, self._survivors)
        exposure = np.cumsum(surviving - ratio(onwards - later, self._at_risk))
        own = exposure[self._exit] - exposure[self._entry] - ~self._is_censored * surviving[self._exit]
        counts = self._inverse_survival[self._entry] * (self._entry < self._ends[-2])
        return self._case * (own + onwards[0] * counts / self.population)
