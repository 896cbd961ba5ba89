"""Which files in an output folder subcal wrote and may replace, and where the others go to make room."""

import hashlib
import json
import os
import sys
from collections.abc import Collection, Iterable, Mapping
from itertools import count
from pathlib import Path

from analysis.base.disk import checksum, write_text
from analysis.base.errors import InputError, listing

LEDGER = ".subcal-files.json"
STAGE_PREFIX = ".partial-"
UNFINISHED = "UNFINISHED-RUN.txt"
RESULTS, PAGE, NOTEBOOK = "results.json", "report.html", "report.ipynb"
# Digests of the cells of the three report notebooks in the release that wrote no ledger.
_UNEDITED_NOTEBOOKS = ("06281e319ae580c7", "cbc793875b020737", "c2aaa4eee3ed1088")
_DAMAGED = (OSError, ValueError, KeyError, TypeError, AttributeError)


class Ledger:
    """The checksum of each file as subcal wrote it, by its name in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            written = json.loads((folder / LEDGER).read_text(encoding="utf-8"))
            self.checksums = {name: written[name] for name in _present(folder, written)}
        except _DAMAGED:
            self.checksums = _reconstruct(folder)

    def is_untouched(self, name: str) -> bool:
        try:
            return name in self.checksums and self.checksums[name] == checksum(self.folder / name)
        except OSError:
            return False

    def check_room(self, names: Iterable[str], inputs: Collection[Path]) -> None:
        for target in (self.folder / name for name in names):
            if target.resolve() in inputs:
                raise InputError(f"The report would overwrite its input {target.name}. Choose another out folder.")
            if target.is_dir() or target.parent.is_file():
                raise InputError(f"Something else is in the place of {target}. Choose another out folder.")

    def others(self, names: Collection[str], inputs: Collection[Path]) -> list[str]:
        """The files of an earlier run that a run with these files and inputs neither writes nor reads."""
        return [name for name in self.checksums if name not in names and (self.folder / name).resolve() not in inputs]

    def rescue(self, replaced: Iterable[str], left_over: Iterable[str]) -> dict[str, Path]:
        """A new place for each of these files that must not be lost. The rest may go."""
        places = {}
        earlier = _free(self.folder / f"earlier-run-{number}" for number in count(1))
        left_over = list(left_over)
        for name in [*replaced, *left_over]:
            file = self.folder / name
            if os.path.lexists(file) and not self.is_untouched(name):
                # In the same folder, so that a notebook's relative paths still hold.
                places[name] = _free(file.with_stem(f"{file.stem}.kept-{number}") for number in count(1))
            elif name in left_over and not (_is_table_or_figure(name) and RESULTS not in left_over):
                places[name] = earlier / name
        return places

    def tell(self, places: Mapping[str, Path]) -> None:
        """Say where the rescued files are."""
        earlier = []
        for name, place in places.items():
            if place.parent == (self.folder / name).parent:
                why = (
                    "has been changed since subcal wrote it" if name in self.checksums else "was not written by subcal"
                )
                print(f"{name} {why}. It is kept as {place}.", file=sys.stderr)
            else:
                earlier.append(name)
        if earlier:
            where = self.folder / places[earlier[0]].relative_to(self.folder).parts[0]
            print(f"Moved to {where}, as part of an earlier run: {listing(earlier, 5)}.", file=sys.stderr)


def write_ledger(folder: Path, checksums: Mapping[str, str]) -> None:
    write_text(folder / LEDGER, json.dumps(checksums, indent=1, sort_keys=True) + "\n")


def _free(candidates: Iterable[Path]) -> Path:
    return next(path for path in candidates if not os.path.lexists(path))


def _is_table_or_figure(name: str) -> bool:
    return name.startswith(("tables/", "figures/")) or name in ("splits.csv", "replications.csv")


def _present(folder: Path, names: Iterable[str]) -> list[str]:
    """A list of names can be edited, so it reaches nothing outside its folder."""
    inside = folder.resolve()
    return [name for name in names if (folder / name).is_file() and (folder / name).resolve().is_relative_to(inside)]


def _reconstruct(folder: Path) -> dict[str, str]:
    """The ledger of a folder that has none. A file counts as edited if it is newer than the end of the run."""
    try:
        results = json.loads((folder / RESULTS).read_text(encoding="utf-8"))
        names = _present(folder, [*results["files"], RESULTS, NOTEBOOK, PAGE])
        if results["format"] != "subcal-results":
            return {}
    except _DAMAGED:
        return {}
    written = {name: (folder / name).stat().st_mtime for name in names}
    # The page came last, seconds after the results. Copying a folder spreads its times a little.
    lag = written.get(PAGE, written[RESULTS]) - written[RESULTS]
    end = written[RESULTS] + min(max(lag, 0), 20) + 0.2
    edited = {name for name in names if written[name] > end}
    if lag < -20:
        names.remove(PAGE)  # It was there before this run.
    if NOTEBOOK in names and _cells_digest(folder / NOTEBOOK) not in _UNEDITED_NOTEBOOKS:
        edited.add(NOTEBOOK)
    return {name: "edited" if name in edited else checksum(folder / name) for name in names}


def _cells_digest(notebook: Path) -> str | None:
    try:
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        own = (cell for cell in cells if "injected-parameters" not in cell["metadata"].get("tags", []))
        return hashlib.sha256("\n".join("".join(cell["source"]) for cell in own).encode()).hexdigest()[:16]
    except _DAMAGED:
        return None
