"""A table as its source holds it, before its cells are given a meaning."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.base.errors import InputError, listing, suggest
from analysis.data.files.cells import label, tidy


@dataclass
class Raw:
    """`frame` is indexed by row number. `labels` and `unusable` hold value labels and errors, by column."""

    frame: pd.DataFrame
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    semicolons: bool = False


def choose(tables: Collection[str], sheet: str | None, file: Path) -> str:
    if not tables:
        raise InputError(f"{file.name} holds no table. Save the cohort in it as a sheet or a data frame.")
    if sheet is None and len(tables) > 1:
        raise InputError(f"{file.name} holds the tables {listing(tables)}. Name one with the option sheet.")
    for name in tables:
        if sheet is None or tidy(name) == tidy(sheet):
            return name
    raise InputError(f"{file.name} has no table {sheet!r}. {suggest(sheet, tables)}")


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows numbered from 1. An index without a name becomes an unnamed first column, as in a text file."""
    index, frame = frame.index, frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    frame.columns = pd.Index([label(name) for name in frame.columns], dtype="str")
    if index.names == [None] and any(index.equals(pd.RangeIndex(first, first + len(index))) for first in (0, 1)):
        return frame
    names = ["" if name is None else label(name) for name in index.names]
    levels = {name: index.get_level_values(level) for level, name in enumerate(names) if name not in frame.columns}
    return pd.concat([pd.DataFrame(levels, index=frame.index), frame], axis="columns")
