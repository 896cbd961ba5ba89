"""An output folder that holds the earlier report or the whole new one, never half of it."""

import contextlib
import secrets
import shutil
import signal
import threading
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from analysis.base.disk import checksum
from analysis.base.errors import InputError
from analysis.report.ledger import LEDGER, RESULTS, STAGE_PREFIX, UNFINISHED, Ledger, write_ledger


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()


def _missing(folder: Path) -> list[Path]:
    """The folders that making this one would create, innermost first."""
    return [path for path in (folder, *folder.parents) if not path.exists()]


def _move_all_or_none(moves: Iterable[tuple[Path, Path]]) -> None:
    done: list[tuple[Path, Path]] = []
    created: list[Path] = []
    try:
        for source, target in moves:
            created = _missing(target.parent) + created
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            done.append((source, target))
    except OSError as error:
        for source, target in reversed(done):
            target.replace(source)
        _remove_if_empty(created)
        raise InputError(f"Cannot replace {error.filename}: {error.strerror}. Close it and rerun.") from None


def publish(stage: Path, inputs: Collection[Path] = (), started: float | None = None) -> None:
    """Move the staged files up in place of the earlier run's. Inputs stay, as do files written since `started`."""
    folder = stage.parent
    files = {file.relative_to(stage).as_posix(): file for file in sorted(stage.rglob("*")) if file.is_file()}
    new = {name: file for name, file in files.items() if name not in (LEDGER, UNFINISHED)}
    ledger = Ledger(folder)
    ledger.check_room(new, inputs)
    left_over = ledger.others(new, inputs)
    if started is not None and RESULTS not in new:
        # A user's notebook may itself have written into the folder.
        left_over = [name for name in left_over if (folder / name).stat().st_mtime < started]
    places = ledger.rescue(new, left_over)
    # Old files step aside first, so that one that is locked (open in Excel) can still undo everything.
    old = [name for name in (*left_over, *new, LEDGER, UNFINISHED) if name in places or (folder / name).exists()]
    moves = [(folder / name, places.get(name, stage / f".old-{i}")) for i, name in enumerate(old)]
    moves += [(stage / name, folder / name) for name in (*new, LEDGER)]
    staying = {name: digest for name, digest in ledger.checksums.items() if name not in old}
    write_ledger(stage, staying | {name: checksum(file) for name, file in new.items()})
    with _uninterrupted():
        _move_all_or_none(moves)
        ledger.tell(places)


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`. Whatever has not been published from it is removed at the end."""
    created = _missing(folder)
    # Not mkdtemp: on Windows its files would stay readable by their owner alone, even after they have moved.
    stage = folder / f"{STAGE_PREFIX}{secrets.token_hex(4)}"
    try:
        stage.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write into {folder}: {error.strerror}. Choose another out folder.") from None
    try:
        yield stage
    finally:
        with _uninterrupted():
            shutil.rmtree(stage, ignore_errors=True)
            _remove_if_empty(created)
