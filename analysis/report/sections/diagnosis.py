"""Where a model fails."""

import pandas as pd

from analysis import plots
from analysis.plots.hazards import stratum_names
from analysis.plots.labels import sentence
from analysis.plots.panels import forest_height
from analysis.report.numbers import count, fixed, p_value, spans
from analysis.report.page import Page
from analysis.studies.diagnosis import Diagnosis

_MOST_PLOTTED = 40


def _check_name(page: Page, check: str, of: str) -> str:
    return {
        "period": "calibration that varies over time",
        "subgroup": f"calibration that varies by {page.label(of)}",
        "proportionality": f"an effect of {page.label(of)} that changes over time",
    }[check]


def findings(page: Page, result: Diagnosis | None) -> list[str]:
    if result is None:
        return []
    flagged = result.tests.index[result.tests["flagged"]]
    return [_check_name(page, check, of) for check, of in flagged]


def diagnosis(page: Page, result: Diagnosis) -> None:
    tests = result.tests
    found = findings(page, result)
    made = f"{count(int(tests['p_value'].count()), 'check')}, with Holm's correction,"
    if found:
        page.say("diagnosis", f"{made} found {'; '.join(found)}.", "Look closer.")
    else:
        page.say("diagnosis", f"{made} found no fault. With few events they can miss one.")
    page.warn(result.warnings)
    _strata(page, result, "period", result.by_period, "stretch of time")
    if len(result.by_subgroup):
        _strata(page, result, "subgroup", result.by_subgroup, "subgroup")
    shown = pd.DataFrame(
        {
            "Check for": [sentence(_check_name(page, *key)) for key in tests.index],
            "χ²": tests["statistic"].map(fixed),
            "df": tests["df"],
            "p": tests["p_value"].map(p_value),
            "Holm's p": tests["p_holm"].map(p_value),
            "Flagged": tests["flagged"],
        }
    ).reset_index(drop=True)
    if len(result.proportionality):
        page.record.table("proportionality", result.proportionality)
        changes = result.proportionality["change"]
        shown.insert(1, "Change", [changes[of] if check == "proportionality" else None for check, of in tests.index])
    caption = "All checks. Change is about how much a coefficient moves from the first event to the last."
    page.table("diagnosis", tests, caption, shown, "Every check, with proportionality for each term")


def _strata(page: Page, result: Diagnosis, by: str, table: pd.DataFrame, noun: str) -> None:
    name = f"by_{by}"
    labels = stratum_names(result, by, page.labels)
    if len(table) <= _MOST_PLOTTED:
        off = ((table["ratio_lower"] > 1) | (table["ratio_upper"] < 1)).sum()
        finding = f"Intervals that exclude 1: {off} of {len(table)}."
        caption = f"Observed against expected events in each {noun}. Above 1, predictions were too low. {finding}"
        alt = f"A ratio with its 95% interval for each {noun}. {finding}"
        with page.drawing(name, caption, alt, height=forest_height(len(table))) as (ax,):
            plots.diagnosis(result, ax, by=by, labels=page.labels)
    shown = pd.DataFrame(
        {
            sentence(noun): labels,
            "Observed": table["observed"],
            "Expected": table["expected"].map(lambda value: fixed(value, 1)),
            "Ratio (95% interval)": spans(table, "ratio"),
        }
    ).reset_index(drop=True)
    page.table(name, table, f"Events in each {noun}.", shown, f"The counts in each {noun}")
