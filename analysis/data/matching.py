"""Which of a table's rows belong to which of a cohort's patients."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, rows_named
from analysis.data.cohort import Cohort
from analysis.data.files.cells import code_key, label
from analysis.data.files.table import Table

# tidymodels numbers the patients in this column.
_ROW_NUMBER = ".row"


class Key(NamedTuple):
    """The ids of the table's `rows` and of the cohort's `patients`, and words for where they come from."""

    rows: pd.Index
    patients: pd.Index
    words: str


class Matching(NamedTuple):
    """A `key`, or None for row order; the table's `columns` that are left for values; and any `cautions`."""

    key: Key | None
    columns: list[str]
    cautions: list[str]


def find_matching(table: Table, cohort: Cohort, id: str | None) -> Matching:
    """Match by a column of ids if there is one, else by row names that are ids, and else by row order."""
    name = label(id or cohort.id or "id")
    in_table = _spelling(name, table) or _spelling("id", table)
    in_cohort = _spelling(name, cohort.table) or cohort.id
    centre = _spelling(cohort.centre, table) if cohort.centre else None
    index_name = None if table.row_names is None else table.row_names.name
    columns = [column for column in table.frame.columns if column not in (in_table, index_name, centre, _ROW_NUMBER)]

    if in_table:
        patients = None if in_cohort else _row_names(cohort.table)
        if patients is None:
            # If the cohort has no such column, this error names the columns that it has.
            patients = _identifiers(cohort.table, in_cohort or name)
        key: Key | None = Key(_identifiers(table, in_table), patients, f"the column {in_table!r}")
    elif _ROW_NUMBER in table.frame.columns:
        return Matching(_by_row_numbers(table, cohort), columns, _row_order_cautions(table, cohort))
    else:
        key = _by_row_names(table, cohort, in_cohort)

    if key is None:
        if id and cohort.id is None:
            table.check(name)
        return Matching(None, columns, _row_order_cautions(table, cohort))
    if centre and cohort.centre and key.patients.has_duplicates:
        # Each centre counts its own patients.
        rows = _within_centres(key.rows, table, centre)
        patients = _within_centres(key.patients, cohort.table, cohort.centre)
        key = Key(rows, patients, f"{key.words} within the column {centre!r}")
    return Matching(key, columns, [])


def cohort_order(key: Key, first_rows: np.ndarray, table: Table, cohort: Cohort) -> np.ndarray:
    """For each of the cohort's patients, the position among the table's `first_rows` of the row with that id."""
    ids = key.rows[first_rows]
    row_numbers = table.frame.index[first_rows]
    if cohort.cluster and ids.equals(key.patients):
        # One person's stays share an id, and come in the cohort's order.
        return np.arange(len(ids))
    if key.patients.has_duplicates:
        mend = "Give each patient an id of their own."
        if cohort.centre:
            mend = f"If each centre counts its own patients, add the column {cohort.centre!r} to the predictions."
        repeats = cohort.data.index[key.patients.duplicated()]
        raise InputError(f"Ids are repeated in {rows_named(repeats)} of the cohort, so they match no one row. {mend}")
    if ids.has_duplicates:
        repeats = row_numbers[ids.duplicated()]
        raise InputError(f"Ids are repeated in {rows_named(repeats)} of {table.name}. Keep one row for each patient.")

    order = ids.get_indexer(key.patients)
    problems = []
    if np.any(order < 0):
        problems.append(f"There are no predictions for {rows_named(cohort.data.index[order < 0])} of the cohort.")
    is_surplus = ~ids.isin(key.patients)
    # A weighted sample has lost its patients of weight 0.
    if is_surplus.any() and cohort.design.weight is None:
        problems.append(f"The cohort has no patient for {rows_named(row_numbers[is_surplus])} of {table.name}.")
    if problems:
        raise InputError(
            f"The ids do not match. {' '.join(problems)} Give predictions for exactly the cohort's patients."
        )
    return order


def checked_row_order(table: Table, shared: list[str], cohort: Cohort) -> np.ndarray:
    """The positions of the cohort's patients in a table without ids, whose `shared` columns must be the cohort's."""
    order = np.arange(len(table.frame))
    if len(order) > len(cohort) and cohort.data.index.isin(table.frame.index).all():
        # The cohort was read from this file, and has lost some rows since.
        order = table.frame.index.get_indexer(cohort.data.index)
    if len(order) != len(cohort):
        return order
    for name in shared:
        differs = ~_agree(table.frame[name].iloc[order], cohort.data[name])
        if differs.any():
            raise InputError(
                f"The patients in {table.name} are not the cohort's, or are in another order: column {name!r} differs "
                f"in {rows_named(table.frame.index[order][differs])}. Give both tables a column of ids, and name it "
                "with the option id."
            )
    return order


def _agree(first: pd.Series, second: pd.Series) -> np.ndarray:
    """Cell by cell, allowing for rounding. Where one of them is missing, nothing is known against it."""
    is_missing = first.isna().to_numpy() | second.isna().to_numpy()
    if first.dtype.kind == second.dtype.kind == "f":
        return is_missing | np.isclose(first, second, rtol=1e-3, atol=1e-3)
    if first.dtype != second.dtype and {first.dtype.kind, second.dtype.kind} != {"O"}:
        # One table has codes where the other has their labels, or text where the other has dates.
        return np.ones_like(is_missing)
    return is_missing | (_labels(first).map(code_key) == _labels(second).map(code_key))


def _within_centres(ids: pd.Index, table: Table, centre: str) -> pd.Index:
    centres = _labels(table.column(centre, as_codes=True))
    # No label holds a line break.
    return centres.map(code_key) + "\n" + ids


def _row_order_cautions(table: Table, cohort: Cohort) -> list[str]:
    """Row order is a guess if the cohort has ids, or if the table has row names that are no row numbers."""
    if cohort.id:
        return [
            f"The cohort's ids are in column {cohort.id!r}, but {table.name} has no such column, so patients were "
            "matched by row order. If the order differs, every result is wrong. Add the ids to the predictions."
        ]
    rows = _row_names(table)
    if rows is not None and len(rows) == len(cohort) and not np.all(np.diff(_as_numbers(rows)) > 0):
        return [
            f"The row names of {table.name} match no column of the cohort, so patients were matched by row order. "
            "If the order may differ, give both tables a column id."
        ]
    return []


def _by_row_numbers(table: Table, cohort: Cohort) -> Key:
    rows = _identifiers(table, _ROW_NUMBER)
    if rows.nunique() != len(cohort):
        raise InputError(
            f"Column {_ROW_NUMBER!r} of {table.name} numbers {rows.nunique():,} patients, but the cohort has "
            f"{len(cohort):,}. Predict exactly the cohort's patients, or give both tables a column id."
        )
    positions = _labels(pd.Series(np.arange(1, len(cohort) + 1)))
    return Key(rows, positions, f"the row numbers in the column {_ROW_NUMBER!r}")


def _by_row_names(table: Table, cohort: Cohort, id: str | None) -> Key | None:
    """Row names may be ids or mere row numbers. They are ids if the cohort has the same ones."""
    rows = _row_names(table)
    if rows is None:
        return None
    numbers = _as_numbers(rows)

    matches = _with_same_ids(rows, cohort, id)
    if matches:
        where, patients = next(iter(matches.items()))
        may_count_rows = numbers[0] in (0, 1) and np.all(np.diff(numbers) == 1) and len(rows) == len(patients)
        orders_agree = all(ids.equals(rows) for ids in matches.values())
        if may_count_rows and not orders_agree:
            raise InputError(
                f"The rows of {table.name} are numbered in an unnamed column, and {where} has the same numbers in "
                "another order. If they are ids, call their column id. If they only count the rows, delete them."
            )
        return Key(rows, patients, f"its row names and {where}")
    if id and np.isnan(numbers).any():
        return Key(rows, _identifiers(cohort.table, id), "its row names")
    return None


def _as_numbers(names: pd.Index) -> np.ndarray:
    return pd.to_numeric(names, errors="coerce").to_numpy(dtype=float)


def _with_same_ids(rows: pd.Index, cohort: Cohort, id: str | None) -> dict[str, pd.Index]:
    """The cohort's columns and row names that hold these ids, by words for where they are."""
    names = [id] if id else [name for name, cells in cohort.data.items() if cells.is_unique]
    candidates = {f"the column {name!r}": _labels(cohort.data[name]) for name in names}
    row_names = _row_names(cohort.table)
    if row_names is not None:
        candidates["the cohort's row names"] = row_names

    distinct = rows.unique()
    matches = {}
    for where, ids in candidates.items():
        # A weighted sample has lost its patients of weight 0.
        count_fits = len(ids) == len(distinct) or cohort.design.weight is not None
        if count_fits and ids.isin(distinct).all():
            matches[where] = ids
    return matches


def _labels(cells: pd.Series) -> pd.Index:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return pd.Index([label(value) for value in distinct], dtype="str")[codes]


def _identifiers(table: Table, name: str) -> pd.Index:
    cells = table.column(name, as_codes=True)
    table.refuse(cells.isna(), f"The id in column {name!r} is missing", "Fill it in.")
    return _labels(cells)


def _row_names(table: Table) -> pd.Index | None:
    if table.row_names is None:
        return None
    return _labels(table.row_names.loc[table.frame.index])


def _spelling(name: str, table: Table) -> str | None:
    """The table's column of this name, in any case."""
    if name in table.frame.columns:
        return name
    for column in table.frame.columns:
        if column.casefold() == name.casefold():
            return column
    return None
