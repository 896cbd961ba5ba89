"""Weighted binary regressions of the outcome by a time on the predicted risk, and the risk slope."""

from functools import cached_property

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.model.solver.links import LINKS, Link
from analysis.model.solver.newton import DivergenceError, Point, maximise
from analysis.weights.outcome import Outcome
from analysis.weights.variance import variance_of

_FEWEST_CASES = 5
# A remaining step of this size is taken without a check, and leaves an error of its square.
_TOLERANCE = 1e-6


def transformed(risk: np.ndarray, link: str) -> np.ndarray:
    return LINKS[link].predictor(np.minimum(np.maximum(risk, 1e-9), 1 - 1e-9))


class Regression:
    """link(chance of the event) = offset + beta @ basis. With too few cases or controls, or separation, beta is NaN."""

    def __init__(
        self, outcome: Outcome, link: Link, basis: np.ndarray, start: np.ndarray, offset: np.ndarray | None = None
    ) -> None:
        self.outcome, self.beta = outcome, np.full(len(basis), np.nan)
        weight, offset = outcome.weight * len(outcome.weight), np.zeros(basis.shape[1]) if offset is None else offset
        self._sides = [
            (rows, terms, basis.take(rows, axis=1), offset[rows], weight[rows])
            for rows, terms in zip(outcome.cases_and_controls, (link.event, link.no_event), strict=True)
        ]
        if min(map(len, outcome.cases_and_controls)) < _FEWEST_CASES:
            return
        try:
            optimum = maximise(self._evaluate, self._evaluate(start), np.zeros(len(basis)), _TOLERANCE)
        except DivergenceError:
            return
        if np.abs(optimum.step).max() < 0.01:
            self.beta = optimum.beta

    def _evaluate(self, beta: np.ndarray) -> Point:
        value, gradient, curvature = 0.0, 0.0, 0.0
        for _, terms, basis, offset, weight in self._sides:
            values, scores, information = terms(beta @ basis + offset)
            weighted = basis * weight
            value, gradient = value + weight @ values, gradient + weighted @ scores
            curvature = curvature + weighted * information @ basis.T
        return Point(beta, value, np.asarray(gradient), np.asarray(curvature))

    @cached_property
    def influence(self) -> np.ndarray:
        """Patients x coefficients, with the influence on G."""
        if np.isnan(self.beta).any():
            return np.full((len(self.outcome.cohort), len(self.beta)), np.nan)
        scores = np.zeros((len(self.beta), len(self.outcome.weight)))
        for rows, terms, basis, offset, weight in self._sides:
            scores[:, rows] = basis * weight * terms(self.beta @ basis + offset)[1]
        influence = np.linalg.solve(self._evaluate(self.beta).information, list(map(self.outcome.influence, scores)))
        return influence.T

    @cached_property
    def covariance(self) -> np.ndarray:
        return variance_of(self.influence, self.outcome.cohort).covariance

    def estimate(self, position: int) -> Estimate:
        return Estimate(self.beta[position], lambda: self.influence[:, position], "linear", self.outcome.cohort)


def risk_slope(outcome: Outcome, risk: np.ndarray) -> dict[str, Estimate]:
    """In a cloglog regression on log(-log(1 - risk)): its slope, and the intercept with that term as an offset."""
    link, predictor = LINKS["cloglog"], transformed(risk, "cloglog")
    basis = np.array([np.ones(len(risk)), predictor - predictor.mean()])
    level = Regression(outcome, link, basis[:1], np.zeros(1), predictor)
    # Equal risks leave the second column 0, and so give no slope.
    basis[1] *= np.ptp(predictor) > 1e-6
    line = Regression(outcome, link, basis, np.array([np.nan_to_num(level.beta[0]) + predictor.mean(), 1]))
    return {"risk_slope": line.estimate(1), "risk_intercept": level.estimate(0)}
