"""Whether each row is a patient of its own."""

import re

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.data.files.cells import label
from analysis.data.files.table import Table

_PATIENT = r"pat|patient|pt|p|subj|subject|usubj|person|participant|record|study"
_ID_NAME = re.compile(
    rf"(({_PATIENT})[ _.-]?)?id|({_PATIENT})[ _.-]?(nr|no|num|number)|patient|subject|mrn", re.IGNORECASE
)
_MEND = "Keep one row for each patient, with the first event and the covariates known at the start."


def id_columns(table: Table) -> list[str]:
    """The columns that are named like a patient's id."""
    return [name for name in table.frame.columns if _ID_NAME.fullmatch(name)]


def _repeats(table: Table, name: str, centre: str | None) -> str | None:
    ids = table.categories(name)
    if pd.Index(ids).is_unique:
        return None
    # Each centre may count its patients from 1.
    keys = pd.DataFrame({"id": ids, "centre": 0 if centre is None else table.categories(centre)})[ids.notna()]
    repeated = keys.duplicated()
    if not repeated.any():
        return None
    examples = listing(map(label, keys["id"][repeated].unique()), 3)
    return (
        f"The ids {examples} are repeated in column {name!r} of {table.name}: {len(keys):,} rows hold "
        f"{np.count_nonzero(~repeated):,} different ids."
    )


def check_ids(table: Table, id: str | None, centre: str | None) -> list[str]:
    """Refuse repeats in the named column. Without one, caution on repeats in a column that looks like ids."""
    if id is not None:
        if found := _repeats(table, id, centre):
            raise InputError(f"{found} {_MEND}")
        return []
    for name in id_columns(table):
        # A few values that are shared by many are studies or centres.
        if (found := _repeats(table, name, centre)) and table.frame[name].nunique() ** 2 >= len(table.frame):
            return [f"{found} Every row counts as a patient. {_MEND} If they are patients, name their id or centre."]
    return []
