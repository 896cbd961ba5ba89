"""Where a model fails."""

import pandas as pd

from analysis.command.run import Run
from analysis.plots import panels as plots
from analysis.report.numbers import count, fixed, p_value, spans
from analysis.studies.diagnosis import Diagnosis

_MOST_PLOTTED = 40


def _check_name(run: Run, check: str, of: str) -> str:
    return {
        "period": "calibration that varies over time",
        "subgroup": f"calibration that varies by {run.label(of)}",
        "proportionality": f"an effect of {run.label(of)} that changes over time",
    }[check]


def findings(run: Run, result: Diagnosis | None) -> list[str]:
    flagged = [] if result is None else result.tests.index[result.tests["flagged"]]
    return [_check_name(run, check, of) for check, of in flagged]


def diagnosis(run: Run, result: Diagnosis) -> None:
    tests, found = result.tests, findings(run, result)
    made = f"{count(int(tests['p_value'].count()), 'check')}, with Holm's correction,"
    if found:
        run.say("diagnosis", f"{made} found {'; '.join(found)}.", "Look closer.")
    else:
        run.say("diagnosis", f"{made} found no fault. With few events they can miss one.")
    run.warn(result.warnings)
    periods = [f"{plots.sentence(run.period)} {name}" for name in result.by_period.index]
    _strata(run, "by_period", result.by_period, periods, "stretch of time")
    if len(result.by_subgroup):
        labels = [f"{run.label(column)}: {level}" for column, level in result.by_subgroup.index]
        _strata(run, "by_subgroup", result.by_subgroup, labels, "subgroup")
    shown = pd.DataFrame(
        {
            "Check for": [plots.sentence(_check_name(run, *key)) for key in tests.index],
            "χ²": tests["statistic"].map(fixed),
            "df": tests["df"],
            "p": tests["p_value"].map(p_value),
            "Holm's p": tests["p_holm"].map(p_value),
            "Flagged": tests["flagged"],
        }
    ).reset_index(drop=True)
    if len(result.proportionality):
        run.record.table("proportionality", result.proportionality)
        changes = result.proportionality["change"]
        shown.insert(1, "Change", [changes[of] if check == "proportionality" else None for check, of in tests.index])
    caption = "All checks. Change is about how much a coefficient moves from the first event to the last."
    run.table("diagnosis", tests, caption, shown, "Every check, with proportionality for each term")


def _strata(run: Run, name: str, table: pd.DataFrame, labels: list[str], noun: str) -> None:
    if len(table) <= _MOST_PLOTTED:
        figure, (axes,) = plots.panels(height=0.9 + 0.22 * len(table))
        plots.forest(axes, labels, table[["ratio", "ratio_lower", "ratio_upper"]], reference=1, log=False)
        highest = 1.05 * min(table["ratio_upper"].max(), 2 * table["ratio"].max())
        axes.set(xlabel="Observed/expected events, with 95% interval", xlim=(0, max(2, highest)))
        off = ((table["ratio_lower"] > 1) | (table["ratio_upper"] < 1)).sum()
        finding = f"Intervals that exclude 1: {off} of {len(table)}."
        caption = f"Observed against expected events in each {noun}. Above 1, predictions were too low. {finding}"
        run.figure(name, figure, caption, f"A ratio with its interval for each {noun}. {finding}")
    shown = pd.DataFrame(
        {
            plots.sentence(noun): labels,
            "Observed": table["observed"],
            "Expected": table["expected"].map(lambda value: fixed(value, 1)),
            "Ratio (95% interval)": spans(table, "ratio"),
        }
    ).reset_index(drop=True)
    run.table(name, table, f"Events in each {noun}.", shown, f"The counts in each {noun}")
