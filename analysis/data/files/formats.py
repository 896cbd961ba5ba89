"""Readers for spreadsheets and statistics packages. Each imports its library only when needed."""

import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.base.disk import check_size
from analysis.base.errors import InputError, listing, suggest
from analysis.base.limits import MAX_FILE_BYTES
from analysis.data.files.cells import label, tidy
from analysis.data.files.grid import frame_from_rows

EXCEL = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
R_DATA = (".rda", ".rdata", ".rds")
LABELLED = {
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS transport", "read_xport"),
}


def _choose(tables: Collection[str], sheet: str | None, file: Path) -> str:
    if not tables:
        raise InputError(f"{file.name} holds no table. Save the cohort in it as a sheet or a data frame.")
    if sheet is None and len(tables) > 1:
        raise InputError(f"{file.name} holds the tables {listing(tables)}. Name one with the option sheet.")
    for name in tables:
        if sheet is None or tidy(name) == tidy(sheet):
            return name
    raise InputError(f"{file.name} has no table {sheet!r}. {suggest(sheet, tables)}")


def read_excel(file: Path, wanted: Collection[str], sheet: str | None, notes: list[str]) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        check_size(f"{file.name}, unpacked,", unpacked, MAX_FILE_BYTES)
    with CalamineWorkbook.from_path(file) as book:
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        name = _choose([name for name, content in sheets.items() if content.height], sheet, file)
        rows = sheets[name].to_python(skip_empty_area=False)
    notes.append(f"Spreadsheet, sheet {name!r}.")
    return frame_from_rows(enumerate(rows, start=1), file.name, wanted, notes, "object")


def read_r(file: Path, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    import rdata

    def from_epoch(unit: str) -> Any:
        return lambda values, _: pd.to_datetime(values, unit=unit)

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": from_epoch("D"), "POSIXct": from_epoch("s")}
    with warnings.catch_warnings():
        # rdata warns of each class that it passes over, such as a tibble's.
        warnings.simplefilter("ignore")
        content = rdata.conversion.convert(
            rdata.parser.parse_file(file), constructor_dict=constructors, default_encoding="utf-8"
        )
    objects = content if isinstance(content, dict) else {file.stem: content}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    name = _choose(frames, sheet, file)
    notes.append(f"R data, data frame {name!r}.")
    return frames[name]


def read_labelled(file: Path, encoding: str | None, notes: list[str]) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """A Stata, SPSS or SAS table, and the value labels of each labelled column."""
    import pyreadstat

    package, reader = LABELLED[file.suffix.lower()]
    frame, metadata = getattr(pyreadstat, reader)(str(file), **({"encoding": encoding} if encoding else {}))
    notes.append(f"{package} file.")
    codes = {}
    for name, labels in metadata.variable_value_labels.items():
        values = sorted(frame[name].dropna().unique())
        used = {value: tidy(labels[value]) for value in values if value in labels}
        if len(used) == len(values):
            frame[name] = pd.Categorical(frame[name].map(used), list(dict.fromkeys(used.values())))
            notes.append(f"Column {name!r} was read by its value labels, as categories.")
        elif used:
            shown = "; ".join(f"{label(value)} = {text}" for value, text in used.items())
            notes.append(f"Column {name!r} has labels for only some values ({shown}); all count as numbers.")
        codes[tidy(name)] = {label(value): text for value, text in used.items()}
    return frame, codes
