"""Users' copies of the released notebooks still run, with all that they import."""

import jupytext
import matplotlib
import pytest
from helpers import FILES, results_in

KEPT = FILES / "format-1"
COHORT = {"data": str(KEPT / "synthetic.csv"), "time": "day", "event": "status", "horizon": 7, "times": [5]}
SMALL = {
    "01_calibration_report": COHORT | {"formula": "age + score", "splits": 2, "compare": ["age"], "n_jobs": 1},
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
}


@pytest.mark.parametrize("name", SMALL)
@matplotlib.rc_context()
def test_a_released_notebook_runs_to_its_end(name, tmp_path, monkeypatch):
    # Rendering is tested with the current notebooks, and would be most of the time here.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    variables = {}
    for cell in jupytext.read(FILES / "released-notebooks" / f"{name}.py").cells:
        if cell.cell_type == "code":
            exec(cell.source, variables)
        if "parameters" in cell.metadata.get("tags", []):
            variables |= SMALL[name] | {"out": str(tmp_path)}
    if "run" in variables:
        assert len(results_in(tmp_path)["text"]["verdict"]) > 100
    else:
        assert "solution_2" in variables["page"].record.content["text"]
