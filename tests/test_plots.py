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


@pytest.fixture(scope="module")
def in_years(learning):
    """The learning cohort, whose periods are now half-years."""
    frame = learning.data.assign(years=learning.data["period"] / 2)
    return analysis.read_cohort(frame, "years", "status", time_unit="years", interval="6 months", horizon=8)


@pytest.fixture(scope="module")
def assessment(in_years):
    return analysis.assess(in_years, FORMULA, ["2 years", "4 years"], resamples=3, n_jobs=1, progress=False)


def test_plots_take_an_assessment_and_name_its_time(ax, assessment):
    assert plots.risk_calibration(assessment, ax).get_title() == "By 4 years"
    assert has_line(ax, *assessment.risk_calibration[8].groups[["predicted", "observed"]].T.to_numpy())
    assert plots.decision_curve(assessment, ax, time="2 years").get_title() == "By 2 years"
    curve = assessment.decision_curves[4]
    assert has_line(ax, curve.index, curve["net_benefit"])
    assert has_line(plots.scores(assessment, ax), [2, 4], assessment.scores["auc"])
    ax.clear()
    ratios = np.exp(assessment.model.coefficients["estimate"] * assessment.model.steps)
    assert has_line(plots.coefficients(assessment, ax), ratios, range(4))


def test_an_axis_of_time_is_in_the_users_unit(ax, in_years, assessment):
    assert plots.incidence(in_years, ax).get_xlabel() == "Years"
    assert has_line(ax, np.arange(9) / 2, [0, *analysis.aalen_johansen(in_years)["event"]])
    assert has_line(plots.baseline(assessment, ax), np.arange(1, 9) / 2, assessment.model.baseline_curve()["hazard"])


@pytest.mark.parametrize("name", [name for name in plots.__all__ if name != "Labels"])
def test_every_plot_refuses_a_wrong_result_and_says_what_it_takes(ax, name, learning):
    for wrong in ("a text", pd.DataFrame({"x": [1.0]}), learning.data["x1"].to_numpy()):
        with pytest.raises(analysis.InputError, match=r"takes|Give"):
            getattr(plots, name)(wrong, ax=ax) if name != "finding" else plots.finding(wrong, "x1", ax=ax)


def test_a_time_that_a_result_lacks_is_refused_with_those_it_has(ax, assessment):
    with pytest.raises(analysis.InputError, match=r"nothing for 3 years.*'2 years', '4 years'"):
        plots.risk_calibration(assessment, ax, time="3 years")
    with pytest.raises(analysis.InputError, match="by name"):
        plots.risk_calibration(assessment, 4)
    with pytest.raises(analysis.InputError, match=r"plots\.risk_calibration"):
        plots.calibration(assessment, ax)


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("saps_ii", "SAPS II"),
        ("sex[T.m:f]", "Sex: m:f"),
        ("C(sex, levels=['a', 'b'])[T.b]", "Sex: b"),
        ("saps_ii:sex[T.male]", "SAPS II × Sex: male"),
        ("log(saps_ii + 1)", "log(SAPS II + 1)"),
        ("I(sex == 'saps_ii')", "Sex == 'saps_ii'"),
        ("varying(`dose (mg)`)", "Dose"),
        ("log(`dose (mg)`)", "log(Dose)"),
        ("Note: sex at birth", "Note: sex at birth"),
    ],
)
def test_a_term_is_named_by_its_columns_labels(term, label):
    columns = {"saps_ii": "SAPS II", "sex": "Sex", "dose (mg)": "Dose", "log": "Not the function"}
    assert plots.Labels(columns).term(term) == label


def test_a_stretch_of_time_begins_where_the_period_before_it_ends(in_years):
    labels = plots.Labels.of(None, in_years)
    assert [labels.stretch(1, 2), labels.stretch(3, 6), labels.stretch(2, 4)] == [
        "up to 1 year",
        "1 to 3 years",
        "6 months to 2 years",
    ]
    assert plots.Labels(period="day").stretch(3, 7) == "day 3–7"


def test_a_spline_is_drawn_as_a_curve_and_a_long_tail_is_drawn_in(ax, learning):
    cohort = reread(learning.data.assign(lab=np.exp(1.5 * learning.data["x1"])))
    model = analysis.fit(cohort, "s(lab) + ns(x2, 3) + x3")
    assert [label.get_text() for label in plots.coefficients(model, ax).get_yticklabels()] == ["x3"]
    ax.clear()
    assert plots.smooth_effect(model, ax, term="ns(x2, 3)", labels={"x2": "Dose"}).get_xlabel() == "Dose"
    ax.clear()
    plots.smooth_effect(model, ax, term="s(lab)")
    across = (ax.transData + ax.transAxes.inverted()).transform([(cohort.data["lab"].quantile(0.9), 0)])[0, 0]
    assert 0.3 < across < 0.9


def test_a_cause_specific_model_is_drawn_by_cause_and_called_so(ax, learning):
    model = analysis.CauseSpecific("x3")(learning)
    assert plots.coefficients(model, ax, cause=2).get_xlabel().startswith("Cause-specific hazard ratio")
    assert has_line(ax, model.regressions["2"].coefficients["hazard_ratio"], [0])
    assert plots.baseline(model, ax).get_ylabel() == "Cause-specific hazard"
    assessed = analysis.assess(learning, analysis.CauseSpecific("x3"), [5], resamples=2, n_jobs=1, progress=False)
    assert analysis.table(assessed, "coefficients").columns[0].startswith("Cause-specific hazard ratio")
