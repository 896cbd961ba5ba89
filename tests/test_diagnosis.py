"""Planted faults are found, and a correct model is left in peace."""

import numpy as np
from helpers import FORMULA, draw, reread
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import analysis


def flagged(diagnosis):
    return list(diagnosis.tests.index[diagnosis.tests["flagged"]])


def test_counts_by_hand(six):
    table = analysis.diagnose(np.full((6, 4), 0.1), six).by_period
    assert_allclose(table[["observed", "expected", "ratio"]], [[2, 1.95, 2 / 1.95]])
    # The tabled exact limits for a Poisson count of 2.
    assert_allclose(table[["ratio_lower", "ratio_upper"]] * 1.95, [[0.2422, 7.2247]], atol=1e-4)


def test_a_subgroup_that_is_off():
    cohort, truth = draw(4000, seed=1)
    is_off = cohort.data["x3"].to_numpy()[:, None] == 1
    diagnosis = analysis.diagnose(np.where(is_off, truth / 1.6, truth), cohort, ["x3", "x4"])
    assert flagged(diagnosis) == [("subgroup", "x3")]
    assert_allclose(diagnosis.by_subgroup.loc["x3", "ratio"], [1, 1.6], rtol=0.1)


def test_a_wrong_baseline():
    cohort, truth = draw(4000, seed=2)
    assert flagged(analysis.diagnose(truth * np.linspace(0.6, 1.4, 9), cohort, ["x3"])) == [("period", "all")]


def test_an_effect_that_fades_with_time():
    def fading(seed):
        rng, frame = np.random.default_rng(seed), draw(3000, seed)[0].data
        hazard = 0.04 * np.exp(np.outer(frame["x1"], np.linspace(0.8, 0, 9)) + 0.3 * frame[["x2"]].to_numpy())
        happened = rng.random(hazard.shape) < -np.expm1(-hazard)
        has_event = happened.any(axis=1)
        period = np.where(has_event, happened.argmax(axis=1) + 1, rng.integers(1, 12, len(frame)))
        return reread(frame.assign(period=period, status=np.where(has_event, 1, np.where(period > 9, 0, 2))))

    diagnosis = analysis.diagnose(analysis.fit(fading(1), FORMULA), fading(2))
    assert flagged(diagnosis) == [("proportionality", "x1")]
    # The estimate's standard error is about 0.12.
    assert_allclose(diagnosis.proportionality.loc["x1", "change"], -0.8, atol=0.4)
    assert_allclose(diagnosis.tests["p_holm"], multipletests(diagnosis.tests["p_value"], method="holm")[1])


def test_a_correct_model_raises_few_false_alarms():
    tests = [
        analysis.diagnose(
            analysis.fit(draw(1500, 2 * seed)[0], FORMULA), draw(1500, 2 * seed + 1)[0], ["x1", "x3"]
        ).tests
        for seed in range(200)
    ]
    assert 0.015 <= np.mean([table["flagged"].any() for table in tests]) <= 0.09
    assert 0.035 <= np.mean([table["p_value"] < 0.05 for table in tests]) <= 0.065
