"""Any supported file or DataFrame as a table of typed columns, with a record of how it was read."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.base.disk import PathLike, checksum, existing_file
from analysis.base.errors import InputError, require_choice, suggest
from analysis.base.limits import MAX_FILE_BYTES
from analysis.base.resources import synthetic_checksums
from analysis.data.files.cells import has_twins, label
from analysis.data.files.codes import UNKNOWN, MissingCodes, codes_by_column, is_code, with_labels
from analysis.data.files.columns import type_columns
from analysis.data.files.doubts import Doubt
from analysis.data.files.formats import read_file
from analysis.data.files.raw import Raw, numbered
from analysis.data.files.rows import patient_rows

Source: TypeAlias = PathLike | pd.DataFrame | np.ndarray


@dataclass(frozen=True, eq=False)
class Table:
    """Typed columns, indexed by row number.

    Attributes
    ----------
    notes : list of str
        How the source was read.
    doubts : dict
        By column, what to know before trusting its values. Ask through `cautions` and `hints`.
    durations : list of str
        The columns whose source knew their unit of time. They are in days.
    problems, unusable : dict
        By column, the error that using it as numbers would raise, and the error that any use would raise.
    value_labels : dict
        By column, the label of each code that occurs.
    row_names : Series or None
        The source's index, R's row names or an unnamed first column.
    written : dict
        By column, the digits of numbers such as 038 and 250.10. Like `row_names`, they go by row number, and stay
        whole when `frame` is cut.
    """

    frame: pd.DataFrame
    name: str = "the data"
    notes: list[str] = field(default_factory=list)
    doubts: dict[str, list[Doubt]] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    synthetic: bool = False
    row_names: pd.Series | None = None
    written: dict[str, pd.Series] = field(default_factory=dict)
    durations: list[str] = field(default_factory=list)

    def select(self, names: Collection[str]) -> "Table":
        """Only these columns, and nothing else that could identify a patient."""
        labels = {name: self.value_labels[name] for name in names if name in self.value_labels}
        written = {name: self.written[name] for name in names if name in self.written}
        return Table(self.frame[list(names)], value_labels=labels, synthetic=self.synthetic, written=written)

    def cautions(self, names: Iterable[str]) -> list[str]:
        """What to know about the values of these columns. The cautions quote values, so ask only for used columns."""
        return [doubt.caution for doubt in self._doubts_of(names)]

    def hints(self, names: Iterable[str]) -> list[str]:
        """The same without any value, for columns that may go unused."""
        return [doubt.hint for doubt in self._doubts_of(names)]

    def _doubts_of(self, names: Iterable[str]) -> Iterator[Doubt]:
        for name in dict.fromkeys(map(label, names)):
            yield from self.doubts.get(name, [])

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

    def categories(self, name: str, as_written: bool = False) -> pd.Series:
        """The column as codes. Where it has both 250.1 and 250.10, their digits tell them apart."""
        cells = self.column(name, as_codes=True)
        written = self.written.get(label(name))
        if written is None or not (as_written or has_twins(written.cat.categories)):
            return cells
        return written.reindex(cells.index).astype("str").fillna(cells.map(label, na_action="ignore"))

    def numbers(self, name: str) -> np.ndarray:
        """The column's numbers. Those of a labelled column are its codes, unless the labels are numbers."""
        cells = self.column(name)
        if cells.dtype.kind != "f":
            cells = self._converted(cells, name)
        return np.asarray(cells.values, dtype=float)

    def measurements(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Those of these columns that simply hold numbers."""
        is_numeric = [dtype.kind == "f" for dtype in self.frame.dtypes.to_numpy()]
        usable = [name for name in names if name not in self.problems and name not in self.unusable]
        positions = {name: self.frame.columns.get_loc(self.check(name)) for name in usable}
        if all(is_numeric):
            # pandas hands out a whole table of numbers far more quickly than a single column.
            columns = self.frame.to_numpy(dtype=float).T
            return {name: np.ascontiguousarray(columns[position]) for name, position in positions.items()}
        return {name: self.numbers(name) for name, position in positions.items() if is_numeric[position]}

    def _converted(self, cells: pd.Series, name: str) -> pd.Series:
        words = cells.astype("str")
        numbers = pd.to_numeric(words, errors="coerce")
        labels = self.value_labels.get(label(name), {})
        code_of_label = {text: code for code, text in labels.items()}
        labels_are_distinct = len(code_of_label) == len(labels)
        if labels and labels_are_distinct and numbers.isna().all():
            is_unknown = words.isin([text for text in code_of_label if UNKNOWN.search(text)])
            self.refuse(is_unknown, f"Column {name!r} has no number", "Declare it in missing_codes.", cells)
            numbers = pd.to_numeric(words.map(code_of_label), errors="coerce")
        is_text = cells.notna() & numbers.isna()
        self.refuse(is_text, f"Column {name!r} must hold numbers, but has text", "Correct it.", cells)
        return numbers

    def refuse(self, faulty: ArrayLike, problem: str, mend: str, cells: ArrayLike | None = None) -> None:
        """Raise if any row is faulty, naming the first. With `cells`, its value is quoted, so never pass ids."""
        positions = np.flatnonzero(np.asarray(faulty))
        if not positions.size:
            return
        first = positions[0]
        value = "" if cells is None else f" ({label(np.asarray(cells)[first])})"
        more = f" and {positions.size - 1:,} more" if positions.size > 1 else ""
        raise InputError(f"{problem} in row {self.frame.index[first]}{value}{more} of {self.name}. {mend}")


def _as_frame(source: object) -> pd.DataFrame:
    """A DataFrame as it is, or the fields of a structured array as columns."""
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, np.ndarray) or source.dtype.names is None or source.ndim != 1:
        raise InputError(
            f"A table cannot be read from this {type(source).__name__}. Give a file's path, or a pandas DataFrame "
            "or a structured array with a name for each column."
        )
    columns = {}
    for name in source.dtype.names:
        values = source[name]
        if values.dtype.kind == "S":
            values = np.char.decode(values, "utf-8", "replace")
        columns[name] = pd.Series(values.tolist() if values.ndim > 1 else values)
        if np.ma.is_masked(source[name]) and values.ndim == 1:
            columns[name] = columns[name].mask(np.ma.getmaskarray(source[name]))
    return pd.DataFrame(columns)


def _row_names(frame: pd.DataFrame, source: object) -> pd.Series | None:
    # "Unnamed: 0" and "...1" are what pandas and readr call a column without a name.
    if len(frame.columns) and frame.columns[0] in ("", "Unnamed: 0", "...1"):
        first_column = frame.iloc[:, 0]
        is_margin = first_column.head(1).isin([""]).all()
        return None if is_margin else first_column
    if isinstance(source, pd.DataFrame) and source.index.name is not None:
        return pd.Series(source.index, frame.index, name=label(source.index.name))
    return None


def _without_codes(
    frame: pd.DataFrame,
    raw: Raw,
    missing_codes: MissingCodes,
    spared: Collection[str],
    numeric: Collection[str],
    notes: list[str],
) -> pd.DataFrame:
    """The table with blanks for its missing codes."""
    codes = codes_by_column(missing_codes, frame.columns)
    counts = []
    for name in frame.columns:
        general_codes = codes[None]
        if name in numeric:
            general_codes = [code for code in general_codes if not any(map(str.isdigit, code))]
        elif name in spared:
            general_codes = []
        own_codes = codes.get(name, []) + general_codes
        if not own_codes:
            continue
        is_missing = is_code(frame[name], own_codes, raw.labels.get(name, {}))
        if is_missing.any():
            frame[name] = frame[name].mask(is_missing)
            counts.append(f"{name}: {is_missing.sum():,}")
    if any(codes.values()):
        notes.append(f"Cells taken as missing by missing_codes: {', '.join(counts) or 'none'}.")
    return frame


def _without_twins(raw: Raw, table_name: str) -> pd.DataFrame:
    """The table with tidy column names. A name that several columns have is kept once, and cannot be used."""
    names = pd.Index([label(column) for column in raw.frame.columns], dtype="str")
    for twin in names[names.duplicated()]:
        raw.unusable[twin] = f"{table_name} has more than one column {twin!r}. Rename all but one."
    return raw.frame.set_axis(names, axis="columns").loc[:, ~names.duplicated()]


def read_table(
    source: Source,
    wanted: Collection[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    keep_empty_rows: bool = False,
    missing_codes: MissingCodes = None,
    spared: Collection[str] = (),
    numeric: Collection[str] = (),
    arrange: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
) -> Table:
    """Read a table. The `wanted` column names help to find its header and separator.

    Missing codes that name no column leave the `wanted` and the `spared` columns alone, since 999 may be a true time.
    In the `numeric` columns a word is no true value, so there codes that are words still hold. `arrange` may turn the
    table before its cells are given a meaning.
    """
    if decimal is not None:
        require_choice("decimal", decimal, ".,")
    notes: list[str] = []
    wanted = [label(column) for column in wanted]
    if not isinstance(source, str | os.PathLike):
        source = _as_frame(source)
        raw = Raw(numbered(source))
        name = "the data"
        synthetic = bool(source.attrs.get("synthetic"))
    else:
        file = existing_file(source, MAX_FILE_BYTES)
        raw = read_file(file, wanted, sheet, encoding, notes)
        name = file.name
        synthetic = checksum(file) in synthetic_checksums()

    if arrange is not None:
        raw.frame = arrange(raw.frame.rename(columns=label))
    frame = _without_twins(raw, name)
    row_names = _row_names(frame, source)
    if row_names is None or keep_empty_rows:
        frame = frame.drop(columns="", errors="ignore")
    if not keep_empty_rows:
        frame = patient_rows(frame, wanted, notes).drop(columns="", errors="ignore")
    frame = _without_codes(frame, raw, missing_codes, [*wanted, *spared], numeric, notes)
    labels = {}
    for column in frame.columns.intersection(raw.labels):
        frame[column], labels[column] = with_labels(frame[column], raw.labels[column], notes)
    typed = type_columns(frame, decimal, raw.semicolons)
    if typed.decimal_commas:
        notes.append("Numbers have decimal commas.")
    frame = typed.frame if keep_empty_rows else typed.frame.dropna(how="all")
    if len(frame) < len(typed.frame):
        notes.append(f"Rows without any value were skipped: {len(typed.frame) - len(frame):,}.")
    return Table(
        frame,
        name,
        notes,
        doubts=typed.doubts,
        problems=typed.problems,
        unusable=raw.unusable,
        value_labels=labels,
        synthetic=synthetic,
        row_names=row_names,
        written=typed.written,
        durations=typed.durations,
    )
