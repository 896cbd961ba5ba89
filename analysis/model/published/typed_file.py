"""The parts of an equation's or an update's file, which a person may have typed."""

import math
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

from analysis.base.disk import PathLike
from analysis.base.errors import InputError, suggest
from analysis.base.yaml_file import Value, read_yaml

Entries = dict[str, Value]
Result = TypeVar("Result")
_NEWEST_VERSION = 2


def read_typed(path: PathLike, interpret: Callable[[Entries], Result]) -> Result:
    """What `interpret` makes of the file's content. Its errors get the file's name."""
    content = read_yaml(path, _NEWEST_VERSION)
    try:
        return interpret(entries(content, "the content"))
    except InputError as error:
        raise InputError(f"In {Path(path).name}, {error}") from None


def entries(value: Value, what: str, known: Collection[str] | None = None) -> Entries:
    """The value as names with values. If the `known` names are given, no other is allowed."""
    if not isinstance(value, dict) or not value:
        raise InputError(f"{what} must be lines of 'name: value', with a space after each colon.")
    for name in value:
        if known is not None and name not in known:
            raise InputError(f"{what} cannot hold {name!r}. {suggest(name, known)}")
    return value


def number(value: Value, what: str) -> float:
    # Text copied from a paper has real minus signs or dashes.
    text = str(value).replace("−", "-").replace("–", "-")
    try:
        parsed = float(text)
    except ValueError:
        parsed = math.nan
    if re.fullmatch(r"[+-]?\d+,\d+", text):
        raise InputError(f"{what} must be a number with a decimal point, but {text} has a decimal comma.")
    if not math.isfinite(parsed):
        given = "empty" if value is None else repr(value)
        raise InputError(f"{what} must be a number with a decimal point, such as 0.37, not {given}.")
    return parsed
