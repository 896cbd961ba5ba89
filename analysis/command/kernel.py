"""Running a notebook with papermill, in this interpreter, and leaving no process behind."""

import contextlib
import logging
import os
import re
import signal
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any, ClassVar

import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from analysis.base.errors import InputError


class _OwnKernel(AsyncKernelManager):
    """Ignores registered kernels: one called python3 may belong to another environment."""

    started: ClassVar[list["_OwnKernel"]] = []

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        self.group: int | None = None
        # The kernel would wait in vain for joblib's helper process, which ends only after it.
        self.shutdown_wait_time = 0.6
        self.scratch = tempfile.TemporaryDirectory(prefix="subcal-")
        # Socket files in a private folder open no port. Their path may have about 100 bytes.
        if os.name == "posix" and len(os.fsencode(self.scratch.name)) < 90:
            self.transport, self.ip = "ipc", str(Path(self.scratch.name) / "k")
        self.started.append(self)

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        options["extra_arguments"] = [
            *options.get("extra_arguments", []),
            # A user's own analysis.py in the working folder must not shadow the package.
            "--InteractiveShellApp.ignore_cwd=True",
            # Jupyter interrupts a kernel to shut it down, and a busy one would log that as an error.
            "--IPKernelApp.log_level=CRITICAL",
            # Drawing makes many small objects, and collecting them less often saves time.
            "--InteractiveShellApp.exec_lines=__import__('gc').set_threshold(100_000)",
        ]
        # joblib shares a large cohort through files, which must not outlive an interrupted run.
        options["env"] = {**os.environ, "PYTHONSAFEPATH": "1", "JOBLIB_TEMP_FOLDER": self.scratch.name}
        await super().start_kernel(**options)
        self.group = getattr(self.provisioner, "pgid", None)

    def sweep(self) -> None:
        """End whatever is left of the kernel and its workers."""
        if self.group:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.group, signal.SIGKILL)
        self.scratch.cleanup()


def _tidy(notebook: NotebookNode) -> NotebookNode:
    """Drop progress bars, timings and paths, so that equal runs give equal files."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.language_info = {"name": "python"}
    for position, cell in enumerate(notebook.cells):
        cell.id = f"cell-{position}"
        for key in ("papermill", "execution", *([] if cell.metadata.get("tags") else ["tags"])):
            cell.metadata.pop(key, None)
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


def execute(notebook: NotebookNode, parameters: dict[str, Any], folder: Path) -> NotebookNode:
    """The executed notebook. An InputError inside it is raised here."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
    interrupted = False

    def interrupt(*_: Any) -> None:
        nonlocal interrupted
        interrupted = True
        for kernel in _OwnKernel.started:
            kernel.sweep()

    def take_signals(**_: Any) -> None:
        # nbclient's own handlers wait for the running cell, and make an interrupt look like a crash.
        for number in handlers:
            signal.signal(number, interrupt)

    try:
        executed = papermill.execute_notebook(
            notebook,
            None,
            parameters,
            cwd=folder,
            progress_bar=False,
            stderr_file=sys.stderr,
            kernel_manager_class=_OwnKernel,
            on_cell_start=take_signals,
        )
    except papermill.PapermillExecutionError as error:
        if error.traceback and error.traceback[0].startswith("InputError: "):
            raise InputError(error.evalue) from None
        if error.ename == "MemoryError":
            raise InputError("The run needs more memory than is free. Lower n_jobs or the horizon.") from None
        raise RuntimeError(re.sub(r"\x1b\[[\d;]*m", "", str(error))) from None
    except DeadKernelError:
        if interrupted:
            raise KeyboardInterrupt from None
        raise InputError("The notebook's process died, most likely for lack of memory. Lower n_jobs.") from None
    finally:
        while _OwnKernel.started:
            _OwnKernel.started.pop().sweep()
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if interrupted:
        raise KeyboardInterrupt
    return _tidy(executed)
