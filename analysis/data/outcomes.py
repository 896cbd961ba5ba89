"""Which codes mean censored, the event of interest, and a competing event."""

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.data.files.cells import code_key, label
from analysis.data.files.table import Table

CENSORED, EVENT, COMPETING = 0, 1, 2
ROLES = ("censored", "event of interest", "competing event")
_MOST_CODES = 100


class AbsentCodeError(InputError):
    """The censoring code does not occur."""


def _from_indicators(table: Table, columns: Sequence[str]) -> pd.Series:
    """One column of codes from a 0/1 column for each event type: the code is the column's name."""
    chosen = np.zeros(len(table.frame), dtype=int)
    for position, name in enumerate(columns, start=1):
        cells = table.column(name, as_codes=True)
        flags = cells.map(code_key, na_action="ignore").astype("str").replace({"yes": "1", "no": "0"})
        table.refuse(~flags.isin(["0", "1"]), f"Column {name!r} is not 0 or 1", "Correct it.", cells)
        happened = (flags == "1").to_numpy()
        mend = "Mark only the event that came first."
        table.refuse(happened & (chosen > 0), f"More than one of {listing(columns)} is 1", mend)
        chosen[happened] = position
    return pd.Series(pd.Categorical.from_codes(chosen, ["(all 0)", *columns]))


def classify(
    table: Table, columns: Sequence[str], event_of_interest: object, censored: object
) -> tuple[np.ndarray, pd.DataFrame, list[str]]:
    """Each patient's status, a table of the codes with their roles and counts, and warnings."""
    indicators = len(columns) > 1 or code_key(event_of_interest) == code_key(columns[0]) not in {
        code_key(code) for code in table.column(columns[0], as_codes=True).dropna().unique()
    }
    cells = _from_indicators(table, columns) if indicators else table.column(columns[0], as_codes=True)
    where = f"columns {listing(columns)}" if indicators else f"column {columns[0]!r}"
    table.refuse(cells.isna(), f"The event code in {where} is missing", "Fill it in or remove the patient.")
    positions, distinct = pd.factorize(cells, sort=True)
    if len(distinct) > _MOST_CODES:
        raise InputError(f"There are {len(distinct):,} codes in {where}. Name the column of event types.")
    codes = [label(code) for code in distinct]
    # A labelled code answers to its number and to its label.
    spellings = [{code_key(code)} for code in codes]
    for pair in table.value_labels.get(columns[0], {}).items():
        keys = {code_key(spelling) for spelling in pair}
        spellings = [known | keys if known & keys else known for known in spellings]

    def matching(code: object) -> np.ndarray:
        return np.array([code is not None and code_key(code) in known for known in spellings], dtype=bool)

    is_event, is_censored = matching(event_of_interest), matching(censored)
    occurring = f"does not occur in {where} of {table.name}. The codes are {listing(codes)}."
    if not is_event.any():
        raise InputError(f"The event of interest {event_of_interest!r} {occurring} Set event_of_interest.")
    if (is_event & is_censored).any():
        raise InputError(f"event_of_interest and censored are both {censored!r}. Give each its own code.")
    warnings = []
    if indicators:
        is_censored |= matching("(all 0)")
    elif not is_censored.any() and censored is not None and code_key(censored) != "none":
        if code_key(censored) != "0" or not all(code.isdigit() for code in codes):
            raise AbsentCodeError(
                f"The censoring code {censored!r} {occurring} Set censored to one of them, or to none if "
                "nobody is censored."
            )
        warnings.append(f"The censoring code 0 does not occur in {table.name}, so nobody counts as censored.")
    roles = np.where(is_event, EVENT, np.where(is_censored, CENSORED, COMPETING))
    named = [code for code, role in zip(codes, roles, strict=True) if role != COMPETING]
    for code in np.array(codes)[roles == COMPETING].tolist():
        for near in difflib.get_close_matches(code, named, n=1, cutoff=0.85):
            warnings.append(f"The code {code!r} counts as a competing event. Is it a misspelt {near!r}?")
    summary = pd.DataFrame({"code": codes, "role": [ROLES[role] for role in roles], "patients": np.bincount(positions)})
    return roles.astype(np.int8)[positions], summary, warnings
