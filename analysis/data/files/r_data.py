"""A data frame in one of R's files. Nothing else in the file is converted, so an odd object does no harm."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.parser import RObject, RObjectType

from analysis.data.files.cells import label
from analysis.data.files.raw import Raw, choose, numbered

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)


def _entries(pairs: RObject | None) -> dict[str, RObject]:
    """A workspace's objects, or an object's attributes."""
    found = {}
    while pairs is not None and pairs.info.type is RObjectType.LIST and pairs.tag is not None:
        found[_values((pairs.tag.referenced_object or pairs.tag).value)] = pairs.value[0]
        pairs = pairs.value[1]
    return found


def _values(node: RObject) -> Any:
    if node.info.type is RObjectType.STR:
        return np.array([_values(text) for text in node.value], dtype=object)
    if node.info.type is not RObjectType.CHAR:
        return node.value
    text = rdata.conversion.convert_char(node, default_encoding="utf-8")
    # R on Windows wrote unmarked text in the system's code page.
    return text.decode("windows-1252", "replace") if isinstance(text, bytes) else text


def _attribute(node: RObject, name: str) -> list[Any]:
    found = _entries(node.attributes).get(name)
    return _values(found).tolist() if found is not None and found.info.type in _VECTORS else []


def _column(node: RObject) -> pd.Series:
    classes, values = _attribute(node, "class"), _values(node)
    if "integer64" in classes:
        whole = np.asarray(values, dtype=float).view(np.int64)
        return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
    if node.info.type is RObjectType.STR:
        cells = pd.Series(values, dtype="str")
    else:
        cells = pd.Series(np.ma.filled(values.astype(float), np.nan))
    if "factor" in classes:
        levels = dict(enumerate(_attribute(node, "levels"), start=1))
        return pd.Series(pd.Categorical(cells.map(levels), [name for name in levels.values() if name is not None]))
    if "Date" in classes or "POSIXct" in classes:
        seconds = cells * (86_400 if "Date" in classes else 1)
        # Inf, and anything else beyond the years 1685 to 2255, is no date.
        dates = pd.to_datetime(seconds.where(seconds.abs() < 9e9), unit="s", utc="POSIXct" in classes)
        try:
            return dates.dt.tz_convert(_attribute(node, "tzone")[0] or "UTC")
        except (LookupError, TypeError, ValueError):
            return dates
    if limits := _attribute(node, "na_range"):
        cells = cells.mask(cells.between(*limits))
    return cells.mask(cells.isin(_attribute(node, "na_values")))


def _data_frame(node: RObject) -> Raw:
    row_names = _attribute(node, "row.names")
    # R stores the row names 1 to n as NA and n.
    index = pd.RangeIndex(abs(row_names[1])) if row_names[:1] == [None] else pd.Index(row_names)
    raw, columns = Raw(pd.DataFrame()), []
    for name, column in zip(map(label, _attribute(node, "names")), node.value, strict=True):
        if column.info.type not in _VECTORS or len(column.value) != len(index):
            raw.unusable[name] = f"Column {name!r} holds a matrix or a list. In R, make plain columns of its parts."
            continue
        columns.append(_column(column).rename(name))
        if labels := _entries(column.attributes).get("labels"):
            raw.labels[name] = dict(zip(_attribute(column, "labels"), _attribute(labels, "names"), strict=False))
    return replace(raw, frame=numbered(pd.concat(columns, axis="columns").set_axis(index)))


def read_r(file: Path, sheet: str | None, notes: list[str]) -> Raw:
    with warnings.catch_warnings():
        # rdata warns of endings and encodings that it did not expect.
        warnings.simplefilter("ignore")
        content = rdata.parser.parse_file(file).object
        objects = _entries(content) or {file.stem: content}
        if content.info.type is RObjectType.VEC and "data.frame" not in _attribute(content, "class"):
            objects = dict(zip(_attribute(content, "names"), content.value, strict=False))
        frames = {name: node for name, node in objects.items() if "data.frame" in _attribute(node, "class")}
        name = choose(frames, sheet, file)
        notes.append(f"R data, data frame {name!r}.")
        return _data_frame(frames[name])
