"""A cohort: each patient's period, status and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from analysis.data.cells import label
from analysis.data.outcomes import CENSORED, EVENT, classify
from analysis.data.table import Table, read_table
from analysis.data.times import days_between, to_periods
from analysis.disk import PathLike
from analysis.errors import InputError, require_count, warn_all
from analysis.limits import MAX_HORIZON


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """Patients in discrete time. Made by `read_cohort`.

    `period` runs from 1 to horizon + 1, which stands for anything later. `status` is 0 (censored, or
    event-free at the horizon), 1 (event of interest) or 2 (competing event). `codes` counts the source's
    event codes, and `notes` and `warnings` say how it was read.
    """

    table: Table
    period: np.ndarray
    status: np.ndarray
    horizon: int
    interval: float | None = None
    outcome_columns: tuple[str, ...] = ()
    codes: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.period)

    def __repr__(self) -> str:
        return f"Cohort({len(self):,} patients, {self.events:,} events, horizon {self.horizon})"

    @property
    def data(self) -> pd.DataFrame:
        """The source's columns as numbers and categories, indexed by row number."""
        return self.table.frame

    @property
    def events(self) -> int:
        """Events of interest within the horizon."""
        return int(np.count_nonzero(self.status == EVENT))

    def subset(self, rows: Any) -> "Cohort":
        """The patients chosen by a boolean mask, by positions or by a slice."""
        rows = rows if isinstance(rows, slice) else np.asarray(rows)
        table = replace(self.table, frame=self.data.iloc[rows])
        return replace(self, table=table, period=self.period[rows], status=self.status[rows])

    def counts(self) -> np.ndarray:
        """Patients by status (rows) and period (columns, 1 to horizon + 1)."""
        width = self.horizon + 1
        cell = self.status.astype(np.intp) * width + self.period - 1
        return np.bincount(cell, minlength=3 * width).reshape(3, width)


def require_cohort(cohort: object) -> None:
    if not isinstance(cohort, Cohort):
        raise InputError(f"Expected a cohort, not a {type(cohort).__name__}. Pass it through read_cohort.")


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
        period = to_periods(table.numbers(times[0]), interval, table, f"The time in column {times[0]!r}")
    else:
        interval = interval or 1
        days = days_between(table, times[0], times[1], date_order, notes)
        period = to_periods(days, interval, table, f"The time from {start!r} to {end!r}")
    status, codes, warnings = classify(table, events, event_of_interest, censored)
    if not np.any((status == EVENT) & (period <= horizon)):
        raise InputError(
            f"{table.name} has no events of interest within the horizon of {horizon} periods; the first is "
            f"in period {period[status == EVENT].min():,.0f}. Raise horizon, or set interval."
        )
    status[period > horizon] = CENSORED
    warnings += table.merged.values()
    warn_all(warnings)
    # The start date is known at baseline, so a formula may use it.
    outcome_columns = (times[-1], *events)
    period = np.minimum(period, horizon + 1).astype(np.intp)
    interval = None if interval is None else float(interval)
    return Cohort(table, period, status, horizon, interval, outcome_columns, codes, notes, warnings)
