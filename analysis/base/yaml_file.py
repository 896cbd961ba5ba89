"""The YAML files that people type: parameters, equations and recalibrations. Nothing in them is run."""

import itertools
from collections.abc import Mapping
from typing import TypeAlias

import yaml

from analysis.base.disk import PathLike, existing_file, read_text
from analysis.base.errors import InputError
from analysis.base.limits import MAX_PARAMETER_BYTES

Value: TypeAlias = "str | list[Value] | dict[str, Value] | None"

_STANDARD_TAG = "tag:yaml.org,2002:"
_ADVICE = (
    "Write one 'name: value' on each line, and indent with spaces. Put single quotes round a name or a value that "
    "holds a colon, a backslash or a backtick."
)


def read_yaml(path: PathLike, newest_version: int = 1) -> dict[str, Value]:
    """A file's names and values, without its `format_version`, which may be at most `newest_version`.

    Every value stays text, or None if it is empty or `null`. YAML's own typing would turn the code `no` into False
    and `010` into 8.
    """
    file = existing_file(path, MAX_PARAMETER_BYTES)
    text = read_text(file, most_bytes=MAX_PARAMETER_BYTES)[0]
    try:
        content = _parse(text)
    except InputError as error:
        raise InputError(f"{file.name} cannot be read: {error}") from None
    except yaml.MarkedYAMLError as error:
        where = f" in line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{file.name} cannot be read: {error.problem}{where}. {_ADVICE}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{file.name} cannot be read as YAML. {_ADVICE}") from None

    version = content.pop("format_version", "1")
    if version not in [str(known) for known in range(1, newest_version + 1)]:
        raise InputError(
            f"{file.name} has format version {version}; this release reads up to {newest_version}. Upgrade subcal."
        )
    return content


def format_yaml(content: Mapping[str, object], version: int = 1) -> str:
    """The text of a file that `read_yaml` reads back."""
    return yaml.safe_dump({"format_version": version, **content}, sort_keys=False, allow_unicode=True)


def _parse(text: str) -> dict[str, Value]:
    # Aliases let a small file stand for a huge one.
    for token in yaml.scan(text, yaml.SafeLoader):
        if isinstance(token, yaml.AliasToken):
            line = token.start_mark.line + 1
            raise InputError(f"a value in line {line} starts with *, which YAML takes for an alias. Write it out.")
    root = yaml.compose(text, yaml.SafeLoader)
    if root is None:
        return {}
    content = _value(root)
    if not isinstance(content, dict):
        raise InputError(f"it is not a list of names with values. {_ADVICE}")
    return content


def _value(node: yaml.Node) -> Value:
    if not node.tag.startswith(_STANDARD_TAG) or "python" in node.tag:
        raise InputError(f"line {_line(node)} is not a plain value. Remove the tag that starts with !.")
    if isinstance(node, yaml.SequenceNode):
        return [_value(item) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return _mapping(node)
    if node.tag == f"{_STANDARD_TAG}null":
        return None
    return node.value


def _mapping(node: yaml.MappingNode) -> dict[str, Value]:
    mapping: dict[str, Value] = {}
    for (_, earlier), (name, item) in itertools.pairwise(node.value):
        # Between braces a comma starts the next entry, so {30: 0,62} would hold 30: 0 and an empty 62.
        follows_at_once = name.start_mark.index == earlier.end_mark.index + 1
        if node.flow_style and follows_at_once and item.value == "" and str(name.value).isdigit():
            raise InputError(
                f"{earlier.value},{name.value} in line {_line(name)} has a decimal comma. Write it with a decimal "
                f"point: {earlier.value}.{name.value}."
            )
    for name, item in node.value:
        if not isinstance(name, yaml.ScalarNode):
            raise InputError(f"the name in line {_line(name)} is not a plain value. {_ADVICE}")
        if name.value in mapping:
            raise InputError(f"line {_line(name)} repeats {name.value!r}, which is thus given twice. Keep one.")
        mapping[name.value] = _value(item)
    return mapping


def _line(node: yaml.Node) -> int:
    return node.start_mark.line + 1
