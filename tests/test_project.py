"""The tree keeps its shape: notebooks in step, imports one way, and a manual whose examples run."""

import ast
import re
import shlex

import nbformat
import pytest
from helpers import ROOT

import analysis
from analysis.command.cli import main
from analysis.command.parameters import PARAMETERS
from analysis.command.sources import load_notebook

LAYERS = ["base", "data", "weights", "model", "measures", "studies", "paper", "plots", "report", "command"]
# nbval runs the report at its full size.
QUICK = {"report": ["--splits", "4", "--resamples", "20", "--n-jobs", "1"]}
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("source", sorted(ROOT.glob("notebooks/*.py")), ids=lambda file: file.stem)
def test_each_notebook_is_in_step_with_its_source(source):
    written, executed = (
        [(cell.cell_type, cell.source, dict(cell.metadata)) for cell in notebook.cells]
        for notebook in (load_notebook(source.stem), nbformat.read(source.with_suffix(".ipynb"), 4))
    )
    assert written == executed, "run make notebooks"


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_run_one_way(layer):
    barred = [f"analysis.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]]
    if layer != "report":
        barred += ["IPython", "papermill", "nbformat", *([] if layer == "plots" else ["matplotlib"])]
    for file in (ROOT / "analysis" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                assert not any((prefix + alias.name).startswith(tuple(barred)) for alias in node.names), file


def test_the_manual_names_every_public_name_and_parameter():
    api, manual = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "parameters.md"))
    assert [name for name in analysis.__all__ if not re.search(rf"`(analysis\.)?{name}\b", api)] == []
    assert [name for name in PARAMETERS if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda file: file.relative_to(ROOT).as_posix())
def test_links_lead_somewhere_and_examples_run(page, tmp_path, monkeypatch):
    """A page's Python blocks and subcal commands run in order, in a folder that holds the shipped data."""
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    assert main(["notebooks", "."]) == 0
    names = {}
    for language, code in re.findall(r"```(python|sh|yaml)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "yaml":
            (tmp_path / code.partition("\n")[0].removeprefix("# ")).write_text(code, encoding="utf-8")
        else:
            for command in re.findall(r"^subcal (.*)", code.replace("\\\n", ""), re.MULTILINE):
                arguments = shlex.split(command, comments=True)
                assert main([*arguments, *QUICK.get(arguments[0], [])]) == 0, command
