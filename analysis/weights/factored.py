"""Weighted sums over all event-free person-periods of (patient's part) x (period's part), without the table.

Leaving out the events, the weight of patient i in period t is

    w(i, t) = sampling_weight(i) followed_weight(stratum(i), t) [entry(i) < t <= last(i)]
            + competing_weight(i) observed_in_period(t) [t > last(i)].

Each term is a number of the patient's times a curve that many patients share, up to or after some period. So
cumulative sums over periods give everything in O(patients x columns + horizon x columns).
"""

import numpy as np
from scipy import sparse

from analysis.weights.arrays import cumsum_from_end
from analysis.weights.periods import Rows, Weights


class FactoredSums:
    """The weights as a sparse matrix, patients x cumulative sums.

    The cumulative sums have a row for each stratum, whose entry t sums its followed periods up to t. A last row's
    entry t sums the periods after a competing event, from t + 1 on. Each row has the entries 0 to horizon.

    The sums run over the `patients` at some positions, or over everyone.
    """

    def __init__(self, weights: Weights, patients: Rows = slice(None)) -> None:
        self._followed_weight = weights.followed_weight
        self._observed_in_period = weights.observed_in_period
        self._strata = len(weights.followed_weight)
        row_length = weights.cohort.horizon + 1
        own_row = weights.stratum[patients] * row_length
        competing_row = self._strata * row_length

        last_event_free = weights.last_event_free[patients]
        sampling_weight = weights.sampling_weight[patients]
        positions = [own_row + last_event_free, competing_row + last_event_free]
        factors = [sampling_weight, weights.competing_weight[patients]]
        if weights.periods_before_entry is not None:
            positions.append(own_row + weights.periods_before_entry[patients])
            factors.append(-sampling_weight)
        if weights.cause_specific:
            # Take the periods after that of the competing event off again.
            own_period = np.minimum(last_event_free + 1, weights.cohort.horizon)
            positions.append(competing_row + own_period)
            factors.append(-weights.competing_weight[patients])

        self._terms = len(factors)
        self._factors = np.column_stack(factors).ravel()
        indices = np.column_stack([each.astype(np.int32) for each in positions]).ravel()
        pointers = np.arange(0, len(indices) + 1, self._terms, dtype=np.int32)
        shape = (len(own_row), (self._strata + 1) * row_length)
        self._matrix = sparse.csr_array((self._factors, indices, pointers), shape)
        self._transposed = self._matrix.T

    def over_periods(self, by_period: np.ndarray, rows: Rows | None = None) -> np.ndarray:
        """weights @ by_period, for periods x columns."""
        periods, columns = by_period.shape
        cumulative = np.zeros((self._strata + 1, periods + 1, columns))
        while_followed = self._followed_weight[:, :, None] * by_period
        np.cumsum(while_followed, axis=1, out=cumulative[:-1, 1:])
        after_competing = self._observed_in_period * by_period.T
        cumulative[-1, :-1] = cumsum_from_end(after_competing).T
        matrix = self._matrix if rows is None else self._matrix[rows]
        return matrix @ cumulative.reshape(-1, columns)

    def over_patients(self, by_patient: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """matrix' @ diag(by_patient) @ weights, for a matrix of patients x columns."""
        # Scaling the sparse factors is far cheaper than scaling the matrix.
        self._transposed.data = self._factors * by_patient.repeat(self._terms)
        sums = self._transposed @ matrix
        columns = matrix.shape[1]
        by_position = sums.T.reshape(columns, self._strata + 1, -1)
        still_followed = cumsum_from_end(by_position[:, :-1, 1:])
        had_competing = by_position[:, -1, :-1].cumsum(axis=1)
        while_followed = (still_followed * self._followed_weight).sum(axis=1)
        after_competing = had_competing * self._observed_in_period
        return while_followed + after_competing
