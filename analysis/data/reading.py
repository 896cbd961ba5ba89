"""From a file or DataFrame to a cohort."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike
from analysis.base.errors import InputError, require_count, warn_all
from analysis.base.limits import MAX_HORIZON
from analysis.data.cohort import Cohort
from analysis.data.design import read_design
from analysis.data.files.cells import label
from analysis.data.files.table import read_table
from analysis.data.outcomes import CENSORED, EVENT, classify
from analysis.data.times import days_between, in_periods


def _check_horizon(horizon: Any, interval: Any) -> int:
    if interval is not None and not (isinstance(interval, Real) and 0 < float(interval) < np.inf):
        raise InputError(f"interval must be a number above 0, the length of one period, not {interval!r}.")
    periods = require_count("horizon", horizon)
    if periods > MAX_HORIZON:
        raise InputError(
            f"A horizon of {periods:,} periods is above the limit of {MAX_HORIZON:,}. The horizon counts "
            "periods, not units of time: set interval to the length of a period (30 turns days into months)."
        )
    return periods


def read_cohort(
    source: PathLike | pd.DataFrame,
    time: str = "day",
    event: str | Sequence[str] = "status",
    event_of_interest: object = 1,
    censored: object = 0,
    horizon: int = 60,
    interval: float | None = None,
    *,
    start: str | None = None,
    end: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    entry: str | None = None,
    weight: str | None = None,
    censoring_by: str | Sequence[str] | None = None,
    partial_periods: str = "weighted",
    centre: str | None = None,
) -> Cohort:
    """Read a file or DataFrame with a row for each patient.

    `event` names a column of codes, or a 0/1 column for each event type; `event_of_interest` is then one
    of those columns. Every code but `event_of_interest` and `censored` is a competing event. With
    `interval`, period = max(1, ceil(time / interval)). `horizon` counts periods, and a patient with a later
    time is event-free in all of them. The date columns `start` and `end` replace `time`, in days.
    """
    horizon = _check_horizon(horizon, interval)
    if (start is None) != (end is None):
        raise InputError("start and end go together. Name both date columns, or use time alone.")
    events = [label(name) for name in (event if isinstance(event, list | tuple) else [event])]
    if not events or len(set(events)) < len(events):
        raise InputError("event must name a column, or several different ones.")
    times = [label(name) for name in ([time] if start is None else [start, end])]
    parts = [label(part) for part in events[0].split(",")]
    table = read_table(source, [*times, *events, *parts], sheet=sheet, encoding=encoding, decimal=decimal)
    if len(events) == 1 and events[0] not in table.frame.columns:
        events = list(dict.fromkeys(parts))
    if table.frame.empty:
        raise InputError(f"There are no patients in {table.name}. It needs a row for each.")

    notes = list(table.notes)
    if start is None:
        exact = in_periods(table.numbers(times[0]), interval, table, f"The time in column {times[0]!r}")
    else:
        interval = interval or 1
        days = days_between(table, times[0], times[1], date_order, notes)
        exact = in_periods(days, interval, table, f"The time from {start!r} to {end!r}")
    period = np.maximum(1, np.ceil(exact))
    status, codes, warnings = classify(table, events, event_of_interest, censored)
    if not np.any((status == EVENT) & (period <= horizon)):
        raise InputError(
            f"{table.name} has no events of interest within the horizon of {horizon} periods; the first is "
            f"in period {period[status == EVENT].min():,.0f}. Raise horizon, or set interval."
        )
    status[period > horizon] = CENSORED
    warnings += table.merged.values()
    # The start date is known at baseline, so a formula may use it.
    outcome_columns = (times[-1], *events)
    period = np.minimum(period, horizon + 1).astype(np.intp)
    interval = None if interval is None else float(interval)
    cohort = Cohort(table, period, status, horizon, interval, outcome_columns, codes, notes, warnings)
    cohort = read_design(cohort, exact, entry, weight, censoring_by, partial_periods, centre)
    warn_all(cohort.warnings)
    return cohort
