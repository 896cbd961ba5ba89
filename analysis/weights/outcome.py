"""Outcomes by a time t, weighted by the inverse chance of being observed. All measures of the risk use these."""

from functools import cached_property

import numpy as np

from analysis.data.outcomes import EVENT
from analysis.weights.arrays import ratio
from analysis.weights.censoring import KaplanMeier
from analysis.weights.periods import Weights
from analysis.weights.variance import variance_of


class Outcome:
    """Cases had the event of interest by t; controls a competing event, or no event through t.

    An event at T <= t weighs 1 / G(T-), a patient observed event-free through t weighs 1 / G(t-), and one censored
    earlier 0. `weight` sums to 1. `mix` weighs the patients' covariates, as for a mean predicted risk.
    """

    def __init__(self, weights: Weights, time: int) -> None:
        self.weights, self.cohort, self.time = weights, weights.cohort, time
        censoring = weights.censoring
        assert isinstance(censoring, KaplanMeier), "a risk is scored with the cohort's own G"
        self._followed = weights.is_followed(slice(None), time)[:, 0]
        self.is_case = (self.cohort.status == EVENT) & (self.cohort.period <= time)
        at_end = censoring.at_end[:, time - 1]
        followed = self._followed * weights.sampling_weight * ratio(1, at_end)[weights.stratum]
        self.weight = (followed + weights.exit_weight * (self.cohort.period <= time)) / censoring.population
        self.is_observed = bool(censoring.reached[time - 1])
        self.incidence = float(self.weight @ self.is_case)
        # Late entrants are survivors, so then only the outcomes' weights restore the population at time 0.
        self.population_share = (
            weights.sampling_weight / weights.sampling_weight.sum()
            if weights.periods_before_entry is None
            else self.weight
        )

    @cached_property
    def cases_and_controls(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions of those that have weight."""
        return np.flatnonzero(self.is_case), np.flatnonzero((self.weight > 0) & ~self.is_case)

    def incidence_among(self, members: np.ndarray) -> tuple[float, float]:
        """A group's incidence and its variance, or NaN if nobody in it is followed for long enough.

        A group has its own G, unless strata or late entry would make that unsteady.
        """
        design, whole = self.cohort.design, self
        if design.stratum is None and design.entry is None:
            whole, members = Outcome(Weights(self.cohort.subset(members)), self.time), members[members]
        total = whole.weight @ members
        if not (whole.is_observed and total):
            return np.nan, np.nan
        share = whole.weight * members / total
        incidence = float(share @ whole.is_case)
        return incidence, whole.std_error(share * (whole.is_case - incidence)) ** 2

    def influence(self, direct: np.ndarray) -> np.ndarray:
        """Each patient's whole influence on a measure, from its derivative in the log of each patient's weight."""
        by_end = np.zeros(self.weights.followed_weight.shape)
        by_end[:, self.time - 1] = np.bincount(self.weights.stratum, direct * self._followed, len(by_end))
        return direct + self.weights.censoring.influence(direct * ~self._followed, by_end)

    def std_error(self, direct: np.ndarray) -> float:
        return variance_of(self.influence(direct), self.cohort, ddof=1).std_error

    def mean(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """The weighted mean, and its `direct` derivative."""
        mean = float(self.weight @ values)
        return mean, self.weight * (values - mean)

    def mix_influence(self, values: np.ndarray) -> np.ndarray:
        """Each patient's influence on mix @ values."""
        direct = self.population_share * (values - self.population_share @ values)
        return direct if self.weights.periods_before_entry is None else self.influence(direct)

    def quantiles(self, values: np.ndarray, shares: np.ndarray | list[float]) -> np.ndarray:
        """Of the patients' values, by linear interpolation, as if each row were repeated by its weight."""
        if self.weights.periods_before_entry is None and self.cohort.design.weight is None:
            ordered, position = np.sort(values), np.multiply(shares, len(values) - 1)
            below, above = ordered[position.astype(int)], ordered[np.ceil(position).astype(int)]
            return below + (above - below) * (position % 1)
        order = np.argsort(values)
        order = order[self.population_share[order] > 0]
        reached = np.cumsum(self.population_share[order]) * self.weights.sampling_weight.sum()
        position = np.multiply(shares, reached[-1] - 1)
        ranks = np.searchsorted(reached, [np.floor(position) + 0.5, np.floor(position) + 1.5])
        below, above = values[order].take(ranks, mode="clip")
        return below + (above - below) * (position % 1)
