"""When and how each patient's follow-up ended, from whichever columns say so."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.data.clock import DAYS_IN
from analysis.data.dates import time_between
from analysis.data.files.cells import label
from analysis.data.files.codes import several
from analysis.data.files.table import Table
from analysis.data.outcomes import event_codes, first_event
from analysis.data.times import required_numbers


class OutcomeColumns(NamedTuple):
    """The columns of the times and of the events. With `are_dates`, the times are a start and an end."""

    times: list[str]
    events: list[str]
    are_dates: bool

    @classmethod
    def named(cls, time: object, event: object, start: str | None, end: str | None) -> "OutcomeColumns":
        if (start is None) != (end is None):
            raise InputError("start and end go together. Name both date columns, or use time alone.")
        are_dates = start is not None
        times = [label(name) for name in ([start, end] if are_dates else several(time))]
        events = [label(name) for name in several(event)]
        if not times or not events or len(set(events)) < len(events):
            raise InputError("time and event must each name a column, or several different ones.")
        return cls(times, events, are_dates)

    def possible_times(self) -> list[str]:
        return [*self.times, *_split_at_commas(self.times)]

    def possible_names(self) -> list[str]:
        return [*self.possible_times(), *self.events, *_split_at_commas(self.events)]

    def found_in(self, table: Table) -> "OutcomeColumns":
        """A text such as "a,b" is a list, unless the table has a column of that very name."""
        times = self.times if self.times[0] in table.frame else _split_at_commas(self.times)
        events = self.events if self.events[0] in table.frame else _split_at_commas(self.events)
        return self._replace(times=times, events=events)

    def barred_from_formulas(self) -> tuple[str, ...]:
        """All but the start date, which is known at baseline."""
        times = self.times[1:] if self.are_dates else self.times
        return tuple(dict.fromkeys([*times, *self.events]))


class Endings(NamedTuple):
    """Each patient's `time` and event `code`, `words` for where the time is from, and its `unit` if that is known."""

    time: np.ndarray
    code: pd.Series
    words: str
    unit: str | None

    def in_unit(self, time_unit: str | None) -> "Endings":
        """Plain numbers are declared to be in this unit. Dates and durations know their own, and are converted."""
        if time_unit is None:
            return self
        factor = float(DAYS_IN[self.unit or time_unit] / DAYS_IN[time_unit])
        return self._replace(time=self.time * factor, unit=time_unit)


def _split_at_commas(names: list[str]) -> list[str]:
    if len(names) != 1:
        return names
    return list(dict.fromkeys(label(part) for part in names[0].split(",")))


def read_endings(
    table: Table,
    columns: OutcomeColumns,
    event_of_interest: object,
    date_order: str | None,
    notes: list[str],
    warnings: list[str],
) -> Endings:
    """From a start and an end, from a time for each type of event, or from one time and the event's code."""
    durations = [name for name in columns.times if name in table.durations]
    if durations and len(durations) < len(columns.times):
        raise InputError(f"Of the columns {listing(columns.times)}, only some are durations. Store them all alike.")
    unit = "days" if durations else None
    if durations:
        notes.append(f"The durations in {listing(durations)} carry their own unit, and were converted to days.")
    if columns.are_dates:
        start, end = columns.times
        time, unit = time_between(table, start, end, date_order, notes, warnings)
        words = f"The time from {start!r} to {end!r}"
    elif len(columns.times) > 1:
        time, code = first_event(table, columns.times, columns.events, notes)
        return Endings(time, code, f"The time in columns {listing(columns.times)}", unit)
    else:
        words = f"The time in column {columns.times[0]!r}"
        time = required_numbers(table, columns.times[0], words)
    return Endings(time, event_codes(table, columns.events, event_of_interest), words, unit)
