"""From rows of cells, as in a text file or a spreadsheet, to a table with a header."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from analysis.base.errors import InputError
from analysis.data.files.cells import tidy

HEAD_ROWS = 100
_CHUNK_ROWS = 20_000

Cells = Sequence[object]
# A row's number, as a spreadsheet counts them, and its cells. A plain tuple, since there may be millions.
Row = tuple[int, Cells]


class _Header(NamedTuple):
    names: list[object]
    position: int


def filled(cells: Cells) -> list[str]:
    """The texts of the cells that are not blank."""
    return [text for text in map(tidy, cells) if text]


def wanted_names(cells: Cells, wanted: Collection[str]) -> set[str]:
    return set(filled(cells)) & set(wanted)


def find_header(head: Sequence[Cells], wanted: Collection[str]) -> int:
    """The position of the first row that is as wide as the table, or better of one that names wanted columns."""
    rows = [filled(cells) for cells in head]
    hits = [len(set(row) & set(wanted)) for row in rows]
    if any(hits):
        return max(range(len(rows)), key=lambda position: (hits[position], len(rows[position]) > 2, -position))
    widest = max(map(len, rows), default=0)
    for position, row in enumerate(rows):
        if len(row) > widest / 2:
            return position
        # pandas and R leave the corner above the row names empty, which of two columns is half.
        lacks_corner = widest == 2 and len(row) == 1 and not tidy(head[position][0])
        if lacks_corner and all(filled(cells[:1]) for cells in head[position + 1 :]):
            return position
    return 0


def has_row_names(body: Sequence[Cells], width: int) -> bool:
    """Whether each row has a cell more than the header's `width`, and not merely a separator at its end."""
    if any(len(cells) != width + 1 for cells in body):
        return False
    last_is_filled = [bool(tidy(cells[-1])) for cells in body]
    first_are_distinct = len({cells[0] for cells in body}) == len(body)
    return any(last_is_filled) if first_are_distinct else all(last_is_filled)


def _read_header(head: Sequence[Row], file_name: str, wanted: Collection[str], notes: list[str]) -> _Header:
    numbers = [number for number, _ in head]
    rows = [cells for _, cells in head]
    position = find_header(rows, wanted)
    # A header of two rows has a heading over some columns, and their names under it.
    if position + 1 < len(rows) and wanted_names(rows[position + 1], wanted) - wanted_names(rows[position], wanted):
        position += 1
    if len(rows) <= position + 1:
        raise InputError(f"{file_name} has no rows of data. It needs a header row and a row for each patient.")

    names = list(rows[position])
    has_row_above = position > 0 and numbers[position - 1] + 1 == numbers[position]
    above = rows[position - 1] if has_row_above else []
    has_gaps = len(filled(names)) < len(names)
    if has_gaps and len(above) == len(names) and len(filled(above)) > 1:
        names = [name if tidy(name) else heading for heading, name in zip(above, names, strict=True)]
        notes.append(f"The header is in row {numbers[position]}; its gaps were filled from the row above.")
    elif position:
        notes.append(f"The header is in row {numbers[position]}; the rows above it were skipped.")

    if has_row_names(rows[position + 1 :], len(names)):
        names.insert(0, "")
        notes.append("The header is one cell short, as R writes it: the first column holds row names.")
    while not tidy(names[-1]) and len(names) > 1:
        names.pop()
    return _Header(names, position)


def _chunk_frame(chunk: list[Row], width: int, file_name: str, dtype: str) -> pd.DataFrame:
    numbers = []
    rows = []
    for number, cells in chunk:
        if len(cells) != width:
            if not filled(cells):
                continue
            # A spreadsheet's cells cannot shift, so a note beside the table is harmless there.
            may_have_shifted = dtype == "str" and filled(cells[width:])
            if len(cells) < width or may_have_shifted:
                raise InputError(
                    f"Row {number} of {file_name} has {len(cells)} cells, but the header has {width}. Put "
                    "quotes round text that holds the separator, and remove notes below the table."
                )
            cells = cells[:width]
        numbers.append(number)
        rows.append(cells)
    columns = dict(enumerate(zip(*rows, strict=True)))
    return pd.DataFrame(columns, index=numbers, dtype=dtype)


def frame_from_rows(
    rows: Iterator[Row], file_name: str, wanted: Collection[str], notes: list[str], dtype: str
) -> pd.DataFrame:
    """A table indexed by row number. Empty rows are skipped. `dtype` is "str" for text, and else "object"."""
    rows = (row for row in rows if row[1].count("") < len(row[1]))
    head = list(itertools.islice(rows, HEAD_ROWS))
    header = _read_header(head, file_name, wanted, notes)
    body = itertools.chain(head[header.position + 1 :], rows)
    chunks = iter(lambda: list(itertools.islice(body, _CHUNK_ROWS)), [])
    frames = [_chunk_frame(chunk, len(header.names), file_name, dtype) for chunk in chunks]
    return pd.concat(frames).set_axis(header.names, axis="columns")
