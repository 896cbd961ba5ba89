"""Weighted sums over all event-free person-periods of (patient's part) x (period's part), without the table.

A patient's weights are two or three runs of periods, and each run is a number of the patient's times a curve
that many share. So cumulative sums over periods give everything in O(patients x columns + horizon x columns).
"""

import numpy as np
from scipy import sparse

from analysis.weights.arrays import cumsum_from_end
from analysis.weights.periods import Rows, Weights


class FactoredSums:
    """Runs end in slots: horizon + 1 for each stratum's followed periods, and as many for the carried ones."""

    def __init__(self, weights: Weights) -> None:
        self._followed, self._seen = weights.followed_weight, weights.observed_in_period
        strata, width = len(weights.followed_weight), weights.cohort.horizon + 1
        start = weights.stratum * width
        runs = [
            (start + weights.last_event_free, weights.sampling_weight),
            (strata * width + weights.last_event_free, weights.competing_weight),
        ]
        if weights.periods_before_entry is not None:
            runs.append((start + weights.periods_before_entry, -weights.sampling_weight))
        self._slots = np.column_stack([slot.astype(np.int32) for slot, _ in runs])
        self._values = np.column_stack([value for _, value in runs])
        pointers = np.arange(0, self._slots.size + 1, len(runs), dtype=np.int32)
        shape = (len(start), (strata + 1) * width)
        self._by_patient = sparse.csr_array((self._values.ravel(), self._slots.ravel(), pointers), shape)
        self._by_slot = self._by_patient.T

    def over_periods(self, by_period: np.ndarray, rows: Rows | None = None) -> np.ndarray:
        """weights @ by_period, for periods x columns."""
        totals = np.zeros((len(self._followed) + 1, len(by_period) + 1, by_period.shape[1]))
        np.cumsum(self._followed[:, :, None] * by_period, axis=1, out=totals[:-1, 1:])
        totals[-1, :-1] = (self._seen[:, None] * by_period)[::-1].cumsum(axis=0)[::-1]
        patients = self._by_patient if rows is None else self._by_patient[rows]
        return patients @ totals.reshape(-1, by_period.shape[1])

    def over_patients(self, by_patient: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """matrix' @ diag(by_patient) @ weights, for a matrix of patients x columns."""
        self._by_slot.data = self._values.ravel() * by_patient.repeat(self._values.shape[1])
        sums = (self._by_slot @ matrix).T.reshape(matrix.shape[1], len(self._followed) + 1, -1)
        followed = (cumsum_from_end(sums[:, :-1, 1:]) * self._followed).sum(axis=1)
        return followed + sums[:, -1, :-1].cumsum(axis=1) * self._seen
