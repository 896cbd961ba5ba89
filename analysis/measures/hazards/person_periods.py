"""The validation sample's person-periods with weight above 0, in memory if few and recomputed if many."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analysis.base.limits import HAZARD_FLOOR
from analysis.data.outcomes import EVENT
from analysis.measures.predictions import Predictions
from analysis.weights.censoring import period_weights

_MOST_KEPT = 2**22
_POOL_BITS = 6


def bins(values: np.ndarray, bits: int) -> np.ndarray:
    """Numbers from 2**-40 up in ordered bins, 2**bits to each doubling. Positive floats sort as their bits do."""
    return (values.view(np.int64) >> (52 - bits)) - ((1023 - 40) << bits)


class Block(NamedTuple):
    hazard: np.ndarray
    weight: np.ndarray


class Cells:
    """Iterates over blocks of person-periods. `event_hazard` are the predictions where events happened."""

    def __init__(self, predictions: Predictions, survival: np.ndarray) -> None:
        self.predictions, self.survival = predictions, survival
        cohort = predictions.cohort
        is_event = cohort.status == EVENT
        self.event_period = cohort.period[is_event]
        self.count, self.bounded, self.expected = 0, 0, 0.0
        keep = len(cohort) * cohort.horizon <= _MOST_KEPT
        self._kept: list[Block] = []
        event_hazards = []
        for rows, hazards in predictions.blocks():
            events = np.flatnonzero(is_event[rows])
            event_hazards.append(hazards[events, cohort.period[rows][events] - 1])
            block = self._flatten(rows, hazards)
            self.count += len(block.hazard)
            self.bounded += int(np.count_nonzero((block.hazard == HAZARD_FLOOR) | (block.hazard == 1 - HAZARD_FLOOR)))
            self.expected += float(block.hazard @ block.weight)
            if keep:
                self._kept.append(block)
        self.event_hazard = np.clip(np.concatenate(event_hazards), HAZARD_FLOOR, 1 - HAZARD_FLOOR)

    def __iter__(self) -> Iterator[Block]:
        if self._kept:
            return iter(self._kept)
        return (self._flatten(rows, hazards) for rows, hazards in self.predictions.blocks())

    def logits(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The logits of the hazards and their weights, in blocks."""
        return ((np.log(hazard / (1 - hazard)), weight) for hazard, weight in self)

    def pooled_logits(self) -> tuple[np.ndarray, np.ndarray]:
        """The same with odds within 1.6% pooled into two points of equal total weight, mean and variance."""
        sums = np.zeros((3, 80 << _POOL_BITS))
        for hazard, weight in self:
            odds = hazard / (1 - hazard)
            pool, first = bins(odds, _POOL_BITS), weight * odds
            sums += [np.bincount(pool, values, sums.shape[1]) for values in (weight, first, first * odds)]
        weight, first, second = sums[:, sums[0] > 0]
        mean = first / weight
        spread = np.sqrt(np.maximum(second / weight - mean**2, 0))
        return np.log(np.concatenate([mean - spread, mean + spread])), np.tile(weight / 2, 2)

    def _flatten(self, rows: slice, hazards: np.ndarray) -> Block:
        cohort = self.predictions.cohort
        weights = period_weights(cohort.period[rows], cohort.status[rows], self.survival)
        used = weights > 0
        return Block(np.clip(hazards[used], HAZARD_FLOOR, 1 - HAZARD_FLOOR), weights[used])
