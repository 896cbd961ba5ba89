"""The verdict and its findings, on cohorts with a known truth. scripts/measure_verdict.py does the same at scale."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import analysis
from analysis.measures.form.search import log_tail
from analysis.measures.form.shifts import Block, Shifts
from analysis.measures.predictions import Predictions
from analysis.model.formula.editing import Edit
from analysis.model.formula.terms import parse_formula
from analysis.studies.resampling import Bootstrap
from analysis.weights.periods import Weights
from scripts import measure_verdict as script
from scripts.known_truth import FAULTS, FORMULA, HORIZON, draw
from scripts.measure_verdict import ICU, NOISE, assess, icu


def cohort_with(fault="none", patients=4000, seed=1):
    return analysis.read_cohort(draw(patients, seed, fault)[0], horizon=HORIZON)


def found(result):
    return result.findings[["kind", "term"]].to_numpy().tolist()


@pytest.mark.parametrize("fault", list(FAULTS)[1:-1])
def test_a_fault_is_found_alone_with_its_size_and_its_mend_ends_it(fault):
    row = script.planted((fault, 4000), seed=1)
    assert (row["found"], row["others"]) == (1, False)
    assert row["size"] == pytest.approx(row["true size"], abs=0.1)
    if row["true size"] > 0.02:
        assert row["gone once mended"]


def test_a_right_formula_seldom_gets_a_finding():
    assert script.measure(script.false_alarm, ("five covariates", 1000), 30, 1)["finding on the form"] <= 0.1


def test_a_right_model_is_good_if_the_cohort_can_tell():
    assert assess(cohort_with(), FORMULA, HORIZON, 10).verdict == "good"
    assert assess(cohort_with(patients=300), "x0 + x1 + x2", HORIZON, 10).verdict == "inconclusive"


def test_a_trifle_in_a_registry_is_good_and_needs_few_resamples():
    result = assess(cohort_with("trifle", 40_000, seed=2), FORMULA, HORIZON, 200)
    assert (result.verdict, found(result), result.mends, result.resamples) == ("good", [["nonlinear", "x3"]], {}, 20)
    assert "20 resamples" in result.notes[0]


def test_the_likelihood_ratio_of_a_finding_equals_statsmodels():
    cohort = analysis.read_cohort(draw(4000, 1, "interaction")[0], horizon=1, interval=10, partial_periods="complete")
    rows = analysis.person_periods(cohort)
    family = sm.families.Binomial(sm.families.links.CLogLog())
    small, large = (sm.GLM.from_formula(f"y ~ {terms}", rows, family=family).fit() for terms in ("x3 + x4", "x3 * x4"))
    checks = assess(cohort, "x3 + x4", 1, 2).checks.set_index("term")
    assert np.log(checks["p_value"]["x3:x4"]) == pytest.approx(
        stats.chi2.logsf(small.deviance - large.deviance, 1), rel=1e-3
    )
    # It is the only pair, and interactions have 24% of the error rate.
    assert checks["p_adjusted"]["x3:x4"] == pytest.approx(checks["p_value"]["x3:x4"] / 0.24, rel=1e-9, abs=0)


def test_a_score_test_equals_statsmodels():
    cohort = analysis.read_cohort(draw(2000, 4)[0], horizon=1, interval=10, partial_periods="complete")
    rows, family = analysis.person_periods(cohort), sm.families.Binomial(sm.families.links.CLogLog())
    peer = sm.GLM.from_formula("y ~ x0 + x1", rows, family=family).fit()
    p_value = peer.score_test(exog_extra=(rows["x0"] * rows["x1"]).to_numpy()[:, None], observed=True)[1]
    assert assess(cohort, "x0 + x1", 1, 2).checks.set_index("term")["p_value"]["x0:x1"] == pytest.approx(
        p_value, rel=1e-3
    )


def test_the_design_effect_is_the_sandwich_over_the_model_variance_in_statsmodels():
    frame = draw(1000, 4)[0].assign(w=lambda rows: np.where(rows["x0"] > 0, 5, 1))
    cohort = analysis.read_cohort(frame, horizon=1, interval=10, partial_periods="complete", weight="w")
    rows, family = analysis.person_periods(cohort), sm.families.Binomial(sm.families.links.CLogLog())
    peer = sm.GLM.from_formula("y ~ x0", rows, family=family, var_weights=rows["weight"])
    beta = peer.fit().params.to_numpy()
    inverse, scores = np.linalg.inv(-peer.hessian(beta)), peer.score_obs(beta)
    shifts = Shifts(Predictions.of(np.full((1000, 1), 0.1), cohort), Weights(cohort), np.zeros(1, dtype=int))
    effect = shifts.fit([Block(peer.exog, np.ones((1, 1)))]).design_effect(1, cohort)
    assert effect == pytest.approx((inverse @ scores.T @ scores @ inverse)[1, 1] / inverse[1, 1], rel=0.01)


def test_the_checks_share_one_error_rate():
    checks = assess(cohort_with("interaction", 1000), FORMULA, HORIZON, 2).checks.set_index("term")
    # Interactions have 24% of it, and five covariates make ten pairs.
    assert checks["p_adjusted"]["x3:x4"] / checks["p_value"]["x3:x4"] == pytest.approx(10 / 0.24)


def test_tails_stay_ordered_beyond_underflow():
    assert log_tail(3000, 2) == pytest.approx(-1500)
    assert log_tail(3000, 4) == pytest.approx(-1500 + np.log(1501), abs=0.001)


def test_the_correction_equals_a_loop_over_public_calls(monkeypatch):
    # The quick refit agrees with `fit` only to four digits, which can move a patient across a threshold.
    monkeypatch.setattr("analysis.studies.performance.for_resamples", lambda learner, _: learner)
    cohort, names = cohort_with(patients=500), ["auc", "brier", "risk_slope", "observed_expected", "concordance"]
    result = assess(cohort, FORMULA, 10, 8)
    thresholds, gaps, benefits = result.decision_curves[10].index, [], []
    for number in range(1, 9):
        resample = Bootstrap(1)(cohort, number).learning
        model = analysis.fit(resample, FORMULA)
        gaps.append(analysis.score(model, resample, [10])[names] - analysis.score(model, cohort, [10])[names])
        own, new = (analysis.decision_curve(model, each, 10, thresholds)["net_benefit"] for each in (resample, cohort))
        benefits.append(own - new)
    apparent, gaps = analysis.score(analysis.fit(cohort, FORMULA), cohort, [10]), pd.concat(gaps)
    pd.testing.assert_frame_equal(result.apparent, apparent)
    assert_allclose(result.scores[names], apparent[names] - gaps.mean(), atol=1e-7)
    slope = gaps["risk_slope"]
    error = np.linalg.norm([apparent["risk_slope_std_error"][10], slope.std(ddof=0) / np.sqrt(8), slope.mean() / 3])
    assert result.scores["risk_slope_upper"][10] - result.scores["risk_slope"][10] == pytest.approx(1.959964 * error)
    curve = result.decision_curves[10]
    assert_allclose(curve["net_benefit"], curve["apparent"] - np.mean(benefits, axis=0), atol=1e-9)


def test_noise_is_overfitting_and_the_ridge_mends_it():
    cohort, new, formula = icu(1876, 1), icu(20_000, 2), " + ".join([ICU, *NOISE])
    result = assess(cohort, formula, 30, 20)
    assert (found(result), result.mends) == ([["overfitting", "all terms"]], {"penalty": "ridge"})
    truth, curve = analysis.calibrate_risk(result.model, new, 30).curve, result.risk_calibration[30].curve.iloc[25]
    true = np.interp(curve["predicted"], truth["predicted"], truth["observed"])
    assert abs(curve["observed"] - true) < abs(curve["apparent"] - true) / 2
    slope = analysis.score(result.model, new, [30])["risk_slope"][30]
    assert result.scores["risk_slope_lower"][30] < slope < result.scores["risk_slope_upper"][30]
    assert found(assess(cohort, formula, 30, 20, **result.mends)) == []


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_group_whose_risk_is_almost_certain_stays_so_when_corrected(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.standard_normal((400, 5)), columns=FORMULA.split(" + "))
    onset = rng.exponential(size=400) / (0.08 * np.exp(1.5 * frame["x0"]))
    frame = frame.assign(day=np.minimum(np.ceil(onset), 11), status=1 * (onset <= 10))
    # One survivor keeps the top group's odds finite.
    frame.loc[frame["x0"].nlargest(30).index[-1], ["day", "status"]] = 11, 0
    top = assess(analysis.read_cohort(frame, horizon=10), FORMULA, 10, 20).risk_calibration[10].groups.iloc[-1]
    assert top["observed"] == pytest.approx(top["apparent"], abs=0.02)


def test_failed_resamples_are_counted_and_explained():
    frame = draw(400, 1)[0].assign(rare=0.0)
    frame.loc[[frame.index[frame["status"] == 1][0], *frame.index[frame["status"] == 2][:8]], "rare"] = 1
    cohort = analysis.read_cohort(frame, horizon=HORIZON)
    result = assess(cohort, "x0 + rare", HORIZON, 20)
    samples = [Bootstrap(1)(cohort, number).learning for number in range(1, 21)]
    assert result.failures.sum() == sum(not sample.data["rare"][sample.status == 1].any() for sample in samples) > 0
    assert "Separation: 'rare'" in result.failures.index[0] and "resamples could not be fitted" in result.warnings[-1]


def test_workers_do_not_change_the_numbers():
    one, two = (analysis.assess(cohort_with(patients=400), "x0", [9], 6, n_jobs=n, progress=False) for n in (1, 2))
    pd.testing.assert_frame_equal(one.scores, two.scores, check_exact=True)


def test_all_mends_go_into_one_formula_with_odd_names():
    frame = draw(6000, 1, "U-shape")[0].rename(columns={"x3": "BSA (m²)"})
    frame["x1"] = np.exp(1.5 * frame["x1"])
    cohort = analysis.read_cohort(frame, horizon=HORIZON)
    mends = assess(cohort, "x0 + x1 + `BSA (m²)`", HORIZON, 20).mends
    assert mends == {"formula": "x0 + s(log(x1)) + s(`BSA (m²)`)"}
    assert found(assess(cohort, mends["formula"], HORIZON, 2)) == []


def test_an_edit_keeps_the_other_terms():
    formula = "age * sex + I(age**2) + varying(stage)"
    ages = tuple(term[0] for term in parse_formula(formula) if len(term) == 1 and term[0].columns == ["age"])
    assert Edit("s(age)", ages).applied_to(formula) == "s(age) + sex + stage + age:sex + varying(stage)"


@pytest.mark.parametrize(
    ("factor", "power", "verdict", "findings"),
    [
        (1, 1, "good", []),
        (1.3, 1, "mixed", [["baseline", "level"]]),
        (2, 1, "poor", [["baseline", "level"]]),
        (1, 1.7, "poor", [["too_extreme", "slope"]]),
        (1, 0.5, "mixed", [["underfitting", "slope"]]),
    ],
)
def test_finished_predictions_are_judged_by_the_same_rules(factor, power, verdict, findings):
    frame, truth = draw(4000, 1)
    rate = -np.log1p(-truth).sum(axis=1)
    risk = -np.expm1(-(rate**power) * np.exp(np.log(rate).mean() * (1 - power)))
    risks = analysis.Risks([HORIZON], 1 - (1 - risk * np.mean(-np.expm1(-rate)) / risk.mean()) ** factor)
    result = analysis.assess(analysis.read_cohort(frame, horizon=HORIZON), risks, subgroups=["ward"])
    assert (result.verdict, found(result), result.is_external) == (verdict, findings, True)


def test_a_finished_model_has_its_form_checked_in_other_patients():
    model = analysis.fit(cohort_with("interaction", seed=2), FORMULA)
    assert found(analysis.assess(cohort_with("interaction"), model)) == [["interaction", "x3:x4"]]
    with pytest.raises(analysis.InputError, match="'penalty' has no effect"):
        analysis.assess(cohort_with(), model, penalty="ridge")


def test_a_function_is_a_learner():
    cohort = cohort_with(patients=500)
    own = assess(cohort, lambda patients: analysis.fit(patients, FORMULA), 10, 4)
    pd.testing.assert_frame_equal(own.apparent, analysis.score(analysis.fit(cohort, FORMULA), cohort, [10]))
    assert own.scores["auc"][10] < own.apparent["auc"][10]
    assert (own.validation, own.is_external, own.columns) == ("cross-validation", False, FORMULA.split(" + "))
