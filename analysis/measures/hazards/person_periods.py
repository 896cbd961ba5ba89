"""The validation sample's person-periods with weight above 0, in memory if few and recomputed if many."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analysis.base.limits import HAZARD_FLOOR
from analysis.measures.predictions import Predictions
from analysis.weights.periods import Weights

_MOST_KEPT = 2**22
_POOL_BITS = 6


def bins(values: np.ndarray, bits: int) -> np.ndarray:
    """Numbers from 2**-40 up in ordered bins, 2**bits to each doubling. Positive floats sort as their bits do."""
    return (values.view(np.int64) >> (52 - bits)) - ((1023 - 40) << bits)


def bounded(hazards: np.ndarray) -> np.ndarray:
    return np.clip(hazards, HAZARD_FLOOR, 1 - HAZARD_FLOOR)


class Block(NamedTuple):
    """`repeats` are the case weights, if there are any."""

    hazard: np.ndarray
    weight: np.ndarray
    repeats: np.ndarray | None


class Cells:
    """Iterates over blocks of person-periods. `event_hazard` are the predictions where events happened."""

    def __init__(self, predictions: Predictions, weights: Weights) -> None:
        self.predictions, self.weights, cohort = predictions, weights, predictions.cohort
        self.count, self.bounded, self.expected, self.event_hazard = 0, 0, 0.0, np.empty(len(weights.event_rows))
        self._kept: list[Block] = []
        lowest, highest = 1.0, 0.0
        for rows, hazards in predictions.blocks():
            which, events = weights.events_in(rows)
            self.event_hazard[which] = bounded(hazards[events])
            block = self._flatten(rows, hazards)
            self.count += len(block.hazard)
            self.bounded += int(np.count_nonzero((block.hazard == HAZARD_FLOOR) | (block.hazard == 1 - HAZARD_FLOOR)))
            self.expected += float(block.hazard @ block.weight)
            lowest, highest = block.hazard.min(initial=lowest), block.hazard.max(initial=highest)
            if len(cohort) * cohort.horizon <= _MOST_KEPT:
                self._kept.append(block)
        self.are_equal = bool(highest <= lowest * (1 + 1e-9))

    def __iter__(self) -> Iterator[Block]:
        if self._kept:
            return iter(self._kept)
        return (self._flatten(rows, hazards) for rows, hazards in self.predictions.blocks())

    def logits(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The logits of the hazards and their weights, in blocks."""
        return ((np.log(hazard / (1 - hazard)), weight) for hazard, weight, _ in self)

    def pooled_logits(self) -> tuple[np.ndarray, np.ndarray]:
        """The same with odds within 1.6% pooled into two points of equal total weight, mean and variance."""
        sums = np.zeros((3, 80 << _POOL_BITS))
        for hazard, weight, _ in self:
            odds = hazard / (1 - hazard)
            pool, first = bins(odds, _POOL_BITS), weight * odds
            sums += [np.bincount(pool, values, sums.shape[1]) for values in (weight, first, first * odds)]
        weight, first, second = sums[:, sums[0] > 0]
        mean = first / weight
        spread = np.sqrt(np.maximum(second / weight - mean**2, 0))
        return np.log(np.concatenate([mean - spread, mean + spread])), np.tile(weight / 2, 2)

    def _flatten(self, rows: slice, hazards: np.ndarray) -> Block:
        weights, case = self.weights.table(rows)[0], self.predictions.cohort.design.weight
        used = weights > 0
        return Block(
            bounded(hazards[used]), weights[used], None if case is None else case[rows].repeat(used.sum(axis=1))
        )
