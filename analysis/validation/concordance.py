"""The concordance index for competing risks, truncated at a time t (after Wolbers et al., 2014)."""

import numpy as np

from analysis.data.outcomes import CENSORED, COMPETING
from analysis.validation.intervals import wald
from analysis.validation.ipcw import Outcome


def _earlier_pairs(key: np.ndarray, rank: np.ndarray, sources: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """For every patient, the mass of `sources` with a smaller key: all of it, and that of lower rank.

    Splitting the keys bit by bit finds every pair once, in O(n log n) for each bit.
    """
    total = np.bincount(key[sources], mass, key.max() + 1)
    total, lower = (total.cumsum() - total)[key], np.zeros(len(key))
    ranks = rank.max() + 1
    for bit in range(int(key.max()).bit_length()):
        high = (key >> bit) & 1 == 1
        position = (key >> (bit + 1)) * ranks + rank
        low_sources = ~high[sources]
        placed = position[sources][low_sources]
        order = np.argsort(placed)
        placed, running = placed[order], np.concatenate([[0], mass[low_sources][order].cumsum()])
        # In order, since a search is several times faster when it follows a close one.
        askers = np.flatnonzero(high)[np.argsort(position[high])]
        asked = position[askers]
        start, left, right = (running[np.searchsorted(placed, at)] for at in (asked - rank[askers], asked, asked + 1))
        lower[askers] += (left + right) / 2 - start
    return np.array([total, lower])


def concordance(outcome: Outcome, rank: np.ndarray) -> dict[str, float]:
    """Each case in period s <= t against the controls at s, weighted as the AUC at s would weigh them.

    The controls are those with a competing event by s, and those observed event-free through s.
    """
    cohort, time = outcome.cohort, outcome.time
    cases = np.flatnonzero(outcome.case)
    competing = np.flatnonzero((cohort.status == COMPETING) & (cohort.period <= time))
    everyone = np.arange(len(cohort))
    weight = outcome.inverse[outcome.lag]
    # Within a period: competing events, then cases, then censoring.
    leaving = np.where(cohort.status == COMPETING, 0, np.where(cohort.status == CENSORED, 2, 1))
    order = np.unique(np.minimum(3 * cohort.period + leaving, 3 * time + 3), return_inverse=True)[1]
    reverse, falling = order.max() - order, rank.max() - rank

    # Each holds (all pairs, concordant pairs) for every patient in one role.
    case_to_followed = _earlier_pairs(reverse, rank, everyone, np.ones(len(cohort))) * weight**2 * outcome.case
    case_to_competing = _earlier_pairs(order, rank, competing, weight[competing]) * weight * outcome.case
    as_followed = _earlier_pairs(order, falling, cases, weight[cases] ** 2)
    as_competing = np.zeros_like(as_followed)
    as_competing[:, competing] = (_earlier_pairs(reverse, falling, cases, weight[cases]) * weight)[:, competing]

    pairs, concordant = (case_to_followed + case_to_competing).sum(axis=1)
    if not pairs:
        return wald("concordance", np.nan, np.nan)
    value = concordant / pairs
    excess = np.array([-value, 1]) / pairs
    direct = excess @ (case_to_followed + case_to_competing + as_followed + as_competing)
    # A followed control carries the case's weight, so that weight counts twice.
    by_lag = np.bincount(outcome.lag, excess @ (2 * case_to_followed + case_to_competing + as_competing), time)
    return wald("concordance", value, outcome.std_error(direct, by_lag), "logit")
