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
# Text that begins with a footnote's sign, or has several words.
_PHRASE = r"^[*#†]|[a-z]{2}[.,:]? [^\d\s]|: "
_INSTRUMENT = ("redcap_repeat_instrument", "Repeat Instrument")
_EDGE_ROWS = 20
_FEWEST_SUMMARISED = 10


def _summaries(frame: pd.DataFrame) -> list[int]:
    """First or last rows that begin with a word such as Median, where other rows begin with an id or a number."""
    first_column = frame.iloc[:, 0]
    if first_column.dtype.kind != "O":
        return []
    edges = first_column
    if len(edges) > 2 * _EDGE_ROWS:
        edges = pd.concat([edges.head(_EDGE_ROWS), edges.tail(_EDGE_ROWS)])
    edges = as_text(edges)
    words = edges[edges.str.fullmatch(rf"({_SUMMARY})( ?\(.*\))?:?", case=False)]
    if words.empty:
        return []
    others = as_text(first_column.drop(words.index))
    # Among other words, "Total" is a kind of surgery and "Max" is a name.
    are_among_ids = others.str.contains(r"\d|^$").mean() > 0.9
    occur_once = words.is_unique and not others.isin(words).any()
    return list(words.index) if are_among_ids and occur_once else []


def _footnotes(frame: pd.DataFrame) -> list[int]:
    """The last rows, as long as each holds nothing but a phrase."""
    found: list[int] = []
    for number, row in frame.tail(_EDGE_ROWS)[::-1].iterrows():
        texts = as_text(row)
        filled = texts[texts != ""]
        if len(filled) > 1 or not filled.str.contains(_PHRASE).all():
            break
        if len(filled):
            found.insert(0, number)
    return found


def _instruments(frame: pd.DataFrame, wanted: Collection[str]) -> list[int]:
    """Rows of a repeated instrument that hold no follow-up."""
    marks = [name for name in _INSTRUMENT if name in frame]
    # The first column is the record's id, which every row has.
    follow_up = [name for name in frame.columns[1:] if name in wanted]
    if not marks or not follow_up:
        return []
    is_filled = frame.apply(lambda cells: ~as_text(cells).isin(["", "NA"]))
    is_repeat = is_filled[marks[0]]
    has_follow_up = is_filled[follow_up].any(axis="columns")
    return list(frame.index[is_repeat & ~has_follow_up])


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


def _summarises(cell: float, above: np.ndarray, may_be_central: bool) -> bool:
    """Whether the cell holds the sum of the numbers above it, or their mean or median."""
    if np.isclose(above.sum(), cell) and np.count_nonzero(above > 0) > 1:
        return True
    return may_be_central and bool(np.isclose([above.mean(), np.median(above)], cell, rtol=5e-3).any())


def last_row_cautions(frame: pd.DataFrame) -> list[str]:
    """A summary without a known name shows in its numbers. The columns must be typed."""
    if len(frame) <= _FEWEST_SUMMARISED:
        return []
    columns = [cells for _, cells in frame.items()]
    # A patient may have the median too, but not along with a gap that nobody else has.
    has_lone_gap = any(pd.isna(cells.array[-1]) and cells.isna().sum() == 1 for cells in columns)
    matches = []
    for values in (cells.to_numpy() for cells in columns if cells.dtype.kind == "f"):
        above = values[:-1]
        if np.isfinite(values[-1]) and (above != above[0]).any():
            known = above[np.isfinite(above)]
            matches.append(len(known) > 0 and _summarises(values[-1], known, may_be_central=has_lone_gap))
    if sum(matches) < max(2, 0.75 * len(matches)):
        return []
    return [
        f"Row {frame.index[-1]} holds the sums, means or medians of the rows above it, yet counts as a patient. "
        "If it is a summary, delete it."
    ]
