"""The paper's claims beside what a simulation measured."""

import numpy as np
import pandas as pd

from analysis.command.run import Run
from analysis.measures.hazards.recalibration import TESTS
from analysis.paper.rates import rejection_rates
from analysis.paper.simulation import Simulation
from analysis.report.numbers import count, fixed, percent_range, spans
from analysis.report.sections.simulation import variant


def _criterion(least: float, most: float) -> str:
    if np.isinf(least) or np.isinf(most):
        return f"at most {fixed(most)}" if np.isinf(least) else f"at least {fixed(least)}"
    return f"{fixed(least)} to {fixed(most)}"


def claims(run: Run, table: pd.DataFrame) -> None:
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
    run.table("claims", table, caption, shown)


def simulation_verdict(run: Run, study: Simulation, table: pd.DataFrame) -> None:
    verdicts = table["verdict"].value_counts()
    run.summary["claims"] = verdicts.to_dict()
    tally = ", ".join(f"“{verdict}” for {number}" for verdict, number in verdicts.items())
    k = min(run.settings.k)

    def rejected(name: str, suffix: str = "") -> str:
        rows = variant(study.replications, name)
        rates = rejection_rates(rows[rows["k"] == k], ["k"]).loc[k, "rate"][[test + suffix for test in TESTS]]
        return percent_range(rates)

    run.say("synthetic", "Every patient in this report is simulated.", "Synthetic data.", "notice")
    run.say(
        "verdict",
        f"At k = {k}, tests at the 5% level rejected the true hazards in {rejected('true')} of replications, and a "
        f"correct but estimated model in {rejected('fitted')}. Adjusted for estimation error, they rejected that "
        f"model in {rejected('fitted', '_adjusted')}. Of the paper's {count(len(table), 'claim')}, the finding is "
        f"{tally}.",
        "In short.",
        "verdict",
    )
