"""Whether other patients' columns are in the units and codes that a model learned."""

from collections.abc import Iterable, Iterator

import numpy as np

from analysis.data.files.table import Table

# Case mix seldom moves a mean by this many standard deviations, or both a mean and its spread by this factor.
_LARGEST_SHIFT = 3
_LARGEST_FACTOR = 4
_FEWEST_PATIENTS = 10


def column_moments(table: Table, names: Iterable[str]) -> dict[str, list[float]]:
    """The mean and the standard deviation of each numeric column."""
    return {name: [float(values.mean()), float(values.std())] for name, values in _numeric_columns(table, names)}


def other_units(learned: dict[str, list[float]], table: Table) -> list[str]:
    """A caution for each column that no ordinary change of case mix would explain. A learned spread may be NaN."""
    cautions = []
    for name, values in _numeric_columns(table, learned):
        learned_mean, learned_sd = learned[name]
        if _has_moved(values, learned_mean, learned_sd):
            cautions.append(
                f"Column {name!r} may have another unit or coding than the model learned: its mean is "
                f"{values.mean():.4g} here and was {learned_mean:.4g} in the learning sample. If so, the results are "
                "wrong until it is converted."
            )
    return cautions


def _numeric_columns(table: Table, names: Iterable[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Each numeric column that has any value, without its gaps."""
    for name in names:
        values = table.frame[name].values
        if values.dtype.kind != "f":
            continue
        known = values[~np.isnan(values)]
        if known.size:
            yield name, known


def _has_moved(values: np.ndarray, learned_mean: float, learned_sd: float) -> bool:
    lowest = values.min()
    highest = values.max()
    if lowest == highest or len(values) < _FEWEST_PATIENTS:
        return False
    is_binary = np.all((values == lowest) | (values == highest))
    if is_binary:
        return not lowest <= learned_mean <= highest

    mean = values.mean()
    sd = values.std()
    if np.isnan(learned_sd):
        learned_sd = sd
    is_shifted = abs(mean - learned_mean) > _LARGEST_SHIFT * np.sqrt(learned_sd * sd)
    with np.errstate(all="ignore"):
        log_factors = np.log([mean / learned_mean, sd / learned_sd])
    limit = np.log(_LARGEST_FACTOR)
    is_rescaled = np.all(log_factors >= limit) or np.all(log_factors <= -limit)
    return bool(is_shifted or is_rescaled)
