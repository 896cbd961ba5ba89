"""From parameters, or from a user's notebook, to a folder with the report."""

import json
import mimetypes
import re
import sys
from base64 import b64encode
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import nbformat
from nbformat import NotebookNode

from analysis.base.disk import PathLike, existing_file, user_path, write_text
from analysis.base.errors import InputError
from analysis.base.limits import MAX_FILE_BYTES
from analysis.command.kernel_process import started_kernel
from analysis.command.parameter_file import relative_paths
from analysis.command.parameters import INPUTS, NOTEBOOK_OF, Values, files_of
from analysis.command.settings import complete, parse_given
from analysis.report.folder import publish, staged
from analysis.report.ledger import NOTEBOOK, PAGE, RESULTS

_SET_UP = re.compile(r"""^[^#\n]*\bRun\(\s*["'](report|validate|simulate)["']""", re.MULTILINE)
_IMAGE_LINK = re.compile(r"""(?P<opening>!\[[^\]]*\]\(|<img [^>]*?src=["'])(?P<link>[^\s)"']+)""")


def render_command(command: str, given: Mapping[str, object]) -> Path:
    """Run a command's notebook in its output folder."""
    values = parse_given(command, given)
    settings = complete(command, values)
    inputs = [existing_file(file, MAX_FILE_BYTES).resolve() for file in files_of(values, *INPUTS)]
    folder = user_path(values["out"] or f"subcal-{command}")
    with staged(folder) as stage:
        with started_kernel(folder, _preparation(settings)) as kernel:
            # These load while the kernel does.
            from analysis.command.kernel import execute_in
            from analysis.command.sources import load_notebook
            from analysis.report.html import to_html

            parameters = relative_paths(values, folder) | {"out": stage.name}
            notebook = execute_in(kernel, load_notebook(NOTEBOOK_OF[command]), parameters)
            for cell in notebook.cells:
                cell.source = cell.source.replace(stage.name, ".")
            _drop_defaults(notebook)
            _write(stage, notebook, to_html(notebook, settings["title"], is_lesson=False))
        publish(stage, inputs)
    return folder / PAGE


def _preparation(settings: Values) -> list[str]:
    """What the kernel can do before it has the notebook: load subcal, and set its workers to do the same."""
    lines = [
        # An archive's patients are then unpacked into the kernel's own folder, which goes even if the run is stopped.
        "import os, tempfile; tempfile.tempdir = os.environ['JOBLIB_TEMP_FOLDER']",
        "import analysis.command.run",
        "from analysis.studies.parallel import warm_up",
    ]
    if "n_jobs" in settings and not settings["scheduler"]:
        lines.append(f"warm_up({settings['n_jobs']})")
    return lines


def render_file(path: PathLike, folder: Path) -> Path:
    """Run any notebook in the folder where it lies, as JupyterLab does. Only a report's `out` is overruled."""
    from analysis.command.kernel import CellError, execute
    from analysis.command.sources import read_notebook
    from analysis.report.html import to_html

    file = existing_file(path, MAX_FILE_BYTES).absolute()
    notebook = read_notebook(file)
    set_up = _position_of_set_up(notebook)
    with staged(folder) as stage:
        started = stage.stat().st_mtime
        if set_up is not None:
            # Not by papermill, which would replace the cell that holds a report.ipynb's parameters.
            override = nbformat.v4.new_code_cell(f"out = {str(stage.resolve())!r}")
            override.metadata.tags = ["notebook-only"]
            notebook.cells.insert(set_up, override)
        try:
            notebook = execute(notebook, {}, file.parent)
        except CellError as error:
            raise InputError(f"{file.name} stopped in {error.summary}") from None

        recorded = _recorded_parameters(stage)
        if set_up is not None:
            notebook.cells[set_up].source = _cell_of_paths(recorded)
        _embed_images(notebook, file.parent)
        _write(stage, notebook, to_html(notebook, recorded.get("title"), is_lesson=set_up is None))

        own_files = [file.resolve(), file.with_suffix(".ipynb").resolve()]
        if (folder / NOTEBOOK).resolve() in own_files:
            (stage / NOTEBOOK).unlink()
            if (folder / NOTEBOOK).exists():
                print(f"{NOTEBOOK} is left as it is, so its saved outputs may differ from the page.", file=sys.stderr)
        inputs = [(folder / name).resolve() for name in files_of(recorded, *INPUTS)]
        publish(stage, [*own_files, *inputs], started)
    return folder / PAGE


def _position_of_set_up(notebook: NotebookNode) -> int | None:
    """The cell that starts a `Run`, if this is a copy of a report notebook."""
    for position, cell in enumerate(notebook.cells):
        if cell.cell_type == "code" and _SET_UP.search(cell.source):
            return position
    return None


def _cell_of_paths(recorded: Values) -> str:
    lines = ["# The paths, as seen from the folder of this copy"]
    lines += [f"{name} = {recorded[name]!r}" for name in INPUTS if recorded.get(name)]
    lines += ["out = '.'"]
    return "\n".join(lines)


def _drop_defaults(notebook: NotebookNode) -> None:
    """papermill's cell overrules the defaults above it, so an edit to those would be ignored in silence."""
    holds_defaults = ["parameters" in cell.metadata.get("tags", []) for cell in notebook.cells]
    position = holds_defaults.index(True)
    del notebook.cells[position]
    notebook.cells[position].metadata.tags = ["parameters", "injected-parameters"]


def _recorded_parameters(stage: Path) -> Values:
    if not (stage / RESULTS).is_file():
        return {}
    results = json.loads((stage / RESULTS).read_text(encoding="utf-8"))
    return results.get("parameters", {})


def _embed_images(notebook: NotebookNode, folder: Path) -> None:
    """Put the pictures that Markdown cells take from files or attachments into the text, for an offline page."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _IMAGE_LINK.sub(partial(_embedded, cell=cell, folder=folder), cell.source)


def _embedded(image: re.Match[str], cell: NotebookNode, folder: Path) -> str:
    name = unquote(image["link"])
    attachment = cell.get("attachments", {}).get(name.removeprefix("attachment:"))
    kind = mimetypes.guess_type(name)[0] or ""
    if attachment:
        kind, lines = next(iter(attachment.items()))
        encoded = "".join(lines.split())
    elif kind.startswith("image/") and ":" not in name and (folder / name).is_file():
        encoded = b64encode((folder / name).read_bytes()).decode()
    else:
        return image[0]
    return f"{image['opening']}data:{kind};base64,{encoded}"


def _write(stage: Path, notebook: NotebookNode, page: str) -> None:
    # Paired, JupyterLab would look for a report.py beside it, or overwrite the user's.
    notebook.metadata.pop("jupytext", None)
    write_text(stage / NOTEBOOK, nbformat.writes(notebook))
    write_text(stage / PAGE, page)
