"""Leaving nothing behind when a run is stopped, and removing what a killed run could not."""

import contextlib
import os
import platform
import re
import secrets
import shutil
import signal
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType

Handler = Callable[[int, FrameType | None], object] | signal.Handlers

# Ctrl-C, kill, and the closing of the terminal, which has no signal on Windows.
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_OWNED_NAME = r"(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-[0-9a-f]{6}"
_DAY = 24 * 60 * 60


@contextlib.contextmanager
def on_stop(handler: Handler) -> Iterator[None]:
    """Within the block, `handler` answers each request to stop. One that is being ignored, as under nohup, still is."""
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in _STOP_SIGNALS:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def uninterrupted() -> contextlib.AbstractContextManager[None]:
    return on_stop(signal.SIG_IGN)


def owned_name(prefix: str) -> str:
    """A new name for a temporary folder, which tells the machine and the process that use it."""
    return f"{prefix}{_this_machine()}-{os.getpid()}-{secrets.token_hex(3)}"


def remove_abandoned(parent: Path, prefix: str) -> None:
    """Remove each folder with an `owned_name` whose process has ended."""
    for folder in parent.glob(f"{prefix}*"):
        owner = re.fullmatch(_OWNED_NAME, folder.name.removeprefix(prefix))
        with contextlib.suppress(OSError):
            if owner and _has_ended(owner["machine"], int(owner["process"]), folder):
                shutil.rmtree(folder)


def _has_ended(machine: str, process: int, folder: Path) -> bool:
    import psutil

    if machine == _this_machine():
        return not psutil.pid_exists(process)
    # Of another machine that shares this drive, only the time of its last change is known.
    return time.time() - folder.stat().st_mtime > _DAY


def _this_machine() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"
