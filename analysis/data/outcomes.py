"""Which codes mean censored, the event of interest, and a competing event."""

import difflib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.data.files.cells import MISSING, code_key, label
from analysis.data.files.codes import several
from analysis.data.files.table import Table

CENSORED, EVENT, COMPETING = 0, 1, 2
ROLES = ("censored", "event of interest", "competing event")
_MOST_CODES = 100
_NO_EVENT, _BLANK = "(all 0)", "(blank)"
_SOUNDS_CENSORED = re.compile(r"censor|\blost\b|ltfu|consent|^unknown$", re.IGNORECASE)
_FLAGS = {
    **dict.fromkeys(("1", "yes", "y", "checked", "ja", "oui"), 1),
    **dict.fromkeys(("0", "no", "n", "unchecked", "nein", "non"), 0),
}


class AbsentCodeError(InputError):
    """The censoring code does not occur."""


def _happened(table: Table, name: str) -> np.ndarray:
    """A 0/1 column as booleans. A label such as "dead" answers to its number."""
    cells = table.column(name, as_codes=True)
    numbers = {text: code for code, text in table.value_labels.get(name, {}).items()}
    meaning = {
        value: _FLAGS.get(code_key(value), _FLAGS.get(numbers.get(value, ""))) for value in cells.dropna().unique()
    }
    flags = cells.map(meaning).astype(float)
    table.refuse(flags.isna(), f"Column {name!r} is not 0 or 1", "Correct it.", cells)
    return flags.to_numpy() == 1


def _named(chosen: np.ndarray, columns: Sequence[str]) -> pd.Series:
    return pd.Series(pd.Categorical.from_codes(chosen, [_NO_EVENT, *columns]))


def event_codes(table: Table, columns: Sequence[str], event_of_interest: object) -> pd.Series:
    """Each patient's code. Where each event type has a 0/1 column, the code is that column's name."""
    cells = table.column(columns[0], as_codes=True)
    wanted = code_key(event_of_interest)
    if len(columns) == 1 and (wanted != code_key(columns[0]) or wanted in map(code_key, cells.dropna().unique())):
        return cells
    happened = np.array([_happened(table, name) for name in columns])
    mend = "Mark only the event that came first, or give time a column for each event."
    table.refuse(happened.sum(axis=0) > 1, f"More than one of {listing(columns)} is 1", mend)
    return _named(np.where(happened.any(axis=0), happened.argmax(axis=0) + 1, 0), columns)


def first_event(
    table: Table, times: Sequence[str], flags: Sequence[str], notes: list[str]
) -> tuple[np.ndarray, pd.Series]:
    """Each patient's time and code, from a time and a 0/1 column for each event type.

    A time that is its own flag is filled in only where the event happened.
    """
    if len(times) != len(flags):
        raise InputError(
            f"time names {listing(times)}, but event names {listing(flags)}. Give a 0/1 column for each time, in "
            "the same order."
        )
    when = np.array([table.numbers(name) for name in times])
    happened = np.isfinite(when)
    for position, (time, flag) in enumerate(zip(times, flags, strict=True)):
        if flag != time:
            happened[position] = _happened(table, flag)
            unknown = happened[position] & np.isnan(when[position])
            table.refuse(unknown, f"Column {flag!r} is 1, but the time in {time!r} is missing", "Fill it in.")
            zero = ~happened[position] & (when[position] == 0)
            if zero.sum() > (~happened[position]).sum() / 2:
                mend = "That would end follow-up at once. Give the time of the last contact, or leave it blank."
                table.refuse(zero, f"Column {time!r} is 0 where its event did not happen,", mend)
    at_event, any_event = np.where(happened, when, np.inf), happened.any(axis=0)
    earliest = np.fmin.reduce(when, axis=0)
    exit_time = np.where(any_event, at_event.min(axis=0), earliest)
    ties = np.count_nonzero((at_event == exit_time).sum(axis=0) > 1)
    notes.append(
        f"The first of the events {listing(flags)} counts. At a tie, the one listed first counts (patients: {ties:,}). "
        "A patient without an event is censored at the earliest of the times."
    )
    if gaps := np.count_nonzero(exit_time > earliest):
        notes.append(
            f"An event that came after follow-up for another had ended counts as the first (patients: {gaps:,})."
        )
    return exit_time, _named(np.where(any_event, at_event.argmin(axis=0) + 1, 0), flags)


def _censoring_codes(censored: object, codes: Sequence[str]) -> list[object]:
    if isinstance(censored, str) and label(censored).casefold() not in map(str.casefold, codes):
        censored = censored.split(",")
    return [code for code in several(censored) if code is not None]


def _means_blank(code: object) -> bool:
    return label(code).lower() in (*MISSING, "blank", _BLANK)


def classify(
    table: Table, cells: pd.Series, columns: Sequence[str], event_of_interest: object, censored: object
) -> tuple[np.ndarray, pd.DataFrame, list[str]]:
    """Each patient's status from the codes in `cells`, a table of codes with their roles and counts, and warnings."""
    flagged = isinstance(cells.dtype, pd.CategoricalDtype) and _NO_EVENT in cells.cat.categories
    where = f"columns {listing(columns)}" if flagged else f"column {columns[0]!r}"
    positions, distinct = pd.factorize(cells, sort=True, use_na_sentinel=not cells.hasnans)
    if len(distinct) > _MOST_CODES:
        raise InputError(f"There are {len(distinct):,} codes in {where}. Name the column of event types.")
    codes = [_BLANK if pd.isna(code) else label(code) for code in distinct]
    censoring = _censoring_codes(censored, codes)
    if not any(map(_means_blank, censoring)):
        mend = "Fill it in or remove the patient. If a blank means censored, add the word blank to the option censored."
        table.refuse(cells.isna(), f"The event code in {where} is missing", mend)
    labels = {} if flagged else table.value_labels.get(columns[0], {})

    def matching(code: object) -> np.ndarray:
        keys = {code_key(code)}
        # A labelled code answers to its number and to its label.
        if keys.isdisjoint(map(code_key, codes)):
            pairs = [{code_key(spelling) for spelling in pair} for pair in labels.items()]
            keys = keys.union(*(pair for pair in pairs if pair & keys), [_BLANK] if _means_blank(code) else [])
        return np.array([code_key(known) in keys for known in codes])

    is_event = matching(event_of_interest)
    is_censored = np.any([matching(code) for code in (_NO_EVENT, *censoring)], axis=0)
    occurring = f"does not occur in {where} of {table.name}. The codes are {listing(codes)}."
    if not is_event.any():
        raise InputError(f"The event of interest {event_of_interest!r} {occurring} Set event_of_interest.")
    if (is_event & is_censored).any():
        raise InputError(f"event_of_interest and censored are both {event_of_interest!r}. Give each its own code.")
    warnings = []
    absent = [code for code in censoring if not (flagged or matching(code).any() or code_key(code) == "none")]
    for code in absent:
        if is_censored.any():
            warnings.append(f"The censoring code {code!r} {occurring}")
        elif code_key(code) == "0" and all(known.isdigit() for known in codes):
            warnings.append(f"The censoring code 0 does not occur in {table.name}, so nobody counts as censored.")
        else:
            raise AbsentCodeError(
                f"The censoring code {code!r} {occurring} Set censored to one of them, or to none if "
                "nobody is censored."
            )
    roles = np.where(is_event, EVENT, np.where(is_censored, CENSORED, COMPETING))
    named = [code for code, role in zip(codes, roles, strict=True) if role != COMPETING]
    for code in [] if flagged else np.array(codes)[roles == COMPETING].tolist():
        if near := difflib.get_close_matches(code, named, n=1, cutoff=0.85):
            warnings.append(f"The code {code!r} counts as a competing event. Is it a misspelt {near[0]!r}?")
        elif _SOUNDS_CENSORED.search(code):
            warnings.append(f"The code {code!r} counts as a competing event. If it is none, add it to censored.")
    summary = pd.DataFrame({"code": codes, "role": [ROLES[role] for role in roles], "patients": np.bincount(positions)})
    return roles.astype(np.int8)[positions], summary, warnings
