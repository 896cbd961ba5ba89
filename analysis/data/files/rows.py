"""Rows that are no patients: summaries, footnotes, and REDCap's repeated instruments."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from analysis.base.errors import listing
from analysis.data.files.cells import as_text

_SUMMARY = (
    r"(grand |sub-?)?totals?|sum|mean|average|avg|median|sd|st(an)?d(ard)?\.? ?dev\w*|min(imum)?|max(imum)?|count|n"
    r"|gesamt(ergebnis)?|summe|ergebnis|mittelwert|anzahl|somme|moyenne|médiane|totale|totaal|suma|mediana?"
)
_INSTRUMENT = ("redcap_repeat_instrument", "Repeat Instrument")
_EDGE_ROWS = 20
_FEWEST_SUMMARISED = 10


def _summaries(frame: pd.DataFrame) -> list[int]:
    """First or last rows that begin with a word such as Median, where other rows begin with an id or a number."""
    first = frame.iloc[:, 0]
    if first.dtype.kind != "O":
        return []
    edges = as_text(
        first if len(first) <= 2 * _EDGE_ROWS else pd.concat([first.head(_EDGE_ROWS), first.tail(_EDGE_ROWS)])
    )
    words = edges[edges.str.fullmatch(rf"({_SUMMARY})( ?\(.*\))?:?", case=False)]
    if words.empty:
        return []
    others = as_text(first.drop(words.index))
    # Among other words, "Total" is a kind of surgery and "Max" is a name.
    among_ids = others.str.contains(r"\d|^$").mean() > 0.9
    return list(words.index) if among_ids and words.is_unique and not others.isin(words).any() else []


def _footnotes(frame: pd.DataFrame) -> list[int]:
    """The last rows, as long as each holds nothing but a phrase."""
    found: list[int] = []
    for number, row in frame.tail(_EDGE_ROWS)[::-1].iterrows():
        filled = as_text(row).loc[lambda text: text != ""]
        if len(filled) > 1 or not filled.str.contains(r"^[*#†]|[a-z]{2}[.,:]? [^\d\s]|: ").all():
            break
        if len(filled):
            found.insert(0, number)
    return found


def _instruments(frame: pd.DataFrame, wanted: Collection[str]) -> list[int]:
    """Rows of a repeated instrument that hold no follow-up."""
    marks = [name for name in _INSTRUMENT if name in frame]
    if not marks:
        return []
    filled = frame.apply(lambda cells: ~as_text(cells).isin(["", "NA"]))
    # The first column is the record's id, which every row has.
    follow_up = [name for name in frame.columns[1:] if name in wanted]
    return list(frame.index[filled[marks[0]] & ~filled[follow_up].any(axis="columns")]) if follow_up else []


def patient_rows(frame: pd.DataFrame, wanted: Collection[str], notes: list[str]) -> pd.DataFrame:
    """The table without such rows, and a note on each kind."""
    if frame.shape[1] < 2:
        return frame
    kinds = {
        "a summary, such as a total or a median": _summaries(frame),
        "a footnote": _footnotes(frame),
        "a repeated instrument of REDCap": _instruments(frame, wanted),
    }
    for kind, rows in kinds.items():
        if rows:
            notes.append(f"Skipped as {kind}: row {listing(rows, 5)}.")
            frame = frame.drop(rows, errors="ignore")
    return frame


def last_row_cautions(frame: pd.DataFrame) -> list[str]:
    """A summary without a known name shows in its numbers. The columns must be typed."""
    if len(frame) <= _FEWEST_SUMMARISED:
        return []
    above, last = frame.iloc[:-1], {name: cells.iloc[-1] for name, cells in frame.items()}
    has_gap = any(above[name].notna().all() for name, cell in last.items() if pd.isna(cell))
    matches = []
    for name, column in above.items():
        cells = column.array
        if column.dtype.kind == "f" and np.isfinite(last[name]) and (cells != cells[0]).any():
            # A patient may have the median too, but not along with a gap that nobody else has.
            central = [column.mean(), column.median()] if has_gap else []
            is_sum = np.isclose(column.sum(), last[name]) and np.count_nonzero(cells > 0) > 1
            matches.append(is_sum or np.isclose(central, last[name], rtol=5e-3).any())
    if sum(matches) < max(2, 0.75 * len(matches)):
        return []
    return [
        f"Row {frame.index[-1]} holds the sums, means or medians of the rows above it, yet counts as a patient. "
        "If it is a summary, delete it."
    ]
