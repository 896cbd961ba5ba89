"""Missing covariates, replaced by what a patient's other covariates lead one to expect. No outcome is used."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError
from analysis.data.files.table import Table
from analysis.model.formula.encoding import Encoding
from analysis.model.formula.expression import Factor

_MOST_STEPS = 100
_TOLERANCE = 1e-4


class _Pattern(NamedTuple):
    """One way of being incomplete: the positions of the `missing` and `known` columns, and of its `patients`."""

    missing: np.ndarray
    known: np.ndarray
    patients: np.ndarray


def _having(factor: Factor, table: Table) -> tuple[np.ndarray, Table]:
    """Which patients have the factor's columns, and their table."""
    has_column = [table.column(name, as_codes=True).notna() for name in factor.columns]
    is_known = np.all(has_column, axis=0)
    if is_known.all():
        return is_known, table
    return is_known, replace(table, frame=table.frame[is_known])


def learners_of(factor: Factor, table: Table) -> Table:
    """The patients from whom a factor can learn its levels or knots."""
    known, part = _having(factor, table)
    if not known.any():
        raise InputError(f"{factor.text!r} is missing for every patient, so nothing can impute it. Take it out.")
    return part


def known_columns(encodings: dict[str, Encoding], table: Table) -> dict[str, np.ndarray]:
    """Each factor's columns x patients: a 0/1 column for each category, and NaN for what is missing."""
    blocks = {}
    for text, encoding in encodings.items():
        known, part = _having(encoding.factor, table)
        block = np.full((encoding.width, len(known)), np.nan)
        if known.any() and encoding.levels:
            block[:, known] = encoding.codes(part) == np.arange(len(block))[:, None]
        elif known.any():
            block[:, known] = encoding.expand(encoding.numbers(part))
        blocks[text] = block
    return blocks


def _patterns(values: np.ndarray) -> Iterator[_Pattern]:
    is_missing = np.isnan(values)
    incomplete = np.flatnonzero(is_missing.any(axis=0))
    if not incomplete.size:
        return
    packed = np.packbits(is_missing[:, incomplete], axis=0)
    number = np.unique(packed, axis=1, return_inverse=True)[1].ravel()
    in_order = incomplete[np.argsort(number)]
    ends = np.bincount(number).cumsum()
    for patients in np.split(in_order, ends[:-1]):
        gaps = is_missing[:, patients[0]]
        yield _Pattern(np.flatnonzero(gaps), np.flatnonzero(~gaps), patients)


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
        """By the EM algorithm for a multivariate normal model, which is right for values missing at random."""
        blocks = list(known_columns(encodings, table).values())
        values = np.vstack(blocks)
        patients = values.shape[1]
        share = np.full(patients, 1 / patients) if weight is None else weight / weight.sum()
        # A factor's columns share the largest of their variances, as the scale of the ridge and of the tolerance.
        scales = np.concatenate([np.full(len(block), np.nanvar(block, axis=1).max() or 1.0) for block in blocks])
        ridge = scales * len(scales) / patients

        current = cls(np.nanmean(values, axis=1), np.diag(np.nanvar(values, axis=1)), ridge)
        patterns = list(_patterns(values))
        for _ in range(_MOST_STEPS):
            previous = current
            current = previous._em_step(values, patterns, share)
            change = np.abs(current.covariance - previous.covariance) / np.sqrt(np.outer(scales, scales))
            if change.max() < _TOLERANCE:
                break
        return current

    def _em_step(self, values: np.ndarray, patterns: list[_Pattern], share: np.ndarray) -> "Imputation":
        """Write the expected values into the gaps of `values`, and estimate the moments from the result.

        With the slopes B = S_mk S_kk^-1, the missing columns m have the mean mu_m + B (x_k - mu_k) given the known
        ones k. Expected values vary too little, by the residual covariance S_mm - B S_km, so that is added.
        """
        residual_covariance = np.zeros_like(self.covariance)
        for missing, known, patients in patterns:
            slopes = self._slopes(missing, known)
            centred = values[np.ix_(known, patients)] - self.means[known, None]
            values[np.ix_(missing, patients)] = self.means[missing, None] + slopes @ centred
            explained = slopes @ self.covariance[np.ix_(known, missing)]
            unexplained = self.covariance[np.ix_(missing, missing)] - explained
            residual_covariance[np.ix_(missing, missing)] += share[patients].sum() * unexplained
        means = values @ share
        centred = values - means[:, None]
        return Imputation(means, centred * share @ centred.T + residual_covariance, self.ridge)

    def _slopes(self, missing: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Of the regression of the missing columns on the known ones, missing x known."""
        among_known = self.covariance[np.ix_(known, known)] + np.diag(self.ridge[known])
        return np.linalg.solve(among_known, self.covariance[np.ix_(known, missing)]).T

    def fill(self, blocks: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The result of `known_columns`, with expected values in the gaps."""
        values = np.vstack(list(blocks.values()))
        for missing, known, patients in _patterns(values):
            expected = np.repeat(self.means[missing, None], len(patients), axis=1)
            # Not a matrix product, whose rounding varies by row: a patient gets the same risk alone as in a batch.
            for column, slopes in zip(known, self._slopes(missing, known).T, strict=True):
                expected += np.outer(slopes, values[column, patients] - self.means[column])
            values[np.ix_(missing, patients)] = expected
        ends = np.cumsum([len(block) for block in blocks.values()])
        return dict(zip(blocks, np.split(values, ends[:-1]), strict=True))
