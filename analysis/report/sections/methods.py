"""A methods paragraph that describes what this run did."""

from collections.abc import Sequence
from importlib.metadata import version
from types import SimpleNamespace

import pandas as pd

from analysis.data.cohort import Cohort
from analysis.model.fitted import Model
from analysis.plots.labels import Labels
from analysis.report.numbers import count, percent
from analysis.report.page import Page
from analysis.report.sections.cohort import design_words
from analysis.report.sections.model import BASELINE_NAMES, LINK_NAMES
from analysis.studies.assessment import Assessment

_ESTIMATORS = {"kaplan-meier": "Kaplan-Meier", "life-table": "life-table"}


def model_words(page: Page, model: Model, smoothing: str | float | None) -> str:
    """`smoothing` is the rule or value that this run fitted with, and None for a saved model."""
    competing = "any other event" if page.competing == Labels.competing else page.competing
    sentences = [
        f"The subdistribution hazard of {page.event} up to {page.time(model.horizon)} was modelled in discrete "
        f"time with the {LINK_NAMES[model.link]} link, {BASELINE_NAMES[model.baseline]} and the formula "
        f"{model.formula}, with {competing} as the competing risk."
    ]
    if model.std_errors == "sandwich":
        sentences.append("Standard errors came from a sandwich estimate, clustered by patient.")
    if model.baseline == "pspline":
        sentences.append(
            f"The baseline had {model.baseline_form.size} B-splines and a second-order difference penalty."
        )
    if smoothing is not None and (model.baseline == "pspline" or model.design.smooths or model.design.varying):
        rule = f"chosen by {smoothing.upper()}" if isinstance(smoothing, str) else f"fixed at {smoothing:g}"
        sentences.append(f"Smoothing was {rule}.")
    if model.design.varying:
        sentences.append("Terms in varying() had effects that changed smoothly over time.")
    if model.penalty:
        sentences.append("The effects were shrunk by a ridge penalty, whose size was tuned in each fit.")
    if model.missing == "impute":
        sentences.append("Missing covariates were imputed once, by regression on the other covariates.")
    if model.recalibration:
        sentences.append("The model had been recalibrated earlier.")
    return " ".join(sentences)


def hazard_words(groups: int, censoring: str, source: str, is_robust: bool = False) -> str:
    tests = "with a robust variance" if is_robust else "by likelihood ratios"
    return (
        "The hazards' calibration was assessed after Berger and Schmid (arXiv:2001.11240), by a plot of observed "
        f"against predicted hazards in up to {groups} percentile groups and by a weighted logistic recalibration "
        f"model, whose intercept and slope were tested {tests} at the 5% level. Weights came from "
        f"the {_ESTIMATORS[censoring]} estimate of the censoring distribution in the {source} sample."
    )


def risk_words(page: Page, times: Sequence[int]) -> str:
    return (
        f"The predicted risk by {page.labels.times(times)} was assessed by observed/expected, the "
        "risk slope, a smooth calibration curve, the time-dependent AUC, a concordance index, the Brier score and "
        "net benefit, with inverse probability of censoring weights and competing events as controls."
    )


def assessment_words(result: Assessment) -> str:
    checks = f"The verdict drew on {count(len(result.checks), 'check')} in all patients, with one error rate of 5%."
    if result.centres:
        how = "by a model fitted to the others" if result.centres.refitted else "on its own"
        checks += f" Each centre was also validated {how}, and pooled by REML with Knapp and Hartung's interval."
    if result.is_external:
        return checks
    failed = f", of which {result.failures.sum():,} could not be fitted" if len(result.failures) else ""
    return (
        f"The measures were corrected for optimism with {count(result.resamples, 'bootstrap resample')}{failed}, "
        f"each of which repeated all tuning. {checks}"
    )


def paragraph(page: Page, cohort: Cohort, *sentences: str, censoring: str = "") -> None:
    """The paragraph: the patients and the study's design, then `sentences`, then the version."""
    patients = f"{len(cohort):,} synthetic patients" if page.synthetic else count(len(cohort), "patient")
    excluded = page.summary.get("cohort", {}).get("excluded")
    exclusion = f", after excluding {excluded:,} with missing covariates" if excluded else ""
    parts = [f"We analysed {patients}{exclusion}.", *design_words(page, cohort, censoring), *sentences]
    page.say("methods", " ".join([*parts, f"We used subcal {version('subcal')}."]), style="quote")


def split_words(settings: SimpleNamespace, model: Model, study: pd.DataFrame) -> str:
    failed = int((study["failure"] != "").sum())
    failures = f"; {failed:,} of the splits could not be fitted" if failed else ""
    source = "validation" if model.learning.design else settings.censoring_from or "learning"
    return (
        f"The cohort was split at random {count(len(study), 'time')} (seed {settings.seed}), with "
        f"{percent(settings.learning_fraction)} of patients to fit the model anew and the rest to validate "
        f"it{failures}. {hazard_words(settings.groups, model.censoring, source, bool(model.learning.design))} To allow "
        "for estimation error, the test statistics were also divided by 1 + N/n, with N validation and n learning "
        "patients."
    )


def methods(
    page: Page, settings: SimpleNamespace, cohort: Cohort, model: Model, result: Assessment, study: pd.DataFrame
) -> None:
    """Of the calibration report."""
    sentences = [
        model_words(page, model, settings.smoothing),
        risk_words(page, result.times),
        assessment_words(result),
        split_words(settings, model, study),
    ]
    paragraph(page, cohort, *sentences, censoring=model.censoring)
