"""The likelihood near one fit, at a cost that does not depend on the number of patients.

Changing the smoothing moves the baseline and hardly the covariates' effects. A shift u of a period's
predictor multiplies its information by exp(u), up to terms in the squared hazard. So sums by period, taken
once, serve the whole search for the smoothing. The final fit never uses this approximation.
"""

import numpy as np

from analysis.model.solver.likelihood import Information, Likelihood
from analysis.model.solver.newton import Point


class _Curvature:
    """Information, split into each period's part along its mean covariates and the rest."""

    def __init__(self, information: Information, basis: np.ndarray) -> None:
        size, cross = basis.shape[1], information.by_period
        self.by_period = cross[0]
        means = np.divide(cross[1:], cross[0], out=np.zeros_like(cross[1:]), where=cross[0] > 0)
        self.directions = np.vstack([basis.T, means])
        self.rest = np.zeros((len(self.directions),) * 2)
        self.rest[size:, size:] = information.matrix[size:, size:] - cross[1:] @ means.T

    def shifts(self, step: np.ndarray) -> np.ndarray:
        return np.minimum(step @ self.directions, 300)

    def information(self, shifts: np.ndarray) -> np.ndarray:
        return self.directions * (self.by_period * np.exp(shifts)) @ self.directions.T + self.rest


class LocalLikelihood:
    """Equal to the likelihood at `beta` in value, gradient and both kinds of information."""

    def __init__(self, likelihood: Likelihood, beta: np.ndarray) -> None:
        self._likelihood = likelihood
        self._basis = likelihood.baseline.expand(np.eye(likelihood.baseline.size))
        self.anchor, information = likelihood.with_information(beta)
        self._observed = _Curvature(information, self._basis)
        self._expected: _Curvature | None = None

    def __call__(self, beta: np.ndarray) -> Point:
        anchor, observed = self.anchor, self._observed
        step = beta - anchor.beta
        shifts, pull = observed.shifts(step), observed.rest @ step
        growth = np.expm1(shifts)
        value = anchor.value + (anchor.gradient - pull / 2) @ step - observed.by_period @ (growth - shifts)
        gradient = anchor.gradient - pull - observed.directions @ (observed.by_period * growth)
        return Point(beta, value, gradient, observed.information(shifts))

    def expected_information(self, beta: np.ndarray) -> np.ndarray:
        self._expected = self._expected or _Curvature(self._likelihood.expected(self.anchor.beta), self._basis)
        return self._expected.information(self._expected.shifts(beta - self.anchor.beta))
