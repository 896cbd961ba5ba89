"""The retired rules of the verdict, which users' copies of the first release's notebooks still call."""

import pytest
from helpers import draw
from scipy import special

import analysis
from analysis.released.verdict import grade_external, grade_splits


@pytest.mark.parametrize(
    ("level", "slope", "rejected", "events", "flagged", "grade"),
    [
        (1, 1, 0.05, 300, False, "good"),
        (1, 1, 0.05, 30, False, "inconclusive"),
        (1, 1, 0.05, 300, True, "mixed"),
        (1, 0.85, 0.05, 300, False, "mixed"),
        (1, 0.85, 0.05, 30, False, "inconclusive"),
        (1, 1, 0.2, 30, False, "mixed"),
        (1, 0.6, 0.2, 30, False, "poor"),
        (1, 1, 0.6, 300, False, "poor"),
    ],
)
def test_splits(level, slope, rejected, events, flagged, grade):
    assert grade_splits(level, slope, rejected, events, flagged) == grade


@pytest.mark.parametrize(
    ("patients", "shift", "grade"),
    [(5000, 0, "good"), (130, 0, "inconclusive"), (5000, 0.5, "poor"), (5000, -0.1, "mixed")],
)
def test_external(patients, shift, grade):
    cohort, truth = draw(patients, seed=1)
    assert (
        grade_external(analysis.calibrate_hazards(special.expit(special.logit(truth) + shift), cohort), False) == grade
    )
