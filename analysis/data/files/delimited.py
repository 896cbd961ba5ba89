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
from analysis.data.files.grid import HEAD_ROWS, Row, filled, find_header, frame_from_rows, wanted_names
from analysis.data.files.raw import Raw

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_HEAD_CHARACTERS = 200_000
# Excel's way to declare the separator, in the first line.
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)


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


def _find_separator(head: str, wanted: Collection[str]) -> str:
    evidence = {separator: _evidence(head, separator, wanted) for separator in _SEPARATORS}
    best = max(evidence, key=evidence.__getitem__)
    return best if evidence[best].wanted_columns or evidence[best].gives_columns else ","


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell that spans lines holds what looks like further patients."""
    separators_in_a_row = max(len(row) - 1, 2)
    for cell in row:
        later_lines = cell.split("\n")[1:]
        if any(line.count(separator) >= separators_in_a_row for line in later_lines):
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
