"""The tutorial's commands lead to a Word file, whose printed equation gives the model's risk on a pocket calculator."""

import math
import re
import shlex
import shutil
from pathlib import Path

import docx
import pandas as pd
import pytest
from helpers import ROOT, SHARED, needs_shared, results_in

import analysis
from analysis.command.cli import main

TUTORIAL = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
QUICK = {"report": ["--splits", "2", "--resamples", "10", "--n-jobs", "1"]}


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TUTORIAL, re.DOTALL)


def run_commands(language, names):
    for command in re.findall(r"^subcal (.*)", "".join(blocks(language)).replace("\\\n", ""), re.MULTILINE):
        arguments = shlex.split(command)
        if arguments[0] in names:
            assert main([*arguments, *QUICK.get(arguments[0], [])]) == 0


def printed_equation(folder):
    """The text of the equation's table in the Word file, by term."""
    for table in docx.Document(f"{folder}/manuscript/manuscript.docx").tables:
        rows = [[cell.text for cell in row.cells] for row in table.rows]
        if rows[0] == ["Term", "Coefficient or value"]:
            return dict(rows[1:])
    raise AssertionError("the Word file has no equation")


def by_hand(printed, patient, time):
    figures = {term: float(text.replace("−", "-")) for term, text in printed.items()}
    total = sum(figures[term] * value for term, value in patient.items())
    return 1 - figures[f"Baseline survival S, by {time}"] ** math.exp(total - figures["Centring constant C"])


def test_the_figures_on_the_page_are_those_that_its_commands_give(tmp_path, monkeypatch):
    """The validation is run with the manual's other examples, in test_project.py."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data", "data", ignore=lambda _, names: [name for name in names if "synthetic" not in name])
    Path("study.yaml").write_text(blocks("yaml")[0], encoding="utf-8")
    run_commands("sh", ["report", "predict"])

    printed = printed_equation("development")
    assert [term for term, text in printed.items() if f"| {term} | {text} |" not in TUTORIAL] == []
    risk = by_hand(printed, {"SAPS II": 24, "Elective surgery": 1}, "28 days")
    assert pd.read_csv("risks.csv")["risk"][0] == pytest.approx(risk, abs=1e-4)
    assert blocks("text")[0].strip().endswith(f"= {risk:.4f}")


@needs_shared
def test_the_breast_cohorts_reach_a_word_file_in_two_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("breast_development.csv", "breast_validation.csv"):
        shutil.copy(SHARED / "data" / name, name)
    run_commands("console", ["report", "validate"])

    patient = {"age": 70, "size": 2.5, "ncat": "positive", "hr_status": "ER and/or PR +"}
    risk = analysis.load_model("development/model.json").predict_incidence(pd.DataFrame([patient]), ["5 years"])[0, 0]
    for folder in ("development", "validation"):
        printed = printed_equation(folder)
        values = {"age": 70, "size": 2.5}
        values |= {term: 1 for term in printed if term.endswith((": positive", ": ER and/or PR +"))}
        assert by_hand(printed, values, "5 years") == pytest.approx(risk, abs=1e-4)
        assert not re.search(r"period \d", " ".join(results_in(Path(folder))["text"].values()))
