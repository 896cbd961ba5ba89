"""Figures of a fitted model."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis.base.errors import InputError
from analysis.model.fitted import RATIOS, Model
from analysis.plots import panels
from analysis.plots.labels import EFFECT_NAMES, Labels, LabelsLike, sentence


def effects_per_step(model: Model, labels: Labels) -> pd.DataFrame:
    """Each coefficient's `estimate`, `lower` and `upper` for its step, as a ratio if the link has one."""
    steps = getattr(model, "steps", pd.Series(1.0, model.coefficients.index))
    effects = model.coefficients[["estimate", "lower", "upper"]].mul(steps, axis="index")
    effects.index = [
        labels.term(term) if step == 1 and _is_indicator(model, term) else f"{labels.term(term)} (per {step:,.12g})"
        for term, step in steps.items()
    ]
    with np.errstate(over="ignore"):
        return np.exp(effects) if model.link in RATIOS else effects


def _is_indicator(model: Model, term: str) -> bool:
    """As far as a model can tell, which keeps only the means of its columns."""
    position = [column.name for column in model.design.columns].index(term)
    return bool(0 <= model.learning.covariate_means[position] <= 1)


def coefficients(model: Model, ax: Axes | None = None, *, labels: LabelsLike = None) -> Axes:
    """A forest plot of the effects with 95% intervals. A measurement's is for the step that its label states.

    Parameters
    ----------
    model : Model
        From `fit` or `load_model`. Its s() terms are left to `smooth_effect`.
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
