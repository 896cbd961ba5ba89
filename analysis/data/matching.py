"""Which of a table's rows belong to which of a cohort's patients."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing, warn_all
from analysis.data.cohort import Cohort
from analysis.data.files.cells import label
from analysis.data.files.table import Table


class Key(NamedTuple):
    """The ids of the table's `rows` and of the cohort's `patients`, and words for where they come from."""

    rows: pd.Index
    patients: pd.Index
    words: str


def _labels(cells: pd.Series) -> pd.Index:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return pd.Index([label(value) for value in distinct], dtype="str")[codes]


def _identifiers(table: Table, name: str) -> pd.Index:
    cells = table.column(name, as_codes=True)
    table.refuse(cells.isna(), f"The id in column {name!r} is missing", "Fill it in.")
    return _labels(cells)


def _row_names(table: Table) -> pd.Index | None:
    return None if table.row_names is None else _labels(table.row_names.loc[table.frame.index])


def _spelling(name: str, table: Table) -> str | None:
    """The table's column of this name, in any case."""
    same = [column for column in table.frame.columns if column.casefold() == name.casefold()]
    return name if name in same else next(iter(same), None)


def find_key(table: Table, cohort: Cohort, id: str | None) -> tuple[Key | None, list[str]]:
    """How to match, or None for row order; and the table's columns that are left for values."""
    name = label(id or cohort.id or "id")
    theirs = _spelling(name, table) or _spelling("id", table)
    ours = _spelling(name, cohort.table) or cohort.id
    named_rows = None if table.row_names is None else table.row_names.name
    columns = [column for column in table.frame.columns if column not in (theirs, named_rows)]
    if theirs:
        # With no such column in the cohort, its own error names the columns that it has.
        patients = _row_names(cohort.table) if ours is None else None
        patients = _identifiers(cohort.table, ours or name) if patients is None else patients
        return Key(_identifiers(table, theirs), patients, f"the column {theirs!r}"), columns
    rows = _row_names(table)
    key = None if rows is None else _by_row_names(table, rows, cohort, ours)
    if key is None and id and cohort.id is None:
        table.check(name)
    return key, columns


def _by_row_names(table: Table, rows: pd.Index, cohort: Cohort, id: str | None) -> Key | None:
    """Row names may be ids or mere row numbers. They are ids if the cohort has the same ones."""
    numbers, distinct = pd.to_numeric(rows, errors="coerce").to_numpy(dtype=float), rows.unique()
    counts_rows = numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))
    names = [id] if id else [name for name, cells in cohort.data.items() if cells.is_unique]
    candidates = {f"the column {name!r}": _labels(cohort.data[name]) for name in names}
    candidates["the cohort's row names"] = _row_names(cohort.table)
    same = {
        where: ids
        for where, ids in candidates.items()
        if ids is not None
        and ids.isin(distinct).all()
        and (cohort.design.weight is not None or len(ids) == len(distinct))
    }
    for where, ids in same.items():
        if counts_rows and len(ids) == len(rows) and any(not other.equals(ids) for other in (rows, *same.values())):
            raise InputError(
                f"The rows of {table.name} are numbered in an unnamed column, and {where} has the same numbers in "
                "another order. If they are ids, call their column id. If they only count the rows, delete them."
            )
        return Key(rows, ids, f"its row names and {where}")
    if id and np.isnan(numbers).any():
        return Key(rows, _identifiers(cohort.table, id), "its row names")
    if len(rows) == len(cohort) and not np.all(np.diff(numbers) > 0):
        warn_all(
            [
                f"The row names of {table.name} ({listing(rows, 3)}) match no column of the cohort, so patients "
                "were matched by row order. If the order may differ, give both tables a column id."
            ]
        )
    return None


def in_cohort_order(values: np.ndarray, key: Key, cohort: Cohort, name: str) -> np.ndarray:
    """`values` has a row for each of `key.rows`."""
    for ids, where in ((key.rows, name), (key.patients, "the cohort")):
        if ids.has_duplicates:
            twice = listing(ids[ids.duplicated()].unique(), 3)
            raise InputError(f"The ids {twice} are repeated in {where}. Give each patient an id of their own.")
    absent, surplus = key.patients.difference(key.rows), key.rows.difference(key.patients)
    # A weighted sample has lost its patients of weight 0.
    if len(absent) or (len(surplus) and cohort.design.weight is None):
        raise InputError(
            f"The ids do not match. Patients without predictions: {listing(absent, 3) or 'none'}. Ids only "
            f"in {name}: {listing(surplus, 3) or 'none'}. Give predictions for exactly the cohort's patients."
        )
    return values[key.rows.get_indexer(key.patients)]
