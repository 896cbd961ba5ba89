"""Studies with a known truth on which a verdict can go wrong, each through `assess`."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import analysis
from analysis.model.fitting import FineGray
from analysis.model.formula.editing import Edit
from analysis.studies.checks import Check
from analysis.studies.mends import Mend, helpful
from analysis.studies.resampling import Bootstrap
from scripts.hard_cases import HORIZON, mild_bends, strong_competition, treated, unlike_centres


def assess(cohort, source, resamples=4, **options):
    return analysis.assess(cohort, source, [HORIZON], resamples, n_jobs=1, progress=False, **options)


def share_off(predictor, cohort, truth):
    ratio = predictor.predict_incidence(cohort)[:, -1] / truth
    return np.mean(np.maximum(ratio, 1 / ratio) > 1.25)


def covers(result, share):
    error = result.individual_error.iloc[0]
    return error["share_off_lower"] <= share <= error["share_off_upper"]


@pytest.fixture(scope="module")
def wrong_sign():
    cohort, truth = treated(4000, 1, 0.45)
    model = analysis.fit(treated(6000, 2, -0.25)[0], "age + size + lab + treated")
    return cohort, truth, assess(cohort, model, subgroups=["treated"])


def test_a_finished_models_wrong_coefficient(wrong_sign):
    cohort, truth, result = wrong_sign
    assert result.individual_verdict == "mixed"
    assert covers(result, share_off(result.model, cohort, truth))
    assert result.findings.loc[0, ["kind", "term"]].tolist() == ["coefficient", "treated"]
    assert "too high where treated is 0, and too low where treated is 1" in result.findings["description"][0]
    assert "refit" in result.next_step


def test_evidence_and_subgroups_equal_the_scores_of_those_patients(wrong_sign):
    cohort, _, result = wrong_sign
    alone = analysis.score(result.model, cohort.subset(cohort.data["treated"] == 1), [HORIZON]).iloc[0]
    assert_allclose(result.by_subgroup.loc["treated", "1", HORIZON][alone.index], alone)
    ax = analysis.plots.finding(result, "treated", Figure().subplots())
    observed, predicted = (line.get_ydata()[1] for line in ax.lines[:2])
    assert_allclose([observed, predicted], alone[["observed", "expected"]])
    with pytest.raises(analysis.InputError, match="terms are: 'treated'"):
        analysis.plots.finding(result, "age")
    with pytest.raises(analysis.InputError, match="needs the bootstrap"):
        analysis.plots.instability(result)


def test_an_equations_columns_are_looked_at(tmp_path):
    lines = ["coefficients: {age: 0.6, size: 0.5, lab: 0.4, treated: -0.25}", "baseline_survival: {10: 0.8}"]
    (tmp_path / "equation.yaml").write_text("\n".join(lines))
    result = assess(treated(4000, 1, 0.45)[0], analysis.read_equation(tmp_path / "equation.yaml"))
    assert result.columns == ["age", "size", "lab", "treated"]
    assert result.individual_verdict == "mixed"
    assert "treated" in result.findings["term"].tolist()


def test_mild_bends_add_up_and_their_mend_helps():
    cohort, truth = mild_bends(4000, 1)
    result = assess(cohort, "x0 + x1 + x2 + x3 + x4 + x5")
    before = share_off(result.model, cohort, truth)
    assert (result.calibration_verdict, result.verdict) == ("good", "mixed")
    assert covers(result, before)
    assert share_off(analysis.fit(cohort, **result.mends), cohort, truth) < before / 2


def test_events_among_risks_of_zero_are_a_fault():
    cohort, truth = treated(3000, 1, 0.45)
    risks = np.where(np.arange(3000) % 14, truth, 0)
    result = assess(cohort, analysis.Risks([HORIZON], risks))
    assert result.calibration_verdict == "mixed"
    assert "risk of about 0 had the event" in result.reason
    assert result.individual_error["share_off"][HORIZON] == pytest.approx(1 / 14, abs=0.02)


@pytest.mark.parametrize("grouping", ["centre", "cluster"])
def test_unlike_sites_pass_for_no_bend(grouping):
    unnamed, named = (unlike_centres(4000, 2, **options)[0] for options in ({}, {grouping: "site"}))
    assert "nonlinear" in assess(unnamed, "age + volume", 2).findings["kind"].tolist()
    result = assess(named, "age + volume", 2)
    assert "nonlinear" not in result.findings["kind"].tolist()
    assert "formula" not in result.mends


def test_risks_of_something_else_are_named_and_a_plain_excess_is_not():
    cohort, truth = strong_competition(4000, 1)
    age, size = cohort.data["age"].to_numpy(), cohort.data["size"].to_numpy()
    rate = 0.35 * np.exp(0.5 * age + 0.5 * size)
    causes = {
        "competing events as censoring": -np.expm1(-rate),
        "any event": -np.expm1(-rate - np.exp(1.1 * age)),
        "another cause": 1 - truth,
    }
    for words, risks in causes.items():
        result = assess(cohort, analysis.Risks([HORIZON], risks))
        assert words in result.reason
        assert "overfitting" not in result.findings["kind"].tolist()
        assert not result.findings["mend"].str.contains("recalibrate").any()
    assert assess(cohort, analysis.Risks([HORIZON], 1.25 * truth.clip(0, 0.8))).cause == ""


def test_a_slip_that_a_caution_names_gets_no_rival_cause():
    cohort, _ = treated(1500, 1, 0.45)
    result = assess(cohort, analysis.fit(cohort, "age + size").predict_incidence(cohort))
    assert "incidences" in " ".join(result.warnings)
    assert result.cause.startswith("A caution names")


@needs_shared
def test_the_risks_of_the_other_cause():
    folder = SHARED / "cases" / "predictions"
    cohort = analysis.read_cohort(folder / "patients.csv", time="time", interval=1, horizon=36)
    risks = analysis.read_predictions(folder / "other_cause.csv", cohort, "incidence", times=[12, 24, 36])
    result = analysis.assess(cohort, risks)
    assert "the ranking is reversed" in result.reason.lower()
    assert "reversed" in result.findings["kind"].tolist()


def test_a_mend_that_harms_the_asked_for_risk_is_not_offered():
    cohort, truth = strong_competition(8000, 1)
    result = assess(cohort, "age + size")
    before = share_off(result.model, cohort, truth)
    assert share_off(analysis.fit(cohort, "varying(age) + size"), cohort, truth) > before
    assert result.findings.set_index("kind")["mend"]["time_varying"] == ""
    assert result.mends == {"formula": "s(age) + size"}
    assert share_off(analysis.fit(cohort, **result.mends), cohort, truth) < before / 2


def test_a_mend_must_gain_in_held_out_patients_and_be_chosen_without_them():
    cohort, _ = treated(1500, 1, 0.8)
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(1500, 12)), cohort.data.index).add_prefix("noise")
    cohort = analysis.read_cohort(cohort.data.join(noise), horizon=HORIZON, interval=1)
    real = Check("subgroup", "treated", 0, mend=Edit("treated"))
    mends = [Mend.of(real), Mend.of(real._replace(term="lab", mend=Edit("lab"), share=1e-300))]
    mends.append(Mend(edits=(Edit(" + ".join(noise)),)))
    assert helpful(mends, FineGray("age + size"), cohort, [HORIZON], ["treated", "lab"], seed=1) == mends[:1]


def test_a_smooth_that_is_a_line_has_the_optimism_of_the_line():
    cohort = analysis.read_cohort(analysis.synthetic_icu(), horizon=30)
    smooth, line = (
        analysis.assess(cohort, f"age + {term} + intubated", [30], 20, n_jobs=1, progress=False)
        for term in ("s(saps_ii)", "saps_ii")
    )
    assert smooth.scores["risk_slope"][30] == pytest.approx(line.scores["risk_slope"][30], abs=0.02)


def test_few_events_are_inconclusive_and_unstable():
    cohort, truth = treated(400, 1, 0.45)
    formula = "age + size + lab + treated"
    result = assess(cohort, formula, 6)
    assert share_off(result.model, cohort, truth) > 0.1
    assert result.individual_verdict == "inconclusive"
    assert f"{result.by_time['more_events'][HORIZON]:,.0f} more events" in result.next_step

    fits = [analysis.fit(Bootstrap(1)(cohort, number).learning, formula) for number in range(1, 7)]
    risks = np.array([model.predict_incidence(cohort)[:, -1] for model in (result.model, *fits)])
    expected = np.abs(risks[1:] - risks[0]).mean()
    assert result.instability[HORIZON].mean_absolute_difference == pytest.approx(expected, rel=1e-3)
    dots = analysis.plots.instability(result, Figure().subplots()).lines[0]
    assert np.abs(dots.get_ydata() - dots.get_xdata()).mean() == pytest.approx(expected, rel=1e-3)
