"""Follow-up as the days between two columns of dates."""

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice
from analysis.data.files.table import Table

DATE_ORDERS = ("day-first", "month-first")
# Day and month in either order, then the year, and perhaps a time of day.
_SHORT_DATE = r"^(?P<first>\d{1,2})[./-] ?(?P<second>\d{1,2})[./-] ?(?P<year>\d{4}|\d{2})(?:[ T,]+(?P<time>\d.*))?$"
_YEAR_FIRST_OR_MONTH_NAME = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}.*|.*[A-Za-z]{3}.*\d{2}.*"
_IMPOSSIBLE_MONTH_OR_NEVER = r"\d{4}[-/.](1[3-9]|[2-9]\d)|9999"
_SAS_DATETIME = r"^(\d{1,2}[A-Za-z]{3}\d{2,4}):"
_ZONE = r"(:\d\d(?:\.\d+)?) ?(?:[+-]\d\d(?::?\d\d)?|Z|UTC|[A-Z]{1,3}T)$"
_OFFSET = r":\d\d(?:\.\d+)? ?[+-]\d"
_DIGIT_DATES = {"yymmdd": "%y%m%d", "ddmmyy": "%d%m%y", "mmddyy": "%m%d%y", "ddmmyyyy": "%d%m%Y", "mmddyyyy": "%m%d%Y"}
_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)


def _from_digits(yyyymmdd: float) -> str:
    year, month_and_day = divmod(yyyymmdd, 10_000)
    month, day = divmod(month_and_day, 100)
    return f"{year:.0f}-{month:.0f}-{day:.0f}"


def _date_texts(cells: pd.Series) -> pd.Series:
    return cells.map(_from_digits) if cells.dtype.kind == "f" else cells.astype("str")


def _find_order(texts: pd.Series, table: Table) -> str | None:
    """Whether the day or the month comes first, which a number above 12 shows. None if no date raises the question."""
    parts = texts.str.extract(_SHORT_DATE).dropna(subset="first")
    if parts.empty:
        return None
    first_is_day = parts["first"].astype(int).max() > 12
    second_is_day = parts["second"].astype(int).max() > 12
    # With a two-digit year, 21-03-04 may also start with the year.
    has_short_years = (parts["year"].str.len() == 2).any()
    if first_is_day == second_is_day or has_short_years:
        example = texts[parts.index[0]]
        raise InputError(
            f"Dates in {table.name} such as {example!r} are ambiguous: the day or the month may come first. "
            "Set the option date_order (--date-order day-first or month-first), or write them as 2024-03-31."
        )
    return "day-first" if first_is_day else "month-first"


def _full_year(year: str) -> str:
    if len(year) == 4:
        return year
    century = "20" if year < "69" else "19"
    return century + year


def _year_first(texts: pd.Series, order: str | None) -> pd.Series:
    """The texts in forms that have one reading, or NaN. pandas would swap day and month wherever one order fails."""
    texts = texts.str.replace(_SAS_DATETIME, r"\1 ", regex=True)
    parts = texts.str.extract(_SHORT_DATE)
    day = parts["first" if order == "day-first" else "second"]
    month = parts["second" if order == "day-first" else "first"]
    year = parts["year"].map(_full_year, na_action="ignore").astype("str")
    rewritten = year + "-" + month + "-" + day + " " + parts["time"].fillna("")
    already_clear = texts.where(texts.str.fullmatch(_YEAR_FIRST_OR_MONTH_NAME))
    texts = rewritten.fillna(already_clear)
    return texts.mask(texts.str.match(_IMPOSSIBLE_MONTH_OR_NEVER))


def _parse_dates(texts: pd.Series, order: str | None) -> pd.DataFrame:
    """Each text as the local `clock` showed it and as an `instant`, and whether it says that it is `in_utc`."""
    codes, distinct = pd.factorize(texts)
    texts = _year_first(pd.Series(distinct, dtype="str"), order)
    without_zone = texts.str.replace(_ZONE, r"\1", regex=True)
    clock = pd.to_datetime(without_zone, format="mixed", errors="coerce", utc=True)
    instant = clock
    has_offset = texts.str.contains(_OFFSET)
    if has_offset.any():
        instant = pd.to_datetime(texts.where(has_offset, without_zone), format="mixed", errors="coerce", utc=True)
    in_utc = (without_zone != texts) & (clock == instant)
    return pd.DataFrame({"clock": clock, "instant": instant, "in_utc": in_utc}).iloc[codes].reset_index()


def _are_local_midnights_in_utc(start: pd.DataFrame, end: pd.DataFrame) -> bool:
    """Local midnights that were stored in UTC fall on two hours, one for summer and one for winter."""
    clocks = pd.concat([start["clock"], end["clock"]])
    hours = ((clocks - clocks.dt.normalize()) / _HOUR).unique()
    return start["in_utc"].all() and len(hours) == 2 and abs(hours[0] - hours[1]) in (1, 23)


def _elapsed(start: pd.DataFrame, end: pd.DataFrame, notes: list[str]) -> np.ndarray:
    """Days by the local clock, so that summer time moves nobody into another period."""
    by_clock = end["clock"] - start["clock"]
    exact = end["instant"] - start["instant"]
    # More than an hour apart, the two columns are in different zones.
    in_one_zone = ((by_clock - exact).abs() <= _HOUR) & (by_clock >= pd.Timedelta(0))
    days = (by_clock.where(in_one_zone, exact) / _DAY).to_numpy()
    if _are_local_midnights_in_utc(start, end):
        notes.append("All times of day are the same but for a change of the clocks, so whole days were counted.")
        return np.round(days)
    return days


def _possible_digit_dates(values: pd.Series) -> list[str]:
    """The forms of date that these distinct numbers are long enough for."""
    if not (values % 1 == 0).all():
        return []
    if values.median() >= 100_000:
        return list(_DIGIT_DATES)
    # Excel's and SAS's five digits would pass for a date too, but not in month after month.
    spans_months = len(values) >= 20 and (values // 100).nunique() > 1
    return ["yymmdd"] if spans_months and values.min() > 10_000 else []


def _holds_counts(cells: pd.Series, table: Table) -> bool:
    """Whether the column counts time, as Excel and SAS do, and has no dates."""
    if cells.dtype.kind != "f":
        return False
    is_yyyymmdd = cells.between(18_000_101, 22_001_231)
    if is_yyyymmdd.mean() >= 0.5:
        return False
    values = pd.Series(cells.unique())
    for form in _possible_digit_dates(values):
        digits = values.head(1000).astype("int64").astype("str").str.zfill(len(form))
        is_date = pd.to_datetime(digits, format=_DIGIT_DATES[form], errors="coerce").notna()
        if is_date.mean() >= 0.9:
            raise InputError(
                f"Column {cells.name!r} of {table.name} seems to hold dates as bare digits ({form}), such as "
                f"{digits[0]}, which cannot be subtracted. Write them as 2024-03-31, or give follow-up as time."
            )
    return True


def _difference_of_counts(start: pd.Series, end: pd.Series, notes: list[str], warnings: list[str]) -> np.ndarray:
    notes.append(f"Time is {end.name!r} minus {start.name!r}; both hold plain numbers.")
    if start.any():
        warnings.append(
            f"start and end hold plain numbers, so each patient's clock starts again at {start.name!r}. That is right "
            f"for dates. If {start.name!r} is when a patient came under observation, on a clock that was already "
            f"running, set entry to {start.name!r} and time to {end.name!r} instead."
        )
    return (end - start).to_numpy()


def time_between(
    table: Table, start: str, end: str, order: str | None, notes: list[str], warnings: list[str]
) -> tuple[np.ndarray, str | None]:
    """Each patient's time from the column `start` to the column `end`, and its unit if the columns tell it."""
    if order is not None:
        require_choice("date_order", order, DATE_ORDERS)
    columns = [table.column(name, as_codes=True) for name in (start, end)]
    for cells in columns:
        table.refuse(cells.isna(), f"Column {cells.name!r} has no date", "Fill it in or remove the patient.")
    hold_counts = [_holds_counts(cells, table) for cells in columns]
    if all(hold_counts):
        are_durations = start in table.durations and end in table.durations
        return _difference_of_counts(columns[0], columns[1], notes, warnings), "days" if are_durations else None
    if any(hold_counts):
        raise InputError(f"Only one of {start!r} and {end!r} holds dates. Format both as dates.")

    texts = [_date_texts(cells) for cells in columns]
    order = order or _find_order(pd.Series(pd.concat(texts).unique()), table)
    dates = [_parse_dates(column, order) for column in texts]
    kind_of_date = f"{order} date" if order else "date"
    for cells, parsed in zip(columns, dates, strict=True):
        problem = f"Column {cells.name!r} has no valid {kind_of_date}"
        table.refuse(parsed["instant"].isna(), problem, "Correct it, or check the option date_order.", cells)
    notes.append(f"Time is the days from {start!r} to {end!r}" + (f", read {order}." if order else "."))
    return _elapsed(dates[0], dates[1], notes), "days"
