"""What an installation needs. scripts/check_lowest.py tries the wheel and the lower bounds themselves."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import jupytext
import pytest
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.py"))


def imported_by(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_imported_package_is_declared_with_a_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = map(Requirement, [*project["dependencies"], *project["optional-dependencies"]["dask"]])
    declared = {canonicalize_name(each.name) for each in requirements if ">=" in str(each.specifier)}
    modules = {name for file in [*ROOT.glob("analysis/**/*.py"), *NOTEBOOKS] for name in imported_by(file)}
    providers = packages_distributions()
    for module in modules - sys.stdlib_module_names - {"analysis", "subcal"}:
        assert declared & {canonicalize_name(name) for name in providers[module]}, module


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda file: file.stem)
def test_an_analysis_py_beside_a_notebook_does_not_hide_the_package(notebook, tmp_path):
    """Like JupyterLab's kernel, python -c looks in the working folder before the installed packages."""
    (tmp_path / "analysis.py").write_text("raise SystemExit('the file of the user was run')")
    opening = next(cell for cell in jupytext.read(notebook).cells if re.search("^(from|import) ", cell.source, re.M))
    last = re.search(r"^(from subcal )?import analysis", opening.source, re.M)
    code = opening.source[: last.end()]
    kept = [line for line in code.splitlines() if re.search(r"\b(sys|Path|analysis|subcal)\b", line)]
    subprocess.run([sys.executable, "-c", "\n".join([*kept, "analysis.InputError"])], cwd=tmp_path, check=True)
