"""Where a model fails."""

import pandas as pd

from analysis import plots
from analysis.plots.hazards import stratum_names
from analysis.plots.labels import sentence
from analysis.plots.panels import forest_height
from analysis.report.numbers import fixed, spans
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
    """Observed and expected events by time and subgroup. The tests are only recorded: a report shows one set."""
    page.say(
        "diagnosis", "These counts describe where events differ from those expected. They do not enter the verdict."
    )
    page.warn(result.warnings)
    _strata(page, result, "period", result.by_period, "stretch of time")
    if len(result.by_subgroup):
        _strata(page, result, "subgroup", result.by_subgroup, "subgroup")
    if len(result.proportionality):
        page.record.table("proportionality", result.proportionality)
    page.record.table("diagnosis", result.tests)


def _strata(page: Page, result: Diagnosis, by: str, table: pd.DataFrame, noun: str) -> None:
    name = f"by_{by}"
    labels = stratum_names(result, by, page.labels)
    if len(table) <= _MOST_PLOTTED:
        caption = f"Observed against expected events in each {noun}. Above 1, predictions were too low."
        alt = f"A ratio with its 95% interval for each {noun}."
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
