"""Predictions from other software, wide or long."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, draw, needs_shared
from numpy.testing import assert_allclose

import analysis

HAZARDS = np.array([[0.1, 0.2], [0.5, 0.5], [0.0, 1.0]])
VALUES = {"hazard": HAZARDS, "incidence": np.array([[0.1, 0.28], [0.5, 0.75], [0.0, 1.0]])}
CASES = SHARED / "cases"
IDS = ["p7", "p3", "p5"]


@pytest.fixture
def cohort():
    return analysis.read_cohort(pd.DataFrame({"pid": IDS, "day": [1, 2, 2], "status": [1, 0, 2]}), horizon=2)


def wide(values, ids=IDS):
    return pd.DataFrame(values, columns=[1, 2]).assign(pid=ids)


@pytest.mark.parametrize("kind", VALUES)
@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("id", ["pid", None])
def test_every_layout_gives_the_hazards(cohort, tmp_path, kind, is_long, id):
    table = wide(VALUES[kind])
    table = table.melt("pid", var_name="period") if is_long else table[[2, "pid", 1]]
    (table.iloc[::-1] if id else table.drop(columns="pid")).to_csv(tmp_path / "predictions.csv", index=False)
    assert_allclose(analysis.read_predictions(tmp_path / "predictions.csv", cohort, kind, id), HAZARDS)


@pytest.mark.parametrize(
    ("table", "kind", "message"),
    [
        (wide(HAZARDS, ["p7", "p3", "p9"]), "hazard", "no predictions for row 3 .*no patient for row 3"),
        (wide(HAZARDS, ["p7", "p3", "p3"]), "hazard", "repeated in row 3"),
        (wide(HAZARDS).drop(columns=2), "hazard", "wrong shape"),
        (wide(HAZARDS).rename(columns={2: 7}), "hazard", "not numbered as the periods"),
        (wide(HAZARDS).melt("pid", var_name="period").iloc[1:], "hazard", "period 1 is missing"),
        (wide(100 * HAZARDS), "hazard", "between 0 and 1"),
        (wide(1 - VALUES["incidence"]), "incidence", "cannot fall"),
        (wide(HAZARDS), "risk", "prediction_kind"),
    ],
)
def test_faulty_predictions(cohort, table, kind, message):
    with pytest.raises(analysis.InputError, match=message) as refusal:
        analysis.read_predictions(table, cohort, kind, "pid")
    assert not any(id in str(refusal.value) for id in [*IDS, "p9"])


@pytest.mark.parametrize(
    ("headers", "times"),
    [(["risk_1y", "risk_2y"], [1, 2]), (["730", "365"], [1, 2]), (["late", "early"], [2, 1]), (["6m", "1y"], [1, 2])],
)
def test_risks_at_named_times(cohort, headers, times):
    risks = VALUES["incidence"]
    table = pd.DataFrame(risks[:, ::-1] if headers[0] in ("730", "late") else risks, columns=headers).assign(PID=IDS)
    read = analysis.read_predictions(table.iloc[::-1], cohort, id="pid", times=times)
    assert read.times == (1, 2)
    assert_allclose(read.values, risks)


@pytest.mark.parametrize("writer", ["to_csv", "to_excel"])
def test_one_column_of_risks_beside_unnamed_ids(cohort, tmp_path, writer):
    file = tmp_path / ("risks.csv" if writer == "to_csv" else "risks.xlsx")
    getattr(pd.DataFrame({"risk": [0.3, 0.2, 0.1]}, index=IDS[::-1]), writer)(file)
    assert_allclose(analysis.read_predictions(file, cohort, times=[2]).values.ravel(), [0.1, 0.2, 0.3])


def test_a_long_table_of_risks_at_one_time(cohort):
    table = pd.DataFrame({"time": 730, "risk": [0.3, 0.2, 0.1], "pid": IDS[::-1]})
    assert_allclose(analysis.read_predictions(table, cohort, id="pid", times=[2]).values.ravel(), [0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("risks", "options", "message"),
    [
        ([0.1, None, 0.3], {"times": [2]}, "blanks for 1 of 3 patients.*row 2.*period 2"),
        ([0.1, 0.2, 0.3], {"kind": "incidence"}, "prediction_times"),
        ([0.1, 0.2, 0.3], {"times": [730]}, "counts periods"),
        ([0.1, 0.2, 0.3], {"times": [1, 2]}, "one period for each column"),
        ([0.1, 0.2, 0.3], {"times": [2], "kind": "hazard"}, "cannot be 'hazard'"),
    ],
)
def test_faulty_risks(cohort, risks, options, message):
    with pytest.raises(analysis.InputError, match=message):
        analysis.read_predictions(pd.DataFrame({"pid": IDS, "risk": risks}), cohort, id="pid", **options)


@pytest.mark.parametrize("index_name", [None, "pid"])
@pytest.mark.parametrize("id", [None, "pid"])
def test_row_names_are_ids(cohort, tmp_path, index_name, id):
    table = pd.DataFrame(HAZARDS, pd.Index(IDS, name=index_name), [1, 2]).iloc[[1, 2, 0]]
    table.rename_axis(None).to_csv(tmp_path / "named.csv")
    for source in (table, tmp_path / "named.csv"):
        assert_allclose(analysis.read_predictions(source, cohort, "hazard", id), HAZARDS)


def test_row_numbers_are_no_ids_unless_they_could_be(cohort, tmp_path):
    pd.DataFrame(HAZARDS, [1, 2, 3], [1, 2]).to_csv(tmp_path / "numbered.csv")
    assert_allclose(analysis.read_predictions(tmp_path / "numbered.csv", cohort, "hazard"), HAZARDS)
    shuffled = analysis.read_cohort(cohort.data.assign(ID=[3, 1, 2]), horizon=2)
    with pytest.raises(analysis.InputError, match="same numbers in another order"):
        analysis.read_predictions(tmp_path / "numbered.csv", shuffled, "hazard")
    with pytest.warns(analysis.SubcalWarning, match="matched by row order") as caught:
        analysis.read_predictions(pd.DataFrame(HAZARDS, ["Cole", "Abel", "Bird"], [1, 2]), cohort, "hazard")
    assert "Cole" not in str(caught[0].message)


def test_patients_of_weight_zero_may_have_predictions(cohort):
    sample = analysis.read_cohort(cohort.data.assign(w=[1, 0, 2]), horizon=2, weight="w")
    assert_allclose(analysis.read_predictions(wide(HAZARDS), sample, "hazard", "pid"), HAZARDS[[0, 2]])


def test_predictions_of_another_kind_are_noticed():
    cohort, hazards = draw(400, seed=3)
    incidence = 1 - np.cumprod(1 - hazards, axis=1)
    for values, options, looks in [
        (incidence, {"kind": "hazard"}, "cumulative incidences"),
        (1 - incidence, {"kind": "hazard"}, "survival"),
        (1 - incidence[:, 4:5], {"times": [5]}, "survival"),
    ]:
        with pytest.warns(analysis.SubcalWarning, match=f"look like {looks}"):
            analysis.read_predictions(pd.DataFrame(values), cohort, **options)
    with warnings.catch_warnings(action="error"):
        for values in (hazards, np.sort(hazards), np.sort(hazards)[:, ::-1], 1.5 * np.sort(hazards)):
            analysis.read_predictions(pd.DataFrame(values), cohort, "hazard")
        analysis.read_predictions(pd.DataFrame(incidence / 4), cohort, "incidence")


@pytest.mark.parametrize("convert", [np.asarray, np.ndarray.tolist, pd.DataFrame])
def test_arrays_are_read_in_row_order(cohort, convert):
    assert_allclose(analysis.read_predictions(convert(VALUES["incidence"]), cohort, "incidence"), HAZARDS)
    assert_allclose(analysis.read_predictions(convert(HAZARDS[:, 0]), cohort, times=[2]).values[:, 0], HAZARDS[:, 0])


def test_a_series_is_matched_by_its_index(cohort):
    risks = pd.Series([0.3, 0.2, 0.1], IDS[::-1])
    assert_allclose(analysis.read_predictions(risks, cohort, times=[2]).values[:, 0], [0.1, 0.2, 0.3])
    long = wide(HAZARDS).melt("pid", var_name="period").set_index(["pid", "period"])["value"][::-1]
    assert_allclose(analysis.read_predictions(long, cohort, "hazard", "pid"), HAZARDS)
    with pytest.raises(analysis.InputError, match="3 axes"):
        analysis.read_predictions(np.zeros((3, 2, 2)), cohort, times=[2])


def test_predictions_without_the_cohorts_ids_get_a_caution_beside_the_verdict():
    frame = analysis.synthetic_icu(300, 1).assign(pid=np.arange(300) + 5000)
    cohort = analysis.read_cohort(frame, "day", "status", horizon=10, id="pid")
    table = pd.DataFrame({"risk": np.linspace(0.01, 0.1, 300)})
    with pytest.warns(analysis.SubcalWarning, match="matched by row order"):
        risks = analysis.read_predictions(table, cohort, times=[10])
    assert any("matched by row order" in caution for caution in analysis.assess(cohort, risks).warnings)
    assert analysis.read_predictions(table.assign(pid=frame["pid"]), cohort, times=[10]).warnings == []


@pytest.mark.parametrize("is_long", [False, True])
def test_ids_may_repeat_between_centres(is_long):
    frame = pd.DataFrame({"site": ["a", "a", "b"], "id": [1, 2, 1], "day": [1, 2, 2], "status": [1, 0, 2]})
    cohort = analysis.read_cohort(frame, horizon=2, id="id", centre="site")
    table = pd.DataFrame(HAZARDS, columns=[1, 2]).assign(Site=["A", "A", "B"], id=frame["id"])[::-1]
    if is_long:
        table = table.melt(["Site", "id"], var_name="period")
    assert_allclose(analysis.read_predictions(table, cohort, "hazard"), HAZARDS)
    with pytest.raises(analysis.InputError, match="repeated"):
        analysis.read_predictions(table.drop(columns="Site"), cohort, "hazard")


@needs_shared
def test_the_shared_cases_of_matching():
    reading = {"time": "day", "event": "status", "horizon": 30, "id": "id"}
    cohort = analysis.read_cohort(CASES / "cohorts/cohort.csv", **reading)
    risks = analysis.read_predictions(CASES / "predictions/pred.csv", cohort, times=[7, 14, 30])
    assert analysis.score(risks, cohort).loc[30, "auc"] == pytest.approx(0.650, abs=5e-4)
    with pytest.warns(analysis.SubcalWarning, match="matched by row order"):
        analysis.read_predictions(CASES / "predictions/pred_noid.csv", cohort, id="id", times=[30])
    centres = analysis.read_cohort(CASES / "cohorts/cohort_centre_ids.csv", centre="centre", **reading)
    by_centre = analysis.read_predictions(CASES / "predictions/pred_centre_ids.csv", centres, times=[30])
    assert_allclose(by_centre.values[:, 0], risks.values[:, 2])


BARE_CALLS = {
    "score": lambda values, cohort: analysis.score(values, cohort),
    "score_course": lambda values, cohort: analysis.score_course(values, cohort),
    "assess": lambda values, cohort: analysis.assess(cohort, values),
    "calibrate_hazards": lambda values, cohort: analysis.calibrate_hazards(values, cohort),
    "calibrate_risk": lambda values, cohort: analysis.calibrate_risk(values, cohort, 5),
    "decision_curve": lambda values, cohort: analysis.decision_curve(values, cohort, 5),
    "diagnose": lambda values, cohort: analysis.diagnose(values, cohort),
    "recalibrate_risk": lambda values, cohort: analysis.recalibrate_risk(values, cohort),
    "from_hazards": lambda values, cohort: analysis.score(analysis.Risks.from_hazards(values), cohort),
}


def kind_cautions(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments)
    return " ".join(str(each.message) for each in caught if "They look like" in str(each.message))


@pytest.mark.parametrize("call", BARE_CALLS.values(), ids=BARE_CALLS)
def test_every_call_checks_the_kind_of_a_bare_array(call):
    cohort, hazards = draw(400, seed=3)
    incidence = 1 - np.cumprod(1 - hazards, axis=1)
    assert "cumulative incidences" in kind_cautions(call, incidence, cohort)
    assert kind_cautions(call, np.sort(hazards), cohort) == ""


def test_survival_probabilities_are_noticed_as_hazards_and_as_risks():
    cohort, hazards = draw(400, seed=3)
    survival = np.cumprod(1 - hazards, axis=1)
    assert "survival" in kind_cautions(analysis.score, survival, cohort)
    assert "survival" in kind_cautions(analysis.Risks.from_hazards, survival)
    assert "survival" in kind_cautions(analysis.score, analysis.Risks([3], survival[:, 2]), cohort)


def test_an_update_checks_the_kind_of_a_bare_array(tmp_path):
    cohort, hazards = draw(400, seed=3)
    incidence = 1 - np.cumprod(1 - hazards, axis=1)
    update = analysis.recalibrate_risk(hazards, cohort)
    assert "cumulative incidences" in kind_cautions(update.apply, incidence)
    assert kind_cautions(update.apply, np.sort(hazards)) == ""
    update.save(tmp_path / "update.yaml")
    moved = analysis.read_recalibration(tmp_path / "update.yaml").apply(incidence)
    assert "cumulative incidences" in kind_cautions(analysis.score, moved, cohort)
