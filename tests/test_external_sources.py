"""Risks at a few horizons, step functions, updates, and columns in other units."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import FILES, SHARED, needs_shared
from numpy.testing import assert_allclose

import analysis
from analysis.measures.predictions import Predictions
from scripts.measure_external import HORIZON, as_steps, draw, read

BREAST = {"time": "years", "event_of_interest": "rec", "censored": "censor"}


@pytest.fixture(scope="module")
def truth():
    return draw(4000, np.random.default_rng(1))


@needs_shared
def test_the_breast_cancer_risks_give_rs_values():
    cohort = analysis.read_cohort(SHARED / "data/breast_validation.csv", horizon=5, interval=1, **BREAST)
    scores = analysis.score(analysis.read_predictions(SHARED / "data/breast_risk_5y.csv", cohort, times=[5]), cohort)
    names = ["observed", "observed_expected", "auc", "brier", "ipa", "risk_slope", "risk_intercept"]
    in_r = [0.1032066, 0.8059820, 0.7149107, 0.0872953, 0.0568276, 1.323150, -0.227854]
    assert_allclose(scores.loc[5, names], in_r, atol=3e-6)
    monthly = analysis.read_cohort(SHARED / "data/breast_validation.csv", horizon=60, interval=1 / 12, **BREAST)
    hazards = analysis.read_predictions(SHARED / "data/breast_risk_monthly.csv", monthly, "incidence")
    assert analysis.calibrate_hazards(hazards, monthly).slope == pytest.approx(1.32, abs=0.05)


def test_a_step_function_is_checked_as_longer_periods_would_be(truth):
    frame, hazards = truth
    stepped = as_steps(hazards, [6, 12, 18])
    with pytest.warns(analysis.SubcalWarning, match="step function.*6, 12, 18"):
        result = analysis.calibrate_hazards(stepped, read(frame))
    coarse = 1 - np.prod(1 - hazards[:, :18].reshape(-1, 3, 6), axis=2)
    expected = analysis.calibrate_hazards(coarse, analysis.read_cohort(frame, horizon=3, interval=6))
    assert_allclose(result.estimates, expected.estimates)
    assert result.slope == pytest.approx(1, abs=0.1)
    assert analysis.diagnose(stepped, read(frame)).by_period.index.tolist() == ["1–6", "7–12", "13–18"]
    assert set(analysis.score(stepped, read(frame)).index) <= {6, 12, 18}


def test_true_risks_are_good_as_steps_or_at_one_time():
    frame, hazards = draw(8000, np.random.default_rng(2))
    result = analysis.assess(read(frame), as_steps(hazards, [3, 4, 9, 10, 15, 18]))
    assert (result.verdict, "step function" in result.notes[0]) == ("good", True)
    risk = 1 - np.prod(1 - hazards, axis=1)
    assert analysis.assess(read(frame), analysis.Risks([HORIZON], risk), subgroups=["ward"]).verdict == "good"
    assert analysis.assess(read(frame), as_steps(hazards / 2, [3, 4, 9, 10, 15, 18])).verdict == "poor"


def test_strata_that_step_at_different_times_are_pooled_together(truth):
    frame, hazards = truth
    stepped = np.where(frame[["x0"]] > 0, as_steps(hazards, range(2, 21, 2)), as_steps(hazards, range(1, 21, 2)))
    assert analysis.calibrate_hazards(stepped, read(frame)).slope == pytest.approx(1, abs=0.15)


def test_zeros_that_are_right_stay_and_a_long_flat_end_is_judged(truth):
    frame, hazards = truth
    late = Predictions.of(np.insert(hazards[:, :-1], 0, 0, axis=1), read(frame.assign(day=frame["day"] + 1)))
    assert late.period_ends == late.times
    cut = np.where(np.arange(HORIZON) < 8, hazards, 0)
    assert analysis.calibrate_hazards(cut, read(frame)).offset_intercept > 0.3


@pytest.mark.parametrize("slope", [True, False])
def test_recalibration_is_a_cloglog_regression(truth, slope):
    frame, hazards = truth
    frame = frame.assign(status=frame["status"].replace(0, 2))
    risk, link = np.sqrt(hazards[:, 0]), sm.families.links.CLogLog()
    basis = sm.add_constant(link(risk))[:, : 1 + slope]
    fitted = sm.GLM(frame["status"] == 1, basis, sm.families.Binomial(link), offset=None if slope else link(risk)).fit()
    risks = analysis.Risks([HORIZON], risk)
    update = analysis.recalibrate_risk(risks, read(frame), slope=slope)
    assert_allclose(update.apply(risks).values[:, 0], fitted.mu, rtol=1e-4)
    with pytest.raises(analysis.InputError, match="cannot be recalibrated"):
        analysis.recalibrate_risk(analysis.Risks([HORIZON], 0.9 - risk), read(frame))


def test_an_equation_is_scored_on_the_patients_that_it_can_predict(truth, tmp_path):
    frame = truth[0].assign(x0=truth[0]["x0"].mask(truth[0]["x1"] > 1))
    (tmp_path / "score.yaml").write_text("coefficients: {x0: 0.5}\nbaseline_survival: {10: 0.9, 30: 0.8}")
    kept = frame.dropna()
    expected = analysis.score(analysis.Risks([10], 1 - 0.9 ** np.exp(0.5 * kept["x0"])), read(kept))
    with pytest.warns(analysis.SubcalWarning, match="Left out"):
        assert_allclose(analysis.score(analysis.read_equation(tmp_path / "score.yaml"), read(frame)), expected)


def cautions(model, frame, **reading):
    with warnings.catch_warnings(record=True, action="always") as caught:
        analysis.score(model, analysis.read_cohort(frame, horizon=model.horizon, **reading))
    return [str(each.message).split("'")[1] for each in caught if "another unit" in str(each.message)]


def test_other_units_are_named_and_other_patients_are_not(truth, tmp_path):
    frame = truth[0][:1500]
    frame = frame.assign(age=60 + 14 * frame["x0"], sex=1 * (frame["x1"] > 0), crp=np.exp(1 + frame["x2"]))
    analysis.fit(read(frame), "cr(age) + sex + log(crp)").save(tmp_path / "model.json")
    model = analysis.load_model(tmp_path / "model.json")
    for name, values in [
        ("age", 12 * frame["age"]),
        ("age", frame["age"] - 60),
        ("sex", frame["sex"] + 1),
        ("crp", frame["crp"] / 10),
    ]:
        assert cautions(model, frame.assign(**{name: values})) == [name]
    for chosen in ("age > 70", "58 < age < 64", "sex == 1", "crp > 5", "sex == 0 or age > 85"):
        assert cautions(model, frame.query(chosen)) == []


def test_a_model_of_the_first_format_notices_other_units():
    model, frame = analysis.load_model(FILES / "format-1/model.json"), pd.read_csv(FILES / "format-1/synthetic.csv")
    assert model.learning.moments["age"][0] == pytest.approx(frame["age"].mean(), abs=0.5)
    assert cautions(model, frame) == []
    assert cautions(model, frame.assign(age=12 * frame["age"])) == ["age"]


@pytest.fixture(scope="module")
def sampled():
    """Exact times, late entry, a third of the non-cases, and censoring that depends on a risk factor."""
    rng, size = np.random.default_rng(3), 24_000
    x, ward = rng.standard_normal(size), rng.integers(2, size=size)
    rate = 0.02 * np.exp(0.6 * x + 0.8 * ward)
    time = rng.exponential(1 / rate)
    status = np.where(time <= 10, 1, 2)
    time, censored = np.where(status == 1, time, rng.exponential(15, size)), rng.exponential(np.where(ward, 7, 40))
    frame = pd.DataFrame({"x": x, "z": x + rng.standard_normal(size), "ward": ward, "rate": rate}).assign(
        day=np.minimum(time, censored),
        status=np.where(censored < time, 0, status),
        entered=np.maximum(rng.uniform(-4, 6, size), 0),
        site=np.arange(size) % 4,
        w=lambda frame: np.where(frame["status"] == 1, 1, 3),
    )
    frame = frame[(frame["entered"] < frame["day"]) & (rng.random(size) < 1 / frame["w"])]
    design = {"entry": "entered", "weight": "w", "censoring_by": ["ward"], "centre": "site"}
    return analysis.read_cohort(frame.assign(x=frame["x"].mask(frame["z"] > 1)), horizon=10, interval=1, **design)


@pytest.mark.parametrize("kind", ["one horizon", "steps", "imputed"])
def test_the_truth_is_found_in_every_centre_under_all_study_designs_at_once(sampled, kind):
    rate = sampled.data["rate"].to_numpy()
    source, options = {
        "one horizon": (analysis.Risks([10], -np.expm1(-10 * rate)), {}),
        "steps": (-np.expm1(-np.outer(rate, [0, 2, 0, 0, 3, 1, 0, 2, 0, 2])), {}),
        "imputed": ("x + z + ward", {"missing": "impute"}),
    }[kind]
    result = analysis.assess(sampled, source, [10], 2, n_jobs=1, progress=False, **options)
    assert result.verdict == "good"
    assert_allclose(result.centres.pooled["estimate"][:2], 1, atol=0.07)
