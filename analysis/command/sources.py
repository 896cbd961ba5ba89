"""Notebooks to run, shipped or the user's own, and copies of the shipped ones for a user to change."""

from pathlib import Path

import jupytext
import nbformat
from nbformat import NotebookNode

from analysis.base.disk import read_text, write_text
from analysis.base.errors import InputError, listing
from analysis.base.resources import DATA, NOTEBOOKS


def load_notebook(name: str) -> NotebookNode:
    notebook = jupytext.read(NOTEBOOKS / f"{name}.py")
    notebook.metadata.jupytext.pop("text_representation", None)
    for position, cell in enumerate(notebook.cells):
        cell.id = f"cell-{position}"
    return notebook


def read_notebook(file: Path) -> NotebookNode:
    """A user's notebook, as .ipynb or as a Python script."""
    ending = file.suffix.lower()
    if ending not in (".ipynb", ".py"):
        raise InputError(f"{file.name} is not a notebook. Name an .ipynb or a .py file.")
    text = read_text(file)[0]
    try:
        notebook = nbformat.reads(text, as_version=4) if ending == ".ipynb" else jupytext.reads(text, "py")
        notebook = nbformat.v4.upgrade(notebook)
        language = notebook.metadata.get("kernelspec", {}).get("language", "python")
        has_content = any(cell.source.strip() for cell in notebook.cells)
    except Exception as error:  # JSON, YAML, nbformat and jupytext each have errors of their own.
        cause = str(error).partition("\n")[0][:80]
        raise InputError(f"{file.name} cannot be read as a notebook ({cause}). Save it again in JupyterLab.") from None
    if language.lower() != "python":
        raise InputError(f"{file.name} is written in {language}. subcal runs Python notebooks.")
    if not has_content:
        raise InputError(f"{file.name} is empty. Save the notebook first.")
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
