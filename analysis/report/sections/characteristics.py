"""Table 1: the patients' characteristics, by how their follow-up ended."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.data.files.cells import label
from analysis.data.outcomes import CENSORED, COMPETING, EVENT
from analysis.plots.labels import Labels, LabelsLike, sentence
from analysis.report.numbers import ABSENT, fixed, percent, significant

QUARTILES = {"lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75}
# A column of numbers with no more values than this, such as a stage, is counted and not averaged.
_MOST_CODES = 5
_MOST_LEVELS = 30
# The quartiles of fewer patients would give their values away.
_FEWEST_SUMMARISED = 5

Row = dict[str, object]


def _groups(cohort: Cohort) -> dict[str, np.ndarray]:
    groups = {
        "all": np.ones(len(cohort), dtype=bool),
        "event": cohort.status == EVENT,
        "competing": cohort.status == COMPETING,
        "neither": cohort.status == CENSORED,
    }
    return {name: members for name, members in groups.items() if members.any()}


def _as_levels(cohort: Cohort, column: str, is_category: bool) -> pd.Series | None:
    """The column as categories, or None if it is a measurement. The rarest of very many levels are put together."""
    cells = cohort.table.column(column, as_codes=True)
    if cells.dtype.kind in "fM" and not is_category:
        values = pd.unique(cohort.table.numbers(column))
        known = values[~np.isnan(values)]
        if len(known) > _MOST_CODES or np.any(known != known.round()):
            return None
    cells = cohort.table.categories(column).astype("category").cat.remove_unused_categories()
    if len(cells.cat.categories) > _MOST_LEVELS:
        counts = cells.value_counts()
        common = counts.index[counts >= _FEWEST_SUMMARISED][: _MOST_LEVELS - 1]
        others = f"{len(counts) - len(common):,} other categories"
        is_rare = cells.notna() & ~cells.isin(common)
        cells = cells.cat.add_categories([others]).mask(is_rare, others).cat.remove_unused_categories()
    return cells


def _level_rows(cells: pd.Series) -> list[Row]:
    counts = cells.value_counts(sort=False)
    known = counts.sum()
    # Of a 0/1 column, a paper gives only the 1.
    is_indicator = set(counts.index) <= {0, 1}
    if is_indicator:
        counts = pd.Series([counts.get(1, 0)], index=[""])
    return [
        {"kind": "count", "level": label(level), "patients": patients, "share": patients / known if known else np.nan}
        for level, patients in counts.items()
    ]


def _quartile_row(values: np.ndarray) -> Row:
    known = values[~np.isnan(values)]
    quartiles = np.full(len(QUARTILES), np.nan)
    if len(known) >= _FEWEST_SUMMARISED:
        quartiles = np.quantile(known, list(QUARTILES.values()))
    return {"kind": "quartiles", "level": "", "patients": len(known), **dict(zip(QUARTILES, quartiles, strict=True))}


def characteristics(cohort: Cohort, columns: Sequence[str], categories: Collection[str] = ()) -> pd.DataFrame:
    """A row for each column, level and outcome. `categories` are columns whose numbers are codes.

    A level's share is of the patients whose value is known, and the share of gaps is of all patients.
    """
    groups = _groups(cohort)
    rows = []
    for column in columns:
        levels = _as_levels(cohort, column, column in categories)
        is_missing = cohort.table.column(column, as_codes=True).isna().to_numpy()
        for outcome, members in groups.items():
            if levels is None:
                found = [_quartile_row(cohort.table.numbers(column)[members])]
            else:
                found = _level_rows(levels[members])
            if is_missing.any():
                gaps = is_missing[members]
                found.append({"kind": "missing", "level": "", "patients": gaps.sum(), "share": gaps.mean()})
            rows += [{"column": column, "outcome": outcome, **row} for row in found]
    return pd.DataFrame(rows, columns=["column", "kind", "level", "outcome", "patients", "share", *QUARTILES])


def count_and_share(patients: float, share: float) -> str:
    if np.isnan(share):
        return ABSENT
    return f"{patients:,.0f} ({percent(share, decimals=1 if 0 < share < 0.01 else 0)})"


def _quartile_cells(rows: pd.DataFrame) -> list[str]:
    """One column's quartiles in each outcome, all to the same decimal."""
    quartiles = rows[list(QUARTILES)].to_numpy(dtype=float)
    known = quartiles[np.isfinite(quartiles)]
    decimals = 0
    if np.any(known != known.round()):
        typical = significant(float(np.median(np.abs(known[known != 0]))))
        decimals = len(typical.partition(".")[2])
    cells = []
    for values in quartiles:
        lower, median, upper = (fixed(value, decimals) for value in values)
        cells.append(ABSENT if np.isnan(values[0]) else f"{median} ({lower} to {upper})")
    return cells


def _titles(cohort: Cohort, labels: Labels) -> list[str]:
    names = {
        "all": "All patients",
        "event": outcome_title(labels.event),
        "competing": outcome_title(labels.competing),
        "neither": "Neither",
    }
    # The spaces round = do not break, so that a narrow column keeps the count on one line.
    return [f"{names[outcome]} (n\xa0=\xa0{members.sum():,})" for outcome, members in _groups(cohort).items()]


def outcome_title(words: str) -> str:
    """Words from a sentence, such as "a competing event", as a heading."""
    return sentence(words.removeprefix("the ").removeprefix("a "))


def as_shown(described: pd.DataFrame, cohort: Cohort, labels: Labels) -> pd.DataFrame:
    """What `characteristics` gives, as text, with a column for each outcome."""
    lines = []
    for (column, kind, level), rows in described.groupby(["column", "kind", "level"], sort=False):
        name = sentence(labels.columns.get(column, column))
        if kind == "quartiles":
            lines.append([name, *_quartile_cells(rows)])
            continue
        if kind == "missing":
            name += ", missing"
        elif level:
            name += f": {level}"
        lines.append([name, *map(count_and_share, rows["patients"], rows["share"])])
    return pd.DataFrame(lines, columns=["Characteristic", *_titles(cohort, labels)])


def characteristics_table(cohort: Cohort, columns: Sequence[str], labels: LabelsLike = None) -> pd.DataFrame:
    """Table 1 as text: patients (%), or the median (quartiles), by the outcome at the horizon, with missing counts."""
    return as_shown(characteristics(cohort, columns), cohort, Labels.of(labels))
