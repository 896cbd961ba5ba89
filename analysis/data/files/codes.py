"""Values that stand for something else: value labels, and codes for missing."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing, suggest
from analysis.data.files.cells import as_text, label, tidy

MissingCodes = str | float | Sequence[Any] | Mapping[str, Any] | None
Labels = Mapping[Any, str]

UNKNOWN = re.compile(
    r"unknown|missing|not (known|done|recorded|measured|available|applicable|assessed)|refused|don.t know|no answer"
    r"|unbekannt|fehlend|keine angabe|inconnu|manquant|desconocido",
    re.IGNORECASE,
)
_USUAL = [-9, -88, *(sign * (10**digits - k) for sign in (1, -1) for digits in range(2, 9) for k in (1, 2))]
_USUAL += [777, 888, 7777, 8888, 99.9, 999.9]


def several(value: Any) -> list[Any]:
    """One value or many, as a list."""
    return list(value) if pd.api.types.is_list_like(value) else [value]


def codes_by_column(missing_codes: MissingCodes, columns: Collection[str]) -> dict[str | None, list[str]]:
    """The codes of each named column, and under None those of all columns."""
    pairs: list[tuple[str | None, Any]] = []
    if isinstance(missing_codes, Mapping):
        pairs = [(label(name), code) for name, codes in missing_codes.items() for code in several(codes)]
    elif missing_codes is not None:
        for item in missing_codes.split(",") if isinstance(missing_codes, str) else several(missing_codes):
            name, _, code = label(item).rpartition("=")
            pairs.append((tidy(name), code) if name.strip("<>") else (None, item))
    found: dict[str | None, list[str]] = {None: []}
    for column, code in pairs:
        if column is not None and column not in columns:
            raise InputError(f"missing_codes names the column {column!r}, which is absent. {suggest(column, columns)}")
        found.setdefault(column, []).append(label(code))
    return found


def is_code(cells: pd.Series, codes: Collection[str], labels: Labels) -> np.ndarray:
    """Which cells hold one of the codes. A labelled value answers to its label too."""
    spellings = {code.lower() for code in codes}
    spellings |= {label(value).lower() for value, text in labels.items() if tidy(text).lower() in spellings}
    for number in [code for code in spellings if re.fullmatch(r"-?\d+(\.\d+)?", code)]:
        plain = label(float(number))
        padded = [plain + zeros for zeros in (("", "0", "00") if "." in plain else ("", ".0", ".00"))]
        spellings |= {*padded, *(text.replace(".", ",") for text in padded)}
    text = as_text(cells).str.lower().str.replace("−", "-")
    return text.isin(spellings).to_numpy()


def with_labels(cells: pd.Series, labels: Labels, notes: list[str]) -> tuple[pd.Series, dict[str, str]]:
    """The column, as categories if all its values have labels, and the labels in use by their codes."""
    values = sorted(value for value in cells.dropna().unique() if value != "")
    used = {value: tidy(labels[value]) for value in values if value in labels}
    if used and len(used) == len(values):
        cells = cells.map(used).astype(pd.CategoricalDtype(list(dict.fromkeys(used.values()))))
        notes.append(f"Column {cells.name!r} was read by its value labels, as categories.")
    elif used:
        shown = "; ".join(f"{label(value)} = {text}" for value, text in used.items())
        notes.append(f"Column {cells.name!r} has labels for only some values ({shown}); all count as numbers.")
    return cells, {label(value): text for value, text in used.items()}


def _suspects(cells: pd.Series, labels: Mapping[str, str]) -> list[str]:
    """Values labelled as unknown, and usual codes for missing that lie far outside the other values."""
    found = {code: f"{code} ({text})" for code, text in labels.items() if UNKNOWN.search(text)}
    if cells.min() in _USUAL or cells.max() in _USUAL:
        usual = cells.isin(_USUAL)
        # 99 is an ordinary value among others that are as large.
        low, high = cells[~usual].min(), cells[~usual].max()
        for code in cells[usual].unique():
            if code > high + (high - low) or code < min(low - (high - low), 0) or code < 0 <= low:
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
