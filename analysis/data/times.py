"""Follow-up times, from a duration or two dates, in periods."""

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice
from analysis.data.files.table import Table

DATE_ORDERS = ("day-first", "month-first")
_SHORT_DATE = r"^(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})(?:[ T,]+(\d.*))?$"
_YEAR_FIRST_OR_MONTH_NAME = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}.*|.*[A-Za-z]{3}.*\d{2}.*"


def _date_texts(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind == "f":
        return cells.map(lambda day: f"{day // 10_000:.0f}-{day // 100 % 100:.0f}-{day % 100:.0f}")
    return cells.astype("str")


def _find_order(texts: pd.Series, table: Table) -> str | None:
    parts = texts.str.extract(_SHORT_DATE).dropna(subset=0)
    if parts.empty:
        return None
    day_first, month_first = (parts[position].astype(int).max() > 12 for position in (0, 1))
    # With a two-digit year, 21-03-04 may also start with the year.
    if day_first == month_first or (parts[2].str.len() == 2).any():
        example = texts[texts.str.match(_SHORT_DATE)].iloc[0]
        raise InputError(
            f"Dates in {table.name} such as {example!r} are ambiguous: the day or the month may come first. "
            "Set the option date_order (--date-order day-first or month-first), or write them as 2024-03-31."
        )
    return "day-first" if day_first else "month-first"


def _parse_dates(texts: pd.Series, order: str | None) -> pd.Series:
    """Rewrite with the year first: pandas would swap day and month wherever the other order fails."""
    codes, distinct = pd.factorize(texts)
    texts = pd.Series(distinct, dtype="str")
    parts = texts.str.extract(_SHORT_DATE)
    day, month = (parts[0], parts[1]) if order == "day-first" else (parts[1], parts[0])
    year = parts[2].map(lambda y: y if len(y) == 4 else ("20" if y < "69" else "19") + y, na_action="ignore")
    rewritten = year.astype("str") + "-" + month + "-" + day + " " + parts[3].fillna("")
    texts = rewritten.fillna(texts.where(texts.str.fullmatch(_YEAR_FIRST_OR_MONTH_NAME)))
    texts = texts.mask(texts.str.match(r"\d{4}[-/.](1[3-9]|[2-9]\d)"))
    return pd.Series(pd.to_datetime(texts, format="mixed", errors="coerce", utc=True).array[codes])


def days_between(table: Table, start: str, end: str, order: str | None, notes: list[str]) -> np.ndarray:
    if order is not None:
        require_choice("date_order", order, DATE_ORDERS)
    columns = [table.column(name, as_codes=True) for name in (start, end)]
    for cells in columns:
        table.refuse(cells.isna(), f"Column {cells.name!r} has no date", "Fill it in or remove the patient.")
    # Numbers are day counts, as in Excel and SAS, unless they read as 20240331.
    counts = [cells.dtype.kind == "f" and not cells.between(18_000_101, 22_001_231).all() for cells in columns]
    if all(counts):
        notes.append(f"Time is {end!r} minus {start!r}; both hold plain numbers.")
        return (columns[1] - columns[0]).to_numpy()
    if any(counts):
        raise InputError(f"Only one of {start!r} and {end!r} holds dates. Format both as dates.")
    texts = [_date_texts(cells) for cells in columns]
    order = order or _find_order(pd.Series(pd.concat(texts).unique()), table)
    dates = [_parse_dates(column, order) for column in texts]
    for cells, parsed in zip(columns, dates, strict=True):
        problem = f"Column {cells.name!r} has no valid {order + ' ' if order else ''}date"
        table.refuse(parsed.isna(), problem, "Correct it, or check the option date_order.", cells)
    notes.append(f"Time is the days from {start!r} to {end!r}" + (f", read {order}." if order else "."))
    return ((dates[1] - dates[0]) / pd.Timedelta(days=1)).to_numpy()


def in_periods(times: np.ndarray, interval: float | None, table: Table, what: str) -> np.ndarray:
    """Exact times, with the length of a period as their unit."""
    table.refuse(~np.isfinite(times), f"{what} is missing", "Fill it in or remove the patient.")
    table.refuse(times < 0, f"{what} is negative", "Correct it or remove the patient.", times)
    if interval is None:
        mend = "Set the option interval to the length of one period, such as --interval 1."
        table.refuse(times != np.round(times), f"{what} is not a whole number", mend, times)
        mend = "Periods count from 1. Set --interval 1 to put time 0 in the first period, or add 1 to all."
        table.refuse(times == 0, f"{what} is 0", mend)
        return times
    # Rounded first, or 2.1 / 0.3 would land in period 8. Stata's floats are good to seven digits.
    ratio = times / interval
    nearest = np.round(ratio)
    return np.where(np.abs(ratio - nearest) <= 1e-7 * nearest, nearest, ratio)
