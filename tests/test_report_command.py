"""subcal report, run as a user would."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from html import escape

import pandas as pd
import psutil
import pytest
from helpers import FILES, contents, heed_ctrl_c, results_in

import analysis
from analysis.command.cli import main

KEPT = FILES / "format-1"
DATA = ["--time", "day", "--event", "status", "--horizon", "7", "--formula", "age + ward"]
QUICK = ["--resamples", "20", "--n-jobs", "1"]
SUBCAL = [sys.executable, "-m", "analysis"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    assert main(["report", "--params", str(KEPT / "parameters.yaml"), *QUICK, "--out", str(folder)]) == 0
    return folder


def assert_holds(kept, now):
    """Every kept field is still there, and every kept number is the same."""
    if isinstance(kept, dict):
        for key, value in kept.items():
            assert_holds(value, now[key])
    elif isinstance(kept, list):
        for pair in zip(kept, now, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(kept, rel=1e-4, abs=1e-6) if isinstance(kept, float) else kept)


def test_parameters_kept_from_format_1_give_the_kept_results(report):
    kept, now = results_in(KEPT), results_in(report)
    for results in (kept, now):
        del results["tables"]["inputs"], results["parameters"]["data"]
        results["tables"]["parameters"] = {row["parameter"]: row for row in results["tables"]["parameters"]}
    # The rules of the verdict may improve. The numbers behind it may not move.
    assert now["summary"]["verdict"] in ("good", "inconclusive", "mixed", "poor", "none")
    del kept["summary"]["verdict"]
    assert_holds({key: kept[key] for key in ("format", "format_version", "parameters", "summary", "tables")}, now)


def test_the_files_hold_the_librarys_numbers(report):
    results = results_in(report)
    assert all((report / name).is_file() for name in [*results["files"], "report.ipynb"])
    cohort = analysis.read_cohort(KEPT / "synthetic.csv", horizon=7)
    study = analysis.split_study(cohort, results["parameters"]["formula"], 4, n_jobs=1)
    assert pd.read_csv(report / "splits.csv")["slope"].tolist() == pytest.approx(study["slope"].tolist())
    assert f"model was {study['slope'].mean():.2f}" in results["text"]["paper"]


def test_the_page_stands_alone_and_names_no_path(report):
    page = (report / "report.html").read_text(encoding="utf-8")
    assert "<math" in page
    assert not re.search(r"<script|@import|url\(|(src|href)=\"(?!data:|#)", page)
    assert len(re.findall(r'<img class="figure" alt="\w[^"]{20,}"', page)) == page.count("<img") > 10
    assert page.index('class="verdict"') < page.index("Contents")
    assert not re.search(r"pneumonia|\bdays\b|by day", re.sub(r'src="[^"]*"', "", page), re.IGNORECASE)
    assert str(FILES) not in page


def test_users_text_stays_text_and_the_run_can_be_repeated(tmp_path, monkeypatch):
    script, math, cell = "<script>alert(1)</script>", r"$\notacommand$", "=1+1"
    frame = pd.read_csv(KEPT / "synthetic.csv").rename(columns={"age": cell})
    frame["ward"] = frame["ward"].map({"east": script, "west": math})
    frame.loc[:4, cell] = None
    monkeypatch.chdir(tmp_path)
    frame.to_csv("cohort.csv", index=False)
    (tmp_path / "analysis.py").write_text("raise SystemExit('a file of the user was run')")
    flags = ["--formula", f"`{cell}` + ward", "--compare", "ward", "--subgroups", "ward", "--splits", "3"]
    flags += ["--title", script, "--event-label", math, "--baseline", "discrete", *QUICK]
    assert main(["report", "cohort.csv", *DATA, *flags, "--out", "."]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert all(text in page for text in (escape(script), math, "Missing covariates excluded 5", "Other − main"))
    assert f"The reference category is {math} for ward." in page
    assert pd.read_csv("tables/coefficients.csv")["term"][0] == f"'{cell}"

    assert main(["report", "--params", "parameters.yaml", "--n-jobs", "2", "--out", "again"]) == 0
    assert results_in(tmp_path / "again")["tables"] == results_in(tmp_path)["tables"]


def test_the_notebook_records_what_it_used_and_fits_by_the_engine_that_was_asked_for(tmp_path):
    frame = pd.read_csv(KEPT / "synthetic.csv")
    frame.assign(w=1 + frame.index % 3).to_csv(tmp_path / "a.csv", index=False)
    flags = ["--weight", "w", "--censoring-from", "learning", "--engine", "pygam", "--thresholds", "20%"]
    flags += ["--resamples", "2", "--splits", "2", "--n-jobs", "1", "--out", str(tmp_path)]
    assert main(["report", str(tmp_path / "a.csv"), *DATA, *flags]) == 0
    results = results_in(tmp_path)
    recorded = [results["parameters"][name] for name in ("std_errors", "censoring_from", "engine")]
    assert recorded == ["sandwich", "validation", "pygam"]
    assert any("censoring_from has no effect" in caution for caution in results["warnings"])
    assert {row["threshold"] for row in results["tables"]["classification"]} == {0.2}

    cohort = analysis.read_cohort(tmp_path / "a.csv", horizon=7, weight="w")
    saved = analysis.load_model(tmp_path / "model.json").parameters
    by_pygam, exact = (analysis.fit(cohort, "age + ward", engine=engine).parameters for engine in ("pygam", "auto"))
    assert abs(saved - by_pygam).max() < abs(saved - exact).max() / 10


def test_a_report_whose_splits_all_fail_says_so(tmp_path):
    pd.DataFrame({"day": [2, 1, 3, 3, 2, 3], "status": [1, 2, 0, 0, 2, 2]}).to_csv(tmp_path / "six.csv")
    flags = ["--horizon", "3", "--formula", "1", "--baseline", "discrete", "--splits", "3", *QUICK]
    assert main(["report", str(tmp_path / "six.csv"), *DATA, *flags, "--out", str(tmp_path)]) == 0
    results = results_in(tmp_path)
    assert results["summary"]["verdict"] == "none"
    assert sum(row["splits"] for row in results["tables"]["failures"]) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([str(KEPT / "synthetics.csv"), *DATA], "Did you mean 'synthetic.csv'"),
        ([str(KEPT / "synthetic.csv")], "also give --event, --time, --horizon, --formula"),
        (["--split", "3"], "Did you mean '--splits'"),
        (["--splits", "many"], "splits must be a whole number"),
        ([str(KEPT / "synthetic.csv"), *DATA, "--event-of-interest", "5"], "The codes are '0', '1', '2'"),
        ([str(KEPT / "synthetic.csv"), *DATA, "--formula", "age + I(2 * age)"], "collinear"),
    ],
)
def test_bad_input_gets_one_message_and_spares_the_earlier_report(report, capfd, arguments, message):
    before = contents(report)
    assert main(["report", *arguments, "--out", str(report)]) == 2
    error = capfd.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert contents(report) == before


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_an_interrupt_leaves_the_earlier_report_and_no_process(report, tmp_path):
    shutil.copytree(report, tmp_path, dirs_exist_ok=True)
    before = contents(tmp_path)
    # The simulation starts its workers soonest.
    command = [*SUBCAL, "simulate", "--k", "5", "--q", "0.4", "--censoring-degrees", "weak", "--replications", "5000"]
    command += ["--n-jobs", "2", "--out", tmp_path]
    environment = {name: value for name, value in os.environ.items() if name != "TQDM_DISABLE"}
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=environment, preexec_fn=heed_ctrl_c
    ) as process:
        assert any(re.search(r"[1-9]\d*/5000", line) for line in process.stderr)
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert (process.returncode, "Traceback" in rest) == (130, False)
    assert family
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(family, timeout=5)[1])
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("name", "flag"), [("report", "--event-of-interest"), ("render", "--out")])
def test_help_loads_no_numerical_library(name, flag):
    command = [sys.executable, "-X", "importtime", "-m", "analysis", name, "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert flag in done.stdout
    assert not re.search("numpy|nbformat|yaml", done.stderr)


def test_notebooks_are_copied_and_never_overwritten(tmp_path):
    assert main(["notebooks", str(tmp_path)]) == 0
    lesson = tmp_path / "04_person_periods.ipynb"
    assert json.loads(lesson.read_text(encoding="utf-8"))["cells"]
    lesson.write_text("my work")
    assert main(["notebooks", str(tmp_path)]) == 2
    assert lesson.read_text() == "my work"


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="needs permissions that can be taken away")
@pytest.mark.parametrize("mode", [0o000, 0o500])
@pytest.mark.parametrize("arguments", [["report", "--out", "locked/out"], ["notebooks", "locked/out"]])
def test_a_folder_without_permission_gets_one_message(tmp_path, monkeypatch, capsys, mode, arguments):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "locked").mkdir(mode)
    assert main(arguments) == 2
    assert "Permission denied" in capsys.readouterr().err


def test_a_refusal_that_nothing_foresaw_gets_one_message_too(monkeypatch, capsys):
    def refuse(path, *_, **__):
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr("pathlib.Path.read_bytes", refuse)
    assert main(["report", "--params", str(KEPT / "parameters.yaml")]) == 2
    assert "permission" in capsys.readouterr().err.lower()
