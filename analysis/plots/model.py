"""Figures of a fitted model."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis.base.errors import InputError, require_choice
from analysis.model.cause_specific.fitted import OwnModel
from analysis.model.effects import RATIOS
from analysis.model.fitted import Model
from analysis.model.formula.bases.basis import Basis
from analysis.plots import panels, subjects
from analysis.plots.labels import Labels, LabelsLike
from analysis.studies.assessment import Assessment

# An indicator's standard deviation is at most 0.5, and a little more in a small sample.
_LARGEST_INDICATOR_SCALE = 0.6


def _is_indicator(model: Model, term: str) -> bool:
    """Whether a term is 0 or 1, as far as a model can tell, which keeps no patient's values."""
    names = [column.name for column in (*model.design.columns, *model.design.varying)]
    position = names.index(term)
    if not 0 <= model.learning.covariate_means[position] <= 1:
        return False
    scales = model.learning.covariate_scales
    return scales is None or scales[position] < _LARGEST_INDICATOR_SCALE


def _stepped_label(model: Model, term: str, step: float, labels: Labels) -> str:
    if step == 1 and _is_indicator(model, term):
        return labels.term(term)
    return f"{labels.term(term)} (per {step:,.12g})"


def effects_per_step(model: Model, labels: Labels) -> pd.DataFrame:
    """Each coefficient's `estimate`, `lower` and `upper` for its step, as a ratio if the link has one.

    A spline's or a polynomial's coefficients are left out, since none of them means anything alone.
    """
    steps = model.steps.drop(model.design.curve_columns, errors="ignore")
    effects = model.coefficients.loc[steps.index, ["estimate", "lower", "upper"]].mul(steps, axis="index")
    effects.index = [_stepped_label(model, term, step, labels) for term, step in steps.items()]
    with np.errstate(over="ignore"):
        return np.exp(effects) if model.link in RATIOS else effects


def coefficients(
    model: OwnModel | Assessment, ax: Axes | None = None, *, labels: LabelsLike = None, cause: str | int | None = None
) -> Axes:
    """A forest plot of the effects with 95% intervals. A measurement's is for the step that its label states.

    Parameters
    ----------
    model : a fitted model, or an Assessment
        Its splines are left to `smooth_effect`, and a varying() term shows its average.
    ax : Axes, optional
    labels : Labels or mapping, optional
    cause : str or int, optional
        For a cause-specific model, the event's code. By default the event of interest.

    Returns
    -------
    Axes
    """
    regression = subjects.regression_in(model, cause)
    model = regression.model
    effects = effects_per_step(model, Labels.of(labels))
    is_ratio = model.link in RATIOS
    if effects.empty:
        raise InputError("The model has no plain term to plot. For a spline use smooth_effect.")
    ax = panels.axes_or_new(ax, panels.forest_height(len(effects)))
    # A level without events has an interval that no axis holds.
    drawn = effects.clip(1e-6, 1e6) if is_ratio else effects
    panels.forest(ax, list(effects.index), drawn, reference=int(is_ratio), log=is_ratio)
    ax.set_xlabel(f"{regression.effect_name} with 95% interval")
    return ax


def baseline(
    model: OwnModel | Assessment, ax: Axes | None = None, *, labels: LabelsLike = None, cause: str | int | None = None
) -> Axes:
    """The hazard at the covariates' means, with a pointwise 95% band, which the top may cut off.

    Parameters
    ----------
    model : a fitted model, or an Assessment
    ax : Axes, optional
    labels : Labels, optional
    cause : str or int, optional
        For a cause-specific model, the event's code. By default the event of interest.

    Returns
    -------
    Axes
    """
    regression = subjects.regression_in(model, cause)
    model = regression.model
    names = Labels.of(labels, model)
    curve = model.baseline_curve()
    ax = panels.axes_or_new(ax)
    panels.band(ax, names.elapsed(curve.index), curve, "hazard")
    # Where events are scarce the band can reach 1, which would flatten the curve.
    top = min(np.nanmax(curve[["hazard", "upper"]]), 2.5 * curve["hazard"].max())
    ax.set(ylim=(0, 1.05 * top), ylabel=f"{regression.kind} hazard")
    panels.time_axis(ax, names)
    return ax


def smooth_effect(
    model: OwnModel | Assessment,
    ax: Axes | None = None,
    *,
    term: str | None = None,
    labels: LabelsLike = None,
    cause: str | int | None = None,
) -> Axes:
    """The effect of a spline or a polynomial on the linear predictor, centred on the learning sample, with a 95% band.

    Parameters
    ----------
    model : a fitted model, or an Assessment
    ax : Axes, optional
    term : str, optional
        Such as "s(age)". By default the first.
    labels : Labels or mapping, optional
    cause : str or int, optional
        For a cause-specific model, the event's code. By default the event of interest.

    Returns
    -------
    Axes
    """
    model = subjects.regression_in(model, cause).model
    term = term or next(iter(model.design.bases), "s()")
    effect = model.smooth_effect(term)
    ax = panels.axes_or_new(ax)
    panels.band(ax, effect.index, effect, "estimate")
    ax.axhline(0, **panels.REFERENCE)
    factor = model.design.encodings[term].factor
    name = factor.tree if isinstance(factor.tree, str) else term
    panels.name_axes(ax, xlabel=panels.short(Labels.of(labels).term(name)), ylabel="Effect on the linear predictor")
    _draw_in_long_tail(ax, model.design.bases[term])
    return ax


def _draw_in_long_tail(ax: Axes, basis: Basis) -> None:
    """Give the axis the spline's own scale, if it has one. On a linear axis, most patients would lie in a corner."""
    scale = basis.pieces.scale
    if scale is None:
        return
    grid = basis.grid(11)
    evenly_spaced = grid[1::2]
    # The roundest values that are still distinct.
    for digits in range(1, 7):
        ticks = sorted({float(f"{value:.{digits}g}") for value in evenly_spaced})
        if len(ticks) == len(evenly_spaced):
            break
    ax.set_xscale("function", functions=(scale, scale.inverse))
    ax.set_xticks(ticks, [f"{tick:,.12g}" for tick in ticks])
    ax.set_xlim(grid[0], grid[-1])


def varying_effect(
    model: OwnModel | Assessment,
    ax: Axes | None = None,
    *,
    term: str | None = None,
    labels: LabelsLike = None,
    cause: str | int | None = None,
) -> Axes:
    """The effect of a varying() term over time, with a pointwise 95% band, for the step that the title states.

    Parameters
    ----------
    model : a fitted model, or an Assessment
    ax : Axes, optional
    term : str, optional
        One of the terms in `model.varying_effects()`. By default the first.
    labels : Labels or mapping, optional
    cause : str or int, optional
        For a cause-specific model, the event's code. By default the event of interest.

    Returns
    -------
    Axes
    """
    regression = subjects.regression_in(model, cause)
    model = regression.model
    names = Labels.of(labels, model)
    effects = model.varying_effects()
    term = term or effects.index[0][0]
    require_choice("term", term, effects.index.unique("term"))
    step = model.steps.get(term, 1)
    effect = step * effects.loc[term]
    is_ratio = model.link in RATIOS
    if is_ratio:
        # Clipped to ratios of about a million either way, which an axis can still hold.
        effect = np.exp(effect.clip(-14, 14))

    ax = panels.axes_or_new(ax)
    panels.band(ax, names.elapsed(effect.index), effect, "estimate")
    ax.axhline(int(is_ratio), **panels.REFERENCE)
    if is_ratio:
        ax.set_yscale("log")
        panels.plain_log(ax.yaxis)
    title = panels.short(_stepped_label(model, term, step, names))
    panels.name_axes(ax, title=title, ylabel=regression.effect_name)
    panels.time_axis(ax, names)
    return ax
