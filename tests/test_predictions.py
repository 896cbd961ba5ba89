"""Predictions from other software, wide or long."""

import numpy as np
import pandas as pd
import pytest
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
