"""Values that stand for something else: value labels, and codes for missing."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing, suggest
from analysis.data.files.cells import as_text, label, tidy

MissingCodes = str | float | Sequence[object] | Mapping[str, object] | None
ValueLabels = Mapping[Hashable, str]

UNKNOWN = re.compile(
    r"unknown|missing|not (known|done|recorded|measured|available|applicable|assessed)|refused|don.t know|no answer"
    r"|unbekannt|fehlend|keine angabe|inconnu|manquant|desconocido",
    re.IGNORECASE,
)
_NINES = [10**digits - 1 for digits in range(2, 9)]
_NINES_AND_EIGHTS = [*_NINES, *(nines - 1 for nines in _NINES)]
_USUAL_CODES = [*_NINES_AND_EIGHTS, *(-code for code in _NINES_AND_EIGHTS), -9, -88, 777, 888, 7777, 8888, 99.9, 999.9]


def several(value: object) -> list[object]:
    """One value or many, as a list."""
    return list(cast(Iterable[object], value)) if pd.api.types.is_list_like(value) else [value]


def _columns_and_codes(missing_codes: MissingCodes) -> list[tuple[str | None, object]]:
    """Each declared code with its column, or with None if it holds in all columns."""
    if missing_codes is None:
        return []
    pairs: list[tuple[str | None, object]] = []
    if isinstance(missing_codes, Mapping):
        for column, codes in missing_codes.items():
            pairs += [(label(column), code) for code in several(codes)]
        return pairs
    items = missing_codes.split(",") if isinstance(missing_codes, str) else missing_codes
    for item in several(items):
        column, _, code = label(item).rpartition("=")
        # "<=5" is a code, and names no column.
        names_a_column = bool(column.strip("<>"))
        pairs.append((tidy(column), code) if names_a_column else (None, item))
    return pairs


def codes_by_column(missing_codes: MissingCodes, columns: Collection[str]) -> dict[str | None, list[str]]:
    """The codes of each named column, and under None those of all columns."""
    found: dict[str | None, list[str]] = {None: []}
    for column, code in _columns_and_codes(missing_codes):
        if column is not None and column not in columns:
            raise InputError(f"missing_codes names the column {column!r}, which is absent. {suggest(column, columns)}")
        found.setdefault(column, []).append(label(code))
    return found


def _spellings_of_number(code: str) -> set[str]:
    """999 as 999, 999.0 and 999,00; nothing for a code that is no number."""
    if not re.fullmatch(r"-?\d+(\.\d+)?", code):
        return set()
    plain = label(float(code))
    paddings = ("", "0", "00") if "." in plain else ("", ".0", ".00")
    with_point = {plain + zeros for zeros in paddings}
    return with_point | {text.replace(".", ",") for text in with_point}


def is_code(cells: pd.Series, codes: Collection[str], labels: ValueLabels) -> np.ndarray:
    """Which cells hold one of the codes. A labelled value answers to its label too."""
    spellings = {code.lower() for code in codes}
    spellings |= {label(value).lower() for value, text in labels.items() if tidy(text).lower() in spellings}
    for code in list(spellings):
        spellings |= _spellings_of_number(code)
    text = as_text(cells).str.lower().str.replace("−", "-")
    return text.isin(spellings).to_numpy()


def with_labels(cells: pd.Series, labels: ValueLabels, notes: list[str]) -> tuple[pd.Series, dict[str, str]]:
    """The column, as categories if all its values have labels, and the labels in use by their codes."""
    values = sorted(value for value in cells.dropna().unique() if value != "")
    used = {value: tidy(labels[value]) for value in values if value in labels}
    if used and len(used) == len(values):
        levels = list(dict.fromkeys(used.values()))
        cells = cells.map(used).astype(pd.CategoricalDtype(levels))
        notes.append(f"Column {cells.name!r} was read by its value labels, as categories.")
    elif used:
        shown = "; ".join(f"{label(value)} = {text}" for value, text in used.items())
        notes.append(f"Column {cells.name!r} has labels for only some values ({shown}); all count as numbers.")
    return cells, {label(value): text for value, text in used.items()}


def _suspects(cells: pd.Series, labels: Mapping[str, str]) -> list[str]:
    """Values labelled as unknown, and usual codes for missing that lie far outside the other values."""
    found = {code: f"{code} ({text})" for code, text in labels.items() if UNKNOWN.search(text)}
    if cells.min() not in _USUAL_CODES and cells.max() not in _USUAL_CODES:
        return list(found.values())
    is_usual_code = cells.isin(_USUAL_CODES)
    lowest = cells[~is_usual_code].min()
    highest = cells[~is_usual_code].max()
    spread = highest - lowest
    for code in cells[is_usual_code].unique():
        # 99 is an ordinary value among others that are as large.
        is_far_above = code > highest + spread
        is_far_below = code < 0 and (lowest >= 0 or code < lowest - spread)
        if is_far_above or is_far_below:
            found.setdefault(label(code), label(code))
    return list(found.values())


def code_cautions(frame: pd.DataFrame, labels: Mapping[str, Mapping[str, str]]) -> list[str]:
    """One caution for all the numbers that look like codes for missing."""
    numeric = [name for name in frame.columns if frame[name].dtype.kind == "f"]
    found = [(name, code) for name in numeric for code in _suspects(frame[name], labels.get(name, {}))]
    if not found:
        return []
    shown = "; ".join(f"{code} in column {name!r}" for name, code in found[:8])
    more = f" (also in {listing(dict(found[8:]), 5)})" if found[8:] else ""
    example = f"{found[0][0]}={found[0][1].split()[0]}"
    return [
        f"These values count as numbers, but look like codes for missing: {shown}{more}. If they are, declare "
        f"them with the option missing_codes, such as {example!r}."
    ]
