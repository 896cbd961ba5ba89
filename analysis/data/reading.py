"""From a file or DataFrame to a cohort."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.base.errors import ColumnWarning, InputError, warn_all
from analysis.data.clock import Clock, Time, each_time, is_spoken, unit_named
from analysis.data.cohort import Cohort
from analysis.data.design import read_design
from analysis.data.endings import OutcomeColumns, read_endings
from analysis.data.files.cells import label
from analysis.data.files.codes import MissingCodes, codes_by_column, is_code
from analysis.data.files.doubts import likely_missing_codes
from analysis.data.files.rows import last_row_cautions
from analysis.data.files.table import Source, Table, read_table
from analysis.data.intervals import clock_and_horizon
from analysis.data.outcomes import CENSORED, EVENT, classify
from analysis.data.patients import id_columns, repeated_patient_cautions, require_distinct_ids
from analysis.data.repeats import FollowUp
from analysis.data.stacked import read_imputations
from analysis.data.times import in_periods, rounded_interval_cautions, shortfall_advice


def _require_events(table: Table, event_periods: np.ndarray, clock: Clock, horizon: int) -> None:
    first = int(event_periods.min())
    if first <= horizon:
        return
    if clock.time_unit is None:
        raise InputError(
            f"{table.name} has no events of interest within the horizon of {horizon} periods; the first is "
            f"in period {first:,}. Raise horizon, or set interval."
        )
    raise InputError(
        f"{table.name} has no events of interest within the horizon of {clock.label(horizon)}; the first is by "
        f"{clock.label(first)}. Raise horizon, or check that the times are in {clock.time_unit}."
    )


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
    horizon: Time | None = 60,
    interval: float | str | None = None,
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
    time_unit: str | None = None,
    times: Time | Sequence[Time] | None = None,
    cluster: str | None = None,
    imputation: str | None = None,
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
    horizon : int, str or None
        How long patients are followed: a time such as "5 years", or a number of periods. A patient with a later time
        is event-free throughout. None is the latest of `times`.
    interval : float or str, optional
        The length of a period: a time such as "3 months", or a number such as 0.25 or "1/12" in the unit of the
        follow-up times. Then period = max(1, ceil(time / interval)). Without it, periods are chosen that end at the
        horizon and at all `times` if each of those has a unit; otherwise a period is one unit of time.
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
    time_unit : str, optional
        What the follow-up times are in, such as "days" or "years". Dates and durations need none. A year has 365.25
        days, and a month is a twelfth of it.
    times : list of int or str, optional
        The times at which risks will be asked for. They serve only to choose the periods, without `interval`.
    cluster : str, optional
        The column within which patients are not independent: sites, families, or the stays of one person. Ids may
        then repeat.
    imputation : str, optional
        The column that numbers stacked multiple imputations, with 0 for the data before imputation. Those of mice,
        Stata, SPSS and SAS are recognised without it.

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
    Patients, or else their clusters, are assumed independent, and covariates known at time 0. Entry is assumed
    independent of the outcome, and so is censoring, given `censoring_by`.

    In `time`, `event` and `censored`, a text such as "a,b" is a list unless the source has that very name.
    """
    columns = OutcomeColumns.named(time, event, start, end)
    time_unit = None if time_unit is None else unit_named(time_unit)
    id = None if id is None else label(id)
    cluster = None if cluster is None else label(cluster)
    code_columns = [label(name) for name in (id, centre, cluster) if name is not None]
    number_columns = [label(name) for name in (entry, weight) if name is not None]
    table = read_table(
        source,
        columns.possible_names(),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        missing_codes=missing_codes,
        spared=code_columns if imputation is None else [*code_columns, label(imputation)],
        numeric=[*columns.possible_times(), *number_columns],
    )
    columns = columns.found_in(table)
    if table.frame.empty:
        raise InputError(f"There are no patients in {table.name}. It needs a row for each.")
    table = _with_doubts_on_codes(table, [*columns.events, *id_columns(table)])

    notes = list(table.notes)
    warnings: list[str] = []
    never_imputed = [*columns.times, *columns.events, *code_columns, *number_columns]
    table, imputations = read_imputations(table, imputation, id, never_imputed, notes, warnings)
    if id is not None:
        table.check(id, as_codes=True)
    if id is not None and cluster is None:
        require_distinct_ids(table, id, centre)

    endings = read_endings(table, columns, event_of_interest, date_order, notes, warnings).in_unit(time_unit)
    if columns.are_dates and endings.unit is None and interval is None:
        interval = 1
    clock, last_period = clock_and_horizon(endings, interval, horizon, times)
    exact_time = in_periods(endings.time, clock.interval, table, endings.words, notes)
    period = np.maximum(1, np.ceil(exact_time))
    outcomes = classify(table, endings.code, columns.events, event_of_interest, censored)
    _require_events(table, period[outcomes.status == EVENT], clock, last_period)

    outcome_columns = columns.barred_from_formulas()
    if id is None and cluster is None:
        warnings += repeated_patient_cautions(table, outcome_columns, FollowUp(endings.time, outcomes.status), centre)
    warnings += outcomes.warnings
    warnings += last_row_cautions(table.frame)
    warnings += _kept_code_cautions(table, outcome_columns, missing_codes)
    warnings += rounded_interval_cautions(exact_time, clock.interval)
    cohort = Cohort(
        table,
        period=np.minimum(period, last_period + 1).astype(np.intp),
        status=np.where(period > last_period, CENSORED, outcomes.status).astype(np.int8),
        horizon=last_period,
        interval=clock.interval,
        outcome_columns=outcome_columns,
        codes=outcomes.codes,
        notes=notes,
        warnings=warnings,
        id=id,
        longest_follow_up=float(exact_time.max()),
        time_unit=clock.time_unit,
        in_spoken_time=time_unit is not None or any(map(is_spoken, [horizon, interval, *each_time(times)])),
        causes=outcomes.causes,
        cause_numbers=outcomes.cause_numbers,
        imputations=imputations,
    )
    cohort = read_design(cohort, exact_time, entry, weight, censoring_by, partial_periods, centre, cluster)
    advice = shortfall_advice(cohort)
    if advice:
        cohort.warnings.append(advice)
    _give_cautions(cohort)
    return cohort
