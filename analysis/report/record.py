"""The files of a run beside its HTML: results.json, parameters.yaml, tables, figures and models."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.disk import write_text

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
    """Collects what a report shows. Without a folder it writes nothing."""

    def __init__(self, folder: str | None) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        self.content: dict[str, Any] = {"summary": {}, "text": {}, "warnings": [], "tables": {}}
        self.files: set[str] = set()

    def path(self, name: str) -> Path | None:
        """Where to write this file of the run."""
        if self.folder is None:
            return None
        self.files.add(name)
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def write(self, name: str, text: str) -> None:
        if path := self.path(name):
            write_text(path, text)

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
        results["files"] = sorted(self.files)
        self.write("results.json", json.dumps(_plain(results), indent=1, ensure_ascii=False) + "\n")
