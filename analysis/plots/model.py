"""Figures of a fitted model."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis.base.errors import InputError, require_choice
from analysis.model.fitted import RATIOS, Model
from analysis.plots import panels
from analysis.plots.labels import EFFECT_NAMES, Labels, LabelsLike, sentence


def _stepped_label(model: Model, term: str, step: float, labels: Labels) -> str:
    position = [column.name for column in (*model.design.columns, *model.design.varying)].index(term)
    mean, scales = model.learning.covariate_means[position], model.learning.covariate_scales
    # As far as a model can tell, which keeps no patient's values.
    is_indicator = step == 1 and 0 <= mean <= 1 and (scales is None or scales[position] < 0.6)
    return labels.term(term) if is_indicator else f"{labels.term(term)} (per {step:,.12g})"


def effects_per_step(model: Model, labels: Labels) -> pd.DataFrame:
    """Each coefficient's `estimate`, `lower` and `upper` for its step, as a ratio if the link has one."""
    effects = model.coefficients[["estimate", "lower", "upper"]].mul(model.steps, axis="index")
    effects.index = [_stepped_label(model, term, step, labels) for term, step in model.steps.items()]
    with np.errstate(over="ignore"):
        return np.exp(effects) if model.link in RATIOS else effects


def coefficients(model: Model, ax: Axes | None = None, *, labels: LabelsLike = None) -> Axes:
    """A forest plot of the effects with 95% intervals. A measurement's is for the step that its label states.

    Parameters
    ----------
    model : Model
        From `fit` or `load_model`. Its s() terms are left to `smooth_effect`, and a varying() term shows its average.
    ax : Axes, optional
    labels : Labels or mapping, optional

    Returns
    -------
    Axes
    """
    effects, is_ratio = effects_per_step(model, Labels.of(labels)), model.link in RATIOS
    if effects.empty:
        raise InputError("The model has no plain term to plot. For an s() term use smooth_effect.")
    ax = panels.axes_or_new(ax, panels.forest_height(len(effects)))
    # A level without events has an interval that no axis holds.
    drawn = effects.clip(1e-6, 1e6) if is_ratio else effects
    panels.forest(ax, list(effects.index), drawn, reference=int(is_ratio), log=is_ratio)
    ax.set_xlabel(f"{EFFECT_NAMES[model.link]} with 95% interval")
    return ax


def baseline(model: Model, ax: Axes | None = None, *, labels: LabelsLike = None) -> Axes:
    """The hazard at the covariates' means, with a pointwise 95% band, which the top may cut off.

    Parameters
    ----------
    model : Model
    ax : Axes, optional
    labels : Labels, optional

    Returns
    -------
    Axes
    """
    ax, curve = panels.axes_or_new(ax), model.baseline_curve()
    panels.band(ax, curve.index, curve, "hazard")
    # Where events are scarce the band can reach 1, which would flatten the curve.
    ax.set_ylim(0, 1.05 * min(np.nanmax(curve[["hazard", "upper"]]), 2.5 * curve["hazard"].max()))
    panels.name_axes(ax, xlabel=sentence(Labels.of(labels).period), ylabel="Subdistribution hazard")
    panels.whole_ticks(ax.xaxis)
    return ax


def smooth_effect(model: Model, ax: Axes | None = None, *, term: str | None = None, labels: LabelsLike = None) -> Axes:
    """The effect of an s() term on the linear predictor, centred on the learning sample, with a 95% band.

    Parameters
    ----------
    model : Model
    ax : Axes, optional
    term : str, optional
        Such as "s(age)". By default the first.
    labels : Labels or mapping, optional

    Returns
    -------
    Axes
    """
    term = term or next(iter(model.design.smooths), "s()")
    effect = model.smooth_effect(term)
    ax, columns = panels.axes_or_new(ax), model.design.encodings[term].factor.columns
    panels.band(ax, effect.index, effect, "estimate")
    ax.axhline(0, **panels.REFERENCE)
    name = next((column for column in columns if term == f"s({column})"), term)
    panels.name_axes(ax, xlabel=panels.short(Labels.of(labels).term(name)), ylabel="Effect on the linear predictor")
    return ax


def varying_effect(model: Model, ax: Axes | None = None, *, term: str | None = None, labels: LabelsLike = None) -> Axes:
    """The effect of a varying() term over time, with a pointwise 95% band, for the step that the title states.

    Parameters
    ----------
    model : Model
    ax : Axes, optional
    term : str, optional
        One of the terms in `model.varying_effects()`. By default the first.
    labels : Labels or mapping, optional

    Returns
    -------
    Axes
    """
    effects, names, is_ratio = model.varying_effects(), Labels.of(labels), model.link in RATIOS
    term = term or effects.index[0][0]
    require_choice("term", term, effects.index.unique("term"))
    ax, step = panels.axes_or_new(ax), model.steps.get(term, 1)
    effect = step * effects.loc[term]
    panels.band(ax, effect.index, np.exp(effect.clip(-14, 14)) if is_ratio else effect, "estimate")
    ax.axhline(int(is_ratio), **panels.REFERENCE)
    if is_ratio:
        ax.set_yscale("log")
        panels.plain_log(ax.yaxis)
    title = panels.short(_stepped_label(model, term, step, names))
    panels.name_axes(ax, title=title, xlabel=sentence(names.period), ylabel=EFFECT_NAMES[model.link])
    panels.whole_ticks(ax.xaxis)
    return ax
