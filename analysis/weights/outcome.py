"""Outcomes by a time t, weighted by the inverse chance of being observed. All measures of the risk use these."""

from functools import cached_property

import numpy as np

from analysis.data.outcomes import EVENT
from analysis.weights.arrays import ratio
from analysis.weights.censoring import KaplanMeier
from analysis.weights.periods import Weights
from analysis.weights.variance import Variance, variance_of


class Outcome:
    """Cases had the event of interest by t. Controls had a competing event, or no event through t.

    An event of any cause at T <= t weighs 1 / G(T-), a patient observed event-free through t weighs 1 / G(t-), and
    one censored earlier 0. These inverse probability of censoring weights are multiplied by the sampling weights
    and divided by the population's size.

    Attributes
    ----------
    is_case, weight : array
        By patient. The weights sum to 1.
    population_share : array
        The weights for the patients' covariates, as in a mean predicted risk. They too sum to 1.
    incidence : float
        The weighted share of cases, which is the Aalen-Johansen estimate.
    is_observed : bool
        Whether anyone is followed through t.

    References
    ----------
    Blanche, Dartigues and Jacqmin-Gadda (2013), Statistics in Medicine 32, 5381-5397, as used by `Score` in R's
    riskRegression package.
    """

    def __init__(self, weights: Weights, time: int) -> None:
        censoring = weights.censoring
        assert isinstance(censoring, KaplanMeier), "a risk is scored with the cohort's own G"
        self.weights = weights
        self.cohort = weights.cohort
        self.time = time
        self.is_observed = bool(censoring.reached[time - 1])

        has_exited = self.cohort.period <= time
        self.is_case = has_exited & (self.cohort.status == EVENT)
        self._is_followed = weights.is_followed(slice(None), time)[:, 0]
        inverse_chance = ratio(1, censoring.at_end[:, time - 1])[weights.stratum]
        if_followed = weights.sampling_weight * inverse_chance
        self.weight = (if_followed * self._is_followed + weights.exit_weight * has_exited) / censoring.population
        self.incidence = float(self.weight @ self.is_case)

    @property
    def _has_delayed_entry(self) -> bool:
        return self.cohort.design.entry is not None

    @cached_property
    def population_share(self) -> np.ndarray:
        # Late entrants are survivors, so then only the outcomes' weights restore the population at time 0.
        if self._has_delayed_entry:
            return self.weight
        return self.weights.sampling_weight / self.weights.sampling_weight.sum()

    @cached_property
    def pair_share(self) -> np.ndarray:
        """Each patient's part in a measure that pairs cases with controls. The rarer side decides most of it."""
        as_case = ratio(1 - self.incidence, np.array(self.incidence))
        as_control = ratio(self.incidence, np.array(1 - self.incidence))
        return self.weight * np.where(self.is_case, as_case, as_control)

    @cached_property
    def cases_and_controls(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions of those that have weight."""
        is_control = (self.weight > 0) & ~self.is_case
        return np.flatnonzero(self.is_case), np.flatnonzero(is_control)

    def influence(self, direct: np.ndarray) -> np.ndarray:
        """Each patient's whole influence on a measure: the `direct` one, plus that through the estimate of G.

        The direct influence is the measure's derivative in the log of the patient's `weight`. That weight divides
        by G at t or at the exit, so the same numbers are the derivatives that `Curve.influence` takes.
        """
        censoring = self.weights.censoring
        if_followed = direct * self._is_followed
        by_end = np.zeros(censoring.at_end.shape)
        if len(by_end) == 1:
            by_end[0, self.time - 1] = if_followed.sum()
        else:
            by_end[:, self.time - 1] = np.bincount(censoring.stratum, if_followed, len(by_end))
        influence = censoring.influence(direct - if_followed, by_end)
        influence += direct
        return influence

    def mean(self, values: np.ndarray) -> float:
        """The weighted mean of something that depends on the outcome."""
        return float(self.weight @ values)

    def mean_influence(self, values: np.ndarray) -> np.ndarray:
        """Each patient's influence on `mean`, of which the direct part is weight x (value - mean)."""
        return self.influence(self.weight * (values - self.mean(values)))

    def population_mean(self, values: np.ndarray) -> float:
        """The mean of something that is known at time 0, and so for censored patients too."""
        return float(self.population_share @ values)

    def population_mean_influence(self, values: np.ndarray) -> np.ndarray:
        direct = self.population_share * (values - self.population_mean(values))
        return self.influence(direct) if self._has_delayed_entry else direct

    def share_among(self, is_member: np.ndarray, is_counted: np.ndarray) -> tuple[float, Variance]:
        """The weighted share p of a group's patients who are counted, and its variance. NaN if nobody has weight.

        A member's direct influence is (is counted - p) times the member's part of the group's weight.
        """
        group_weight = self.weight @ is_member
        if not (self.is_observed and group_weight):
            return np.nan, Variance(np.full((1, 1), np.nan))
        part = self.weight * is_member / group_weight
        value = min(float(part @ is_counted), 1.0)
        influence = self.influence(part * (is_counted - value))
        return value, variance_of(influence, self.cohort, ddof=1, share=part)

    def incidence_among(self, is_member: np.ndarray) -> tuple[float, Variance]:
        """A group's incidence and its variance, or NaN if nobody in it is followed for long enough.

        A group has its own G, unless strata or late entry would make that unsteady.
        """
        if self.cohort.design.stratum is not None or self._has_delayed_entry:
            return self.share_among(is_member, self.is_case)
        group = Outcome(Weights(self.cohort.subset(is_member)), self.time)
        return group.share_among(np.full(len(group.cohort), True), group.is_case)

    def quantiles(
        self, values: np.ndarray, shares: np.ndarray | list[float], among: np.ndarray | None = None
    ) -> np.ndarray:
        """Of the patients' values, by linear interpolation, as if each row were repeated by its weight.

        `among` marks the patients to take, unless none of them has any weight.
        """
        if among is None or not self.population_share[among].any():
            among = np.full(len(values), True)
        if self.cohort.design.weight is None and not self._has_delayed_entry:
            ordered = np.sort(values[among])
            rank = np.multiply(shares, len(ordered) - 1)
            below = ordered[rank.astype(int)]
            above = ordered[np.ceil(rank).astype(int)]
        else:
            order = np.argsort(values)
            order = order[among[order] & (self.population_share[order] > 0)]
            ordered = values[order]
            rows_so_far = np.cumsum(self.population_share[order]) * self.weights.sampling_weight.sum()
            rank = np.multiply(shares, rows_so_far[-1] - 1)
            # Half a row keeps the search clear of rounding errors in the sums.
            below = ordered.take(np.searchsorted(rows_so_far, np.floor(rank) + 0.5), mode="clip")
            above = ordered.take(np.searchsorted(rows_so_far, np.floor(rank) + 1.5), mode="clip")
        return below + (above - below) * (rank % 1)
