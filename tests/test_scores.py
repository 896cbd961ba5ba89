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
from analysis.measures.risks.scores import score_values
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights
from scripts.known_truth import DESIGNS, draw_study, true_hazards
from scripts.measure_designs import read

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


def too_extreme_risks(patients=20_000):
    """A cohort, its true risks, and risks with the slope 2/3 of which a random 7% are 0 and 1% are 1."""
    frame = draw_study(patients, 1, "exact times")
    truth = true_hazards(frame, 1)[:, 0]
    risk = -np.expm1(-2 * (-np.log1p(-truth)) ** 1.5)
    lot = np.random.default_rng(1).random(len(frame))
    return read(frame, 1), truth, np.select([lot < 0.07, lot > 0.99], [0, 1], risk)


@pytest.mark.parametrize("floor", [0, 1e-12, 1e-6])
def test_risks_of_zero_and_one_leave_the_slope_to_the_others_and_get_a_caution(floor):
    cohort, _, risk = too_extreme_risks()
    is_zero = risk == 0
    caution = (
        f"almost 0, for {is_zero.sum():,} of 20,000 patients, and {np.sum(is_zero & (cohort.status == 1))} of them"
    )
    with pytest.warns(analysis.SubcalWarning, match=f"{caution}.*almost 1, for {np.sum(risk == 1)} of"):
        row = analysis.score(analysis.Risks([1], np.clip(risk, floor, 1 - floor)), cohort).iloc[0]
    assert row["risk_slope"] == pytest.approx(2 / 3, abs=0.06)

    outcome = Outcome(Weights(cohort), 1)
    used = (outcome.weight > 0) & ~is_zero & (risk < 1)
    family = sm.families.Binomial(sm.families.links.CLogLog())
    matrix = sm.add_constant(np.log(-np.log1p(-risk[used])))
    peer = sm.GLM(outcome.is_case[used], matrix, family, var_weights=outcome.weight[used]).fit(tol=1e-12)
    assert row["risk_slope"] == pytest.approx(peer.params[1], abs=1e-5)
    assert row["expected"] == pytest.approx(risk.mean(), abs=1e-6)


def test_the_curve_ignores_risks_of_zero_and_one_but_its_distances_count_them():
    cohort, truth, risk = too_extreme_risks()
    risks = analysis.Risks([1], risk)
    curve = analysis.calibrate_risk(risks, cohort, 1).curve.query("predicted < 0.8")
    true_curve = -np.expm1(-((-np.log1p(-curve["predicted"]) / 2) ** (2 / 3)))
    assert_allclose(curve["observed"], true_curve, atol=0.03)
    assert analysis.score(risks, cohort)["ici"].item() == pytest.approx(np.abs(truth - risk).mean(), abs=0.006)


def test_recalibration_mends_risks_of_which_some_are_zero():
    cohort, truth, risk = too_extreme_risks()
    risks = analysis.Risks([1], risk)
    update = analysis.recalibrate_risk(risks, cohort)
    assert_allclose(update.table[["intercept", "slope"]].iloc[0], [-np.log(2) * 2 / 3, 2 / 3], atol=0.06)
    updated = update.apply(risks).values[:, 0]
    assert np.abs(updated - truth).mean() < np.abs(risk - truth).mean() / 2


def test_a_classifier_that_gives_only_zero_and_one_has_no_slope():
    cohort, truth, _ = too_extreme_risks(1000)
    row = analysis.score(analysis.Risks([1], 1.0 * (truth > 0.3)), cohort).iloc[0]
    assert row[["risk_slope", "risk_intercept", "ici"]].isna().all()
    assert row["auc"] > 0.55


@pytest.mark.parametrize("design", ["exact times", "all at once"])
def test_values_scored_together_are_those_scored_one_by_one(design):
    frame = draw_study(1500, 1, design)
    cohort = read(frame, 5, **DESIGNS[design])
    risks = 1 - np.cumprod(1 - true_hazards(frame, 5), axis=1)
    # One time ranks the patients differently, one has ties that the others lack, and one has no slope.
    risks[:, 0] = risks[:, 0].mean()
    risks[:, 1] = risks[::-1, 1]
    risks[:, 2] = risks[:, 2].round(2)
    weights = Weights(cohort)
    together = score_values([(Outcome(weights, time), risks[:, time - 1]) for time in range(1, 6)])
    for time, scored in enumerate(together, start=1):
        alone = analysis.score(analysis.Risks([time], risks[:, time - 1]), cohort).iloc[0]
        assert_allclose(list(scored.values.values()), alone[list(scored.values)], atol=1e-5)


def test_times_and_cautions_are_in_the_users_unit():
    frame = draw_study(1500, 1, "exact times")
    cohort = analysis.read_cohort(frame, "years", time_unit="years", interval="3 months", horizon="5 years")
    hazards = true_hazards(frame, 20)
    assert analysis.score(hazards, cohort, ["18 months", "5 years", 6]).index.tolist() == [6, 20]
    default = analysis.score(hazards, cohort).index
    assert default[-1] == 20
    assert not any(default % 4)
    with pytest.raises(analysis.InputError, match=r"asks for 6 years.*horizon of 5 years"):
        analysis.score(hazards, cohort, "6 years")
    with pytest.warns(analysis.SubcalWarning, match="By 3 months there are too few cases"):
        analysis.score(hazards[:60], cohort.subset(slice(60)), "3 months")
