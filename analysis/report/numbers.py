"""Numbers as a reader wants to see them."""

import math
from collections.abc import Callable
from numbers import Integral, Real

import numpy as np
import pandas as pd

from analysis.plots.labels import limit_names

ABSENT = "–"
Style = Callable[[float], str]


def _with_minus_sign(text: str) -> str:
    return text.replace("-", "−")


def fixed(value: float, decimals: int = 2) -> str:
    if np.isnan(value):
        return ABSENT
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    if abs(value) >= 1e7:
        return _with_minus_sign(f"{value:.2e}")
    return _with_minus_sign(f"{value:z,.{decimals}f}")


def significant(value: float, digits: int = 3) -> str:
    if value == 0 or not np.isfinite(value):
        return fixed(value, 0)
    scientific = f"{value:.{digits - 1}e}"
    if abs(value) < 1e-5:
        return _with_minus_sign(scientific)
    # Of the rounded value, so that 0.9996 gives 1.00.
    exponent = math.floor(math.log10(abs(float(scientific))))
    return fixed(value, max(0, digits - 1 - exponent))


def three(value: float) -> str:
    return fixed(value, 3)


def percent(value: float, decimals: int = 0) -> str:
    return ABSENT if np.isnan(value) else f"{fixed(100 * value, decimals)}%"


def percent1(value: float) -> str:
    return percent(value, 1)


def percent_range(values: pd.Series) -> str:
    lowest = percent(values.min())
    highest = percent(values.max())
    return lowest if lowest == highest else f"{lowest} to {highest}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else three(value)


def p_equals(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {three(value)}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def counts_unbroken(title: str) -> str:
    """A column's title in which a count such as "(n = 136)" stays on one line."""
    return title.replace("(n = ", "(n\u00a0=\u00a0")


def span(value: float, lower: float, upper: float, style: Style = fixed) -> str:
    """An estimate, with its interval if it has one."""
    if np.isnan(lower):
        return style(value)
    return f"{style(value)} ({style(lower)} to {style(upper)})"


def spans(frame: pd.DataFrame, name: str, style: Style = fixed) -> pd.Series:
    """The column with its interval, from name_lower and name_upper, or else from lower and upper."""
    rows = frame[[name, *limit_names(frame, name)]].itertuples(index=False)
    return pd.Series([span(value, lower, upper, style) for value, lower, upper in rows], frame.index, dtype="str")


def cell(value: object) -> str:
    """Any value, as a table shows it."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return _with_minus_sign(f"{value:,}")
    if isinstance(value, Real):
        return significant(float(value))
    return ABSENT if value is None else str(value)
