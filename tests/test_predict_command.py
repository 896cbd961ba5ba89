"""subcal predict, run as a user would."""

import numpy as np
import pandas as pd
import pytest
from helpers import contents
from numpy.testing import assert_allclose

import analysis
from analysis.command.cli import main

EQUATION = "coefficients: {age: 0.02, intubated: 0.5}\ncentring: 1.2\nbaseline_survival: {7: 0.95, 14: 0.9}\n"


@pytest.fixture(scope="module")
def fitted():
    cohort = analysis.read_cohort(analysis.synthetic_icu(), time_unit="days", interval="1 week", horizon="4 weeks")
    return analysis.fit(cohort, "age + intubated")


@pytest.fixture
def new(fitted, tmp_path, monkeypatch):
    """Three synthetic patients without an outcome, beside the saved model."""
    monkeypatch.chdir(tmp_path)
    fitted.save("model.json")
    frame = pd.DataFrame(
        {"mrn": ["007", "=1+1", "B12"], "name": "Planted", "age": [40, 70, 85], "intubated": [0, 1, 1]}
    )
    frame.to_csv("new.csv", index=False)
    return frame


def test_a_row_for_each_patient_and_time_and_nothing_else_of_the_patients(fitted, new, tmp_path):
    assert main(["predict", "model.json", "new.csv", "--times", "14 days,4 weeks", "--out", "risks.csv"]) == 0
    written = pd.read_csv("risks.csv")
    assert list(written) == ["row", "time", "risk", "risk_lower", "risk_upper"]
    assert written["time"].tolist() == ["14 days", "4 weeks"] * 3
    assert written["row"].diff().dropna().tolist() == [0, 1, 0, 1, 0]
    by_hand = 1 - np.cumprod(1 - fitted.predict_hazard(new), axis=1)
    assert_allclose(written["risk"], by_hand[:, [1, 3]].ravel())
    assert ((written["risk_lower"] < written["risk"]) & (written["risk"] < written["risk_upper"])).all()
    assert {file.name for file in tmp_path.iterdir()} == {"model.json", "new.csv", "risks.csv"}


def test_ids_are_copied_if_asked_as_written_and_safe_in_a_spreadsheet(new):
    assert main(["predict", "model.json", "new.csv", "--id", "mrn"]) == 0
    written = pd.read_csv("subcal-risks.csv", dtype=str)
    assert written["mrn"].tolist() == ["007", "'=1+1", "B12"]
    assert set(written["time"]) == {"4 weeks"}


def test_a_patient_with_a_gap_keeps_an_empty_row(new, capsys):
    new.assign(age=[40, -99, 85]).to_csv("new.csv", index=False)
    assert main(["predict", "model.json", "new.csv", "--missing-codes", "-99"]) == 0
    assert pd.read_csv("subcal-risks.csv")["risk"].isna().tolist() == [False, True, False]
    assert "Caution: Patients with a missing covariate" in capsys.readouterr().err


def test_a_covariate_in_another_unit_gets_a_caution(new, capsys):
    analysis.synthetic_icu(200).eval("age = 12 * age").to_csv("new.csv", index=False)
    assert main(["predict", "model.json", "new.csv"]) == 0
    assert "'age'" in capsys.readouterr().err


def test_an_equation_gives_risks_without_limits(new, tmp_path, capsys):
    (tmp_path / "score.yaml").write_text(EQUATION)
    assert main(["predict", "score.yaml", "new.csv", "--times", "7"]) == 0
    written = pd.read_csv("subcal-risks.csv")
    assert_allclose(written["risk"], 1 - 0.95 ** np.exp(0.02 * new["age"] + 0.5 * new["intubated"] - 1.2))
    assert written["risk_lower"].isna().all()
    assert "no standard errors" in capsys.readouterr().out


def test_another_file_of_that_name_is_kept_and_the_same_one_is_not(new, tmp_path):
    (tmp_path / "subcal-risks.csv").write_text("mine")
    for _ in range(2):
        assert main(["predict", "model.json", "new.csv"]) == 0
    assert [file.read_text() for file in tmp_path.glob("*.kept-*")] == ["mine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["model.json", "new.csv", "--out", "new.csv"], "would overwrite their input"),
        (["model.json", "new.csv", "--out", "risks.xlsx"], "must end in .csv"),
        (["new.csv", "model.json"], "Name the model first"),
        (["model.json", "new.csv", "--times", "10 days"], "no period ends at it"),
        (["model.json", "new.csv", "--times", "5 weeks"], "horizon"),
        (["model.json", "new.csv", "--times", "1,2 weeks"], "Give each time its own unit"),
        (["model.json", "new.csv", "--id", "mnr"], "There is no column 'mnr'"),
        (["model.json", "new.csv", "--cause", "2"], "needs a cause-specific model"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(new, tmp_path, capsys, arguments, message):
    before = contents(tmp_path)
    assert main(["predict", *arguments]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert contents(tmp_path) == before


def test_a_cause_specific_model_gives_any_causes_risk(new):
    model = analysis.CauseSpecific("age + intubated")(analysis.read_cohort(analysis.synthetic_icu(600), horizon=10))
    model.save("causes.json")
    for flags, cause in (([], 1), (["--cause", "2"], 2)):
        assert main(["predict", "causes.json", "new.csv", "--times", "7", *flags]) == 0
        assert_allclose(pd.read_csv("subcal-risks.csv")["risk"], model.predict_incidence(new, [7], cause)[:, 0])


def test_a_recalibrated_model_gives_the_updated_risks(fitted, new):
    hospital = analysis.synthetic_icu(800, 2, rate_ratio=1.5)
    cohort = analysis.read_cohort(hospital, time_unit="days", interval="1 week", horizon="4 weeks")
    updated = analysis.recalibrate_risk(fitted, cohort, ["2 weeks"]).apply(fitted)
    updated.save("updated.json")
    assert main(["predict", "updated.json", "new.csv"]) == 0
    written = pd.read_csv("subcal-risks.csv")
    assert set(written["time"]) == {"2 weeks"}
    assert_allclose(written["risk"], updated.predict_incidence(new, [2])[:, 0])
