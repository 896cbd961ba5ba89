"""Imputed covariates against regressions and a known truth."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import analysis
from scripts.measure_external import FORMULA, draw, imputation, read, with_gaps


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(1)
    return with_gaps(draw(600, rng)[0], rng)


def test_one_gap_is_filled_as_by_weighted_least_squares():
    """With one incomplete column, maximum likelihood is the complete patients' regression and everyone's means."""
    rng = np.random.default_rng(2)
    whole = draw(3000, rng)[0].assign(w=lambda f: np.where(f["x0"] > 0, 4, 1))
    known = (whole["x1"] < 0.3).to_numpy()
    cohort = read(whole.assign(x0=whole["x0"].where(known)), weight="w")
    design = analysis.fit(cohort, "x0 + x1 + x2", missing="impute").design
    others, root = np.column_stack([np.ones(3000), whole[["x1", "x2"]]]), np.sqrt(whole["w"].to_numpy()[known])
    slopes = np.linalg.lstsq(others[known] * root[:, None], whole["x0"][known] * root)[0]
    assert_allclose(design.matrix(cohort.table)[0], np.where(known, whole["x0"], others @ slopes), atol=0.01)
    residual = np.average((whole["x0"] - others @ slopes)[known] ** 2, weights=root**2)
    variance = residual + np.cov(others @ slopes, aweights=whole["w"], bias=True)
    assert design.imputation.covariance[0, 0] == pytest.approx(variance, rel=0.01)


def test_the_outcome_plays_no_part(frame):
    shuffled = frame.assign(**{name: frame[name].to_numpy()[::-1] for name in ("day", "status")})
    first, second = (analysis.fit(read(each), FORMULA, missing="impute").design for each in (frame, shuffled))
    assert_array_equal(first.matrix(read(frame).table), second.matrix(read(frame).table))


@pytest.mark.parametrize("formula", [FORMULA, "s(x0) + scale(x1):ward + varying(ward) + I(x2 * x1)"])
def test_a_saved_model_gives_a_patient_the_same_risk_alone(frame, tmp_path, formula):
    model = analysis.fit(read(frame), formula, missing="impute")
    assert (model.learning.patients, model.learning.excluded) == (600, 0)
    assert model.steps["ward[T.surgical]"] == 1
    model.save(tmp_path / "model.json")
    loaded, batch = analysis.load_model(tmp_path / "model.json"), model.predict_incidence(frame)
    assert np.isfinite(batch).all()
    for row in frame.isna().drop_duplicates().index:
        assert_allclose(loaded.predict_incidence(frame.loc[[row]])[0], batch[row], rtol=1e-13)


def test_the_file_holds_only_moments_and_is_checked(frame, tmp_path):
    analysis.fit(read(frame), FORMULA, missing="impute").save(file := tmp_path / "model.json")
    content = json.loads(file.read_text())
    assert {name: np.shape(value) for name, value in content["imputation"].items()} == {
        "means": (6,),
        "covariance": (6, 6),
        "ridge": (6,),
    }
    content["imputation"]["covariance"][0][0] = -1
    file.write_text(json.dumps(content))
    with pytest.raises(analysis.InputError, match="damaged"):
        analysis.load_model(file)


def test_complete_patients_get_the_same_model_and_later_gaps_are_filled():
    whole = draw(500, np.random.default_rng(3))[0]
    dropping, imputing = (analysis.fit(read(whole), FORMULA, missing=way) for way in ("drop", "impute"))
    assert_allclose(imputing.parameters, dropping.parameters)
    unknown = pd.DataFrame([dict.fromkeys(whole.columns)])
    assert_allclose(imputing.predict_hazard(unknown)[0], dropping.baseline_curve()["hazard"])


def test_each_split_learns_its_own_imputation(frame):
    cohort = read(frame)
    study = analysis.split_study(cohort, FORMULA, 1, n_jobs=1, progress=False, missing="impute")
    learning, validation = analysis.split_cohort(cohort)
    model = analysis.fit(learning, FORMULA, missing="impute")
    assert study["slope"].item() == pytest.approx(analysis.calibrate(model, validation).slope)
    assert analysis.diagnose(model, validation).tests["p_value"].notna().all()
    assert analysis.compare(cohort, ["x0", "x1"], 2, n_jobs=1, progress=False, missing="impute").patients == 600


def test_predictions_stay_calibrated_when_values_are_missing_at_random():
    found = imputation(seed=0, patients=12_000, new=15_000)
    for group in ("all", "complete", "incomplete"):
        assert [found[f"level, {group}"], found[f"slope, {group}"]] == pytest.approx([1, 1], abs=0.1)


def test_an_empty_column_cannot_be_imputed(frame):
    with pytest.raises(analysis.InputError, match="'x0' is missing for every patient"):
        analysis.fit(read(frame.assign(x0=np.nan)), FORMULA, missing="impute")


def test_the_form_is_checked_on_the_complete_patients():
    rng = np.random.default_rng(4)
    whole = draw(3000, rng)[0]
    frame = with_gaps(whole.assign(x0=np.exp(1.5 * whole["x0"])), rng)
    result = analysis.assess(read(frame), FORMULA, [20], 4, n_jobs=1, progress=False, missing="impute")
    assert result.patients == 3000
    assert result.findings.loc[0, ["kind", "term"]].tolist() == ["nonlinear", "x0"]
    assert f"with {read(frame.dropna()).events} events" in result.notes[0]
