"""Sensitivity, specificity and predictive values at the user's thresholds, with the ROC curves."""

import pandas as pd

from analysis.measures.risks.classification import ACCURACIES
from analysis.plots.classification import roc
from analysis.report.figures import label_once, square_panels
from analysis.report.numbers import percent1, spans
from analysis.report.page import Page
from analysis.studies.assessment import Assessment

_TITLES = {"sensitivity": "Sensitivity", "specificity": "Specificity", "ppv": "PPV", "npv": "NPV"}
_CORRECTIONS = {
    "bootstrap": " All four measures are corrected for optimism by the bootstrap.",
    "cross-validation": " Each patient's risk was predicted by cross-validation.",
}


def classification(page: Page, result: Assessment) -> None:
    """Shows nothing unless the assessment was given thresholds."""
    tables = {time: table for time, table in result.classification.items() if len(table)}
    if not tables:
        return
    everything = pd.concat(tables, names=["time"])
    caption = (
        f"Classification at thresholds of the predicted risk of {page.event}, with 95% intervals. A patient is "
        "positive if the risk is at least the threshold. Patients with a competing event count as not having the "
        "event. PPV and NPV are the positive and the negative predictive value."
    )
    is_corrected = "sensitivity_apparent" in everything
    if is_corrected or result.validation != "bootstrap":
        caption += _CORRECTIONS.get(result.validation, "")
    else:
        caption += " The values come from the patients that the model learned from, and are optimistic."
    if everything[list(ACCURACIES)].isna().any(axis=None):
        caption += " A dash means that no patient with a known outcome is in the group that the measure describes."
    page.table("classification", everything, caption, _readable(page, everything))
    _roc_curves(page, result, list(tables), is_corrected)


def _readable(page: Page, table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Time": [page.by_time(time) for time in table.index.get_level_values("time")],
        "Threshold": [f"{100 * threshold:g}%" for threshold in table.index.get_level_values("threshold")],
        "Positive": table["positive"].map(percent1).tolist(),
    }
    for name in ACCURACIES:
        columns[_TITLES[name]] = spans(table, name, percent1).tolist()
    return pd.DataFrame(columns).set_index("Time")


def _roc_curves(page: Page, result: Assessment, times: list[int], is_corrected: bool) -> None:
    caption = (
        f"ROC curves for {page.event}. Each curve shows the sensitivity and specificity of every possible threshold. "
        "Points mark the chosen thresholds, with 95% intervals. The dashed line is a model that cannot discriminate."
    )
    if is_corrected:
        caption += " The points are corrected for optimism and the curves are not, so the points may lie below them."
    alt = f"Sensitivity against 1 − specificity by {', '.join(map(page.time, times))}."
    with page.drawing("roc", caption, alt, **square_panels(len(times))) as axes:
        for ax, time in zip(axes, times, strict=True):
            roc(result, ax, time=time, labels=page.labels)
        label_once(axes)


def classification_methods(result: Assessment) -> list[str]:
    """The sentence for a methods section, if the assessment was given thresholds."""
    if not any(len(table) for table in result.classification.values()):
        return []
    return [
        "Sensitivity, specificity and predictive values at the given thresholds were estimated with inverse "
        "probability of censoring weights, with Wilson intervals at the effective sample size."
    ]
