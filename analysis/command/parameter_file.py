"""Parameter files: YAML that is read as plain data, with paths relative to the file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from analysis.base.disk import PathLike, existing_file, read_text, user_path
from analysis.base.errors import InputError
from analysis.base.limits import MAX_PARAMETER_BYTES
from analysis.command.parameters import PATHS, lookup

FORMAT_VERSION = 1
# These say where and how fast a run happens, and change no result.
UNSAVED = ("out", "n_jobs", "scheduler")


def _scalar(node: yaml.Node) -> str | None:
    """As written: YAML's own typing would turn the code `no` into False and `010` into 8."""
    if not isinstance(node, yaml.ScalarNode) or not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
        raise ValueError(f"line {node.start_mark.line + 1} is not a plain value")
    return None if node.tag.endswith(":null") else node.value


def _value(node: yaml.Node) -> Any:
    if isinstance(node, yaml.SequenceNode) and node.tag.endswith(":seq"):
        return [_scalar(item) for item in node.value]
    if isinstance(node, yaml.MappingNode) and node.tag.endswith(":map"):
        return {_scalar(key): _scalar(item) for key, item in node.value}
    return _scalar(node)


def read_parameters(path: PathLike) -> dict[str, Any]:
    file = existing_file(path, MAX_PARAMETER_BYTES)
    text = read_text(file)[0]
    try:
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text, yaml.SafeLoader)):
            raise ValueError("it uses an alias (*)")
        root = yaml.compose(text, yaml.SafeLoader)
        if root is not None and not isinstance(root, yaml.MappingNode):
            raise ValueError("it is not a list of names with values")
        entries = [(str(_scalar(key)), _value(item)) for key, item in (root.value if root else ())]
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"{getattr(error, 'problem', '')} in line {mark.line + 1}" if mark else str(error).split("\n")[0]
        raise InputError(
            f"{file.name} cannot be read: {cause}. Write one 'name: value' on each line, with single quotes "
            "round a value that holds a colon, a backslash or a backtick."
        ) from None

    values: dict[str, Any] = {}
    for key, value in entries:
        if key == "format_version":
            if value != str(FORMAT_VERSION):
                raise InputError(
                    f"{file.name} has format version {value}; this release reads {FORMAT_VERSION}. Upgrade subcal."
                )
            continue
        parameter = lookup(key, file.name)
        if parameter.name in values:
            raise InputError(f"{file.name} sets {key} twice. Keep one.")
        values[parameter.name] = parameter.parse(value)
    if values.get("scheduler"):
        raise InputError(
            f"{file.name} names a scheduler, but a file may not send patients' data to another machine. "
            "Remove that line, and pass --scheduler yourself if you trust the address."
        )
    for name in PATHS:
        if values.get(name):
            values[name] = str(file.parent / user_path(values[name].replace("\\", "/")))
    return values


def relative_paths(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The values with their paths as seen from `folder`."""
    moved = dict(values)
    for name in PATHS:
        if values.get(name):
            target = user_path(values[name])
            target = target.parent.resolve() / target.name
            # Windows has no relative path to another drive.
            same_drive = target.drive == folder.resolve().drive
            moved[name] = Path(os.path.relpath(target, folder.resolve()) if same_drive else target).as_posix()
    return moved


def format_parameters(values: Mapping[str, Any]) -> str:
    saved = {name: value for name, value in values.items() if name not in UNSAVED}
    return yaml.safe_dump({"format_version": FORMAT_VERSION, **saved}, sort_keys=False, allow_unicode=True)
