"""Weighted sums over all person-periods of (patient's part) x (period's part), without the table.

The weight is 1 up to a patient's period and G(t - 1) / G(T - 1) after a competing event. Both factor, so
cumulative sums over periods give everything in O(patients x columns² + horizon x columns).
"""

import numpy as np

from analysis.weights.censoring import reciprocal

_CHUNK_CELLS = 2**16


class Grouped:
    """Columns x patients, sorted by group, in chunks that stay in the processor's cache."""

    def __init__(self, matrix: np.ndarray, group: np.ndarray, groups: int) -> None:
        self.matrix, self.groups = matrix, groups
        size = max(256, _CHUNK_CELLS // len(matrix))
        self.chunks = []
        for first in range(0, len(group), size):
            rows = slice(first, first + size)
            present, starts = np.unique(group[rows], return_index=True)
            self.chunks.append((rows, matrix[:, rows], present, starts))

    def sums(self, parts: np.ndarray, gram_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns' sums by group under each row of `parts`, and their weighted cross-products."""
        columns = len(self.matrix)
        by_group, gram = np.zeros((len(parts), columns, self.groups)), np.zeros((columns, columns))
        for rows, chunk, present, starts in self.chunks:
            by_group[:, :, present] += np.add.reduceat(parts[:, None, rows] * chunk, starts, axis=2)
            gram += (chunk * gram_weight[rows]) @ chunk.T
        return by_group, gram


class FactoredSums:
    """`group` is the period - 1, capped at horizon - 1, plus the horizon after a competing event."""

    def __init__(self, matrix: np.ndarray, group: np.ndarray, survival: np.ndarray) -> None:
        self.group, self.survival, self.inverse = group, survival, reciprocal(survival)
        self.patients = Grouped(matrix, group, 2 * len(survival))

    def __call__(self, by_patient: np.ndarray, by_period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With m[i, t] = weight[i, t] * sum_k by_patient[k, i] * by_period[k, t]: sum m x x', and X m."""
        horizon = len(self.survival)
        totals = np.empty((len(by_period), 2 * horizon))
        totals[:, :horizon] = totals[:, horizon:] = by_period.cumsum(axis=1)
        later = (by_period * self.survival)[:, :0:-1].cumsum(axis=1)[:, ::-1]
        totals[:, horizon:-1] += later * self.inverse[:-1]
        patient_total = np.einsum("ki,ki->i", by_patient, totals.take(self.group, axis=1))
        by_group, gram = self.patients.sums(by_patient, patient_total)
        others, competing = by_group[..., :horizon], by_group[..., horizon:]
        at_risk = (others + competing)[..., ::-1].cumsum(axis=2)[..., ::-1]
        at_risk[..., 1:] += (competing * self.inverse)[..., :-1].cumsum(axis=2) * self.survival[1:]
        return gram, np.einsum("kct,kt->ct", at_risk, by_period)
