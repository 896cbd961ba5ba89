"""An output folder that holds the earlier report or the whole new one, never half of it."""

import contextlib
import json
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterator
from pathlib import Path

from analysis.base.errors import InputError

STAGE_PREFIX = ".partial-"


def _earlier_files(folder: Path) -> list[Path]:
    """The files that the earlier run says it wrote. No others are ever removed."""
    try:
        results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
        listed = [folder / name for name in results["files"]]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    # A saved model may be the only copy, so it stays until a new one replaces it.
    places = {folder.resolve() / "tables": (".csv",), folder.resolve() / "figures": (".png", ".pdf")}
    return [
        file
        for file in listed
        if file.suffix in places.get(file.parent.resolve(), ())
        or file in (folder / "splits.csv", folder / "replications.csv")
    ]


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _publish(stage: Path, folder: Path, inputs: Collection[Path]) -> None:
    moves = {file: folder / file.relative_to(stage) for file in sorted(stage.rglob("*")) if file.is_file()}
    for target in moves.values():
        if target.resolve() in inputs:
            raise InputError(f"The report would overwrite its input {target.name}. Choose another out folder.")
        if target.is_dir() or target.parent.is_file():
            raise InputError(f"Something else is in the place of {target}. Choose another out folder.")
    stale = [file for file in _earlier_files(folder) if file.resolve() not in inputs]
    # Old files step aside first, so that one that is locked (open in Excel) can still undo everything.
    done: list[tuple[Path, Path]] = []
    aside = [file for file in dict.fromkeys([*stale, *moves.values()]) if file.exists()]
    with _uninterrupted():
        try:
            for source, target in [
                *((old, stage / f"old-{i}") for i, old in enumerate(aside)),
                *moves.items(),
            ]:
                target.parent.mkdir(exist_ok=True)
                source.replace(target)
                done.append((source, target))
        except OSError as error:
            for source, target in reversed(done):
                target.replace(source)
            raise InputError(f"Cannot replace {error.filename}: {error.strerror}. Close it and rerun.") from None


@contextlib.contextmanager
def staged(folder: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """A hidden folder inside `folder`, whose files move up only if the block succeeds."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=STAGE_PREFIX, dir=folder))
    except OSError as error:
        raise InputError(f"Cannot write into {folder}: {error.strerror}. Choose another out folder.") from None
    try:
        yield stage
        _publish(stage, folder, inputs)
    finally:
        with _uninterrupted():
            shutil.rmtree(stage, ignore_errors=True)
            for path in created:
                with contextlib.suppress(OSError):
                    path.rmdir()
