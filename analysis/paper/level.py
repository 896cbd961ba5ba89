"""The tests' rejection rates under each way of analysing the simulation's samples."""

from collections.abc import Mapping

import pandas as pd

from analysis.measures.hazards.recalibration import TESTS
from analysis.paper.rates import rejection_rates

# A variant of the simulation, and the suffix of its p-values.
ANALYSES = {
    ("true", ""): "True hazards",
    ("fitted", ""): "Fitted, 50/50",
    ("fitted", "_adjusted"): "Fitted, 50/50, adjusted",
    ("eighty", ""): "Fitted, 80/20",
    ("eighty", "_adjusted"): "Fitted, 80/20, adjusted",
}


def variant(replications: pd.DataFrame, name: str) -> pd.DataFrame:
    return replications[replications["variant"] == name]


def rates_by_analysis(
    replications: pd.DataFrame, by: list[str], analyses: Mapping[tuple[str, str], str] = ANALYSES
) -> pd.DataFrame:
    """Rejection rates by analysis, then `by`, then test."""
    parts = {}
    for (name, suffix), title in analyses.items():
        if len(rows := variant(replications, name)):
            parts[title] = rejection_rates(rows[by].assign(**{f"p_{t}": rows[f"p_{t}{suffix}"] for t in TESTS}), by)
    return pd.concat(parts, names=["analysis"])
