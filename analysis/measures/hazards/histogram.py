"""Sums over person-periods in narrow bins of the predicted odds, which stand in for a table too large to keep."""

from typing import NamedTuple

import numpy as np

# The odds of a bounded hazard lie between 2**-40 and 2**40.
_DOUBLINGS = 40
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# 2**6 bins to a doubling pool odds that are within 1.6% of each other.
POOL_BITS = 6


class Block(NamedTuple):
    """Some person-periods' predicted hazards and weights. `sampling_weight` is None if the cohort has none."""

    hazard: np.ndarray
    weight: np.ndarray
    sampling_weight: np.ndarray | None

    @property
    def odds(self) -> np.ndarray:
        return self.hazard / (1 - self.hazard)


class Logits(NamedTuple):
    """Logits of predicted hazards, and their weights."""

    logit: np.ndarray
    weight: np.ndarray


class Histogram:
    """It has 2**bits bins to each doubling of the odds.

    Attributes
    ----------
    person_periods, rows : array
        The count in each bin, and the count if each row is repeated by its sampling weight.
    weight, expected : array
        The sums of the weights, and of weight x hazard.
    """

    def __init__(self, bits: int) -> None:
        self._bits = bits
        self.size = (2 * _DOUBLINGS) << bits
        self.person_periods = np.zeros(self.size)
        self.rows = np.zeros(self.size)
        self.weight = np.zeros(self.size)
        self.expected = np.zeros(self.size)
        self._sum_of_odds = np.zeros(self.size)
        self._sum_of_squared_odds = np.zeros(self.size)

    def bins_of(self, odds: np.ndarray) -> np.ndarray:
        """Positive floats sort as their bits do, so the exponent and the mantissa's first bits are a quick log."""
        leading_bits = odds.view(np.int64) >> (_MANTISSA_BITS - self._bits)
        return leading_bits - ((_EXPONENT_BIAS - _DOUBLINGS) << self._bits)

    def add(self, block: Block) -> None:
        odds = block.odds
        bins = self.bins_of(odds)
        if not bins.size:
            return
        # A block fills few of the bins, and adding up all the others would take longer than the block itself.
        used = slice(bins.min(), bins.max() + 1)
        bins -= used.start
        count = np.bincount(bins)
        weighted_odds = block.weight * odds
        self.person_periods[used] += count
        self.rows[used] += count if block.sampling_weight is None else np.bincount(bins, block.sampling_weight)
        self.weight[used] += np.bincount(bins, block.weight)
        self.expected[used] += np.bincount(bins, block.weight * block.hazard)
        self._sum_of_odds[used] += np.bincount(bins, weighted_odds)
        self._sum_of_squared_odds[used] += np.bincount(bins, weighted_odds * odds)

    def pooled_logits(self) -> Logits:
        """All logits, with odds within 1.6% pooled into two points of the same total weight, mean and variance."""
        by_bin = np.array([self.weight, self._sum_of_odds, self._sum_of_squared_odds])
        by_pool = by_bin.reshape(3, -1, 1 << (self._bits - POOL_BITS)).sum(axis=2)
        weight, sum_of_odds, sum_of_squares = by_pool[:, by_pool[0] > 0]
        mean = sum_of_odds / weight
        deviation = np.sqrt(np.maximum(sum_of_squares / weight - mean**2, 0))
        points = np.concatenate([mean - deviation, mean + deviation])
        return Logits(np.log(points), np.tile(weight / 2, 2))
