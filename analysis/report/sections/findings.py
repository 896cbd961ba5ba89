"""An assessment's findings with their evidence, and the checks behind them."""

from collections.abc import Sequence

import pandas as pd

from analysis.plots import findings as plots
from analysis.plots.labels import in_a_row, sentence
from analysis.report.figures import square_panels
from analysis.report.numbers import count, p_value
from analysis.report.page import Page
from analysis.studies.assessment import Assessment
from analysis.studies.findings import Finding

_FAULTS = {
    "coefficient": "A wrong effect of {}",
    "nonlinear": "A non-linear effect of {}",
    "interaction": "An interaction of {}",
    "time_varying": "An effect of {} that changes over time",
    "baseline": "A wrong course over time",
    "subgroup": "Calibration that differs by {}",
    "centre": "Calibration that differs between centres",
    "censoring": "Censoring that depends on {}",
    "missing": "Missing values of {} that depend on the outcome",
    "overfitting": "Overfitting, which makes risks too extreme",
    "too_extreme": "Risks that are too extreme",
    "underfitting": "Risks that differ too little between patients",
    "reversed": "A reversed ranking",
    "slope": "A wrong spread of the risks",
}
_SEPARATORS = {"interaction": ":", "censoring": ", ", "missing": ", "}
_MOST_PLOTTED = 6


def fault_name(page: Page, kind: str, term: str) -> str:
    if (kind, term) == ("baseline", "level"):
        return "A wrong level of the risks"
    if (kind, term) == ("nonlinear", "predicted risk"):
        return "A bent calibration curve"
    columns = term.split(_SEPARATORS[kind]) if kind in _SEPARATORS else [term]
    return _FAULTS[kind].format(in_a_row(map(page.label, columns)))


def findings_that(result: Assessment, matter: bool) -> list[Finding]:
    return [finding for finding in result.evidence if finding.matters == matter]


def at_time(page: Page, time: int, text: str) -> str:
    return f"{page.by_time(time)}, {text[0].lower()}{text[1:]}"


def explain(page: Page, result: Assessment, findings: Sequence[Finding], name: str) -> None:
    """A paragraph for each finding, and one figure with the evidence for the largest."""
    for number, finding in enumerate(findings, start=1):
        text = at_time(page, finding.time, finding.description(page.label))
        page.say(f"{name}_{number}", text, f"{fault_name(page, finding.check.kind, finding.check.term)}.")
    # Their evidence is the calibration plot, the centres' plot, or the table of missing values.
    shown_elsewhere = [each for each in findings if each.evidence.along == "risk" or each.check.kind == "centre"]
    plotted = [each for each in findings if each not in shown_elsewhere][:_MOST_PLOTTED]
    if not plotted:
        return
    caption = (
        f"The evidence for each finding. Points are the observed risk of {page.event} in groups of patients, with 95% "
        "intervals, and dashes are the mean predicted risk in the same groups."
    )
    alt = " ".join(each.evidence.whose(page.label) for each in plotted)
    with page.drawing(f"{name}_evidence", caption, alt, **square_panels(len(plotted))) as axes:
        for ax, each in zip(axes, plotted, strict=True):
            plots.finding(result, each.check.term, ax, kind=each.check.kind, labels=page.labels)
    tables = {(each.check.kind, each.check.term): each.evidence.table for each in plotted}
    page.record.table(f"{name}_evidence", pd.concat(tables, names=["kind", "term"]).droplevel(2))


def checks(page: Page, result: Assessment) -> None:
    """The tests that look for the reasons of an error, and the scores in subgroups."""
    findings = result.findings
    page.record.table("findings", findings)
    if len(findings):
        shown = pd.DataFrame(
            {
                "Finding": [fault_name(page, row.kind, row.term) for row in findings.itertuples()],
                "Size (95% interval)": [sentence(each.size_words()) for each in result.evidence],
                "Large enough to matter": findings["matters"].array,
                "p, allowing for all checks": findings["p_value"].map(p_value).array,
            }
        )
        caption = "The findings. Their sizes are shrunk, since a fault that is found tends to look larger than it is."
        page.table("findings", findings, caption, shown)
        if not findings["matters"].all():
            with page.folded("The findings that are too small to matter"):
                explain(page, result, findings_that(result, matter=False), "minor_finding")
    elif len(result.checks):
        text = (
            f"None of the {count(len(result.checks), 'check')} singled out a fault. They share one error rate of 5%, "
            "so each is strict, and they can miss a fault that the verdict's estimates include."
        )
        page.say("checks", text)
    if len(result.checks):
        shown = pd.DataFrame(
            {
                "Check for": [fault_name(page, row.kind, row.term) for row in result.checks.itertuples()],
                "p": result.checks["p_value"].map(p_value).array,
                "p, allowing for all checks": result.checks["p_adjusted"].map(p_value).array,
            }
        )
        page.table("checks", result.checks, "All checks.", shown, f"All {count(len(result.checks), 'check')}")
