"""The first screen of a report: the two answers, what to do next, and the numbers behind them."""

import json

import pandas as pd

from analysis.base.errors import listing
from analysis.measures.form.size import OFF
from analysis.plots.labels import in_a_row
from analysis.report.numbers import count, percent, percent1, spans
from analysis.report.page import Page
from analysis.report.sections.findings import at_time, explain, fault_name, findings_that
from analysis.report.sections.performance import FIGURE_NOTES, name_prefix
from analysis.report.sections.risk import risk_calibration, score_rows
from analysis.studies.advice import OF_SOME_PATIENTS
from analysis.studies.assessment import Assessment
from analysis.studies.verdict import Answer, deciding_time

HEADLINES = {
    "good": "The risks hold up in patients like these.",
    "inconclusive": "There is too little evidence to tell.",
    "mixed": "The risks need mending.",
    "poor": "Many risks are far off.",
    "none": "There is no verdict.",
}
_WORDS = {"none": "no verdict"}
_AT_OTHER_TIMES = {
    "good": "the answer is good",
    "inconclusive": "the evidence is inconclusive",
    "mixed": "the answer is mixed",
    "poor": "the answer is poor",
    "none": "there are too few events for an answer",
}
_LEADING = {"observed_expected": "Observed/expected, ideally 1", "risk_slope": "Risk slope, ideally 1", "auc": "AUC"}
_MOST_NAMED_COLUMNS = 15


def verdict(page: Page, result: Assessment) -> None:
    """The first screen. It repeats the cautions that the page has shown so far."""
    page.summary["verdict"] = result.verdict
    page.summary["calibration_verdict"] = result.calibration_verdict
    page.summary["individual_verdict"] = result.individual_verdict
    page.summary["assessment"] = {name: getattr(result, name) for name in ("patients", "events", "resamples", "mends")}
    if page.synthetic:
        text = "These are not real patients, and no result is a clinical finding."
        page.say("synthetic", text, "Synthetic data.", "notice")
    basis = (
        f"The verdict is “{result.verdict}”, the worse of the two answers that follow. It rests on "
        f"{count(result.patients, 'patient')}, {result.events:,} of them with {page.event}."
    )
    page.say("verdict", basis, HEADLINES[result.verdict], result.verdict)
    _answer(page, "calibration_verdict", "Calibration", result.calibration, result.cause)
    _answer(page, "individual_verdict", "Individual risks", result.individual, _main_reasons(page, result))
    _scope(page, result)
    _next_step(page, result)
    page.record.table("verdicts", result.by_time)
    page.record.table("individual_error", result.individual_error)
    if result.calibration_verdict != "none":
        _leading_scores(page, result)
        risk_calibration(page, result.risk_calibration, name_prefix(result), FIGURE_NOTES[result.validation])
    explain(page, result, findings_that(result, matter=True), "finding")
    page.warn([*page.blocks.cautions(), *result.warnings])


def _answer(page: Page, name: str, question: str, answers: dict[int, Answer], addition: str) -> None:
    time = deciding_time(answers)
    answer = answers[time]
    sentences = [at_time(page, time, answer.reason)]
    if answer.verdict == "inconclusive":
        sentences.append(f"About {answer.more_events:,.0f} more events would settle it.")
    if addition:
        sentences.append(addition)
    others = {other: answers[other] for other in sorted(answers) if other != time}
    for other, own in list(others.items()):
        # Calibration may err in another way at another time.
        if own.is_faulty and name == "calibration_verdict" and own.reason != answer.reason:
            sentences.append(at_time(page, other, own.reason))
            del others[other]
    for word in dict.fromkeys(own.verdict for own in others.values() if own.verdict != answer.verdict):
        times = [other for other, own in others.items() if own.verdict == word]
        sentences.append(f"By {page.labels.times(times)}, {_AT_OTHER_TIMES[word]}.")
    lead = f"{question}: {_WORDS.get(answer.verdict, answer.verdict)}."
    page.say(name, " ".join(sentences), lead, answer.verdict)


def _main_reasons(page: Page, result: Assessment) -> str:
    """Whose risks the largest finding puts off, and in which centres."""
    sentences = []
    if result.centres and result.centres.differs and result.centres.outliers:
        sentences.append(f"These centres stand out: {listing(result.centres.outliers, 5)}.")
    along_columns = [each for each in findings_that(result, matter=True) if each.check.kind in OF_SOME_PATIENTS]
    if along_columns:
        sentences.append(along_columns[0].evidence.whose(page.label))
    return " ".join(sentences)


def _scope(page: Page, result: Assessment) -> None:
    if not result.columns:
        text = "Only the predicted risk was looked at. Name columns in subgroups to look for errors along them."
    elif len(result.columns) > _MOST_NAMED_COLUMNS:
        text = f"Individual risks were checked along all {len(result.columns)} covariates and subgroups, and no others."
    else:
        columns = "; ".join(map(page.label, result.columns))
        text = f"Individual risks were checked along these columns, and no others: {columns}."
    page.say("columns", text, style="caption")


def _next_step(page: Page, result: Assessment) -> None:
    names = [fault_name(page, each.check.kind, each.check.term) for each in findings_that(result, matter=True)]
    found = ""
    if names:
        found = f"The checks found {in_a_row([name[0].lower() + name[1:] for name in names])}. "
    page.say("next", f"{found}{result.next_step}", "What to do next.")
    if result.mends:
        lines = [f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in result.mends.items()]
        page.say("mends", "\n".join(lines), style="code")


def _leading_scores(page: Page, result: Assessment) -> None:
    by_time = result.by_time
    error = result.individual_error
    scores = score_rows(page, result.scores, _LEADING)
    rows = {
        "Calibration": by_time["calibration_verdict"],
        **{title: scores.loc[title] for title in list(_LEADING.values())[:2]},
        "Individual risks": by_time["individual_verdict"],
        f"Patients off by over {OFF} times": spans(error, "share_off", percent),
        "Mean error of a risk": spans(error, "mean_error", percent1),
        "AUC": scores.loc["AUC"],
    }
    shown = pd.DataFrame([row.tolist() for row in rows.values()], pd.Index(list(rows), name="Measure"), scores.columns)
    caption = (
        "Each time has its own answers. The brackets give 95% intervals, and the mean error is in percentage points."
    )
    if not result.is_external:
        caption = f"What to expect in new patients like these. {caption}"
    page.table("leading_scores", result.scores[list(_LEADING)], caption, shown)
