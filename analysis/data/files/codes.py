"""Values that stand for something else: value labels, and codes for missing."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, suggest
from analysis.data.files.cells import as_text, label, tidy

MissingCodes = str | float | Sequence[object] | Mapping[str, object] | None
ValueLabels = Mapping[Hashable, str]

UNKNOWN = re.compile(
    r"unknown|missing|not (known|done|recorded|measured|available|applicable|assessed)|refused|don.t know|no answer"
    r"|unbekannt|fehlend|keine angabe|inconnu|manquant|desconocido",
    re.IGNORECASE,
)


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
        notes.append(f"Column {cells.name!r} has labels for only {len(used):,} of its values; all count as numbers.")
    return cells, {label(value): text for value, text in used.items()}
