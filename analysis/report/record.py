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

from analysis.base.disk import PathLike, checksum, user_path, write_text
from analysis.base.errors import InputError
from analysis.report.ledger import NOTEBOOK, PAGE, RESULTS, STAGE_PREFIX, UNFINISHED, Ledger, write_ledger

FORMAT, FORMAT_VERSION = "subcal-results", 1
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Tables of the whole study lie beside the report; the others go into tables/.
_STUDY_TABLES = ("splits", "replications")


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """With a named index as ordinary columns."""
    return frame.reset_index(drop=frame.index.names == [None])


def _inert(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Record:
    """Collects what a report shows. Without a folder it writes nothing, and it never moves one of its `inputs`."""

    def __init__(self, folder: PathLike | None, inputs: Collection[Path] = ()) -> None:
        self.folder = None if folder is None else user_path(folder)
        self.inputs = inputs
        self.content: dict[str, Any] = {"summary": {}, "text": {}, "warnings": [], "tables": {}}
        self.files: set[str] = set()

    @property
    def home(self) -> Path:
        """Where the files end up: the command has them written one folder down, and then moves them."""
        folder = self.folder or Path()
        return folder.parent if folder.name.startswith(STAGE_PREFIX) else folder

    def write(self, name: str, content: str | bytes | Callable[[Path], object]) -> None:
        """Write one file of the run: text, bytes, or whatever a function writes to the path that it is given."""
        if self.folder is None:
            return
        if name in self.files:
            # A cell is being run again, so any saved results are out of date.
            self.files.discard(RESULTS)
        self.files.add(name)
        file = self.folder / name
        try:
            ledger = Ledger(self.folder)
            self._make_room(ledger, name)
            file.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, str):
                write_text(file, content)
            elif isinstance(content, bytes):
                file.write_bytes(content)
            else:
                content(file)
            write_ledger(self.folder, ledger.checksums | {name: checksum(file)})
        except OSError as error:
            raise InputError(f"Cannot write {file}: {error.strerror}. Close it, or choose another out.") from None

    def _make_room(self, ledger: Ledger, name: str) -> None:
        """An earlier run's page goes at once, and what else is left of it with the results. Till then a note warns."""
        folder, inputs = ledger.folder, [file.resolve() for file in self.inputs]
        ledger.check_room([name], inputs)
        earlier = ledger.others(self.files, inputs)
        # JupyterLab names the notebook that is running. Elsewhere it may be this folder's.
        running = Path(os.environ.get("JPY_SESSION_NAME", NOTEBOOK)).name
        if NOTEBOOK in earlier and running == NOTEBOOK and folder.samefile("."):
            earlier.remove(NOTEBOOK)
        leaving = [other for other in earlier if name == RESULTS or other in (PAGE, NOTEBOOK)]
        places = ledger.rescue([name], leaving)
        for moved, place in places.items():
            place.parent.mkdir(parents=True, exist_ok=True)
            (folder / moved).replace(place)
        ledger.tell(places)
        if PAGE in leaving:
            print(
                f'For a new page, save the notebook and run: subcal render NOTEBOOK --out "{folder}"', file=sys.stderr
            )
        for other in leaving:
            (folder / other).unlink(missing_ok=True)
            del ledger.checksums[other]
        if earlier == leaving:
            (folder / UNFINISHED).unlink(missing_ok=True)
        else:
            write_text(folder / UNFINISHED, "Some files here are from an earlier run. Run the notebook to its end.\n")

    def table(self, name: str, frame: pd.DataFrame, in_json: bool = True) -> None:
        frame = flat(frame)
        if in_json:
            self.content["tables"][name] = frame.to_dict("records")
        text = frame.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")
        # Excel needs a byte-order mark to show accents; plain ASCII is better off without.
        place = "" if name in _STUDY_TABLES else "tables/"
        self.write(f"{place}{name}.csv", text if text.isascii() else f"\ufeff{text}")

    def save(self, **about: Any) -> None:
        results = {"format": FORMAT, "format_version": FORMAT_VERSION, **about, **self.content}
        results["files"] = sorted(self.files - {RESULTS})
        self.write(RESULTS, json.dumps(_plain(results), indent=1, ensure_ascii=False) + "\n")
