"""A fitted model: its coefficients, its baseline and its smooth effects."""

import numpy as np
import pandas as pd

from analysis import plots
from analysis.data.cohort import Cohort
from analysis.model.fitted import Model
from analysis.plots.labels import EFFECT_NAMES
from analysis.plots.model import effects_per_step
from analysis.plots.panels import forest_height
from analysis.report.figures import label_once, width_for
from analysis.report.numbers import count, fixed, p_value, significant, spans, three
from analysis.report.page import Page

LINK_NAMES = {"cloglog": "complementary log-log", "logit": "logit", "probit": "probit"}
BASELINE_NAMES = {"pspline": "a P-spline baseline", "discrete": "a baseline coefficient for each period"}
_MOST_PLOTTED_TERMS = 60
_AGREEMENT = 1e-5


def model(page: Page, model: Model) -> None:
    keys = ("formula", "baseline", "link", "smoothing", "edf", "log_likelihood", "term_smoothing", "term_edf", "ridge")
    page.summary["model"] = {key: getattr(model, key) for key in keys}
    smoothing = "" if model.smoothing is None else f"smoothing parameter {significant(model.smoothing)}, "
    text = (
        f"The model has the {LINK_NAMES[model.link]} link, {BASELINE_NAMES[model.baseline]} and the formula "
        f"{model.formula}. It learned from {count(model.learning.patients, 'patient')} with "
        f"{count(model.learning.events, 'event')}: {smoothing}{fixed(model.edf, 1)} effective degrees of "
        f"freedom, log-likelihood {fixed(model.log_likelihood, 1)}."
    )
    if model.penalty:
        text += " A ridge penalty shrinks its effects on purpose, so their intervals and p-values are only a guide."
    if model.recalibration:
        a, b = map(three, model.recalibration)
        text += f" Its hazards are recalibrated with a = {a} and b = {b}; the coefficients are the original fit's."
    page.say("model", text)
    page.warn(model.warnings)
    if model.design.plain:
        _coefficients(page, model)
    with page.folded("The baseline"):
        _baseline(page, model)
    if model.design.smooths:
        _smooths(page, model)
    if model.design.varying:
        _varying(page, model)


def _coefficients(page: Page, model: Model) -> None:
    table, effects = model.coefficients, effects_per_step(model, page.labels)
    errors = {"model": "the model's information", "sandwich": "a sandwich estimate, clustered by patient"}
    about = f"Intervals come from {errors[model.std_errors]}. A measurement's effect is for the step in its label."
    if model.design.varying:
        about += " An effect that varies over time is shown by its average."
    encodings = model.design.encodings
    if references := [f"{page.label(text)}: {each.levels[0]}" for text, each in encodings.items() if each.levels]:
        about += f" The reference categories are {'; '.join(references)}."
    is_drawn = len(table) <= _MOST_PLOTTED_TERMS
    if is_drawn:
        raised, lowered = (table["lower"] > 0).sum(), (table["upper"] < 0).sum()
        alt = f"Forest plot of {count(len(table), 'term')}: {raised} clearly raise the risk, {lowered} lower it."
        caption = f"Right of the dashed line, a covariate goes with a higher risk of {page.event}. {about}"
        with page.drawing("coefficients", caption, alt, height=forest_height(len(table))) as (ax,):
            plots.coefficients(model, ax, labels=page.labels)
    shown = pd.DataFrame(
        {
            "Term": effects.index,
            f"{EFFECT_NAMES[model.link]} (95% interval)": spans(effects, "estimate", three).array,
            "p": table["p_value"].map(p_value).array,
            "Coefficient for one unit": table["estimate"].array,
            "Standard error": table["std_error"].array,
        }
    )
    page.table("coefficients", table, about, shown, "The coefficients as a table" if is_drawn else None)


def _baseline(page: Page, model: Model) -> None:
    curve = model.baseline_curve()
    peak = f"Its peak is at {page.period} {curve['hazard'].idxmax()}, with {significant(curve['hazard'].max(), 2)}."
    caption = f"The hazard at the covariates' means, with a pointwise 95% band, which the top may cut off. {peak}"
    with page.drawing("baseline", caption, f"The baseline hazard over time. {peak}", height=2.6) as (ax,):
        plots.baseline(model, ax, labels=page.labels)
    page.record.table("baseline", curve)


def _smooths(page: Page, model: Model) -> None:
    terms = list(model.design.smooths)
    caption = "Smooth effects, centred on the learning sample, with pointwise 95% bands."
    alt = f"Curves with bands for {', '.join(terms)}."
    with page.drawing("smooth_effects", caption, alt, len(terms), width=width_for(len(terms))) as axes:
        for ax, term in zip(axes, terms, strict=True):
            plots.smooth_effect(model, ax, term=term, labels=page.labels)
            ax.set_title(f"{fixed(model.term_edf[term], 1)} degrees of freedom")
        label_once(axes)
    page.record.table("smooth_effects", pd.concat({term: model.smooth_effect(term) for term in terms}, names=["term"]))


def _varying(page: Page, model: Model) -> None:
    effects = model.varying_effects()
    terms = list(effects.index.unique("term"))
    caption = "Effects that change over time, with pointwise 95% bands. The dashed line is no effect."
    if model.design.smooths:
        caption += " For a term that also has a smooth effect, this is the change from that curve."
    alt = f"Curves over time with bands for {', '.join(terms)}."
    with page.drawing("varying_effects", caption, alt, len(terms), width=width_for(len(terms))) as axes:
        for ax, term in zip(axes, terms, strict=True):
            plots.varying_effect(model, ax, term=term, labels=page.labels)
        label_once(axes)
    page.record.table("varying_effects", effects)


def engine_agreement(page: Page, exact: Model, peer: Model, engine: str, sample: Cohort) -> None:
    gaps = {
        "coefficients": float(
            np.abs(exact.coefficients["estimate"] - peer.coefficients["estimate"]).to_numpy().max(initial=0)
        ),
        "hazards": float(np.abs(exact.predict_hazard(sample) - peer.predict_hazard(sample)).max()),
    }
    page.summary["engine_check"] = {"engine": engine, "patients": exact.learning.patients, **gaps}
    fitted = f"Both fitted {count(exact.learning.patients, 'patient')}."
    if max(gaps.values()) < _AGREEMENT:
        text = f"{fitted} No coefficient and no predicted hazard differs by as much as {_AGREEMENT:.5f}."
        page.say("engine_check", text, f"{engine} and the exact solver agree.")
    else:
        sizes = " and ".join(f"{name} by up to {significant(gap, 2)}" for name, gap in gaps.items())
        page.warn([f"{engine} and the exact solver differ: {sizes}. {fitted} The report uses the exact solver."])
