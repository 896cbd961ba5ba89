"""Predictions from other software, wide or long."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import draw
from numpy.testing import assert_allclose

import analysis

HAZARDS = np.array([[0.1, 0.2], [0.5, 0.5], [0.0, 1.0]])
VALUES = {"hazard": HAZARDS, "incidence": np.array([[0.1, 0.28], [0.5, 0.75], [0.0, 1.0]])}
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
        (wide(HAZARDS, ["p7", "p3", "p9"]), "hazard", "without predictions: 'p5'.*'p9'"),
        (wide(HAZARDS, ["p7", "p3", "p3"]), "hazard", "'p3' are repeated"),
        (wide(HAZARDS).drop(columns=2), "hazard", "wrong shape"),
        (wide(HAZARDS).rename(columns={2: 7}), "hazard", "not numbered as the periods"),
        (wide(HAZARDS).melt("pid", var_name="period").iloc[1:], "hazard", "period 1 is missing"),
        (wide(100 * HAZARDS), "hazard", "between 0 and 1"),
        (wide(1 - VALUES["incidence"]), "incidence", "cannot fall"),
        (wide(HAZARDS), "risk", "prediction_kind"),
    ],
)
def test_faulty_predictions(cohort, table, kind, message):
    with pytest.raises(analysis.InputError, match=message):
        analysis.read_predictions(table, cohort, kind, "pid")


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
    with pytest.warns(analysis.SubcalWarning, match="matched by row order"):
        analysis.read_predictions(pd.DataFrame(HAZARDS, ["c", "a", "b"], [1, 2]), cohort, "hazard")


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
