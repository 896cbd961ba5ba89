"""The verdict's rules, as docs/reading.md states them."""

import numpy as np
import pandas as pd
import pytest

from analysis.studies.verdict import judge


@pytest.mark.parametrize(
    ("size", "change", "failed", "verdict"),
    [
        (None, {}, 0, "good"),
        (None, {"events": 99}, 0, "inconclusive"),
        (None, {"risk_slope_lower": 0.7}, 0, "inconclusive"),
        (None, {"observed_expected_upper": 1.3}, 0, "inconclusive"),
        (None, {"risk_slope": np.nan}, 0, "none"),
        (None, {}, 0.6, "none"),
        (0.19, {"events": 50}, 0, "mixed"),
        (0.2, {}, 0, "poor"),
    ],
)
def test_the_rules_are_those_of_the_manual(size, change, failed, verdict):
    findings = pd.DataFrame({"size": [size], "matters": size is not None, "kind": "nonlinear", "description": ""})
    row = {"events": 100, "risk_slope": 1, "risk_slope_lower": 0.75, "risk_slope_upper": 1.33}
    row |= {"observed_expected_lower": 0.8, "observed_expected_upper": 1.25}
    assert judge(findings, pd.DataFrame(row | change, [5]), failed)[0] == verdict
