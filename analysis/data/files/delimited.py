"""A table in a text file."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from analysis.base.disk import read_text
from analysis.base.errors import InputError
from analysis.base.limits import MAX_FILE_BYTES
from analysis.data.files.cells import MISSING
from analysis.data.files.grid import HEAD_ROWS, Row, filled, find_header, frame_from_rows, wanted_names
from analysis.data.files.raw import Raw

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_NUMBER = re.compile(r" *[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)? *")
_HEAD_CHARACTERS = 200_000
# Excel's way to declare the separator, in the first line.
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_number_or_gap(cell: str) -> bool:
    return _is_number(cell) or cell.strip().lower() in MISSING


class _Evidence(NamedTuple):
    """What speaks for a separator, from the strongest reason to the weakest."""

    wanted_columns: int = 0
    gives_columns: bool = False
    regular_rows: int = 0
    # A comma may be a decimal comma, and a space part of a text.
    has_no_other_use: bool = False


def _evidence(head: str, separator: str, wanted: Collection[str]) -> _Evidence:
    reader = csv.reader(io.StringIO(head, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        rows = [row for row in reader if filled(row)]
    except csv.Error:
        return _Evidence()
    if not rows:
        return _Evidence()
    header = rows[find_header(rows[:HEAD_ROWS], wanted)]
    usual_width, regular_rows = Counter(map(len, rows)).most_common(1)[0]
    return _Evidence(
        wanted_columns=len(wanted_names(header, wanted)),
        gives_columns=usual_width > 1 and len(header) > 1 and separator != " ",
        regular_rows=regular_rows,
        has_no_other_use=separator not in ", ",
    )


def _is_aligned_by_spaces(head: str) -> bool:
    """Whether every line ends in a number and has as many words as the header, or one more for R's row names."""
    # The last line may have been cut short.
    header, *rows = [line.split() for line in head.strip().splitlines()[:-1][:HEAD_ROWS]] or [[]]
    widths = {len(row) for row in rows if row}
    is_regular = widths in ({len(header)}, {len(header) + 1}) and widths != {1}
    return is_regular and all(_is_number_or_gap(row[-1]) for row in rows if row)


def _find_separator(head: str, wanted: Collection[str]) -> str:
    evidence = {separator: _evidence(head, separator, wanted) for separator in _SEPARATORS}
    best = max(evidence, key=evidence.__getitem__)
    if evidence[best].wanted_columns or evidence[best].gives_columns:
        return best
    return " " if _is_aligned_by_spaces(head) else ","


def _looks_like(row: list[str], parts: list[str]) -> bool:
    """Whether the `parts` of a line are as many as the row's cells, with numbers where the row has numbers."""
    if len(parts) < max(len(row), 3):
        return False
    under_numbers = [part for cell, part in zip(row, parts, strict=False) if _is_number(cell)]
    if not under_numbers:
        return True
    return any(map(_is_number, under_numbers)) and all(map(_is_number_or_gap, under_numbers))


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell that spans lines holds further patients, and is not merely a note with commas in it."""
    for cell in row:
        later_lines = cell.split("\n")[1:]
        if any(_looks_like(row, line.split(separator)) for line in later_lines):
            return True
    return False


def _numbered_rows(lines: Iterable[str], separator: str, file_name: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    last_line = 0
    try:
        for row in reader:
            spans_lines = reader.line_num > last_line + 1
            if spans_lines and _swallows_rows(row, separator):
                raise csv.Error("a quote is never closed")
            yield last_line + 1, row
            last_line = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{file_name} cannot be read at or before row {reader.line_num}: {error}. Look for a stray "
            "quote, or save the file again from a spreadsheet."
        ) from None


def read_delimited(file: Path, wanted: Collection[str], encoding: str | None, notes: list[str]) -> Raw:
    """Every cell of a text table, as text."""
    text, encoding = read_text(file, encoding, MAX_FILE_BYTES)
    declared = _DECLARED_SEPARATOR.match(text)
    if declared:
        separator = declared[1]
        text = text[declared.end() :]
    else:
        separator = _find_separator(text[:_HEAD_CHARACTERS], wanted)
    notes.append(f"Text in {encoding}, separated by {_SEPARATORS.get(separator, repr(separator))}.")
    # As bytes, since StringIO would hold four for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline=None)
    del text
    frame = frame_from_rows(_numbered_rows(lines, separator, file.name), file.name, wanted, notes, "str")
    return Raw(frame, semicolons=separator == ";")
