"""Regression of the outcome on top of any predictions, in a few stretches of time.

Each patient's hazards in a stretch are shifted by one amount on the cloglog scale. The weighted likelihood of that
needs only a table of patients x stretches, whose entries are called cells here.
"""

import copy
from typing import NamedTuple

import numpy as np

from analysis.data.cohort import Cohort
from analysis.measures.form.frailty import GroupSums
from analysis.measures.hazards.person_periods import bounded
from analysis.measures.predictions import Predictions
from analysis.model.solver.links import LINKS, safe_exp
from analysis.model.solver.newton import Point, maximise, solve
from analysis.weights.periods import Weights
from analysis.weights.variance import variance_of

# Keeps a group without events finite, and is far below the information of one event.
_RIDGE = 1e-3
_TOLERANCE = 1e-3
# A direction with less than this share of its information left is already in the fitted columns.
_LEAST_NEW_INFORMATION = 1e-3


class Block(NamedTuple):
    """Every product of a column of `patients` (patients x columns) and one of `stretches` (stretches x columns)."""

    patients: np.ndarray
    stretches: np.ndarray

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        return self.patients.shape[1] * self.stretches.shape[1]

    def shifts(self, coefficients: np.ndarray) -> np.ndarray:
        """What it adds to each cell's predictor."""
        by_column = coefficients.reshape(-1, self.stretches.shape[1])
        return self.patients @ (by_column @ self.stretches.T)

    def score(self, cells: np.ndarray) -> np.ndarray:
        """For each coefficient, the sum of cells x its column."""
        return (self.patients.T @ (cells @ self.stretches)).ravel()

    def patient_scores(self, cells: np.ndarray) -> np.ndarray:
        """Each patient's part of `score`, patients x coefficients."""
        over_time = cells @ self.stretches
        products = self.patients[:, :, None] * over_time[:, None, :]
        return products.reshape(len(cells), -1)

    def products(self, other: "Block", cells: np.ndarray) -> np.ndarray:
        """Sums of cells x a column of this block x a column of the other."""
        if self.stretches.shape[1] == other.stretches.shape[1] == 1:
            by_patient = cells @ (self.stretches * other.stretches)
            return (self.patients * by_patient).T @ other.patients
        by_stretch = [(self.patients.T * column) @ other.patients for column in cells.T]
        products = np.einsum("kab,ku,kv->aubv", by_stretch, self.stretches, other.stretches)
        return products.reshape(self.size, other.size)


class Cells(NamedTuple):
    """The log-likelihood, and for each cell its shift, the derivative in that, and minus the second derivative."""

    log_likelihood: float
    shifts: np.ndarray
    scores: np.ndarray
    information: np.ndarray


class Fit(NamedTuple):
    """The regression on some blocks, at its maximum."""

    blocks: list[Block]
    point: Point
    cells: Cells

    def score_test(self, block: Block) -> tuple[float, int]:
        """Rao's score statistic for a further block, and its degrees of freedom.

        With U the scores and I the information of the fitted (1) and the further (2) columns, the statistic is
        S' V^- S, where S = U2 - I21 I11^-1 U1 and V = I22 - I21 I11^-1 I12.

        References
        ----------
        The test of statsmodels' `GLMResults.score_test`, with the observed information.
        """
        own = block.products(block, self.cells.information)
        cross = np.hstack([block.products(fitted, self.cells.information) for fitted in self.blocks]).T
        on_fitted = self._solve(cross)
        score = block.score(self.cells.scores) - self.point.gradient @ on_fitted
        variance = own - cross.T @ on_fitted

        scale = np.sqrt(np.diag(own) + 1)
        eigenvalues, directions = np.linalg.eigh(variance / np.outer(scale, scale))
        is_new = eigenvalues > _LEAST_NEW_INFORMATION
        rotated = (score / scale) @ directions[:, is_new]
        return float(np.sum(rotated**2 / eigenvalues[is_new])), int(is_new.sum())

    def design_effect(self, last: int, cohort: Cohort) -> float:
        """The trace of (model variance)^-1 x (sandwich variance) of the last few coefficients.

        It equals their number where the likelihood's own variance is right.
        """
        size = len(self.point.beta)
        inverse = self._solve(np.eye(size)[:, -last:])
        patient_scores = np.hstack([block.patient_scores(self.cells.scores) for block in self.blocks])
        influence = patient_scores @ inverse
        sandwich = variance_of(influence, cohort).covariance
        return float(np.trace(np.linalg.solve(inverse[-last:], sandwich)))

    def _solve(self, right: np.ndarray) -> np.ndarray:
        return solve(self.point.information, np.full(len(right), _RIDGE), right)


class Shifts:
    """The likelihood of shifts s of predicted hazards h. `stretch` is each period's stretch, counted from 0.

    With the rate r = -log(1 - h) and the person-period's weight w, a period without the event adds -w r exp(s) to
    the log-likelihood, and a period with it adds w log(1 - exp(-r exp(s))). So the event-free periods of a cell
    count only through their exposure, the sum of w r.

    References
    ----------
    The weighted likelihood is that of Berger and Schmid, arXiv 2001.11240, with the predictions as an offset.
    """

    def __init__(self, predictions: Predictions, weights: Weights, stretch: np.ndarray) -> None:
        self.weights = weights
        self.stretch = stretch
        in_stretch = np.eye(stretch[-1] + 1)[stretch]
        self._event_cells = (weights.event_rows, stretch[weights.event_column])
        self._exposure = np.empty((len(predictions.cohort), in_stretch.shape[1]))
        self._log_rate_at_event = np.empty(len(weights.event_rows))
        for rows, hazards in predictions.blocks():
            rates = -np.log1p(-bounded(hazards))
            self._exposure[rows] = (weights.event_free(rows) * rates) @ in_stretch
            events, person_periods = weights.events_in(rows)
            self._log_rate_at_event[events] = np.log(rates[person_periods])

    def fit(self, blocks: list[Block], start: np.ndarray | None = None) -> Fit:
        """Maximise over the blocks' coefficients. `start` may hold those of the first few blocks."""
        beta = np.zeros(sum(block.size for block in blocks))
        if start is not None:
            beta[: len(start)] = start

        def evaluate(beta: np.ndarray) -> Point:
            return self._point(blocks, beta)

        optimum = maximise(evaluate, evaluate(beta), np.full(len(beta), _RIDGE), _TOLERANCE)
        return Fit(blocks, optimum.point, self._cells(blocks, optimum.point.beta))

    def weighting_effect(self, fit: Fit) -> float:
        """By how much the study's weights inflate the variance of a shift, among independent patients."""
        if not self.weights.need_robust_errors:
            return 1.0
        patient_scores = fit.cells.scores.sum(axis=1)
        return float(np.sum(patient_scores**2) / fit.cells.information.sum())

    def within(self, group: np.ndarray, fit: Fit) -> "Shifts":
        """The same likelihood after each group's hazards have been multiplied by its estimated frailty.

        What is left of a group's residual varies by no more than the likelihood says. So groups that differ in level
        cannot pass for the effect of a column that is constant within them.
        """
        effect = self.weighting_effect(fit)
        sums = GroupSums(group, fit.cells.scores.sum(axis=1) / effect, fit.cells.information.sum(axis=1) / effect)
        frailty = sums.frailties()[sums.group]
        adjusted = copy.copy(self)
        adjusted._exposure = self._exposure * frailty[:, None]
        adjusted._log_rate_at_event = self._log_rate_at_event + np.log(frailty[self.weights.event_rows])
        return adjusted

    def _cells(self, blocks: list[Block], beta: np.ndarray) -> Cells:
        shifts = np.zeros_like(self._exposure)
        first = 0
        for block in blocks:
            shifts += block.shifts(beta[first : first + block.size])
            first += block.size

        information = self._exposure * safe_exp(shifts)
        scores = -information
        log_likelihood = scores.sum()

        predictor = self._log_rate_at_event + shifts[self._event_cells]
        event_value, event_score, event_information = LINKS["cloglog"].event(predictor)
        event_weight = self.weights.event_weight
        log_likelihood += event_weight @ event_value
        scores[self._event_cells] += event_weight * event_score
        information[self._event_cells] += event_weight * event_information
        return Cells(float(log_likelihood), shifts, scores, information)

    def _point(self, blocks: list[Block], beta: np.ndarray) -> Point:
        cells = self._cells(blocks, beta)
        gradient = np.concatenate([block.score(cells.scores) for block in blocks])
        ends = np.cumsum([block.size for block in blocks])
        places = [slice(end - block.size, end) for block, end in zip(blocks, ends, strict=True)]
        information = np.empty((len(beta), len(beta)))
        for row, block in enumerate(blocks):
            for column in range(row + 1):
                products = block.products(blocks[column], cells.information)
                information[places[row], places[column]] = products
                information[places[column], places[row]] = products.T
        return Point(beta, cells.log_likelihood, gradient, information)
