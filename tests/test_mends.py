"""varying() and the ridge, against statsmodels, pygam and a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import analysis
from analysis import InputError
from scripts.known_truth import FORMULA, HORIZON, draw
from scripts.measure_designs import read

VARYING = "x0 + varying(x3) + varying(ward)"


def fading(patients, seed=1):
    return analysis.read_cohort(draw(patients, seed, "fading effect")[0], horizon=HORIZON)


def test_a_fading_effect_is_recovered():
    effects = analysis.fit(fading(30_000), FORMULA + " + varying(x3)").varying_effects().loc["x3"]
    assert_allclose(effects["estimate"], 0.9 - 0.09 * np.arange(1, 21), atol=0.1)


def test_a_stiff_varying_effect_is_a_product_with_root_time_in_statsmodels():
    cohort = fading(800)
    rows = analysis.person_periods(cohort).query("weight > 0")
    matrix = np.column_stack(
        [rows["x3"], rows["x3"] * np.sqrt(rows["period"]), pd.get_dummies(rows["period"], dtype=float)]
    )
    family = sm.families.Binomial(sm.families.links.CLogLog())
    peer = sm.GLM(rows["y"], matrix, family, var_weights=rows["weight"]).fit(tol=1e-12)
    model = analysis.fit(cohort, "varying(x3)", "discrete", smoothing=1e9)

    def in_peer(periods):
        return peer.t_test(np.pad(np.column_stack([np.ones(len(periods)), np.sqrt(periods)]), ((0, 0), (0, HORIZON))))

    test = in_peer(np.arange(1, 21))
    assert_allclose(model.varying_effects(), np.column_stack([test.effect, test.conf_int()]), atol=1e-5)
    average = in_peer(cohort.period[cohort.status == 1]).effect.mean()
    assert model.coefficients["estimate"]["x3"] == pytest.approx(average, abs=1e-5)
    assert_allclose(model.baseline_curve()["estimate"], peer.params[2:], atol=1e-5)


@pytest.mark.parametrize(("formula", "link"), [(VARYING, "cloglog"), ("s(x0) + x1 + varying(x0)", "logit")])
def test_pygam_agrees_and_the_file_keeps_it(formula, link, tmp_path):
    cohort = fading(400)
    model = analysis.fit(cohort, formula, link=link, smoothing=2, penalty="ridge")
    peer = analysis.fit(cohort, formula, link=link, smoothing=2, penalty="ridge", engine="pygam")
    assert_allclose(peer.predict_incidence(cohort), model.predict_incidence(cohort), atol=1e-6)
    model.save(tmp_path / "model.json")
    loaded = analysis.load_model(tmp_path / "model.json")
    assert_allclose(loaded.predict_hazard(cohort), model.predict_hazard(cohort))
    assert_allclose(loaded.varying_effects(), model.varying_effects())
    assert (loaded.penalty, loaded.steps.tolist()) == ("ridge", model.steps.tolist())
    pd.testing.assert_frame_equal(analysis.score(loaded, cohort), analysis.score(model.predict_hazard(cohort), cohort))


def test_the_ridge_is_at_the_fixed_point_of_reml():
    """Where the marginal likelihood is largest, penalty x the sum of squared effects equals their edf."""
    cohort = analysis.read_cohort(analysis.synthetic_icu(seed=3), horizon=30)
    formula = " + ".join(cohort.data.columns[2:])
    model, plain = (analysis.fit(cohort, formula, "discrete", penalty=penalty) for penalty in ("ridge", None))
    effects = model.coefficients["estimate"] * cohort.data.iloc[:, 2:].std(ddof=0)
    assert model.ridge * effects @ effects == pytest.approx(model.edf - (plain.edf - 14), rel=0.03)


def test_pygam_converges_where_its_whole_steps_overshoot():
    rng = np.random.default_rng(2)
    marker = np.exp(1.2 * rng.standard_normal(300))
    frame = pd.DataFrame({"marker": marker, "years": rng.exponential(20 / marker), "status": 1})
    cohort = read(frame, 5)
    ours, theirs = (analysis.fit(cohort, "marker", engine=engine).coefficients for engine in ("auto", "pygam"))
    assert_allclose(theirs["estimate"], ours["estimate"], rtol=1e-5)


def test_a_curve_may_interact_with_a_category():
    cohort = fading(1500)
    stiff, line = (analysis.fit(cohort, f"{x} + ward + x0:ward", smoothing=10) for x in ("s(x0, smoothing=1e10)", "x0"))
    assert_allclose(stiff.predict_hazard(cohort), line.predict_hazard(cohort), rtol=1e-4)


def test_steps_are_round_and_near_the_spread():
    cohort = analysis.read_cohort(analysis.synthetic_icu(), horizon=30)
    assert analysis.fit(cohort, "age + female + I(age / 300):intubated").steps.tolist() == [20, 1, 0.1]


@pytest.mark.parametrize("formula", ["varying(s(x0))", "varying(x0):x1", "varying(x0 + x1)", "varying()"])
def test_faulty_uses_of_varying(formula):
    with pytest.raises(InputError, match="Give varying"):
        analysis.fit(fading(200), formula)


def test_separation_blames_a_sparse_reference_level():
    frame = draw(600, 1)[0]
    frame.loc[(frame["ward"] == "a") & (frame["status"] == 1), "status"] = 2
    with pytest.raises(InputError, match=r"Separation: 'ward\[a\]' has"):
        analysis.fit(analysis.read_cohort(frame, horizon=HORIZON), "ward")
