"""The paper's weighted log-likelihood and its derivatives, without a person-period table."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from analysis.model.solver.baseline import Baseline
from analysis.model.solver.cells import Cells, LinearPredictor
from analysis.model.solver.covariates import standardise, standardised_matrix
from analysis.model.solver.event_free import EventFree, FactoredEventFree
from analysis.model.solver.events import Events
from analysis.model.solver.information import Information, InformationSums
from analysis.model.solver.links import Cloglog, Link
from analysis.model.solver.newton import Point
from analysis.weights.factored import FactoredSums
from analysis.weights.periods import Weights, patient_blocks


class Likelihood:
    """The weighted binary log-likelihood of all patients i and periods t, as a function of beta:

        l = Σ_i Σ_t w_it {y_it log λ_it + (1 - y_it) log(1 - λ_it)},
        λ_it = h(η_it),    η_it = γ0(t) + x_i'γ + Σ_v x_iv f_v(t).

    y_it is 1 in the period of an event of interest, and w_it is the person-period's weight. The last sum is over the
    varying() columns, and each f_v is a combination of the `curves`. Beta holds the coefficients of γ0, then γ, and
    then those of each f_v.

    `Events` sums the person-periods with y_it = 1, and `EventFree` the others. The likelihood `is_factored` if the
    latter can be done by cumulative sums: with the cloglog link, and no varying effect.

    Parameters
    ----------
    weights : Weights
    covariates : array
        Columns x patients. Its first `fixed` rows have a coefficient in γ, and its last `varying` rows are the x_v.
    baseline : Baseline
    link : Link
    curves : array
        Periods x curves.
    varying : int

    References
    ----------
    Berger and Schmid, arXiv:2001.11240, equations (5) to (7).
    """

    def __init__(
        self, weights: Weights, covariates: np.ndarray, baseline: Baseline, link: Link, curves: np.ndarray, varying: int
    ) -> None:
        self.weights = weights
        self.baseline = baseline
        self.link = link
        self.curves = curves
        self.covariates = standardise(covariates, weights.sampling_weight)
        self.fixed = len(covariates) - varying
        # The matrix's columns whose effect depends on the period: the constant, and the varying ones.
        self.timed = [0, *range(1 + self.fixed, 1 + len(covariates))]
        self.is_factored = isinstance(link, Cloglog) and not varying

        period_factor = baseline.estimated.astype(float)
        cells = Cells(weights, link, self.covariates.matrix, self.timed, baseline.estimated, period_factor)
        self._sum_over(cells, FactoredSums(weights))

    def _sum_over(self, cells: Cells, factored: FactoredSums) -> None:
        self._cells = cells
        self._factored = factored
        self._events = Events(cells)
        self._event_free = FactoredEventFree(cells, factored) if self.is_factored else EventFree(cells)

    @property
    def matrix(self) -> np.ndarray:
        """A row for each patient: the constant 1, and then the standardised covariates."""
        return self._cells.matrix

    @property
    def means(self) -> np.ndarray:
        return self.covariates.means

    @property
    def scales(self) -> np.ndarray:
        return self.covariates.scales

    @property
    def size(self) -> int:
        """The length of beta."""
        varying = len(self.timed) - 1
        return self.baseline.size + self.fixed + varying * self.curves.shape[1]

    def beta_scales(self) -> np.ndarray:
        """What beta is divided by to give the coefficients of the covariates in their own units."""
        varying = self.scales[self.fixed :].repeat(self.curves.shape[1])
        return np.concatenate([np.ones(self.baseline.size), self.scales[: self.fixed], varying])

    def scaled_by(self, factor: np.ndarray) -> Self:
        """The same sums with each period's terms multiplied by its factor."""
        scaled = copy.copy(self)
        period_factor = self._cells.period_factor * factor
        scaled._sum_over(self._cells._replace(period_factor=period_factor), self._factored)
        return scaled

    def with_covariates(self, covariates: np.ndarray) -> Self:
        """The same patients with other values, such as another imputation's. Beta keeps its meaning."""
        other = copy.copy(self)
        matrix = standardised_matrix(covariates, self.means, self.scales)
        other.covariates = self.covariates._replace(matrix=matrix)
        other._sum_over(self._cells._replace(matrix=matrix), self._factored)
        return other

    def of_patients(self, patients: np.ndarray) -> Self:
        """The part of the sum that comes from the patients at these sorted positions, with everyone's weights."""
        part = copy.copy(self)
        cells = self._cells._replace(matrix=self.matrix.take(patients, axis=0), patients=patients)
        part._sum_over(cells, FactoredSums(self.weights, patients))
        return part

    def start(self) -> np.ndarray:
        """The beta of the crude hazard, with no covariate effects."""
        everyone = np.ones(len(self.matrix))
        events = self._events.weight_by_period()
        event_free = self._factored.over_patients(everyone, everyone[:, None])[0]
        at_risk = events + event_free
        beta = np.zeros(self.size)
        beta[: self.baseline.size] = self.baseline.start(events, at_risk, self.link)
        return beta

    def __call__(self, beta: np.ndarray) -> Point:
        point, _ = self.with_information(beta)
        return point

    def with_information(self, beta: np.ndarray) -> tuple[Point, Information]:
        """The value, the gradient Σ w_it s_it d_it and the observed information Σ w_it c_it d_it d_it'.

        s_it and c_it are the link's score and information, and d_it is the derivative of η_it in beta.
        """
        predictor = self._linear_predictor(beta)
        sums = self._empty_sums()
        event_free = self._event_free.add_observed(predictor, sums)
        events = self._events.add_observed(predictor, sums)
        information = sums.assemble(self.baseline, self.curves)

        by_column = event_free.by_column + events.by_column
        by_period = event_free.by_period + events.by_period
        of_baseline = self.baseline.project(by_period[0])
        of_fixed = by_column[1 : 1 + self.fixed]
        of_varying = by_period[1:] @ self.curves
        gradient = np.concatenate([of_baseline, of_fixed, of_varying.ravel()])

        value = event_free.value + events.value
        of_intercepts = (by_period[0], information.by_period[0])
        return Point(beta, value, gradient, information.matrix, of_intercepts), information

    def expected(self, beta: np.ndarray) -> Information:
        """Fisher's information: c_it is h'(η)² / (λ (1 - λ)), whatever the outcome."""
        predictor = self._linear_predictor(beta)
        sums = self._empty_sums()
        self._event_free.add_expected(predictor, sums)
        self._events.add_expected(predictor, sums)
        return sums.assemble(self.baseline, self.curves)

    def expected_information(self, beta: np.ndarray) -> np.ndarray:
        """The matrix that R's glm and mgcv use for standard errors and effective degrees of freedom."""
        return self.expected(beta).matrix

    def event_hazard(self, beta: np.ndarray) -> float:
        """The mean hazard in the person-periods that hold an event."""
        at_events = self._events.predictors(self._linear_predictor(beta))
        return float(self.link.hazard(at_events).mean())

    def patient_scores(self, beta: np.ndarray) -> Iterator[np.ndarray]:
        """Each patient's part of the gradient, Σ_t w_it s_it d_it, in blocks of patients x beta.

        The weights are taken as known, although they come from an estimate of the censoring curve.
        """
        predictor = self._linear_predictor(beta)
        event_scores = self._events.scores(predictor)
        horizon = self.baseline.horizon
        # The functions of time in d_it: the baseline's basis, a constant for γ, and the curves.
        of_time = np.column_stack([self.baseline.matrix(), np.ones(horizon), self.curves])
        ends = [self.baseline.size, self.baseline.size + 1]

        width = self.size if self.is_factored else horizon
        for rows in patient_blocks(len(self.matrix), width):
            sums = self._event_free.scores(predictor, rows, of_time)
            events, (patients, periods) = self.weights.events_in(rows)
            sums[patients] += event_scores[events, None] * of_time[periods]

            of_baseline, of_constant, of_curves = np.split(sums, ends, axis=1)
            matrix = self.matrix[rows]
            of_fixed = matrix[:, 1 : 1 + self.fixed] * of_constant
            of_varying = [matrix[:, column, None] * of_curves for column in self.timed[1:]]
            yield np.hstack([of_baseline, of_fixed, *of_varying])

    def _empty_sums(self) -> InformationSums:
        return InformationSums(self.matrix.shape[1], self.timed, self.baseline.horizon)

    def _linear_predictor(self, beta: np.ndarray) -> LinearPredictor:
        first_fixed = self.baseline.size
        first_varying = first_fixed + self.fixed
        # Padded with zeros, since a product with the whole matrix is quicker than one with a part of it.
        gamma = np.zeros(self.matrix.shape[1])
        gamma[1 : 1 + self.fixed] = beta[first_fixed:first_varying]

        by_period = self.baseline.expand(beta[:first_fixed])[None]
        if len(self.timed) > 1:
            of_curves = beta[first_varying:].reshape(-1, self.curves.shape[1])
            by_period = np.vstack([by_period, of_curves @ self.curves.T])
        return LinearPredictor(self.matrix @ gamma, by_period)
