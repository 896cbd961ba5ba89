"""From a file or DataFrame to a cohort."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike
from analysis.base.errors import InputError, listing, require_count, warn_all
from analysis.base.limits import MAX_HORIZON
from analysis.data.cohort import Cohort
from analysis.data.dates import days_between
from analysis.data.design import read_design
from analysis.data.files.cells import label
from analysis.data.files.codes import MissingCodes, code_cautions, codes_by_column, is_code, several
from analysis.data.files.rows import last_row_cautions
from analysis.data.files.table import Table, read_table
from analysis.data.outcomes import CENSORED, EVENT, classify, event_codes, first_event
from analysis.data.patients import check_ids, id_columns
from analysis.data.times import in_periods, shortfall_advice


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


def _cut(names: list[str]) -> list[str]:
    return list(dict.fromkeys(label(part) for part in names[0].split(","))) if len(names) == 1 else names


def _kept_codes(table: Table, names: Sequence[str], missing_codes: MissingCodes) -> list[str]:
    """A code for all columns may be a true time or event, so there it is kept, with a caution."""
    codes = codes_by_column(missing_codes, table.frame.columns)[None]
    counts = {name: is_code(table.frame[name], codes, {}).sum() for name in names if codes}
    return [
        f"Column {name!r} holds one of missing_codes (patients: {count:,}), which was kept as a true outcome. If it is "
        "not, remove those patients. If it is, give the code for single columns, such as 'age=999'."
        for name, count in counts.items()
        if count
    ]


def read_cohort(
    source: PathLike | pd.DataFrame,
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
    source : path or DataFrame
        A text, spreadsheet, R, Stata, SPSS, SAS or Parquet file.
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
        it, repeats in a column that is named like an id get a caution.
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
    if (start is None) != (end is None):
        raise InputError("start and end go together. Name both date columns, or use time alone.")
    times = [label(name) for name in (several(time) if start is None else [start, end])]
    events = [label(name) for name in several(event)]
    if not times or not events or len(set(events)) < len(events):
        raise InputError("time and event must each name a column, or several different ones.")
    table = read_table(
        source,
        [*times, *events, *_cut(times), *_cut(events)],
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        missing_codes=missing_codes,
        spared=[label(name) for name in (id, entry, weight, centre) if name is not None],
    )
    times, events = (names if names[0] in table.frame else _cut(names) for names in (times, events))
    if table.frame.empty:
        raise InputError(f"There are no patients in {table.name}. It needs a row for each.")

    notes, warnings = list(table.notes), check_ids(table, id, centre)
    if start is None and len(times) > 1:
        follow_up, cells = first_event(table, times, events, notes)
        exact = in_periods(follow_up, interval, table, f"The time in columns {listing(times)}")
    else:
        if start is None:
            exact = in_periods(table.numbers(times[0]), interval, table, f"The time in column {times[0]!r}")
        else:
            interval = interval or 1
            days = days_between(table, times[0], times[1], date_order, notes, warnings)
            exact = in_periods(days, interval, table, f"The time from {start!r} to {end!r}")
        cells = event_codes(table, events, event_of_interest)
    period = np.maximum(1, np.ceil(exact))
    status, codes, code_warnings = classify(table, cells, events, event_of_interest, censored)
    if not np.any((status == EVENT) & (period <= horizon)):
        raise InputError(
            f"{table.name} has no events of interest within the horizon of {horizon} periods; the first is "
            f"in period {period[status == EVENT].min():,.0f}. Raise horizon, or set interval."
        )
    # The start date is known at baseline, so a formula may use it.
    outcome_columns = tuple(dict.fromkeys([*(times if start is None else times[1:]), *events]))
    measured = table.frame.drop(columns=[*events, *id_columns(table)])
    warnings += [*code_warnings, *table.merged.values(), *last_row_cautions(table.frame)]
    warnings += code_cautions(measured, table.value_labels) + _kept_codes(table, outcome_columns, missing_codes)
    status[period > horizon] = CENSORED
    period = np.minimum(period, horizon + 1).astype(np.intp)
    interval = None if interval is None else float(interval)
    id = None if id is None else label(id)
    cohort = Cohort(table, period, status, horizon, interval, outcome_columns, codes, notes, warnings, id=id)
    cohort = replace(cohort, longest_follow_up=float(exact.max()))
    cohort = read_design(cohort, exact, entry, weight, censoring_by, partial_periods, centre)
    if advice := shortfall_advice(cohort):
        cohort.warnings.append(advice)
    warn_all(cohort.warnings)
    return cohort
