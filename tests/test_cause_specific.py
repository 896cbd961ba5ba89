"""The cause-specific model against Aalen-Johansen, statsmodels, a known truth and R."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import SHARED, needs_shared, results_in

import analysis
from analysis.command.cli import main
from scripts.measure_cause_specific import EFFECTS, FORMULA, HORIZON, coverage, draw, read, true_risks


def patients(size=1500, seed=1):
    return draw(size, np.random.default_rng(seed))


@pytest.mark.parametrize(
    "design", [{}, {"entry": "entry"}, {"weight": "weight"}, {"censoring_by": ["treated"], "entry": "entry"}]
)
@pytest.mark.parametrize("interval", [1, 5])
def test_without_covariates_every_cause_gets_its_aalen_johansen_estimate(design, interval):
    frame = patients()
    frame["entry"] = frame["time"] * np.random.default_rng(0).random(len(frame)) * (frame.index % 3 == 0)
    frame["weight"] = 1 + frame.index % 4
    options = {"time": "time", "interval": interval, "horizon": HORIZON // interval, **design}
    cohort = analysis.read_cohort(frame, event_of_interest="relapse", censored="alive", **options)
    model = analysis.CauseSpecific("1", baseline="discrete")(cohort)
    assert set(model.causes) == {"relapse", "death", "transplant"}
    for cause in model.causes:
        expected = analysis.aalen_johansen(cohort.for_cause(cause))["event"]
        np.testing.assert_allclose(model.predict_incidence(cohort, cause=cause)[0], expected, atol=1e-7)


def test_each_cause_is_a_binary_regression_in_which_a_competing_event_counts_half_a_period():
    frame = patients(600).assign(time=lambda frame: np.ceil(frame["time"]))
    model = analysis.CauseSpecific(FORMULA, baseline="discrete")(read(frame))
    rows = frame.loc[frame.index.repeat(frame["time"].clip(upper=HORIZON))]
    rows = rows.assign(period=rows.groupby(level=0).cumcount() + 1).reset_index(drop=True)
    design = pd.get_dummies(rows["period"], dtype=float).join(rows[["age", "marker", "treated"]])
    ending = rows["status"].where(rows["period"] == rows["time"], "alive")
    for cause in ("relapse", "death"):
        weight = np.where(ending.isin([cause, "alive"]), 1, 0.5)
        family = sm.families.Binomial(sm.families.links.CLogLog())
        glm = sm.GLM(ending == cause, design, family, var_weights=weight).fit()
        np.testing.assert_allclose(model.coefficients.loc[cause, "estimate"], glm.params.iloc[-3:], atol=1e-3)
        np.testing.assert_allclose(model.coefficients.loc[cause, "std_error"], glm.bse.iloc[-3:], rtol=2e-3)


def test_aalen_johansen_holds_where_everyone_has_an_event_in_the_end():
    frame = pd.DataFrame({"day": [1, 1, 1, 2, 2, 2, 2, 2], "status": [1, 2, 0, 1, 1, 2, 2, 2]})
    model = analysis.CauseSpecific("1", baseline="discrete")(analysis.read_cohort(frame, horizon=2))
    np.testing.assert_allclose(model.predict_incidence(frame)[0], [1 / 8, 1 / 8 + 6 / 8 * 2 / 5], atol=1e-4)


def test_it_finds_a_known_truth_under_sampling_weights():
    frame = patients(40_000)
    is_kept = (frame["status"] == "relapse") | (frame.index % 3 == 0)
    sample = frame[is_kept].assign(weight=lambda frame: np.where(frame["status"] == "relapse", 1, 3))
    model = analysis.CauseSpecific(FORMULA)(read(sample, interval=2, weight="weight"))
    np.testing.assert_allclose(model.coefficients.loc["relapse", "estimate"], EFFECTS["relapse"], atol=0.04)
    new = patients(500, seed=2)
    for cause in ("relapse", "death"):
        errors = model.predict_incidence(new, cause=cause)[:, -1] - true_risks(new, HORIZON, cause)
        assert np.abs(errors).mean() < 0.01


@pytest.mark.parametrize("link", ["cloglog", "logit", "probit"])
def test_the_risks_sum_to_at_most_1_even_for_absurd_patients(link):
    model = analysis.CauseSpecific("s(age) + varying(marker) + treated", link=link)(read(patients()))
    new = patients(300, seed=2)
    new[["age", "marker"]] *= 10
    risks = np.array([model.predict_incidence(new, cause=cause) for cause in model.causes])
    assert risks.min() >= 0
    assert np.diff(risks).min() >= 0
    assert 0.999 < risks.sum(axis=0).max() <= 1


def test_an_interval_follows_from_numerical_derivatives():
    model = analysis.CauseSpecific("age + varying(marker)")(read(patients()))
    new = patients(4, seed=2)

    def transformed(changed):
        return np.log(-np.log1p(-changed.predict_incidence(new, [3, HORIZON], "death").ravel()))

    variance = 0
    for cause, regression in model.regressions.items():
        gradient = []
        for step in 1e-6 * np.eye(len(regression.parameters)):
            moved = replace(regression, parameters=regression.parameters + step)
            changed = replace(model, regressions=model.regressions | {cause: moved})
            gradient.append((transformed(changed) - transformed(model)) / 1e-6)
        variance += np.diag(np.transpose(gradient) @ regression.covariance @ gradient)
    upper = -np.expm1(-np.exp(transformed(model) + 1.959964 * np.sqrt(variance)))
    np.testing.assert_allclose(model.predict_risk(new, [3, HORIZON], "death")["risk_upper"], upper, rtol=1e-4)


def test_intervals_cover_the_true_risk():
    assert 0.9 < np.mean([coverage(seed, patients=800) for seed in range(20)]) < 0.99


def test_a_rare_competing_cause_does_not_stop_the_fit():
    frame = patients(600)
    frame.loc[frame["status"] == "transplant", "status"] = "alive"
    frame.loc[frame.index[(frame["treated"] == 1) & (frame["time"] < 1)][0], "status"] = "accident"
    frame.loc[frame["time"].idxmax(), "status"] = "late"
    with pytest.warns(analysis.SubcalWarning, match="Competing event 'accident': The formula could not be fitted"):
        model = analysis.CauseSpecific(FORMULA)(read(frame))
    assert model.predict_incidence(frame, [HORIZON], "accident").mean() == pytest.approx(1 / 600, rel=0.3)
    assert not model.predict_incidence(frame, cause="late").any()
    with pytest.raises(analysis.InputError, match="no cause 'dead'"):
        model.predict_incidence(frame, cause="dead")


@pytest.mark.parametrize("missing", ["drop", "impute", "multiple"])
def test_a_saved_model_predicts_the_same(missing, tmp_path):
    frame = patients(500)
    frame.loc[:49, "marker"] = np.nan
    cohort = read(frame, time_unit="years")
    model = analysis.CauseSpecific(FORMULA, missing=missing, imputations=2)(cohort)
    assert model.learning.patients == (450 if missing == "drop" else 500)
    model.save(tmp_path / "model.json")
    loaded = analysis.load_model(tmp_path / "model.json")
    risks = loaded.predict_risk(frame, ["5 years"], "death")
    pd.testing.assert_frame_equal(risks, model.predict_risk(frame, [5], "death"))
    assert risks["risk"].isna().sum() == (50 if missing == "drop" else 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "Upgrade subcal"), ({"causes": ["other"]}, "damaged"), ({"causes": []}, "damaged")],
)
def test_a_file_from_the_future_or_a_damaged_one_is_refused(change, message, tmp_path):
    file = tmp_path / "model.json"
    analysis.CauseSpecific("age")(read(patients(300))).save(file)
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(analysis.InputError, match=message):
        analysis.load_model(file)


def test_judging_it_against_another_cause_gets_a_caution():
    frame = patients(500)
    model = analysis.CauseSpecific(FORMULA)(read(frame))
    with pytest.warns(analysis.SubcalWarning, match="The model predicts the event 'relapse'"):
        analysis.score(model, read(frame).for_cause("death"), [5])


def test_the_command_reports_and_saves_it(tmp_path):
    frame = patients(600)
    frame.to_csv(tmp_path / "cohort.csv", index=False)
    reading = "--time time --event status --event-of-interest relapse --censored alive --interval 1 --horizon 10"
    quick = "--times 10 --resamples 3 --splits 2 --n-jobs 1"
    arguments = [*reading.split(), *quick.split(), "--learner", "cause-specific", "--formula", FORMULA]
    assert main(["report", str(tmp_path / "cohort.csv"), *arguments, "--out", str(tmp_path / "out")]) == 0

    expected = analysis.CauseSpecific(FORMULA)(read(frame))
    saved = analysis.load_model(tmp_path / "out/model.json")
    np.testing.assert_allclose(saved.predict_incidence(frame), expected.predict_incidence(frame))
    results = results_in(tmp_path / "out")
    reported = pd.DataFrame(results["tables"]["coefficients"])
    assert list(reported["cause"].unique()) == list(expected.causes)
    np.testing.assert_allclose(reported["estimate"], expected.coefficients["estimate"])
    assert "The cause-specific hazards of" in results["text"]["methods"]
    assert "Fine and Gray" not in results["text"]["methods"]


@needs_shared
@pytest.mark.parametrize("interval", ["1 month", "3 months"])
def test_the_breast_cohorts_get_the_risks_of_r(interval):
    options = {"time": "years", "event": "status", "event_of_interest": "rec", "censored": "censor"}
    options |= {"time_unit": "years", "interval": interval, "horizon": "5 years"}
    development = analysis.read_cohort(SHARED / "data/breast_development.csv", **options)
    validation = analysis.read_cohort(SHARED / "data/breast_validation.csv", **options)
    model = analysis.CauseSpecific("age + size + ncat + hr_status")(development)
    in_r = pd.read_csv(SHARED / "data/breast_risk_5y.csv").iloc[:, -1]
    np.testing.assert_allclose(model.predict_incidence(validation, ["5 years"])[:, 0], in_r, atol=0.005)
