"""Measures of the predicted risk by chosen times: calibration, discrimination, error and utility."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from analysis import plots
from analysis.data.cohort import Cohort
from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.measures.risks.scores import score_cautions
from analysis.plots.labels import MEASURE_NAMES
from analysis.report.figures import label_once, width_for
from analysis.report.numbers import count, fixed, percent1, spans, three
from analysis.report.page import Page

_COURSE = ("observed_expected", "auc", "brier", "ipa")


def measure_style(name: str) -> Callable[[float], str]:
    return {"observed_expected": fixed, "ipa": percent1, "brier": lambda value: fixed(value, 4)}.get(name, three)


def scores(page: Page, table: pd.DataFrame, cohort: Cohort) -> None:
    rows = {
        "Events": table["events"].map("{:,}".format),
        "Observed risk": table["observed"].map(percent1),
        "Mean predicted risk": table["expected"].map(percent1),
    }
    rows |= {title: spans(table, name, measure_style(name)) for name, title in MEASURE_NAMES.items() if name in table}
    shown = pd.DataFrame(rows).T.rename(columns=page.by_time).rename_axis("Measure")
    page.table("scores", table, f"Measures with 95% intervals, in {count(len(cohort), 'validation patient')}.", shown)
    page.warn(score_cautions(table, cohort))


def risk_calibration(page: Page, results: Mapping[int, RiskCalibration]) -> None:
    caption = (
        f"Calibration of the predicted risk of {page.event}. Points are groups of patients and the line is a smooth "
        "curve, with 95% intervals; on the dashed line, prediction and observation agree. The grey bars show which "
        "risks are common. The axes may leave out the highest 0.5% of them."
    )
    alt = f"Observed against predicted risk at times {', '.join(map(str, results))}."
    with page.drawing("risk_calibration", caption, alt, len(results), height=3, width=width_for(len(results))) as axes:
        for ax, result in zip(axes, results.values(), strict=True):
            plots.risk_calibration(result, ax, labels=page.labels)
        label_once(axes)
    for part in ("groups", "curve", "distribution"):
        frames = {time: getattr(result, part) for time, result in results.items()}
        page.record.table(f"risk_{part}", pd.concat(frames, names=["time"]).droplevel(1))


def score_course(page: Page, course: pd.DataFrame) -> None:
    caption = (
        "The measures over time, with pointwise 95% bands. Dashed lines mark a ratio of 1, and what a model "
        "without covariates achieves. Early values rest on few events."
    )
    alt = "Observed/expected, AUC, Brier score and IPA against time."
    with page.drawing("score_course", caption, alt, len(_COURSE), across=2, height=2.2) as axes:
        for ax, measure in zip(axes, _COURSE, strict=True):
            plots.scores(course, ax, measure=measure, labels=page.labels)
    page.record.table("score_course", course)


def decision_curves(page: Page, curves: Mapping[int, pd.DataFrame]) -> None:
    findings = []
    for time, curve in curves.items():
        better = curve["net_benefit"] > np.maximum(curve["treat_all"], 0) + 1e-12
        findings.append(f"{better.sum()} of {len(curve)} thresholds by {page.period} {time}")
    caption = (
        "Decision curves with pointwise 95% bands. The model helps at thresholds where its curve lies "
        "above both others. A net benefit of 0.01 is worth one more true case treated in 100 patients."
    )
    alt = f"Decision curves. The model is best at {'; '.join(findings)}."
    with page.drawing("decision_curve", caption, alt, len(curves), width=width_for(len(curves))) as axes:
        for ax, (time, curve) in zip(axes, curves.items(), strict=True):
            plots.decision_curve(curve, ax).set_title(page.by_time(time))
        label_once(axes)
    page.record.table("decision_curve", pd.concat(curves, names=["time"]))
