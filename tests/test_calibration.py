"""The paper's groups, recalibration model and tests."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import FORMULA, draw
from numpy.testing import assert_allclose
from scipy import special, stats

import analysis
from analysis import InputError, SubcalWarning


def test_groups_by_hand(six):
    hazards = np.tile([0.1, 0.2, 0.3, 0.4], (6, 1))
    # The median of the 20 person-periods with weight is 0.2, which belongs to the lower group.
    groups = analysis.calibrate_hazards(hazards, six, groups=2).groups
    assert_allclose(groups[["weight", "predicted", "observed"]], [[12, 0.15, 1 / 12], [7.5, 0.35, 1 / 7.5]])


@pytest.mark.parametrize("source", ["learning", "validation"])
def test_recalibration_equals_statsmodels(model, learning, validation, source):
    survival = analysis.censoring_survival(learning if source == "learning" else validation)
    rows = analysis.person_periods(validation, survival)
    rows = rows.assign(logit=special.logit(model.predict_hazard(validation)).ravel(), one=1.0).query("weight > 0")
    options = {"family": sm.families.Binomial(), "var_weights": rows["weight"]}
    none = options["family"].deviance(rows["y"], special.expit(rows["logit"]), rows["weight"])
    level = sm.GLM(rows["y"], rows[["one"]], offset=rows["logit"], **options).fit(tol=1e-12)
    full = sm.GLM(rows["y"], rows[["one", "logit"]], **options).fit(tol=1e-12)
    statistics = np.array([none - full.deviance, none - level.deviance, level.deviance - full.deviance])

    result = analysis.calibrate(model, validation, censoring_from=source)
    assert_allclose(result.estimates["estimate"], [*full.params, *level.params], atol=1e-7)
    assert_allclose(result.estimates["std_error"], [*full.bse, *level.bse], rtol=1e-5)
    assert_allclose(result.tests["p_value"], stats.chi2.sf(statistics, [2, 1, 1]), atol=1e-7)
    assert_allclose(result.tests["p_value_adjusted"], stats.chi2.sf(statistics / (1 + 600 / 800), [2, 1, 1]), atol=1e-7)


def test_a_large_cohort_in_blocks_gives_the_same(model, validation, monkeypatch):
    whole = analysis.calibrate(model, validation)
    monkeypatch.setattr("analysis.weights.periods.BLOCK_CELLS", 500)
    monkeypatch.setattr("analysis.measures.hazards.person_periods._MOST_KEPT", 0)
    monkeypatch.setattr("analysis.measures.hazards.recalibration._MOST_UNPOOLED", 0)
    blocked = analysis.calibrate(model, validation)
    pd.testing.assert_frame_equal(blocked.groups, whole.groups, rtol=1e-10)
    pd.testing.assert_frame_equal(blocked.tests, whole.tests, rtol=1e-8)


@pytest.mark.parametrize("flattening", [0.4, 0.03, 0.001])
def test_flattened_predictions_steepen_the_slope_in_proportion(flattening):
    cohort, truth = draw(5000, seed=1)
    flat = special.expit(-3 + flattening * (special.logit(truth) + 3))
    slopes = [analysis.calibrate_hazards(hazards, cohort).slope for hazards in (truth, flat)]
    assert slopes[1] * flattening == pytest.approx(slopes[0], rel=1e-7)


def test_true_hazards_are_rejected_about_once_in_twenty():
    p_values = [analysis.calibrate_hazards(*draw(1000, seed, k=5)[::-1]).tests["p_value"] for seed in range(400)]
    assert_allclose(np.mean(np.array(p_values) < 0.05, axis=0), 0.05, atol=0.03)


def test_a_known_distortion_is_recovered():
    cohort, truth = draw(40_000, seed=5)
    result = analysis.calibrate_hazards(special.expit((special.logit(truth) + 1) / 0.6), cohort)
    assert (result.intercept, result.slope) == (pytest.approx(-1, abs=0.1), pytest.approx(0.6, abs=0.03))


@pytest.mark.parametrize("slope", [True, False])
def test_a_recalibrated_model_needs_no_more_correction(model, validation, slope):
    repaired = analysis.recalibrate(model, analysis.calibrate(model, validation), slope)
    again = analysis.calibrate(repaired, validation)
    assert again.offset_intercept == pytest.approx(0, abs=1e-7)
    assert (again.slope == pytest.approx(1)) == slope
    assert "p_value_adjusted" not in again.tests


def test_exact_zeros_and_ones_are_reported(model, validation):
    hazards = model.predict_hazard(validation)
    hazards[np.flatnonzero(validation.status == 1)[0]] = 0
    hazards[0, 0] = 1
    result = analysis.calibrate_hazards(hazards, validation)
    assert np.isfinite(result.tests["statistic"]).all()
    assert any("exactly 0 or 1" in text for text in result.warnings)
    assert result.events_near_zero == 1


def test_constant_predictions_have_a_level_but_no_slope(six):
    result = analysis.calibrate_hazards(np.full((6, 4), 0.5), six)
    assert np.isnan(result.slope)
    assert result.offset_intercept == pytest.approx(special.logit(2 / 19.5))


def test_the_hard_corner_warns_and_the_spline_does_not():
    learning, validation = (draw(2500, seed, 15, 0.2, "strong")[0] for seed in (1, 2))
    with pytest.warns(SubcalWarning, match="(empty|sparse) periods"):
        analysis.calibrate(analysis.fit(learning, FORMULA, "discrete"), validation)
    assert "periods" not in " ".join(analysis.calibrate(analysis.fit(learning, FORMULA), validation).warnings)


def test_different_censoring_warns(model, validation):
    with pytest.warns(SubcalWarning, match="censoring curves differ"):
        analysis.calibrate(model, draw(600, 2, censoring="strong")[0])
    assert analysis.calibrate(model, validation).warnings == []


def test_few_events_and_large_weights_warn():
    cohort, truth = draw(300, 1, 15, 0.2, "strong")
    found = " ".join(analysis.calibrate_hazards(truth, cohort).warnings)
    assert "Few validation events" in found
    assert "Large censoring weights" in found


@pytest.mark.parametrize(
    ("hazards", "message"),
    [(np.zeros((4, 6)), "shape"), (np.full((6, 4), 12.0), "percentage"), (np.full((6, 4), np.nan), "missing")],
)
def test_faulty_hazards(six, hazards, message):
    with pytest.raises(InputError, match=message):
        analysis.calibrate_hazards(hazards, six)


def test_group_intervals_are_wilsons(model, validation):
    groups = analysis.calibrate(model, validation).groups
    limits = sm.stats.proportion_confint(groups["events"], groups["weight"], method="wilson")
    assert_allclose(groups[["observed_lower", "observed_upper"]].T, limits, atol=1e-12)


@pytest.mark.parametrize("link", ["cloglog", "probit"])
def test_periods_with_under_five_events_are_sparse_under_any_link(link):
    days = np.repeat([1, 2, 3, 4], [30, 3, 8, 900])
    cohort = analysis.read_cohort(pd.DataFrame({"day": days, "status": 1}), horizon=3)
    with pytest.warns(SubcalWarning, match=r"sparse periods 2\."):
        analysis.calibrate(analysis.fit(cohort, "1", "discrete", link), cohort)


def test_recalibrate_names_the_way_for_any_other_result(model, validation):
    with pytest.raises(InputError, match="use recalibrate_risk"):
        analysis.recalibrate(model, analysis.score(model, validation))


@pytest.mark.parametrize("most_kept", [0, 2**20])
def test_groups_are_cut_at_numpys_percentiles_of_the_hazards(model, validation, monkeypatch, most_kept):
    monkeypatch.setattr("analysis.measures.hazards.person_periods._MOST_KEPT", most_kept)
    hazards = model.predict_hazard(validation)
    rows = analysis.person_periods(validation).assign(hazard=hazards.ravel()).query("weight > 0")
    group, limits = pd.qcut(rows["hazard"], 13, labels=False, retbins=True)
    groups = analysis.calibrate_hazards(hazards, validation, 13).groups
    assert_allclose(groups["upper_limit"], limits[1:], rtol=1e-12)
    assert_allclose(groups["weight"], rows["weight"].groupby(group).sum())
