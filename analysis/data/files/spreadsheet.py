"""A workbook's sheet as a table."""

import re
import zipfile
from collections.abc import Collection
from functools import reduce
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from analysis.base.errors import InputError
from analysis.base.limits import MAX_FILE_BYTES, check_size
from analysis.data.files.grid import frame_from_rows
from analysis.data.files.raw import Raw, choose

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
_MOST_EMPTY_CELLS = 5_000_000


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where each sheet of an .xlsx file is stored."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    book, links = (ElementTree.fromstring(archive.read(f"xl/{n}")) for n in ("workbook.xml", "_rels/workbook.xml.rels"))
    targets = {link.get("Id"): str(PurePosixPath("/xl", link.attrib["Target"]))[1:] for link in links}
    return {
        sheet.attrib["name"]: targets[link]
        for sheet in book.iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and targets.get(link) in archive.namelist()
    }


def _stray_cell(content: bytes) -> str | None:
    """A cell so far from the others that the empty ones before it would fill the memory."""
    filled, last_rows = 0, {}
    for cell in _FILLED_CELL.finditer(content):
        filled += 1
        last_rows[cell[1]] = cell[2]
    corners = [
        (reduce(lambda number, letter: 26 * number + letter - 64, column, 0), int(row), (column + row).decode())
        for column, row in last_rows.items()
    ]
    area = max((x for x, _, _ in corners), default=0) * max((y for _, y, _ in corners), default=0)
    if area <= max(_MOST_EMPTY_CELLS, 50 * filled):
        return None
    return max(corners, key=lambda corner: corner[0] * corner[1])[2]


def read_spreadsheet(file: Path, wanted: Collection[str], sheet: str | None, notes: list[str]) -> Raw:
    from python_calamine import CalamineWorkbook

    strays = {}
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            check_size(f"{file.name}, unpacked,", sum(entry.file_size for entry in archive.infolist()), MAX_FILE_BYTES)
            strays = {name: _stray_cell(archive.read(part)) for name, part in _sheet_parts(archive).items()}
    with CalamineWorkbook.from_path(file) as book:
        names = book.sheet_names if sheet is None else [choose(book.sheet_names, sheet, file)]
        sheets = {name: book.get_sheet_by_name(name) for name in names if not strays.get(name)}
        name = choose([name for name in names if name not in sheets or sheets[name].height], sheet, file)
        if name not in sheets:
            raise InputError(
                f"Sheet {name!r} of {file.name} has a stray cell at {strays[name]}, far from the table. Delete it, "
                "or copy the table to a new sheet."
            )
        rows = sheets[name].to_python(skip_empty_area=False)
    notes.append(f"Spreadsheet, sheet {name!r}.")
    return Raw(frame_from_rows(enumerate(rows, start=1), file.name, wanted, notes, "object"))
