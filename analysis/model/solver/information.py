"""The information matrix, put together from sums over patients and sums by period."""

from typing import NamedTuple

import numpy as np

from analysis.model.solver.baseline import Baseline
from analysis.model.solver.covariates import CACHED_COLUMNS
from analysis.weights.periods import patient_blocks


class Information(NamedTuple):
    """The information `matrix` of beta, and `by_period` what a separate intercept for each period would have.

    `by_period` has a column for each period. Its first row is that intercept's own information. The other rows are
    its cross-information with each coefficient after the baseline's.
    """

    matrix: np.ndarray
    by_period: np.ndarray


class InformationSums:
    """Accumulates I = Σ_i Σ_t c_it d_it d_it', where c_it is a person-period's weighted information.

    d_it is the derivative of the linear predictor in beta. Each of its entries is a patient's column times a function
    of the period, so two kinds of sum are enough. With x_i for a patient's row of the standardised matrix:

    - `gram` is Σ_i (Σ_t c_it) x_i x_i', which is columns x columns.
    - `by_period[v]` is Σ_i c_it x_iv x_i, which is columns x periods. There is one for each `timed` column v, that
      is, each column whose effect depends on the period. The first is the constant, whose effect is the baseline.
    """

    def __init__(self, columns: int, timed: list[int], horizon: int) -> None:
        self.timed = timed
        self.gram = np.zeros((columns, columns))
        self.by_period = np.zeros((len(timed), columns, horizon))

    def add_to_gram(self, matrix: np.ndarray, totals: np.ndarray) -> None:
        """Add patients, given their rows of the matrix and each one's total Σ_t c_it."""
        for rows in patient_blocks(len(matrix), CACHED_COLUMNS):
            block = matrix[rows]
            self.gram += (block.T * totals[rows]) @ block

    def add_cells(self, matrix: np.ndarray, cells: np.ndarray) -> None:
        """Add patients, given their rows of the matrix and their c_it as patients x periods."""
        self.add_to_gram(matrix, cells.sum(axis=1))
        for sums, column in zip(self.by_period, self.timed, strict=True):
            sums += (matrix.T * matrix[:, column]) @ cells

    def assemble(self, baseline: Baseline, curves: np.ndarray) -> Information:
        """Multiply the sums by period with their functions of time: the baseline's basis, or the `curves`."""
        of_constant, *of_varying = (self._by_coefficient(sums, curves) for sums in self.by_period)
        fixed_columns = slice(1, len(self.gram) - len(of_varying))
        size = baseline.size + len(of_constant) - 1

        # The parts of beta.
        base = slice(0, baseline.size)
        others = slice(baseline.size, size)
        fixed = slice(baseline.size, baseline.size + fixed_columns.stop - 1)
        varying = slice(fixed.stop, size)

        matrix = np.empty((size, size))
        matrix[base, base] = baseline.gram(of_constant[0])
        matrix[base, others] = baseline.project(of_constant[1:].T)
        matrix[others, base] = matrix[base, others].T
        matrix[fixed, fixed] = self.gram[fixed_columns, fixed_columns]
        if of_varying:
            with_varying = np.hstack([sums[1:] @ curves for sums in of_varying])
            matrix[others, varying] = with_varying
            matrix[varying, others] = with_varying.T
        return Information(matrix, of_constant)

    def _by_coefficient(self, by_column: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """Sums by period with a row for each coefficient: a varying column's row becomes one for each curve."""
        varying = self.timed[1:]
        if not varying:
            return by_column
        times_curves = [by_column[column] * curves.T for column in varying]
        return np.vstack([by_column[: varying[0]], *times_curves])
