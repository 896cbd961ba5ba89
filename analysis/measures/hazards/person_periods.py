"""The validation sample's person-periods with weight above 0, in memory if few and recomputed if many."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analysis.base.limits import HAZARD_FLOOR
from analysis.measures.predictions import Predictions
from analysis.weights.periods import Weights

# HAZARD_FLOOR lies above 2**-40.
DOUBLINGS_BELOW_ONE = 40
_MOST_KEPT = 2**22
_POOL_BITS = 6
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


def log_bins(values: np.ndarray, bits: int) -> np.ndarray:
    """Numbers from 2**-40 up in ordered bins, 2**bits to each doubling.

    Positive floats sort as their bits do, so the exponent and the mantissa's first bits are a quick logarithm.
    """
    leading_bits = values.view(np.int64) >> (_MANTISSA_BITS - bits)
    first_bin = (_EXPONENT_BIAS - DOUBLINGS_BELOW_ONE) << bits
    return leading_bits - first_bin


def bounded(hazards: np.ndarray) -> np.ndarray:
    """Hazards that have a logit."""
    return np.clip(hazards, HAZARD_FLOOR, 1 - HAZARD_FLOOR)


class Block(NamedTuple):
    """Some person-periods' predicted hazards and weights. `sampling_weight` is None if the cohort has none."""

    hazard: np.ndarray
    weight: np.ndarray
    sampling_weight: np.ndarray | None


class Logits(NamedTuple):
    """Logits of predicted hazards, and their weights."""

    logit: np.ndarray
    weight: np.ndarray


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
    """

    def __init__(self, predictions: Predictions, weights: Weights) -> None:
        self.predictions = predictions
        self.weights = weights
        self.count = 0
        self.bounded = 0
        self.expected = 0.0
        self.event_hazard = np.empty(len(weights.event_rows))
        self._kept: list[Block] = []
        fits_in_memory = len(predictions.cohort) * predictions.cohort.horizon <= _MOST_KEPT
        lowest = 1.0
        highest = 0.0
        for rows, hazards in predictions.blocks():
            events, event_cells = weights.events_in(rows)
            self.event_hazard[events] = bounded(hazards[event_cells])
            block = self._block(rows, hazards)
            is_at_bound = (block.hazard == HAZARD_FLOOR) | (block.hazard == 1 - HAZARD_FLOOR)
            self.count += len(block.hazard)
            self.bounded += int(np.count_nonzero(is_at_bound))
            self.expected += float(block.hazard @ block.weight)
            lowest = block.hazard.min(initial=lowest)
            highest = block.hazard.max(initial=highest)
            if fits_in_memory:
                self._kept.append(block)
        self.are_equal = bool(highest <= lowest * (1 + 1e-9))

    def __iter__(self) -> Iterator[Block]:
        if self._kept:
            return iter(self._kept)
        return (self._block(rows, hazards) for rows, hazards in self.predictions.blocks())

    def logits(self) -> Iterator[Logits]:
        for block in self:
            yield Logits(np.log(block.hazard / (1 - block.hazard)), block.weight)

    def pooled_logits(self) -> Logits:
        """All logits, with odds within 1.6% pooled into two points of the same total weight, mean and variance."""
        pools = (2 * DOUBLINGS_BELOW_ONE) << _POOL_BITS
        weight = np.zeros(pools)
        sum_of_odds = np.zeros(pools)
        sum_of_squares = np.zeros(pools)
        for block in self:
            odds = block.hazard / (1 - block.hazard)
            pool = log_bins(odds, _POOL_BITS)
            weighted_odds = block.weight * odds
            weight += np.bincount(pool, block.weight, pools)
            sum_of_odds += np.bincount(pool, weighted_odds, pools)
            sum_of_squares += np.bincount(pool, weighted_odds * odds, pools)

        used = weight > 0
        mean = sum_of_odds[used] / weight[used]
        variance = sum_of_squares[used] / weight[used] - mean**2
        deviation = np.sqrt(np.maximum(variance, 0))
        points = np.concatenate([mean - deviation, mean + deviation])
        return Logits(np.log(points), np.tile(weight[used] / 2, 2))

    def _block(self, rows: slice, hazards: np.ndarray) -> Block:
        weights, _ = self.weights.table(rows)
        used = weights > 0
        sampling_weight = self.predictions.cohort.design.weight
        if sampling_weight is not None:
            sampling_weight = sampling_weight[rows].repeat(used.sum(axis=1))
        return Block(bounded(hazards[used]), weights[used], sampling_weight)
