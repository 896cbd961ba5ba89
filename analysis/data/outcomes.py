"""Which codes mean censored, the event of interest, and a competing event."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.base.errors import InputError, listing
from analysis.data.files.cells import MISSING, code_key, label
from analysis.data.files.codes import several
from analysis.data.files.table import Table

CENSORED = 0
EVENT = 1
COMPETING = 2
ROLES = ("censored", "event of interest", "competing event")
_MOST_CODES = 100
_NO_EVENT = "(all 0)"
_BLANK = "(blank)"
_SOUNDS_CENSORED = re.compile(r"censor|\blost\b|ltfu|consent|^unknown$", re.IGNORECASE)
_FLAGS = {
    **dict.fromkeys(("1", "yes", "y", "checked", "ja", "oui"), 1),
    **dict.fromkeys(("0", "no", "n", "unchecked", "nein", "non"), 0),
}


class AbsentCodeError(InputError):
    """The censoring code does not occur."""


class Outcomes(NamedTuple):
    """As in a `Cohort`, but before the cut at the horizon."""

    status: np.ndarray
    causes: tuple[str, ...]
    cause_numbers: np.ndarray | None
    codes: pd.DataFrame
    warnings: list[str]


def _happened(table: Table, name: str) -> np.ndarray:
    """A 0/1 column as booleans. A label such as "dead" answers to its number."""
    cells = table.column(name, as_codes=True)
    code_of_label = {text: code for code, text in table.value_labels.get(name, {}).items()}
    meaning = {}
    for value in cells.dropna().unique():
        by_number = _FLAGS.get(code_of_label.get(value, ""))
        meaning[value] = _FLAGS.get(code_key(value), by_number)
    flags = cells.map(meaning).astype(float)
    table.refuse(flags.isna(), f"Column {name!r} is not 0 or 1", "Correct it.", cells)
    return flags.to_numpy() == 1


def _column_names_as_codes(position: np.ndarray, has_event: ArrayLike, columns: Sequence[str]) -> pd.Series:
    """For each patient with an event, the name of the 0/1 column at this `position`."""
    codes = np.where(has_event, position + 1, 0)
    return pd.Series(pd.Categorical.from_codes(codes, [_NO_EVENT, *columns]))


def event_codes(table: Table, columns: Sequence[str], event_of_interest: object) -> pd.Series:
    """Each patient's code. Where each event type has a 0/1 column, the code is that column's name."""
    cells = table.column(columns[0], as_codes=True)
    wanted = code_key(event_of_interest)
    names_the_column = wanted == code_key(columns[0]) and wanted not in map(code_key, cells.dropna().unique())
    if len(columns) == 1 and not names_the_column:
        return cells
    happened = np.array([_happened(table, name) for name in columns])
    mend = "Mark only the event that came first, or give time a column for each event."
    table.refuse(happened.sum(axis=0) > 1, f"More than one of {listing(columns)} is 1", mend)
    return _column_names_as_codes(happened.argmax(axis=0), happened.any(axis=0), columns)


def _happened_at(table: Table, time: str, flag: str) -> np.ndarray:
    """Whether each patient had the event whose time and 0/1 column these are."""
    when = table.numbers(time)
    if flag == time:
        return np.isfinite(when)
    happened = _happened(table, flag)
    table.refuse(happened & np.isnan(when), f"Column {flag!r} is 1, but the time in {time!r} is missing", "Fill it in.")
    zero_without_event = ~happened & (when == 0)
    if zero_without_event.sum() > (~happened).sum() / 2:
        mend = "That would end follow-up at once. Give the time of the last contact, or leave it blank."
        table.refuse(zero_without_event, f"Column {time!r} is 0 where its event did not happen,", mend)
    return happened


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
    # Each of these has a row for each event type and a column for each patient.
    when = np.array([table.numbers(name) for name in times])
    happened = np.array([_happened_at(table, time, flag) for time, flag in zip(times, flags, strict=True)])
    event_time = np.where(happened, when, np.inf)

    has_event = happened.any(axis=0)
    earliest = np.fmin.reduce(when, axis=0)
    exit_time = np.where(has_event, event_time.min(axis=0), earliest)
    ties = np.count_nonzero((event_time == exit_time).sum(axis=0) > 1)
    notes.append(
        f"The first of the events {listing(flags)} counts. At a tie, the one listed first counts (patients: {ties:,}). "
        "A patient without an event is censored at the earliest of the times."
    )
    gaps = np.count_nonzero(exit_time > earliest)
    if gaps:
        notes.append(
            f"An event that came after follow-up for another had ended counts as the first (patients: {gaps:,})."
        )
    return exit_time, _column_names_as_codes(event_time.argmin(axis=0), has_event, flags)


def _means_blank(code: object) -> bool:
    return label(code).lower() in (*MISSING, "blank", _BLANK)


def matching_codes(code: object, known: Sequence[str], value_labels: Mapping[str, str]) -> np.ndarray:
    """Which of the `known` codes a user's `code` means. A labelled code answers to its number and to its label."""
    known_keys = [code_key(each) for each in known]
    key = code_key(code)
    meant = {key}
    if key not in known_keys:
        for number, text in value_labels.items():
            pair = {code_key(number), code_key(text)}
            if key in pair:
                meant |= pair
        if _means_blank(code):
            meant.add(_BLANK)
    return np.array([each in meant for each in known_keys])


@dataclass(frozen=True)
class _Codes:
    """The event codes that occur in a table. `are_flags` says that they are the names of 0/1 columns."""

    names: list[str]
    value_labels: Mapping[str, str]
    are_flags: bool
    where: str
    table_name: str

    def matching(self, code: object) -> np.ndarray:
        return matching_codes(code, self.names, self.value_labels)

    def absence(self, code: object) -> str:
        return f"{code!r} does not occur in {self.where} of {self.table_name}. The codes are {listing(self.names)}."


def _censoring_codes(censored: object, known: Sequence[str]) -> list[object]:
    if isinstance(censored, str) and label(censored).casefold() not in map(str.casefold, known):
        censored = censored.split(",")
    return [code for code in several(censored) if code is not None]


def _absent_censoring_cautions(codes: _Codes, censoring: Sequence[object], anyone_is_censored: bool) -> list[str]:
    """An absent code is an error where another code may be censoring under a different name."""
    cautions = []
    for code in censoring:
        if codes.matching(code).any() or code_key(code) == "none":
            continue
        if anyone_is_censored:
            cautions.append(f"The censoring code {codes.absence(code)}")
        elif code_key(code) == "0" and all(name.isdigit() for name in codes.names):
            cautions.append(f"The censoring code 0 does not occur in {codes.table_name}, so nobody counts as censored.")
        else:
            raise AbsentCodeError(
                f"The censoring code {codes.absence(code)} Set censored to one of them, or to none if "
                "nobody is censored."
            )
    return cautions


def _doubtful_competing_cautions(codes: _Codes, roles: np.ndarray) -> list[str]:
    """Every code that the user did not name is a competing event, a misspelt one too."""
    names = np.array(codes.names)
    named_by_user = names[roles != COMPETING].tolist()
    cautions = []
    for code in names[roles == COMPETING].tolist():
        near = difflib.get_close_matches(code, named_by_user, n=1, cutoff=0.85)
        if near:
            cautions.append(f"The code {code!r} counts as a competing event. Is it a misspelt {near[0]!r}?")
        elif _SOUNDS_CENSORED.search(code):
            cautions.append(f"The code {code!r} counts as a competing event. If it is none, add it to censored.")
    return cautions


def classify(
    table: Table, cells: pd.Series, columns: Sequence[str], event_of_interest: object, censored: object
) -> Outcomes:
    """What each patient's code in `cells` stands for."""
    are_flags = isinstance(cells.dtype, pd.CategoricalDtype) and _NO_EVENT in cells.cat.categories
    where = f"columns {listing(columns)}" if are_flags else f"column {columns[0]!r}"
    positions, distinct = pd.factorize(cells, sort=True, use_na_sentinel=not cells.hasnans)
    if len(distinct) > _MOST_CODES:
        raise InputError(f"There are {len(distinct):,} codes in {where}. Name the column of event types.")
    names = [_BLANK if pd.isna(code) else label(code) for code in distinct]
    value_labels = {} if are_flags else table.value_labels.get(columns[0], {})
    codes = _Codes(names, value_labels, are_flags, where, table.name)

    censoring = _censoring_codes(censored, names)
    if not any(map(_means_blank, censoring)):
        mend = "Fill it in or remove the patient. If a blank means censored, add the word blank to the option censored."
        table.refuse(cells.isna(), f"The event code in {where} is missing", mend)
    is_event = codes.matching(event_of_interest)
    is_censored = np.any([codes.matching(code) for code in (_NO_EVENT, *censoring)], axis=0)
    if not is_event.any():
        raise InputError(f"The event of interest {codes.absence(event_of_interest)} Set event_of_interest.")
    if (is_event & is_censored).any():
        raise InputError(f"event_of_interest and censored are both {event_of_interest!r}. Give each its own code.")
    roles = np.select([is_event, is_censored], [EVENT, CENSORED], COMPETING).astype(np.int8)

    warnings = []
    if not codes.are_flags:
        warnings += _absent_censoring_cautions(codes, censoring, is_censored.any())
        warnings += _doubtful_competing_cautions(codes, roles)
    summary = pd.DataFrame({"code": names, "role": [ROLES[role] for role in roles], "patients": np.bincount(positions)})
    is_competing = roles == COMPETING
    causes = (names[np.argmax(is_event)], *np.array(names)[is_competing].tolist())
    cause_of_code = np.where(is_competing, EVENT + np.cumsum(is_competing), roles).astype(np.int8)
    cause_numbers = cause_of_code[positions] if len(causes) > 2 else None
    return Outcomes(roles[positions], causes, cause_numbers, summary, warnings)
