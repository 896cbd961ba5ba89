"""Each measure of the risk against a hand calculation, a slow direct one, or a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import draw
from numpy.testing import assert_allclose
from scipy import special
from scipy.interpolate import CubicSpline

import analysis

RISKS = np.array([0.1, 0.6, 0.9, 0.5, 0.4, 0.4])
# By day 4: patient 3 is censored early, and 4, 5 and 6 stand in for them.
WEIGHTS = np.array([1, 1, 0, 4 / 3, 4 / 3, 4 / 3])
CASES = np.array([0, 1, 0, 0, 1, 0])


def as_hazards(risks, horizon):
    return np.column_stack([risks, np.zeros((len(risks), horizon - 1))])


def test_scores_by_hand(six):
    row = analysis.score(as_hazards(RISKS, 4), six, [4]).loc[4]
    brier = WEIGHTS @ (CASES - RISKS) ** 2 / 6
    assert row["brier"] == pytest.approx(brier)
    assert row["ipa"] == pytest.approx(1 - brier / (7 / 18 * 11 / 18))
    assert row["observed_expected"] == pytest.approx(7 / 18 / RISKS.mean())
    # Patient 2 beats every control. Patient 5 beats 1, loses to 4 and ties with 6.
    assert row["auc"] == pytest.approx((11 / 3 + 4 / 3 * (1 + 2 / 3)) / (7 / 3 * 11 / 3))
    # On day 2, patient 2 meets five controls of weight 1 and loses only to patient 3.
    assert row["concordance"] == pytest.approx((4 + 4 / 3 * (1 + 2 / 3)) / (5 + 4 / 3 * 11 / 3))


@pytest.mark.parametrize(
    ("name", "scale", "slope"),
    [("observed_expected", np.log, np.reciprocal), ("auc", special.logit, lambda value: 1 / (value * (1 - value)))],
)
def test_intervals_follow_the_delta_method(model, validation, name, scale, slope):
    row = analysis.score(model, validation, [6]).loc[6]
    margin = 1.959964 * row[f"{name}_std_error"] * slope(row[name])
    assert_allclose(scale(row[[f"{name}_lower", f"{name}_upper"]]) - scale(row[name]), [-margin, margin], rtol=1e-6)


def test_net_benefit_by_hand(six):
    curve = analysis.decision_curve(as_hazards(RISKS, 4), six, 4, [0.2, 0.55])
    assert_allclose(curve["net_benefit"], [(7 / 3 - 8 / 3 / 4) / 6, 1 / 6])
    assert_allclose(curve["treat_all"], 7 / 18 - 11 / 18 * np.array([1 / 4, 11 / 9]))


def test_concordance_equals_a_loop_over_pairs():
    cohort, truth = draw(300, seed=1)
    risk, time = np.round(truth[:, 0], 2), 7
    inverse, period, status = 1 / analysis.censoring_survival(cohort), cohort.period, cohort.status
    concordant = pairs = 0
    for case in np.flatnonzero((status == 1) & (period <= time)):
        day = period[case]
        followed = (period > day) | ((period == day) & (status == 0))
        competing = (period <= day) & (status == 2)
        weight = inverse[day - 1] * (followed * inverse[day - 1] + competing * inverse[np.minimum(period, day) - 1])
        concordant += weight @ ((risk[case] > risk) + (risk[case] == risk) / 2)
        pairs += weight.sum()
    assert analysis.score(as_hazards(risk, 9), cohort, [time])["concordance"][time] == pytest.approx(concordant / pairs)


def test_risk_groups_are_aalen_johansen_estimates(model, validation):
    risk = model.predict_incidence(validation)[:, 5]
    group = pd.qcut(risk, 4, labels=False)
    result = analysis.calibrate_risk(model, validation, 6, groups=4)
    observed = [analysis.aalen_johansen(validation.subset(group == g))["event"][6] for g in range(4)]
    assert_allclose(result.groups["observed"], observed)
    assert_allclose(result.groups["predicted"], pd.Series(risk).groupby(group).mean())
    assert result.distribution["patients"].sum() == len(validation)


def test_distances_equal_a_spline_in_statsmodels(model, validation):

    risk = model.predict_incidence(validation)[:, 5]
    logit = special.logit(risk)
    knots = np.quantile(logit, [0.1, 0.5, 0.9])
    spline, inside = CubicSpline(knots, np.eye(3), bc_type="natural"), np.clip(logit, knots[0], knots[2])
    basis = spline(inside) + spline(inside, 1) * (logit - inside)[:, None]
    period, status = validation.period, validation.status
    weight = ~((status == 0) & (period < 6)) / analysis.censoring_survival(validation)[np.minimum(period, 6) - 1]
    peer = sm.GLM((status == 1) & (period <= 6), basis, sm.families.Binomial(), var_weights=weight).fit()
    gaps = np.abs(peer.predict(basis) - risk)
    row = analysis.score(model, validation, [6]).loc[6]
    assert_allclose(row[["ici", "e50", "e90"]], [gaps.mean(), *np.quantile(gaps, [0.5, 0.9])], atol=1e-7)


def test_distances_find_a_known_gap():
    cohort, truth = draw(100_000, seed=2)
    risk = 1 - np.prod(1 - truth[:, :6], axis=1)
    row = analysis.score(as_hazards(0.7 * risk, 9), cohort, [6]).loc[6]
    gaps = 0.3 * risk
    assert_allclose(row[["ici", "e50", "e90"]], [gaps.mean(), *np.quantile(gaps, [0.5, 0.9])], atol=0.008)
    assert row["observed_expected"] == pytest.approx(1 / 0.7, rel=0.02)


def test_intervals_cover_the_large_sample_value():
    def scores(patients, seed):
        cohort, truth = draw(patients, seed)
        benefit = analysis.decision_curve(truth, cohort, 6, [0.25]).iloc[0]
        return pd.concat([analysis.score(truth, cohort, [6]).loc[6], benefit])

    target, samples = scores(200_000, 0), pd.DataFrame([scores(600, seed) for seed in range(1, 201)])
    for name in ("auc", "concordance", "brier", "ipa", "observed_expected", "net_benefit"):
        covered = (samples[f"{name}_lower"] <= target[name]) & (target[name] <= samples[f"{name}_upper"])
        assert 0.9 < covered.mean() < 0.99, name


def test_bare_hazards_score_like_their_model(model, validation):
    pd.testing.assert_frame_equal(
        analysis.score(model, validation), analysis.score(model.predict_hazard(validation), validation)
    )


@pytest.mark.parametrize("times", [[0], [10], [2.5], []])
def test_faulty_times(model, validation, times):
    with pytest.raises(analysis.InputError, match="times"):
        analysis.score(model, validation, times)


def risk_outcome(cohort, time):
    period, status = cohort.period, cohort.status
    weight = ~((status == 0) & (period < time)) / analysis.censoring_survival(cohort)[np.minimum(period, time) - 1]
    return (status == 1) & (period <= time), weight


def test_the_risk_slope_equals_statsmodels(model, validation):
    (case, weight), family = risk_outcome(validation, 6), sm.families.Binomial(sm.families.links.CLogLog())
    line = sm.add_constant(np.log(-np.log1p(-model.predict_incidence(validation)[:, 5])))
    slope = sm.GLM(case, line, family, var_weights=weight).fit(tol=1e-13).params[1]
    level = sm.GLM(case, line[:, 0], family, offset=line[:, 1], var_weights=weight).fit(tol=1e-13).params[0]
    assert_allclose(
        analysis.score(model, validation, [6])[["risk_slope", "risk_intercept"]], [[slope, level]], atol=1e-7
    )


def test_bands_and_margins_without_censoring_equal_statsmodels():
    rng = np.random.default_rng(1)
    risk = rng.uniform(0.05, 0.5, 900)
    case = rng.random(900) < risk
    cohort = analysis.read_cohort(pd.DataFrame({"day": 2 - case, "status": 1 * case}), horizon=1)
    knots = np.quantile(special.logit(risk), [0.1, 0.5, 0.9])
    spline = CubicSpline(knots, np.eye(3), bc_type="natural")

    def basis(values):
        inside = np.clip(special.logit(values), knots[0], knots[2])
        return spline(inside) + spline(inside, 1) * (special.logit(values) - inside)[:, None]

    peer = sm.GLM(case, basis(risk), sm.families.Binomial()).fit(cov_type="HC0")
    result = analysis.calibrate_risk(risk[:, None], cohort, 1, groups=3)
    band = peer.get_prediction(basis(result.curve["predicted"].to_numpy())).conf_int()
    assert_allclose(result.curve[["observed_lower", "observed_upper"]], band, rtol=1e-4)
    limits = sm.stats.proportion_confint(result.groups["events"], 300, method="wilson")
    assert_allclose(result.groups[["observed_lower", "observed_upper"]].T, limits, rtol=1e-3)
    draws = rng.multivariate_normal(peer.params, peer.cov_params(), 4000)
    gaps = np.abs(special.expit(draws @ basis(risk).T) - peer.predict())
    margins = np.quantile([gaps.mean(axis=1), *np.quantile(gaps, [0.5, 0.9], axis=1)], 0.95, axis=1)
    row = analysis.score(risk[:, None], cohort, [1]).iloc[0]
    assert_allclose([row[f"{name}_upper"] - row[name] for name in ("ici", "e50", "e90")], margins, rtol=0.05)


def test_risks_are_not_invented_between_their_horizons(validation):
    risks = analysis.Risks([3, 6], np.linspace([0.1, 0.2], [0.3, 0.5], len(validation)))
    assert analysis.score(risks, validation).index.tolist() == [3, 6]
    with pytest.raises(analysis.InputError, match="no risks for period 5"):
        analysis.score(risks, validation, [5])
    with pytest.raises(analysis.InputError, match="every period"):
        analysis.calibrate_hazards(risks, validation)
