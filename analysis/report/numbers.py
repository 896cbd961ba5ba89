"""Numbers as a reader wants to see them."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

ABSENT = "–"


def fixed(value: float, decimals: int = 2) -> str:
    if not np.isfinite(value):
        return ABSENT if np.isnan(value) else "∞" if value > 0 else "−∞"
    return (f"{value:z,.{decimals}f}" if abs(value) < 1e7 else f"{value:.2e}").replace("-", "−")


def significant(value: float, digits: int = 3) -> str:
    if value == 0 or not np.isfinite(value):
        return fixed(value, 0)
    if abs(value) < 1e-5:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    rounded = float(f"{value:.{digits - 1}e}")
    return fixed(value, max(0, digits - 1 - int(np.floor(np.log10(abs(rounded))))))


def three(value: float) -> str:
    return fixed(value, 3)


def percent(value: float, decimals: int = 0) -> str:
    return ABSENT if np.isnan(value) else f"{fixed(100 * value, decimals)}%"


def percent1(value: float) -> str:
    return percent(value, 1)


def percent_range(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys([percent(values.min()), percent(values.max())]))


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else three(value)


def p_equals(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {three(value)}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def span(value: float, lower: float, upper: float, style: Callable[[float], str] = fixed) -> str:
    return style(value) if np.isnan(lower) else f"{style(value)} ({style(lower)} to {style(upper)})"


def spans(frame: pd.DataFrame, name: str, style: Callable[[float], str] = fixed) -> pd.Series:
    """The column with its interval, from name_lower and name_upper, or else from lower and upper."""
    prefix = f"{name}_" if f"{name}_lower" in frame else ""
    rows = zip(frame[name], frame[f"{prefix}lower"], frame[f"{prefix}upper"], strict=True)
    return pd.Series([span(value, lower, upper, style) for value, lower, upper in rows], frame.index, dtype="str")


def cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}".replace("-", "−")
    if isinstance(value, Real):
        return significant(float(value))
    return ABSENT if value is None else str(value)
