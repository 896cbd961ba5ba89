"""What an installation needs. scripts/check_lowest.py tries the wheel and the lower bounds themselves."""

import ast
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import jupytext
import pytest
import yaml
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from analysis.base.resources import SHIPPED_DATA, SHIPPED_NOTEBOOKS
from analysis.command import sources
from analysis.command.cli import main

NOTEBOOKS = [ROOT / f"notebooks/{name}.py" for name in SHIPPED_NOTEBOOKS]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def imported_by(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_imported_package_is_declared_with_a_lower_bound():
    project = PYPROJECT["project"]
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


def test_the_wheel_and_the_command_ship_the_same_files_which_are_the_tracked_ones():
    shipped = {f"notebooks/{name}.py" for name in SHIPPED_NOTEBOOKS} | {f"data/{name}" for name in SHIPPED_DATA}
    assert set(PYPROJECT["tool"]["hatch"]["build"]["only-include"]) == shipped | {"subcal.py", "analysis"}
    if (ROOT / ".git").exists():
        tracked = subprocess.check_output(["git", "ls-files", "data", "notebooks/*.py"], cwd=ROOT, text=True)
        assert set(tracked.split()) == shipped


def test_a_users_files_in_the_checkout_are_not_copied(tmp_path, monkeypatch):
    for name, folder in {"DATA": "data", "NOTEBOOKS": "notebooks"}.items():
        monkeypatch.setattr(sources, name, shutil.copytree(ROOT / folder, tmp_path / folder))
    (tmp_path / "data/mine.rda").write_bytes(b"\x1f\x8b\xff")
    (tmp_path / "data/synthetic_mine.csv").write_text("name\nA patient")
    (tmp_path / "notebooks/09_mine.py").write_text("name = 'A patient'")
    assert main(["notebooks", str(tmp_path / "copy")]) == 0
    assert (tmp_path / "copy/data/synthetic_icu.csv").is_file()
    assert list((tmp_path / "copy").rglob("*mine*")) == []


@pytest.mark.parametrize("has_lab", [True, False])
def test_the_suggested_commands_use_this_python_and_install_what_is_lacking(tmp_path, monkeypatch, capsys, has_lab):
    monkeypatch.setattr(sources, "find_spec", lambda name: has_lab or name == "pip")
    assert main(["notebooks", str(tmp_path / "my work")]) == 0
    *first, last = map(shlex.split, capsys.readouterr().out.splitlines()[1:])
    assert last == [sys.executable, "-m", "jupyterlab", str(tmp_path / "my work")]
    assert first == ([] if has_lab else [[sys.executable, "-m", "pip", "install", "jupyterlab"]])


def test_conda_gets_the_versions_that_pip_would():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))
    conda = {each.name: each.specifier for each in map(Requirement, environment["dependencies"][:-1])}
    declared = {each.name: each.specifier for each in map(Requirement, PYPROJECT["project"]["dependencies"])}
    assert environment["channels"][0] == "conda-forge"
    assert conda["python"] == PYPROJECT["project"]["requires-python"] == ">=3.11,<3.15"
    for name in conda.keys() & declared.keys():
        assert set(declared[name]) <= set(conda[name]), name


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize(("minor", "suits"), [(10, False), (11, True), (14, True), (15, False)])
def test_make_stops_at_once_with_a_python_that_cannot_work(tmp_path, minor, suits):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "other.py").write_text(f"import sys\nsys.version_info = (3, {minor}, 0)\nexec(sys.argv[2])")
    command = ["make", "--dry-run", "--no-print-directory", f"PYTHON={sys.executable} other.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode == 0) == suits
    if not suits:
        (line,) = (done.stdout + done.stderr).splitlines()
        assert "needs Python 3.11 to 3.14" in line
