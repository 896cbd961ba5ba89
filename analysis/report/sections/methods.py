"""The methods of a paper, in paragraphs that describe what this run did."""

from collections.abc import Sequence
from importlib.metadata import version
from types import SimpleNamespace

import pandas as pd

from analysis.data.cohort import Cohort
from analysis.model.cause_specific.fitted import CauseSpecificModel, OwnModel, regression_of
from analysis.model.fitted import Model
from analysis.plots.labels import Labels
from analysis.report.blocks import Table
from analysis.report.numbers import count, percent
from analysis.report.page import Page
from analysis.report.sections.cause_specific import cause_specific_words
from analysis.report.sections.classification import classification_methods
from analysis.report.sections.clusters import cluster_methods
from analysis.report.sections.cohort import design_words
from analysis.report.sections.missing import multiple_imputation_words
from analysis.report.sections.model import BASELINE_NAMES, LINK_NAMES, inference_words, predictor_words
from analysis.report.sections.performance import verdict_words
from analysis.studies.assessment import Assessment

_ESTIMATORS = {"kaplan-meier": "Kaplan-Meier", "life-table": "life-table"}
_CRITERIA = {"ubre": "the unbiased risk estimator (UBRE)", "reml": "restricted maximum likelihood (REML)"}


def methods(
    page: Page, settings: SimpleNamespace, cohort: Cohort, model: OwnModel, result: Assessment, study: pd.DataFrame
) -> None:
    """Of the calibration report."""
    parts = [
        f"All patients were used to develop the model. {model_words(page, model, settings.smoothing)}",
        risk_words(page, result.times),
        assessment_words(result),
        split_words(settings, model, study),
    ]
    if getattr(settings, "compare", None):
        parts[-1] += f" The model was compared with {count(len(settings.compare), 'alternative')} on the same splits."
    if cohort.cluster:
        parts[-1] += " All resamples and splits kept the clusters whole."
    paragraph(page, cohort, *parts, censoring=model.censoring)


def paragraph(page: Page, cohort: Cohort, *parts: str, censoring: str = "") -> None:
    """The whole text: the patients and the study's design, a paragraph for each of the `parts`, and the software."""
    software = f"The analysis was done in Python with subcal {version('subcal')}."
    paragraphs = [_study_words(page, cohort, censoring), *parts, software]
    page.say("methods", "\n\n".join(filter(None, paragraphs)), style="quote")


def _study_words(page: Page, cohort: Cohort, censoring: str) -> str:
    patients = count(len(cohort), "synthetic patient" if page.synthetic else "patient")
    competing = "any other event" if page.competing == Labels.competing else page.competing
    sentences = [
        f"We analysed {patients}.",
        f"The outcome was {page.event} up to {page.time(cohort.horizon)}, with {competing} as the competing risk.",
    ]
    if cohort.time_unit:
        sentences.append(f"Follow-up was divided into periods of {cohort.clock.label(1)}.")
    sentences += design_words(page, cohort, censoring)
    sentences += cluster_methods(page, cohort)
    sentences.append(_missing_words(page, cohort))
    sentences.append("We did not oversample or undersample patients to balance the outcomes.")
    return " ".join(filter(None, sentences))


def _missing_words(page: Page, cohort: Cohort) -> str:
    excluded = page.summary.get("cohort", {}).get("excluded")
    gaps = page.summary.get("missing")
    if excluded:
        were = "was" if excluded == 1 else "were"
        return (
            f"A further {count(excluded, 'patient')} lacked a predictor and {were} excluded (complete-case analysis)."
        )
    if gaps:
        lacking = f"A predictor was missing for {count(gaps['patients'], 'patient')}."
        if gaps["imputations"]:
            return f"{lacking} {multiple_imputation_words(cohort, gaps['imputations'])}"
        return f"{lacking} Each such value was imputed once, by regression on the other predictors without the outcome."
    # Predictions from a file name no predictors.
    knows_predictors = "cohort_characteristics" in page.blocks.named(Table)
    return "No predictor had a missing value." if knows_predictors else "Every patient had a prediction."


def model_words(page: Page, own_model: OwnModel, smoothing: str | float | None) -> str:
    """`smoothing` is the rule or value that this run fitted with, and None for a saved model."""
    model = regression_of(own_model)
    if isinstance(own_model, CauseSpecificModel):
        sentences = [cause_specific_words(page, own_model)]
    else:
        sentences = [_subdistribution_words(page, model)]
    sentences.append(predictor_words(model, page.labels))
    if model.baseline == "pspline":
        size = model.baseline_form.size
        sentences.append(f"The baseline had {size} B-splines and a second-order difference penalty.")
    if smoothing is not None and (model.baseline == "pspline" or model.design.smooths or model.design.varying):
        sentences.append(_smoothing_words(smoothing))
    if model.penalty:
        sentences.append("The effects were shrunk by a ridge penalty, whose size was tuned in each fit.")
    sentences.append(inference_words(model))
    if model.recalibration:
        sentences.append("The model had been recalibrated earlier.")
    return " ".join(sentences)


def _subdistribution_words(page: Page, model: Model) -> str:
    text = (
        f"The subdistribution hazard of {page.event} was modelled in discrete time, with the {LINK_NAMES[model.link]} "
        f"link and {BASELINE_NAMES[model.baseline]}."
    )
    is_fine_gray = model.link == "cloglog" and not model.design.varying
    return f"{text} This is the discrete form of Fine and Gray's model." if is_fine_gray else text


def _smoothing_words(smoothing: str | float) -> str:
    if isinstance(smoothing, str):
        return f"The amount of smoothing was chosen by {_CRITERIA[smoothing]}."
    return f"The smoothing parameter was fixed at {smoothing:g}."


def risk_words(page: Page, times: Sequence[int]) -> str:
    return (
        f"We assessed each patient's predicted risk (cumulative incidence) of {page.event} by "
        f"{page.labels.times(times)}. Calibration was measured by the ratio of observed to expected risk, the "
        "calibration slope and intercept, and a smooth calibration curve. Discrimination was measured by the area "
        "under the time-dependent ROC curve and a concordance index, overall error by the Brier score, and clinical "
        "utility by net benefit. Observed risks were Aalen-Johansen estimates. The measures used inverse probability "
        "of censoring weights, and counted patients with a competing event as controls."
    )


def assessment_words(result: Assessment) -> str:
    sentences = [*classification_methods(result), verdict_words(result)]
    if result.centres:
        how = "by a model fitted to the other centres" if result.centres.refitted else "on its own"
        sentences.append(
            f"Each centre was also validated {how}. The centres' results were pooled by a random-effects "
            "meta-analysis, with restricted maximum likelihood and Knapp and Hartung's interval."
        )
    return " ".join(sentences)


def hazard_words(groups: int, censoring: str, source: str, is_robust: bool = False) -> str:
    tests = "with a robust variance" if is_robust else "by likelihood ratios"
    return (
        "The calibration of the hazards was assessed by the method of Berger and Schmid (arXiv:2001.11240). Observed "
        f"hazards were plotted against predicted ones in up to {groups} percentile groups. The outcome was regressed "
        "on the logit of the predicted hazard in a weighted logistic recalibration model, whose intercept and slope "
        f"were tested {tests} at the 5% level. The weights came from the {_ESTIMATORS[censoring]} estimate of the "
        f"censoring distribution in the {source} sample."
    )


def split_words(settings: SimpleNamespace, model: OwnModel, study: pd.DataFrame) -> str:
    sentences = [
        f"We also split the cohort at random {count(len(study), 'time')} (seed {settings.seed}), into a learning "
        f"sample with {percent(settings.learning_fraction)} of the patients, to which the model was fitted anew, and "
        "a validation sample with the rest."
    ]
    failed = int((study["failure"] != "").sum())
    if failed:
        sentences.append(f"In {count(failed, 'split')} the model could not be fitted or validated.")
    has_design = bool(model.learning.design)
    # Only a Fine-Gray model hands its censoring curve on to the validation sample.
    uses_own_curve = has_design or isinstance(model, CauseSpecificModel)
    source = "validation" if uses_own_curve else settings.censoring_from or "learning"
    sentences += [
        hazard_words(settings.groups, model.censoring, source, is_robust=has_design),
        "To allow for the chance errors of the fit, the test statistics were also divided by 1 + N/n, where N and n "
        "are the numbers of validation and learning patients.",
    ]
    return " ".join(sentences)
