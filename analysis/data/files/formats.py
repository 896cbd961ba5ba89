"""Which reader a file needs. A library is imported only when its format is met."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from analysis.base.errors import InputError
from analysis.data.files.cells import label
from analysis.data.files.delimited import read_delimited
from analysis.data.files.raw import Raw, numbered
from analysis.data.files.spreadsheet import read_spreadsheet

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


def _read_labelled(file: Path, encoding: str | None, notes: list[str]) -> Raw:
    import pyreadstat

    package, reader = LABELLED[file.suffix.lower()]
    options = {"encoding": encoding} if encoding else {}
    frame, metadata = getattr(pyreadstat, reader)(str(file), **options)
    value_labels = {label(name): labels for name, labels in metadata.variable_value_labels.items()}
    notes.append(f"{package} file.")
    return Raw(numbered(frame), value_labels)


def read_file(file: Path, wanted: Collection[str], sheet: str | None, encoding: str | None, notes: list[str]) -> Raw:
    suffix = file.suffix.lower()
    try:
        if suffix in EXCEL:
            return read_spreadsheet(file, wanted, sheet, notes)
        if suffix in R_DATA:
            from analysis.data.files.r_data import read_r

            return read_r(file, sheet, notes)
        if suffix in LABELLED:
            return _read_labelled(file, encoding, notes)
        if suffix in (".parquet", ".pq"):
            notes.append("Parquet file.")
            return Raw(numbered(pd.read_parquet(file)))
        return read_delimited(file, wanted, encoding, notes)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        mend = "Check that the ending fits the content and that the file is whole, or export it again as CSV."
        if file.name.startswith("~$"):
            mend = f"It is the lock that Excel keeps on an open workbook. Name {file.name[2:]} itself."
        raise InputError(f"{file.name} cannot be read as a {suffix or 'text'} file ({error}). {mend}") from error
