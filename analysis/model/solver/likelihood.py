"""The paper's weighted log-likelihood and its derivatives, without a person-period table."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from analysis.model.solver.baseline import Baseline
from analysis.model.solver.covariates import standardise, standardised_matrix
from analysis.model.solver.information import Information, InformationSums
from analysis.model.solver.links import Cloglog, Link, Terms, safe_exp
from analysis.model.solver.newton import Point
from analysis.weights.factored import FactoredSums
from analysis.weights.periods import Rows, Weights, patient_blocks

# The cloglog's expected information at the rate m, as a power series: m² / (exp(m) - 1) = m - m²/2 + m³/12 - ...
_SERIES_POWERS = np.array([1, 2, 3, 5, 7])
_SERIES_COEFFICIENTS = np.array([1, -1 / 2, 1 / 12, -1 / 720, 1 / 30240])
# The series is used up to this rate. Its later terms are left out while their relative size is below this error.
_SERIES_LIMIT = 0.25
_SERIES_ERROR = 1e-8

# A table of weights with at most this many cells is kept between evaluations.
_KEPT_CELLS = 2**21
# About this many arrays of a block's size are alive while it is evaluated.
_ARRAYS_A_BLOCK = 8


class _LinearPredictor(NamedTuple):
    """`by_patient` is x_i'γ. `by_period` has a row for each timed column: γ0(t), and then each f_v(t)."""

    by_patient: np.ndarray
    by_period: np.ndarray


class _ScoreSums(NamedTuple):
    """The log-likelihood of some person-periods, and the sums of their weighted scores s_it.

    `by_column` is Σ_i Σ_t s_it x_i. `by_period` is Σ_i s_it x_iv, with a row for each timed column v.
    """

    value: float
    by_column: np.ndarray
    by_period: np.ndarray


class _Events(NamedTuple):
    """The person-periods that hold an event.

    `rows` are their positions in the standardised matrix, and `matrix` those rows. `columns` are their periods less 1.
    `by_period` is periods x events, so that a product with it sums the events by period.
    """

    rows: np.ndarray
    matrix: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    by_period: sparse.csc_array

    @classmethod
    def of(cls, weights: Weights, matrix: np.ndarray, patients: np.ndarray | None) -> Self:
        """Among all patients, or among those at some sorted positions, whose rows the `matrix` then holds."""
        rows = weights.event_rows
        is_kept: Rows = slice(None)
        if patients is not None:
            is_kept = np.isin(rows, patients, kind="table")
            rows = np.searchsorted(patients, rows[is_kept])
        columns = weights.event_column[is_kept]
        shape = (weights.cohort.horizon, len(rows))
        by_period = sparse.csc_array((np.ones(len(rows)), columns, np.arange(len(rows) + 1)), shape)
        return cls(rows, matrix[rows], columns, weights.event_weight[is_kept], by_period)


class Likelihood:
    """The weighted binary log-likelihood of all patients i and periods t, as a function of beta:

        l = Σ_i Σ_t w_it {y_it log λ_it + (1 - y_it) log(1 - λ_it)},
        λ_it = h(η_it),    η_it = γ0(t) + x_i'γ + Σ_v x_iv f_v(t).

    y_it is 1 in the period of an event of interest, and w_it is the person-period's weight. The last sum is over the
    varying() columns, and each f_v is a combination of the `curves`. Beta holds the coefficients of γ0, then γ, and
    then those of each f_v.

    The few person-periods with an event are summed one by one. The others are summed in blocks of patients, unless
    the likelihood `is_factored`: with the cloglog link and no varying effect, log(1 - λ_it) is -exp(x_i'γ) exp(γ0(t)).
    The weights factor in the same way, so the sums cost nothing for each person-period.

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
        self.matrix = self.covariates.matrix
        self.fixed = len(covariates) - varying
        # The matrix's columns whose effect depends on the period: the constant, and the varying ones.
        self.timed = [0, *range(1 + self.fixed, 1 + len(covariates))]
        self.is_factored = isinstance(link, Cloglog) and not varying

        self._factored = FactoredSums(weights)
        # Periods without a finite estimate drop out of every sum.
        self._period_factor = baseline.estimated.astype(float)
        # The positions of the matrix's patients in the cohort. None stands for everyone.
        self._patients: np.ndarray | None = None
        self._events = _Events.of(weights, self.matrix, None)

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
        scaled._period_factor = self._period_factor * factor
        return scaled

    def with_covariates(self, covariates: np.ndarray) -> Self:
        """The same patients with other values, such as another imputation's. Beta keeps its meaning."""
        other = copy.copy(self)
        other.matrix = standardised_matrix(covariates, self.means, self.scales)
        other.covariates = self.covariates._replace(matrix=other.matrix)
        other._events = self._events._replace(matrix=other.matrix[self._events.rows])
        return other

    def of_patients(self, patients: np.ndarray) -> Self:
        """The part of the sum that comes from the patients at these sorted positions, with everyone's weights."""
        part = copy.copy(self)
        part.matrix = self.matrix[patients]
        part._patients = patients
        part._factored = FactoredSums(self.weights, patients)
        part._events = _Events.of(self.weights, part.matrix, patients)
        return part

    def start(self) -> np.ndarray:
        """The beta of the crude hazard, with no covariate effects."""
        events = self._events.by_period @ self._events.weights
        event_free = self._factored.over_patients(self.matrix[:, 0], self.matrix[:, :1])[0]
        beta = np.zeros(self.size)
        beta[: self.baseline.size] = self.baseline.start(events, events + event_free, self.link)
        return beta

    def __call__(self, beta: np.ndarray) -> Point:
        return self.with_information(beta)[0]

    def with_information(self, beta: np.ndarray) -> tuple[Point, Information]:
        """The value, the gradient Σ w_it s_it d_it and the observed information Σ w_it c_it d_it d_it'.

        s_it and c_it are the link's score and information, and d_it is the derivative of η_it in beta.
        """
        predictor = self._linear_predictor(beta)
        sums = self._empty_sums()
        if self.is_factored:
            event_free = self._sum_event_free_factored(predictor, sums)
        else:
            event_free = self._sum_event_free_in_blocks(predictor, sums)
        events = self._sum_events(predictor, sums)

        by_column = event_free.by_column + events.by_column
        by_period = event_free.by_period + events.by_period
        of_baseline = self.baseline.project(by_period[0])
        of_fixed = by_column[1 : 1 + self.fixed]
        of_varying = (by_period[1:] @ self.curves).ravel()
        gradient = np.concatenate([of_baseline, of_fixed, of_varying])

        information = sums.assemble(self.baseline, self.curves)
        return Point(beta, event_free.value + events.value, gradient, information.matrix), information

    def expected(self, beta: np.ndarray) -> Information:
        """Fisher's information: c_it is h'(η)² / (λ (1 - λ)), whatever the outcome."""
        predictor = self._linear_predictor(beta)
        sums = self._empty_sums()
        remaining = self._add_expected_by_series(predictor, sums) if self.is_factored else None
        for rows, weights in self._blocks(remaining):
            information = self.link.expected_of_sum(*self._summands(predictor, rows))
            sums.add_cells(self.matrix[rows], weights * information)
        of_events = self.link.expected(self._at_events(predictor))
        self._add_events(sums, self._event_weights() * of_events)
        return sums.assemble(self.baseline, self.curves)

    def expected_information(self, beta: np.ndarray) -> np.ndarray:
        """The matrix that R's glm and mgcv use for standard errors and effective degrees of freedom."""
        return self.expected(beta).matrix

    def event_hazard(self, beta: np.ndarray) -> float:
        """The mean hazard in the person-periods that hold an event."""
        at_events = self._at_events(self._linear_predictor(beta))
        return float(self.link.hazard(at_events).mean())

    def patient_scores(self, beta: np.ndarray) -> Iterator[np.ndarray]:
        """Each patient's part of the gradient, Σ_t w_it s_it d_it, in blocks of patients x beta.

        The weights are taken as known, although they come from an estimate of the censoring curve.
        """
        predictor = self._linear_predictor(beta)
        size = self.baseline.size
        # The functions of time in d_it: the baseline's basis, a constant for γ, and the curves.
        of_time = np.column_stack([self.baseline.matrix(), np.ones(self.baseline.horizon), self.curves])
        event_scores = self._event_weights() * self.link.event(self._at_events(predictor)).score

        width = len(beta) if self.is_factored else self.baseline.horizon
        for rows in patient_blocks(len(self.matrix), width):
            sums = self._event_free_scores(predictor, rows, of_time)
            events, (patients, periods) = self.weights.events_in(rows)
            sums[patients] += event_scores[events, None] * of_time[periods]

            of_baseline = sums[:, :size]
            of_fixed = self.matrix[rows, 1 : 1 + self.fixed] * sums[:, size, None]
            of_varying = [self.matrix[rows, column, None] * sums[:, size + 1 :] for column in self.timed[1:]]
            yield np.hstack([of_baseline, of_fixed, *of_varying])

    def _empty_sums(self) -> InformationSums:
        return InformationSums(self.matrix.shape[1], self.timed, self.baseline.horizon)

    # The linear predictor

    def _linear_predictor(self, beta: np.ndarray) -> _LinearPredictor:
        first_fixed = self.baseline.size
        first_varying = first_fixed + self.fixed
        # Padded with zeros, since a product with the whole matrix is quicker than one with a part of it.
        gamma = np.zeros(self.matrix.shape[1])
        gamma[1 : 1 + self.fixed] = beta[first_fixed:first_varying]

        by_period = self.baseline.expand(beta[:first_fixed])[None]
        if len(self.timed) > 1:
            of_curves = beta[first_varying:].reshape(-1, self.curves.shape[1])
            by_period = np.vstack([by_period, of_curves @ self.curves.T])
        return _LinearPredictor(self.matrix @ gamma, by_period)

    def _summands(self, predictor: _LinearPredictor, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Two arrays whose sum is η, as patients x periods."""
        over_time = predictor.by_period
        if len(self.timed) > 1:
            over_time = self.matrix[rows][:, self.timed] @ over_time
        return predictor.by_patient[rows, None], over_time

    def _at_events(self, predictor: _LinearPredictor) -> np.ndarray:
        """η in each person-period that holds an event."""
        over_time = self._events.matrix[:, self.timed] * predictor.by_period.T[self._events.columns]
        return predictor.by_patient[self._events.rows] + over_time.sum(axis=1)

    # Person-periods with an event

    def _event_weights(self) -> np.ndarray:
        return self._events.weights * self._period_factor[self._events.columns]

    def _sum_events(self, predictor: _LinearPredictor, sums: InformationSums) -> _ScoreSums:
        """Their value and scores. Their information is added to `sums`."""
        weights = self._event_weights()
        terms = self.link.event(self._at_events(predictor))
        self._add_events(sums, weights * terms.information)
        scores = weights * terms.score
        by_period = self._events.by_period @ (self._events.matrix[:, self.timed] * scores[:, None])
        return _ScoreSums(weights @ terms.value, scores @ self._events.matrix, by_period.T)

    def _add_events(self, sums: InformationSums, information: np.ndarray) -> None:
        matrix = self._events.matrix
        sums.add_to_gram(matrix, information)
        for by_period, column in zip(sums.by_period, self.timed, strict=True):
            products = matrix * (information * matrix[:, column])[:, None]
            by_period += (self._events.by_period @ products).T

    # Event-free person-periods, in blocks

    def _sum_event_free_in_blocks(self, predictor: _LinearPredictor, sums: InformationSums) -> _ScoreSums:
        """Their value and scores. Their information is added to `sums`, which starts empty."""
        value = 0.0
        by_column = np.zeros(self.matrix.shape[1])
        by_period = np.zeros(predictor.by_period.shape)
        for rows, weights in self._blocks():
            terms = self._event_free_terms(predictor, rows)
            scores = weights * terms.score
            value += np.vdot(weights, terms.value)
            by_column += scores.sum(axis=1) @ self.matrix[rows]
            by_period += self.matrix[rows, self.timed].T @ scores
            sums.add_cells(self.matrix[rows], weights * terms.information)
        return _ScoreSums(value, by_column, by_period)

    def _event_free_terms(self, predictor: _LinearPredictor, rows: Rows) -> Terms:
        return self.link.no_event_of_sum(*self._summands(predictor, rows))

    def _blocks(self, chosen: np.ndarray | None = None) -> Iterator[tuple[Rows, np.ndarray]]:
        """Blocks of the `chosen` rows of the matrix, or of all, each with its event-free weights by period."""
        horizon = self.baseline.horizon
        count = len(self.matrix) if chosen is None else len(chosen)
        is_kept = chosen is None and self._patients is None and count * horizon <= _KEPT_CELLS
        for block in patient_blocks(count, _ARRAYS_A_BLOCK * horizon):
            rows = block if chosen is None else chosen[block]
            patients = rows if self._patients is None else self._patients[rows]
            weights = self._kept_weights[rows] if is_kept else self.weights.event_free(patients)
            yield rows, weights * self._period_factor

    @cached_property
    def _kept_weights(self) -> np.ndarray:
        return self.weights.event_free()

    def _event_free_scores(self, predictor: _LinearPredictor, rows: slice, of_time: np.ndarray) -> np.ndarray:
        """For each patient and each column g of `of_time`, Σ_t w_it s_it g(t) over the event-free periods."""
        if self.is_factored:
            period_rate = safe_exp(predictor.by_period[0]) * self._period_factor
            patient_rate = safe_exp(predictor.by_patient[rows, None])
            return -patient_rate * self._factored.over_periods(of_time * period_rate[:, None], rows)
        weights = self.weights.event_free(rows) * self._period_factor
        return (weights * self._event_free_terms(predictor, rows).score) @ of_time

    # Event-free person-periods, factored

    def _sum_event_free_factored(self, predictor: _LinearPredictor, sums: InformationSums) -> _ScoreSums:
        """As `_sum_event_free_in_blocks`. A person-period's value and score are both minus its information, exp(η)."""
        self._add_products(sums, safe_exp(predictor.by_patient)[None], safe_exp(predictor.by_period))
        return _ScoreSums(-sums.gram[0, 0], -sums.gram[0], -sums.by_period[:, 0])

    def _add_expected_by_series(self, predictor: _LinearPredictor, sums: InformationSums) -> np.ndarray:
        """Add the expected information as a power series in the rate exp(η), each of whose terms factors.

        Returns the patients who were left out, because their rate is too high for the series in some period.
        """
        period_rate = safe_exp(predictor.by_period[0])
        peak = period_rate[self.baseline.estimated].max()
        # The rate is the patient's highest one times the period's share of the peak, so no power overflows.
        highest_rate = safe_exp(predictor.by_patient) * peak
        too_high = np.flatnonzero(highest_rate > _SERIES_LIMIT)
        highest_rate[too_high] = 0

        relative_sizes = np.abs(_SERIES_COEFFICIENTS) * highest_rate.max() ** (_SERIES_POWERS - 1)
        terms = int(np.count_nonzero(relative_sizes > _SERIES_ERROR))
        by_period = _SERIES_COEFFICIENTS[:terms, None] * (period_rate / peak) ** _SERIES_POWERS[:terms, None]
        self._add_products(sums, _series_powers(highest_rate, terms), by_period)
        return too_high

    def _add_products(self, sums: InformationSums, by_patient: np.ndarray, by_period: np.ndarray) -> None:
        """Add the information c_it = Σ_k by_patient[k, i] by_period[k, t]."""
        by_period = by_period * self._period_factor
        exposure = self._factored.over_periods(by_period.T)
        sums.add_to_gram(self.matrix, np.einsum("ki,ik->i", by_patient, exposure))
        for of_patients, of_periods in zip(by_patient, by_period, strict=True):
            sums.by_period[0] += self._factored.over_patients(of_patients, self.matrix) * of_periods


def _series_powers(rate: np.ndarray, terms: int) -> np.ndarray:
    """The rate to each of the series' first powers, by products, which are much quicker than numpy's power."""
    powers = np.empty((terms, len(rate)))
    powers[0] = rate
    for term in range(1, terms):
        rise = _SERIES_POWERS[term] - _SERIES_POWERS[term - 1]
        powers[term] = powers[term - 1] * powers[rise - 1]
    return powers
