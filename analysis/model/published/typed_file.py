"""YAML that a person typed, read as nested names and texts. Nothing in it is run."""

import math
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import yaml

from analysis.base.disk import PathLike, existing_file, read_text, write_text
from analysis.base.errors import InputError, require_count, suggest
from analysis.base.limits import MAX_HORIZON, MAX_PARAMETER_BYTES

FORMAT_VERSION = 1
T = TypeVar("T")


class _Loader(yaml.BaseLoader):
    """Keeps every value as text, so that the category `no` stays itself, and refuses a name given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise InputError(f"line {key.start_mark.line + 1} repeats {key.value!r}. Keep one.")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_typed(path: PathLike, interpret: Callable[[dict[str, Any]], T]) -> T:
    """What `interpret` makes of the file's content. Its errors get the file's name."""
    file = existing_file(path, MAX_PARAMETER_BYTES)
    text = read_text(file)[0]
    try:
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text, _Loader)):
            raise InputError("a value starts with *, which YAML takes for an alias. Write the value out.")
        content = entries(yaml.load(text, _Loader), "the content")
        version = content.pop("format_version", str(FORMAT_VERSION))
        if version != str(FORMAT_VERSION):
            raise InputError(f"the format version is {version}; this release reads {FORMAT_VERSION}. Upgrade subcal.")
        return interpret(content)
    except InputError as error:
        raise InputError(f"In {file.name}, {error}") from None
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{file.name} cannot be read{f' in line {mark.line + 1}' if mark else ''}. Write one 'name: value' on "
            "each line, indent with spaces, and put single quotes round a name with backticks."
        ) from None


def write_typed(path: PathLike, content: dict[str, Any]) -> None:
    content = {"format_version": FORMAT_VERSION, **content}
    write_text(path, yaml.safe_dump(content, sort_keys=False, allow_unicode=True))


def entries(value: Any, what: str, known: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict) or not value:
        raise InputError(f"{what} must be lines of 'name: value', with a space after each colon.")
    for name in value:
        if known is not None and name not in known:
            raise InputError(f"{what} cannot hold {name!r}. {suggest(name, known)}")
    return value


def number(value: Any, what: str) -> float:
    try:
        # Text copied from a paper has real minus signs or dashes.
        parsed = float(str(value).replace("−", "-").replace("–", "-"))
    except ValueError:
        parsed = math.nan
    if not math.isfinite(parsed):
        raise InputError(f"{what} must be a number with a decimal point, such as 0.37, not {value!r}.")
    return parsed


def by_period(value: Any, what: str) -> dict[int, Any]:
    """Entries whose names are periods, in ascending order."""
    if not isinstance(value, dict) or not value:
        raise InputError(f"{what} must name its periods, as in {{10: ...}} for the end of period 10.")
    name = f"each period of {what}"
    periods = {require_count(name, number(key, name), 1, MAX_HORIZON): item for key, item in value.items()}
    if len(periods) < len(value):
        raise InputError(f"{what} names a period twice. Keep one.")
    return dict(sorted(periods.items()))
