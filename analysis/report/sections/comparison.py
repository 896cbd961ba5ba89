"""Several formulas on the same splits, and several sets of finished predictions on the same patients."""

from collections.abc import Mapping

import pandas as pd

from analysis.plots.comparison import compared_calibration, compared_decisions
from analysis.plots.labels import ESTIMATE_NAMES, MEASURE_NAMES, in_a_row
from analysis.report.figures import label_once, square_panels
from analysis.report.numbers import count, fixed, p_value, percent, percent1, spans
from analysis.report.page import Page
from analysis.report.sections.risk import measure_style
from analysis.studies.assessment import Assessment
from analysis.studies.comparison import SEEN_BEFORE, Comparison

_SIDE_BY_SIDE = ("observed_expected", "risk_slope", "ici", "auc", "brier", "ipa")
# For each measure on which one source can beat another: the words for a value below and above the first source's.
_DIRECTIONS = {
    "auc": ("ranks patients worse", "ranks patients better"),
    "brier": ("has a smaller prediction error", "has a larger prediction error"),
}


def comparison(page: Page, result: Comparison) -> None:
    """Each other formula against the main one, on the same random splits."""
    page.record.table("comparison_splits", result.splits, in_json=False)
    main, *others = result.names
    page.say(
        "comparison",
        f"Each other formula ran on the same splits as the main one, of the {count(result.patients, 'patient')} "
        "who have the covariates of all. The intervals allow roughly for the overlap of splits.",
        "Other formulas.",
    )
    for number, formula in enumerate(others, start=1):
        table = result.differences.loc[formula]
        of_main = result.splits.loc[main][table.index]
        of_other = result.splits.loc[formula][table.index]
        in_both = of_main.notna() & of_other.notna()
        table = table.assign(formula=formula, main=of_main[in_both].mean(), other=of_other[in_both].mean())
        shown = pd.DataFrame(
            {
                "Main": table["main"].map(_four),
                "Other": table["other"].map(_four),
                "Other − main (95% interval)": spans(table, "difference", _four),
                "Splits with other higher": table["share_higher"].map(percent),
                "Pairs": table["pairs"],
            }
        )
        shown = shown.rename(lambda measure: _measure_name(page, measure))
        clear = shown.index[_excludes_0(table)]
        if len(clear):
            finding = f"Compared with the main model, its 95% interval excluded 0 for: {'; '.join(clear)}."
        else:
            finding = "It did not differ clearly from the main model in any measure."
        page.say(f"comparison_{number}", finding, f"{page.label(formula)}:")
        caption = "Means over the splits in which both formulas have the measure."
        page.table(f"comparison_{number}", table, caption, shown.rename_axis("Measure"), "The paired differences")


def comparison_verdict(page: Page, result: Comparison, assessments: Mapping[str, Assessment]) -> None:
    """For the first screen: which source is better, and each one's own verdict."""
    first, *others = result.names
    time = max(result.times)
    sentences = [
        f"We compared {len(result.names)} sources of predictions in the same {count(result.patients, 'patient')}."
    ]
    sentences += [_contrast_words(page, result, name, time) for name in others]
    page.say("sources", " ".join(sentences), "Side by side.")

    rows = {}
    for name, assessment in assessments.items():
        rows[name] = {
            "calibration_verdict": assessment.calibration_verdict,
            "individual_verdict": assessment.individual_verdict,
            "verdict": assessment.verdict,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("source")
    page.summary["sources"] = rows
    scores = _scores_at(result, time)
    shown = pd.DataFrame({"Calibration": table["calibration_verdict"], "Individual risks": table["individual_verdict"]})
    for measure in ("observed_expected", "risk_slope", "auc"):
        shown[MEASURE_NAMES[measure]] = spans(scores, measure, measure_style(measure))
    caption = f"Each source's verdicts, and its measures by {page.time(time)} with 95% intervals."
    if any(assessment.patients != result.patients for assessment in assessments.values()):
        caption += " A verdict rests on all the patients whom that source can predict."
    page.table("source_verdicts", table, caption, shown.rename_axis("Source"))
    page.say("first_source", f"The verdict that follows, and each section that names no source, is about “{first}”.")


def side_by_side(page: Page, result: Comparison, assessments: Mapping[str, Assessment]) -> None:
    """The measures, the paired differences and the overlaid curves of finished predictions."""
    first, *others = result.names
    for number, name in enumerate(others, start=2):
        assessment = assessments[name]
        text = f"Its verdict is “{assessment.verdict}”. {assessment.reason}"
        if assessment.cause not in text:
            text += f" {assessment.cause}"
        page.say(f"source_verdict_{number}", text, f"{name}.")
        own = [text for text in assessment.warnings if text not in assessments[first].warnings]
        page.warn([f"{name}: {text}" for text in own])
    page.warn([text for text in result.warnings if text.endswith(SEEN_BEFORE)])
    _score_table(page, result)
    _difference_table(page, result, first)

    by_times = page.labels.times(result.times)
    caption = (
        f"Calibration of each source's predicted risk of {page.event}: smooth curves with 95% bands. On the grey "
        "dashed line, prediction and observation agree."
    )
    alt = f"Observed against predicted risk by {by_times}, for {in_a_row(result.names)}."
    with page.drawing("compared_calibration", caption, alt, **square_panels(len(result.times))) as axes:
        for ax, time in zip(axes, result.times, strict=True):
            compared_calibration(result, ax, time=time, labels=page.labels)
        label_once(axes)
    caption = (
        "Decision curves of each source. At any threshold, the source with the highest curve leads to the best "
        "decisions. A net benefit of 0.01 is worth one more true case treated in 100 patients."
    )
    alt = f"Net benefit against the risk threshold by {by_times}, for {in_a_row(result.names)}."
    with page.drawing("compared_decisions", caption, alt, **square_panels(len(result.times))) as axes:
        for ax, time in zip(axes, result.times, strict=True):
            compared_decisions(result, ax, time=time, labels=page.labels)
        label_once(axes)


def comparison_words(result: Comparison) -> str:
    """For the methods."""
    return (
        f"The sources of predictions were compared in the {count(result.patients, 'patient')} whom all of them could "
        "predict. Confidence intervals for the paired differences came from the differences of the patients' "
        "influence functions, and were not adjusted for multiple comparisons."
    )


def _scores_at(result: Comparison, time: int) -> pd.DataFrame:
    assert result.scores is not None, "only finished predictions are shown side by side"
    return result.scores.xs(time, level="time")


def _score_table(page: Page, result: Comparison) -> None:
    assert result.scores is not None, "only finished predictions are shown side by side"
    rows = {}
    for time in result.times:
        scores = _scores_at(result, time)
        rows[f"Observed risk, {page.time(time)}"] = scores["observed"].map(percent1)
        rows[f"Mean predicted risk, {page.time(time)}"] = scores["expected"].map(percent1)
        for measure in _SIDE_BY_SIDE:
            rows[_measure_name(page, f"{measure}_{time}")] = spans(scores, measure, measure_style(measure))
    shown = pd.DataFrame(rows).T.rename_axis("Measure")
    caption = f"Each source's measures with 95% intervals, in the same {count(result.patients, 'patient')}."
    page.table("compared_scores", result.scores.rename_axis(["source", "time"]), caption, shown)


def _difference_table(page: Page, result: Comparison, first: str) -> None:
    table = result.differences.drop(columns="share_higher").rename_axis(["source", "measure"])
    rows = table.reset_index()
    shown = pd.DataFrame(
        {
            "Source": rows["source"],
            "Measure": [_measure_name(page, measure) for measure in rows["measure"]],
            "Difference (95% interval)": spans(rows, "difference", _four),
            "p": rows["p_value"].map(p_value),
        }
    )
    caption = (
        f"Paired differences: each source minus “{first}”. A lower Brier score is better, and so is a higher AUC, "
        "concordance, IPA or net benefit. Observed/expected and the risk slope are best at 1. The net benefit is that "
        "at the threshold which equals the observed risk."
    )
    page.table("source_differences", table, caption, shown)


def _contrast_words(page: Page, result: Comparison, name: str, time: int) -> str:
    first = result.names[0]
    table = result.differences.loc[name]
    is_clear = _excludes_0(table)
    figures = []
    findings = []
    for measure, (if_lower, if_higher) in _DIRECTIONS.items():
        row = f"{measure}_{time}"
        figures.append(f"{spans(table, 'difference', _four)[row]} in the {MEASURE_NAMES[measure]}")
        if is_clear[row]:
            findings.append(if_higher if table["difference"][row] > 0 else if_lower)
    finding = " and ".join(findings) or "is not clearly better or worse"
    differences = ", and ".join(figures)
    return f"{page.by_time(time)}, “{name}” {finding} than “{first}”. The difference is {differences}."


def _excludes_0(table: pd.DataFrame) -> pd.Series:
    return (table["lower"] > 0) | (table["upper"] < 0)


def _measure_name(page: Page, measure: str) -> str:
    if measure in ESTIMATE_NAMES:
        return ESTIMATE_NAMES[measure]
    name, _, time = measure.rpartition("_")
    return f"{MEASURE_NAMES[name]}, {page.time(int(time))}"


def _four(value: float) -> str:
    return fixed(value, 4)
