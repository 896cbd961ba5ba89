"""An assessment's scores, subgroups and instability, and the sentences on its methods."""

import pandas as pd

from analysis.measures.form.size import OFF
from analysis.plots import findings as plots
from analysis.plots.labels import Labels, in_a_row
from analysis.report.figures import square_panels
from analysis.report.numbers import count, spans
from analysis.report.page import Page
from analysis.report.sections.risk import decision_curves, measure_style, score_rows
from analysis.studies.assessment import Assessment
from analysis.studies.verdict import FAULTY_SHARE, GOOD_SHARE

_BY_SUBGROUP = {
    "observed_expected": "Observed/expected",
    "risk_slope": "Risk slope",
    "auc": "AUC",
    "brier": "Brier score",
}
FIGURE_NOTES = {
    "external": "",
    "bootstrap": "The plot is corrected for optimism.",
    "cross-validation": "The risks come from cross-validation.",
}


def name_prefix(result: Assessment) -> str:
    """In the calibration report, the plain names are those of one split's tables."""
    return "" if result.is_external else "assessed_"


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
    page.table(f"{name_prefix(result)}scores", result.scores, caption, score_rows(page, result.scores))
    if not result.is_external:
        caption = "Apparent performance, in the patients to whom the model was fitted. These values are optimistic."
        shown = score_rows(page, result.apparent)
        page.table("apparent_scores", result.apparent, caption, shown, "Before the correction")
    if len(result.by_subgroup):
        caption = "The measures in each subgroup, with 95% intervals."
        if result.validation == "bootstrap":
            caption += " They are not corrected for optimism."
        shown = subgroup_table(result, page.labels)
        page.table("subgroup_scores", result.by_subgroup, caption, shown, "The measures in each subgroup")
    decision_curves(page, result.decision_curves, name_prefix(result), FIGURE_NOTES[result.validation])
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
        "Calibration was graded at each time. It was mixed or, if far off, poor where the ratio of observed to "
        "expected risk, the calibration slope or the calibration curve differed from the ideal both clearly and "
        "notably. It was good where the 95% intervals lay within 0.75 to 1.33 for the ratio and 0.67 to 1.5 for the "
        "slope, with at least 100 events, and otherwise inconclusive.",
        f"The share of patients whose true and predicted risks differed by more than {OFF} times, and the mean "
        "absolute error, were estimated by a Bayesian complementary log-log regression with inverse probability of "
        "censoring weights and the prediction as an offset. It had straight and non-linear terms for the predicted "
        "risk and each covariate, and products of pairs of covariates, all under a horseshoe prior.",
        f"Individual risks were graded good if the 80% interval of that share lay below {GOOD_SHARE:.0%}, mixed or "
        f"poor if it lay above {FAULTY_SHARE:.0%} for other reasons than few events, and otherwise inconclusive.",
        f"Reasons for any error were sought by {count(len(result.checks), 'test')} with a joint error rate of 5%.",
    ]
    return " ".join(sentences)
