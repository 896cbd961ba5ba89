"""The files of a run beside its HTML: results.json, parameters.yaml, tables, figures and models."""

import json
import math
import os
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike, user_path, write_text
from analysis.base.errors import InputError
from analysis.report.blocks import Blocks, Data
from analysis.report.folder import STAGE_PREFIX, publish, staged
from analysis.report.ledger import NOTEBOOK, PAGE, RESULTS, UNFINISHED, Ledger

FORMAT = "subcal-results"
FORMAT_VERSION = 1

# Text, bytes, or a function that writes to the path that it is given.
Content = str | bytes | Callable[[Path], object]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Tables of the whole study lie beside the report; the others go into tables/.
_STUDY_TABLES = ("splits", "replications")


class Record:
    """Collects what a report shows. Without a folder it writes nothing, and it never moves one of its `inputs`."""

    def __init__(self, folder: PathLike | None, inputs: Collection[Path] = ()) -> None:
        self.folder = None if folder is None else user_path(folder)
        self.inputs = inputs
        self.blocks = Blocks()
        self.summary: dict[str, Any] = {}
        self.files: set[str] = set()

    @property
    def content(self) -> dict[str, Any]:
        """What results.json says of the report."""
        return {"summary": self.summary, **self.blocks.results()}

    @property
    def is_staged(self) -> bool:
        """Whether the command runs this notebook. It has the files written one folder down, and then moves them."""
        return self.folder is not None and self.folder.name.startswith(STAGE_PREFIX)

    @property
    def home(self) -> Path:
        """Where the files end up."""
        folder = self.folder or Path()
        return folder.parent if self.is_staged else folder

    def write(self, name: str, content: Content) -> None:
        """Write one file of the run. `name` may lead into a subfolder."""
        if self.folder is None:
            return
        if name in self.files:
            # A cell is being run again, so any saved results are out of date.
            self.files.discard(RESULTS)
        self.files.add(name)
        try:
            if self.is_staged:
                _write(self.folder / name, content)
            else:
                self._publish(self.folder, name, content)
        except OSError as error:
            file = self.home / name
            raise InputError(f"Cannot write {file}: {error.strerror}. Close it, or choose another out.") from None

    def _publish(self, folder: Path, name: str, content: Content) -> None:
        """An earlier run's page leaves at once, and the rest of it with the new results. Till then a note warns."""
        inputs = [file.resolve() for file in self.inputs]
        staying = set(self.files)
        with staged(folder) as stage:
            _write(stage / name, content)
            if _is_running(folder / NOTEBOOK):
                staying.add(NOTEBOOK)
            earlier = Ledger(folder).others(staying, inputs)
            waiting = set(earlier) - {PAGE, NOTEBOOK}
            if waiting and name != RESULTS:
                staying |= waiting
                note = "Some files here are from an earlier run. Run the notebook to its end.\n"
                write_text(stage / UNFINISHED, note)
            publish(stage, inputs, staying=staying)
        if PAGE in earlier:
            advice = f'For a new page, save the notebook and run: subcal render NOTEBOOK --out "{folder}"'
            print(advice, file=sys.stderr)

    def table(self, name: str, frame: pd.DataFrame, in_json: bool = True) -> None:
        frame = flat(frame)
        if in_json:
            self.blocks.add(Data(name, frame))
        if self.folder is not None:
            subfolder = "" if name in _STUDY_TABLES else "tables/"
            self.write(f"{subfolder}{name}.csv", csv_text(frame))

    def save(self, **about: object) -> None:
        """Write results.json."""
        results = {"format": FORMAT, "format_version": FORMAT_VERSION, **about, **self.content}
        results["files"] = sorted(self.files - {RESULTS})
        self.write(RESULTS, json.dumps(_plain(results), indent=1, ensure_ascii=False) + "\n")


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """With a named index as ordinary columns."""
    return frame.reset_index(drop=frame.index.names == [None])


def csv_text(frame: pd.DataFrame) -> str:
    """The columns as a CSV file that a spreadsheet opens safely."""
    safe = frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, frame.iloc[:, position].map(_inert))
    text = safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")
    # Excel needs a byte-order mark to show accents; plain ASCII is better off without.
    return text if text.isascii() else f"\ufeff{text}"


def _inert(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def _plain(value: object) -> object:
    """In the types that JSON has. A number that does not exist becomes null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _write(file: Path, content: Content) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        file.write_text(content, encoding="utf-8", newline="\n")
    elif isinstance(content, bytes):
        file.write_bytes(content)
    else:
        content(file)


def _is_running(notebook: Path) -> bool:
    """JupyterLab names the notebook that is running. Elsewhere it may be any in the working folder."""
    running = Path(os.environ.get("JPY_SESSION_NAME", notebook.name))
    return running.name == notebook.name and notebook.parent.samefile(".")
