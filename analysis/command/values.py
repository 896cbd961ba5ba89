"""From what a user wrote to a parameter's value. Each ValueError completes the sentence "horizon must be ..."."""

import math
import os
import re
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


def time(value: object) -> int | str:
    """A number of periods, or a time with its unit, which only the cohort's clock can turn into periods."""
    if isinstance(value, str) and _has_unit(value):
        return value.strip()
    try:
        return whole(value)
    except ValueError:
        raise ValueError("a whole number of periods, or a time with its unit such as '5 years'") from None


def duration(value: object) -> float | str:
    """The length of a period: a number or a fraction in the unit of the times, or a time with its own unit."""
    if isinstance(value, str) and (_has_unit(value) or "/" in value):
        return value.strip()
    try:
        return number(value)
    except ValueError:
        raise ValueError("a number with a point for decimals, a fraction, or a time such as '3 months'") from None


def _has_unit(written: str) -> bool:
    return re.fullmatch(r"\s*[\d.][\d.,/ ]*(e-?\d+ *)?-?[a-zA-Z]+\.?\s*", written) is not None


def risk(value: object) -> float:
    """A share, such as 0.2 or 20%."""
    written = text(value).strip()
    try:
        share = number(written.removesuffix("%")) / (100 if written.endswith("%") else 1)
    except ValueError:
        share = math.nan
    if not 0 < share < 1:
        raise ValueError("risks between 0 and 1, such as 0.2 or 20%")
    return share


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
