"""Paired comparison of finished predictions, of learners, and of both."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared
from numpy.testing import assert_allclose
from scipy import stats

import analysis
from scripts import measure_comparison
from scripts.measure_external import HORIZON, draw, read

QUIET = {"n_jobs": 1, "progress": False}


@pytest.fixture(scope="module")
def study():
    """Nobody is censored, so the textbook tests apply."""
    frame, hazards = draw(500, np.random.default_rng(1))
    frame["status"] = frame["status"].replace(0, 2)
    true = 1 - np.prod(1 - hazards, axis=1)
    rough = 1 - 0.8 ** np.exp(0.5 * frame["x0"].to_numpy())
    return frame, true, rough


@pytest.fixture
def equation(tmp_path):
    (tmp_path / "score.yaml").write_text(f"coefficients: {{x0: 0.5}}\nbaseline_survival: {{{HORIZON}: 0.8}}")
    return analysis.read_equation(tmp_path / "score.yaml")


def test_without_censoring_the_contrasts_are_the_paired_t_test_and_delongs(study, equation):
    frame, true, rough = study
    result = analysis.compare(read(frame), {"old": equation, "new": analysis.Risks([HORIZON], true)})
    is_case = read(frame).status == 1
    errors = (is_case - true) ** 2 - (is_case - rough) ** 2
    brier = result.differences.loc["new", f"brier_{HORIZON}"]
    assert_allclose(brier[["difference", "std_error"]], [errors.mean(), stats.sem(errors)])
    assert brier["p_value"] == pytest.approx(2 * stats.norm.sf(abs(errors.mean()) / stats.sem(errors)))

    wins = [np.sign(risk[is_case, None] - risk[~is_case]) / 2 for risk in (rough, true)]
    gain = wins[1] - wins[0]
    delong = np.hypot(stats.sem(gain.mean(axis=0)), stats.sem(gain.mean(axis=1)))
    auc = result.differences.loc["new", f"auc_{HORIZON}"]
    assert auc["difference"] == pytest.approx(gain.mean())
    assert auc["std_error"] == pytest.approx(delong, rel=0.01)


@needs_shared
def test_the_contrasts_are_riskregressions():
    folder = SHARED / "cases/predictions"
    cohort = analysis.read_cohort(folder / "patients.csv", "time", "status", horizon=36, interval=1)
    risks = {
        name: analysis.read_predictions(folder / "two_models.csv", cohort, times=[36], columns=f"{name}_36")
        for name in ("small", "fgr")
    }
    differences = analysis.compare(cohort, risks).differences.loc["fgr"].loc[["auc_36", "brier_36"]]
    assert_allclose(differences["difference"], [0.0039188, -0.0015596], atol=5e-8)
    assert_allclose(differences["std_error"], [0.00672, 0.00228], atol=5e-6)


def test_rounding_is_no_difference(study):
    frame, true, _ = study
    result = analysis.compare(read(frame), [analysis.Risks([HORIZON], risk) for risk in (true, true * (1 + 1e-13))])
    assert (result.differences["p_value"] == 1).all()


def test_all_are_scored_on_the_patients_whom_all_can_predict(study, equation):
    frame, true, rough = study
    kept = (frame["x1"] < 1).to_numpy()
    cohort = read(frame.assign(x0=frame["x0"].where(kept)))
    with pytest.warns(analysis.SubcalWarning, match="Equation 2: Left out"):
        result = analysis.compare(cohort, [analysis.Risks([HORIZON], true), equation])
    assert result.patients == kept.sum()
    errors = [np.mean(((cohort.status == 1) - risk)[kept] ** 2) for risk in (true, rough)]
    assert_allclose(result.scores["brier"], errors)


def test_imputed_copies_are_pooled_by_rubins_rules(study, equation):
    frame, true, _ = study
    cohort = analysis.impute(read(frame.assign(x0=frame["x0"].mask(frame["x1"] > 0.5))), "x0 + x1", 3)
    sources = {"new": analysis.Risks([HORIZON], true), "old": equation}
    row = ("old", f"brier_{HORIZON}")
    pooled = analysis.compare(cohort, sources).differences.loc[row]
    copies = pd.DataFrame([analysis.compare(copy, sources).differences.loc[row] for copy in cohort.completed()])
    within = np.mean(copies["std_error"] ** 2)
    between = (1 + 1 / 3) * copies["difference"].var()
    assert_allclose(pooled[["difference", "std_error"]], [copies["difference"].mean(), np.sqrt(within + between)])
    df = 2 * (1 + within / between) ** 2
    assert pooled["p_value"] == pytest.approx(2 * stats.t.sf(abs(pooled["difference"]) / pooled["std_error"], df))


def test_a_finished_predictor_meets_a_learner_on_its_splits(study):
    frame, true, _ = study
    cohort = read(frame)
    sources = {
        "true": analysis.Risks([HORIZON], true),
        "formula": "x0",
        "function": lambda part: analysis.fit(part, "x0"),
    }
    result = analysis.compare(cohort, sources, 4, **QUIET)
    brier = f"brier_{HORIZON}"
    assert_allclose(result.splits.loc["formula"][brier], result.splits.loc["function"][brier])

    validation = analysis.split_cohort(cohort, split=3)[1]
    own = true[cohort.data.index.get_indexer(validation.data.index)]
    assert result.splits.loc["true"][brier][3] == pytest.approx(np.mean(((validation.status == 1) - own) ** 2))
    paired = result.splits.loc["formula"][brier] - result.splits.loc["true"][brier]
    upper = paired.mean() + stats.t.ppf(0.975, 3) * paired.std() * np.sqrt(1 / 4 + 100 / 400)
    assert result.differences.loc["formula", brier]["upper"] == pytest.approx(upper)


def test_a_model_that_learned_from_these_patients_is_noticed(study, equation):
    cohort = read(study[0])
    with pytest.warns(analysis.SubcalWarning, match="own: The model seems to have learned from these very patients"):
        analysis.compare(cohort, {"theirs": equation, "own": analysis.fit(cohort, "x0")})
    elsewhere = analysis.fit(read(draw(500, np.random.default_rng(2))[0]), "x0")
    assert not any("very patients" in text for text in analysis.compare(cohort, [equation, elsewhere]).warnings)


def test_what_cannot_be_compared_is_refused(study, equation):
    frame, true, _ = study
    early = analysis.Risks([5], true / 4)
    for sources, options, message in [
        ({"a": equation}, {}, "two or more"),
        ({"a": equation, "b": early}, {}, "same times.*'a' has 20; 'b' has 5"),
        ({"a": equation, "b": analysis.Risks([HORIZON], true[1:])}, {}, "b: There are risks for 499"),
        ({"a": equation, "b": equation}, {"penalty": "ridge"}, "'penalty' has no effect"),
    ]:
        with pytest.raises(analysis.InputError, match=message):
            analysis.compare(read(frame), sources, **options)


def test_equally_good_risks_seldom_differ_and_better_ones_do():
    assert (measure_comparison.share_significant(measure_comparison.equal_risks, 30) <= 0.15).all()
    assert measure_comparison.share_significant(measure_comparison.better_risks, 8).iloc[0] >= 0.6
