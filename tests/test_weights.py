"""Censoring curves, weights and incidence, against hand calculations and identities."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import CumIncidenceRight

import analysis


def test_censoring_curves_by_hand(six):
    assert_allclose(analysis.censoring_survival(six), [1, 1, 3 / 4, 3 / 4])
    # On day 2 the risk set of 4 loses half of day 3's one event.
    assert_allclose(analysis.censoring_survival(six, "life-table"), [1, 1, 1 - 1 / 3.5, 1 - 1 / 3.5])


def test_person_periods_by_hand(six):
    rows = analysis.person_periods(six)
    weights = [[1, 1, 0.75, 0.75], [1, 1, 0, 0], [1, 1, 0, 0], [1] * 4, [1] * 4, [1] * 4]
    assert_allclose(rows["weight"].to_numpy().reshape(6, 4), weights)
    assert rows.query("y == 1")[["patient", "period"]].to_numpy().tolist() == [[2, 2], [5, 4]]


def test_hazards_and_incidence_by_hand(six):
    model = analysis.fit(six, "1", baseline="discrete")
    assert_allclose(model.predict_hazard(six)[0], [0, 1 / 6, 0, 1 / 3.75], atol=1e-9)
    assert_allclose(analysis.aalen_johansen(six)["event"], [0, 1 / 6, 1 / 6, 7 / 18])
    by_hand = np.log(1 / 6) + 5 * np.log(5 / 6) + np.log(1 / 3.75) + 2.75 * np.log(2.75 / 3.75)
    assert model.log_likelihood == pytest.approx(by_hand)
    assert model.empty_periods == [1, 3]


def test_a_weight_whose_g_is_zero_is_zero():
    cohort = analysis.read_cohort(pd.DataFrame({"day": [1, 1, 2], "status": [2, 1, 0]}), horizon=4)
    assert analysis.person_periods(cohort).query("patient == 1")["weight"].tolist() == [1, 1, 0, 0]


def test_events_beyond_the_horizon_are_event_free_throughout():
    cohort = analysis.read_cohort(pd.DataFrame({"day": [1, 9, 9], "status": [1, 1, 0]}), horizon=3)
    late = analysis.person_periods(cohort).query("patient == 2")
    assert (late["weight"].tolist(), late["y"].sum(), cohort.events) == ([1, 1, 1], 0, 1)


@given(
    st.lists(st.tuples(st.integers(1, 8), st.integers(0, 2)), min_size=5, max_size=40),
    st.sampled_from(["cloglog", "logit", "probit"]),
)
def test_a_model_without_covariates_is_aalen_johansen(patients, link):
    frame = pd.DataFrame([*patients, (1, 1), (8, 0)], columns=["day", "status"])
    assume(frame["status"].eq(2).any())
    cohort = analysis.read_cohort(frame, horizon=6)
    peer = CumIncidenceRight(frame["day"], frame["status"])
    expected = pd.Series(peer.cinc[0], peer.times).reindex(range(1, 7), method="ffill")
    assert_allclose(analysis.aalen_johansen(cohort)["event"], expected, atol=1e-12)
    assert_allclose(analysis.fit(cohort, "1", "discrete", link).predict_incidence(cohort)[0], expected, atol=1e-8)
