"""Sensitivity, specificity, predictive values and the ROC curve: by hand, against statsmodels and against R."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import SHARED, needs_shared
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import analysis
from analysis import InputError, plots
from analysis.measures.risks.classification import ACCURACIES, accuracies
from analysis.report import present
from analysis.report.blocks import Picture, Table
from analysis.report.page import Page
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights
from scripts.known_truth import DESIGNS, draw_study, true_hazards
from scripts.measure_designs import read

NAMES = list(ACCURACIES)


def five_year_risk(frame):
    return true_hazards(frame, 1)[:, 0]


def test_by_hand(six):
    # By day 4 the cases, rows 2 and 5, weigh 1 and 4/3. The controls, rows 1, 4 and 6, weigh 1, 4/3 and 4/3.
    risks = analysis.Risks([4], [0.5, 0.6, 0.9, 0.1, 0.2, 0.3])
    table = analysis.classify(risks, six, 4, [0.5, 0.15, 0.95])
    expected = [[3 / 7, 8 / 11, 1 / 2, 2 / 3, 1 / 2], [1, 4 / 11, 1 / 2, 1, 5 / 6], [0, 1, np.nan, 11 / 18, 0]]
    assert_allclose(table[[*NAMES, "positive"]], expected)
    assert table.index.tolist() == [0.5, 0.15, 0.95]


def test_without_censoring_the_intervals_are_wilsons():
    rng = np.random.default_rng(1)
    risk = rng.random(2000)
    is_case = rng.random(2000) < risk
    cohort = analysis.read_cohort(pd.DataFrame({"day": 1, "status": np.where(is_case, 1, 2)}), horizon=1)
    row = analysis.classify(analysis.Risks([1], risk), cohort, 1, 0.3).iloc[0]
    is_positive = risk >= 0.3
    for name, group in zip(NAMES, (is_case, ~is_case, is_positive, ~is_positive), strict=True):
        limits = sm.stats.proportion_confint(np.sum(group & (is_case == is_positive)), group.sum(), method="wilson")
        assert_allclose(row[[f"{name}_lower", f"{name}_upper"]], limits, atol=1e-4)


@needs_shared
def test_it_equals_riskregression():
    folder = SHARED / "cases/predictions"
    cohort = analysis.read_cohort(folder / "patients.csv", time="time", interval=1, horizon=36)
    risks = analysis.Risks([36], pd.read_csv(folder / "two_models.csv")["fgr_36"])
    table = analysis.classify(risks, cohort, 36, [0.3, 0.5])
    assert_allclose(table[NAMES[:2]], [[0.8679686, 0.2845946], [0.6027983, 0.7237843]], atol=1e-7)


def test_intervals_cover_under_strata_late_entry_and_sampling():
    population = five_year_risk(draw_study(300_000, 0, "exact times"))
    high = population[population >= 0.3]
    low = population[population < 0.3]
    truth = [high.sum() / population.sum(), (1 - low).sum() / (1 - population).sum(), high.mean(), 1 - low.mean()]
    rows = []
    for seed in range(100):
        frame = draw_study(2500, seed, "all at once")
        rows.append(analysis.classify(true_hazards(frame, 2), read(frame, 2, **DESIGNS["all at once"]), 2, 0.3))
    table = pd.concat(rows)
    assert_allclose(table[NAMES].mean(), truth, atol=0.015)
    for name, value in zip(NAMES, truth, strict=True):
        assert 0.89 <= np.mean((table[f"{name}_lower"] < value) & (value < table[f"{name}_upper"])) <= 0.99


def test_the_roc_curve_has_the_auc_as_its_area_and_passes_through_the_thresholds():
    frame = draw_study(1500, 1, "exact times")
    cohort = read(frame, 5, time_unit="years")
    risks = analysis.Risks([5], five_year_risk(frame).round(1))
    table = analysis.classify(risks, cohort, "5 years", [0.4, 0.2])
    x, y = plots.roc(table, Figure().subplots()).lines[1].get_data()
    assert -np.trapezoid(y, x) == pytest.approx(analysis.score(risks, cohort)["auc"].item())
    for sensitivity, specificity in table[NAMES[:2]].to_numpy():
        assert np.hypot(x - (1 - specificity), y - sensitivity).min() < 1e-12
    quick = accuracies(Outcome(Weights(cohort), 5), risks.values[:, 0], table.index.to_numpy())
    assert_allclose(quick.T, table[NAMES])


@pytest.mark.parametrize(
    ("time", "thresholds", "message"),
    [
        (4, [10, 20], "0.1 for 10%"),
        (4, ["high"], "0.1 for 10%"),
        (4, [np.nan], "0.1 for 10%"),
        (4, [], "empty"),
        ([2, 4], 0.1, "one time"),
        (5, 0.1, "horizon of period 4"),
        ("2 years", 0.1, "time_unit"),
    ],
)
def test_faulty_arguments(six, time, thresholds, message):
    with pytest.raises(InputError, match=message):
        analysis.classify(np.full((6, 4), 0.1), six, time, thresholds)


def test_the_bootstrap_corrects_the_accuracies_towards_those_in_new_patients_and_the_page_shows_them():
    def with_noise(patients, seed):
        frame = draw_study(patients, seed, "exact times")
        noise = np.random.default_rng(seed).normal(size=(len(frame), 15))
        return read(frame.assign(**{f"z{number}": noise[:, number] for number in range(15)}), 2)

    formula = " + ".join(["sick", "x", *(f"z{number}" for number in range(15))])
    new_patients = with_noise(10_000, 0)
    too_high = []
    for seed in range(1, 7):
        result = analysis.assess(with_noise(300, seed), formula, [2], 8, n_jobs=1, progress=False, thresholds=[0.3])
        row = result.classification[2].iloc[0]
        in_new = analysis.classify(result.model, new_patients, 2, 0.3)[NAMES].sum(axis=None)
        too_high.append([row[NAMES].sum() - in_new, row.filter(like="_apparent").sum() - in_new])
    corrected, apparent = np.mean(too_high, axis=0)
    assert abs(corrected) < 0.1 < apparent - 0.05

    page = Page()
    present.classification(page, result)
    table = page.blocks.named(Table)["classification"]
    assert "corrected for optimism" in table.caption
    assert table.rows[0][3].startswith(f"{row['sensitivity']:.1%} (")
    assert "roc" in page.blocks.named(Picture)
