"""Running a notebook with papermill, in this interpreter, and leaving no process behind."""

import contextlib
import logging
import os
import re
import signal
import sys
import tempfile
import threading
from html import escape
from pathlib import Path
from typing import Any, ClassVar

import papermill
import psutil
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_output

from analysis.base.errors import InputError


class CellError(RuntimeError):
    """An error in a notebook's cell. `summary` says where and what, without the traceback."""

    def __init__(self, error: papermill.PapermillExecutionError) -> None:
        text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        super().__init__(text)
        lines = error.source.splitlines()
        found = re.search(rf"Cell In ?\[{error.exec_count}\], line (\d+)", text)
        place = f"line {found[1]} of the cell" if found else "the cell"
        self.summary = f"{place} that begins with {lines[0][:60]!r}. {error.ename}: {error.evalue}"
        if found and 1 < int(found[1]) <= len(lines):
            self.summary += f"\n    {lines[int(found[1]) - 1].strip()}"


class _OwnKernel(AsyncKernelManager):
    """Ignores registered kernels: one called python3 may belong to another environment."""

    started: ClassVar[list["_OwnKernel"]] = []

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        self.group: int | None = None
        self.process: psutil.Process | None = None
        # The kernel would wait in vain for joblib's helper process, which ends only after it.
        self.shutdown_wait_time = 0.6
        self.scratch = tempfile.TemporaryDirectory(prefix="subcal-", ignore_cleanup_errors=True)
        # Socket files in a private folder open no port. Their path may have about 100 bytes.
        if os.name == "posix" and len(os.fsencode(self.scratch.name)) < 90:
            self.transport, self.ip = "ipc", str(Path(self.scratch.name) / "k")
        self.started.append(self)

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        options["extra_arguments"] = [
            *options.get("extra_arguments", []),
            # The user's own modules can be imported, but an analysis.py among them must not shadow the package.
            "--InteractiveShellApp.ignore_cwd=True",
            "--InteractiveShellApp.exec_lines=__import__('sys').path.append('')",
            # Jupyter interrupts a kernel to shut it down, and a busy one would log that as an error.
            "--IPKernelApp.log_level=CRITICAL",
            # Drawing makes many small objects, and collecting them less often saves time.
            "--InteractiveShellApp.exec_lines=__import__('gc').set_threshold(100_000)",
        ]
        options["env"] = {
            **os.environ,
            "PYTHONSAFEPATH": "1",
            # joblib shares a large cohort through files, which must not outlive an interrupted run.
            "JOBLIB_TEMP_FOLDER": self.scratch.name,
            # Older kernels would print a note on their debugger.
            "PYDEVD_DISABLE_FILE_VALIDATION": "1",
        }
        await super().start_kernel(**options)
        self.group = getattr(self.provisioner, "pgid", None)
        self.process = psutil.Process(getattr(self.provisioner, "pid"))  # noqa: B009

    def sweep(self) -> None:
        """End whatever is left of the kernel and its workers."""
        with contextlib.suppress(ProcessLookupError, PermissionError, psutil.Error):
            if self.group and hasattr(os, "killpg"):
                os.killpg(self.group, signal.SIGKILL)
            elif self.process:  # Windows has no process groups to end.
                for process in [self.process, *self.process.children(recursive=True)]:
                    with contextlib.suppress(psutil.Error):
                        process.kill()
        self.scratch.cleanup()


def _without_noise(output: NotebookNode) -> list[NotebookNode]:
    """Of the error stream only subcal's cautions stay: a notebook without a Page prints them there."""
    if output.get("name") != "stderr":
        return [output]
    caution = '<p class="warning"><strong>Caution.</strong> {}</p>'
    messages = re.findall(r"SubcalWarning: (.*)", output.text)
    return [new_output("display_data", {"text/html": caution.format(escape(text))}) for text in messages]


def _allow_expected_error(cell: NotebookNode, **_: Any) -> None:
    """Jupyter runs on after a cell with this tag, but papermill would fail at the end if its output stayed an error."""
    if "raises-exception" in cell.metadata.get("tags", []):
        for position, output in enumerate(cell.outputs):
            if output.output_type == "error":
                cell.outputs[position] = new_output("stream", text=f"{output.ename}: {output.evalue}\n")


def _tidy(notebook: NotebookNode) -> NotebookNode:
    """Drop progress bars, timings and paths, so that equal runs give equal files."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.language_info = {"name": "python"}
    for position, cell in enumerate(notebook.cells):
        cell.id = f"cell-{position}"
        for key in ("papermill", "execution", *([] if cell.metadata.get("tags") else ["tags"])):
            cell.metadata.pop(key, None)
        if cell.cell_type == "code":
            cell.outputs = [kept for output in cell.outputs for kept in _without_noise(output)]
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
            kernel_name="python3",
            language="python",
            cwd=folder,
            progress_bar=False,
            stderr_file=sys.stderr,
            kernel_manager_class=_OwnKernel,
            on_cell_start=take_signals,
            on_cell_executed=_allow_expected_error,
        )
    except papermill.PapermillExecutionError as error:
        if error.traceback and error.traceback[0].startswith("InputError: "):
            raise InputError(error.evalue) from None
        if error.ename == "MemoryError":
            raise InputError("The run needs more memory than is free. Lower n_jobs or the horizon.") from None
        raise CellError(error) from None
    except DeadKernelError:
        raise InputError("The notebook's process died, most likely for lack of memory. Lower n_jobs.") from None
    finally:
        while _OwnKernel.started:
            _OwnKernel.started.pop().sweep()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        # Whatever else went wrong was then caused by the interrupt.
        if interrupted:
            raise KeyboardInterrupt from None
    return _tidy(executed)
