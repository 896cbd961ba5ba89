"""model.json predicts exactly what the model did, holds no patient, and is only ever data."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, FORMULA, draw, reread
from numpy.testing import assert_allclose, assert_array_equal

import analysis

KEPT = FILES / "format-1"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("1", {"baseline": "discrete"}),
        (FORMULA, {"link": "probit", "std_errors": "sandwich", "censoring": "life-table"}),
        ("s(x1) + C(x3) * scale(x2)", {"smoothing": "reml"}),
        ("cr(x1, df=3) + poly(x2, 2)", {}),
        ("bs(x1) + I(x2 > 0)", {"link": "logit"}),
    ],
)
def test_a_loaded_model_is_the_fitted_one(learning, validation, tmp_path, formula, options):
    fitted = analysis.fit(learning, formula, **options)
    for model in (fitted, analysis.recalibrate(fitted, analysis.calibrate(fitted, validation))):
        model.save(tmp_path / "model.json")
        loaded = analysis.load_model(tmp_path / "model.json")
        assert_array_equal(loaded.predict_hazard(validation), model.predict_hazard(validation))
        pd.testing.assert_frame_equal(loaded.coefficients, model.coefficients)
        pd.testing.assert_frame_equal(*(analysis.calibrate(each, validation).tests for each in (loaded, model)))


def test_the_file_does_not_grow_with_the_cohort(tmp_path):
    for patients in (500, 50_000):
        analysis.fit(draw(patients, 1)[0], FORMULA).save(tmp_path / f"{patients}.json")
    assert len({file.read_text().count("\n") for file in tmp_path.iterdir()}) == 1


@pytest.mark.parametrize("name", ["model", "recalibrated_discrete"])
def test_a_model_kept_from_format_1_predicts_as_it_did(name):
    expected = json.loads((KEPT / "hazards.json").read_text())[name]
    patients = pd.read_csv(KEPT / "synthetic.csv").head(3)
    assert_allclose(analysis.load_model(KEPT / f"{name}.json").predict_hazard(patients), expected, rtol=1e-10)


def test_the_kept_format_is_the_one_written(tmp_path):
    analysis.load_model(KEPT / "model.json").save(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text()) == json.loads((KEPT / "model.json").read_text())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "Upgrade subcal"),
        ({"format": "other"}, "not a subcal model"),
        ({"coefficients": [1.0]}, "damaged: coefficients"),
        ({"coefficients": [np.nan] * 4}, "holds NaN"),
        ({"horizon": 10**9}, "damaged: horizon"),
        ({"censoring_survival": [2] * 9}, "should fall from 1"),
        ({"formula": "I(open('ran', 'w'))"}, "cannot use"),
    ],
)
def test_a_changed_file_is_refused(model, tmp_path, monkeypatch, change, message):
    monkeypatch.chdir(tmp_path)
    model.save("model.json")
    file = tmp_path / "model.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(analysis.InputError, match=message):
        analysis.load_model(file)
    assert list(tmp_path.iterdir()) == [file]


def test_another_horizon_is_refused(model, validation):
    with pytest.raises(analysis.InputError, match="Read it with horizon 9"):
        analysis.calibrate(model, reread(validation.data, horizon=5))


@pytest.mark.parametrize("twin", ["b.", "\uff42"])
def test_categories_that_a_saved_model_tells_apart_keep_their_own_effects(learning, tmp_path, twin):
    frame = learning.data.assign(ward=np.resize(["a", "b", "c"], len(learning)))
    model = analysis.fit(reread(frame), "x1 + ward")
    model.save(tmp_path / "model.json")
    text = (tmp_path / "model.json").read_text(encoding="utf-8").replace('"c"', json.dumps(twin))
    (tmp_path / "model.json").write_text(text, encoding="utf-8")
    renamed = analysis.load_model(tmp_path / "model.json").predict_hazard(frame.replace({"ward": {"c": twin}}))
    assert_allclose(renamed, model.predict_hazard(frame))


def in_days(frame, **options):
    """The cohort's periods taken as quarters, with its times in days."""
    days = frame.assign(days=frame["period"] * 365.25 / 4)
    return analysis.read_cohort(days, "days", "status", time_unit="days", horizon="2 years", **options)


def test_a_saved_model_remembers_its_unit_of_time(learning, tmp_path):
    fitted = analysis.fit(in_days(learning.data, interval="3 months"), FORMULA)
    fitted.save(tmp_path / "model.json")
    model = analysis.load_model(tmp_path / "model.json")
    by_period = fitted.predict_incidence(learning.data)
    assert_allclose(model.predict_incidence(learning.data, ["18 months", 1, "1 year"]), by_period[:, [5, 0, 3]])
    assert_allclose(model.predict_risk(learning.data, "2 years")["risk"], by_period[:, 7])
    for time, message in (("3 years", "up to 2 years, and not up to 3 years"), ("4 months", "no period ends at it")):
        with pytest.raises(analysis.InputError, match=message):
            model.predict_incidence(learning.data, time)


def test_a_cohort_with_other_periods_gets_spoken_times_and_no_counts(learning, model):
    quarterly = analysis.fit(in_days(learning.data, interval="3 months"), FORMULA)
    yearly = in_days(learning.data, interval="1 year")
    assert_array_equal(quarterly.predict_incidence(yearly, "1 year"), quarterly.predict_incidence(yearly.data, 4))
    for predict in (quarterly.predict_hazard, lambda cohort: quarterly.predict_risk(cohort, [1])):
        with pytest.raises(analysis.InputError, match="last 3 months and the cohort's 1 year"):
            predict(yearly)
    with pytest.raises(analysis.InputError, match="does not know its unit of time"):
        model.predict_incidence(yearly, "1 year")
