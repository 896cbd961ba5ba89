"""The paper's claims beside what a simulation measured."""

import numpy as np
import pandas as pd

from analysis.paper.level import FITTED, FITTED_ADJUSTED, TRUE_HAZARDS, Analysis, rates_by_analysis
from analysis.paper.simulation import Simulation
from analysis.report.numbers import count, fixed, percent_range, spans
from analysis.report.page import Page


def _criterion(least: float, most: float) -> str:
    if np.isinf(least):
        return f"at most {fixed(most)}"
    if np.isinf(most):
        return f"at least {fixed(least)}"
    return f"{fixed(least)} to {fixed(most)}"


def claims(page: Page, table: pd.DataFrame) -> None:
    shown = pd.DataFrame(
        {
            "The paper's claim": table["claim"],
            "Measure": table["measure"],
            "Criterion": list(map(_criterion, table["least"], table["most"])),
            "Measured (95% interval)": spans(table, "estimate"),
            "Verdict": table["verdict"],
        }
    )
    caption = (
        "A claim holds if its whole Monte Carlo interval meets the criterion, does not hold if none of it "
        "does, and is otherwise undecided. The criteria are subcal's reading of the paper's words."
    )
    page.table("claims", table, caption, shown)


def _rejected(study: Simulation, analysis: Analysis) -> str:
    """Such as "4% to 6% of samples at k = 5, 5% to 7% at k = 10", where a range is that of the three tests."""
    rates = rates_by_analysis(study.replications, ["k"], [analysis])["rate"]
    phrases: list[str] = []
    for k, of_tests in rates.groupby("k", sort=False):
        unit = "" if phrases else " of samples"
        phrases.append(f"{percent_range(of_tests)}{unit} at k = {k}")
    return ", ".join(phrases)


def simulation_verdict(page: Page, study: Simulation, table: pd.DataFrame) -> None:
    verdicts = table["verdict"].value_counts()
    page.summary["claims"] = verdicts.to_dict()
    tally = ", ".join(f"“{verdict}” for {number}" for verdict, number in verdicts.items())
    page.say("synthetic", "Every patient in this report is simulated.", "Synthetic data.", "notice")
    page.say(
        "verdict",
        f"Calibration tests at the 5% level rejected the true hazards in {_rejected(study, TRUE_HAZARDS)}, where k is "
        f"the number of time intervals. They rejected a correct but estimated model in {_rejected(study, FITTED)}. "
        f"Adjusted for estimation error, they rejected that model in {_rejected(study, FITTED_ADJUSTED)}. Of the "
        f"paper's {count(len(table), 'claim')}, the finding is {tally}.",
        "In short.",
        "verdict",
    )
