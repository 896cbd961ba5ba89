"""Running a notebook with papermill, and tidying what comes of it."""

import logging
import re
import sys
from collections.abc import Mapping
from html import escape
from itertools import chain
from pathlib import Path

import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_output

from analysis.base.errors import InputError
from analysis.command.kernel_process import Kernel, started_kernel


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


def execute(notebook: NotebookNode, parameters: Mapping[str, object], folder: Path) -> NotebookNode:
    """The notebook, executed in `folder` by a kernel of its own."""
    with started_kernel(folder) as kernel:
        return execute_in(kernel, notebook, parameters)


def execute_in(kernel: Kernel, notebook: NotebookNode, parameters: Mapping[str, object]) -> NotebookNode:
    """The executed notebook. An InputError inside it is raised here."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        executed = papermill.execute_notebook(
            notebook,
            None,
            parameters,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            stderr_file=sys.stderr,
            start_timeout=600,
            km=kernel,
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
    kernel.ask_to_end()
    return _tidy(executed)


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
