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
UNFINISHED = "UNFINISHED-RUN.txt"
RESULTS = "results.json"
PAGE = "report.html"
NOTEBOOK = "report.ipynb"

# What reading a JSON file can raise if it is absent, damaged or of another shape.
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
        """Refuse to write a file in the place of an input or of a folder."""
        for name in names:
            target = self.folder / name
            if target.resolve() in inputs:
                raise InputError(f"The report would overwrite its input {target.name}. Choose another out folder.")
            if target.is_dir() or any(parent.is_file() for parent in target.parents):
                raise InputError(f"Something else is in the place of {target}. Choose another out folder.")

    def others(self, names: Collection[str], inputs: Collection[Path]) -> list[str]:
        """The files of an earlier run that a run with these files and inputs neither writes nor reads."""
        unwritten = [name for name in self.checksums if name not in names]
        return [name for name in unwritten if (self.folder / name).resolve() not in inputs]

    def rescue(self, replaced: Collection[str], leaving: Collection[str]) -> dict[str, Path]:
        """A new place for each of these files that must not be lost. The rest may go."""
        archive = _first_free(self.folder / f"earlier-run-{number}" for number in count(1))
        # New results make the earlier tables and figures obsolete. Without new ones, these go with the old.
        has_new_results = RESULTS not in leaving
        places = {}
        for name in [*replaced, *leaving]:
            file = self.folder / name
            is_obsolete = has_new_results and _is_table_or_figure(name)
            if os.path.lexists(file) and not self.is_untouched(name):
                places[name] = place_to_keep(file)
            elif name in leaving and not is_obsolete:
                places[name] = archive / name
        return places

    def tell(self, places: Mapping[str, Path]) -> None:
        """Say where the rescued files are."""
        archived = []
        for name, place in places.items():
            if place.parent != (self.folder / name).parent:
                archived.append(name)
            elif name in self.checksums:
                print(f"{name} has been changed since subcal wrote it. It is kept as {place}.", file=sys.stderr)
            else:
                print(f"{name} was not written by subcal. It is kept as {place}.", file=sys.stderr)
        if archived:
            archive = self.folder / places[archived[0]].relative_to(self.folder).parts[0]
            print(f"Moved to {archive}, as part of an earlier run: {listing(archived, 5)}.", file=sys.stderr)


def write_ledger(folder: Path, checksums: Mapping[str, str]) -> None:
    write_text(folder / LEDGER, json.dumps(checksums, indent=1, sort_keys=True) + "\n")


def place_to_keep(file: Path) -> Path:
    """A free name for a user's file. It is in the same folder, so that a notebook's relative paths still hold."""
    return _first_free(file.with_stem(f"{file.stem}.kept-{number}") for number in count(1))


def _first_free(candidates: Iterable[Path]) -> Path:
    return next(path for path in candidates if not os.path.lexists(path))


def _is_table_or_figure(name: str) -> bool:
    return name.startswith(("tables/", "figures/", "manuscript/")) or name in ("splits.csv", "replications.csv")


def _present(folder: Path, names: Iterable[str]) -> list[str]:
    """Those of these files that are in the folder. A list of names can be edited, so it must reach nothing outside."""
    inside = folder.resolve()
    files = [name for name in names if (folder / name).is_file()]
    return [name for name in files if (folder / name).resolve().is_relative_to(inside)]


# The first release wrote no ledger. These are the digests of the cells of its three report notebooks.
_UNEDITED_NOTEBOOKS = ("06281e319ae580c7", "cbc793875b020737", "c2aaa4eee3ed1088")
# It wrote the page last, at most this many seconds after the results.
_LONGEST_LAG = 20
# Copying a folder spreads its files' times by about this many seconds.
_SPREAD = 0.2


def _reconstruct(folder: Path) -> dict[str, str]:
    """The ledger of a folder that has none. A file counts as edited if it is newer than the end of the run."""
    try:
        results = json.loads((folder / RESULTS).read_text(encoding="utf-8"))
        names = _present(folder, [*results["files"], RESULTS, NOTEBOOK, PAGE])
        if results["format"] != "subcal-results":
            return {}
    except _DAMAGED:
        return {}

    modified = {name: (folder / name).stat().st_mtime for name in names}
    page_lag = modified.get(PAGE, modified[RESULTS]) - modified[RESULTS]
    end_of_run = modified[RESULTS] + min(max(page_lag, 0), _LONGEST_LAG) + _SPREAD
    edited = {name for name in names if modified[name] > end_of_run}
    if page_lag < -_LONGEST_LAG:
        names.remove(PAGE)  # It was there before this run.
    if NOTEBOOK in names and _cells_digest(folder / NOTEBOOK) not in _UNEDITED_NOTEBOOKS:
        edited.add(NOTEBOOK)
    return {name: "edited" if name in edited else checksum(folder / name) for name in names}


def _cells_digest(notebook: Path) -> str | None:
    try:
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        own_cells = [cell for cell in cells if "injected-parameters" not in cell["metadata"].get("tags", [])]
        sources = ["".join(cell["source"]) for cell in own_cells]
    except _DAMAGED:
        return None
    return hashlib.sha256("\n".join(sources).encode()).hexdigest()[:16]
