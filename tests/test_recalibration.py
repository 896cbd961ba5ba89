"""The update of risks, for every kind of predictor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import analysis
from scripts.measure_external import HORIZON, draw, read

TIMES = [10, HORIZON]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(1)
    frame, hazards = draw(2200, rng)
    noise = {f"n{number}": rng.standard_normal(len(frame)) for number in range(12)}
    return frame.assign(true=1 - np.prod(1 - hazards, axis=1), **noise)


@pytest.fixture(scope="module")
def overfitted(frame):
    return analysis.fit(read(frame[:200]), "x0 + x1 + " + " + ".join(f"n{number}" for number in range(12)))


class Outside:
    def predict_incidence(self, patients, times):
        return 1 - 0.98 ** np.outer(np.exp(patients.data["x0"]), times)


@pytest.mark.parametrize("kind", ["model", "equation", "outside"])
def test_an_update_mends_the_risks_that_were_judged(frame, overfitted, kind, tmp_path):
    cohort = read(frame[200:])
    source = {"model": overfitted, "equation": overfitted.equation(TIMES), "outside": Outside()}[kind]
    assert analysis.score(source, cohort, TIMES)["risk_slope"].max() < 0.7
    updated = analysis.recalibrate_risk(source, cohort, TIMES).apply(source)
    if kind == "outside":
        with pytest.raises(analysis.InputError, match="cannot save"):
            updated.save(tmp_path / "saved")
    else:
        updated.save(tmp_path / "saved")
        updated = (analysis.load_model if kind == "model" else analysis.read_equation)(tmp_path / "saved")
    assert_allclose(analysis.score(updated, cohort)[["risk_intercept", "risk_slope"]], [[0, 1]] * 2, atol=1e-3)


def test_a_second_update_follows_the_first(frame, overfitted):
    first, second = read(frame[200:1200]), read(frame[1200:])
    once = analysis.recalibrate_risk(overfitted, first, TIMES).apply(overfitted)
    twice = analysis.recalibrate_risk(once, second, [HORIZON]).apply(once)
    assert_allclose(analysis.score(twice, second)[["risk_intercept", "risk_slope"]], [[0, 1]], atol=1e-3)
    assert analysis.assess(second, twice).times == [HORIZON]


def test_an_assessment_stands_for_what_it_judged(frame, overfitted):
    cohort = read(frame[200:700])
    result = analysis.assess(cohort, overfitted, [10])
    update = analysis.recalibrate_risk(result, cohort)
    assert update.lines == analysis.recalibrate_risk(overfitted, cohort, [10]).lines
    with pytest.raises(analysis.InputError, match="of an assessment give its predictor"):
        update.apply(result)


def test_a_recalibrated_model_still_notices_other_units(frame, overfitted):
    updated = analysis.recalibrate_risk(overfitted, read(frame), TIMES).apply(overfitted)
    with pytest.warns(analysis.SubcalWarning, match="'x1' may have another unit"):
        analysis.score(updated, read(frame.assign(x1=frame["x1"] + 5)))


def test_risks_of_0_get_the_risk_that_was_observed(frame, tmp_path):
    cohort = read(frame.assign(status=frame["status"].replace(0, 2)))
    is_case = cohort.status == 1
    given = analysis.Risks([HORIZON], np.where(frame["true"] < frame["true"].quantile(0.15), 0, frame["true"]))
    with pytest.warns(analysis.SubcalWarning):
        analysis.recalibrate_risk(given, cohort).save(tmp_path / "update.yaml")
    moved = analysis.read_recalibration(tmp_path / "update.yaml").apply(given).values[:, 0]
    at_floor = moved == moved.min()
    assert moved.min() == pytest.approx(is_case[at_floor].mean())
    assert np.mean((is_case - moved) ** 2) < np.mean((is_case - given.values[:, 0]) ** 2)


def test_an_update_with_units_finds_its_time_in_other_periods(frame, tmp_path):
    def in_weeks(interval):
        cohort = analysis.read_cohort(frame, time_unit="weeks", interval=interval, horizon="20 weeks")
        return cohort, analysis.read_predictions(frame["true"].to_numpy() / 2, cohort, times=["20 weeks"])

    cohort, risks = in_weeks("1 week")
    update = analysis.recalibrate_risk(risks, cohort)
    update.save(tmp_path / "update.yaml")
    saved = analysis.read_recalibration(tmp_path / "update.yaml")
    coarse = saved.apply(in_weeks("4 weeks")[1])
    assert coarse.times == (5,)
    assert_allclose(coarse.values, update.apply(risks).values)
    assert_allclose(saved.apply(analysis.Risks([20], risks.values)).values, coarse.values)
