"""Users' copies of the released notebooks still run, and the files that they stored still open."""

import json

import jupytext
import matplotlib
import pandas as pd
import pytest
from helpers import FILES, results_in
from numpy.testing import assert_allclose

import analysis
from analysis.command.cli import main

KEPT = FILES / "format-1"
SECOND = FILES / "release-95ccb6e"
NOTEBOOKS = [*sorted(FILES.glob("released-notebooks/*.py")), *sorted(SECOND.glob("notebooks/*.py"))]
COHORT = {"data": str(KEPT / "synthetic.csv"), "time": "day", "event": "status", "horizon": 7, "times": [5]}
SMALL = {
    "01_calibration_report": COHORT
    | {"formula": "age + score", "splits": 2, "compare": ["age"], "n_jobs": 1, "resamples": 5},
    "02_external_validation": COHORT | {"model": str(KEPT / "model.json")},
    "03_simulation": {
        "replications": 2,
        "patients": 500,
        "k": [5],
        "q": [0.4],
        "censoring_degrees": ["weak"],
        "n_jobs": 1,
    },
    "04_person_periods": {"patients": 300},
    "05_fitting": {"patients": 500, "horizon": 12, "smoothings": [1, 100]},
    "06_reading_calibration": {"patients": 1000},
    "07_mending": {"patients": 2000, "resamples": 5},
}


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda file: file.relative_to(FILES).as_posix())
@matplotlib.rc_context()
def test_a_released_notebook_runs_to_its_end(notebook, tmp_path, monkeypatch):
    # Rendering is tested with the current notebooks, and would be most of the time here.
    monkeypatch.setattr("analysis.report.figures.save", lambda *_, **__: {"png": b""})
    variables = {}
    for cell in jupytext.read(notebook).cells:
        if cell.cell_type == "code":
            exec(cell.source, variables)
        if "parameters" in cell.metadata.get("tags", []):
            variables |= SMALL[notebook.stem] | {"out": str(tmp_path)}
    if "run" in variables:
        assert len(results_in(tmp_path)["text"]["verdict"]) > 100
    else:
        assert "solution_2" in variables["page"].record.content["text"]


@pytest.fixture(scope="module")
def predicted():
    """What the second release predicted from each of its stored files."""
    return json.loads((SECOND / "predictions.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def patients(predicted):
    return pd.read_csv(SECOND / "synthetic.csv").head(predicted["patients"])


@pytest.mark.parametrize("name", ["model", "model_plain"])
def test_a_stored_model_predicts_as_it_did_and_loses_nothing_when_saved_again(name, patients, predicted, tmp_path):
    model = analysis.load_model(SECOND / f"{name}.json")
    assert_allclose(model.predict_hazard(patients), predicted[name], rtol=1e-10)
    model.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads((SECOND / f"{name}.json").read_text())


def test_a_stored_equation_and_recalibration_predict_as_they_did(patients, predicted):
    equation = analysis.read_equation(SECOND / "equation.yaml")
    updated = equation.updated(analysis.read_recalibration(SECOND / "recalibration.yaml"))
    assert_allclose(equation.predict_incidence(patients), predicted["equation"], rtol=1e-10)
    assert_allclose(updated.predict_incidence(patients), predicted["updated_equation"], rtol=1e-10)


def test_stored_parameters_run_again_and_the_results_keep_their_keys(tmp_path):
    arguments = ["report", "--params", str(SECOND / "parameters.yaml"), "--n-jobs", "1", "--out", str(tmp_path)]
    arguments += ["--resamples", "3", "--splits", "2"]
    assert main(arguments) == 0
    before = results_in(SECOND)
    now = results_in(tmp_path)
    assert before["parameters"].keys() <= now["parameters"].keys()
    assert before["summary"].keys() <= now["summary"].keys()
    assert before["tables"].keys() <= now["tables"].keys()
    pd.testing.assert_frame_equal(pd.DataFrame(now["tables"]["incidence"]), pd.DataFrame(before["tables"]["incidence"]))
