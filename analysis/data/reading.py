"""From a file or DataFrame to a cohort."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import ColumnWarning, InputError, listing, require_count, warn_all
from analysis.base.limits import MAX_HORIZON
from analysis.data.cohort import Cohort
from analysis.data.dates import days_between
from analysis.data.design import read_design
from analysis.data.files.cells import label
from analysis.data.files.codes import MissingCodes, codes_by_column, is_code, several
from analysis.data.files.doubts import likely_missing_codes
from analysis.data.files.rows import last_row_cautions
from analysis.data.files.table import Source, Table, read_table
from analysis.data.outcomes import CENSORED, EVENT, classify, event_codes, first_event
from analysis.data.patients import id_columns, repeated_patient_cautions, require_distinct_ids
from analysis.data.repeats import FollowUp
from analysis.data.times import in_periods, required_numbers, rounded_interval_cautions, shortfall_advice


class _OutcomeColumns(NamedTuple):
    """The columns of the times and of the events. With `are_dates`, the times are a start and an end."""

    times: list[str]
    events: list[str]
    are_dates: bool

    @classmethod
    def named(cls, time: object, event: object, start: str | None, end: str | None) -> "_OutcomeColumns":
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

    def found_in(self, table: Table) -> "_OutcomeColumns":
        """A text such as "a,b" is a list, unless the table has a column of that very name."""
        times = self.times if self.times[0] in table.frame else _split_at_commas(self.times)
        events = self.events if self.events[0] in table.frame else _split_at_commas(self.events)
        return self._replace(times=times, events=events)

    def barred_from_formulas(self) -> tuple[str, ...]:
        """All but the start date, which is known at baseline."""
        times = self.times[1:] if self.are_dates else self.times
        return tuple(dict.fromkeys([*times, *self.events]))


class _Endings(NamedTuple):
    """Each patient's `time`, in the source's unit, and event `code`; and `words` for where the time is from."""

    time: np.ndarray
    code: pd.Series
    words: str


def _split_at_commas(names: list[str]) -> list[str]:
    if len(names) != 1:
        return names
    return list(dict.fromkeys(label(part) for part in names[0].split(",")))


def _check_horizon(horizon: object, interval: object) -> int:
    if interval is not None and not (isinstance(interval, Real) and 0 < float(interval) < np.inf):
        raise InputError(f"interval must be a number above 0, the length of one period, not {interval!r}.")
    periods = require_count("horizon", horizon)
    if periods > MAX_HORIZON:
        raise InputError(
            f"A horizon of {periods:,} periods is above the limit of {MAX_HORIZON:,}. The horizon counts "
            "periods, not units of time: set interval to the length of a period (30 turns days into months)."
        )
    return periods


def _read_endings(
    table: Table,
    columns: _OutcomeColumns,
    event_of_interest: object,
    date_order: str | None,
    notes: list[str],
    warnings: list[str],
) -> _Endings:
    durations = [name for name in columns.times if name in table.durations]
    if durations:
        notes.append(f"The durations in {listing(durations)} were taken in days.")
    if columns.are_dates:
        start, end = columns.times
        time = days_between(table, start, end, date_order, notes, warnings)
        words = f"The time from {start!r} to {end!r}"
    elif len(columns.times) > 1:
        time, code = first_event(table, columns.times, columns.events, notes)
        return _Endings(time, code, f"The time in columns {listing(columns.times)}")
    else:
        words = f"The time in column {columns.times[0]!r}"
        time = required_numbers(table, columns.times[0], words)
    return _Endings(time, event_codes(table, columns.events, event_of_interest), words)


def _kept_code_cautions(table: Table, names: Sequence[str], missing_codes: MissingCodes) -> list[str]:
    """A code for all columns may be a true time or event, so there it is kept, with a caution."""
    codes = codes_by_column(missing_codes, table.frame.columns)[None]
    counts = {name: is_code(table.frame[name], codes, {}).sum() for name in names if codes}
    return [
        f"Column {name!r} holds one of missing_codes (patients: {count:,}), which was kept as a true outcome. If it is "
        "not, remove those patients. If it is, give the code for single columns, such as 'age=999'."
        for name, count in counts.items()
        if count
    ]


def _with_doubts_on_codes(table: Table, coded_columns: Sequence[str]) -> Table:
    """The table, knowing which measurements look like codes for missing. In `coded_columns` any number is a code."""
    doubts = dict(table.doubts)
    for name in table.frame.columns.difference(coded_columns, sort=False):
        found = likely_missing_codes(table.frame[name], table.value_labels.get(name, {}))
        doubts[name] = doubts.get(name, []) + found
    return replace(table, doubts=doubts)


def _give_cautions(cohort: Cohort) -> None:
    """Warn of the columns that reading has used, and of the others without quoting their values."""
    options = cohort.design.options
    design_columns = [options["entry"], options["weight"], cohort.centre, *options["censoring_by"]]
    used = [*cohort.outcome_columns, *(label(name) for name in design_columns if name is not None)]
    cohort.warnings.extend(cohort.table.cautions(used))
    warn_all(cohort.warnings)
    hints = cohort.table.hints(name for name in cohort.table.doubts if name not in used)
    cohort.warnings.extend(hints)
    warn_all(hints, ColumnWarning)


def read_cohort(
    source: Source,
    time: str | Sequence[str] = "day",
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
    id: str | None = None,
    missing_codes: MissingCodes = None,
) -> Cohort:
    """Read a file or DataFrame with a row for each patient.

    Parameters
    ----------
    source : path, DataFrame or structured array
        A text, spreadsheet, R, Stata, SPSS, SAS or Parquet file, or a .zip that holds one.
    time : str or list of str
        The column of follow-up times, or one for each 0/1 column of `event`, in the same order. The first event
        then counts; at a tie, the one listed first. Without an event, the earliest time is the censoring time.
    event : str or list of str
        A column of codes, or a 0/1 column for each event type. Among several times, one that is blank unless its
        event happened serves as its own 0/1 column.
    event_of_interest : code or str
        Its code or value label, or its 0/1 column.
    censored : code, list of codes or None
        What means censored; "blank" is an empty cell, and None is nobody. Every other code is a competing event.
    horizon : int
        The number of periods. A patient with a later time is event-free in all of them.
    interval : float, optional
        The length of a period: period = max(1, ceil(time / interval)). Without it, times are periods from 1.
    start, end : str, optional
        Date columns in place of `time`, which is then their difference in days by the local clock.
    sheet, encoding, decimal, date_order : str, optional
        The sheet or R data frame, the text's encoding, "." or ",", and "day-first" or "month-first". Each is
        needed only where the file is ambiguous.
    entry : str, optional
        The column of times, on the scale of `time`, at which patients came under observation. A patient is at
        risk after entry and up to exit.
    weight : str, optional
        The column of case weights: how many patients each row stands for.
    censoring_by : str or list of str, optional
        Columns on which censoring may depend. Categories form strata, each with its own censoring curve.
    partial_periods : {"weighted", "complete"}
        How censoring inside a period counts. "weighted" uses the exact times. "complete" takes the patient as
        event-free through that period, as the paper does, which understates the risk in wide periods.
    centre : str, optional
        The column that names each patient's hospital.
    id : str, optional
        The column that identifies patients, within their centre if there is one. Repeats are refused. Without
        it, rows that seem to be the same person get a caution.
    missing_codes : list or dict, optional
        Values that mean missing: [999, "unknown"] in all covariates, and "age=999" or {"age": 999} in one column.

    Returns
    -------
    Cohort
        Its `notes` say how the source was read, and its `codes` what each event code was taken as.

    Raises
    ------
    InputError
        If the source is faulty or ambiguous. The message names the cause and the mend.

    Notes
    -----
    Patients are assumed independent, and covariates known at time 0. Entry is assumed independent of the outcome,
    and so is censoring, given `censoring_by`. In `time`, `event` and `censored`, a text such as "a,b" is a list
    unless the source has that very name.
    """
    horizon = _check_horizon(horizon, interval)
    columns = _OutcomeColumns.named(time, event, start, end)
    table = read_table(
        source,
        columns.possible_names(),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        missing_codes=missing_codes,
        spared=[label(name) for name in (id, centre) if name is not None],
        numeric=[*columns.possible_times(), *(label(name) for name in (entry, weight) if name is not None)],
    )
    columns = columns.found_in(table)
    if table.frame.empty:
        raise InputError(f"There are no patients in {table.name}. It needs a row for each.")
    if id is not None:
        id = label(id)
        require_distinct_ids(table, id, centre)

    notes = list(table.notes)
    warnings: list[str] = []
    endings = _read_endings(table, columns, event_of_interest, date_order, notes, warnings)
    if columns.are_dates:
        interval = interval or 1
    exact_time = in_periods(endings.time, interval, table, endings.words, notes)
    period = np.maximum(1, np.ceil(exact_time))
    status, codes, code_warnings = classify(table, endings.code, columns.events, event_of_interest, censored)
    if not np.any((status == EVENT) & (period <= horizon)):
        raise InputError(
            f"{table.name} has no events of interest within the horizon of {horizon} periods; the first is "
            f"in period {period[status == EVENT].min():,.0f}. Raise horizon, or set interval."
        )

    outcome_columns = columns.barred_from_formulas()
    if id is None:
        follow_up = FollowUp(endings.time, status)
        warnings = repeated_patient_cautions(table, outcome_columns, follow_up, centre) + warnings
    warnings += code_warnings
    warnings += last_row_cautions(table.frame)
    warnings += _kept_code_cautions(table, outcome_columns, missing_codes)
    warnings += rounded_interval_cautions(exact_time, interval)
    cohort = Cohort(
        _with_doubts_on_codes(table, [*columns.events, *id_columns(table)]),
        period=np.minimum(period, horizon + 1).astype(np.intp),
        status=np.where(period > horizon, CENSORED, status).astype(np.int8),
        horizon=horizon,
        interval=None if interval is None else float(interval),
        outcome_columns=outcome_columns,
        codes=codes,
        notes=notes,
        warnings=warnings,
        id=id,
        longest_follow_up=float(exact_time.max()),
    )
    cohort = read_design(cohort, exact_time, entry, weight, censoring_by, partial_periods, centre)
    advice = shortfall_advice(cohort)
    if advice:
        cohort.warnings.append(advice)
    _give_cautions(cohort)
    return cohort
