"""A data frame or a matrix in one of R's files. Nothing else is converted, so an odd object does no harm."""

import re
import warnings
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import rdata
from rdata.parser import RObject, RObjectType

from analysis.base.errors import InputError
from analysis.base.limits import MAX_FILE_BYTES
from analysis.base.packed import read_bytes
from analysis.data.files.cells import label
from analysis.data.files.raw import Raw, choose, numbered

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 7 * 86_400}
# Inf, and anything else beyond 285 years, is no date and no duration.
_MOST_SECONDS = 9e9


def _text(node: RObject) -> str | None:
    text = rdata.conversion.convert_char(node, default_encoding="utf-8")
    # R on Windows wrote unmarked text in the system's code page.
    return text.decode("windows-1252", "replace") if isinstance(text, bytes) else text


def _entries(pairs: RObject | None) -> dict[str, RObject]:
    """A workspace's objects, or an object's attributes. R stores both as a chain of (value, rest) pairs."""
    found = {}
    while pairs is not None and pairs.info.type is RObjectType.LIST and pairs.tag is not None:
        symbol = pairs.tag.referenced_object or pairs.tag
        value, pairs = pairs.value
        found[str(_text(symbol.value))] = value
    return found


def _values(vector: RObject) -> np.ndarray:
    if vector.info.type is RObjectType.STR:
        return np.array([_text(node) for node in vector.value], dtype=object)
    return vector.value


def _attribute(node: RObject, name: str) -> list:
    """The attribute's numbers or texts; none if it is absent or no plain vector."""
    found = _entries(node.attributes).get(name)
    if found is None or found.info.type not in _VECTORS:
        return []
    return _values(found).tolist()


def _is_data_frame(node: RObject) -> bool:
    return "data.frame" in _attribute(node, "class")


def _long_integers(vector: RObject) -> pd.Series:
    """The package bit64 keeps an integer in the bits of a float, and the lowest integer for NA."""
    integers = np.asarray(_values(vector), dtype=float).view(np.int64)
    return pd.Series(integers, dtype="Int64").mask(integers == np.iinfo(np.int64).min)


def _factor(codes: pd.Series, levels: list[str | None]) -> pd.Series:
    names = codes.map(dict(enumerate(levels, start=1)))
    return pd.Series(pd.Categorical(names, [level for level in levels if level is not None]))


def _dates(seconds: pd.Series, zones: list[str], has_zone: bool) -> pd.Series:
    dates = pd.to_datetime(seconds.where(seconds.abs() < _MOST_SECONDS), unit="s", utc=has_zone)
    try:
        return dates.dt.tz_convert(zones[0] or "UTC")
    except (LookupError, TypeError, ValueError):
        return dates


def _column(vector: RObject) -> pd.Series:
    classes = _attribute(vector, "class")
    if "integer64" in classes:
        return _long_integers(vector)
    if vector.info.type is RObjectType.STR:
        cells = pd.Series(_values(vector), dtype="str")
    else:
        cells = pd.Series(np.ma.filled(_values(vector).astype(float), np.nan))
    if "factor" in classes:
        return _factor(cells, _attribute(vector, "levels"))
    if "Date" in classes or "POSIXct" in classes:
        seconds = cells * _SECONDS["days"] if "Date" in classes else cells
        return _dates(seconds, _attribute(vector, "tzone"), has_zone="POSIXct" in classes)
    if "difftime" in classes:
        (unit,) = _attribute(vector, "units")
        seconds = cells * _SECONDS[unit]
        return pd.to_timedelta(seconds.where(seconds.abs() < _MOST_SECONDS), unit="s")
    # The package haven keeps SPSS's declared codes for missing in these two attributes.
    missing_range = _attribute(vector, "na_range")
    if missing_range:
        cells = cells.mask(cells.between(*missing_range))
    return cells.mask(cells.isin(_attribute(vector, "na_values")))


def _value_labels(vector: RObject) -> dict[Hashable, str]:
    labels = _entries(vector.attributes).get("labels")
    if labels is None:
        return {}
    return dict(zip(_attribute(vector, "labels"), _attribute(labels, "names"), strict=False))


def _row_index(node: RObject) -> pd.Index:
    row_names = _attribute(node, "row.names")
    # R stores the row names 1 to n as NA and n.
    if row_names[:1] == [None]:
        return pd.RangeIndex(abs(row_names[1]))
    return pd.Index(row_names)


def _data_frame(node: RObject) -> Raw:
    index = _row_index(node)
    columns = []
    labels = {}
    unusable = {}
    for name, vector in zip(map(label, _attribute(node, "names")), node.value, strict=True):
        if vector.info.type not in _VECTORS or len(vector.value) != len(index):
            unusable[name] = f"Column {name!r} holds a matrix or a list. In R, make plain columns of its parts."
            continue
        columns.append(_column(vector).rename(name))
        value_labels = _value_labels(vector)
        if value_labels:
            labels[name] = value_labels
    frame = pd.concat(columns, axis="columns").set_axis(index)
    return Raw(numbered(frame), labels, unusable)


def _is_numeric_array(node: RObject) -> bool:
    is_plain = not _attribute(node, "class") and len(_attribute(node, "dim")) <= 2
    return is_plain and node.info.type in (RObjectType.INT, RObjectType.REAL)


def _matrix(node: RObject) -> Raw:
    """A matrix or a vector of numbers, with the column names that R's as.data.frame would give it."""
    rows, columns = [*(_attribute(node, "dim") or [len(node.value)]), 1][:2]
    values = _column(node).to_numpy().reshape((rows, columns), order="F")
    frame = pd.DataFrame(values, columns=[f"V{number}" for number in range(1, columns + 1)])
    row_names = _attribute(node, "names")
    dimnames = _entries(node.attributes).get("dimnames")
    if dimnames is not None:
        names: list[list[str]] = [
            _values(each).tolist() if each.info.type is RObjectType.STR else [] for each in dimnames.value
        ]
        row_names = names[0]
        if names[1:] and names[1]:
            frame.columns = pd.Index(names[1])
    return Raw(numbered(frame.set_axis(row_names) if row_names else frame))


def _parse(file: Path) -> RObject:
    try:
        return rdata.parser.parse_data(read_bytes(file, MAX_FILE_BYTES), extension=file.suffix).object
    except NotImplementedError as error:
        unread_type = re.search(r"RObjectType\.(\w+)", str(error))
        if unread_type is None:
            raise
        kind = unread_type[1].lower()
        raise InputError(
            f"{file.name} holds a column or an object of R's type {kind!r}, which cannot be read. In R, drop it and "
            f'save the data frame again: saveRDS(Filter(function(x) typeof(x) != "{kind}", data), "cohort.rds").'
        ) from None


def _objects(content: RObject, file: Path) -> dict[str, RObject]:
    """By name: the members of a list, the objects of a workspace, or the one object of an .rds file."""
    if content.info.type is RObjectType.VEC and not _is_data_frame(content):
        return dict(zip(_attribute(content, "names"), content.value, strict=False))
    return _entries(content) or {file.stem: content}


def read_r(file: Path, sheet: str | None, notes: list[str]) -> Raw:
    with warnings.catch_warnings():
        # rdata warns of endings and encodings that it did not expect.
        warnings.simplefilter("ignore")
        objects = _objects(_parse(file), file)
        frames = {name: node for name, node in objects.items() if _is_data_frame(node)}
        if not frames:
            arrays = {name: node for name, node in objects.items() if _is_numeric_array(node)}
            name = choose(arrays, sheet, file)
            notes.append(f"R data, matrix {name!r}.")
            return _matrix(arrays[name])
        name = choose(frames, sheet, file)
        notes.append(f"R data, data frame {name!r}.")
        return _data_frame(frames[name])
