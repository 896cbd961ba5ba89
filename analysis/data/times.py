"""Follow-up times in periods."""

import numpy as np

from analysis.data.cohort import Cohort
from analysis.data.files.table import Table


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
