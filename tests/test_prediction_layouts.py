"""Predictions in the layouts that other software writes, and the shapes that are refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared
from numpy.testing import assert_allclose

import analysis
from analysis.data.predictions import read_each_model
from scripts.measure_external import draw, read

TIMES = [5, 10, 20]
CASES = SHARED / "cases/predictions"


@pytest.fixture(scope="module")
def study():
    frame, hazards = draw(120, np.random.default_rng(1))
    frame["pid"] = [f"P{number}" for number in range(len(frame))]
    risks = 1 - np.cumprod(1 - hazards, axis=1)[:, np.array(TIMES) - 1]
    return frame, read(frame), risks


def long(risks, **columns):
    rows = {"time": np.tile(TIMES, len(risks)), "risk": risks.ravel()}
    return pd.DataFrame(rows | {name: np.repeat(values, len(TIMES)) for name, values in columns.items()})


def tidymodels(risks):
    table = long(1 - risks, row=np.arange(1, len(risks) + 1)).sample(frac=1, random_state=0)
    table.columns = [".eval_time", ".pred_survival", ".row"]
    return table.assign(**{".weight_censored": 1.5})


LAYOUTS = {
    "a row for each time": lambda frame, risks: pd.DataFrame(risks.T, columns=[f"V{n + 1}" for n in range(120)]),
    "ids as headers": lambda frame, risks: (
        pd.DataFrame(risks.T, pd.Index(TIMES, name="time"), frame["pid"]).iloc[::-1, ::-1].reset_index()
    ),
    "with time 0": lambda frame, risks: pd.DataFrame(np.insert(risks, 0, 0, axis=1), columns=[0, *TIMES]),
    "tidymodels": lambda frame, risks: tidymodels(risks),
    "further times": lambda frame, risks: pd.concat([long(risks), long(0 * risks).query("time == 5").assign(time=0)]),
    "beside covariates": lambda frame, risks: frame.join(pd.DataFrame(risks, columns=["a5", "a10", "a20"])),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_each_layout_gives_the_same_risks(study, layout, tmp_path):
    frame, cohort, risks = study
    layout(frame, risks).to_csv(tmp_path / "risks.csv", index=False)
    assert_allclose(analysis.read_predictions(tmp_path / "risks.csv", cohort, times=TIMES).values, risks)


def test_a_transposed_table_never_quotes_its_headers(study):
    frame, cohort, risks = study
    table = pd.DataFrame(risks.T, columns=frame["pid"])
    assert "P1" not in read_each_model(table, cohort, times=TIMES)[""].note
    with pytest.raises(analysis.InputError) as refusal:
        analysis.read_predictions(table.iloc[:, 1:], cohort, times=TIMES)
    assert "P1" not in str(refusal.value)


def test_the_risk_may_be_a_column_of_the_cohorts_own_file(study):
    frame, _, risks = study
    own = frame.assign(share=np.linspace(0, 1, len(frame)), risk20=risks[:, 2], w=np.arange(len(frame)) % 3)
    assert_allclose(analysis.read_predictions(own, read(own), times=[20]).values[:, 0], risks[:, 2])
    weighted = analysis.read_predictions(own, read(own, weight="w"), times=[20])
    assert_allclose(weighted.values[:, 0], risks[own["w"] > 0, 2])

    unnamed = own.rename(columns={"risk20": "theirs"})
    with pytest.raises(analysis.InputError, match=r"'share', 'theirs'.*prediction_columns"):
        analysis.read_predictions(unnamed, read(unnamed), times=[20])
    chosen = analysis.read_predictions(unnamed, read(unnamed), times=[20], columns="theirs")
    assert_allclose(chosen.values[:, 0], risks[:, 2])


def test_shared_columns_betray_another_row_order(study):
    frame, cohort, risks = study
    shuffled = frame.assign(risk=risks[:, 2]).sort_values("risk", ignore_index=True)
    with pytest.raises(analysis.InputError, match="in another order"):
        analysis.read_predictions(shuffled, cohort, times=[20])
    assert_allclose(analysis.read_predictions(shuffled, cohort, id="pid", times=[20]).values[:, 0], risks[:, 2])


@pytest.mark.parametrize("is_long", [False, True])
def test_a_table_may_hold_several_models(study, is_long):
    _, cohort, risks = study
    if is_long:
        table = pd.concat([long(risks).assign(model="cox"), long(risks / 2).assign(model="fg")], ignore_index=True)
    else:
        table = pd.DataFrame(
            np.hstack([risks, risks / 2]), columns=["cox_5", "cox_10", "cox_20", "fg_5", "fg_10", "fg_20"]
        )
    found = read_each_model(table, cohort, times=TIMES)
    assert_allclose(found["cox"].values.values, risks)
    assert_allclose(found["fg"].values.values, risks / 2)
    with pytest.raises(analysis.InputError, match="2 models: 'cox', 'fg'"):
        analysis.read_predictions(table, cohort, times=TIMES)


@pytest.mark.parametrize("headers", [["risk_10", "risk_20"], ["risk", "risk_lower"], ["cause1", "cause2"], [1, 2]])
def test_times_limits_and_causes_are_not_taken_for_models(study, headers):
    _, cohort, risks = study
    with pytest.raises(analysis.InputError, match="prediction_columns"):
        read_each_model(pd.DataFrame(risks[:, 1:], columns=headers), cohort, times=[20])


def test_a_long_table_is_not_matched_by_order_while_it_has_ids(study):
    frame, cohort, risks = study
    table = long(risks, pid=frame["pid"])[::-1].reset_index(drop=True)
    with pytest.raises(analysis.InputError, match=r"'pid'.*may identify"):
        analysis.read_predictions(table, cohort, times=TIMES)


def test_a_long_tables_times_must_be_the_named_ones_in_some_unit(study):
    _, cohort, risks = study
    in_days = long(risks).eval("time = 7 * time")
    assert analysis.read_predictions(in_days, cohort, times=TIMES).warnings == []
    with pytest.warns(analysis.SubcalWarning, match="not the same times"):
        analysis.read_predictions(in_days, cohort, times=[5, 15, 20])


def test_risks_that_dip_are_scored_as_given(study):
    frame, _, risks = study
    cohort = analysis.read_cohort(frame.assign(status=frame["status"].replace(0, 2)), horizon=3, interval=5)
    dipping = risks.copy()
    dipping[::4, 2] = 0.9 * dipping[::4, 1]
    with pytest.warns(analysis.SubcalWarning, match="risks of 30 of 120 patients fall"):
        given = analysis.read_predictions(dipping, cohort, "incidence")
    with pytest.warns(analysis.SubcalWarning, match="scored as given"):
        brier = analysis.score(given, cohort, [3])["brier"]
    assert_allclose(brier, np.mean(((cohort.status == 1) - dipping[:, 2]) ** 2))
    with pytest.raises(analysis.InputError, match="cannot fall"):
        analysis.read_predictions(risks[:, [0, 2, 1]], cohort, "incidence")


def test_times_may_have_units_and_risks_may_be_saved(study, tmp_path):
    frame, _, risks = study
    cohort = analysis.read_cohort(frame, horizon=20, time_unit="weeks", interval="1 week")
    given = analysis.read_predictions(risks, cohort, times=["35 days", "10 weeks", 20])
    assert_allclose(given.predict_incidence(cohort, ["70 days"])[:, 0], risks[:, 1])
    given.save(tmp_path / "risks.csv")
    assert_allclose(analysis.read_predictions(tmp_path / "risks.csv", cohort, times=TIMES).values, risks)


@pytest.fixture(scope="module")
def patients():
    return analysis.read_cohort(CASES / "patients.csv", "time", "status", horizon=36, interval=1)


@needs_shared
@pytest.mark.parametrize(
    ("file", "tolerance"),
    [
        ("risks.csv", 1e-7),
        ("write_table.txt", 1e-7),
        ("matrix.rds", 1e-7),
        ("tidymodels.csv", 1e-7),
        ("times_in_rows.csv", 5e-4),
        ("patients_with_risk.csv", 1e-7),
    ],
)
def test_the_shared_layouts_give_rs_scores(patients, file, tolerance):
    times = [36] if file.startswith("patients") else [12, 24, 36]
    scores = analysis.score(analysis.read_predictions(CASES / file, patients, times=times), patients)
    assert_allclose(
        scores.loc[36, ["auc", "brier", "observed_expected"]], [0.7057887, 0.2174389, 1.0040113], atol=tolerance
    )


@needs_shared
def test_the_shared_boosted_model_and_the_other_cause(patients):
    with pytest.warns(analysis.SubcalWarning, match="scored as given"):
        dipping = analysis.read_predictions(CASES / "dipping.csv", patients, times=[12, 24, 36])
    assert_allclose(analysis.score(dipping, patients)["brier"], [0.1856, 0.2304, 0.2443], atol=5e-5)
    other = analysis.read_predictions(CASES / "other_cause.csv", patients, times=[12, 24, 36])
    assert analysis.score(other, patients).loc[36, "auc"] == pytest.approx(0.29, abs=0.01)
