"""From what a user wrote to a parameter's value. Each ValueError completes the sentence "horizon must be ..."."""

import math
import os
from collections.abc import Mapping


def text(value: object) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError("text")
    return str(value)


def path(value: object) -> str:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return text(value)


def number(value: object) -> float:
    try:
        converted = float(str(value))
    except ValueError:
        converted = math.nan
    if not math.isfinite(converted):
        raise ValueError("a number, with a point for decimals")
    return converted


def whole(value: object) -> int:
    try:
        return int(str(value).removesuffix(".0"))
    except ValueError:
        raise ValueError("a whole number") from None


def code(value: object) -> str | int:
    """An event's code. 10 is a number, while 010 stays as it was written."""
    written = text(value)
    if written.isdecimal() and written == str(int(written)):
        return int(written)
    return written


def switch(value: object) -> bool:
    written = str(value).lower()
    if written not in ("true", "yes", "false", "no"):
        raise ValueError("true or false")
    return written in ("true", "yes")


def text_or_none(value: object) -> str | None:
    written = text(value)
    return None if written.lower() == "none" else written


def smoothing(value: object) -> str | float:
    if value in ("ubre", "reml"):
        return str(value)
    try:
        return number(value)
    except ValueError:
        raise ValueError("ubre, reml or a number") from None


def labels(value: object) -> dict[str, str]:
    """From a mapping, or from a list of column=label."""
    if isinstance(value, Mapping):
        return {text(column): text(label) for column, label in value.items()}
    found = {}
    for pair in value if isinstance(value, list) else [value]:
        column, equals_sign, label = text(pair).partition("=")
        if not equals_sign:
            raise ValueError("pairs of the form column=label")
        found[column] = label
    return found
