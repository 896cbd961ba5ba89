"""A workbook's sheet as a table."""

import re
import zipfile
from collections.abc import Collection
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
    stored = archive.namelist()
    if "xl/workbook.xml" not in stored:
        return {}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): str(PurePosixPath("/xl", link.attrib["Target"]))[1:] for link in links}
    parts = {}
    for sheet in book.iterfind(".//{*}sheet"):
        for attribute, link in sheet.items():
            if attribute.endswith("}id") and targets.get(link) in stored:
                parts[sheet.attrib["name"]] = targets[link]
    return parts


def _column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _stray_cell(content: bytes) -> str | None:
    """A cell so far from the others that the empty ones before it would fill the memory."""
    filled_cells = 0
    last_rows = {}
    for cell in _FILLED_CELL.finditer(content):
        filled_cells += 1
        last_rows[cell[1]] = cell[2]
    width = max(map(_column_number, last_rows), default=0)
    height = max(map(int, last_rows.values()), default=0)
    if width * height <= max(_MOST_EMPTY_CELLS, 50 * filled_cells):
        return None
    farthest = max(last_rows, key=lambda column: _column_number(column) * int(last_rows[column]))
    return (farthest + last_rows[farthest]).decode()


def _stray_cells(file: Path) -> dict[str, str | None]:
    """By sheet, found before the workbook is opened."""
    if not zipfile.is_zipfile(file):
        return {}
    with zipfile.ZipFile(file) as archive:
        unpacked_size = sum(entry.file_size for entry in archive.infolist())
        check_size(f"{file.name}, unpacked,", unpacked_size, MAX_FILE_BYTES)
        return {name: _stray_cell(archive.read(part)) for name, part in _sheet_parts(archive).items()}


def read_spreadsheet(file: Path, wanted: Collection[str], sheet: str | None, notes: list[str]) -> Raw:
    from python_calamine import CalamineWorkbook

    strays = _stray_cells(file)
    with CalamineWorkbook.from_path(file) as book:
        names = book.sheet_names if sheet is None else [choose(book.sheet_names, sheet, file)]
        sheets = {name: book.get_sheet_by_name(name) for name in names if not strays.get(name)}
        not_empty = [name for name in names if strays.get(name) or sheets[name].height]
        name = choose(not_empty, sheet, file)
        if strays.get(name):
            raise InputError(
                f"Sheet {name!r} of {file.name} has a stray cell at {strays[name]}, far from the table. Delete it, "
                "or copy the table to a new sheet."
            )
        rows = sheets[name].to_python(skip_empty_area=False)
    notes.append(f"Spreadsheet, sheet {name!r}.")
    return Raw(frame_from_rows(enumerate(rows, start=1), file.name, wanted, notes, "object"))
