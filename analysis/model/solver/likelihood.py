"""The paper's weighted log-likelihood and its derivatives, without a person-period table.

Every person-period first counts as event-free; one term for each event then corrects that.
"""

import copy
from collections.abc import Iterator

import numpy as np

from analysis.data.cohort import Cohort
from analysis.data.outcomes import COMPETING, EVENT
from analysis.model.solver.baseline import Baseline
from analysis.model.solver.factored import FactoredSums, Grouped
from analysis.model.solver.links import Cloglog, Link
from analysis.model.solver.newton import Point
from analysis.weights.censoring import patient_blocks, period_weights

# The cloglog's expected information m² / (exp(m) - 1) as a power series. Below the limit its relative
# error is 1e-11, and each term factors into a patient's part and a period's part.
_POWERS = np.array([1, 2, 3, 5, 7])
_SERIES = np.array([1, -1 / 2, 1 / 12, -1 / 720, 1 / 30240])
_SERIES_LIMIT = 0.25

# Information as cross-products of the constant and the covariates, and as their sums in each period.
Sums = tuple[np.ndarray, np.ndarray]


class Likelihood:
    """A function of beta: the baseline's coefficients, then those of the standardised covariates."""

    def __init__(
        self, cohort: Cohort, covariates: np.ndarray, survival: np.ndarray, baseline: Baseline, link: Link
    ) -> None:
        self.baseline, self.link, self.survival = baseline, link, survival
        horizon = cohort.horizon
        group = np.minimum(cohort.period, horizon) - 1 + horizon * (cohort.status == COMPETING)
        order = np.argsort(group.astype(np.int16), kind="stable")
        self.period, self.status = cohort.period[order], cohort.status[order]
        # The first row is the constant, so that sums by period come out with the covariates'.
        self.matrix = np.ones((len(covariates) + 1, len(cohort)))
        self.means = covariates.mean(axis=1)
        for row, values in zip(self.matrix[1:], covariates, strict=True):
            values.take(order, out=row, mode="clip")
        standardised = self.matrix[1:]
        standardised -= self.means[:, None]
        self.scales = np.sqrt(np.einsum("ci,ci->c", standardised, standardised) / len(cohort))
        self.scales[self.scales == 0] = 1
        standardised /= self.scales[:, None]
        self.factored = FactoredSums(self.matrix, group[order], survival)
        self.event_rows = np.flatnonzero(self.status == EVENT)
        self.event_period = self.period[self.event_rows] - 1
        self.events = Grouped(self.matrix.take(self.event_rows, axis=1), self.event_period, horizon)
        self.period_factor = baseline.estimated.astype(float)

    def scaled_by(self, factor: np.ndarray) -> "Likelihood":
        """The same sums with each period's terms multiplied by its factor."""
        scaled = copy.copy(self)
        scaled.period_factor = self.period_factor * factor
        return scaled

    def start(self) -> np.ndarray:
        """No covariate effects, and the crude hazard."""
        horizon = len(self.survival)
        at_risk = self.factored(self.matrix[:1], np.ones((1, horizon)))[1][0]
        events = np.bincount(self.event_period, minlength=horizon)
        return np.concatenate([self.baseline.start(events, at_risk, self.link), np.zeros(len(self.means))])

    def __call__(self, beta: np.ndarray) -> Point:
        return self.with_sums(beta)[0]

    def with_sums(self, beta: np.ndarray) -> tuple[Point, Sums]:
        by_patient, by_period = self._predictors(beta)
        if isinstance(self.link, Cloglog):
            rates = self._rates(by_patient, by_period)
            gram, cross = self.factored(rates[0][None], (rates[1] * self.period_factor)[None])
            value, score, period_score = -gram[0, 0], -gram[0], -cross[0]
        else:
            gram, cross = self._zeros()
            value, score, period_score = 0.0, np.zeros(len(gram)), np.zeros(len(by_period))
            for matrix, weights, predictor in self._blocks(by_patient, by_period):
                values, scores, information = self.link.no_event(predictor)
                value += np.vdot(weights, values)
                scores = scores * weights
                score += matrix @ scores.sum(axis=1)
                period_score += scores.sum(axis=0)
                _accumulate(gram, cross, matrix, weights * information)
        values, scores, information = self._event_corrections(by_patient, by_period)
        event_cross, event_gram = self.events.sums(information[None], information)
        period_score = period_score + np.bincount(self.event_period, scores, len(by_period))
        gradient = np.concatenate([self.baseline.project(period_score), (score + self.events.matrix @ scores)[1:]])
        sums = gram + event_gram, cross + event_cross[0]
        return Point(beta, value + values.sum(), gradient, self._assemble(*sums)), sums

    def expected_information(self, beta: np.ndarray) -> np.ndarray:
        """What R's glm and mgcv use for standard errors and edf."""
        return self._assemble(*self.expected_sums(beta))

    def expected_sums(self, beta: np.ndarray) -> Sums:
        by_patient, by_period = self._predictors(beta)
        gram, cross = self._zeros()
        remaining = None
        if isinstance(self.link, Cloglog):
            patient_rate, period_rate = self._rates(by_patient, by_period)
            peak = period_rate[self.baseline.estimated].max()
            highest = patient_rate * peak
            remaining = np.flatnonzero(highest > _SERIES_LIMIT)
            highest[remaining] = 0
            terms = np.count_nonzero(np.abs(_SERIES) * highest.max() ** (_POWERS - 1) > 1e-11)
            powers = np.empty((terms, len(highest)))
            powers[0] = highest
            for k in range(1, terms):
                powers[k] = powers[k - 1] * (highest if k < 3 else powers[1])
            series = _SERIES[:terms, None] * (period_rate / peak) ** _POWERS[:terms, None]
            gram, cross = self.factored(powers, series * self.period_factor)
        for matrix, weights, predictor in self._blocks(by_patient, by_period, remaining):
            _accumulate(gram, cross, matrix, weights * self.link.expected_information(predictor))
        return gram, cross

    def event_hazard(self, beta: np.ndarray) -> float:
        """The mean hazard in the person-periods that hold an event."""
        size = self.baseline.size
        predictor = beta[size:] @ self.events.matrix[1:] + self.baseline.expand(beta[:size])[self.event_period]
        return float(self.link.hazard(predictor).mean())

    def score_products(self, beta: np.ndarray) -> np.ndarray:
        """The sum over patients of the outer product of each one's score: the sandwich's filling."""
        by_patient, by_period = self._predictors(beta)
        correction = np.zeros(len(by_patient))
        correction[self.event_rows] = self._event_corrections(by_patient, by_period)[1]
        products, first = np.zeros((len(beta), len(beta))), 0
        for matrix, weights, predictor in self._blocks(by_patient, by_period):
            rows = slice(first, first := first + len(weights))
            scores = weights * self.link.no_event(predictor)[1]
            scores[np.arange(len(scores)), np.minimum(self.period[rows], len(by_period)) - 1] += correction[rows]
            patients = np.vstack([self.baseline.project(scores.T), matrix[1:] * scores.sum(axis=1)])
            products += patients @ patients.T
        return products

    def _predictors(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = self.baseline.size
        return beta[size:] @ self.matrix[1:], self.baseline.expand(beta[:size])

    @staticmethod
    def _rates(by_patient: np.ndarray, by_period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(np.minimum(by_patient, 300)), np.exp(np.minimum(by_period, 300))

    def _event_corrections(self, by_patient: np.ndarray, by_period: np.ndarray) -> np.ndarray:
        predictor = by_patient[self.event_rows] + by_period[self.event_period]
        difference = np.array(self.link.event(predictor)) - np.array(self.link.no_event(predictor))
        return difference * self.period_factor[self.event_period]

    def _blocks(
        self, by_patient: np.ndarray, by_period: np.ndarray, chosen: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for block in patient_blocks(len(by_patient if chosen is None else chosen), len(by_period)):
            rows = block if chosen is None else chosen[block]
            weights = period_weights(self.period[rows], self.status[rows], self.survival)
            weights *= self.period_factor
            yield self.matrix[:, rows], weights, by_patient[rows, None] + by_period

    def _zeros(self) -> Sums:
        columns = len(self.matrix)
        return np.zeros((columns, columns)), np.zeros((columns, len(self.survival)))

    def _assemble(self, gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
        size = self.baseline.size
        information = np.empty((size + len(gram) - 1,) * 2)
        information[:size, :size] = self.baseline.gram(cross[0])
        information[:size, size:] = self.baseline.project(cross[1:].T)
        information[size:, :size] = information[:size, size:].T
        information[size:, size:] = gram[1:, 1:]
        return information


def _accumulate(gram: np.ndarray, cross: np.ndarray, matrix: np.ndarray, cells: np.ndarray) -> None:
    gram += (matrix * cells.sum(axis=1)) @ matrix.T
    cross += matrix @ cells
