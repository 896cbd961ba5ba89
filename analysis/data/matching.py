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

    def of_rows(self, positions: np.ndarray) -> "Key":
        return self._replace(rows=self.rows[positions])


def find_key(table: Table, cohort: Cohort, id: str | None) -> tuple[Key | None, list[str]]:
    """How to match, or None for row order; and the table's columns that are left for values."""
    name = label(id or cohort.id or "id")
    in_table = _spelling(name, table) or _spelling("id", table)
    in_cohort = _spelling(name, cohort.table) or cohort.id
    index_name = None if table.row_names is None else table.row_names.name
    columns = [column for column in table.frame.columns if column not in (in_table, index_name)]

    if in_table:
        patients = None if in_cohort else _row_names(cohort.table)
        if patients is None:
            # If the cohort has no such column, this error names the columns that it has.
            patients = _identifiers(cohort.table, in_cohort or name)
        return Key(_identifiers(table, in_table), patients, f"the column {in_table!r}"), columns

    key = _by_row_names(table, cohort, in_cohort)
    if key is None and id and cohort.id is None:
        table.check(name)
    return key, columns


def in_cohort_order(values: np.ndarray, key: Key, cohort: Cohort, name: str) -> np.ndarray:
    """`values` has a row for each of `key.rows`."""
    for ids, where in ((key.rows, name), (key.patients, "the cohort")):
        if ids.has_duplicates:
            twice = listing(ids[ids.duplicated()].unique(), 3)
            raise InputError(f"The ids {twice} are repeated in {where}. Give each patient an id of their own.")
    absent = key.patients.difference(key.rows)
    surplus = key.rows.difference(key.patients)
    # A weighted sample has lost its patients of weight 0.
    if len(absent) or (len(surplus) and cohort.design.weight is None):
        raise InputError(
            f"The ids do not match. Patients without predictions: {listing(absent, 3) or 'none'}. Ids only "
            f"in {name}: {listing(surplus, 3) or 'none'}. Give predictions for exactly the cohort's patients."
        )
    return values[key.rows.get_indexer(key.patients)]


def _by_row_names(table: Table, cohort: Cohort, id: str | None) -> Key | None:
    """Row names may be ids or mere row numbers. They are ids if the cohort has the same ones."""
    rows = _row_names(table)
    if rows is None:
        return None
    numbers = pd.to_numeric(rows, errors="coerce").to_numpy(dtype=float)
    steps = np.diff(numbers)

    matches = _with_same_ids(rows, cohort, id)
    if matches:
        where, patients = next(iter(matches.items()))
        may_count_rows = numbers[0] in (0, 1) and np.all(steps == 1) and len(rows) == len(patients)
        orders_agree = all(ids.equals(rows) for ids in matches.values())
        if may_count_rows and not orders_agree:
            raise InputError(
                f"The rows of {table.name} are numbered in an unnamed column, and {where} has the same numbers in "
                "another order. If they are ids, call their column id. If they only count the rows, delete them."
            )
        return Key(rows, patients, f"its row names and {where}")

    if id and np.isnan(numbers).any():
        return Key(rows, _identifiers(cohort.table, id), "its row names")
    if len(rows) == len(cohort) and not np.all(steps > 0):
        caution = (
            f"The row names of {table.name} ({listing(rows, 3)}) match no column of the cohort, so patients "
            "were matched by row order. If the order may differ, give both tables a column id."
        )
        warn_all([caution])
    return None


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
