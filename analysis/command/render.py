"""From parameters to a folder with the report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat

from analysis.base.disk import existing_file, write_text
from analysis.base.limits import MAX_FILE_BYTES
from analysis.command.folder import staged
from analysis.command.parameter_file import relative_paths
from analysis.command.parameters import NOTEBOOK_OF, SOURCES
from analysis.command.settings import complete, parse_given


def render_command(command: str, given: Mapping[str, Any]) -> Path:
    values = parse_given(command, given)
    title = complete(command, values)["title"]
    inputs = [existing_file(values[name], MAX_FILE_BYTES).resolve() for name in ("data", *SOURCES) if values.get(name)]
    folder = Path(values["out"] or f"subcal-{command}").expanduser()
    return render(NOTEBOOK_OF[command], folder, relative_paths(values, folder), title, inputs)


def render(
    name: str,
    folder: Path,
    parameters: Mapping[str, Any] | None = None,
    title: str | None = None,
    inputs: list[Path] | None = None,
) -> Path:
    """Run a notebook in `folder`, to which the parameters' paths are relative, and write report.html."""
    # Late, so that a wrong parameter is refused before Jupyter has loaded.
    from analysis.command.kernel import execute
    from analysis.command.sources import load_notebook
    from analysis.report.html import to_html

    with staged(folder, inputs or ()) as stage:
        notebook = execute(load_notebook(name), {**parameters, "out": stage.name} if parameters else {}, folder)
        for cell in notebook.cells:
            cell.source = cell.source.replace(stage.name, ".")
        write_text(stage / "report.ipynb", nbformat.writes(notebook))
        write_text(stage / "report.html", to_html(notebook, title, is_lesson=not parameters))
    return folder / "report.html"
