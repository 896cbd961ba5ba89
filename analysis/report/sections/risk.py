"""Measures of the predicted risk by chosen times: calibration, discrimination, error and utility."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from analysis import plots
from analysis.data.cohort import Cohort
from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.measures.risks.scores import score_cautions
from analysis.plots.labels import MEASURE_NAMES, Labels
from analysis.report.figures import label_once, square_panels
from analysis.report.numbers import Style, count, fixed, percent1, spans, three
from analysis.report.page import Page

_COURSE = ("observed_expected", "auc", "brier", "ipa")
_STYLES: dict[str, Style] = {
    "observed_expected": fixed,
    "risk_slope": fixed,
    "risk_intercept": fixed,
    "ipa": percent1,
    "brier": partial(fixed, decimals=4),
}
# For a table that has to stand alone.
ABBREVIATIONS = (
    "The risk slope and intercept are the calibration slope and intercept, on the complementary log-log scale. "
    "ICI (the integrated calibration index), E50 and E90 are the mean, the median and the 90th percentile of the "
    "absolute difference between predicted and observed risk. AUC is the area under the time-dependent ROC curve. "
    "IPA (the index of prediction accuracy) is the share of the Brier score that the predictors remove."
)


def measure_style(name: str) -> Style:
    return _STYLES.get(name, three)


def score_rows(page: Page, table: pd.DataFrame, titles: Mapping[str, str] = MEASURE_NAMES) -> pd.DataFrame:
    return performance_table(table, page.labels, titles)


def performance_table(table: pd.DataFrame, labels: Labels, titles: Mapping[str, str] = MEASURE_NAMES) -> pd.DataFrame:
    """These measures as text, with a column for each time. The full list begins with the events and the risks."""
    rows = {}
    if titles is MEASURE_NAMES:
        rows["Events"] = table["events"].map("{:,.0f}".format)
        rows["Observed risk"] = table["observed"].map(percent1)
        rows["Mean predicted risk"] = table["expected"].map(percent1)
    for name, title in titles.items():
        if name in table:
            rows[title] = spans(table, name, measure_style(name))
    return pd.DataFrame(rows).T.rename(columns=labels.by_time).rename_axis("Measure")


def scores(page: Page, table: pd.DataFrame, cohort: Cohort) -> None:
    caption = f"The measures with 95% intervals, in {count(len(cohort), 'validation patient')}."
    page.table("scores", table, caption, score_rows(page, table))
    page.warn(score_cautions(table, cohort))


def risk_calibration(page: Page, results: Mapping[int, RiskCalibration], prefix: str = "", note: str = "") -> None:
    caption = (
        f"Observed against predicted risk of {page.event}. The points are groups of patients and the line is a smooth "
        "curve, both with 95% intervals. On the dashed line, prediction and observation agree. The grey bars are a "
        "histogram of the predicted risks, of which the axes may leave out the highest 0.5%."
    )
    if any(result.groups["observed"].isna().any() for result in results.values()):
        caption += " A group has no point if the last of its patients was censored before that time."
    caption = f"{caption} {note}".strip()
    alt = f"Observed against predicted risk by {page.labels.times(results)}."
    with page.drawing(f"{prefix}risk_calibration", caption, alt, **square_panels(len(results))) as axes:
        for ax, result in zip(axes, results.values(), strict=True):
            plots.risk_calibration(result, ax, labels=page.labels)
        label_once(axes)
    for part in ("groups", "curve", "distribution"):
        frames = {time: getattr(result, part) for time, result in results.items()}
        page.record.table(f"{prefix}risk_{part}", pd.concat(frames, names=["time"]).droplevel(1))


def score_course(page: Page, course: pd.DataFrame) -> None:
    caption = (
        "The measures over time, with pointwise 95% bands. The dashed line marks the ideal of 1 for observed/expected, "
        "and elsewhere what a model without predictors achieves. Early values rest on few events."
    )
    alt = "Observed/expected, AUC, Brier score and IPA against time."
    with page.drawing("score_course", caption, alt, len(_COURSE), across=2, height=2.2) as axes:
        for ax, measure in zip(axes, _COURSE, strict=True):
            plots.scores(course, ax, measure=measure, labels=page.labels)
    page.record.table("score_course", course)


def decision_curves(page: Page, curves: Mapping[int, pd.DataFrame], prefix: str = "", note: str = "") -> None:
    findings = []
    for time, curve in curves.items():
        better = curve["net_benefit"] > np.maximum(curve["treat_all"], 0) + 1e-12
        findings.append(f"{better.sum()} of {len(curve)} thresholds by {page.time(time)}")
    caption = (
        "Decision curves with pointwise 95% bands. A patient is treated if the predicted risk exceeds the threshold. "
        "The model helps where its curve lies above both others. A net benefit of 0.01 equals treating one patient "
        "in 100 who would have had the event, and nobody needlessly."
    )
    caption = f"{caption} {note}".strip()
    alt = f"Decision curves. The model is best at {'; '.join(findings)}."
    with page.drawing(f"{prefix}decision_curve", caption, alt, **square_panels(len(curves))) as axes:
        for ax, (time, curve) in zip(axes, curves.items(), strict=True):
            plots.decision_curve(curve, ax, time=time, labels=page.labels)
        label_once(axes)
    page.record.table(f"{prefix}decision_curve", pd.concat(curves, names=["time"]))
