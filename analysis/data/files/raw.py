"""A table as its source holds it, before its cells are given a meaning."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from analysis.base.errors import InputError, listing, suggest
from analysis.data.files.cells import label, tidy


@dataclass
class Raw:
    """`frame` is indexed by row number. `labels` and `unusable` hold value labels and errors, by column."""

    frame: pd.DataFrame
    labels: dict[str, dict[Hashable, str]] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    semicolons: bool = False


def choose(tables: Collection[str], sheet: str | None, file: Path) -> str:
    """The name of the file's only table, or of the one that `sheet` names."""
    if not tables:
        raise InputError(f"{file.name} holds no table. Save the cohort in it as a sheet or a data frame.")
    if sheet is None and len(tables) > 1:
        raise InputError(f"{file.name} holds the tables {listing(tables)}. Name one with the option sheet.")
    for name in tables:
        if sheet is None or tidy(name) == tidy(sheet):
            return name
    raise InputError(f"{file.name} has no table {sheet!r}. {suggest(sheet, tables)}")


def _only_counts_rows(index: pd.Index) -> bool:
    if index.names != [None]:
        return False
    return index.equals(pd.RangeIndex(len(index))) or index.equals(pd.RangeIndex(1, len(index) + 1))


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows numbered from 1. An index without a name becomes an unnamed first column, as in a text file."""
    index = frame.index
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    frame.columns = pd.Index([label(name) for name in frame.columns], dtype="str")
    if _only_counts_rows(index):
        return frame
    index_columns = {}
    for level, name in enumerate(index.names):
        column = "" if name is None else label(name)
        if column not in frame.columns:
            index_columns[column] = index.get_level_values(level)
    return pd.concat([pd.DataFrame(index_columns, index=frame.index), frame], axis="columns")
