"""Any supported file or DataFrame as a table of typed columns, with a record of how it was read."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike, checksum, existing_file
from analysis.base.errors import InputError, require_choice, suggest
from analysis.base.limits import MAX_FILE_BYTES
from analysis.base.resources import synthetic_checksums
from analysis.data.files import formats
from analysis.data.files.cells import label, type_columns
from analysis.data.files.grid import read_delimited


@dataclass(frozen=True, eq=False)
class Table:
    """Typed columns, indexed by row number. `problems` holds the error that using a column would raise.

    `row_names` are the source's index, R's row names or an unnamed first column, by row number. They stay whole
    when `frame` is cut.
    """

    frame: pd.DataFrame
    name: str = "the data"
    notes: list[str] = field(default_factory=list)
    merged: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    synthetic: bool = False
    row_names: pd.Series | None = None

    def select(self, names: Collection[str]) -> "Table":
        """Only these columns, and nothing else that could identify a patient."""
        labels = {name: self.value_labels[name] for name in names if name in self.value_labels}
        return Table(self.frame[list(names)], value_labels=labels, synthetic=self.synthetic)

    def check(self, name: str, as_codes: bool = False) -> str:
        """The column's tidy name, if it can be used. Only codes and ids may mix numbers and text."""
        name = label(name)
        if name in self.unusable:
            raise InputError(self.unusable[name])
        if name not in self.frame.columns:
            raise InputError(f"There is no column {name!r} in {self.name}. {suggest(name, self.frame)}")
        if name in self.problems and not as_codes:
            raise InputError(self.problems[name])
        return name

    def column(self, name: str, as_codes: bool = False) -> pd.Series:
        return self.frame[self.check(name, as_codes)]

    def numbers(self, name: str) -> np.ndarray:
        cells = self.column(name)
        if cells.dtype.kind != "f":
            converted = pd.to_numeric(cells.astype("str"), errors="coerce")
            text = cells.notna() & converted.isna()
            self.refuse(text, f"Column {name!r} must hold numbers, but has text", "Correct it.", cells)
            cells = converted
        return np.asarray(cells.values, dtype=float)

    def refuse(self, faulty: object, problem: str, mend: str, cells: object = None) -> None:
        """Raise if any row is faulty, naming the first."""
        rows = np.flatnonzero(np.asarray(faulty))
        if rows.size:
            value = "" if cells is None else f" ({label(np.asarray(cells)[rows[0]])})"
            more = f" and {rows.size - 1:,} more" if rows.size > 1 else ""
            row = self.frame.index[rows[0]]
            raise InputError(f"{problem} in row {row}{value}{more} of {self.name}. {mend}")


def _read_file(
    file: Path, wanted: Collection[str], sheet: str | None, encoding: str | None, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, dict[str, str]], bool]:
    """The raw table, its value labels, and whether semicolons separate it."""
    suffix = file.suffix.lower()
    labels: dict[str, dict[str, str]] = {}
    try:
        if suffix in formats.EXCEL:
            return formats.read_excel(file, wanted, sheet, notes), labels, False
        if suffix in formats.R_DATA:
            frame = formats.read_r(file, sheet, notes)
        elif suffix in formats.LABELLED:
            frame, labels = formats.read_labelled(file, encoding, notes)
        elif suffix in (".parquet", ".pq"):
            frame = pd.read_parquet(file)
            notes.append("Parquet file.")
        else:
            frame, separator = read_delimited(file, wanted, encoding, notes)
            return frame, labels, separator == ";"
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise InputError(
            f"{file.name} cannot be read as a {suffix or 'text'} file ({error}). Check that the ending fits "
            "the content and that the file is whole, or export it again as CSV."
        ) from error
    return _with_index_as_columns(frame), labels, False


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows numbered from 1. An index without a name becomes an unnamed first column, as in a text file."""
    index, frame = frame.index, frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    frame.columns = pd.Index([label(name) for name in frame.columns], dtype="str")
    if index.names == [None] and any(index.equals(pd.RangeIndex(first, first + len(index))) for first in (0, 1)):
        return frame
    for level in reversed(range(index.nlevels)):
        name = "" if index.names[level] is None else label(index.names[level])
        if name not in frame.columns:
            frame.insert(0, name, index.get_level_values(level))
    return frame


def read_table(
    source: PathLike | pd.DataFrame,
    wanted: Collection[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    keep_empty_rows: bool = False,
) -> Table:
    """Read a table. The `wanted` column names help to find its header and separator."""
    if decimal is not None:
        require_choice("decimal", decimal, ".,")
    notes: list[str] = []
    labels: dict[str, dict[str, str]] = {}
    if isinstance(source, pd.DataFrame):
        frame = _with_index_as_columns(source)
        name, synthetic, semicolons = "the data", bool(source.attrs.get("synthetic")), False
    else:
        file = existing_file(source, MAX_FILE_BYTES)
        frame, labels, semicolons = _read_file(file, [label(n) for n in wanted], sheet, encoding, notes)
        name, synthetic = file.name, checksum(file) in synthetic_checksums()

    names = pd.Index([label(column) for column in frame.columns], dtype="str")
    unusable = {
        twin: f"{name} has more than one column {twin!r}. Rename all but one." for twin in names[names.duplicated()]
    }
    row_names = None
    # "Unnamed: 0" and "...1" are what pandas and readr call such a column.
    if len(names) and names[0] in ("", "Unnamed: 0", "...1"):
        row_names = frame.iloc[:, 0].rename(names[0])
        row_names = None if row_names.iloc[:1].isin([""]).all() else row_names
    elif isinstance(source, pd.DataFrame) and source.index.name is not None:
        row_names = pd.Series(source.index, frame.index, name=label(source.index.name))
    named = (names != "") & ~names.duplicated()
    typed = type_columns(frame.loc[:, named].set_axis(names[named], axis="columns"), decimal, semicolons)
    if typed.decimal_commas:
        notes.append("Numbers have decimal commas.")
    frame = typed.frame if keep_empty_rows else typed.frame.dropna(how="all")
    if len(frame) < len(typed.frame):
        notes.append(f"Rows without any value were skipped: {len(typed.frame) - len(frame):,}.")
    return Table(frame, name, notes, typed.merged, typed.problems, unusable, labels, synthetic, row_names)
