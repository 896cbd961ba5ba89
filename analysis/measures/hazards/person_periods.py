"""The validation sample's person-periods with weight above 0, in memory if few and recomputed if many."""

from collections.abc import Iterator

import numpy as np

from analysis.base.limits import HAZARD_FLOOR
from analysis.measures.hazards.histogram import POOL_BITS, Block, Histogram, Logits
from analysis.measures.predictions import Predictions
from analysis.weights.periods import Weights

_MOST_KEPT = 2**20
# With more person-periods, finer bins leave fewer hazards to sort for a percentile.
_FINE_BITS = 10


def bounded(hazards: np.ndarray) -> np.ndarray:
    """Hazards that have a logit."""
    return np.clip(hazards, HAZARD_FLOOR, 1 - HAZARD_FLOOR)


class Cells:
    """Iterates over blocks of person-periods.

    Attributes
    ----------
    count, bounded : int
        The number of person-periods, and of those whose hazard had to be moved away from 0 or 1.
    expected : float
        The weighted sum of the predicted hazards.
    event_hazard : array
        The predicted hazards where events happened.
    are_equal : bool
        Whether all predicted hazards are the same.
    histogram : Histogram
    """

    def __init__(self, predictions: Predictions, weights: Weights) -> None:
        self.predictions = predictions
        self.weights = weights
        self.bounded = 0
        self.event_hazard = np.empty(len(weights.event_rows))
        self._kept: list[Block] = []
        fits_in_memory = len(predictions.cohort) * predictions.cohort.horizon <= _MOST_KEPT
        self.histogram = Histogram(POOL_BITS if fits_in_memory else _FINE_BITS)
        lowest = 1.0
        highest = 0.0
        for rows, hazards in predictions.blocks():
            events, event_cells = weights.events_in(rows)
            self.event_hazard[events] = bounded(hazards[event_cells])
            block = self._block(rows, hazards)
            self.histogram.add(block)
            lowest = block.hazard.min(initial=lowest)
            highest = block.hazard.max(initial=highest)
            if lowest == HAZARD_FLOOR or highest == 1 - HAZARD_FLOOR:
                is_at_bound = (block.hazard == HAZARD_FLOOR) | (block.hazard == 1 - HAZARD_FLOOR)
                self.bounded += int(np.count_nonzero(is_at_bound))
            if fits_in_memory:
                self._kept.append(block)
        self.count = int(self.histogram.person_periods.sum())
        self.expected = float(self.histogram.expected.sum())
        self.are_equal = bool(highest <= lowest * (1 + 1e-9))

    def __iter__(self) -> Iterator[Block]:
        if self._kept:
            return iter(self._kept)
        return (self._block(rows, hazards) for rows, hazards in self.predictions.blocks())

    def logits(self) -> Iterator[Logits]:
        for block in self:
            yield Logits(np.log(block.odds), block.weight)

    def _block(self, rows: slice, hazards: np.ndarray) -> Block:
        weights, _ = self.weights.table(rows)
        used = weights > 0
        sampling_weight = self.predictions.cohort.design.weight
        if sampling_weight is not None:
            sampling_weight = sampling_weight[rows].repeat(used.sum(axis=1))
        return Block(bounded(hazards[used]), weights[used], sampling_weight)
