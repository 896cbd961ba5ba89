"""subcal render and subcal simulate, run as a user would."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from base64 import b64encode

import nbformat
import pandas as pd
import psutil
import pytest
from helpers import FILES, contents, heed_ctrl_c, results_in

import analysis
from analysis.command.cli import main
from analysis.paper.simulation import simulation_study

OWN = """# %% [markdown]
# # My own analysis
#
# ![A drawing](drawing.svg)

# %% tags=["raises-exception"]
1 / 0

# %%
import helper

import analysis
from analysis import plots

cohort = analysis.read_cohort("cohort.csv", horizon=7)
print(helper.GREETING, len(cohort))
plots.coefficients(analysis.fit(cohort.subset(slice(60)), "age + score + dose + ward"));
"""
COPY = """# %% tags=["parameters"]
data, time, event, horizon = "cohort.csv", "day", "status", 7
model, formula = "model.json", "dose"
out = "elsewhere"

# %%
from analysis.command.run import Run

run = Run("validate", globals())
run.page.say("size", f"{len(run.read())} patients.")
run.finish()
"""
BUSY = """import os, pathlib, subprocess, sys

pathlib.Path(os.environ["JOBLIB_TEMP_FOLDER"], "patients.pkl").touch()
worker = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
print("busy", file=sys.stderr, flush=True)
worker.wait()
"""
# What Python's documentation says that Windows lacks.
AS_ON_WINDOWS = """import asyncio, os

def refuse(*_):
    raise NotImplementedError

del os.killpg, os.getpgid
asyncio.SelectorEventLoop.add_signal_handler = asyncio.SelectorEventLoop.remove_signal_handler = refuse
"""


def test_a_script_of_ones_own_becomes_an_offline_page(tmp_path):
    """Beside an analysis.py of the user's, and with a path that the output's encoding cannot write, as on Windows."""
    home, drawing = tmp_path / "work", b"<svg/>"
    home.mkdir()
    shutil.copy(FILES / "format-1/synthetic.csv", home / "cohort.csv")
    (home / "analysis.py").write_text(OWN)
    (home / "helper.py").write_text("GREETING = '<b>Patients:'")
    (home / "drawing.svg").write_bytes(drawing)
    command = [sys.executable, "-m", "analysis", "render", "work/analysis.py", "--out", "~$Łódź"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.decode("cp1252").startswith(r"Wrote ~$\u0141ód\u017a")
    page = (tmp_path / "~$Łódź/report.html").read_text(encoding="utf-8")
    assert "<title>My own analysis</title>" in page
    assert "&lt;b&gt;Patients: 400" in page
    assert all(
        text in page for text in (b64encode(drawing).decode(), "data:image/png", "Caution.", "ZeroDivisionError")
    )
    assert not re.search(r"<script|(src|href)=\"(?!data:|#)", page)
    assert "jupytext" not in nbformat.read(tmp_path / "~$Łódź/report.ipynb", 4).metadata
    assert (home / "analysis.py").read_text() == OWN


def test_a_copy_of_a_report_writes_into_out_and_can_be_edited_there(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FILES / "format-1/synthetic.csv", "cohort.csv")
    shutil.copy(FILES / "format-1/model.json", "model.json")
    (tmp_path / "copy.py").write_text(COPY)
    assert main(["render", "copy.py"]) == 0
    folder = tmp_path / "subcal-render"
    results = results_in(folder)
    assert not (tmp_path / "elsewhere").exists()
    assert (results["parameters"]["data"], results["parameters"]["formula"]) == ("../cohort.csv", None)
    assert "formula has no effect" in results["warnings"][0]
    assert "formula has no effect" in (folder / "report.html").read_text(encoding="utf-8")

    edited = (folder / "report.ipynb").read_text(encoding="utf-8").replace("patients.", "people.")
    (folder / "report.ipynb").write_text(edited, encoding="utf-8")
    assert main(["render", "subcal-render/report.ipynb"]) == 0
    assert results_in(folder)["text"]["size"] == "400 people."
    assert "400 people." in (folder / "report.html").read_text(encoding="utf-8")
    assert (folder / "report.ipynb").read_text(encoding="utf-8") == edited
    assert capfd.readouterr().err.startswith("report.ipynb is left as it is")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "1", "Name an .ipynb or a .py file"),
        ("cut.ipynb", '{"cells": [', "cannot be read as a notebook"),
        ("list.ipynb", "[]", "cannot be read as a notebook"),
        ("empty.py", "", "is empty"),
        ("r.ipynb", json.dumps(nbformat.v4.new_notebook() | {"metadata": {"kernelspec": {"language": "R"}}}), "in R"),
        ("wrong.py", "# %%\nsize = 1\nprint(sise)\n", "line 2 of the cell that begins with 'size = 1'. NameError"),
    ],
    ids=lambda value: value[:10],
)
def test_a_faulty_notebook_gets_a_message_and_writes_nothing(tmp_path, capfd, name, text, message):
    (tmp_path / name).write_text(text)
    before = contents(tmp_path)
    assert main(["render", str(tmp_path / name), "--out", str(tmp_path / "out")]) == 2
    error = capfd.readouterr().err
    assert message in error
    assert "Traceback" not in error
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("system", "name"), [("", "SIGTERM"), ("", "SIGHUP"), (AS_ON_WINDOWS, "SIGINT")], ids=["kill", "hang-up", "windows"]
)
def test_an_interrupt_leaves_no_traceback_file_or_process(tmp_path, tmp_path_factory, monkeypatch, system, name):
    temporary = tmp_path_factory.mktemp("tmp")
    monkeypatch.setenv("TMPDIR", str(temporary))
    (tmp_path / "busy.py").write_text(BUSY)
    code = f"{system}from analysis.command.cli import main\nraise SystemExit(main(['render', 'busy.py']))"
    command = [sys.executable, "-c", code]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as process:
        assert "busy\n" in process.stderr
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(getattr(signal, name))
        assert (process.wait(60), process.stderr.read().strip()) == (130, "subcal: interrupted.")
    assert len(family) >= 2
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(family, timeout=2)[1])
    assert os.listdir(tmp_path) == ["busy.py"]
    assert os.listdir(temporary) == []


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_under_nohup_a_run_outlives_its_terminal(tmp_path):
    (tmp_path / "own.py").write_text("import os, signal\nos.kill(int(os.environ['JPY_PARENT_PID']), signal.SIGHUP)")
    command = ["nohup", sys.executable, "-m", "analysis", "render", "own.py"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_simulate_writes_the_librarys_replications(tmp_path):
    flags = ["--replications", "3", "--patients", "300", "--k", "5", "--q", "0.4", "--censoring-degrees", "weak"]
    assert main(["simulate", *flags, "--seed", "5", "--n-jobs", "1", "--out", str(tmp_path)]) == 0
    expected = simulation_study([analysis.Scenario(5, 0.4, "weak")], 3, 300, seed=5, n_jobs=1).replications
    written = pd.read_csv(tmp_path / "replications.csv")
    columns = ["k", "q", "replication", "intercept", "slope", "p_overall"]
    pd.testing.assert_frame_equal(written[columns], expected[columns])
    assert results_in(tmp_path)["synthetic"]

    # The notebook stands alone, and has one place for its parameters.
    notebook = nbformat.read(tmp_path / "report.ipynb", 4)
    nbformat.validate(notebook)
    assert "jupytext" not in notebook.metadata
    (cell,) = (cell for cell in notebook.cells if re.search("^seed = ", cell.source, re.MULTILINE))
    values = {}
    exec(cell.source, values)
    assert (values["seed"], values["k"], values["out"]) == (5, [5], ".")
