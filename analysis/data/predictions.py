"""Predictions made by other software, as hazards or risks in the cohort's row order."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.disk import PathLike
from analysis.base.errors import InputError, listing, require_choice, require_count, warn_all
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.files.cells import label
from analysis.data.files.table import Table, read_table
from analysis.data.matching import find_key, in_cohort_order
from analysis.data.outcomes import CENSORED, EVENT
from analysis.data.risks import ROUNDING, Risks

KINDS = ("hazard", "incidence")
_PERIOD_NAMES = ("period", "time", "t", "timeint")
_FEW_HORIZONS = "For risks at a few horizons, name their periods with prediction_times (in Python, times)."


def _are_periods(numbers: np.ndarray, cohort: Cohort) -> bool:
    """Whether sorted numbers are the periods 1 to horizon, or those periods' end times."""
    periods = np.arange(1, cohort.horizon + 1)
    steps = (1, cohort.interval or 1)
    return len(numbers) == cohort.horizon and any(np.allclose(numbers, periods * step, rtol=1e-4) for step in steps)


def _header_numbers(columns: list[str]) -> np.ndarray:
    found = [re.findall(r"\d+(?:\.\d+)?", name) for name in columns]
    return np.array([float(parts[-1]) if parts else np.nan for parts in found])


def _by_period(table: Table, columns: list[str], cohort: Cohort, kind: str) -> list[str]:
    """A wide table's columns, one for each period, in order."""
    if len(columns) != cohort.horizon:
        raise InputError(
            f"The predictions have the wrong shape: {table.name} has {len(columns)} columns of values "
            f"({listing(columns, 4)}), but the horizon is {cohort.horizon}. Give one column for each period, "
            f"or a column 'period' and one column of values. Name an id column with the option id. {_FEW_HORIZONS}"
        )
    numbers = _header_numbers(columns)
    if np.isnan(numbers).all():
        return columns
    columns, numbers = [columns[position] for position in np.argsort(numbers)], np.sort(numbers)
    # pandas numbers columns from 0; but an incidence that starts with all zeros there is for time 0.
    from_zero = numbers[0] == 0 and (kind == "hazard" or table.numbers(columns[0]).any())
    if not _are_periods(numbers + from_zero, cohort):
        raise InputError(
            f"The columns of {table.name} ({listing(columns, 4)}) are not numbered as the periods 1 to "
            f"{cohort.horizon}. Give each period's prediction under its number, with none for time 0. {_FEW_HORIZONS}"
        )
    return columns


def _by_time(table: Table, columns: list[str], times: list[int]) -> list[str]:
    """A wide table's columns, one for each of `times`, earliest first."""
    if len(columns) != len(times):
        raise InputError(
            f"prediction_times is {listing(times)}, but the columns of values in {table.name} are "
            f"{listing(columns, 4)}. Name one period for each column, and an id column with the option id."
        )
    numbers = _header_numbers(columns)
    # Headers may count in any unit. Where they agree with the times, their order is the safer one.
    ratios = np.sort(numbers) / np.sort(times)
    return [columns[position] for position in np.argsort(numbers if np.allclose(ratios, ratios[0], 0.02) else times)]


def _from_long(table: Table, column: np.ndarray, value: str, ids: pd.Index | None) -> np.ndarray:
    """A row for each distinct id, in order of appearance. `column` numbers each row's period from 0."""
    row = pd.Series(column).groupby(column).cumcount().to_numpy() if ids is None else pd.factorize(ids)[0]
    repeated = pd.Series(row * (column.max() + 1) + column).duplicated()
    table.refuse(repeated, "A patient's period is repeated", "Keep one row for each.")
    values = np.full((row.max() + 1, column.max() + 1), np.nan)
    values[row, column] = table.numbers(value)
    return values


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
    blank = np.isnan(array)
    patient, column = np.argwhere(blank if blank.any() else (array < 0) | (array > 1))[0]
    where = f"for the patient in row {cohort.data.index[patient]} of the cohort, period {times[column]} is"
    if blank.any():
        raise InputError(
            f"The {what} have blanks for {np.count_nonzero(blank.any(axis=1)):,} of {len(cohort):,} patients: {where} "
            "missing. Software leaves blanks where a covariate is missing, or beyond its last time. Fill them in, "
            "remove those patients from both tables, or leave out the later periods."
        )
    raise InputError(
        f"The {what} must lie between 0 and 1, but {where} {array[patient, column]}. Give a probability, not a "
        "percentage, for every patient and period."
    )


def _rises(incidence: np.ndarray, cohort: Cohort, times: list[int]) -> np.ndarray:
    rise = np.diff(incidence, axis=1, prepend=0)
    if rise.min() < -ROUNDING:
        patient, column = np.argwhere(rise < -ROUNDING)[0]
        raise InputError(
            f"A cumulative incidence cannot fall, but it does in period {times[column]} for the patient in row "
            f"{cohort.data.index[patient]} of the cohort. If these are hazards, set prediction_kind to hazard; if "
            "they are survival probabilities, give 1 minus them. Otherwise check the order of the columns."
        )
    return rise


def _wrong_kind(values: np.ndarray, kind: str, cohort: Cohort, time: int) -> list[str]:
    """A caution if the values are far from the outcomes as `kind`, and near them as another kind that they could be."""
    steps = np.diff(values, axis=1)
    if kind == "hazard" and np.all(steps >= -ROUNDING):
        other, looks = values[:, -1], "cumulative incidences: they never fall. Set prediction_kind to incidence."
    elif np.all(steps <= ROUNDING):
        other, looks = 1 - values[:, -1], "survival probabilities. Give each patient's risk of this event instead."
    else:
        return []
    # A rough incidence will do, since a wrong kind is wrong by far. The censored count for as long as they were seen.
    weight = np.ones(len(cohort)) if cohort.design.weight is None else cohort.design.weight
    seen = np.where(cohort.status == CENSORED, np.minimum(cohort.period / time, 1), 1)
    observed = weight @ ((cohort.status == EVENT) & (cohort.period <= time)) / (weight @ seen)
    taken = 1 - np.prod(1 - values, axis=1) if kind == "hazard" else values[:, -1]
    means = np.average([taken, other], axis=1, weights=weight)
    with np.errstate(invalid="ignore"):
        far, near = np.abs(special.logit(means) - special.logit(observed))
    if near < np.log(3) and far > near + np.log(2):
        return [
            f"Taken as {kind}s, the predictions give a mean risk of {means[0]:.1%} by period {time}, where about "
            f"{observed:.1%} had the event. They look like {looks}"
        ]
    return []


def read_predictions(
    source: PathLike | pd.DataFrame,
    cohort: Cohort,
    kind: str | None = None,
    id: str | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    times: Sequence[int] | None = None,
) -> Any:
    """Read predictions that other software made for a cohort.

    Parameters
    ----------
    source : path or DataFrame
        Wide (a column for each period) or long (a column `period` and a column of values).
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
    source: PathLike | pd.DataFrame,
    cohort: Cohort,
    kind: str | None,
    id: str | None,
    times: Sequence[int] | None,
    **reading: Any,
) -> tuple[np.ndarray | Risks, str]:
    """`read_predictions`, and how the table was understood."""
    require_cohort(cohort)
    if times is None:
        given = list(range(1, cohort.horizon + 1))
        require_choice("prediction_kind", kind, KINDS)
    else:
        name = "Each of prediction_times counts periods up to the horizon, so it"
        given = [require_count(name, time, 1, cohort.horizon) for time in np.ravel(times).tolist()]
        require_choice("With prediction_times, prediction_kind", kind or "incidence", ["incidence"])
    kind, periods = kind or "incidence", sorted(given)
    table = read_table(source, [id] if id else [], **reading)
    if table.frame.empty:
        raise InputError(f"There are no predictions in {table.name}. It needs a row for each patient.")
    key, columns = find_key(table, cohort, id)
    period = [name for name in columns if name.lower() in _PERIOD_NAMES or name in cohort.outcome_columns]
    is_long = len(columns) == 2 and len(period) == 1
    if is_long:
        distinct, column = np.unique(table.numbers(period[0]), return_inverse=True)
        headers = [label(number) for number in distinct]
        if (
            np.isnan(distinct[-1])
            or len(distinct) != len(periods)
            or (times is None and not _are_periods(distinct, cohort))
        ):
            raise InputError(
                f"The predictions have the wrong shape: column {period[0]!r} of {table.name} holds "
                f"{listing(headers, 6)}. It must hold the periods {listing(periods, 6)}. {_FEW_HORIZONS}"
            )
        columns.remove(period[0])
        values = _from_long(table, column, columns[0], key.rows if key else None)
        key = key._replace(rows=key.rows.unique()) if key else None
    else:
        headers = _by_period(table, columns, cohort, kind) if times is None else _by_time(table, columns, given)
        values = np.column_stack([table.numbers(name) for name in headers])
    if key:
        values = in_cohort_order(values, key, cohort, table.name)
    values = check_probabilities(values, cohort, "predictions", periods)
    rise = _rises(values, cohort, periods) if kind == "incidence" else None
    warn_all(_wrong_kind(values, kind, cohort, periods[-1]))

    taken = f"Its values were taken as the {kind} in each period"
    if times is not None:
        ends = [
            f"{header!r} by period {time} (time {time * (cohort.interval or 1):g})"
            for header, time in zip(headers, periods, strict=True)
        ]
        taken = f"Its values were taken as risks: {', '.join(ends)}"
    matched = f"Patients were matched by {key.words if key else 'row order'}."
    note = " ".join([*table.notes, f"The table is {'long' if is_long else 'wide'}. {taken}. {matched}"])
    if times is not None:
        return Risks(tuple(periods), values), note
    if rise is not None:
        remaining = 1 - values + rise
        values = np.clip(np.divide(rise, remaining, out=np.ones_like(rise), where=remaining > 0), 0, 1)
    return values, note
