"""The layouts of a table of predictions: wide, long, or with a row for each time."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.data.cohort import Cohort
from analysis.data.files.cells import label
from analysis.data.files.table import Table
from analysis.data.value_columns import CHOOSE_COLUMNS

_TIME_NAMES = ("period", "time", "times", "t", "timeint", "timeline", "horizon", ".eval_time", "eval_time", ".time")
# What pandas and readr call a column without a name.
_UNNAMED = ("", "Unnamed: 0", "...1")
# With fewer patients, their count says nothing about a table's layout.
_FEWEST_PATIENTS = 8
_ONE_ROW = "Keep one row for each. If the table holds several causes, keep the rows of the event of interest."
_FEW_HORIZONS = "For risks at a few horizons, name their times with prediction_times (in Python, times)."


class Grid(NamedTuple):
    """`values` are patients x times, earliest first. `headers` are what the table calls those times.

    `first_rows` holds the position of each patient's first row in the table.
    """

    values: np.ndarray
    headers: list[str]
    first_rows: np.ndarray


@dataclass
class PatientsInRows:
    """Turns a table that has a row for each time and a column for each patient, and leaves any other as it is."""

    patients: int
    times: int
    has_turned: bool = False

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        corner = frame.columns[0] if len(frame.columns) else "V1"
        has_times = corner in _UNNAMED or corner.lower() in _TIME_NAMES
        cells = frame.iloc[:, 1:] if has_times else frame
        self.has_turned = self._has_patients_in_columns(*cells.shape)
        if not self.has_turned:
            return frame

        headers = frame.iloc[:, 0] if has_times else range(1, len(frame) + 1)
        row_numbers = pd.RangeIndex(1, len(cells.columns) + 1)
        turned = pd.DataFrame(cells.to_numpy().T, row_numbers, [label(header) for header in headers])
        if not _are_default_names(cells.columns):
            turned.insert(0, "", cells.columns, allow_duplicates=True)
        return turned

    def _has_patients_in_columns(self, rows: int, columns: int) -> bool:
        if rows == self.patients or self.patients < _FEWEST_PATIENTS:
            return False
        if rows == self.times:
            return columns == self.patients or columns > max(self.times, self.patients / 2)
        return rows < self.patients == columns


def _are_default_names(names: pd.Index) -> bool:
    """R calls columns without a name V1, V2, ... or X1, X2, ..."""
    for letter in "VX":
        defaults = [f"{letter}{number + 1}" for number in range(len(names))]
        if names.tolist() == defaults:
            return True
    return False


def time_column(table: Table, columns: list[str], cohort: Cohort) -> str | None:
    """The column of times, if the table is long."""
    named = [name for name in columns if name.lower() in _TIME_NAMES or name in cohort.outcome_columns]
    if len(columns) == 2 and len(named) == 1:
        return named[0]
    for name in named:
        # Unlike a patient's own follow-up, each time of a long table is shared by all patients.
        rows_of_a_time = len(table.frame) / max(table.frame[name].nunique(), 1)
        if name.lower() in _TIME_NAMES and len(columns) > 1 and rows_of_a_time >= 0.9 * len(cohort):
            return name
    return None


def rows_at_times(table: Table, time: str, cohort: Cohort, times: list[int] | None) -> np.ndarray:
    """Which rows of a long table to use: those at the ends of the wanted periods if it has more, and else all."""
    periods = np.array(times or range(1, cohort.horizon + 1))
    distinct, column = np.unique(table.numbers(time), return_inverse=True)
    is_end = np.isclose(distinct[:, None], periods * (cohort.interval or 1), rtol=1e-4)
    # A column called period counts periods, and not follow-up's unit.
    is_unambiguous = time.lower() != "period" or (cohort.interval or 1) == 1
    if is_unambiguous and np.all(is_end.sum(axis=0) == 1) and not np.isnan(distinct).any():
        return is_end.any(axis=1)[column]
    return np.ones(len(column), dtype=bool)


def from_wide(table: Table, columns: list[str], cohort: Cohort, kind: str, times: list[int] | None) -> Grid:
    """`times` names the period of each column. Without it there must be a column for every period."""
    if times is None:
        headers = _one_for_each_period(table, columns, cohort, kind)
    else:
        headers = _one_for_each_time(table, columns, times, cohort)
    values = np.column_stack([table.numbers(name) for name in headers])
    return Grid(values, headers, np.arange(len(values)))


def from_long(
    table: Table, time: str, value: str, ids: pd.Index | None, cohort: Cohort, times: list[int] | None
) -> Grid:
    """Patients come in their order of appearance. Without `ids`, a time's first row is the first patient's."""
    distinct, column = np.unique(table.numbers(time), return_inverse=True)
    headers = [label(number) for number in distinct]
    if times is None:
        periods = list(range(1, cohort.horizon + 1))
        fits = _are_periods(distinct, cohort)
    else:
        periods = sorted(times)
        fits = len(distinct) == len(times) and not np.isnan(distinct).any()
    if not fits:
        raise InputError(
            f"The predictions have the wrong shape: column {time!r} of {table.name} holds {listing(headers, 6)}. "
            f"It must hold one time for each of the periods {listing(periods, 6)}. {_FEW_HORIZONS}"
        )

    patient = _occurrence(column) if ids is None else pd.factorize(ids)[0]
    cell = patient * len(distinct) + column
    table.refuse(pd.Series(cell).duplicated(), "A patient's period is repeated", _ONE_ROW)

    first_rows = np.unique(patient, return_index=True)[1]
    values = np.full((len(first_rows), len(distinct)), np.nan)
    values[patient, column] = table.numbers(value)
    return Grid(values, headers, first_rows)


def unlike_times(headers: list[str], periods: list[int]) -> list[str]:
    """A caution if a long table's times are not the `periods` in any unit, and do not just count the times either."""
    numbers = np.array(headers, dtype=float)
    if _are_proportional(numbers, periods) or np.all(np.diff(numbers) == 1):
        return []
    return [
        f"The table's times are {', '.join(headers[:6])}, and were taken for the periods {listing(periods, 6)}. These "
        "are not the same times in another unit, so check prediction_times."
    ]


def _occurrence(values: np.ndarray) -> np.ndarray:
    """How often each value has occurred before."""
    return pd.Series(values).groupby(values).cumcount().to_numpy()


def _are_periods(numbers: np.ndarray, cohort: Cohort) -> bool:
    """Whether sorted numbers are the periods 1 to horizon, or the times at which those periods end."""
    if len(numbers) != cohort.horizon:
        return False
    periods = np.arange(1, cohort.horizon + 1)
    ends = periods * (cohort.interval or 1)
    return np.allclose(numbers, periods, rtol=1e-4) or np.allclose(numbers, ends, rtol=1e-4)


def _last_number(header: str) -> float:
    numbers = re.findall(r"\d+(?:\.\d+)?", header)
    return float(numbers[-1]) if numbers else np.nan


def _one_for_each_period(table: Table, columns: list[str], cohort: Cohort, kind: str) -> list[str]:
    if len(columns) != cohort.horizon:
        raise InputError(
            f"The predictions have the wrong shape: {table.name} has {len(columns)} columns of values "
            f"({listing(columns, 4)}), but the horizon is {cohort.horizon}. Give one column for each period, "
            f"or a column 'period' and one column of values. Name an id column with the option id. {_FEW_HORIZONS} "
            f"{CHOOSE_COLUMNS}"
        )
    numbers = np.array([_last_number(name) for name in columns])
    if np.isnan(numbers).all():
        return columns
    ordered = [columns[position] for position in np.argsort(numbers)]
    numbers = np.sort(numbers)
    # pandas numbers columns from 0. But an incidence that is 0 for everyone there is for time 0.
    if numbers[0] == 0 and (kind == "hazard" or table.numbers(ordered[0]).any()):
        numbers += 1
    if not _are_periods(numbers, cohort):
        raise InputError(
            f"The columns of {table.name} ({listing(ordered, 4)}) are not numbered as the periods 1 to "
            f"{cohort.horizon}. Give each period's prediction under its number, with none for time 0. {_FEW_HORIZONS}"
        )
    return ordered


def _one_for_each_time(table: Table, columns: list[str], times: list[int], cohort: Cohort) -> list[str]:
    if len(columns) != len(times):
        named = ", ".join(cohort.clock.label(time) for time in times)
        raise InputError(
            f"prediction_times names {named}, but the columns of values in {table.name} are "
            f"{listing(columns, 6)}. Name one period for each column, and an id column with the option id. "
            f"{CHOOSE_COLUMNS}"
        )
    numbers = np.array([_last_number(name) for name in columns])
    # Headers may count in any unit. Where they agree with the times, their order is the safer one.
    order = np.argsort(numbers) if _are_proportional(numbers, times) else np.argsort(times)
    return [columns[position] for position in order]


def _are_proportional(numbers: np.ndarray, times: list[int]) -> bool:
    ratios = np.sort(numbers) / np.sort(times)
    return np.allclose(ratios, ratios[0], rtol=0.02)
