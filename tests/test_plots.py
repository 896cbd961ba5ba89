"""analysis.plots draws a result's own numbers on the axes that it is given."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, reread
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import analysis
from analysis import plots


@pytest.fixture
def ax():
    return Figure().subplots()


def has_line(ax, x, y):
    lines = (line.get_xydata() for line in ax.lines)
    return any(len(points) == len(y) and np.allclose(points, np.column_stack([x, y])) for points in lines)


def test_calibration_has_the_prediction_across_and_the_observation_up(ax, model, validation):
    result = analysis.calibrate(model, validation)
    assert plots.calibration(result, ax) is ax
    assert has_line(ax, result.groups["predicted"], result.groups["observed"])


def test_risk_calibration_shows_the_groups_and_the_curve(ax, model, validation):
    result = analysis.calibrate_risk(model, validation, 5)
    assert plots.risk_calibration(result, ax) is ax
    assert all(has_line(ax, part["predicted"], part["observed"]) for part in (result.groups, result.curve))


def test_incidence_is_the_hand_calculation(ax, six):
    assert plots.incidence(six, ax) is ax
    assert has_line(ax, range(5), [0, 0, 1 / 6, 1 / 6, 7 / 18])


def test_baseline_scores_and_decision_curve(ax, model, validation):
    scores, curve = analysis.score(model, validation, [3, 6]), analysis.decision_curve(model, validation, 5)
    assert plots.baseline(model, ax) is plots.scores(scores, ax) is plots.decision_curve(curve, ax) is ax
    for series in (model.baseline_curve()["hazard"], scores["auc"], curve["net_benefit"], curve["treat_all"]):
        assert has_line(ax, series.index, series)


def test_the_forest_plot_states_its_step_and_is_the_same_in_any_unit(ax, learning):
    def drawn(unit):
        ax.clear()
        cohort = reread(learning.data.assign(age=60 + unit * learning.data["x1"]))
        plots.coefficients(analysis.fit(cohort, "age + x3"), ax)
        return [label.get_text() for label in ax.get_yticklabels()], ax.lines[0].get_xdata()

    (plain, ratios), (tenfold, same) = drawn(1), drawn(10)
    assert (plain, tenfold) == (["age (per 1)", "x3"], ["age (per 10)", "x3"])
    assert_allclose(same, ratios, rtol=1e-5)


def test_a_varying_effect_is_the_ratio_between_two_patients_a_step_apart(ax, learning):
    model = analysis.fit(reread(learning.data.assign(age=10 * learning.data["x1"])), "varying(age)", penalty="ridge")
    younger, older = -np.log1p(-model.predict_hazard(pd.DataFrame({"age": [0, 10]})))
    assert plots.varying_effect(model, ax).get_title() == "age (per 10)"
    assert has_line(ax, range(1, 10), older / younger)


def test_split_boxes_have_the_medians(ax, learning):
    study = analysis.split_study(learning, FORMULA, 3, n_jobs=1, progress=False)
    assert plots.splits(study, ax) is ax
    medians = [line.get_ydata()[0] for line in ax.lines if line.get_color() == "black" and line.get_linestyle() == "-"]
    assert_allclose(medians, study[["intercept", "slope", "offset_intercept"]].median())


def test_a_plot_without_axes_makes_its_own_and_leaves_the_style_alone(model):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = dict(matplotlib.rcParams)
    ax = plots.coefficients(model, labels={"x1": r"$\notacommand$"})
    ax.figure.savefig(io.BytesIO())
    pyplot.close(ax.figure)
    assert ax.get_yticklabels()[0].get_text().startswith(r"$\notacommand$")
    assert dict(matplotlib.rcParams) == before


def test_a_figure_that_a_result_cannot_give_is_refused(ax, model, validation):
    with pytest.raises(analysis.InputError, match="Give diagnose the subgroups"):
        plots.diagnosis(analysis.diagnose(model, validation), ax, by="subgroup")
