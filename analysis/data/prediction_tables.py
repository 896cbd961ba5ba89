"""Each model's values in a wide or a long table of predictions, in the cohort's row order."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.data.cohort import Cohort
from analysis.data.files.cells import label
from analysis.data.files.table import Table
from analysis.data.layouts import from_long, from_wide, rows_at_times
from analysis.data.matching import Key, checked_row_order, cohort_order
from analysis.data.value_columns import CHOOSE_COLUMNS, by_model, value_columns

_SURVIVAL_NAMES = (".pred_survival", "survival", "surv")


class Request(NamedTuple):
    """What the table is said to hold. Without `times` that is a value of the `kind` for every period."""

    cohort: Cohort
    kind: str
    times: list[int] | None

    @property
    def periods(self) -> list[int]:
        return sorted(self.times or range(1, self.cohort.horizon + 1))


class Found(NamedTuple):
    """One model's `values`, patients x times in the cohort's order, and what the table calls those times."""

    name: str
    values: np.ndarray
    headers: list[str]
    is_survival: bool = False


def in_wide_table(
    table: Table, key: Key | None, candidates: list[str], chosen: list[str], request: Request
) -> Iterator[Found]:
    cohort = request.cohort
    columns = value_columns(table, candidates, cohort, len(request.periods), chosen)
    for name, own in by_model(columns, len(request.periods)).items():
        grid = from_wide(table, own, cohort, request.kind, request.times)
        if key:
            order = cohort_order(key, grid.first_rows, table, cohort)
        else:
            shared = [column for column in candidates if column in cohort.data.columns and column not in columns]
            order = checked_row_order(table, shared, cohort)
        yield Found(name, grid.values[order], grid.headers)


def in_long_table(
    table: Table, key: Key | None, time: str, candidates: list[str], chosen: list[str], request: Request
) -> Iterator[Found]:
    cohort = request.cohort
    model_column = _model_column(candidates)
    others = [name for name in candidates if name != model_column]
    columns = value_columns(table, others, cohort, 1, chosen)
    models = by_model(columns, 1)
    if len(models) < len(columns) or (model_column and len(columns) > 1):
        raise InputError(
            f"Beside the times in column {time!r}, {table.name} has the columns {listing(columns, 6)}. A long table "
            f"needs one column of values. Name an id column with the option id. {CHOOSE_COLUMNS}"
        )
    if key is None and not chosen:
        _require_no_ids(table, [name for name in others if name not in columns], cohort)

    is_wanted = rows_at_times(table, time, cohort, request.times)
    if model_column and table.frame[model_column].nunique() > 1:
        model_of_row, names = pd.factorize(table.frame[model_column])
        for number, name in enumerate(names):
            rows = is_wanted & (model_of_row == number)
            yield _in_rows(label(name), table, rows, key, time, columns[0], request)
    else:
        for name, (value,) in models.items():
            yield _in_rows(name, table, is_wanted, key, time, value, request)


def _model_column(columns: list[str]) -> str | None:
    named = [name for name in columns if name.lower() == "model"]
    return named[0] if named and len(columns) > 1 else None


def _in_rows(
    name: str, table: Table, rows: np.ndarray, key: Key | None, time: str, value: str, request: Request
) -> Found:
    """One model, whose values are in these `rows` of a long table."""
    part = replace(table, frame=table.frame[rows])
    ids = key.rows[rows] if key else None
    grid = from_long(part, time, value, ids, request.cohort, request.times)
    values = grid.values
    if key:
        order = cohort_order(key._replace(rows=ids), grid.first_rows, part, request.cohort)
        values = values[order]
    is_survival = value.lower() in _SURVIVAL_NAMES and request.kind == "incidence"
    if is_survival:
        values = 1 - values
    return Found(name, values, grid.headers, is_survival)


def _require_no_ids(table: Table, shared: list[str], cohort: Cohort) -> None:
    """A long table is not matched by row order while one of its columns tells the patients apart."""
    for name in shared:
        if name in cohort.data.columns and cohort.data[name].is_unique:
            raise InputError(
                f"Column {name!r} of {table.name} may identify the patients. If so, name it with the option id. "
                "If not, name the column of values with prediction_columns (in Python, columns)."
            )
