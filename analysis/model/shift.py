"""Whether other patients' columns are in the units and codes that a model learned."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from analysis.data.files.table import Table

# Case mix seldom moves a mean by this many standard deviations, or both a mean and its spread by this factor.
_LARGEST_SHIFT = 3
_LARGEST_FACTOR = 4
_FEWEST_PATIENTS = 10


class _Column(NamedTuple):
    """A numeric column's `values` without its gaps, and their mean and standard deviation."""

    name: str
    values: np.ndarray
    mean: float
    sd: float


def column_moments(table: Table, names: Iterable[str]) -> dict[str, list[float]]:
    """The mean and the standard deviation of each numeric column."""
    return {column.name: [column.mean, column.sd] for column in _numeric_columns(table, names)}


def other_units(learned: dict[str, list[float]], table: Table) -> list[str]:
    """A caution for each column that no ordinary change of case mix would explain. A learned spread may be NaN."""
    cautions = []
    for column in _numeric_columns(table, learned):
        learned_mean, learned_sd = learned[column.name]
        if _has_moved(column, learned_mean, learned_sd):
            cautions.append(
                f"Column {column.name!r} may have another unit or coding than the model learned: its mean is "
                f"{column.mean:.4g} here and was {learned_mean:.4g} in the learning sample. If so, the results are "
                "wrong until it is converted."
            )
    return cautions


def _numeric_columns(table: Table, names: Iterable[str]) -> Iterator[_Column]:
    """Each numeric column that has any value. This runs twice in every split, so it makes few passes."""
    for name, with_gaps in table.measurements(names).items():
        values = with_gaps
        total = float(values.sum())
        if math.isnan(total):
            values = with_gaps[~np.isnan(with_gaps)]
            total = float(values.sum())
        if len(values):
            mean = total / len(values)
            deviations = values - mean
            yield _Column(name, values, mean, math.sqrt(deviations @ deviations / len(values)))


def _has_moved(column: _Column, learned_mean: float, learned_sd: float) -> bool:
    _, values, mean, sd = column
    lowest = float(values.min())
    highest = float(values.max())
    if lowest == highest or len(values) < _FEWEST_PATIENTS:
        return False
    # Only a column with two values has the largest variance that its mean and its range allow.
    largest_variance = (mean - lowest) * (highest - mean)
    if math.isclose(sd * sd, largest_variance):
        return not lowest <= learned_mean <= highest

    if math.isnan(learned_sd):
        learned_sd = sd
    is_shifted = abs(mean - learned_mean) > _LARGEST_SHIFT * math.sqrt(abs(learned_sd * sd))
    has_same_sign = mean * learned_mean > 0
    has_grown = abs(mean) >= _LARGEST_FACTOR * abs(learned_mean) and sd >= _LARGEST_FACTOR * learned_sd
    has_shrunk = abs(learned_mean) >= _LARGEST_FACTOR * abs(mean) and learned_sd >= _LARGEST_FACTOR * sd
    return is_shifted or (has_same_sign and (has_grown or has_shrunk))
