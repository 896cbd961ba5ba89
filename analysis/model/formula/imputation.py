"""Missing covariates, replaced by what a patient's other covariates lead one to expect. No outcome is used."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from analysis.base.errors import InputError
from analysis.data.files.table import Table
from analysis.model.formula.encoding import Encoding
from analysis.model.formula.expression import Factor

_MOST_STEPS, _TOLERANCE = 100, 1e-4


def _having(factor: Factor, table: Table) -> tuple[np.ndarray, Table]:
    """Which patients have the factor's columns, and their table."""
    known = np.all([table.column(name, as_codes=True).notna() for name in factor.columns], axis=0)
    return known, table if known.all() else replace(table, frame=table.frame[known])


def learners_of(factor: Factor, table: Table) -> Table:
    known, part = _having(factor, table)
    if not known.any():
        raise InputError(f"{factor.text!r} is missing for every patient, so nothing can impute it. Take it out.")
    return part


def known_columns(encodings: dict[str, Encoding], table: Table) -> dict[str, np.ndarray]:
    """Each factor's columns x patients: a 0/1 column for each category, and NaN for what is missing."""
    blocks = {}
    for text, encoding in encodings.items():
        known, part = _having(encoding.factor, table)
        blocks[text] = block = np.full((encoding.width, len(known)), np.nan)
        if known.any() and encoding.levels:
            block[:, known] = encoding.codes(part) == np.arange(len(block))[:, None]
        elif known.any():
            block[:, known] = encoding.expand(encoding.numbers(part))
    return blocks


def _patterns(values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each way of being incomplete: the missing columns, the known ones, and the patients."""
    missing = np.isnan(values)
    patients = np.flatnonzero(missing.any(axis=0))
    if patients.size:
        pattern = np.unique(np.packbits(missing[:, patients], axis=0), axis=1, return_inverse=True)[1].ravel()
        for rows in np.split(patients[np.argsort(pattern)], np.bincount(pattern).cumsum()[:-1]):
            yield np.flatnonzero(missing[:, rows[0]]), np.flatnonzero(~missing[:, rows[0]]), rows


@dataclass(frozen=True, eq=False)
class Imputation:
    """The means and the covariance of the factors' columns, which give a regression for any pattern of gaps.

    Imputing log(x) or a category's 0/1 columns themselves, and not x or the likeliest category, keeps the linear
    predictor unbiased. A slight `ridge` copes with columns that depend on each other.
    """

    means: np.ndarray
    covariance: np.ndarray
    ridge: np.ndarray

    @classmethod
    def learn(cls, encodings: dict[str, Encoding], table: Table, weight: np.ndarray | None) -> "Imputation":
        """By the EM algorithm for a normal model, which is right for values that are missing at random."""
        blocks = list(known_columns(encodings, table).values())
        values, patients = np.vstack(blocks), len(table.frame)
        weight = np.full(patients, 1 / patients) if weight is None else weight / weight.sum()
        sizes = np.concatenate([np.full(len(block), np.nanvar(block, axis=1).max() or 1.0) for block in blocks])
        current = cls(np.nanmean(values, axis=1), np.diag(np.nanvar(values, axis=1)), sizes * len(sizes) / patients)
        patterns = list(_patterns(values))
        for _ in range(_MOST_STEPS):
            unexplained = np.zeros_like(current.covariance)
            for missing, known, rows in patterns:
                slopes = current._slopes(missing, known)
                centred = values[known[:, None], rows] - current.means[known, None]
                values[missing[:, None], rows] = current.means[missing, None] + slopes @ centred
                shared = current.covariance[:, missing]
                unexplained[missing[:, None], missing] += weight[rows].sum() * (
                    shared[missing] - slopes @ shared[known]
                )
            means = values @ weight
            centred = values - means[:, None]
            previous, current = current, cls(means, centred * weight @ centred.T + unexplained, current.ridge)
            change = np.abs(current.covariance - previous.covariance) / np.sqrt(np.outer(sizes, sizes))
            if change.max() < _TOLERANCE:
                break
        return current

    def _slopes(self, missing: np.ndarray, known: np.ndarray) -> np.ndarray:
        shared = self.covariance[known]
        return np.linalg.solve(shared[:, known] + np.diag(self.ridge[known]), shared[:, missing]).T

    def fill(self, blocks: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The result of `known_columns`, with expected values in the gaps."""
        values = np.vstack(list(blocks.values()))
        for missing, known, rows in _patterns(values):
            expected = np.repeat(self.means[missing, None], len(rows), axis=1)
            # Not a matrix product, whose rounding varies by row: a patient gets the same risk alone as in a batch.
            for column, slopes in zip(known, self._slopes(missing, known).T, strict=True):
                expected += np.outer(slopes, values[column, rows] - self.means[column])
            values[missing[:, None], rows] = expected
        return dict(zip(blocks, np.split(values, np.cumsum(list(map(len, blocks.values())))[:-1]), strict=True))
