import pandas as pd
import pytest
from helpers import FORMULA, draw
from hypothesis import settings

import analysis

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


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
