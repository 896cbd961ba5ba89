"""Notebooks to run, shipped or the user's own, and copies of the shipped ones for a user to change."""

import os
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import jupytext
import nbformat
from nbformat import NotebookNode

from analysis.base.disk import read_text, write_text
from analysis.base.errors import InputError, listing
from analysis.base.resources import DATA, NOTEBOOKS, SHIPPED_DATA, SHIPPED_NOTEBOOKS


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
        as_saved = nbformat.reads(text, as_version=4) if ending == ".ipynb" else jupytext.reads(text, "py")
        notebook = nbformat.v4.upgrade(as_saved)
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
    files = {f"data/{name}": (DATA / name).read_bytes().decode() for name in SHIPPED_DATA}
    for name in SHIPPED_NOTEBOOKS:
        files[f"{name}.py"] = (NOTEBOOKS / f"{name}.py").read_text(encoding="utf-8")
        files[f"{name}.ipynb"] = nbformat.writes(load_notebook(name))
    present = [name for name in files if os.path.lexists(folder / name)]
    if present:
        raise InputError(f"{folder} already holds {listing(present, 3)}. Name a new folder; nothing was changed.")
    for name, text in files.items():
        write_text(folder / name, text)


def how_to_open(folder: Path) -> str:
    """The commands name this Python, because a jupyter on the PATH may belong to another, which lacks subcal."""
    quoted = subprocess.list2cmdline if os.name == "nt" else shlex.join
    open_them = quoted([sys.executable, "-m", "jupyterlab", str(folder)])
    if find_spec("jupyterlab"):
        return f"Open them with:\n  {open_them}"
    installer = [sys.executable, "-m", "pip", "install"]
    if not find_spec("pip") and shutil.which("uv"):
        installer = ["uv", "pip", "install", "--python", sys.executable]
    install = quoted([*installer, "jupyterlab"])
    return f"JupyterLab is not installed yet. Install it, and open them, with:\n  {install}\n  {open_them}"
