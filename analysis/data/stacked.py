"""Multiple imputations that other software made, and stacked in one table."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, rows_named
from analysis.data.files.cells import label
from analysis.data.files.table import Table
from analysis.data.patients import id_columns

# The column that numbers the copies, and the one that numbers the patients: from mice, Stata's mi and ice, SPSS, SAS.
_KNOWN_COLUMNS = {".imp": ".id", "_mi_m": "_mi_id", "_mj": "_mi", "Imputation_": None, "_Imputation_": None}
_ORIGINAL = "0"
_SAME_PATIENTS = "Every copy must hold the same patients. If their order differs, name their id."


class Unstacked(NamedTuple):
    """`table` has a row for each patient, with gaps where values were imputed. Each of `imputations` fills them."""

    table: Table
    imputations: tuple[Table, ...]


def _copy_column(table: Table) -> str | None:
    """The column that numbers imputed copies, if it has one of the usual names and there are several copies."""
    for name in _KNOWN_COLUMNS:
        if name in table.frame and table.frame[name].nunique() > 1:
            return name
    return None


def _patient_column(table: Table, column: str, id: str | None) -> str | None:
    for name in (_KNOWN_COLUMNS.get(column), id, *id_columns(table)):
        if name in table.frame and name != column:
            return name
    return None


def _patient_keys(table: Table, copy: np.ndarray, patient_column: str | None) -> pd.MultiIndex:
    """Each row's id, and its turn among its copy's rows with that id. Without ids, that is its place in the copy."""
    ids = np.zeros(len(copy)) if patient_column is None else pd.factorize(table.categories(patient_column))[0]
    turn = pd.Series(ids).groupby([copy, ids]).cumcount()
    return pd.MultiIndex.from_arrays([ids, turn])


def _rows_as(table: Table, positions: np.ndarray, row_numbers: pd.Index) -> Table:
    """The rows at these positions, under the row numbers by which the cohort knows its patients."""
    frame = table.frame.iloc[positions]
    written = {name: digits.loc[frame.index].set_axis(row_numbers) for name, digits in table.written.items()}
    return replace(table, frame=frame.set_axis(row_numbers), written=written)


def _differs(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    return (one != other) & ~(one.isna() & other.isna())


def _refuse_rows(table: Table, rows: pd.Index, problem: str, mend: str) -> None:
    if len(rows):
        raise InputError(f"In the stacked imputations of {table.name}, {problem} ({rows_named(rows)}). {mend}")


def _copy_numbers(table: Table, column: str) -> tuple[np.ndarray, int | None]:
    """Each row's copy, counted from 0, and which of them holds the data before imputation."""
    cells = table.column(column, as_codes=True)
    table.refuse(cells.isna(), f"The imputation's number in column {column!r} is missing", "Fill it in.")
    copy, distinct = pd.factorize(cells, sort=True)
    names = [label(name) for name in distinct]
    if len(set(names) - {_ORIGINAL}) < 2:
        raise InputError(
            f"Column {column!r} of {table.name} numbers fewer than two imputed copies, which cannot be pooled. Export "
            "all the imputations, or keep the rows of one copy and drop that column."
        )
    return copy, names.index(_ORIGINAL) if _ORIGINAL in names else None


def _matched_rows(table: Table, keys: pd.MultiIndex, first_rows: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each patient of the first copy, the position of that patient among another copy's `rows`, or else -1."""
    patient = keys[first_rows].get_indexer(keys[rows])
    strangers = table.frame.index[rows[patient < 0]]
    _refuse_rows(table, strangers, "some patients are not in the first copy", _SAME_PATIENTS)
    positions = np.full(len(first_rows), -1)
    positions[patient] = rows
    return positions


def _with_gaps(table: Table, is_imputed: pd.DataFrame) -> Table:
    written = {name: digits.mask(is_imputed[name]) for name, digits in table.written.items() if name in is_imputed}
    return replace(table, frame=table.frame.mask(is_imputed), written=written)


def _unstack(table: Table, column: str, id: str | None, fixed_columns: Collection[str]) -> Unstacked:
    copy, original_copy = _copy_numbers(table, column)
    keys = _patient_keys(table, copy, _patient_column(table, column, id))
    table = replace(table, frame=table.frame.drop(columns=[column, "_mi_miss"], errors="ignore"))
    first_rows = np.flatnonzero(copy == (original_copy or 0))
    row_numbers = table.frame.index[first_rows]
    first = _rows_as(table, first_rows, row_numbers)

    imputations = []
    is_imputed = pd.DataFrame(False, row_numbers, first.frame.columns)
    is_left_out = np.zeros(len(first_rows), dtype=bool)
    for number in range(copy.max() + 1):
        if number == original_copy:
            continue
        positions = _matched_rows(table, keys, first_rows, np.flatnonzero(copy == number))
        is_absent = positions < 0
        completed = _rows_as(table, np.where(is_absent, first_rows, positions), row_numbers)
        imputations.append(completed)
        is_imputed |= _differs(first.frame, completed.frame)
        is_left_out |= is_absent

    for name in is_imputed.columns.intersection(list(fixed_columns)):
        mend = f"Outcomes and the design cannot be imputed: remove those patients. {_SAME_PATIENTS}"
        _refuse_rows(table, row_numbers[is_imputed[name]], f"column {name!r} differs between the copies", mend)
    if original_copy is not None:
        imputed_columns = first.frame.loc[:, is_imputed.any()]
        is_left_out &= imputed_columns.isna().any(axis="columns").to_numpy()
    _refuse_rows(table, row_numbers[is_left_out], "some patients are absent from a copy", _SAME_PATIENTS)
    return Unstacked(_with_gaps(first, is_imputed), tuple(imputations))


def read_imputations(
    table: Table, imputation: str | None, id: str | None, fixed: Collection[str], notes: list[str], warnings: list[str]
) -> Unstacked:
    """Separate the copies, if the table has any. The `fixed` columns, such as the outcome, must agree among them.

    Copy 0, if there is one, holds the data before imputation. The other copies may then leave out the patients who
    had no gaps, as Stata's style mlong does.
    """
    column = _copy_column(table) if imputation is None else label(imputation)
    if column is None:
        return Unstacked(table, ())
    unstacked = _unstack(table, column, id, fixed)
    found = (
        f"{table.name} holds {len(unstacked.imputations)} stacked copies of {len(unstacked.table.frame):,} patients, "
        f"numbered in column {column!r}. They were read as multiple imputations, so each patient counts once."
    )
    notes.append(found)
    if imputation is None:
        warnings.append(f"{found} To confirm that, set imputation to {column!r}.")
    return unstacked
