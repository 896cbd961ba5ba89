"""Whether other patients' columns are in the units and codes that a model learned."""

from collections.abc import Iterable, Iterator

import numpy as np

from analysis.data.files.table import Table

# Case mix seldom moves a mean by this many standard deviations, or both a mean and its spread by this factor.
_SHIFT, _FACTOR = 3, 4


def _numbers(table: Table, names: Iterable[str]) -> Iterator[tuple[str, np.ndarray]]:
    for name in names:
        values = table.frame[name].values
        if values.dtype.kind == "f" and (known := values[~np.isnan(values)]).size:
            yield name, known


def column_moments(table: Table, names: Iterable[str]) -> dict[str, list[float]]:
    """The mean and the standard deviation of each numeric column."""
    return {name: [float(values.mean()), float(values.std())] for name, values in _numbers(table, names)}


def other_units(learned: dict[str, list[float]], table: Table) -> list[str]:
    """A caution for each column that no ordinary change of case mix would explain. A learned spread may be NaN."""
    cautions = []
    for name, values in _numbers(table, learned):
        (before, spread), mean, low, high = learned[name], values.mean(), values.min(), values.max()
        if low == high or len(values) < 10:
            continue
        spread = np.nan_to_num(spread, nan=values.std())
        if np.all((values == low) | (values == high)):
            is_other = not low <= before <= high
        else:
            with np.errstate(all="ignore"):
                growth = np.log([mean / before, values.std() / spread]) / np.log(_FACTOR)
            is_other = (
                abs(mean - before) > _SHIFT * np.sqrt(spread * values.std())
                or abs(np.trunc(growth).clip(-1, 1).sum()) == 2
            )
        if is_other:
            cautions.append(
                f"Column {name!r} may have another unit or coding than the model learned: its mean is {mean:.4g} "
                f"here and was {before:.4g} in the learning sample. If so, the results are wrong until it is converted."
            )
    return cautions
