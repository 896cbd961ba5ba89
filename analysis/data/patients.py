"""Whether each row is a patient of its own."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, rows_named
from analysis.data.files.table import Table
from analysis.data.repeats import FollowUp, find_person_column, stacked_copies

_PATIENT = r"pat|patient|pt|p|subj|subject|usubj|person|participant|record|study"
_ID_NAME = re.compile(
    rf"(({_PATIENT})[ _.-]?)?id|({_PATIENT})[ _.-]?(nr|no|num|number)|patient|subject|mrn", re.IGNORECASE
)
_MEND = "Keep one row for each patient, with the first event and the covariates known at the start."
_CLUSTER_MEND = "If the rows are separate stays or organs of one person, set cluster to {!r}."


def id_columns(table: Table) -> list[str]:
    """The columns that are named like a patient's id."""
    return [name for name in table.frame.columns if _ID_NAME.fullmatch(name)]


def _repeated_rows(table: Table, name: str, centre: str | None) -> pd.Series:
    """For each row that has a value in this column, whether an earlier row of its centre has the same."""
    ids = table.categories(name)
    if pd.Index(ids).is_unique:
        return pd.Series(False, ids.index)
    # Each centre may count its patients from 1.
    keys = pd.DataFrame({"id": ids, "centre": 0 if centre is None else table.categories(centre)})
    return keys[ids.notna()].duplicated()


def _repeats_in_words(table: Table, name: str, is_repeat: pd.Series) -> str:
    return (
        f"Ids are repeated in column {name!r} of {table.name}: {len(is_repeat):,} rows hold "
        f"{np.count_nonzero(~is_repeat):,} different ids ({rows_named(is_repeat.index[is_repeat])} repeating an "
        "earlier one)."
    )


def require_distinct_ids(table: Table, id: str, centre: str | None) -> None:
    is_repeat = _repeated_rows(table, id, centre)
    if is_repeat.any():
        raise InputError(f"{_repeats_in_words(table, id, is_repeat)} {_MEND} {_CLUSTER_MEND.format(id)}")


def _person_column(
    table: Table, outcomes: Collection[str], follow_up: FollowUp, centre: str | None
) -> tuple[str, str] | None:
    """The column that shows repeated patients, by its name or by its values, and the evidence in words."""
    has_own_ids = False
    for name in id_columns(table):
        is_repeat = _repeated_rows(table, name, centre)
        if not is_repeat.any():
            has_own_ids = True
        # A few values that are shared by many are studies or centres.
        elif table.frame[name].nunique() ** 2 >= len(table.frame):
            return name, _repeats_in_words(table, name, is_repeat)
    covariates = table.frame.drop(columns=list(outcomes))
    person = find_person_column(covariates, follow_up, centre, has_own_ids)
    if person is None:
        return None
    is_repeat = _repeated_rows(table, person, centre)
    return person, (
        f"Patients seem to be repeated in {table.name}. Rows with the same value in column {person!r} agree on much "
        f"else, as one person's do: these {len(is_repeat):,} rows would be {np.count_nonzero(~is_repeat):,} people."
    )


def repeated_patient_cautions(
    table: Table, outcomes: Collection[str], follow_up: FollowUp, centre: str | None
) -> list[str]:
    """For a table with no named id or cluster. `outcomes` are the columns that `follow_up` was read from."""
    evidence = []
    mends = [_MEND]
    found = _person_column(table, outcomes, follow_up, centre)
    if found:
        person, words = found
        evidence.append(words)
        mends += [_CLUSTER_MEND.format(person), "If they are different patients, name their id or centre."]
    copies = stacked_copies(follow_up)
    if copies > 1:
        evidence.append(
            f"Each combination of time and outcome occurs {copies} times or a multiple of that, so {table.name} seems "
            f"to hold {copies} stacked copies of {len(table.frame) // copies:,} patients."
        )
        mends.append("If the copies are multiple imputations, set imputation to the column that numbers them.")
    if not evidence:
        return []
    return [" ".join([*evidence, "Every row counts as a patient, so the intervals are too narrow.", *mends])]
