"""Running a notebook with papermill, in this interpreter, and leaving no process behind."""

import contextlib
import logging
import os
import re
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable, Mapping
from html import escape
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar

import papermill
import psutil
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_client.provisioning import LocalProvisioner
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_output

from analysis.base.errors import InputError
from analysis.base.stopping import on_stop, owned_name, remove_abandoned, uninterrupted

_SCRATCH_PREFIX = "subcal-"
# A socket's path may have about 100 bytes, and its own name takes some.
_LONGEST_SCRATCH_PATH = 90
_KERNEL_ARGUMENTS = (
    # The user's own modules can be imported, but an analysis.py among them must not shadow the package.
    "--InteractiveShellApp.ignore_cwd=True",
    "--InteractiveShellApp.exec_lines=__import__('sys').path.append('')",
    # Jupyter interrupts a kernel to shut it down, and a busy one would log that as an error.
    "--IPKernelApp.log_level=CRITICAL",
    # Drawing makes many small objects, and collecting them less often saves time.
    "--InteractiveShellApp.exec_lines=__import__('gc').set_threshold(100_000)",
)


class CellError(RuntimeError):
    """An error in a notebook's cell. `summary` says where and what, without the traceback."""

    def __init__(self, error: papermill.PapermillExecutionError) -> None:
        without_colours = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        super().__init__(without_colours)
        lines = error.source.splitlines()
        found = re.search(rf"Cell In ?\[{error.exec_count}\], line (\d+)", without_colours)
        line_number = int(found[1]) if found else 0
        place = f"line {line_number} of the cell" if found else "the cell"
        self.summary = f"{place} that begins with {lines[0][:60]!r}. {error.ename}: {error.evalue}"
        if 1 < line_number <= len(lines):
            self.summary += f"\n    {lines[line_number - 1].strip()}"


class _OwnKernel(AsyncKernelManager):
    """Ignores registered kernels: one called python3 may belong to another environment."""

    started: ClassVar[list["_OwnKernel"]] = []

    def __init__(self, **options: object) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        self.process_group: int | None = None
        self.process: psutil.Process | None = None
        # The kernel would wait in vain for joblib's helper process, which ends only after it.
        self.shutdown_wait_time = 0.6
        self.scratch = _private_folder()
        if os.name == "posix" and len(os.fsencode(self.scratch)) < _LONGEST_SCRATCH_PATH:
            # Socket files in a private folder open no port.
            self.transport = "ipc"
            self.ip = str(self.scratch / "k")
        self.connection_file = str(self.scratch / "kernel.json")
        self.started.append(self)

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        options["extra_arguments"] = [*options.get("extra_arguments", []), *_KERNEL_ARGUMENTS]
        options["env"] = {
            **os.environ,
            "PYTHONSAFEPATH": "1",
            # joblib shares a large cohort through files, which must not outlive an interrupted run.
            "JOBLIB_TEMP_FOLDER": str(self.scratch),
            # Older kernels would print a note on their debugger.
            "PYDEVD_DISABLE_FILE_VALIDATION": "1",
        }
        await super().start_kernel(**options)
        if isinstance(self.provisioner, LocalProvisioner):
            self.process_group = self.provisioner.pgid
            self.process = psutil.Process(self.provisioner.pid)

    def sweep(self) -> None:
        """End whatever is left of the kernel and its workers, and remove their files."""
        with contextlib.suppress(ProcessLookupError, PermissionError, psutil.Error):
            if self.process_group and hasattr(os, "killpg"):
                os.killpg(self.process_group, signal.SIGKILL)
            elif self.process:  # Windows has no process groups to end.
                for process in [self.process, *self.process.children(recursive=True)]:
                    with contextlib.suppress(psutil.Error):
                        process.kill()
        shutil.rmtree(self.scratch, ignore_errors=True)


def _private_folder() -> Path:
    temporary = Path(tempfile.gettempdir())
    remove_abandoned(temporary, _SCRATCH_PREFIX)
    folder = temporary / owned_name(_SCRATCH_PREFIX)
    folder.mkdir(mode=0o700)
    return folder


def _without_noise(output: NotebookNode) -> list[NotebookNode]:
    """Of the error stream only subcal's cautions stay: a notebook without a Page prints them there."""
    if output.get("name") != "stderr":
        return [output]
    caution = '<p class="warning"><strong>Caution.</strong> {}</p>'
    messages = re.findall(r"SubcalWarning: (.*)", output.text)
    return [new_output("display_data", {"text/html": caution.format(escape(text))}) for text in messages]


def _allow_expected_error(cell: NotebookNode, **_: object) -> None:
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
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
        if cell.cell_type == "code":
            cell.outputs = list(chain.from_iterable(map(_without_noise, cell.outputs)))
    return notebook


def execute(notebook: NotebookNode, parameters: Mapping[str, object], folder: Path) -> NotebookNode:
    """The executed notebook. An InputError inside it is raised here."""
    is_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal is_interrupted
        is_interrupted = True
        for kernel in _OwnKernel.started:
            kernel.sweep()

    with contextlib.ExitStack() as handlers:
        # nbclient's own handlers would wait for the running cell, and make an interrupt look like a crash. It sets
        # them once the kernel has started, and leaves the defaults behind, so ours are set both before and after.
        handlers.enter_context(on_stop(signal.default_int_handler))

        def take_signals(**_: object) -> None:
            handlers.enter_context(on_stop(interrupt))

        try:
            return _tidy(_run_papermill(notebook, parameters, folder, take_signals))
        finally:
            with uninterrupted():
                while _OwnKernel.started:
                    _OwnKernel.started.pop().sweep()
            # Whatever else went wrong was then caused by the interrupt.
            if is_interrupted:
                raise KeyboardInterrupt from None


def _run_papermill(
    notebook: NotebookNode, parameters: Mapping[str, object], folder: Path, before_cell: Callable[..., None]
) -> NotebookNode:
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        return papermill.execute_notebook(
            notebook,
            None,
            parameters,
            kernel_name="python3",
            language="python",
            cwd=folder,
            progress_bar=False,
            stderr_file=sys.stderr,
            kernel_manager_class=_OwnKernel,
            on_cell_start=before_cell,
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
