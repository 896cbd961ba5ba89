"""The paper's weighted log-likelihood and its derivatives, without a person-period table."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analysis.model.solver.baseline import Baseline
from analysis.model.solver.links import Cloglog, Link, safe_exp
from analysis.model.solver.newton import Point
from analysis.weights.factored import FactoredSums
from analysis.weights.periods import Rows, Weights, patient_blocks

# The cloglog's expected information m² / (exp(m) - 1) as a power series. Below the limit its relative
# error is 1e-11, and each term factors into a patient's part and a period's part.
_POWERS = np.array([1, 2, 3, 5, 7])
_SERIES = np.array([1, -1 / 2, 1 / 12, -1 / 720, 1 / 30240])
_SERIES_LIMIT = 0.25
_CACHED_COLUMNS, _CACHED_CELLS = 64, 2**21


class Information(NamedTuple):
    """The whole `matrix`, and `by_period` its entries for a period's own intercept: itself, then the covariates."""

    matrix: np.ndarray
    by_period: np.ndarray


class _Sums:
    """Sums over person-periods: of the columns' products, and by period of each column times each timed one."""

    def __init__(self, columns: int, timed: list[int], horizon: int) -> None:
        self.timed, self.gram = timed, np.zeros((columns, columns))
        self.cross = np.zeros((len(timed), columns, horizon))

    def add_patients(self, matrix: np.ndarray, totals: np.ndarray) -> None:
        for rows in patient_blocks(len(matrix), _CACHED_COLUMNS):
            self.gram += (matrix[rows].T * totals[rows]) @ matrix[rows]

    def add_cells(self, matrix: np.ndarray, cells: np.ndarray) -> None:
        self.add_patients(matrix, cells.sum(axis=1))
        for cross, column in zip(self.cross, self.timed, strict=True):
            cross += (matrix.T * matrix[:, column]) @ cells


class Likelihood:
    """A function of beta: the baseline's coefficients, those of the standardised covariates, and those of time.

    `covariates` is columns x patients. Its last `varying` rows enter only times each of the `curves`, which are
    periods x curves. Without those, the cloglog's sums factor, and cost nothing for each person-period.
    """

    def __init__(
        self, weights: Weights, covariates: np.ndarray, baseline: Baseline, link: Link, curves: np.ndarray, varying: int
    ) -> None:
        self.weights, self.baseline, self.link, self.curves = weights, baseline, link, curves
        columns, patients = covariates.shape
        self.fixed = columns - varying
        self.timed = [0, *range(1 + self.fixed, 1 + columns)]
        self.is_factored = isinstance(link, Cloglog) and not varying
        share = weights.case / weights.case.sum()
        self.means, self.ranges = covariates @ share, np.array([covariates.min(axis=1), covariates.max(axis=1)])
        self.scales = np.sqrt([share @ (row - mean) ** 2 for row, mean in zip(covariates, self.means, strict=True)])
        self.scales[self.ranges[0] == self.ranges[1]] = 1
        # The first column is the constant, so that sums by period come out with the covariates'.
        self.matrix = np.ones((patients, 1 + columns))
        for rows in patient_blocks(patients, _CACHED_COLUMNS):
            self.matrix[rows, 1:] = ((covariates[:, rows] - self.means[:, None]) / self.scales[:, None]).T
        self.factored = FactoredSums(weights)
        self.events = self.matrix[weights.event_rows]
        positions = np.arange(len(self.events) + 1)
        shape = (baseline.horizon, len(self.events))
        self._events_by_period = sparse.csc_array((np.ones(shape[1]), weights.event_column, positions), shape)
        self.period_factor = baseline.estimated.astype(float)

    def scaled_by(self, factor: np.ndarray) -> "Likelihood":
        """The same sums with each period's terms multiplied by its factor."""
        scaled = copy.copy(self)
        scaled.period_factor = self.period_factor * factor
        return scaled

    def start(self) -> np.ndarray:
        """No covariate effects, and the crude hazard."""
        events = self._events_by_period @ self.weights.event_weight
        at_risk = events + self.factored.over_patients(self.matrix[:, 0], self.matrix[:, :1])[0]
        others = self.fixed + (len(self.timed) - 1) * self.curves.shape[1]
        return np.append(self.baseline.start(events, at_risk, self.link), np.zeros(others))

    def __call__(self, beta: np.ndarray) -> Point:
        return self.with_information(beta)[0]

    def with_information(self, beta: np.ndarray) -> tuple[Point, Information]:
        by_patient, by_period = self._predictors(beta)
        sums = _Sums(self.matrix.shape[1], self.timed, self.baseline.horizon)
        if self.is_factored:
            self._add_factored(sums, safe_exp(by_patient)[None], safe_exp(by_period))
            value, score, timed_score = -sums.gram[0, 0], -sums.gram[0], -sums.cross[:, 0]
        else:
            value, score, timed_score = 0.0, np.zeros(len(sums.gram)), np.zeros(by_period.shape)
            for rows, weights in self._blocks():
                values, scores, information = self.link.no_event_of_sum(*self._parts(rows, by_patient, by_period))
                value += np.vdot(weights, values)
                scores = scores * weights
                score += scores.sum(axis=1) @ self.matrix[rows]
                timed_score += self.matrix[rows, self.timed].T @ scores
                sums.add_cells(self.matrix[rows], weights * information)
        values, scores, information = self._event_weight * self.link.event(self._event_predictor(by_patient, by_period))
        self._add_events(sums, information)
        score = score + scores @ self.events
        timed_score = timed_score + (self._events_by_period @ (self.events[:, self.timed] * scores[:, None])).T
        over_time = (timed_score[1:] @ self.curves).ravel()
        gradient = np.concatenate([self.baseline.project(timed_score[0]), score[1 : 1 + self.fixed], over_time])
        whole = self._assemble(sums)
        return Point(beta, value + values.sum(), gradient, whole.matrix), whole

    def expected_information(self, beta: np.ndarray) -> np.ndarray:
        """What R's glm and mgcv use for standard errors and edf."""
        return self.expected(beta).matrix

    def expected(self, beta: np.ndarray) -> Information:
        by_patient, by_period = self._predictors(beta)
        sums, remaining = _Sums(self.matrix.shape[1], self.timed, self.baseline.horizon), None
        if self.is_factored:
            period_rate = safe_exp(by_period)
            peak = period_rate[0, self.baseline.estimated].max()
            highest = safe_exp(by_patient) * peak
            remaining = np.flatnonzero(highest > _SERIES_LIMIT)
            highest[remaining] = 0
            terms = np.count_nonzero(np.abs(_SERIES) * highest.max() ** (_POWERS - 1) > 1e-11)
            powers = np.empty((terms, len(highest)))
            powers[0] = highest
            for k in range(1, terms):
                powers[k] = powers[k - 1] * (highest if k < 3 else powers[1])
            self._add_factored(sums, powers, _SERIES[:terms, None] * (period_rate / peak) ** _POWERS[:terms, None])
        for rows, weights in self._blocks(remaining):
            sums.add_cells(
                self.matrix[rows], weights * self.link.expected_of_sum(*self._parts(rows, by_patient, by_period))
            )
        self._add_events(sums, self._event_weight * self.link.expected(self._event_predictor(by_patient, by_period)))
        return self._assemble(sums)

    def event_hazard(self, beta: np.ndarray) -> float:
        """The mean hazard in the person-periods that hold an event."""
        return float(self.link.hazard(self._event_predictor(*self._predictors(beta))).mean())

    def patient_scores(self, beta: np.ndarray) -> Iterator[np.ndarray]:
        """Each patient's part of the gradient, in blocks of patients x beta. G is taken as known."""
        by_patient, by_period = self._predictors(beta)
        size, horizon = self.baseline.size, self.baseline.horizon
        bases = np.column_stack([self.baseline.expand(np.eye(size)), np.ones(horizon), self.curves])
        event_scores = self._event_weight * self.link.event(self._event_predictor(by_patient, by_period))[1]
        period_rate = safe_exp(by_period[0]) * self.period_factor
        for rows in patient_blocks(len(by_patient), len(beta) if self.is_factored else horizon):
            if self.is_factored:
                sums = self.factored.over_periods(bases * period_rate[:, None], rows) * -safe_exp(
                    by_patient[rows, None]
                )
            else:
                scores = self.link.no_event_of_sum(*self._parts(rows, by_patient, by_period))[1]
                sums = (self.weights.event_free(rows) * self.period_factor * scores) @ bases
            which, (patients, periods) = self.weights.events_in(rows)
            sums[patients] += event_scores[which, None] * bases[periods]
            over_time = [self.matrix[rows, column, None] * sums[:, size + 1 :] for column in self.timed[1:]]
            yield np.hstack([sums[:, :size], self.matrix[rows, 1 : 1 + self.fixed] * sums[:, size, None], *over_time])

    def _predictors(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The patients' part, and each timed column's effect by period: the baseline first."""
        size, end = self.baseline.size, self.baseline.size + self.fixed
        gamma = np.zeros(self.matrix.shape[1])
        gamma[1 : 1 + self.fixed] = beta[size:end]
        by_period = self.baseline.expand(beta[:size])[None]
        if len(self.timed) > 1:
            by_period = np.vstack([by_period, beta[end:].reshape(-1, self.curves.shape[1]) @ self.curves.T])
        return self.matrix @ gamma, by_period

    def _parts(self, rows: Rows, by_patient: np.ndarray, by_period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two arrays whose sum is the predictor, patients x periods."""
        over_time = by_period if len(by_period) == 1 else self.matrix[rows][:, self.timed] @ by_period
        return by_patient[rows, None], over_time

    def _event_predictor(self, by_patient: np.ndarray, by_period: np.ndarray) -> np.ndarray:
        over_time = self.events[:, self.timed] * by_period.T[self.weights.event_column]
        return by_patient[self.weights.event_rows] + over_time.sum(axis=1)

    @property
    def _event_weight(self) -> np.ndarray:
        return self.weights.event_weight * self.period_factor[self.weights.event_column]

    @cached_property
    def _all_weights(self) -> np.ndarray:
        return self.weights.event_free()

    def _blocks(self, chosen: np.ndarray | None = None) -> Iterator[tuple[Rows, np.ndarray]]:
        is_small = chosen is None and len(self.matrix) * self.baseline.horizon <= _CACHED_CELLS
        for block in patient_blocks(len(self.matrix if chosen is None else chosen), 8 * self.baseline.horizon):
            rows = block if chosen is None else chosen[block]
            yield rows, (self._all_weights[rows] if is_small else self.weights.event_free(rows)) * self.period_factor

    def _add_factored(self, sums: _Sums, by_patient: np.ndarray, by_period: np.ndarray) -> None:
        """Add the cells sum_k by_patient[k, i] * by_period[k, t]."""
        by_period = by_period * self.period_factor
        sums.add_patients(self.matrix, np.einsum("ki,ik->i", by_patient, self.factored.over_periods(by_period.T)))
        for patients, periods in zip(by_patient, by_period, strict=True):
            sums.cross[0] += self.factored.over_patients(patients, self.matrix) * periods

    def _add_events(self, sums: _Sums, information: np.ndarray) -> None:
        sums.add_patients(self.events, information)
        for cross, column in zip(sums.cross, self.timed, strict=True):
            cross += (self._events_by_period @ (self.events * (information * self.events[:, column])[:, None])).T

    def _assemble(self, sums: _Sums) -> Information:
        size, fixed = self.baseline.size, slice(1, 1 + self.fixed)
        # For each timed column, its products with every covariate's coefficient, by period.
        rows = [
            np.vstack([c[: fixed.stop], *(c[column] * self.curves.T for column in self.timed[1:])]) for c in sums.cross
        ]
        matrix = np.empty((size + len(rows[0]) - 1,) * 2)
        matrix[:size, :size] = self.baseline.gram(rows[0][0])
        matrix[:size, size:] = self.baseline.project(rows[0][1:].T)
        matrix[size:, :size] = matrix[:size, size:].T
        end = size + self.fixed
        matrix[size:end, size:end] = sums.gram[fixed, fixed]
        if len(rows) > 1:
            matrix[size:, end:] = np.hstack([each[1:] @ self.curves for each in rows[1:]])
            matrix[end:, size:] = matrix[size:, end:].T.copy()
        return Information(matrix, rows[0])
