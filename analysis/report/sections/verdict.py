"""An assessment: the first screen, and the checks and scores behind it."""

import json

import pandas as pd

from analysis.base.errors import listing
from analysis.report.numbers import count, p_value, percent
from analysis.report.page import Page
from analysis.report.sections.risk import decision_curves, risk_calibration, score_rows
from analysis.studies.assessment import Assessment

HEADLINES = {
    "good": "Well calibrated.",
    "inconclusive": "Too little evidence to tell.",
    "mixed": "Some miscalibration.",
    "poor": "Poorly calibrated.",
    "none": "No verdict.",
}
_FAULTS = {
    "nonlinear": "A non-linear effect of {}",
    "interaction": "An interaction of {}",
    "time_varying": "An effect of {} that changes over time",
    "baseline": "A wrong course over time",
    "subgroup": "Calibration that differs by {}",
    "centre": "Calibration that differs between centres",
    "censoring": "Censoring that depends on {}",
    "overfitting": "Overfitting, which makes risks too extreme",
    "underfitting": "Risks that differ too little between patients",
}
_OF_FORM = ("nonlinear", "interaction", "time_varying", "subgroup")
_NEXT = {
    "good": "Before using the model elsewhere, validate it there.",
    "inconclusive": "Do not rely on these risks yet. Check them in more patients, or at a time with more events.",
    "mixed": "Judge from the plot whether the errors matter at the risks that you act on.",
    "poor": "Do not use these risks as they are.",
    "none": "Mend what the cautions name, and run the report again.",
}
_LEADING = {"observed_expected": "Observed/expected, ideally 1", "risk_slope": "Risk slope, ideally 1", "auc": "AUC"}


def _fault(page: Page, kind: str, term: str) -> str:
    if (kind, term) == ("baseline", "level"):
        return "Risks that are too high or too low overall"
    columns = term.split({"interaction": ":", "censoring": ", "}.get(kind, "\n"))
    return _FAULTS.get(kind, f"{kind.capitalize()}: {{}}").format(" and ".join(map(page.label, columns)))


def _in_a_row(names: list[str]) -> str:
    *first, last = (name[0].lower() + name[1:] for name in names)
    return f"{', '.join(first)}, and {last}" if first else last


def _prefix(result: Assessment) -> str:
    """In the calibration report, the plain names are those of one split's tables."""
    return "" if result.is_external else "assessed_"


def verdict(page: Page, result: Assessment) -> None:
    """The first screen. It repeats the cautions that the page has shown so far."""
    page.summary["verdict"] = result.verdict
    page.summary["assessment"] = {name: getattr(result, name) for name in ("patients", "events", "resamples", "mends")}
    if page.synthetic:
        page.say(
            "synthetic",
            "These are not real patients, and no result is a clinical finding.",
            "Synthetic data.",
            "notice",
        )
    faults = result.findings[result.findings["matters"]]
    names = [_fault(page, fault.kind, fault.term) for fault in faults.itertuples()]
    for position, time in enumerate(faults["time"]):
        side = "too high" if result.scores["observed_expected"][time] < 1 else "too low"
        names[position] = names[position].replace("too high or too low", side)
    found = f"The checks found {_in_a_row(names)}." if names else result.reason
    if faults["kind"].isin(_OF_FORM).any():
        found += " The numbers and the plot can hide such a fault, since its errors cancel between patients."
    if result.centres and result.centres.differs:
        if len(faults) == 1:
            found = "No fault was found on average, but the risks are wrong in some centres."
        if result.centres.outliers:
            found += f" These stand out: {listing(result.centres.outliers, 5)}."
    basis = f"This rests on {count(result.patients, 'patient')}, {result.events:,} of them with {page.event}."
    page.say("verdict", f"{found} {basis}", HEADLINES[result.verdict], "verdict")
    if result.verdict != "none":
        caption = "With 95% intervals. A slope below 1 means that high risks are too high and low risks too low."
        if not result.is_external:
            caption = f"The table and the plot show what to expect in new patients like these. {caption}"
        page.table("leading_scores", result.scores[list(_LEADING)], caption, score_rows(page, result.scores, _LEADING))
        risk_calibration(page, result.risk_calibration, _prefix(result))
    _next_steps(page, result, faults.assign(name=names))
    page.warn([*page.record.content["warnings"], *result.warnings])


def _next_steps(page: Page, result: Assessment, faults: pd.DataFrame) -> None:
    # A finished model takes no new formula.
    mends = {name: value for name, value in result.mends.items() if name != "formula" or not result.is_external}
    for number, fault in enumerate(faults.itertuples(), start=1):
        advice = f" The mend: {fault.mend}."
        if fault.mend.startswith("analysis.recalibrate"):
            advice = " The mend: recalibrate, with the files that this report offers below."
        if (fault.kind in _OF_FORM and "formula" in mends) or fault.mend.partition("=")[0] in mends:
            advice = ""  # It is part of the next step.
        page.say(f"finding_{number}", f"{page.by_time(fault.time)}, {fault.description}.{advice}", f"{fault.name}.")
    if not mends:
        page.say("next", _NEXT[result.verdict], "What to do next.")
        return
    page.say("next", "Run again with this, in the notebook's parameters or as flags:", "What to do next.")
    lines = (f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in mends.items())
    page.say("mends", "\n".join(lines), style="code")


def checks(page: Page, result: Assessment) -> None:
    findings, made = result.findings, result.checks
    page.record.table("findings", findings)
    if len(findings):
        shown = pd.DataFrame(
            {
                "Finding": [_fault(page, row.kind, row.term) for row in findings.itertuples()],
                "Patients affected": findings["size"].map(percent).array,
                "Large enough to matter": findings["matters"].array,
                "p, allowing for all checks": findings["p_value"].map(p_value).array,
            }
        )
        caption = "Affected patients are those whose risk is off by more than 1.5 times."
        page.table("findings", findings, caption, shown)
    elif len(made):
        page.say("checks", f"{count(len(made), 'check')} found no fault. With few events they can miss one.")
    if len(made):
        shown = pd.DataFrame(
            {
                "Check for": [_fault(page, row.kind, row.term) for row in made.itertuples()],
                "p": made["p_value"].map(p_value).array,
                "p, allowing for all checks": made["p_adjusted"].map(p_value).array,
            }
        )
        page.table("checks", made, "The checks of the form.", shown, f"All {count(len(made), 'check')}")


def performance(page: Page, result: Assessment) -> None:
    if result.notes:
        page.say("assessment", " ".join(result.notes))
    if len(result.failures):
        reasons = result.failures.rename_axis("reason").to_frame("resamples")
        shown = reasons.reset_index().rename(columns=str.capitalize)
        page.table("failed_resamples", reasons, "Why resamples failed.", shown, "The resamples that failed")
    if result.verdict == "none":
        return
    caption = "Measures with 95% intervals"
    caption += "." if result.is_external else f", corrected for optimism by {count(result.resamples, 'resample')}."
    page.table(f"{_prefix(result)}scores", result.scores, caption, score_rows(page, result.scores))
    if not result.is_external:
        caption = "The same measures in the patients that the model learned from, which flatter it."
        page.table(
            "apparent_scores", result.apparent, caption, score_rows(page, result.apparent), "Before the correction"
        )
    decision_curves(page, result.decision_curves, _prefix(result))
