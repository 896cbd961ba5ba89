"""The covariates as the solver sees them: centred, scaled, and behind a constant column."""

from typing import NamedTuple

import numpy as np

from analysis.weights.periods import patient_blocks

# Blocks of patients are sized as if the matrix had this many columns, so that a block stays in the cache.
CACHED_COLUMNS = 64


class Standardised(NamedTuple):
    """`matrix` is patients x (1 + columns). The other fields have an entry for each column, in its own unit.

    The first column of the matrix is the constant 1. Sums for the baseline then come out with the covariates' sums.
    """

    matrix: np.ndarray
    means: np.ndarray
    scales: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


def standardise(covariates: np.ndarray, sampling_weights: np.ndarray) -> Standardised:
    """(x - mean) / standard deviation, both weighted, for covariates given as columns x patients."""
    share = sampling_weights / sampling_weights.sum()
    lowest = covariates.min(axis=1)
    highest = covariates.max(axis=1)
    means = covariates @ share
    variances = [share @ (values - mean) ** 2 for values, mean in zip(covariates, means, strict=True)]
    scales = np.where(lowest == highest, 1.0, np.sqrt(variances))
    return Standardised(standardised_matrix(covariates, means, scales), means, scales, lowest, highest)


def standardised_matrix(covariates: np.ndarray, means: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The `matrix` for given means and scales."""
    columns, patients = covariates.shape
    matrix = np.empty((patients, 1 + columns))
    for rows in patient_blocks(patients, CACHED_COLUMNS):
        centred = covariates[:, rows] - means[:, None]
        centred /= scales[:, None]
        matrix[rows, 0] = 1
        matrix[rows, 1:] = centred.T
    return matrix
