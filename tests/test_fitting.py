"""The exact solver against statsmodels and pygam, and its invariances."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import FORMULA, draw, reread
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import analysis
from analysis import InputError
from analysis.model.fitting import FineGray
from analysis.model.options import FIT_OPTIONS
from analysis.model.refit import for_resamples

LINKS = {"cloglog": sm.families.links.CLogLog, "logit": sm.families.links.Logit, "probit": sm.families.links.Probit}


def glm(rows, link, **fitting):
    design = pd.get_dummies(rows["period"], dtype=float).join(rows[["x1", "x2", "x3", "x4"]])
    return sm.GLM(rows["y"], design, sm.families.Binomial(LINKS[link]()), var_weights=rows["weight"]).fit(
        tol=1e-12, **fitting
    )


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("censoring", ["kaplan-meier", "life-table"])
def test_discrete_baseline_equals_a_glm(learning, link, censoring):
    model = analysis.fit(learning, FORMULA, "discrete", link, censoring=censoring)
    peer = glm(analysis.person_periods(learning, censoring).query("weight > 0"), link)
    assert_allclose(model.coefficients["estimate"], peer.params.iloc[-4:], atol=1e-7)
    assert_allclose(model.coefficients["std_error"], peer.bse.iloc[-4:], rtol=1e-5)
    assert_allclose(model.coefficients[["lower", "upper"]], peer.conf_int().iloc[-4:], atol=1e-5)
    assert_allclose(model.baseline_curve()["estimate"], peer.params.iloc[:-4], atol=1e-6)
    assert (model.log_likelihood, model.edf) == pytest.approx((peer.llf, 13))
    at_means = np.column_stack([np.eye(9), np.tile(learning.data[["x1", "x2", "x3", "x4"]].mean(), (9, 1))])
    assert_allclose(model.baseline_curve()[["lower", "upper"]], peer.get_prediction(at_means).conf_int(), rtol=1e-5)


def test_a_single_event_type_gives_the_ordinary_discrete_hazard_model(learning):
    frame = learning.data.replace({"status": {2: 0}})
    rows = frame.loc[frame.index.repeat(np.minimum(frame["period"], 9))].rename_axis("patient").reset_index()
    day = rows.groupby("patient").cumcount() + 1
    rows = rows.assign(y=(day == rows["period"]) * rows["status"], period=day, weight=1.0)
    peer, cohort = glm(rows, "logit"), reread(frame)
    model = analysis.fit(cohort, FORMULA, "discrete", "logit")
    assert_allclose(model.coefficients["estimate"], peer.params.iloc[-4:], atol=1e-7)
    ordinary = rows.groupby(pd.qcut(peer.fittedvalues, 10), observed=True)["y"].mean()
    assert_allclose(analysis.calibrate(model, cohort, groups=10).groups["observed"], ordinary)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(("baseline", "engine"), [("pspline", "pygam"), ("discrete", "statsmodels")])
def test_engine_against_engine(learning, validation, link, baseline, engine):
    exact, peer = (analysis.fit(learning, FORMULA, baseline, link, 3.0, engine=name) for name in ("auto", engine))
    assert_allclose(exact.coefficients["estimate"], peer.coefficients["estimate"], atol=1e-6)
    assert_allclose(exact.predict_hazard(validation), peer.predict_hazard(validation), atol=1e-6)
    assert not np.array_equal(exact.parameters, peer.parameters)


def test_pygam_agrees_where_the_splines_are_straight_lines(learning):
    exact, peer = (analysis.fit(learning, "s(x1) + x2", smoothing=1e8, engine=name) for name in ("auto", "pygam"))
    assert_allclose(exact.predict_hazard(learning), peer.predict_hazard(learning), atol=1e-6)


def test_smooth_effects_equal_pygam_at_the_same_smoothing(learning, validation):
    formula = "s(x1) + s(x2, n_splines=6, smoothing=0.5) + x3"
    exact, peer = (analysis.fit(learning, formula, smoothing=4.0, engine=name) for name in ("auto", "pygam"))
    assert exact.term_smoothing == {"s(x1)": 4.0, "s(x2, n_splines=6, smoothing=0.5)": 0.5}
    assert_allclose(exact.smooth_effect("s(x1)"), peer.smooth_effect("s(x1)"), atol=1e-5)
    assert_allclose(exact.predict_hazard(validation), peer.predict_hazard(validation), atol=1e-6)


@pytest.mark.parametrize("criterion", ["ubre", "reml"])
def test_a_smooth_effect_finds_a_known_curve(criterion):
    frame = draw(8000, seed=3)[0].data.query("abs(x1) < 2")
    # The effect is 0.4 * x1, so in z = exp(x1) it is 0.4 * log(z).
    model = analysis.fit(reread(frame.assign(z=np.exp(frame["x1"]))), "s(z) + x2 + x3 + x4", smoothing=criterion)
    effect = model.smooth_effect("s(z)").loc[0.4:6]
    assert_allclose(effect["estimate"], 0.4 * (np.log(effect.index) - frame["x1"].mean()), atol=0.15)
    assert model.term_edf["s(z)"] > 2


@pytest.mark.parametrize("criterion", ["ubre", "reml"])
def test_the_chosen_smoothing_minimises_its_criterion(criterion):
    cohort = analysis.read_cohort(analysis.synthetic_icu(1500, seed=4), horizon=30)
    rows = analysis.person_periods(cohort).query("weight > 0")
    basis = BSpline(1 + 29 * np.arange(-3, 11) / 7, np.eye(10), 3)(rows["period"])
    design, differences = np.column_stack([basis, rows["intubated"]]), np.diff(np.eye(10, 11), 2, axis=0)

    def value(smoothing):
        model = analysis.fit(cohort, "intubated", link="logit", smoothing=smoothing)
        hazard = model.predict_hazard(cohort).ravel()[rows.index]
        information = design.T * (rows["weight"].to_numpy() * hazard * (1 - hazard)) @ design
        penalty = smoothing * differences.T @ differences
        if criterion == "ubre":
            return 2 * np.trace(np.linalg.solve(information + penalty, information)) - 2 * model.log_likelihood
        theta = np.linalg.lstsq(design, np.log(hazard / (1 - hazard)))[0]
        volume = np.linalg.slogdet(information + penalty)[1] - 8 * np.log(smoothing)
        return theta @ penalty @ theta + volume - 2 * model.log_likelihood

    chosen = analysis.fit(cohort, "intubated", link="logit", smoothing=criterion).smoothing
    assert value(chosen) < min(map(value, [chosen / 1.1, chosen * 1.1, *np.logspace(-4, 5, 10)]))


@pytest.mark.parametrize("criterion", ["ubre", "reml"])
@pytest.mark.parametrize("seed", range(4))
def test_the_quick_search_finds_the_smoothing_of_the_full_one(monkeypatch, criterion, seed):
    cohort, formula = analysis.read_cohort(analysis.synthetic_icu(seed=seed)), "age + saps_ii + intubated"
    quick = analysis.fit(cohort, formula, smoothing=criterion)
    monkeypatch.setattr("analysis.model.solver.smoothing._SMALL_HAZARD", 0)
    full = analysis.fit(cohort, formula, smoothing=criterion)
    assert quick.smoothing != full.smoothing
    assert quick.smoothing == pytest.approx(full.smoothing, rel=0.02)


def test_sandwich_errors_by_hand(learning):
    rows = analysis.person_periods(learning).query("weight > 0")
    peer = glm(rows, "logit")
    scores = pd.DataFrame(peer.model.score_obs(peer.params, scale=1)).groupby(rows["patient"].to_numpy()).sum()
    bread = peer.cov_params().to_numpy()
    expected = np.sqrt(np.diag(bread @ (scores.T @ scores).to_numpy() @ bread))[-4:]
    model = analysis.fit(learning, FORMULA, "discrete", "logit", std_errors="sandwich")
    assert_allclose(model.coefficients["std_error"], expected, rtol=1e-5)


def test_row_order_does_not_matter(learning, validation, model):
    shuffled = analysis.fit(reread(learning.data.sample(frac=1, random_state=0)), FORMULA)
    assert_allclose(shuffled.predict_hazard(validation), model.predict_hazard(validation), rtol=1e-7)
    backwards = analysis.calibrate(model, validation.subset(slice(None, None, -1)))
    assert_allclose(backwards.groups, analysis.calibrate(model, validation).groups, rtol=1e-9)


@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e7, 0), (1, 1e6)])
def test_a_covariates_unit_does_not_matter(learning, model, factor, shift):
    cohort = reread(learning.data.assign(x1=learning.data["x1"] * factor + shift))
    rescaled = analysis.fit(cohort, FORMULA)
    assert_allclose(rescaled.predict_hazard(cohort), model.predict_hazard(learning), rtol=1e-6)
    columns = ["estimate", "std_error"]
    assert_allclose(rescaled.coefficients.loc["x1", columns] * factor, model.coefficients.loc["x1", columns], rtol=1e-6)


@pytest.mark.parametrize("horizon", [1, 2, 3, 4])
def test_an_unpenalised_spline_on_a_short_horizon_is_the_discrete_baseline(learning, horizon):
    cohort = reread(learning.data, horizon)
    spline, discrete = analysis.fit(cohort, FORMULA, smoothing=0), analysis.fit(cohort, FORMULA, "discrete")
    assert_allclose(spline.predict_hazard(cohort), discrete.predict_hazard(cohort), rtol=1e-6)


def test_incomplete_patients_are_left_out_and_counted(learning):
    frame = learning.data.assign(x1=learning.data["x1"].mask(learning.data.index <= 7))
    with pytest.warns(analysis.SubcalWarning, match="7 of 800 patients .x1: 7"):
        model = analysis.fit(reread(frame), FORMULA)
    assert_allclose(model.parameters, analysis.fit(reread(frame.dropna()), FORMULA).parameters)
    assert np.isnan(model.predict_hazard(frame)).any(axis=1).tolist() == [True] * 7 + [False] * 793


def test_few_events_per_parameter_warn(learning):
    with pytest.warns(analysis.SubcalWarning, match="Few events per parameter"):
        analysis.fit(learning.subset(slice(100)), FORMULA)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x1 + same", {}, "'same' is constant"),
        ("x1 + x2 + total", {}, "'x1', 'x2', 'total' are collinear"),
        ("x1 + safe", {}, "Separation: 'safe'"),
        ("x11", {}, "Did you mean 'x1'"),
        ("x1 + status", {}, "is the outcome"),
        ("log(x1)", {}, "not a finite number in row"),
        ("x1", {"link": "log"}, "link cannot be 'log'"),
        ("x1", {"smoothing": -1}, "smoothing cannot be -1"),
        ("x1", {"engine": "statsmodels"}, "With the pspline baseline"),
    ],
)
def test_models_that_cannot_be_fitted(learning, formula, options, message):
    frame = learning.data.eval("total = x1 + x2").assign(same=3, safe=learning.status == 0)
    with pytest.raises(InputError, match=message):
        analysis.fit(reread(frame), formula, **options)


@pytest.mark.parametrize("link", ["cloglog", "logit"])
def test_incidence_at_chosen_times_is_one_minus_the_product_of_the_hazards_complements(learning, link):
    model = analysis.fit(learning, FORMULA, link=link)
    hazards = model.predict_hazard(learning)
    by_hand = [1 - np.prod(1 - hazards[:, :time], axis=1) for time in (7, 2)]
    assert_allclose(model.predict_incidence(learning, times=[7, 2]).T, by_hand, rtol=1e-10)
    with pytest.raises(InputError, match="up to period 9, and not up to period 10"):
        model.predict_incidence(learning, times=10)


def test_fit_takes_and_describes_every_declared_option():
    parameters = inspect.signature(analysis.fit).parameters
    assert list(parameters)[2:] == list(FIT_OPTIONS)
    assert all(f"\n    {name} : " in inspect.getdoc(analysis.fit).replace("\n", "\n    ") for name in FIT_OPTIONS)


@pytest.mark.parametrize(
    ("formula", "options"),
    [(FORMULA, {}), ("ns(x1, 3) + varying(x3) + rare", {"baseline": "discrete", "link": "logit", "smoothing": 5})],
)
def test_a_resamples_quick_refit_gives_the_risks_of_a_fit_from_scratch(learning, formula, options):
    cohort = reread(learning.data.assign(rare=np.resize(list("aabbc"), len(learning))))
    learner = FineGray(formula, **options)
    refit = for_resamples(learner, learner(cohort))
    assert refit is not learner
    drawn = cohort.subset(np.random.default_rng(0).integers(len(cohort), size=len(cohort)))
    for resample in (drawn, drawn.subset(drawn.data["rare"] != "c")):
        quick, from_scratch = (each(resample).predict_incidence(resample, [3, 9]) for each in (refit, learner))
        assert_allclose(quick, from_scratch, rtol=1e-4)


def test_columns_that_only_later_patients_tell_apart_are_not_collinear():
    frame = draw(6000, seed=1)[0].data
    twins = frame.assign(twin=frame["x1"].where(frame.index < 5500, frame["x2"]))
    assert np.isfinite(analysis.fit(reread(twins), "x1 + twin").coefficients["std_error"]).all()


def test_a_resamples_rough_smoothing_hardly_moves_its_risks():
    cohort = analysis.read_cohort(analysis.synthetic_icu(1500, seed=4), horizon=60)
    learner = FineGray("age + saps_ii + intubated")
    drawn = cohort.subset(np.random.default_rng(0).integers(len(cohort), size=len(cohort)))
    quick = for_resamples(learner, learner(cohort))(drawn)
    assert_allclose(
        quick.predict_incidence(cohort, [7, 30]), learner(drawn).predict_incidence(cohort, [7, 30]), rtol=0.01
    )
