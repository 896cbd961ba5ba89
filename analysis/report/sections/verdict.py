"""An assessment: the first screen, and the checks and scores behind it."""

import json
from collections.abc import Sequence

import pandas as pd

from analysis.base.errors import listing
from analysis.measures.form.size import OFF
from analysis.plots import findings as plots
from analysis.plots.labels import Labels, in_a_row, sentence
from analysis.report.figures import square_panels
from analysis.report.numbers import count, p_value, percent, percent1, spans
from analysis.report.page import Page
from analysis.report.sections.risk import decision_curves, measure_style, risk_calibration, score_rows
from analysis.studies.advice import OF_SOME_PATIENTS
from analysis.studies.assessment import Assessment
from analysis.studies.findings import Finding
from analysis.studies.verdict import Answer, deciding_time

HEADLINES = {
    "good": "The risks are reliable in patients like these.",
    "inconclusive": "There is too little evidence to tell.",
    "mixed": "Some risks are off.",
    "poor": "Many risks are far off.",
    "none": "There is no verdict.",
}
_WORDS = {"none": "no verdict"}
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
_LEADING = {"observed_expected": "Observed/expected, ideally 1", "risk_slope": "Risk slope, ideally 1", "auc": "AUC"}
_BY_SUBGROUP = {
    "observed_expected": "Observed/expected",
    "risk_slope": "Risk slope",
    "auc": "AUC",
    "brier": "Brier score",
}
_MOST_PLOTTED = 6
_MOST_NAMED_COLUMNS = 20


def _fault(page: Page, kind: str, term: str) -> str:
    if (kind, term) == ("baseline", "level"):
        return "A wrong level of the risks"
    if (kind, term) == ("nonlinear", "predicted risk"):
        return "A bent calibration curve"
    columns = term.split(_SEPARATORS[kind]) if kind in _SEPARATORS else [term]
    return _FAULTS[kind].format(in_a_row(map(page.label, columns)))


def _prefix(result: Assessment) -> str:
    """In the calibration report, the plain names are those of one split's tables."""
    return "" if result.is_external else "assessed_"


def _findings(result: Assessment, matter: bool) -> list[Finding]:
    return [finding for finding in result.evidence if finding.matters == matter]


def _at(page: Page, time: int, text: str) -> str:
    return f"{page.by_time(time)}, {text[0].lower()}{text[1:]}"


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
        risk_calibration(page, result.risk_calibration, _prefix(result))
    _explain(page, result, _findings(result, matter=True), "finding")
    page.warn([*page.blocks.cautions(), *result.warnings])


def _answer(page: Page, name: str, question: str, answers: dict[int, Answer], addition: str) -> None:
    time = deciding_time(answers)
    answer = answers[time]
    sentences = [_at(page, time, answer.reason)]
    for word in dict.fromkeys(other.verdict for other in answers.values() if other.verdict != answer.verdict):
        times = [time for time, other in answers.items() if other.verdict == word]
        sentences.append(f"By {page.labels.times(times)} the answer is “{word}”.")
    if answer.verdict == "inconclusive":
        sentences.append(f"About {answer.more_events:,.0f} more events would settle it.")
    lead = f"{question}: {_WORDS.get(answer.verdict, answer.verdict)}."
    page.say(name, " ".join([*sentences, addition]).strip(), lead, answer.verdict)


def _main_reasons(page: Page, result: Assessment) -> str:
    """Whose risks the largest finding puts off, and in which centres."""
    sentences = []
    if result.centres and result.centres.differs and result.centres.outliers:
        sentences.append(f"These centres stand out: {listing(result.centres.outliers, 5)}.")
    along_columns = [each for each in _findings(result, matter=True) if each.check.kind in OF_SOME_PATIENTS]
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
    names = [_fault(page, each.check.kind, each.check.term) for each in _findings(result, matter=True)]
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


def _explain(page: Page, result: Assessment, findings: Sequence[Finding], name: str) -> None:
    """A paragraph for each finding, and one figure with the evidence for the largest."""
    for number, finding in enumerate(findings, start=1):
        text = _at(page, finding.time, finding.description(page.label))
        page.say(f"{name}_{number}", text, f"{_fault(page, finding.check.kind, finding.check.term)}.")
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
                "Finding": [_fault(page, row.kind, row.term) for row in findings.itertuples()],
                "Size (95% interval)": [sentence(each.size_words()) for each in result.evidence],
                "Large enough to matter": findings["matters"].array,
                "p, allowing for all checks": findings["p_value"].map(p_value).array,
            }
        )
        caption = "The findings. Their sizes are shrunk, since a fault that is found tends to look larger than it is."
        page.table("findings", findings, caption, shown)
        if not findings["matters"].all():
            with page.folded("The findings that are too small to matter"):
                _explain(page, result, _findings(result, matter=False), "minor_finding")
    elif len(result.checks):
        text = (
            f"None of the {count(len(result.checks), 'check')} singled out a fault. They share one error rate of 5%, "
            "so each is strict, and they can miss a fault that the verdict's estimates include."
        )
        page.say("checks", text)
    if len(result.checks):
        shown = pd.DataFrame(
            {
                "Check for": [_fault(page, row.kind, row.term) for row in result.checks.itertuples()],
                "p": result.checks["p_value"].map(p_value).array,
                "p, allowing for all checks": result.checks["p_adjusted"].map(p_value).array,
            }
        )
        page.table("checks", result.checks, "All checks.", shown, f"All {count(len(result.checks), 'check')}")


def subgroup_table(result: Assessment, labels: Labels) -> pd.DataFrame:
    """The main scores in each subgroup, as text."""
    table = result.by_subgroup
    shown = pd.DataFrame(
        {
            "Subgroup": [f"{labels.term(name)}: {level}" for name, level, _ in table.index],
            "By": [labels.time(time) for _, _, time in table.index],
            "Patients": table["patients"].array,
            "Events": table["events"].astype("Int64").astype(object).fillna("–").array,
        }
    )
    for name, title in _BY_SUBGROUP.items():
        shown[title] = spans(table, name, measure_style(name)).array
    return shown


def performance(page: Page, result: Assessment) -> None:
    if result.notes:
        page.say("assessment", " ".join(result.notes))
    if len(result.failures):
        reasons = result.failures.rename_axis("reason").to_frame("resamples")
        shown = reasons.reset_index().rename(columns=str.capitalize)
        page.table("failed_resamples", reasons, "Why resamples failed.", shown, "The resamples that failed")
    if result.calibration_verdict == "none":
        return
    how = {
        "external": "",
        "bootstrap": f", corrected for optimism by {count(result.resamples, 'bootstrap resample')}",
        "cross-validation": f", from {result.resamples}-fold cross-validation",
    }
    caption = f"The measures with 95% intervals{how[result.validation]}."
    page.table(f"{_prefix(result)}scores", result.scores, caption, score_rows(page, result.scores))
    if not result.is_external:
        caption = "The same measures in the patients that the model learned from, which flatter it."
        shown = score_rows(page, result.apparent)
        page.table("apparent_scores", result.apparent, caption, shown, "Before the correction")
    if len(result.by_subgroup):
        caption = "The measures in each subgroup, with 95% intervals."
        if result.validation == "bootstrap":
            caption += " They are not corrected for optimism."
        shown = subgroup_table(result, page.labels)
        page.table("subgroup_scores", result.by_subgroup, caption, shown, "The measures in each subgroup")
    decision_curves(page, result.decision_curves, _prefix(result))
    if result.instability:
        _instability(page, result)


def _instability(page: Page, result: Assessment) -> None:
    differences = {time: each.mean_absolute_difference for time, each in result.instability.items()}
    amounts = in_a_row([f"{100 * value:.1f} by {page.time(time)}" for time, value in differences.items()])
    caption = (
        "Instability of the risks. Each dot is one patient's risk from a model fitted to a bootstrap resample, against "
        f"the risk from the model itself. The mean absolute difference, in percentage points, is {amounts}."
    )
    alt = "The risks from the resamples' models against the original risks."
    with page.drawing("instability", caption, alt, **square_panels(1)) as (ax,):
        plots.instability(result, ax, labels=page.labels)
    table = pd.Series(differences, name="mean_absolute_difference").rename_axis("time").to_frame()
    page.record.table("instability", table)


def verdict_words(result: Assessment) -> str:
    """For the methods of a paper: how the two questions were answered, and how the scores were validated."""
    sentences = []
    if result.validation == "bootstrap":
        failed = f", of which {result.failures.sum():,} could not be fitted" if len(result.failures) else ""
        tuning = "Each resample repeated the whole fit"
        if result.model and result.model.design.smooths:
            tuning += ", but kept the smoothness of the covariates' splines"
        sentences.append(
            f"The measures were corrected for optimism with {count(result.resamples, 'bootstrap resample')}{failed}. "
            f"{tuning}. Instability was the mean absolute difference between the resamples' risks and the model's."
        )
    if result.validation == "cross-validation":
        sentences.append(f"The measures were estimated by {result.resamples}-fold cross-validation.")
    sentences += [
        "Calibration was judged at each time by the ratio of observed to expected risk, the calibration slope and a "
        "smooth calibration curve.",
        f"The share of patients whose true and predicted risks differed by more than {OFF} times was estimated by a "
        "Bayesian complementary log-log regression, with inverse probability of censoring weights and the prediction "
        "as an offset. It had straight and non-linear terms for the predicted risk and each covariate, and products of "
        "pairs of covariates, all under a horseshoe prior.",
        f"Reasons for any error were sought by {count(len(result.checks), 'test')} with a joint error rate of 5%.",
    ]
    return " ".join(sentences)
