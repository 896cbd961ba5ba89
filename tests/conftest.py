import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

import analysis

ROOT = Path(__file__).parents[1]
FILES = Path(__file__).parent / "files"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "reference").is_dir(), reason="needs the R reference values")
FORMULA = "x1 + x2 + x3 + x4"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def draw(patients, seed, k=10, q=0.4, censoring="medium"):
    return analysis.Scenario(k, q, censoring).draw(patients, seed)


def results_in(folder):
    return json.loads((folder / "results.json").read_text(encoding="utf-8"))


def reread(frame, horizon=9):
    return analysis.read_cohort(frame, "period", "status", horizon=horizon)


@pytest.fixture(scope="session")
def six():
    """Small enough for paper: G is 1, 1, 3/4, 3/4, and the incidence 0, 1/6, 1/6, 7/18."""
    return analysis.read_cohort(pd.DataFrame({"day": [1, 2, 2, 3, 4, 4], "status": [2, 1, 0, 2, 1, 0]}), horizon=4)


@pytest.fixture(scope="session")
def learning():
    return draw(800, seed=1)[0]


@pytest.fixture(scope="session")
def validation():
    return draw(600, seed=2)[0]


@pytest.fixture(scope="session")
def model(learning):
    return analysis.fit(learning, FORMULA)
