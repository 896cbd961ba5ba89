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


class Unstacked(NamedTuple):
    """`table` has a row for each patient, with gaps where values were imputed. Each of `imputations` fills them."""

    table: Table
    imputations: tuple[Table, ...]


def copy_column(table: Table) -> str | None:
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


def unstack(table: Table, column: str, id: str | None, fixed_columns: Collection[str]) -> Unstacked:
    """Separate the copies that `column` numbers. The `fixed_columns`, such as the outcome, must agree among them.

    Copy 0, if there is one, holds the data before imputation. The other copies may then leave out the patients who
    had no gaps, as Stata's style mlong does.
    """
    cells = table.column(column, as_codes=True)
    table.refuse(cells.isna(), f"The imputation's number in column {column!r} is missing", "Fill it in.")
    copy, distinct = pd.factorize(cells, sort=True)
    names = [label(name) for name in distinct]
    imputed_copies = [number for number, name in enumerate(names) if name != _ORIGINAL]
    if len(imputed_copies) < 2:
        raise InputError(
            f"Column {column!r} of {table.name} numbers fewer than two imputed copies, which cannot be pooled. Export "
            "all the imputations, or keep the rows of one copy and drop that column."
        )
    keys = _patient_keys(table, copy, _patient_column(table, column, id))
    table = replace(table, frame=table.frame.drop(columns=[column, "_mi_miss"], errors="ignore"))
    first_rows = np.flatnonzero(copy == (names.index(_ORIGINAL) if _ORIGINAL in names else 0))
    row_numbers = table.frame.index[first_rows]
    original = _rows_as(table, first_rows, row_numbers)
    mend = "Every copy must hold the same patients. If their order differs, name their id."

    imputations = []
    is_imputed = pd.DataFrame(False, row_numbers, original.frame.columns)
    is_left_out = np.zeros(len(first_rows), dtype=bool)
    for number in imputed_copies:
        rows = np.flatnonzero(copy == number)
        patient = keys[first_rows].get_indexer(keys[rows])
        _refuse_rows(table, table.frame.index[rows[patient < 0]], "some patients are not in the first copy", mend)
        positions = first_rows.copy()
        positions[patient] = rows
        imputations.append(_rows_as(table, positions, row_numbers))
        is_imputed |= _differs(original.frame, imputations[-1].frame)
        is_left_out |= ~np.isin(np.arange(len(first_rows)), patient)

    for name in is_imputed.columns.intersection(list(fixed_columns)):
        advice = f"Outcomes and the design cannot be imputed: remove those patients. {mend}"
        _refuse_rows(table, row_numbers[is_imputed[name]], f"column {name!r} differs between the copies", advice)
    if _ORIGINAL in names:
        has_gap = original.frame.loc[:, is_imputed.any()].isna().any(axis="columns")
        is_left_out &= has_gap.to_numpy()
    _refuse_rows(table, row_numbers[is_left_out], "some patients are absent from a copy", mend)

    written = {name: digits.mask(is_imputed[name]) for name, digits in original.written.items() if name in is_imputed}
    return Unstacked(replace(original, frame=original.frame.mask(is_imputed), written=written), tuple(imputations))
