"""The rules that turn findings and scores into one word. docs/reading.md states them."""

import numpy as np
import pandas as pd

from analysis.measures.cautions import FEW_EVENTS

POOR_SHARE = 0.2
# For "good", the 95% intervals at the latest time must lie inside these.
TOLERATED = {"observed_expected": (0.8, 1.25), "risk_slope": (0.75, 1.33)}
_WORDS = {"observed_expected": "observed/expected", "risk_slope": "the risk slope"}


def judge(findings: pd.DataFrame, scores: pd.DataFrame, failed_share: float = 0) -> tuple[str, str]:
    """The verdict, and the sentence that decided it."""
    faults = findings[findings["matters"]]
    if len(faults):
        worst = faults.iloc[0]
        count = "A fault was found" if len(faults) == 1 else f"{len(faults)} faults were found"
        opening = f"{count}:" if len(faults) == 1 else f"{count}. By the largest,"
        if faults["kind"].tolist() == ["centre"]:
            opening = "No fault was found on average, but the risks are wrong in some centres:"
        return "poor" if worst["size"] >= POOR_SHARE else "mixed", f"{opening} {worst['description']}."
    if failed_share > 0.5:
        return "none", f"The model could not be fitted in {failed_share:.0%} of the resamples."
    latest = scores.loc[scores.index.max()]
    if np.isnan(latest["risk_slope"]):
        return "none", "There is no risk slope: the events are too few, or the predicted risks are all equal."
    found = "Only faults too small to matter were found" if len(findings) else "No fault was found"
    if latest["events"] < FEW_EVENTS:
        return "inconclusive", f"{found}, but {latest['events']:.0f} events are too few to rule out a large one."
    for name, (least, most) in TOLERATED.items():
        lower, upper = latest[f"{name}_lower"], latest[f"{name}_upper"]
        if not least <= lower <= upper <= most:
            return "inconclusive", f"{found}, but {_WORDS[name]} may lie anywhere from {lower:.2f} to {upper:.2f}."
    return "good", f"{found}, and the cohort is large enough to rule out a large error in level or slope."
