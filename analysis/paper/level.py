"""The tests' rejection rates under each way of analysing the simulation's samples."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from analysis.measures.hazards.recalibration import TESTS
from analysis.paper.rates import rejection_rates


class Analysis(NamedTuple):
    """A variant of the simulation, with the paper's tests or with those adjusted for estimation error."""

    title: str
    variant: str
    is_adjusted: bool = False


TRUE_HAZARDS = Analysis("True hazards", "true")
FITTED = Analysis("Fitted, 50/50", "fitted")
FITTED_ADJUSTED = Analysis("Fitted, 50/50, adjusted", "fitted", is_adjusted=True)
ANALYSES = (
    TRUE_HAZARDS,
    FITTED,
    FITTED_ADJUSTED,
    Analysis("Fitted, 80/20", "eighty"),
    Analysis("Fitted, 80/20, adjusted", "eighty", is_adjusted=True),
)


def variant(replications: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows of one of the simulation's variants."""
    return replications[replications["variant"] == name]


def rates_by_analysis(
    replications: pd.DataFrame, by: list[str], analyses: Sequence[Analysis] = ANALYSES
) -> pd.DataFrame:
    """Rejection rates by the analysis's title, then `by`, then test. An analysis that was not run is left out."""
    rates = {}
    for analysis in analyses:
        rows = variant(replications, analysis.variant)
        if rows.empty:
            continue
        suffix = "_adjusted" if analysis.is_adjusted else ""
        p_values = {f"p_{test}": rows[f"p_{test}{suffix}"] for test in TESTS}
        rates[analysis.title] = rejection_rates(rows[by].assign(**p_values), by)
    return pd.concat(rates, names=["analysis"])
