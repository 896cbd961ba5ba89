"""Write the executed .ipynb beside each notebook's .py source. nbval checks these outputs."""

import sys

import nbformat

from analysis.base.resources import NOTEBOOKS, SHIPPED_NOTEBOOKS
from analysis.command.kernel import execute
from analysis.command.sources import load_notebook


def main(names: list[str]) -> None:
    for name in names or SHIPPED_NOTEBOOKS:
        nbformat.write(execute(load_notebook(name), {}, NOTEBOOKS), NOTEBOOKS / f"{name}.ipynb")


if __name__ == "__main__":
    main(sys.argv[1:])
