"""Predictions made by other software, as hazards or risks in the cohort's row order."""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.base.disk import PathLike
from analysis.base.errors import InputError, listing, require_choice, require_count, warn_all
from analysis.data.clock import Time
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.files.table import read_table
from analysis.data.hazards import hazards_from_incidence
from analysis.data.kinds import dip_cautions, falling_column, kind_cautions
from analysis.data.layouts import PatientsInRows, time_column, unlike_times
from analysis.data.matching import find_matching
from analysis.data.prediction_tables import Found, Request, in_long_table, in_wide_table
from analysis.data.risks import Risks

KINDS = ("hazard", "incidence")
_SURVIVAL_NOTE = (
    "They are survival probabilities, so each risk is 1 minus the value. That overstates the risk if the model "
    "treated competing events as censoring."
)


class Reading(NamedTuple):
    """One model's hazards or risks, and a `note` on how the table was understood."""

    values: np.ndarray | Risks
    note: str


def read_predictions(
    source: PathLike | ArrayLike,
    cohort: Cohort,
    kind: str | None = None,
    id: str | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    times: Sequence[Time] | Time | None = None,
    columns: Sequence[str] | str | None = None,
) -> np.ndarray | Risks:
    """Read predictions that other software made for a cohort.

    Parameters
    ----------
    source : path, DataFrame, Series or array
        With a row for each patient and a column for each time, or the other way round, or with a row for each
        patient and time. It may be the cohort's own file. An array is in the cohort's row order.
    cohort : Cohort
    kind : {"hazard", "incidence"}
        Each period's subdistribution hazard, or the cumulative incidence by its end. Not needed with `times`.
    id : str, optional
        The column that matches patients. By default the cohort's id, a column called "id" in any case, or row
        names that the cohort has too. Failing those, both tables are assumed to have the same row order.
    sheet, encoding, decimal : str, optional
        As in `read_cohort`.
    times : sequence of int or str, optional
        For incidences at a few horizons: the time of each column, whatever its header says. A number counts
        periods; text such as "5 years" needs a cohort with a `time_unit`.
    columns : str or sequence of str, optional
        The columns that hold the predictions, if the table has others too.

    Returns
    -------
    array or Risks
        Hazards, patients x horizon. With `times`, or if incidences dip so that no hazards give them, Risks. Both
        are in the cohort's row order.
    """
    readings = read_each_model(
        source, cohort, kind, id, sheet=sheet, encoding=encoding, decimal=decimal, times=times, columns=columns
    )
    return only_model(readings).values


def only_model(readings: dict[str, Reading]) -> Reading:
    if len(readings) > 1:
        raise InputError(
            f"The table holds the predictions of {len(readings)} models: {listing(readings, 6)}. Read one model at a "
            "time, by naming its columns with the argument columns or keeping its rows, and pass them all to compare."
        )
    return next(iter(readings.values()))


def read_with_note(
    source: PathLike,
    cohort: Cohort,
    kind: str | None,
    id: str | None,
    times: Sequence[Time] | None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Reading:
    """`read_predictions`, and how the table was understood."""
    return only_model(read_each_model(source, cohort, kind, id, encoding=encoding, decimal=decimal, times=times))


def read_each_model(
    source: PathLike | ArrayLike,
    cohort: Cohort,
    kind: str | None = None,
    id: str | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    times: Sequence[Time] | Time | None = None,
    columns: Sequence[str] | str | None = None,
) -> dict[str, Reading]:
    """As `read_predictions`, for each model in the table, by its name there. A lone model's name is empty."""
    require_cohort(cohort)
    request = Request(cohort, _checked_kind(kind, times is not None), _checked_times(times, cohort))
    chosen = [columns] if isinstance(columns, str) else list(columns or [])

    layout = PatientsInRows(len(cohort), len(request.periods))
    wanted = [id, *chosen] if id else chosen
    table = read_table(_as_table(source), wanted, sheet=sheet, encoding=encoding, decimal=decimal, arrange=layout)
    if table.frame.empty:
        raise InputError(f"There are no predictions in {table.name}. It needs a row for each patient.")
    key, candidates, cautions = find_matching(table, cohort, id)
    time = time_column(table, candidates, cohort)

    if time is None:
        found = list(in_wide_table(table, key, candidates, chosen, request))
        shape = "The table has a row for each time." if layout.has_turned else "The table is wide."
    else:
        candidates.remove(time)
        found = list(in_long_table(table, key, time, candidates, chosen, request))
        shape = "The table is long."
    if not isinstance(source, str | os.PathLike | pd.DataFrame | pd.Series):
        # An array can have no ids, so it was made for this cohort's rows.
        cautions = []

    before = " ".join([*table.notes, shape])
    after = f"Patients were matched by {key.words if key else 'row order'}."
    readings = {}
    for model in found:
        note = f"{before} {_values_note(model, request)} {after}"
        of_times = unlike_times(model.headers, request.periods) if time else []
        readings[model.name] = Reading(_checked(model, request, cautions + of_times), note)
    return readings


def _checked(found: Found, request: Request, cautions: list[str]) -> np.ndarray | Risks:
    cohort, kind, times = request
    periods = request.periods
    values = check_probabilities(found.values, cohort, "predictions", periods)
    dips = []
    if kind == "incidence":
        _require_rising(values, request)
        dips = dip_cautions(values)
    warn_all(cautions + dips + kind_cautions(values, kind, cohort, periods[-1]))

    if kind == "hazard":
        return values
    if times is None and not dips:
        return hazards_from_incidence(values)
    return Risks(tuple(periods), values, clock=cohort.clock, warnings=cautions)


def check_probabilities(values: object, cohort: Cohort, what: str, times: Sequence[int] | None = None) -> np.ndarray:
    """The values as an array of probabilities, patients x `times`, which by default are all periods."""
    times = times or range(1, cohort.horizon + 1)
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {what} must be numbers: a row a patient and a column a period.") from None
    if array.shape != (len(cohort), len(times)):
        raise InputError(
            f"The {what} have the shape {array.shape}, but the cohort has {len(cohort):,} patients and "
            f"{len(times)} periods. Give a row for each patient and a column for each period, with no blanks."
        )
    if array.min() >= 0 and array.max() <= 1:
        return array

    is_blank = np.isnan(array)
    if is_blank.any():
        patients = np.count_nonzero(is_blank.any(axis=1))
        raise InputError(
            f"The {what} have blanks for {patients:,} of {len(cohort):,} patients: "
            f"{_first_place(is_blank, cohort, times)} is missing. Software leaves blanks where a covariate is "
            "missing, or beyond its last time. Fill them in, remove those patients from both tables, or leave out "
            "the later periods."
        )
    is_outside = (array < 0) | (array > 1)
    raise InputError(
        f"The {what} must lie between 0 and 1, but {_first_place(is_outside, cohort, times)} is "
        f"{array[is_outside][0]}. Give a probability, not a percentage, for every patient and period."
    )


def _as_table(source: PathLike | ArrayLike) -> PathLike | pd.DataFrame:
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        # A Series by patient and time is a long table.
        return source.to_frame(name="value" if source.name is None else source.name)
    try:
        array = np.asarray(source)
    except ValueError:
        array = np.empty(())
    if array.ndim not in (1, 2):
        raise InputError(
            "The predictions must be a file, a DataFrame, a Series, or an array with a row for each patient and a "
            f"column for each time. This is a {type(source).__name__} with {array.ndim} axes. If one axis is for "
            "the causes, take the event of interest out of it first."
        )
    return pd.DataFrame(array)


def _first_place(is_faulty: np.ndarray, cohort: Cohort, times: Sequence[int]) -> str:
    patient, column = np.argwhere(is_faulty)[0]
    return f"for the patient in row {cohort.data.index[patient]} of the cohort, {cohort.clock.label(times[column])}"


def _checked_kind(kind: str | None, has_times: bool) -> str:
    if has_times:
        require_choice("With prediction_times, prediction_kind", kind or "incidence", ["incidence"])
        return "incidence"
    require_choice("prediction_kind", kind, KINDS)
    return str(kind)


def _checked_times(times: Sequence[Time] | Time | None, cohort: Cohort) -> list[int] | None:
    if times is None:
        return None
    name = "Each of prediction_times counts periods up to the horizon, so it"
    periods = [require_count(name, time, 1, cohort.horizon) for time in cohort.clock.periods(times, "prediction_times")]
    if not periods or len(set(periods)) < len(periods):
        raise InputError("prediction_times must name one or more different times, one for each column of risks.")
    return periods


def _require_rising(incidence: np.ndarray, request: Request) -> None:
    column = falling_column(incidence)
    if column is not None:
        time = request.cohort.clock.label(request.periods[column])
        raise InputError(
            f"A cumulative incidence cannot fall, but these values do at {time}, and by more than a "
            "model's noise. If they are hazards, set prediction_kind to hazard; if they are survival probabilities, "
            "give 1 minus them. Otherwise check the order of the columns."
        )


def _values_note(found: Found, request: Request) -> str:
    if request.times is None:
        note = f"Its values were taken as the {request.kind} in each period."
    else:
        columns = [
            f"{header!r} by {end_in_words(period, request.cohort)}"
            for header, period in zip(found.headers, request.periods, strict=True)
        ]
        note = f"Its values were taken as risks: {', '.join(columns)}."
    return f"{note} {_SURVIVAL_NOTE}" if found.is_survival else note


def end_in_words(period: int, cohort: Cohort) -> str:
    """Such as "5 years", or without a time unit "period 5 (time 1825)"."""
    if cohort.time_unit:
        return cohort.clock.label(period)
    return f"period {period} (time {period * (cohort.interval or 1):g})"
