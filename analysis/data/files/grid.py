"""From rows of cells, as in a text file or a spreadsheet, to a table with a header."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.base.disk import read_text
from analysis.base.errors import InputError
from analysis.base.limits import MAX_FILE_BYTES
from analysis.data.files.cells import tidy

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_HEAD_ROWS = 100
_CHUNK_ROWS = 20_000

Row = tuple[int, Sequence[Any]]


def _filled(cells: Sequence[Any]) -> list[str]:
    return [text for cell in cells if (text := tidy(cell))]


def _find_header(head: Sequence[Sequence[Any]], wanted: Collection[str]) -> int:
    """The first row that is as wide as the table, or better one that names the wanted columns."""
    rows = [_filled(cells) for cells in head]
    hits = [len(set(row) & set(wanted)) for row in rows]
    if max(hits, default=0):
        return max(range(len(rows)), key=lambda i: (hits[i], len(rows[i]) > 2, -i))
    widest = max(map(len, rows), default=0)
    for i, row in enumerate(rows):
        # pandas and R leave the corner above the row names empty, which of two columns is half.
        lacks_corner = widest == 2 and len(row) == 1 and not tidy(head[i][0])
        if len(row) > widest / 2 or (lacks_corner and all(_filled(cells[:1]) for cells in head[i + 1 :])):
            return i
    return 0


def _has_row_names(rows: Sequence[Sequence[Any]], width: int) -> bool:
    """Whether each row has a cell more than the header, and not merely a separator at its end."""
    if any(len(cells) != width + 1 for cells in rows):
        return False
    distinct = len({cells[0] for cells in rows}) == len(rows)
    return (any if distinct else all)(tidy(cells[-1]) for cells in rows)


def frame_from_rows(
    rows: Iterator[Row], name: str, wanted: Collection[str], notes: list[str], dtype: str
) -> pd.DataFrame:
    """A table indexed by row number as a spreadsheet counts them. Empty rows are skipped."""
    rows = (row for row in rows if any(cell != "" for cell in row[1]))
    head = list(itertools.islice(rows, _HEAD_ROWS))
    start = _find_header([cells for _, cells in head], wanted)
    # A header of two rows has a heading over some columns, and their names under it.
    if start + 1 < len(head) and set(_filled(head[start + 1][1])) & set(wanted) - set(_filled(head[start][1])):
        start += 1
    if len(head) <= start + 1:
        raise InputError(f"{name} has no rows of data. It needs a header row and a row for each patient.")
    header = list(head[start][1])
    above = head[start - 1][1] if start and head[start - 1][0] + 1 == head[start][0] else []
    if len(above) == len(header) and len(_filled(above)) > 1 and len(_filled(header)) < len(header):
        header = [name if tidy(name) else upper for upper, name in zip(above, header, strict=True)]
        notes.append(f"The header is in row {head[start][0]}; its gaps were filled from the row above.")
    elif start:
        notes.append(f"The header is in row {head[start][0]}; the rows above it were skipped.")
    if _has_row_names([cells for _, cells in head[start + 1 :]], len(header)):
        header.insert(0, "")
        notes.append("The header is one cell short, as R writes it: the first column holds row names.")
    while not tidy(header[-1]) and len(header) > 1:
        header.pop()
    width = len(header)
    body = itertools.chain(head[start + 1 :], rows)
    chunks = []
    while chunk := list(itertools.islice(body, _CHUNK_ROWS)):
        numbers, cells = [], []
        for number, row in chunk:
            if len(row) != width:
                if not _filled(row):
                    continue
                # A spreadsheet's cells cannot shift, so a note beside the table is harmless there.
                if len(row) < width or (dtype == "str" and _filled(row[width:])):
                    raise InputError(
                        f"Row {number} of {name} has {len(row)} cells, but the header has {width}. Put "
                        "quotes round text that holds the separator, and remove notes below the table."
                    )
                row = row[:width]
            numbers.append(number)
            cells.append(row)
        columns = dict(enumerate(zip(*cells, strict=True)))
        chunks.append(pd.DataFrame(columns, index=numbers, dtype=dtype))
    return pd.concat(chunks).set_axis(header, axis="columns")


def _split(lines: Any, separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(head: str, wanted: Collection[str]) -> str:
    def evidence(separator: str) -> tuple[int, bool, int, bool]:
        try:
            rows = [row for row in _split(io.StringIO(head, newline=None), separator) if _filled(row)]
        except csv.Error:
            rows = []
        if not rows:
            return 0, False, 0, False
        header = rows[_find_header(rows[:_HEAD_ROWS], wanted)]
        width, regular = Counter(map(len, rows)).most_common(1)[0]
        # Last, prefer any other separator to a comma, which may be a decimal comma.
        hits = len(set(_filled(header)) & set(wanted))
        return hits, width > 1 and len(header) > 1 and separator != " ", regular, separator not in ", "

    best = max(_SEPARATORS, key=evidence)
    return best if any(evidence(best)[:2]) else ","


def read_delimited(
    file: Path, wanted: Collection[str], encoding: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    """Every cell of a text table as text, and the separator."""
    text, encoding = read_text(file, encoding, MAX_FILE_BYTES)
    declared = re.match(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text[:200_000], wanted)
    notes.append(f"Text in {encoding}, separated by {_SEPARATORS.get(separator, repr(separator))}.")
    # As bytes, since StringIO would hold four for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline=None)
    del text
    reader = _split(lines, separator)

    def numbered() -> Iterator[Row]:
        last = 0
        for row in reader:
            if reader.line_num > last + 1 and _swallows_rows(row, separator):
                raise csv.Error("a quote is never closed")
            yield last + 1, row
            last = reader.line_num

    try:
        return frame_from_rows(numbered(), file.name, wanted, notes, "str"), separator
    except csv.Error as error:
        raise InputError(
            f"{file.name} cannot be read at or before row {reader.line_num}: {error}. Look for a stray "
            "quote, or save the file again from a spreadsheet."
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell that spans lines holds what looks like further patients."""
    return any(line.count(separator) >= max(len(row) - 1, 2) for cell in row for line in cell.split("\n")[1:])
