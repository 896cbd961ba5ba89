"""Weighted binary regressions of the outcome by a time on the predicted risk, and the risk slope."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.model.solver.links import LINKS, Link
from analysis.model.solver.newton import DivergenceError, Point, maximise
from analysis.weights.outcome import Outcome
from analysis.weights.variance import Variance, variance_of

# Values closer than this on a link's scale count as equal.
EQUAL = 1e-6
_FEWEST_CASES = 5
_RISK_FLOOR = 1e-9
# A remaining step of this size is taken without a check, and leaves an error of its square.
_TOLERANCE = 1e-6
# Under separation the likelihood flattens while Newton's steps stay longer than this.
_LONGEST_LAST_STEP = 0.01


def transformed(risk: np.ndarray, link: str) -> np.ndarray:
    """The risks on the scale of the link."""
    return LINKS[link].predictor(np.clip(risk, _RISK_FLOOR, 1 - _RISK_FLOOR))


class _Side(NamedTuple):
    """The cases or the controls. Each side has its own term in the likelihood."""

    is_case: bool
    rows: np.ndarray
    basis: np.ndarray
    offset: np.ndarray
    weight: np.ndarray


class Regression:
    """link(P(case)) = offset + beta @ basis, for a basis of columns x patients.

    beta maximises the sum of w (y log P + (1 - y) log(1 - P)), where y is 1 for a case and w the outcome's weight.
    With too few cases or controls, or under separation, it is NaN.

    References
    ----------
    Logistic regression with inverse probability of censoring weights, as `wglm` in R's riskRegression package.
    """

    def __init__(
        self, outcome: Outcome, link: Link, basis: np.ndarray, start: np.ndarray, offset: np.ndarray | None = None
    ) -> None:
        self.outcome = outcome
        self._link = link
        patients = len(outcome.weight)
        if offset is None:
            offset = np.zeros(patients)
        # With a mean weight of 1, the tolerance is in the usual units of a log-likelihood.
        weight = outcome.weight * patients
        self._sides = [
            _Side(is_case, rows, basis.take(rows, axis=1), offset[rows], weight[rows])
            for is_case, rows in zip((True, False), outcome.cases_and_controls, strict=True)
        ]
        self.beta = self._fit(start)

    def _fit(self, start: np.ndarray) -> np.ndarray:
        unknown = np.full(len(start), np.nan)
        if any(len(side.rows) < _FEWEST_CASES for side in self._sides):
            return unknown
        try:
            optimum = maximise(self._evaluate, self._evaluate(start), np.zeros(len(start)), _TOLERANCE)
        except DivergenceError:
            return unknown
        return optimum.beta if np.abs(optimum.step).max() < _LONGEST_LAST_STEP else unknown

    def _terms(self, side: _Side, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each patient's log-likelihood, its derivative in the predictor, and minus its second derivative."""
        predictor = beta @ side.basis + side.offset
        return self._link.event(predictor) if side.is_case else self._link.no_event(predictor)

    def _evaluate(self, beta: np.ndarray) -> Point:
        log_likelihood = 0.0
        gradient = np.zeros(len(beta))
        information = np.zeros((len(beta), len(beta)))
        for side in self._sides:
            values, scores, curvatures = self._terms(side, beta)
            weighted_basis = side.basis * side.weight
            log_likelihood += side.weight @ values
            gradient += weighted_basis @ scores
            information += weighted_basis * curvatures @ side.basis.T
        return Point(beta, log_likelihood, gradient, information)

    @cached_property
    def influence(self) -> np.ndarray:
        """Patients x coefficients: the inverse information times each patient's score, with the influence on G."""
        scores = np.zeros((len(self.beta), len(self.outcome.weight)))
        if np.isnan(self.beta).any():
            return np.full(scores.T.shape, np.nan)
        for side in self._sides:
            _, own_scores, _ = self._terms(side, self.beta)
            scores[:, side.rows] = side.basis * side.weight * own_scores
        with_censoring = np.array([self.outcome.influence(row) for row in scores])
        return with_censoring.T @ np.linalg.inv(self._evaluate(self.beta).information)

    @cached_property
    def variance(self) -> Variance:
        return variance_of(self.influence, self.outcome.cohort)

    def estimate(self, position: int) -> Estimate:
        return Estimate(self.beta[position], lambda: self.influence[:, position], "linear", self.outcome.cohort)


def risk_slope(outcome: Outcome, risk: np.ndarray) -> dict[str, Estimate]:
    """With x = log(-log(1 - risk)), the slope b of cloglog P(case) = a + b x, and the intercept a given b = 1.

    References
    ----------
    van Geloven et al. (2022), BMJ, the guide to validating prediction models with competing risks. It fits these
    lines to pseudo-observations, where this function uses the censoring weights.
    """
    link = LINKS["cloglog"]
    predictor = transformed(risk, "cloglog")
    constant = np.ones(len(risk))
    level = Regression(outcome, link, constant[None], start=np.zeros(1), offset=predictor)

    # Equal risks leave the second column 0, and so give no slope.
    centred = (predictor - predictor.mean()) * (np.ptp(predictor) > EQUAL)
    start = np.array([np.nan_to_num(level.beta[0]) + predictor.mean(), 1])
    line = Regression(outcome, link, np.array([constant, centred]), start)
    return {"risk_slope": line.estimate(1), "risk_intercept": level.estimate(0)}
