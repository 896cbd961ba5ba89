"""The verdict of the first release, from the paper's tests. Only copies of that release's notebooks show it."""

import numpy as np
import pandas as pd

from analysis.measures.cautions import FEW_EVENTS
from analysis.measures.hazards.calibration import Calibration
from analysis.paper.rates import SIGNIFICANCE_LEVEL
from analysis.report.numbers import count, fixed, p_equals, percent_range, span
from analysis.report.page import Page
from analysis.report.sections.diagnosis import findings
from analysis.report.sections.splits import split_rejections
from analysis.studies.diagnosis import Diagnosis

# Factors, either way from 1, up to which the level and the slope count as close and as tolerable.
_CLOSE = 1 / 0.9
_TOLERABLE_LEVEL = 1.25
_TOLERABLE_SLOPE = 4 / 3
# The sum of the normal quantiles for a two-sided 5% test and 80% power.
_DETECTABLE = 2.8
_FEW_SPLITS = 20
HEADLINES = {
    "poor": "Poorly calibrated.",
    "mixed": "Some signs of miscalibration.",
    "inconclusive": "No clear miscalibration, but the evidence is limited.",
    "good": "No sign of miscalibration.",
    "none": "No verdict.",
}


def _beyond(values: object, factor: float) -> bool:
    ratios = np.asarray(values, dtype=float)
    return bool(np.any((ratios > factor) | (ratios < 1 / factor)))


def _is_large(level: object, slope: object) -> bool:
    return _beyond(level, _TOLERABLE_LEVEL) or _beyond(slope, _TOLERABLE_SLOPE)


def grade_splits(level: float, slope: float, rejected: float, events: float, flagged: bool) -> str:
    """`rejected` is the highest rejection rate of the three adjusted tests."""
    if rejected >= 0.5 or (_is_large(level, slope) and rejected > 2 * SIGNIFICANCE_LEVEL):
        return "poor"
    # With few events, chance alone moves the level and the slope that far.
    if rejected > 2 * SIGNIFICANCE_LEVEL or flagged or (_beyond([level, slope], _CLOSE) and events >= FEW_EVENTS):
        return "mixed"
    return "inconclusive" if events < FEW_EVENTS or np.isnan(slope) else "good"


def grade_external(result: Calibration, flagged: bool) -> str:
    p_values = result.tests["p_value"]
    estimates = result.estimates
    # Constant predictions have only the test in the large.
    if p_values.dropna().iloc[0] < SIGNIFICANCE_LEVEL and _is_large(np.exp(result.offset_intercept), result.slope):
        return "poor"
    if (p_values < SIGNIFICANCE_LEVEL).any() or flagged:
        return "mixed"
    level, slope = (estimates.loc[name, ["lower", "upper"]] for name in ("offset_intercept", "slope"))
    is_vague = result.events < FEW_EVENTS or np.isnan(result.slope) or _is_large(np.exp(level), slope)
    return "inconclusive" if is_vague else "good"


def _level_words(level: float) -> str:
    return "about right" if not _beyond(level, _CLOSE) else "too high" if level < 1 else "too low"


def _slope_words(slope: float) -> str:
    if np.isnan(slope):
        return "the same throughout"
    if slope < 0:
        return "in the wrong order"
    return "spread about right" if not _beyond(slope, _CLOSE) else "too extreme" if slope < 1 else "too flat"


def _power_words(events: float) -> str:
    missed = fixed(np.exp(_DETECTABLE / np.sqrt(events)), 1)
    return (
        f"a test can miss hazards that are off by a factor of up to {missed}, so “not rejected” does not "
        "mean “well calibrated”."
    )


def _announce(page: Page, grade: str, sentences: list[str], found: list[str]) -> None:
    page.summary["verdict"] = grade
    if found:
        sentences.append(f"The diagnosis found {'; '.join(found)}.")
    cautions = len(page.blocks.cautions())
    if cautions:
        sentences.append(f"The report has {count(cautions, 'caution')}, marked in orange.")
    if page.synthetic:
        page.say(
            "synthetic",
            "These are not real patients, and no result is a clinical finding.",
            "Synthetic data.",
            "notice",
        )
    page.say("verdict", " ".join(sentences), HEADLINES[grade], "verdict")


def split_verdict(page: Page, study: pd.DataFrame, diagnosis: Diagnosis | None) -> None:
    fitted = study[study["failure"] == ""]
    found = findings(page, diagnosis)
    if len(fitted) <= len(study) / 2:
        text = f"Only {len(fitted):,} of {count(len(study), 'split')} could be fitted; the report says why."
        _announce(page, "none", [text], found)
        return
    level = np.exp(fitted["offset_intercept"].mean())
    slope = fitted["slope"].mean()
    rates = split_rejections(fitted)
    events = fitted["validation_events"].median()
    adjusted = rates["rejected_adjusted"].max()
    grade = grade_splits(level, slope, adjusted, events, bool(found))
    sentences = [
        f"Over {count(len(fitted), 'random split')}, the predicted hazards of {page.event} were on average "
        f"{_level_words(level)} in level (observed {fixed(level)} times the predicted) and "
        f"{_slope_words(slope)} (slope {fixed(slope)}, ideally 1).",
        f"The three tests rejected calibration in {percent_range(rates['rejected'])} of splits, and in "
        f"{percent_range(rates['rejected_adjusted'])} after allowing for estimation error, where 5% is ideal.",
    ]
    if len(fitted) < _FEW_SPLITS:
        sentences.append("So few splits give only a rough answer.")
    if events < FEW_EVENTS and grade != "poor":
        sentences.append(f"With about {events:.0f} events to validate a split, {_power_words(events)}")
    sentences.append("Splits of one cohort cannot show how the model does elsewhere.")
    _announce(page, grade, sentences, found)


def external_verdict(page: Page, result: Calibration, diagnosis: Diagnosis) -> None:
    found = findings(page, diagnosis)
    estimates = result.estimates[["estimate", "lower", "upper"]]
    level = np.exp(estimates.loc["offset_intercept"])
    slope = estimates.loc["slope"]
    p_values = result.tests["p_value"].dropna()
    rejected = int((p_values < SIGNIFICANCE_LEVEL).sum())
    sentences = [
        f"In {count(result.patients, 'patient')} with {count(result.events, 'event')}, the predicted hazards of "
        f"{page.event} appear {_level_words(level['estimate'])} in level and {_slope_words(result.slope)}.",
        f"The observed hazard was {span(*level)} times the predicted"
        + (f" and the slope {span(*slope)}" if np.isfinite(result.slope) else "")
        + "; 1 is ideal, and brackets give 95% intervals.",
        f"Calibration is rejected by {rejected or 'none'} of {count(len(p_values), 'test')} "
        f"({p_values.index[0].replace('_', ' ')} {p_equals(p_values.iloc[0])}).",
    ]
    grade = grade_external(result, bool(found))
    if grade == "inconclusive" or (grade == "mixed" and result.events < FEW_EVENTS):
        sentences.append(f"With this many events, {_power_words(result.events)}")
    _announce(page, grade, sentences, found)
