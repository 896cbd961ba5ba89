"""Follow-up times in periods."""

import numpy as np
from scipy import special

from analysis.base.errors import InputError, rows_named
from analysis.data.cohort import Cohort
from analysis.data.files.cells import as_text, label
from analysis.data.files.table import Table

# Stata's floats are good to seven digits.
_PRECISION = 1e-7
_MOST_DECIMALS = 6
_SAMPLE_SIZE = 5000


def _refuse_missing(table: Table, is_missing: np.ndarray, what: str) -> None:
    rows = table.frame.index[is_missing]
    if len(rows):
        raise InputError(
            f"{what} is missing in {rows_named(rows)} of {table.name} (missing times: {len(rows):,}). A patient cannot "
            "be analysed without it. Fill it in, if only as censored at the last contact, or remove the patient."
        )


def required_numbers(table: Table, name: str, what: str) -> np.ndarray:
    """A column of times. Declaring a cell missing does not help here, so the errors never advise it."""
    if label(name) in table.problems:
        has_digit = as_text(table.column(name, as_codes=True)).str.contains(r"\d")
        _refuse_missing(table, ~has_digit.to_numpy(), what)
        refuse_text(table, name, what)
    return table.numbers(name)


def refuse_text(table: Table, name: str, what: str) -> None:
    """For a column that every patient needs, where the usual advice to declare a missing code would not help."""
    if label(name) in table.problems:
        cells = table.column(name, as_codes=True)
        is_text = ~as_text(cells).str.fullmatch(r"[\d.,'’ eE+−-]*")
        table.refuse(is_text, f"{what} is not a number", "Correct it or remove the patient.", cells)


def resolution(times: np.ndarray) -> float:
    """The smallest step between two times: 1 for whole days, and next to nothing for exact times."""
    distinct = np.unique(times[:: 1 + len(times) // _SAMPLE_SIZE])
    steps = np.diff(distinct[np.isfinite(distinct)])
    steps = steps[steps > _PRECISION]
    return float(steps.min()) if len(steps) else 0.0


def _last_digit(times: np.ndarray) -> float | None:
    """The place to which these times were rounded, such as 0.01, if they were."""
    for decimals in range(_MOST_DECIMALS + 1):
        if np.allclose(times, times.round(decimals), rtol=_PRECISION, atol=0):
            return 10.0**-decimals
    return None


def _distance_from_period_end(times: np.ndarray, interval: float) -> np.ndarray:
    """Positive just after the nearest end of a period, and negative just before it."""
    return times - interval * np.round(times / interval)


def _distinct_inexact(times: np.ndarray, interval: float) -> np.ndarray:
    """Distinct times, from a sample, that do not fall exactly on the end of a period."""
    distinct = np.unique(times[:: 1 + len(times) // _SAMPLE_SIZE])
    return distinct[np.abs(_distance_from_period_end(distinct, interval)) > _PRECISION * distinct]


def _rounding_allowance(times: np.ndarray, interval: float) -> float:
    """Half the last digit, if the times are the ends of periods after rounding, as 0.1667 years is 2 months; or 0.

    By chance, a share (last digit) / interval of rounded times lies that near to an end. Far more must do so.
    """
    distinct = _distinct_inexact(times, interval)
    last_digit = _last_digit(distinct) if len(distinct) else None
    if last_digit is None or last_digit > interval / 2:
        return 0
    allowance = last_digit / 2 * (1 + 1e-6)
    near_an_end = np.count_nonzero(np.abs(_distance_from_period_end(distinct, interval)) <= allowance)
    chance = last_digit / interval
    p_value = special.bdtrc(near_an_end - 1, len(distinct), chance)
    return allowance if p_value < 1e-5 else 0


def in_periods(times: np.ndarray, interval: float | None, table: Table, what: str, notes: list[str]) -> np.ndarray:
    """Exact times, with the length of a period as their unit."""
    _refuse_missing(table, ~np.isfinite(times), what)
    table.refuse(times < 0, f"{what} is negative", "Correct it or remove the patient.", times)
    if interval is None:
        mend = "Set time_unit to the times' unit, such as years, or interval to the length of one period."
        table.refuse(times != np.round(times), f"{what} is not a whole number", mend, times)
        mend = "Periods count from 1. Set --interval 1 to put time 0 in the first period, or add 1 to all."
        table.refuse(times == 0, f"{what} is 0", mend)
        return times
    allowance = _rounding_allowance(times, interval)
    if allowance:
        notes.append(f"{what} is rounded, so a time within {allowance:.1g} of a period's end was taken as that end.")
    periods = times / interval
    nearest_end = np.round(periods)
    # Without any tolerance, 2.1 / 0.3 would land in period 8.
    tolerance = _PRECISION * nearest_end + allowance / interval
    return np.where(np.abs(periods - nearest_end) <= tolerance, nearest_end, periods)


def rounded_interval_cautions(periods: np.ndarray, interval: float | None) -> list[str]:
    """With interval 0.0833 for a month, the time of 2 months lies just inside the third period."""
    distinct = _distinct_inexact(periods, 1)
    distinct = distinct[distinct > 1]
    overshoot = _distance_from_period_end(distinct, 1)
    is_just_after = (overshoot > 0) & (overshoot < np.minimum(0.005 * distinct, 0.2))
    if interval is None or is_just_after.sum() < max(5, 0.75 * len(distinct)):
        return []
    late = distinct[is_just_after]
    true_interval = interval * np.median(late / np.round(late))
    return [
        f"Most times lie just after the end of a period, and so count in the next one. The interval of {interval:g} "
        f"seems to be rounded: the times suggest {true_interval:.6g}. Give it exactly, such as 1/12."
    ]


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
    if np.isclose(cut / 365, round(cut / 365)) and cohort.time_unit in (None, "days"):
        cause = " Follow-up was cut in years of 365 days, without the quarter day of 365.25."
    mends = []
    if cohort.time_unit is not None:
        mends.append(f"leave out interval and give the horizon and that time as '{cut:.10g} {cohort.time_unit}'")
    if cohort.time_unit is None or np.isclose(fitting_interval, round(fitting_interval)):
        mends.append(f"set interval={fitting_interval:.10g} and horizon={period}")
    return (
        f"Follow-up stops at time {cut:g} for {patients:,} patients, just before the last period ends at "
        f"{period * cohort.interval:g}, so nobody is followed through it.{cause} To judge the risk at that time, "
        f"{', or '.join(mends)}."
    )
