"""Values that were read, but may not mean what they were taken for.

A report goes to referees, so it may hold no value of a column that it does not use. A caution that quotes values
therefore belongs to its column, and is given only by whatever uses that column. Until then there is only a hint.
"""

import difflib
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import rows_named
from analysis.base.limits import MAX_CATEGORIES
from analysis.data.files.cells import label
from analysis.data.files.codes import UNKNOWN

_NINES = [10**digits - 1 for digits in range(2, 9)]
_NINES_AND_EIGHTS = [*_NINES, *(nines - 1 for nines in _NINES)]
_USUAL_CODES = [*_NINES_AND_EIGHTS, *(-code for code in _NINES_AND_EIGHTS), -9, -88, 777, 888, 7777, 8888, 99.9, 999.9]
# Signs are absent on purpose: A+ and A-, or <5 and >5, are different categories.
_IDLE_PUNCTUATION = re.compile(r"""^[,;:'"_ ]+|[.,;:!?*'"_ ]+$|(?<=[^\W\d])[ ._-]+(?=[^\W\d])""")
_MOST_LEVELS_COMPARED = 50
_MOST_SHOWN = 8


class Doubt(NamedTuple):
    """`caution` quotes values. `hint` says as much as counts and row numbers can."""

    hint: str
    caution: str


def _doubt(cells: pd.Series, finding: str, is_affected: np.ndarray | pd.Series, details: list[str], mend: str) -> Doubt:
    """Only `details` and `mend` may hold values."""
    opening = f"In column {cells.name!r}, {finding}"
    hint = f"{opening} ({rows_named(cells.index[is_affected])}). The values are named once the column is used."
    more = f" and {len(details) - _MOST_SHOWN:,} more" if len(details) > _MOST_SHOWN else ""
    return Doubt(hint, f"{opening}: {'; '.join(details[:_MOST_SHOWN])}{more}. {mend}".strip())


def merged_spellings(cells: pd.Series, was_merged: np.ndarray, merges: list[str]) -> list[Doubt]:
    return [_doubt(cells, "spellings were merged", was_merged, merges, "")] if merges else []


def _bare(level: str) -> str:
    """Without idle punctuation, capitals and Latin accents, and with full-width letters as ordinary ones."""
    unaccented = re.sub("[\u0300-\u0336]", "", unicodedata.normalize("NFKD", level))
    return _IDLE_PUNCTUATION.sub("", unaccented).casefold()


def _is_slip(rare: str, common: str, counts: pd.Series) -> bool:
    """Whether one word seems to be another's initial, or a rare mistyping of it."""
    if not (rare.isalpha() and common.isalpha() and len(common) >= 4):
        return False
    if len(rare) == 1:
        return common.casefold().startswith(rare.casefold())
    is_rare = counts[rare] <= min(3, counts[common] / 20)
    return is_rare and difflib.SequenceMatcher(None, rare.casefold(), common.casefold()).ratio() >= 0.85


def lookalike_categories(cells: pd.Series) -> list[Doubt]:
    """Categories such as "Male." beside "Male". They are not merged, since they may truly differ."""
    if len(cells.cat.categories) > MAX_CATEGORIES:
        return []
    counts = cells.value_counts()
    commonest: dict[str, str] = {}
    lookalikes = {}
    for level in counts.index:
        bare = _bare(level)
        other = commonest.setdefault(bare, level)
        # Those that differ by case alone are genotypes, or they would have been merged.
        if bare and other.casefold() != level.casefold():
            lookalikes[level] = other
    if len(counts) <= _MOST_LEVELS_COMPARED:
        for level in counts.index:
            for other in counts.index:
                if _is_slip(level, other, counts):
                    lookalikes.setdefault(level, other)
    if not lookalikes:
        return []
    details = [f"{level!r} (patients: {counts[level]:,}) beside {other!r}" for level, other in lookalikes.items()]
    mend = "Each counts as a category of its own. If they mean the same, spell them alike."
    return [_doubt(cells, "some categories look alike", cells.isin(lookalikes), details, mend)]


def _outlying_codes(cells: pd.Series) -> list[float]:
    """Usual codes for missing that lie far outside the other values."""
    values = cells.to_numpy()
    if np.fmin.reduce(values) not in _USUAL_CODES and np.fmax.reduce(values) not in _USUAL_CODES:
        return []
    is_usual_code = cells.isin(_USUAL_CODES)
    lowest = cells[~is_usual_code].min()
    highest = cells[~is_usual_code].max()
    spread = highest - lowest
    outlying = []
    for code in cells[is_usual_code].unique():
        # 99 is an ordinary value among others that are as large.
        is_far_above = code > highest + spread
        is_far_below = code < 0 and (lowest >= 0 or code < lowest - spread)
        if is_far_above or is_far_below:
            outlying.append(code)
    return outlying


def likely_missing_codes(cells: pd.Series, value_labels: Mapping[str, str]) -> list[Doubt]:
    """Numbers such as 999, and numbers whose label says that they are unknown."""
    if cells.dtype.kind != "f":
        return []
    suspects = {code: f"{code} ({text})" for code, text in value_labels.items() if UNKNOWN.search(text)}
    for code in _outlying_codes(cells):
        suspects.setdefault(label(code), label(code))
    if not suspects:
        return []
    example = f"{cells.name}={next(iter(suspects))}"
    mend = (
        f"They count as numbers. If they mean missing, declare them with the option missing_codes, such as {example!r}."
    )
    is_suspect = cells.isin(pd.to_numeric(list(suspects), errors="coerce")) & cells.notna()
    return [_doubt(cells, "some values look like codes for missing", is_suspect, list(suspects.values()), mend)]
