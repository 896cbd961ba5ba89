"""The verdict's rules, as docs/reading.md states them."""

import numpy as np
import pandas as pd
import pytest

from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.studies.verdict import (
    Answer,
    IndividualError,
    calibration_answer,
    deciding_time,
    individual_answer,
    level_words,
    worse,
)


def answer_to(level=(1, 0.9, 1.1), slope=(1, 0.9, 1.1), events=400, top=1.0, band=1.05):
    """`top` is the curve's observed/predicted at the highest risks, and `band` the factor of its interval."""
    row = {"events": events}
    for name, values in {"observed_expected": level, "risk_slope": slope}.items():
        row |= dict(zip([name, f"{name}_lower", f"{name}_upper"], values, strict=True))
    predicted = np.array([0.05, 0.1, 0.2, 0.4])
    observed = predicted * [1, 1, 1, top]
    limits = {"observed_lower": observed / band, "observed_upper": observed * band}
    curve = pd.DataFrame({"predicted": predicted, "observed": observed, **limits})
    return calibration_answer(pd.Series(row), RiskCalibration(5, curve, curve, pd.DataFrame()))


@pytest.mark.parametrize(
    ("scores", "verdict", "words"),
    [
        ({}, "good", "no fault"),
        ({"level": (1, 0.75, 1.33), "slope": (1, 0.67, 1.5), "events": 100}, "good", "no fault"),
        ({"events": 99}, "inconclusive", "99 events"),
        ({"level": (1, 0.74, 1.3)}, "inconclusive", "observed/expected may lie"),
        ({"slope": (0.9, 0.66, 1.14)}, "inconclusive", "slope may lie"),
        ({"level": (0.9, 0.85, 0.95)}, "good", "11% too high, which is too little"),
        ({"level": (0.81, 0.68, 0.97)}, "mixed", "a quarter too high"),
        ({"level": (0.81, 0.65, 1.01)}, "inconclusive", "no fault"),
        ({"level": (1.16, 1.01, 1.3)}, "mixed", "14% too low"),
        ({"level": (0.6, 0.5, 0.72)}, "poor", "1.7 times too high"),
        ({"level": (0.6, 0.4, 0.9)}, "mixed", "too high"),
        ({"slope": (0.84, 0.7, 0.98)}, "mixed", "too extreme"),
        ({"slope": (1.21, 1.01, 1.41)}, "mixed", "differ too little"),
        ({"slope": (0.5, 0.4, 0.6)}, "poor", "too extreme"),
        ({"slope": (-1, -1.2, -0.8)}, "poor", "reversed"),
        ({"top": 0.75}, "mixed", "near 40% are too high"),
        ({"top": 1.3}, "mixed", "near 40% are too low"),
        ({"top": 0.5, "events": 49}, "inconclusive", "may be chance"),
        ({"top": 0.85}, "good", "no fault"),
        # The pointwise band excludes the diagonal, and the band for the whole curve does not.
        ({"top": 0.75, "band": 1.25}, "inconclusive", "may be chance"),
        ({"top": 0.75, "band": 1.4}, "good", "no fault"),
        ({"slope": (np.nan,) * 3}, "none", "no risk slope"),
    ],
)
def test_calibration(scores, verdict, words):
    answer = answer_to(**scores)
    assert answer.verdict == verdict
    assert words in answer.reason
    assert (answer.more_events > 0) == (verdict == "inconclusive")


def test_more_events_would_shrink_the_interval_into_the_tolerated_range():
    # A margin of 2/3 must halve, which takes four times the events, and half as many again in reserve.
    assert answer_to(slope=(1, 0.34, 1.66), events=200).more_events == 1000


def draws(lower, upper):
    """With this 80% interval."""
    return np.interp(np.linspace(0, 1, 101), [0, 0.1, 0.9, 1], [0, lower, upper, 1])


@pytest.mark.parametrize(
    ("share", "systematic", "far", "events", "has_finding", "verdict"),
    [
        ((0.11, 0.19), 0.1, 0, 100, True, "good"),
        ((0, 0.19), 0, 0, 99, False, "inconclusive"),
        ((0.09, 0.21), 0.1, 0, 500, True, "inconclusive"),
        ((0.11, 0.21), 0.04, 0, 500, False, "mixed"),
        ((0.5, 0.7), 0.02, 0, 500, False, "inconclusive"),
        ((0.5, 0.7), 0.02, 0, 500, True, "mixed"),
        ((0.5, 0.7), 0.5, 0.09, 500, False, "mixed"),
        ((0.5, 0.7), 0.5, 0.11, 500, False, "poor"),
    ],
)
def test_individual_risks(share, systematic, far, events, has_finding, verdict):
    error = IndividualError(
        draws(*share), np.zeros(101), draws(systematic, 0.9), draws(far, 0.9), np.full(101, 1.3), np.zeros(101)
    )
    assert individual_answer(error, events, has_finding).verdict == verdict


def test_the_worst_time_and_the_worse_answer_decide():
    answers = {time: Answer(word, "") for time, word in enumerate(["none", "mixed", "mixed", "good"], start=1)}
    assert deciding_time(answers) == 3
    assert deciding_time({1: Answer("none", ""), 2: Answer("good", "")}) == 2
    assert [worse("good", "inconclusive"), worse("inconclusive", "mixed"), worse("poor", "mixed")] == [
        "inconclusive",
        "mixed",
        "poor",
    ]


def test_a_level_is_worded_from_the_prediction():
    assert level_words(0.8) == "risks are about a quarter too high"
    assert level_words(1.25) == "risks are about a fifth too low"
