"""A methods paragraph that describes what this run did."""

from importlib.metadata import version

import pandas as pd

from analysis.command.run import Run
from analysis.model.fitted import Model
from analysis.report.numbers import count, percent
from analysis.report.sections.model import BASELINE_NAMES, LINK_NAMES

_ESTIMATORS = {"kaplan-meier": "Kaplan-Meier", "life-table": "life-table"}


def _model(run: Run, model: Model, fitted_here: bool) -> str:
    text = (
        f"The subdistribution hazard of {run.event} up to {run.period} {model.horizon} was modelled in discrete "
        f"time with the {LINK_NAMES[model.link]} link, {BASELINE_NAMES[model.baseline]} and the formula "
        f"{model.formula}, with {run.settings.competing_label or 'any other event'} as the competing risk."
    )
    if model.std_errors == "sandwich":
        text += " Standard errors came from a sandwich estimate, clustered by patient."
    if model.baseline == "pspline":
        text += f" The baseline had {model.baseline_form.size} B-splines and a second-order difference penalty."
    if fitted_here and (model.baseline == "pspline" or model.design.smooths):
        rule = run.settings.smoothing
        text += f" Smoothing was {f'chosen by {rule.upper()}' if isinstance(rule, str) else f'fixed at {rule:g}'}."
    return text + " The model had been recalibrated earlier." * bool(model.recalibration)


def _checks(run: Run, censoring: str, source: str, times: list[int]) -> str:
    return (
        "Calibration was assessed after Berger and Schmid (arXiv:2001.11240), by a plot of observed against "
        f"predicted hazards in up to {run.settings.groups} percentile groups and by a weighted logistic recalibration "
        "model, whose intercept and slope were tested by likelihood ratios at the 5% level. Weights came from "
        f"the {_ESTIMATORS[censoring]} estimate of the censoring distribution in the {source} sample, which "
        f"assumes independent censoring. The predicted risk by {run.period} {', '.join(map(str, times))} was "
        "assessed by observed/expected, a smooth calibration curve, the time-dependent AUC, a concordance "
        "index, the Brier score and net benefit, with Kaplan-Meier censoring weights from the validation "
        "sample and competing events as controls."
    )


def _say(run: Run, *parts: str) -> None:
    counts = run.summary["cohort"]
    excluded = f", after excluding {counts['excluded']:,} with missing covariates" * bool(counts["excluded"])
    opening = f"We analysed {counts['patients']:,} {'synthetic ' * run.synthetic}patients{excluded}."
    run.say("methods", " ".join([opening, *parts, f"We used subcal {version('subcal')}."]), style="quote")


def split_methods(run: Run, model: Model, study: pd.DataFrame, times: list[int]) -> None:
    settings, failed = run.settings, int((study["failure"] != "").sum())
    design = (
        f"The cohort was split at random {count(len(study), 'time')} (seed {settings.seed}), with "
        f"{percent(settings.learning_fraction)} of patients to fit the model anew and the rest to validate it"
        f"{f'; {failed:,} of the splits could not be fitted' * bool(failed)}."
    )
    adjusted = (
        "To allow for estimation error, the test statistics were also divided by 1 + N/n, with N validation "
        "and n learning patients."
    )
    checks = _checks(run, model.censoring, settings.censoring_from or "learning", times)
    _say(run, _model(run, model, fitted_here=True), design, checks, adjusted)


def external_methods(run: Run, model: Model | None, times: list[int]) -> None:
    settings = run.settings
    if model:
        origin = (
            f"{_model(run, model, fitted_here=bool(settings.learning))} The model learned from "
            f"{model.learning.patients:,} other patients and was applied unchanged."
        )
    elif settings.prediction_kind == "incidence":
        origin = f"Predicted cumulative incidences of {run.event} were converted to subdistribution hazards."
    else:
        origin = f"The predictions were subdistribution hazards of {run.event}."
    censoring = model.censoring if model else settings.censoring
    _say(run, origin, _checks(run, censoring, settings.censoring_from or "validation", times))
