"""The paper's claims beside what a simulation measured."""

import numpy as np
import pandas as pd

from analysis.paper.level import ANALYSES, rates_by_analysis
from analysis.paper.simulation import Simulation
from analysis.report.numbers import count, fixed, percent_range, spans
from analysis.report.page import Page


def _criterion(least: float, most: float) -> str:
    if np.isinf(least) or np.isinf(most):
        return f"at most {fixed(most)}" if np.isinf(least) else f"at least {fixed(least)}"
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


def simulation_verdict(page: Page, study: Simulation, table: pd.DataFrame) -> None:
    verdicts = table["verdict"].value_counts()
    page.summary["claims"] = verdicts.to_dict()
    tally = ", ".join(f"“{verdict}” for {number}" for verdict, number in verdicts.items())
    pooled = rates_by_analysis(study.replications, ["k"])["rate"].groupby(["analysis", "k"], sort=False)

    def rejected(analysis: str) -> str:
        each = (f"{percent_range(rates)} at k = {k}" for (name, k), rates in pooled if name == analysis)
        return ", ".join(each).replace(" at ", " of samples at ", 1)

    page.say("synthetic", "Every patient in this report is simulated.", "Synthetic data.", "notice")
    page.say(
        "verdict",
        f"Tests at the 5% level rejected the true hazards in {rejected(ANALYSES['true', ''])}. They rejected a "
        f"correct but estimated model in {rejected(ANALYSES['fitted', ''])}. Adjusted for estimation error, they "
        f"rejected that model in {rejected(ANALYSES['fitted', '_adjusted'])}. Of the paper's "
        f"{count(len(table), 'claim')}, the finding is {tally}.",
        "In short.",
        "verdict",
    )
