"""Predictions made by other software, as hazards in the cohort's row order."""

import re
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike
from analysis.base.errors import InputError, listing, require_choice
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.files.cells import label
from analysis.data.files.table import Table, read_table

KINDS = ("hazard", "incidence")
_PERIOD_NAMES = ("period", "time", "t", "timeint")
# Other software's arithmetic lets a flat incidence wobble by about this much.
_ROUNDING = 1e-12


def _identifiers(table: Table, name: str) -> pd.Index:
    cells = table.column(name, as_codes=True)
    table.refuse(cells.isna(), f"The id in column {name!r} is missing", "Fill it in.")
    codes, distinct = pd.factorize(cells)
    return pd.Index([label(value) for value in distinct], dtype="str")[codes]


def _as_periods(times: np.ndarray, cohort: Cohort) -> np.ndarray | None:
    """Distinct sorted times as 1 to horizon, if they are those periods or the periods' end times."""
    periods = np.arange(1, cohort.horizon + 1)
    fits = len(times) == cohort.horizon and any(
        np.allclose(times, periods * step, rtol=1e-4) for step in (1, cohort.interval or 1)
    )
    return periods if fits else None


def _from_wide(table: Table, columns: list[str], cohort: Cohort, kind: str) -> np.ndarray:
    if len(columns) != cohort.horizon:
        raise InputError(
            f"The predictions have the wrong shape: {table.name} has {len(columns)} columns of values "
            f"({listing(columns, 4)}), but the horizon is {cohort.horizon}. Give one column for each period, "
            "or a column 'period' and one column of values. Name an id column with the option id."
        )
    found = [re.findall(r"\d+(?:\.\d+)?", name) for name in columns]
    numbers = np.array([float(parts[-1]) if parts else np.nan for parts in found])
    if not np.isnan(numbers).all():
        columns = [columns[position] for position in np.argsort(numbers)]
        numbers = np.sort(numbers)
        # pandas numbers columns from 0; but an incidence that starts with all zeros there is for time 0.
        from_zero = numbers[0] == 0 and (kind == "hazard" or table.numbers(columns[0]).any())
        if _as_periods(numbers + from_zero, cohort) is None:
            raise InputError(
                f"The columns of {table.name} ({listing(columns, 4)}) are not numbered as the periods 1 to "
                f"{cohort.horizon}. Give each period's prediction under its number, with none for time 0."
            )
    return np.column_stack([table.numbers(name) for name in columns])


def _from_long(
    table: Table, period: str, value: str, ids: pd.Index | None, cohort: Cohort
) -> tuple[np.ndarray, pd.Index | None]:
    times = table.numbers(period)
    distinct, column = np.unique(times, return_inverse=True)
    if _as_periods(distinct, cohort) is None:
        raise InputError(
            f"The predictions have the wrong shape: column {period!r} of {table.name} holds "
            f"{listing(map(label, distinct), 6)}. It must hold the periods 1 to {cohort.horizon}."
        )
    if ids is None:
        row = pd.Series(column).groupby(column).cumcount().to_numpy()
    else:
        row, ids = pd.factorize(ids)
    repeated = pd.Series(row * cohort.horizon + column).duplicated()
    table.refuse(repeated, "A patient's period is repeated", "Keep one row for each.")
    values = np.full((row.max() + 1, cohort.horizon), np.nan)
    values[row, column] = table.numbers(value)
    return values, ids


def _match(values: np.ndarray, ids: pd.Index, wanted: pd.Index, name: str) -> np.ndarray:
    for which, where in ((ids, name), (wanted, "the cohort")):
        if which.has_duplicates:
            twice = listing(which[which.duplicated()].unique(), 3)
            raise InputError(f"The ids {twice} are repeated in {where}. Give each patient an id of their own.")
    absent, surplus = wanted.difference(ids), ids.difference(wanted)
    if len(absent) or len(surplus):
        raise InputError(
            f"The ids do not match. Patients without predictions: {listing(absent, 3) or 'none'}. Ids only "
            f"in {name}: {listing(surplus, 3) or 'none'}. Give predictions for exactly the cohort's patients."
        )
    return values[ids.get_indexer(wanted)]


def check_probabilities(values: object, cohort: Cohort, what: str) -> np.ndarray:
    """The values as a patients x horizon array of probabilities."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {what} must be numbers: a row a patient and a column a period.") from None
    if array.shape != (len(cohort), cohort.horizon):
        raise InputError(
            f"The {what} have the shape {array.shape}, but the cohort has {len(cohort):,} patients and "
            f"{cohort.horizon} periods. Give a row for each patient and a column for each period."
        )
    if not (array.min() >= 0 and array.max() <= 1):
        patient, period = np.argwhere(~((array >= 0) & (array <= 1)))[0]
        value = array[patient, period]
        raise InputError(
            f"The {what} must lie between 0 and 1, but for the patient in row {cohort.data.index[patient]} of "
            f"the cohort, period {period + 1} is {'missing' if np.isnan(value) else value}. Give a "
            "probability, not a percentage, for every patient and period."
        )
    return array


def _hazards_from_incidence(incidence: np.ndarray, cohort: Cohort) -> np.ndarray:
    rise = np.diff(incidence, axis=1, prepend=0)
    if rise.min() < -_ROUNDING:
        patient, period = np.argwhere(rise < -_ROUNDING)[0]
        raise InputError(
            f"A cumulative incidence cannot fall, but it does in period {period + 1} for the patient in row "
            f"{cohort.data.index[patient]} of the cohort. If these are hazards, set prediction_kind to "
            "hazard; if they are survival probabilities, give 1 minus them."
        )
    remaining = 1 - incidence + rise
    return np.clip(np.divide(rise, remaining, out=np.ones_like(rise), where=remaining > 0), 0, 1)


def read_predictions(
    source: PathLike | pd.DataFrame,
    cohort: Cohort,
    kind: str,
    id: str | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """Hazards, patients x horizon, from a table of `kind` "hazard" or "incidence".

    The table is wide (a column for each period) or long (a column `period` and a column of values).
    Patients are matched by the column `id`, by a column called "id" that both tables have, or by row order.
    """
    return read_hazards(source, cohort, kind, id, [], sheet=sheet, encoding=encoding, decimal=decimal)


def read_hazards(
    source: PathLike | pd.DataFrame,
    cohort: Cohort,
    kind: str,
    id: str | None,
    notes: list[str],
    **reading: Any,
) -> np.ndarray:
    """`read_predictions`, which also adds to `notes` how the table was understood."""
    require_cohort(cohort)
    require_choice("prediction_kind", kind, KINDS)
    table = read_table(source, [id] if id else [], **reading)
    columns = list(table.frame.columns)
    id = id or next((name for name in columns if name.lower() == "id" and name in cohort.data), None)
    ids = None if id is None else _identifiers(table, id)
    columns = [name for name in columns if id is None or name != label(id)]
    period = [name for name in columns if name.lower() in _PERIOD_NAMES or name in cohort.outcome_columns]
    is_long = len(columns) == 2 and len(period) == 1
    matching = "row order" if id is None else f"the column {id!r}"
    notes += [
        *table.notes,
        f"The table is {'long' if is_long else 'wide'}. Its values were taken as the {kind} in each period, and "
        f"matched to patients by {matching}.",
    ]
    if is_long:
        columns.remove(period[0])
        values, ids = _from_long(table, period[0], columns[0], ids, cohort)
    else:
        values = _from_wide(table, columns, cohort, kind)
    if ids is not None:
        values = _match(values, ids, _identifiers(cohort.table, str(id)), table.name)
    values = check_probabilities(values, cohort, "predictions")
    return values if kind == "hazard" else _hazards_from_incidence(values, cohort)
