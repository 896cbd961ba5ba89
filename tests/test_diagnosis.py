"""Planted faults are found, and a correct model is left in peace."""

from dataclasses import replace

import numpy as np
import pandas as pd
import statsmodels.api as sm
from helpers import FORMULA, draw, reread
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import analysis
from analysis.measures.predictions import Predictions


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


def test_proportionality_is_a_score_test_in_statsmodels(learning):
    # Far from 0 and on another scale, so that neither can drop out of the test.
    cohort = reread(learning.data.assign(x1=lambda rows: 60 + 15 * rows["x1"]))
    rows = analysis.person_periods(cohort).query("weight > 0")
    events = rows.groupby("period")["y"].sum() / rows["y"].sum()
    extra = rows["x1"] * rows["period"].map(events.cumsum() - events / 2)
    matrix = pd.get_dummies(rows["period"], dtype=float).join(rows[["x1", "x2"]])
    family = sm.families.Binomial(sm.families.links.CLogLog())
    fitted = sm.GLM(rows["y"], matrix, family, var_weights=rows["weight"]).fit(tol=1e-12)
    larger = sm.GLM(rows["y"], matrix.assign(extra=extra), family, var_weights=rows["weight"])
    start = np.append(fitted.params, 0)
    step = np.linalg.solve(-larger.hessian(start, observed=False), larger.score(start))
    found = analysis.diagnose(analysis.fit(cohort, "x1 + x2"), cohort).proportionality.loc["x1"]
    assert_allclose(found[["change", "statistic"]], [step[-1], step @ larger.score(start)], rtol=1e-4)


def test_a_correct_model_raises_few_false_alarms():
    tests = [
        analysis.diagnose(
            analysis.fit(draw(1500, 2 * seed)[0], FORMULA), draw(1500, 2 * seed + 1)[0], ["x1", "x3"]
        ).tests
        for seed in range(200)
    ]
    assert 0.015 <= np.mean([table["flagged"].any() for table in tests]) <= 0.09
    assert 0.035 <= np.mean([table["p_value"] < 0.05 for table in tests]) <= 0.065


def test_a_flag_needs_holms_p_value_below_five_percent():
    cohort, truth = draw(1500, seed=3)
    is_off = cohort.data["x3"].to_numpy()[:, None] == 1
    hazards = (np.where(is_off, truth / factor, truth) for factor in np.linspace(1, 1.6, 25))
    rows = [analysis.diagnose(each, cohort, ["x3", "x4"]).tests.loc["subgroup", "x3"] for each in hazards]
    p_values = np.array([row["p_value"] for row in rows])
    assert np.any((p_values > 0.05 / 3) & (p_values < 0.05))
    assert [row["flagged"] for row in rows] == list(p_values < 0.05 / 3)


def test_bare_predictions_can_be_weighed_by_the_life_table(six):
    # Patient 1's weight on days 3 and 4 is the life table's G(2).
    table = analysis.diagnose(np.full((6, 4), 0.1), six, censoring="life-table").by_period
    assert_allclose(table["expected"], 0.1 * (18 + 2 * (1 - 1 / 3.5)))


def test_estimation_error_is_that_of_drawn_coefficients():
    """Expected events vary with the model's parameters as much as the test's variance says."""
    learning, validation = draw(600, 1)[0], draw(6000, 2)[0]
    model = analysis.fit(learning, "x1 + varying(x3)", smoothing=5)
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(len(model.parameters)), model.covariance, 300)
    weight = analysis.person_periods(validation)["weight"].to_numpy().reshape(-1, 9)
    expected = [replace(model, parameters=model.parameters + each / 100).predict_hazard(validation) for each in draws]
    by_period = 100 * np.einsum("dit,it->dt", expected, weight).std(axis=0)
    predictions = Predictions.of(model, validation)
    loadings = predictions.estimation_error(slice(None), weight, by_period=True)
    assert_allclose(np.linalg.norm(loadings, axis=1), by_period, rtol=0.12)
    assert_allclose(
        predictions.estimation_error(slice(None), weight, by_period=False).sum(axis=0), loadings.sum(axis=0)
    )
