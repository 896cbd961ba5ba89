"""The concordance index for competing risks, truncated at a time t (after Wolbers et al., 2014)."""

import numpy as np

from analysis.data.outcomes import CENSORED, COMPETING
from analysis.measures.intervals import wald
from analysis.weights.outcome import Outcome


def _partners(key: np.ndarray, rank: np.ndarray, masses: np.ndarray, later: np.ndarray) -> np.ndarray:
    """For each row of `masses` and each patient, the mass with a smaller key, or a larger one if `later`.

    Returns all of it, and the part of lower rank with ties counting half. Patients are sorted by rank. Two keys
    first differ in exactly one bit, so a pass for each bit meets every pair once.
    """
    found = np.zeros((2, *masses.shape))
    running = np.zeros((len(masses), len(key) + 1))
    for bit in range(int(key.max()).bit_length()):
        order = np.argsort(key >> (bit + 1), kind="stable")
        upper_bits, ranks = key[order] >> bit, rank[order]
        gives = (upper_bits & 1) == later[:, None]
        np.cumsum(masses.take(order, axis=1) * gives, axis=1, out=running[:, 1:])
        new_group = np.diff(upper_bits >> 1) != 0
        start, end = _at_both_ends(running, new_group)
        before_tie, after_tie = _at_both_ends(running, new_group | (np.diff(ranks) != 0))
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        found[0] += ((end - start) * ~gives).take(back, axis=1)
        found[1] += (((before_tie + after_tie) / 2 - start) * ~gives).take(back, axis=1)
    return found


def _at_both_ends(running: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The running sums before and after the run that each patient is in."""
    edges = np.flatnonzero(np.concatenate([[True], breaks, [True]]))
    values, lengths = running.take(edges, axis=1), np.diff(edges)
    return values[:, :-1].repeat(lengths, axis=1), values[:, 1:].repeat(lengths, axis=1)


def concordance(outcome: Outcome, rank: np.ndarray) -> dict[str, float]:
    """Each case in period s <= t against the controls at s, weighted as the AUC at s would weigh them.

    The controls are those with a competing event by s, and those observed event-free through s.
    """
    cohort, time, by_risk = outcome.cohort, outcome.time, np.argsort(rank)
    period, status, lag = cohort.period[by_risk], cohort.status[by_risk], outcome.lag[by_risk]
    weight = outcome.inverse[lag]
    case, competing = weight * outcome.case[by_risk], weight * ((status == COMPETING) & (period <= time))
    # Within a period: competing events, then cases, then censoring.
    leaving = np.where(status == COMPETING, 0, np.where(status == CENSORED, 2, 1))
    key = np.minimum(3 * period + leaving, 3 * time + 3).astype(np.int16) - 3

    # The four roles: a case meeting followed controls, or competing ones; and each of those meeting cases.
    masses = np.array([np.ones(len(key)), competing, case**2, case])
    found = _partners(key, rank[by_risk], masses, later=np.array([True, False, False, True]))
    found *= masses[[2, 3, 0, 1]]
    pairs, concordant = found[:, :2].sum(axis=(1, 2))
    if not pairs:
        return wald("concordance", np.nan, np.nan)
    value = concordant / pairs
    # A control is concordant with the cases above it.
    found[1, 2:] = found[0, 2:] - found[1, 2:]
    excess = (found[1] - value * found[0]) / pairs
    direct = np.empty(len(key))
    direct[by_risk] = excess.sum(axis=0)
    # A followed control carries the case's weight, so that weight counts twice.
    by_lag = np.bincount(lag, 2 * excess[0] + excess[1] + excess[3], time)
    return wald("concordance", value, outcome.std_error(direct, by_lag), "logit")
