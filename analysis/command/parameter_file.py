"""Parameter files, whose paths are relative to the file."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from analysis.base.disk import PathLike, user_path
from analysis.base.errors import InputError
from analysis.base.yaml_file import format_yaml, read_yaml
from analysis.command.parameters import PATHS, Values, lookup

FORMAT_VERSION = 1
# These say where and how fast a run happens, and change no result.
UNSAVED = ("out", "n_jobs", "scheduler")


def read_parameters(path: PathLike) -> Values:
    file = user_path(path)
    values: Values = {}
    for key, value in read_yaml(path, FORMAT_VERSION).items():
        parameter = lookup(key, file.name)
        if parameter.name in values:
            raise InputError(f"{file.name} sets {key} twice. Keep one.")
        values[parameter.name] = parameter.parse(value)

    if values.get("scheduler"):
        raise InputError(
            f"{file.name} names a scheduler, but a file may not send patients' data to another machine. "
            "Remove that line, and pass --scheduler yourself if you trust the address."
        )
    return _with_paths(values, lambda written: str(file.parent / user_path(written.replace("\\", "/"))))


def relative_paths(values: Values, folder: Path) -> Values:
    """The values, with their paths as seen from `folder`."""
    return _with_paths(values, partial(_seen_from, folder))


def _with_paths(values: Values, change: Callable[[str], str]) -> Values:
    changed = dict(values)
    for name in PATHS:
        if isinstance(values.get(name), list):
            changed[name] = list(map(change, values[name]))
        elif values.get(name):
            changed[name] = change(values[name])
    return changed


def _seen_from(folder: Path, path: str) -> str:
    folder = folder.resolve()
    # The file itself is not resolved, so that a link keeps its name.
    target = user_path(path)
    target = target.parent.resolve() / target.name
    if target.drive != folder.drive:
        # Windows has no relative path to another drive.
        return target.as_posix()
    return Path(os.path.relpath(target, folder)).as_posix()


def format_parameters(values: Values) -> str:
    saved = {name: value for name, value in values.items() if name not in UNSAVED}
    return format_yaml(saved, FORMAT_VERSION)
