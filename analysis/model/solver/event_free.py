"""Sums over the person-periods without an event of interest, which are nearly all of them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from analysis.model.solver.cells import Cells, LinearPredictor, ScoreSums
from analysis.model.solver.information import InformationSums
from analysis.model.solver.links import safe_exp
from analysis.weights.factored import FactoredSums
from analysis.weights.periods import Rows, patient_blocks

# A table of weights with at most this many cells is kept between evaluations.
_KEPT_CELLS = 2**21
# About this many arrays of a block's size are alive while it is evaluated.
_ARRAYS_A_BLOCK = 8

# The cloglog's expected information at the rate m, as a power series: m² / (exp(m) - 1) = m - m²/2 + m³/12 - ...
_SERIES_POWERS = np.array([1, 2, 3, 5, 7])
_SERIES_COEFFICIENTS = np.array([1, -1 / 2, 1 / 12, -1 / 720, 1 / 30240])
# The series is used up to this rate. Its later terms are left out while their relative size is below this error.
_SERIES_LIMIT = 0.25
_SERIES_ERROR = 1e-8


class EventFree:
    """Each cell adds w log(1 - h(η)) to the log-likelihood. For any model, they are summed in blocks of patients."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def add_observed(self, predictor: LinearPredictor, sums: InformationSums) -> ScoreSums:
        """Add their observed information to `sums`, which starts empty, and return their value and scores."""
        cells = self._cells
        value = 0.0
        by_column = np.zeros(cells.matrix.shape[1])
        by_period = np.zeros(predictor.by_period.shape)
        for rows, weights in self._blocks():
            matrix = cells.matrix[rows]
            terms = cells.link.no_event_of_sum(*self._summands(predictor, rows))
            scores = weights * terms.score
            value += np.vdot(weights, terms.value)
            by_column += scores.sum(axis=1) @ matrix
            by_period += matrix[:, cells.timed].T @ scores
            sums.add_cells(matrix, weights * terms.information)
        return ScoreSums(value, by_column, by_period)

    def add_expected(self, predictor: LinearPredictor, sums: InformationSums) -> None:
        self._add_expected_of(None, predictor, sums)

    def scores(self, predictor: LinearPredictor, rows: slice, of_time: np.ndarray) -> np.ndarray:
        """For each patient in `rows` and each column g of `of_time`, Σ_t w_it s_it g(t)."""
        cells = self._cells
        weights = cells.weights.event_free(rows) * cells.period_factor
        terms = cells.link.no_event_of_sum(*self._summands(predictor, rows))
        return (weights * terms.score) @ of_time

    def _add_expected_of(self, chosen: np.ndarray | None, predictor: LinearPredictor, sums: InformationSums) -> None:
        for rows, weights in self._blocks(chosen):
            information = self._cells.link.expected_of_sum(*self._summands(predictor, rows))
            sums.add_cells(self._cells.matrix[rows], weights * information)

    def _summands(self, predictor: LinearPredictor, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Two arrays whose sum is η, as patients x periods."""
        cells = self._cells
        over_time = predictor.by_period
        if len(cells.timed) > 1:
            over_time = cells.matrix[rows][:, cells.timed] @ over_time
        return predictor.by_patient[rows, None], over_time

    def _blocks(self, chosen: np.ndarray | None = None) -> Iterator[tuple[Rows, np.ndarray]]:
        """Blocks of the `chosen` rows of the matrix, or of all, each with its weights as patients x periods."""
        cells = self._cells
        horizon = len(cells.period_factor)
        count = len(cells.matrix) if chosen is None else len(chosen)
        is_everyone = chosen is None and cells.patients is None
        is_kept = is_everyone and count * horizon <= _KEPT_CELLS

        for block in patient_blocks(count, _ARRAYS_A_BLOCK * horizon):
            rows = block if chosen is None else chosen[block]
            if is_kept:
                yield rows, self._kept_weights[rows]
            else:
                patients = rows if cells.patients is None else cells.patients[rows]
                yield rows, cells.weights.event_free(patients) * cells.period_factor

    @cached_property
    def _kept_weights(self) -> np.ndarray:
        return self._cells.weights.event_free() * self._cells.period_factor


class FactoredEventFree(EventFree):
    """The same sums for the cloglog link without varying effects, at no cost for each cell.

    Then log(1 - h(η)) is minus the rate exp(x_i'γ) exp(γ0(t)), a patient's part times a period's part. The weights
    factor in the same way, which `factored` makes use of.
    """

    def __init__(self, cells: Cells, factored: FactoredSums) -> None:
        super().__init__(cells)
        self._factored = factored

    def add_observed(self, predictor: LinearPredictor, sums: InformationSums) -> ScoreSums:
        """A cell's value and score are both minus its information. So they are the sums of the constant column."""
        patient_rate = safe_exp(predictor.by_patient)
        period_rate = safe_exp(predictor.by_period)
        self._add_products(sums, patient_rate[None], period_rate)
        return ScoreSums(value=-sums.gram[0, 0], by_column=-sums.gram[0], by_period=-sums.by_period[:, 0])

    def add_expected(self, predictor: LinearPredictor, sums: InformationSums) -> None:
        """By a power series in the rate, each of whose terms factors. Patients with high rates go in blocks."""
        period_rate = safe_exp(predictor.by_period[0])
        peak = period_rate[self._cells.estimated].max()
        # A rate is the patient's highest one times the period's share of the peak, so that no power overflows.
        share_of_peak = period_rate / peak
        highest_rate = safe_exp(predictor.by_patient) * peak
        too_high = np.flatnonzero(highest_rate > _SERIES_LIMIT)
        highest_rate[too_high] = 0

        terms = _terms_needed(highest_rate.max())
        coefficients = _SERIES_COEFFICIENTS[:terms, None]
        by_period = coefficients * _series_powers(share_of_peak, terms)
        self._add_products(sums, _series_powers(highest_rate, terms), by_period)
        self._add_expected_of(too_high, predictor, sums)

    def scores(self, predictor: LinearPredictor, rows: slice, of_time: np.ndarray) -> np.ndarray:
        period_rate = safe_exp(predictor.by_period[0]) * self._cells.period_factor
        patient_rate = safe_exp(predictor.by_patient[rows, None])
        exposure = self._factored.over_periods(of_time * period_rate[:, None], rows)
        return -patient_rate * exposure

    def _add_products(self, sums: InformationSums, by_patient: np.ndarray, by_period: np.ndarray) -> None:
        """Add the information c_it = Σ_k by_patient[k, i] by_period[k, t]."""
        matrix = self._cells.matrix
        by_period = by_period * self._cells.period_factor
        exposure = self._factored.over_periods(by_period.T)
        totals = np.einsum("ki,ik->i", by_patient, exposure)
        sums.add_to_gram(matrix, totals)
        for of_patients, of_periods in zip(by_patient, by_period, strict=True):
            sums.by_period[0] += self._factored.over_patients(of_patients, matrix) * of_periods


def _terms_needed(rate: float) -> int:
    relative_sizes = np.abs(_SERIES_COEFFICIENTS) * rate ** (_SERIES_POWERS - 1)
    return int(np.count_nonzero(relative_sizes > _SERIES_ERROR))


def _series_powers(rate: np.ndarray, terms: int) -> np.ndarray:
    """The rate to each of the series' first powers, by products, which are much quicker than numpy's power."""
    powers = np.empty((terms, len(rate)))
    powers[0] = rate
    for term in range(1, terms):
        rise = _SERIES_POWERS[term] - _SERIES_POWERS[term - 1]
        np.multiply(powers[term - 1], powers[rise - 1], out=powers[term])
    return powers
