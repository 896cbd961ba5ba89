"""The shipped notebooks, as notebook objects or as copies for a user to change."""

from pathlib import Path

import jupytext
import nbformat
from nbformat import NotebookNode

from analysis.base.disk import write_text
from analysis.base.errors import InputError, listing
from analysis.base.resources import DATA, NOTEBOOKS


def load_notebook(name: str) -> NotebookNode:
    notebook = jupytext.read(NOTEBOOKS / f"{name}.py")
    notebook.metadata.jupytext.pop("text_representation", None)
    for position, cell in enumerate(notebook.cells):
        cell.id = f"cell-{position}"
    return notebook


def copy_notebooks(folder: Path) -> None:
    files = {f"data/{file.name}": file.read_bytes().decode() for file in DATA.iterdir() if file.is_file()}
    for source in sorted(NOTEBOOKS.glob("*.py")):
        files[source.name] = source.read_text(encoding="utf-8")
        files[f"{source.stem}.ipynb"] = nbformat.writes(load_notebook(source.stem))
    if present := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder} already holds {listing(present, 3)}. Name a new folder; nothing was changed.")
    for name, text in files.items():
        write_text(folder / name, text)
