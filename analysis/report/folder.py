"""Publishing: new files enter an output folder all at once or not at all, and none of the user's is lost.

Files are written into a hidden folder, the stage, and then moved up. The command stages a whole run. A notebook that is
run by hand stages one file at a time.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from analysis.base.disk import checksum
from analysis.base.errors import InputError
from analysis.base.stopping import owned_name, remove_abandoned, uninterrupted
from analysis.report.ledger import LEDGER, RESULTS, UNFINISHED, Ledger, write_ledger

STAGE_PREFIX = ".partial-"
# Earlier releases named a stage by eight random characters, which do not tell whose it is.
_RELEASED_STAGE = re.compile(r"\.partial-[a-z0-9_]{8}")


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A new stage inside `folder`. Whatever has not been published from it is removed at the end."""
    created = _absent_folders(folder)
    # Not mkdtemp: on Windows its files would stay readable by their owner alone, even after they have moved.
    stage = folder / owned_name(STAGE_PREFIX)
    try:
        stage.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write into {folder}: {error.strerror}. Choose another out folder.") from None
    try:
        _remove_stale_stages(folder)
        yield stage
    finally:
        with uninterrupted():
            shutil.rmtree(stage, ignore_errors=True)
            _remove_if_empty(created)


def publish(
    stage: Path, inputs: Collection[Path] = (), started: float | None = None, staying: Collection[str] = ()
) -> None:
    """Move the staged files up, in place of the earlier run's.

    Of the earlier files, the run's `inputs` stay, and those named in `staying`. If the run has no results of its own,
    so do those that were written since it `started`: a user's notebook may itself have written into the folder.
    """
    folder = stage.parent
    new = [name for name in _names_in(stage) if name not in (LEDGER, UNFINISHED)]
    ledger = Ledger(folder)
    ledger.check_room(new, inputs)

    leaving = ledger.others([*new, *staying], inputs)
    if started is not None and RESULTS not in new:
        leaving = [name for name in leaving if (folder / name).stat().st_mtime < started]
    rescued = ledger.rescue(new, leaving)

    checksums = {name: digest for name, digest in ledger.checksums.items() if name not in leaving}
    checksums |= {name: checksum(stage / name) for name in new}
    write_ledger(stage, checksums)

    # Old files step aside first, so that one that is locked (open in Excel) can still undo everything.
    moves = []
    for number, name in enumerate([*leaving, *new, LEDGER, UNFINISHED]):
        if os.path.lexists(folder / name):
            moves.append((folder / name, rescued.get(name, stage / f".old-{number}")))
    moves += [(stage / name, folder / name) for name in _names_in(stage)]
    with uninterrupted():
        _move_all_or_none(moves)
        ledger.tell(rescued)


def _names_in(stage: Path) -> list[str]:
    return sorted(file.relative_to(stage).as_posix() for file in stage.rglob("*") if file.is_file())


def _move_all_or_none(moves: Iterable[tuple[Path, Path]]) -> None:
    done: list[tuple[Path, Path]] = []
    created: list[Path] = []
    try:
        for source, target in moves:
            created = _absent_folders(target.parent) + created
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            done.append((source, target))
    except OSError as error:
        for source, target in reversed(done):
            target.replace(source)
        _remove_if_empty(created)
        raise InputError(f"Cannot replace {error.filename}: {error.strerror}. Close it and rerun.") from None


def _remove_stale_stages(folder: Path) -> None:
    """A run that was killed, or lost its power, could not remove its own."""
    remove_abandoned(folder, STAGE_PREFIX)
    for stage in folder.glob(f"{STAGE_PREFIX}*"):
        if _RELEASED_STAGE.fullmatch(stage.name):
            shutil.rmtree(stage, ignore_errors=True)


def _absent_folders(folder: Path) -> list[Path]:
    """The folders that making this one would create, innermost first."""
    return [path for path in (folder, *folder.parents) if not os.path.exists(path)]


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()
