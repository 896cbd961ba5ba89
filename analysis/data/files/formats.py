"""Which reader a file needs. A library is imported only when its format is met."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from analysis.base.errors import InputError
from analysis.base.limits import MAX_FILE_BYTES, check_size
from analysis.data.files.archive import unzipped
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


def _read_parquet(file: Path, notes: list[str]) -> Raw:
    import pyarrow.parquet

    facts = pyarrow.parquet.read_metadata(file)
    stored_size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
    # Repeated values are stored once, but each takes at least a byte when it is read.
    cells = facts.num_rows * facts.num_columns
    check_size(f"{file.name}, unpacked,", max(stored_size, cells), MAX_FILE_BYTES)
    notes.append("Parquet file.")
    return Raw(numbered(pd.read_parquet(file)))


def read_file(file: Path, wanted: Collection[str], sheet: str | None, encoding: str | None, notes: list[str]) -> Raw:
    suffix = file.suffix.lower()
    try:
        if suffix == ".zip":
            with unzipped(file, sheet) as (table, sheet_in_table):
                notes.append(f"The archive's table is {table.name}.")
                return read_file(table, wanted, sheet_in_table, encoding, notes)
        if suffix in EXCEL:
            return read_spreadsheet(file, wanted, sheet, notes)
        if suffix in R_DATA:
            from analysis.data.files.r_data import read_r

            return read_r(file, sheet, notes)
        if suffix in LABELLED:
            return _read_labelled(file, encoding, notes)
        if suffix in (".parquet", ".pq"):
            return _read_parquet(file, notes)
        return read_delimited(file, wanted, encoding, notes)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{file.name} does not fit into the memory. Keep only the columns that you need.") from None
    except Exception as error:  # Each library has errors of its own for a damaged file.
        mend = "Check that the ending fits the content and that the file is whole, or export it again as CSV."
        if file.name.startswith("~$"):
            mend = f"It is the lock that Excel keeps on an open workbook. Name {file.name[2:]} itself."
        raise InputError(f"{file.name} cannot be read as a {suffix or 'text'} file ({error}). {mend}") from error
