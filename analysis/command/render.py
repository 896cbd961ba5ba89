"""From parameters, or from a user's notebook, to a folder with the report."""

import json
import mimetypes
import re
import sys
from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import nbformat
from nbformat import NotebookNode

from analysis.base.disk import PathLike, existing_file, user_path, write_text
from analysis.base.errors import InputError
from analysis.base.limits import MAX_FILE_BYTES
from analysis.command.folder import publish, staged
from analysis.command.parameter_file import relative_paths
from analysis.command.parameters import INPUTS, NOTEBOOK_OF
from analysis.command.settings import complete, parse_given
from analysis.report.ledger import NOTEBOOK, PAGE, RESULTS

_SET_UP = re.compile(r"""^[^#\n]*\bRun\(\s*["'](report|validate|simulate)["']""", re.MULTILINE)


def render_command(command: str, given: Mapping[str, Any]) -> Path:
    """Run a command's notebook in its output folder."""
    values = parse_given(command, given)
    title = complete(command, values)["title"]
    inputs = [existing_file(values[name], MAX_FILE_BYTES).resolve() for name in INPUTS if values.get(name)]
    folder = user_path(values["out"] or f"subcal-{command}")
    # Late, so that a wrong parameter is refused before Jupyter has loaded.
    from analysis.command.kernel import execute
    from analysis.command.sources import load_notebook

    with staged(folder) as stage:
        parameters = relative_paths(values, folder) | {"out": stage.name}
        notebook = execute(load_notebook(NOTEBOOK_OF[command]), parameters, folder)
        for cell in notebook.cells:
            cell.source = cell.source.replace(stage.name, ".")
        _drop_defaults(notebook)
        _write(notebook, stage, title, is_report=True)
        publish(stage, inputs)
    return folder / PAGE


def render_file(path: PathLike, folder: Path) -> Path:
    """Run any notebook in the folder where it lies, as JupyterLab does. Only a report's `out` is overruled."""
    from analysis.command.kernel import CellError, execute
    from analysis.command.sources import read_notebook

    file = existing_file(path, MAX_FILE_BYTES).absolute()
    notebook = read_notebook(file)
    override = _add_override(notebook)
    with staged(folder) as stage:
        started = stage.stat().st_mtime
        if override is not None:
            notebook.cells[override].source = f"out = {str(stage.resolve())!r}"
        try:
            notebook = execute(notebook, {}, file.parent)
        except CellError as error:
            raise InputError(f"{file.name} stopped in {error.summary}") from None
        settings = _recorded_parameters(stage)
        paths = {name: settings[name] for name in INPUTS if settings.get(name)}
        if override is not None:
            lines = (f"{name} = {value!r}" for name, value in (paths | {"out": "."}).items())
            notebook.cells[override].source = "\n".join(["# The paths, as seen from the folder of this copy", *lines])
        _embed_images(notebook, file.parent)
        _write(notebook, stage, settings.get("title"), is_report=override is not None)
        own = [file.resolve(), file.with_suffix(".ipynb").resolve()]
        if (folder / NOTEBOOK).resolve() in own:
            (stage / NOTEBOOK).unlink()
            if (folder / NOTEBOOK).exists():
                print(f"{NOTEBOOK} is left as it is, so its saved outputs may differ from the page.", file=sys.stderr)
        publish(stage, [*own, *((folder / name).resolve() for name in paths.values())], started)
    return folder / PAGE


def _add_override(notebook: NotebookNode) -> int | None:
    """In a copy of a report notebook, add a cell before the run is set up, and return its position."""
    for position, cell in enumerate(notebook.cells):
        if cell.cell_type == "code" and _SET_UP.search(cell.source):
            # Not by papermill, which would replace the cell that holds a report.ipynb's parameters.
            notebook.cells.insert(position, nbformat.v4.new_code_cell(metadata={"tags": ["notebook-only"]}))
            return position
    return None


def _drop_defaults(notebook: NotebookNode) -> None:
    """papermill's cell overrules the defaults above it, so an edit to those would be ignored in silence."""
    position = next(i for i, cell in enumerate(notebook.cells) if "parameters" in cell.metadata.get("tags", []))
    del notebook.cells[position]
    notebook.cells[position].metadata.tags = ["parameters", "injected-parameters"]


def _recorded_parameters(stage: Path) -> dict[str, Any]:
    if not (stage / RESULTS).is_file():
        return {}
    return json.loads((stage / RESULTS).read_text(encoding="utf-8")).get("parameters", {})


def _embed_images(notebook: NotebookNode, folder: Path) -> None:
    """Put the pictures that Markdown cells take from files or attachments into the text, for an offline page."""

    def embedded(link: str, attachments: Mapping[str, Mapping[str, str]]) -> str:
        name = unquote(link)
        for kind, data in attachments.get(name.removeprefix("attachment:"), {}).items():
            return f"data:{kind};base64,{''.join(data.split())}"
        kind = mimetypes.guess_type(name)[0] or ""
        if kind.startswith("image/") and ":" not in name and (folder / name).is_file():
            return f"data:{kind};base64,{b64encode((folder / name).read_bytes()).decode()}"
        return link

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts = re.split(r"""(!\[[^\]]*\]\(|<img [^>]*?src=["'])([^\s)"']+)""", cell.source)
            parts[2::3] = [embedded(link, cell.get("attachments", {})) for link in parts[2::3]]
            cell.source = "".join(parts)


def _write(notebook: NotebookNode, stage: Path, title: str | None, is_report: bool) -> None:
    from analysis.report.html import to_html

    # Paired, JupyterLab would look for a report.py beside it, or overwrite the user's.
    notebook.metadata.pop("jupytext", None)
    write_text(stage / NOTEBOOK, nbformat.writes(notebook))
    write_text(stage / PAGE, to_html(notebook, title, is_lesson=not is_report))
