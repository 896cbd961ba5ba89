"""Predictions made by other software, as hazards or risks in the cohort's row order."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.base.disk import PathLike
from analysis.base.errors import InputError, require_choice, require_count, warn_all
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.files.table import read_table
from analysis.data.hazards import hazards_from_incidence
from analysis.data.kinds import ROUNDING, kind_cautions
from analysis.data.layouts import from_long, from_wide, time_column
from analysis.data.matching import cohort_order, find_matching
from analysis.data.risks import Risks

KINDS = ("hazard", "incidence")


def read_predictions(
    source: PathLike | ArrayLike,
    cohort: Cohort,
    kind: str | None = None,
    id: str | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    times: Sequence[int] | None = None,
) -> np.ndarray | Risks:
    """Read predictions that other software made for a cohort.

    Parameters
    ----------
    source : path, DataFrame, Series or array
        Wide (a column for each period) or long (a column `period` and a column of values). An array is in the
        cohort's row order.
    cohort : Cohort
    kind : {"hazard", "incidence"}
        Each period's subdistribution hazard, or the cumulative incidence by its end. Not needed with `times`.
    id : str, optional
        The column that matches patients. By default the cohort's id, a column called "id" in any case, or row
        names that the cohort has too. Failing those, both tables are assumed to have the same row order.
    sheet, encoding, decimal : str, optional
        As in `read_cohort`.
    times : sequence of int, optional
        For incidences at a few horizons: the period of each column, whatever its header says.

    Returns
    -------
    array or Risks
        Hazards, patients x horizon; with `times`, Risks. Both are in the cohort's row order.
    """
    return read_with_note(source, cohort, kind, id, times, sheet=sheet, encoding=encoding, decimal=decimal)[0]


def read_with_note(
    source: PathLike | ArrayLike,
    cohort: Cohort,
    kind: str | None,
    id: str | None,
    times: Sequence[int] | None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[np.ndarray | Risks, str]:
    """`read_predictions`, and how the table was understood."""
    require_cohort(cohort)
    kind = _checked_kind(kind, has_times=times is not None)
    named_times = None if times is None else _checked_times(times, cohort)
    periods = sorted(named_times or range(1, cohort.horizon + 1))

    is_array = not isinstance(source, str | os.PathLike | pd.DataFrame | pd.Series)
    table = read_table(_as_table(source), [id] if id else [], sheet=sheet, encoding=encoding, decimal=decimal)
    if table.frame.empty:
        raise InputError(f"There are no predictions in {table.name}. It needs a row for each patient.")
    key, columns, cautions = find_matching(table, cohort, id)
    if is_array:
        cautions = []
    time = time_column(columns, cohort)
    if time is None:
        grid = from_wide(table, columns, cohort, kind, named_times)
    else:
        columns.remove(time)
        grid = from_long(table, time, columns[0], key.rows if key else None, cohort, named_times)

    values = grid.values
    if key:
        values = values[cohort_order(key, grid.first_rows, table, cohort)]
    values = check_probabilities(values, cohort, "predictions", periods)
    if kind == "incidence":
        _require_rising(values, cohort, periods)
    warn_all(cautions + kind_cautions(values, kind, cohort, periods[-1]))

    sentences = [*table.notes, "The table is wide." if time is None else "The table is long."]
    if named_times is None:
        sentences.append(f"Its values were taken as the {kind} in each period.")
    else:
        sentences.append(_times_note(grid.headers, periods, cohort))
    sentences.append(f"Patients were matched by {key.words if key else 'row order'}.")
    note = " ".join(sentences)

    if named_times is not None:
        return Risks(tuple(periods), values, warnings=cautions), note
    if kind == "incidence":
        return hazards_from_incidence(values), note
    return values, note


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
            f"column for each time. This is a {type(source).__name__} with {array.ndim} axes."
        )
    return pd.DataFrame(array)


def _first_place(is_faulty: np.ndarray, cohort: Cohort, times: Sequence[int]) -> str:
    patient, column = np.argwhere(is_faulty)[0]
    return f"for the patient in row {cohort.data.index[patient]} of the cohort, period {times[column]}"


def _checked_kind(kind: str | None, has_times: bool) -> str:
    if has_times:
        require_choice("With prediction_times, prediction_kind", kind or "incidence", ["incidence"])
        return "incidence"
    require_choice("prediction_kind", kind, KINDS)
    return str(kind)


def _checked_times(times: Sequence[int], cohort: Cohort) -> list[int]:
    name = "Each of prediction_times counts periods up to the horizon, so it"
    return [require_count(name, time, 1, cohort.horizon) for time in np.ravel(times).tolist()]


def _require_rising(incidence: np.ndarray, cohort: Cohort, times: list[int]) -> None:
    falls = np.diff(incidence, axis=1, prepend=0) < -ROUNDING
    if falls.any():
        patient, column = np.argwhere(falls)[0]
        raise InputError(
            f"A cumulative incidence cannot fall, but it does in period {times[column]} for the patient in row "
            f"{cohort.data.index[patient]} of the cohort. If these are hazards, set prediction_kind to hazard; if "
            "they are survival probabilities, give 1 minus them. Otherwise check the order of the columns."
        )


def _times_note(headers: list[str], periods: list[int], cohort: Cohort) -> str:
    columns = []
    for header, period in zip(headers, periods, strict=True):
        end = period * (cohort.interval or 1)
        columns.append(f"{header!r} by period {period} (time {end:g})")
    return f"Its values were taken as risks: {', '.join(columns)}."
