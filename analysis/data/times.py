"""Follow-up times, from a duration or two dates, in periods."""

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table

DATE_ORDERS = ("day-first", "month-first")
_SHORT_DATE = r"^(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})(?:[ T,]+(\d.*))?$"
_YEAR_FIRST_OR_MONTH_NAME = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}.*|.*[A-Za-z]{3}.*\d{2}.*"
_SAS_DATETIME = r"^(\d{1,2}[A-Za-z]{3}\d{2,4}):"
_ZONE = r"(:\d\d(?:\.\d+)?) ?(?:[+-]\d\d(?::?\d\d)?|Z|UTC|[A-Z]{1,3}T)$"
_PACKED_DATES = {
    **{"%y%m%d": "yymmdd", "%d%m%y": "ddmmyy", "%m%d%y": "mmddyy"},
    **{"%d%m%Y": "ddmmyyyy", "%m%d%Y": "mmddyyyy"},
}
_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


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


def _parse_dates(texts: pd.Series, order: str | None) -> pd.DataFrame:
    """Each text as the local clock showed it and as an instant, and whether it says that it is in UTC."""
    codes, distinct = pd.factorize(texts)
    texts = pd.Series(distinct, dtype="str").str.replace(_SAS_DATETIME, r"\1 ", regex=True)
    # Rewrite with the year first: pandas would swap day and month wherever the other order fails.
    parts = texts.str.extract(_SHORT_DATE)
    day, month = (parts[0], parts[1]) if order == "day-first" else (parts[1], parts[0])
    year = parts[2].map(lambda y: y if len(y) == 4 else ("20" if y < "69" else "19") + y, na_action="ignore")
    rewritten = year.astype("str") + "-" + month + "-" + day + " " + parts[3].fillna("")
    texts = rewritten.fillna(texts.where(texts.str.fullmatch(_YEAR_FIRST_OR_MONTH_NAME)))
    texts = texts.mask(texts.str.match(r"\d{4}[-/.](1[3-9]|[2-9]\d)|9999"))
    local = texts.str.replace(_ZONE, r"\1", regex=True)
    clock = instant = pd.to_datetime(local, format="mixed", errors="coerce", utc=True)
    has_offset = texts.str.contains(r":\d\d(?:\.\d+)? ?[+-]\d")
    if has_offset.any():
        instant = pd.to_datetime(texts.where(has_offset, local), format="mixed", errors="coerce", utc=True)
    in_utc = (local != texts) & (clock == instant)
    return pd.DataFrame({"clock": clock, "instant": instant, "in_utc": in_utc}).iloc[codes].reset_index()


def _elapsed(start: pd.DataFrame, end: pd.DataFrame, notes: list[str]) -> np.ndarray:
    """Days by the local clock, so that summer time moves nobody into another period."""
    by_clock, exact = end["clock"] - start["clock"], end["instant"] - start["instant"]
    # More than an hour apart, the two columns are in different zones.
    is_local = ((by_clock - exact).abs() <= _HOUR) & (by_clock >= pd.Timedelta(0))
    days = (by_clock.where(is_local, exact) / _DAY).to_numpy()
    clocks = pd.concat([start["clock"], end["clock"]])
    hours = ((clocks - clocks.dt.normalize()) / _HOUR).unique()
    # Local midnights that were stored in UTC fall on two hours, one for summer and one for winter.
    if start["in_utc"].all() and len(hours) == 2 and abs(hours[0] - hours[1]) in (1, 23):
        notes.append("All times of day are the same but for a change of the clocks, so whole days were counted.")
        return np.round(days)
    return days


def _holds_counts(cells: pd.Series, table: Table) -> bool:
    """Whether the column counts time, as Excel and SAS do, and has no dates."""
    if cells.dtype.kind != "f" or cells.between(18_000_101, 22_001_231).mean() >= 0.5:
        return False
    values = pd.Series(cells.unique())
    # Excel's and SAS's five digits would pass for a date too, but not in month after month.
    long = values.median() >= 100_000 or (len(values) >= 20 and (values // 100).nunique() > 1 and values.min() > 1e4)
    if long and (values % 1 == 0).all():
        for pattern, name in _PACKED_DATES.items():
            digits = values.head(1000).astype("int64").astype("str").str.zfill(len(name))
            is_date = pd.to_datetime(digits, format=pattern, errors="coerce").notna()
            if is_date.mean() >= 0.9 and (values.median() >= 100_000 or name == "yymmdd"):
                raise InputError(
                    f"Column {cells.name!r} of {table.name} seems to hold dates as bare digits ({name}), such as "
                    f"{digits[0]}, which cannot be subtracted. Write them as 2024-03-31, or give follow-up as time."
                )
    return True


def days_between(
    table: Table, start: str, end: str, order: str | None, notes: list[str], warnings: list[str]
) -> np.ndarray:
    if order is not None:
        require_choice("date_order", order, DATE_ORDERS)
    columns = [table.column(name, as_codes=True) for name in (start, end)]
    for cells in columns:
        table.refuse(cells.isna(), f"Column {cells.name!r} has no date", "Fill it in or remove the patient.")
    counts = [_holds_counts(cells, table) for cells in columns]
    if all(counts):
        notes.append(f"Time is {end!r} minus {start!r}; both hold plain numbers.")
        if columns[0].any():
            warnings.append(
                f"start and end hold plain numbers, so each patient's clock starts again at {start!r}. That is right "
                f"for dates. If {start!r} is when a patient came under observation, on a clock that was already "
                f"running, set entry to {start!r} and time to {end!r} instead."
            )
        return (columns[1] - columns[0]).to_numpy()
    if any(counts):
        raise InputError(f"Only one of {start!r} and {end!r} holds dates. Format both as dates.")
    texts = [_date_texts(cells) for cells in columns]
    order = order or _find_order(pd.Series(pd.concat(texts).unique()), table)
    dates = [_parse_dates(column, order) for column in texts]
    for cells, parsed in zip(columns, dates, strict=True):
        problem = f"Column {cells.name!r} has no valid {order + ' ' if order else ''}date"
        table.refuse(parsed["instant"].isna(), problem, "Correct it, or check the option date_order.", cells)
    notes.append(f"Time is the days from {start!r} to {end!r}" + (f", read {order}." if order else "."))
    return _elapsed(dates[0], dates[1], notes)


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


def shortfall_advice(cohort: Cohort) -> str:
    """What to do if follow-up was cut just before the end of a period, as at day 1825 of 1826.25; or else ""."""
    if cohort.design.time is None or cohort.interval is None:
        return ""
    last_time = cohort.design.time.max()
    period = int(np.ceil(last_time))
    patients = np.count_nonzero(cohort.design.time == last_time)
    is_just_short = 0 < period - last_time < min(0.5, 0.02 * period)
    if not is_just_short or period > cohort.horizon or patients < 3:
        return ""
    cut = last_time * cohort.interval
    fitting_interval = cut / period
    cause = ""
    if np.isclose(cut % 365, 0) or np.isclose(cut % 365, 365):
        cause = " Follow-up was cut in years of 365 days, without the quarter day of 365.25."
    return (
        f"Follow-up stops at time {cut:g} for {patients:,} patients, just before the last period ends at "
        f"{period * cohort.interval:g}, so nobody is followed through it.{cause} To judge the risk at that time, set "
        f"interval={fitting_interval:.10g} and horizon={period}."
    )
