"""The chance of being under observation, in one stratum of patients, on their exact times."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.data.outcomes import CENSORED
from analysis.weights.arrays import cumsum_from_end, ratio

# Survivors who weigh less than this share of the risk set are a rounding error.
_ROUNDING = 1e-9


class TimeGrid(NamedTuple):
    """Positions among the sorted distinct times at which a period ends, or a patient enters or exits.

    `whole_times` are the positions of the times 0, 1, ..., horizon + 1. The last stands for anything later.
    """

    whole_times: np.ndarray
    entry: np.ndarray
    exit: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort, members: np.ndarray | slice) -> "TimeGrid":
        design = cohort.design
        whole_times = np.arange(cohort.horizon + 2)
        exits = cohort.exit_time[members]
        at_time_zero = np.zeros(len(exits), dtype=np.intp)
        if design.time is None and design.entry is None:
            return cls(whole_times, at_time_zero, exits.astype(np.intp))

        entries = np.empty(0) if design.entry is None else design.entry[members]
        _, positions = np.unique(np.concatenate([whole_times, exits, entries]), return_inverse=True)
        of_whole_times, of_exits, of_entries = np.split(positions, np.cumsum([len(whole_times), len(exits)]))
        return cls(of_whole_times, at_time_zero if design.entry is None else of_entries, of_exits)

    @property
    def size(self) -> int:
        return self.whole_times[-1] + 1

    @property
    def period_starts(self) -> np.ndarray:
        return self.whole_times[:-2]

    @property
    def period_ends(self) -> np.ndarray:
        return self.whole_times[1:-1]

    @property
    def horizon(self) -> int:
        return self.whole_times[-2]


class Censorings(NamedTuple):
    """For each patient: whether censored before the horizon, and the number of censorings expected while at risk."""

    observed: np.ndarray
    expected: np.ndarray


class Curve:
    """K(t), the chance of being under observation at time t, among the patients at the positions `members`.

    A patient is at risk in (entry, exit]. At each time t of the grid, summed over the sampling weights,

        n(t) are at risk, and r(t) of them survive t without an event of any cause,
        S(t) = product over s <= t of r(s) / n(s)     is the Kaplan-Meier survival,
        N    = sum over patients of 1 / S(entry)      is the population at time 0, and
        K(t) = n(t) / (N S(t-)).

    Without delayed entry, K(t) is the Kaplan-Meier estimate G(t-), with events before censorings at a tie. With
    delayed entry, it is G times the distribution of entry.

    Attributes
    ----------
    population : float
        N.
    at_exit, at_end : array
        K at each patient's exit, and at each period's end.
    in_period : array
        The chance of being observed at some time in each period: K just after its start, plus those who enter in it.

    References
    ----------
    Geskus (2011), Biometrics 67, 39-49, as used by `finegray` in R's survival package.
    """

    def __init__(self, cohort: Cohort, members: np.ndarray | slice = slice(None)) -> None:
        self.members = members
        self._grid = grid = TimeGrid.of(cohort, members)
        self._is_censored = cohort.status[members] == CENSORED
        self._has_delayed_entry = cohort.design.entry is not None
        self._weight = None if cohort.design.weight is None else cohort.design.weight[members]
        censored_weight = self._is_censored if self._weight is None else self._weight * self._is_censored

        entering = np.bincount(grid.entry, self._weight, grid.size)
        exiting = np.bincount(grid.exit, self._weight, grid.size).astype(float)
        self._censored = np.bincount(grid.exit, censored_weight, grid.size)
        events = exiting - self._censored

        remaining = (entering - exiting).cumsum()
        nobody_remains = remaining == 0 if self._weight is None else self._nobody_remains()
        remaining[nobody_remains] = 0
        self._at_risk = np.concatenate([[0], remaining[:-1]])
        self._survivors = self._at_risk - events
        self._survivors[self._survivors < _ROUNDING * self._at_risk] = 0
        survival = np.cumprod(ratio(self._survivors, self._at_risk, otherwise=1))
        self._inverse_survival = ratio(1, survival)

        # A patient who enters or is censored at t stands for 1 / S(t) patients at time 0.
        entering[grid.horizon :] = 0
        _require_estimable(entering, survival)
        self._entrants = entering * self._inverse_survival
        entered_by = np.cumsum(self._entrants)
        censored_by = np.cumsum(self._censored * self._inverse_survival)
        self.population = float(entered_by[-1])

        # This equals n / (N S) just after each time, but stays where it was once events have ended all follow-up.
        just_after = (entered_by - censored_by) / self.population
        just_after[nobody_remains & (survival > 0)] = 0
        self.at_exit = just_after[grid.exit - 1]
        self.at_end = just_after[grid.period_ends - 1]
        entered_inside = entered_by[grid.period_ends - 1] - entered_by[grid.period_starts]
        self.in_period = just_after[grid.period_starts] + entered_inside / self.population

    def _nobody_remains(self) -> np.ndarray:
        """Just after each time. It counts heads, since sums of weights leave rounding errors in place of 0."""
        entering = np.bincount(self._grid.entry, minlength=self._grid.size)
        exiting = np.bincount(self._grid.exit, minlength=self._grid.size)
        return np.cumsum(entering - exiting) == 0

    def _censoring_hazard(self) -> np.ndarray:
        """c(t) / r(t), for c(t) censored patients. Those with an event at t are no longer at risk of censoring."""
        return ratio(self._censored, self._survivors)

    def uncensored(self) -> np.ndarray:
        """G itself at the start of each period: G(t) = product over s <= t of (1 - c(s) / r(s))."""
        survival = np.cumprod(np.maximum(1 - self._censoring_hazard(), 0))
        return survival[self._grid.period_starts]

    def censorings(self) -> Censorings:
        """The expected number is the Nelson-Aalen cumulative hazard of censoring over the patient's time at risk."""
        grid = self._grid
        hazard = self._censoring_hazard()
        hazard[grid.horizon :] = 0
        cumulative_hazard = np.cumsum(hazard)
        last_at_risk = np.where(self._is_censored, grid.exit, grid.exit - 1)
        expected = cumulative_hazard[last_at_risk] - cumulative_hazard[grid.entry]
        return Censorings(self._is_censored & (grid.exit < grid.horizon), expected)

    def influence(self, by_exit: np.ndarray, by_end: np.ndarray) -> np.ndarray:
        """Each patient's influence on a statistic through the estimate of K.

        Let D(t) be the statistic's derivative in log(1 / K(t)) = log N + log S(t-) - log n(t). As log S is a sum of
        log r(s) - log n(s), and N depends on S through the late entrants, the chain rule gives the derivatives

            in log r(s):   sum of D(t) over t > s   - D+ A(s),
            in log n(s):  -sum of D(t) over t >= s  + D+ A(s),

        where D+ is the sum of all D(t), and A(s) the share of N that enters at s or later. A patient of weight w
        adds w to each n(s) and r(s) that holds the patient, and w / S(entry) to N.

        Parameters
        ----------
        by_exit, by_end : array
            The statistic's derivatives in log(1 / K) at each patient's exit, and at each period's end.

        References
        ----------
        The infinitesimal jackknife, as described for `survfit` in R's survival package.
        """
        grid = self._grid
        derivative = np.bincount(grid.exit, by_exit, grid.size)
        derivative[grid.period_ends] += by_end
        from_here_on = cumsum_from_end(derivative)
        after_here = np.append(from_here_on[1:], 0)
        total = from_here_on[0]
        through_entrants = total * cumsum_from_end(self._entrants) / self.population

        per_survivor = ratio(after_here - through_entrants, self._survivors)
        per_patient_at_risk = ratio(through_entrants - from_here_on, self._at_risk)
        cumulative = np.cumsum(per_survivor + per_patient_at_risk)
        through_population = total * self._inverse_survival / self.population
        through_population[grid.horizon :] = 0

        # A patient gets the sum up to the exit, less that up to the entry. One with an event is no survivor of it.
        if_censored_or_not = np.concatenate([cumulative, cumulative - per_survivor])
        by_entry = through_population - cumulative
        influence = if_censored_or_not.take(self._exit_and_status)
        influence += by_entry[grid.entry] if self._has_delayed_entry else by_entry[0]
        if self._weight is not None:
            influence *= self._weight
        return influence

    @cached_property
    def _exit_and_status(self) -> np.ndarray:
        """The exit's position in two grids laid end to end: that of censored patients, and that of the others."""
        return self._grid.exit + self._grid.size * ~self._is_censored


def _require_estimable(entering: np.ndarray, survival: np.ndarray) -> None:
    if np.any((entering > 0) & (survival == 0)) or not entering.any():
        raise InputError(
            "With this delayed entry the risk cannot be estimated: everyone under observation has had an event "
            "before later patients enter, or nobody enters before the horizon. Start the clock at a later time 0."
        )
