"""Regression of the outcome on top of any predictions, in a few stretches of time.

Each patient's hazards in a stretch are shifted by one amount on the cloglog scale. The weighted likelihood of that
needs only a table of patients x stretches.
"""

from typing import NamedTuple

import numpy as np

from analysis.measures.hazards.person_periods import bounded
from analysis.measures.predictions import Predictions
from analysis.model.solver.links import LINKS, safe_exp
from analysis.model.solver.newton import Point, maximise, solve
from analysis.weights.periods import Weights

# Keeps a group without events finite, and is far below the information of one event.
_RIDGE = 1e-3


class Block(NamedTuple):
    """Every product of a column of `patients` (patients x columns) and one of `stretches` (stretches x columns)."""

    patients: np.ndarray
    stretches: np.ndarray

    @property
    def size(self) -> int:
        return self.patients.shape[1] * self.stretches.shape[1]

    def score(self, cells: np.ndarray) -> np.ndarray:
        return (self.patients.T @ (cells @ self.stretches)).ravel()

    def products(self, other: "Block", cells: np.ndarray) -> np.ndarray:
        """Sums of cells x a column of this block x a column of the other."""
        if self.stretches.shape[1] == other.stretches.shape[1] == 1:
            return (self.patients * (cells @ (self.stretches * other.stretches))).T @ other.patients
        by_stretch = [(self.patients.T * column) @ other.patients for column in cells.T]
        return np.einsum("kab,ku,kv->aubv", by_stretch, self.stretches, other.stretches).reshape(self.size, -1)


class Fit(NamedTuple):
    """The last three are patients x stretches."""

    blocks: list[Block]
    point: Point
    shifts: np.ndarray
    scores: np.ndarray
    information: np.ndarray

    def absorbed(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """A further block's information with the fitted columns, and its regression on them."""
        cross = np.hstack([block.products(fitted, self.information) for fitted in self.blocks]).T
        return cross, solve(self.point.information, np.full(len(cross), _RIDGE), cross)

    def score_test(self, block: Block) -> tuple[float, int]:
        """The statistic and degrees of freedom of a further block, less what the fitted ones already hold."""
        (cross, absorbed), own = self.absorbed(block), block.products(block, self.information)
        scale = np.sqrt(np.diag(own) + 1)
        values, vectors = np.linalg.eigh((own - cross.T @ absorbed) / np.outer(scale, scale))
        score = (block.score(self.scores) - self.point.gradient @ absorbed) / scale
        new = values > 1e-3
        return float(np.sum((score @ vectors[:, new]) ** 2 / values[new])), int(new.sum())

    def design_effect(self, last: int) -> float:
        """The patients' own variance over the likelihood's, in the last few coefficients."""
        by_patient = [b.patients[:, :, None] * (self.scores @ b.stretches)[:, None, :] for b in self.blocks]
        size = len(self.point.beta)
        inverse = solve(self.point.information, np.full(size, _RIDGE), np.eye(size)[:, -last:])
        influence = np.hstack([scores.reshape(len(scores), -1) for scores in by_patient]) @ inverse
        return float(np.trace(np.linalg.solve(inverse[-last:], influence.T @ influence)))


class Shifts:
    """`stretch` is each period's stretch, counted from 0."""

    def __init__(self, predictions: Predictions, weights: Weights, stretch: np.ndarray) -> None:
        self.weights, self.stretch = weights, stretch
        member = 1.0 * (stretch[:, None] == np.arange(stretch[-1] + 1))
        self._exposure = np.empty((len(predictions.cohort), member.shape[1]))
        self._events, self._at_events = (
            (weights.event_rows, stretch[weights.event_column]),
            np.empty(len(weights.event_rows)),
        )
        for rows, hazards in predictions.blocks():
            rates, (which, cells) = -np.log1p(-bounded(hazards)), weights.events_in(rows)
            self._exposure[rows], self._at_events[which] = (
                (weights.event_free(rows) * rates) @ member,
                np.log(rates[cells]),
            )

    def fit(self, blocks: list[Block], start: np.ndarray | None = None) -> Fit:
        ends, latest = np.cumsum([block.size for block in blocks]), list[np.ndarray]()

        def evaluate(beta: np.ndarray) -> Point:
            parts = zip(blocks, np.split(beta, ends[:-1]), strict=True)
            shifts = np.zeros_like(self._exposure)
            for block, own in parts:
                shifts += block.patients @ (own.reshape(-1, block.stretches.shape[1]) @ block.stretches.T)
            information = self._exposure * safe_exp(shifts)
            value, scores = -information.sum(), -information
            own = self.weights.event_weight * LINKS["cloglog"].event(self._at_events + shifts[self._events])
            scores[self._events] += own[1]
            information[self._events] += own[2]
            matrix = np.block([[first.products(second, information) for second in blocks] for first in blocks])
            latest[:] = shifts, scores, information
            return Point(beta, value + own[0].sum(), np.concatenate([b.score(scores) for b in blocks]), matrix)

        beta = np.zeros(ends[-1]) if start is None else np.pad(start, (0, ends[-1] - len(start)))
        return Fit(blocks, maximise(evaluate, evaluate(beta), np.full(len(beta), _RIDGE), 1e-3).point, *latest)
