"""The concordance index for competing risks, truncated at a time t (after Wolbers et al., 2014)."""

from collections.abc import Iterator

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.measures.risks.auc import mass_below
from analysis.weights.arrays import ratio
from analysis.weights.outcome import Outcome

_CELLS_AT_ONCE = 2**22


def concordance(outcome: Outcome, rank: np.ndarray) -> Estimate:
    """Each case in period s <= t against the controls at s, weighted as the AUC at s would weigh them.

    The controls are those with a competing event by s, and those observed event-free through s.
    """
    weights, ranks = outcome.weights, rank.max() + 1
    cases = np.flatnonzero(outcome.is_case)
    columns, position = np.unique(outcome.cohort.period[cases] - 1, return_inverse=True)
    step = max(1, _CELLS_AT_ONCE // len(rank))

    def chunks() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Some periods, their controls' weights (periods x patients), their cases, and each case's period."""
        for first in range(0, len(columns), step):
            some, inside = columns[first : first + step], position // step == first // step
            yield (
                some,
                (weights.event_free(columns=some) * ratio(1, weights.observed_in_period[some])).T,
                cases[inside],
                position[inside] - first,
            )

    def by_rank(periods: np.ndarray, of: np.ndarray, mass: np.ndarray) -> np.ndarray:
        cells = (periods * ranks + of).ravel()
        return np.bincount(cells, mass.ravel(), (periods.max() + 1) * ranks).reshape(-1, ranks)

    beaten, met = np.zeros((2, len(rank)))
    for some, controls, own, period in chunks():
        mass = by_rank(np.arange(len(some))[:, None], rank, controls)
        beaten[own], met[own] = mass_below(mass)[period, rank[own]], mass.sum(axis=1)[period]
    pairs = weights.exit_weight @ met
    if not pairs:
        return Estimate.unknown(outcome.cohort)
    value = weights.exit_weight @ beaten / pairs

    def total_influence() -> np.ndarray:
        influence = outcome.influence(weights.exit_weight * (beaten - value * met))
        for some, controls, own, period in chunks():
            mass = by_rank(period, rank[own], weights.exit_weight[own])
            terms = controls * ((1 - value) * mass.sum(axis=1, keepdims=True) - mass_below(mass))[:, rank]
            influence += weights.influence([(slice(None), terms.T[None])], some)[0]
        return influence / pairs

    return Estimate(value, total_influence, "logit", outcome.cohort, ddof=1)
