"""The likelihood near one fit, at a cost that does not depend on the number of patients.

Changing the smoothing moves the baseline and hardly the covariates' effects. A shift u of a period's linear predictor
multiplies its information by exp(u), up to terms in the squared hazard. So sums by period, taken once, serve the whole
search for the smoothing. The final fit never uses this approximation.
"""

from functools import cached_property

import numpy as np

from analysis.model.solver.information import Information
from analysis.model.solver.likelihood import Likelihood
from analysis.model.solver.links import LARGEST_EXPONENT
from analysis.model.solver.newton import Point


class _SplitInformation:
    """I = Σ_t a_t m_t m_t' + W: the information between the periods, and that within them.

    a_t is the information of a period's own intercept. m_t is the mean, weighted by the information, of the linear
    predictor's derivative in beta. A step d of beta thus shifts the period by u_t = d'm_t on average.
    """

    def __init__(self, information: Information, baseline_matrix: np.ndarray) -> None:
        self.of_periods = information.by_period[0]
        cross = information.by_period[1:]
        covariate_means = np.divide(cross, self.of_periods, out=np.zeros_like(cross), where=self.of_periods > 0)
        self.period_means = np.vstack([baseline_matrix.T, covariate_means])

        # The baseline does not vary within a period.
        others = slice(baseline_matrix.shape[1], None)
        self.within = np.zeros_like(information.matrix)
        self.within[others, others] = information.matrix[others, others] - cross @ covariate_means.T

    def shifts(self, step: np.ndarray) -> np.ndarray:
        return np.minimum(step @ self.period_means, LARGEST_EXPONENT)

    def after(self, shifts: np.ndarray) -> np.ndarray:
        """Σ_t a_t exp(u_t) m_t m_t' + W."""
        of_periods = self.of_periods * np.exp(shifts)
        return (self.period_means * of_periods) @ self.period_means.T + self.within


class LocalLikelihood:
    """Equal to the likelihood at its `anchor` in value, gradient and both kinds of information.

    A step d from the anchor, whose gradient is U, changes the value by

        d'U - d'W d / 2 - Σ_t a_t (exp(u_t) - 1 - u_t),

    with W, a_t and u_t as in `_SplitInformation`.
    """

    def __init__(self, likelihood: Likelihood, beta: np.ndarray) -> None:
        self._likelihood = likelihood
        self._baseline_matrix = likelihood.baseline.matrix()
        self.anchor, information = likelihood.with_information(beta)
        self._observed = _SplitInformation(information, self._baseline_matrix)

    def __call__(self, beta: np.ndarray) -> Point:
        observed = self._observed
        step = beta - self.anchor.beta
        shifts = observed.shifts(step)
        growth = np.expm1(shifts)
        loss_within = observed.within @ step
        loss_between = observed.period_means @ (observed.of_periods * growth)

        gain = (self.anchor.gradient - loss_within / 2) @ step - observed.of_periods @ (growth - shifts)
        gradient = self.anchor.gradient - loss_within - loss_between
        return Point(beta, self.anchor.value + gain, gradient, observed.after(shifts))

    def expected_information(self, beta: np.ndarray) -> np.ndarray:
        shifts = self._expected.shifts(beta - self.anchor.beta)
        return self._expected.after(shifts)

    @cached_property
    def _expected(self) -> _SplitInformation:
        return _SplitInformation(self._likelihood.expected(self.anchor.beta), self._baseline_matrix)
