"""A fitted model: its coefficients, its baseline and its smooth effects."""

import numpy as np
import pandas as pd

from analysis.command.run import Run
from analysis.data.cohort import Cohort
from analysis.model.fitted import RATIOS, Model
from analysis.plots import panels as plots
from analysis.report.numbers import count, fixed, p_value, significant, spans, three

LINK_NAMES = {"cloglog": "complementary log-log", "logit": "logit", "probit": "probit"}
BASELINE_NAMES = {"pspline": "a P-spline baseline", "discrete": "a baseline coefficient for each period"}
_EFFECT_NAMES = {"cloglog": "Subdistribution hazard ratio", "logit": "Odds ratio", "probit": "Coefficient"}
_MOST_PLOTTED_TERMS = 60
_AGREEMENT = 1e-5


def model(run: Run, model: Model) -> None:
    keys = ("formula", "baseline", "link", "smoothing", "edf", "log_likelihood", "term_smoothing", "term_edf")
    run.summary["model"] = {key: getattr(model, key) for key in keys}
    smoothing = "" if model.smoothing is None else f"smoothing parameter {significant(model.smoothing)}, "
    text = (
        f"The model has the {LINK_NAMES[model.link]} link, {BASELINE_NAMES[model.baseline]} and the formula "
        f"{model.formula}. It learned from {count(model.learning.patients, 'patient')} with "
        f"{count(model.learning.events, 'event')}: {smoothing}{fixed(model.edf, 1)} effective degrees of "
        f"freedom, log-likelihood {fixed(model.log_likelihood, 1)}."
    )
    if model.recalibration:
        a, b = map(three, model.recalibration)
        text += f" Its hazards are recalibrated with a = {a} and b = {b}; the coefficients are the original fit's."
    run.say("model", text)
    run.warn(model.warnings)
    if model.design.plain:
        _coefficients(run, model)
    _baseline(run, model)
    if model.design.smooths:
        _smooths(run, model)


def _coefficients(run: Run, model: Model) -> None:
    table, ratio, title = model.coefficients, RATIOS.get(model.link), _EFFECT_NAMES[model.link]
    labels = [run.label(term) for term in table.index]
    errors = {"model": "the model's information", "sandwich": "a sandwich estimate, clustered by patient"}
    about = f"Intervals come from {errors[model.std_errors]}. A measurement's effect is per unit."
    references = [
        f"{run.label(text)}: {each.levels[0]}" for text, each in model.design.encodings.items() if each.levels
    ]
    about += f" The reference categories are {'; '.join(references)}." * bool(references)
    plotted = table[[ratio, f"{ratio}_lower", f"{ratio}_upper"] if ratio else ["estimate", "lower", "upper"]]
    # A covariate in tiny units can have a ratio that no axis holds.
    drawn = len(table) <= _MOST_PLOTTED_TERMS and table[["lower", "upper"]].abs().max(axis=None) < 100
    if drawn:
        figure, (axes,) = plots.panels(height=0.9 + 0.22 * len(table))
        plots.forest(axes, labels, plotted, reference=int(bool(ratio)), log=bool(ratio))
        axes.set_xlabel(f"{title} with 95% interval")
        raised, lowered = (table["lower"] > 0).sum(), (table["upper"] < 0).sum()
        alt = f"Forest plot of {count(len(table), 'term')}: {raised} clearly raise the risk, {lowered} lower it."
        caption = f"Right of the dashed line, a covariate goes with a higher risk of {run.event}. {about}"
        run.figure("coefficients", figure, caption, alt)
    shown = pd.DataFrame({"Term": labels, "Estimate": table["estimate"], "Standard error": table["std_error"]})
    shown[f"{title} (95% interval)"] = spans(table, ratio or "estimate", three)
    shown["p"] = table["p_value"].map(p_value)
    fold = "The coefficients as a table" if drawn else None
    run.table("coefficients", table, f"Coefficients. {about}", shown.reset_index(drop=True), fold)


def _baseline(run: Run, model: Model) -> None:
    curve = model.baseline_curve()
    figure, (axes,) = plots.panels(height=2.6)
    plots.band(axes, curve.index, curve, "hazard")
    # Where events are scarce the band can reach 1, which would flatten the curve.
    top = 1.05 * min(np.nanmax(curve[["hazard", "upper"]]), 2.5 * curve["hazard"].max())
    axes.set(xlabel=plots.sentence(run.period), ylabel="Subdistribution hazard", ylim=(0, top))
    plots.whole_ticks(axes.xaxis)
    peak = f"Its peak is at {run.period} {curve['hazard'].idxmax()}, with {significant(curve['hazard'].max(), 2)}."
    cut = " The band is cut off at the top." * bool(curve["upper"].max() > top)
    caption = f"The baseline: the hazard at the covariates' means, with a pointwise 95% band. {peak}{cut}"
    run.figure("baseline", figure, caption, f"The baseline hazard over time, with its band. {peak}")
    run.record.table("baseline", curve)


def _smooths(run: Run, model: Model) -> None:
    effects = {term: model.smooth_effect(term) for term in model.design.smooths}
    figure, axes = plots.wrapped_panels(len(effects))
    for panel, (term, effect) in zip(axes, effects.items(), strict=True):
        plots.band(panel, effect.index, effect, "estimate")
        panel.axhline(0, **plots.REFERENCE)
        panel.set(xlabel=plots.short(run.label(term)), title=f"{fixed(model.term_edf[term], 1)} degrees of freedom")
    axes[0].set_ylabel("Effect on the linear predictor")
    caption = "Smooth effects, centred on the learning sample, with pointwise 95% bands."
    run.figure("smooth_effects", figure, caption, f"Curves with bands for {', '.join(effects)}.")
    run.record.table("smooth_effects", pd.concat(effects, names=["term"]))


def engine_agreement(run: Run, exact: Model, peer: Model, engine: str, sample: Cohort) -> None:
    gaps = {
        "coefficients": float(
            np.abs(exact.coefficients["estimate"] - peer.coefficients["estimate"]).to_numpy().max(initial=0)
        ),
        "hazards": float(np.abs(exact.predict_hazard(sample) - peer.predict_hazard(sample)).max()),
    }
    run.summary["engine_check"] = {"engine": engine, "patients": exact.learning.patients, **gaps}
    fitted = f"Both fitted {count(exact.learning.patients, 'patient')}."
    if max(gaps.values()) < _AGREEMENT:
        text = f"{fitted} No coefficient and no predicted hazard differs by as much as {_AGREEMENT:.5f}."
        run.say("engine_check", text, f"{engine} and the exact solver agree.")
    else:
        sizes = " and ".join(f"{name} by up to {significant(gap, 2)}" for name, gap in gaps.items())
        run.warn([f"{engine} and the exact solver differ: {sizes}. {fitted} The report uses the exact solver."])
