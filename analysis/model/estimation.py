"""From a cohort and a formula to the maximum of the penalised likelihood."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError
from analysis.model.formula.design import Design
from analysis.model.formula.imputation import Imputation
from analysis.model.formula.splines import varying_basis
from analysis.model.solver.baseline import Baseline, DiscreteBaseline, SplineBaseline
from analysis.model.solver.identifiability import check_covariates, check_separation
from analysis.model.solver.likelihood import Likelihood
from analysis.model.solver.links import LINKS
from analysis.model.solver.newton import maximise
from analysis.model.solver.smoothing import choose_smoothing
from analysis.weights.periods import Weights

# Names for the two penalties that belong to no term. No formula can have a term of these names.
BASELINE, RIDGE = "(baseline)", "(ridge)"


class Solution(NamedTuple):
    """`smoothing` holds the size of each penalty by name, and `ridge` what they add up to on each coefficient."""

    design: Design
    likelihood: Likelihood
    beta: np.ndarray
    smoothing: dict[str, float]
    ridge: np.ndarray
    log_likelihood: float


def prepare(weights: Weights, formula: str, baseline: str, link: str, impute: bool) -> tuple[Design, Likelihood]:
    """Set up the fit of patients who have every covariate or will get it by `impute`, or say why there can be none."""
    cohort = weights.cohort
    if not cohort.events:
        raise InputError("The learning sample has no event of interest. Use more patients or a longer horizon.")
    if not weights.event_rows.size:
        raise InputError("Nobody is followed through the end of any period that has an event. Shorten interval.")
    if baseline == "pspline" and weights.censoring.reached.sum() == 1 < cohort.horizon:
        raise InputError("Only one period is followed through its end. Set horizon to 1, or shorten interval.")
    design, curves = Design.learn(formula, cohort.table, impute), np.zeros((cohort.horizon, 0))
    if impute and design.encodings:
        design = replace(design, imputation=Imputation.learn(design.encodings, cohort.table, cohort.design.weight))
    if design.varying:
        if len(np.unique(weights.event_column)) < 2:
            raise InputError("varying() needs events in at least two periods. Shorten interval, or take it out.")
        # Centred on the events, so that a term's own coefficient is its average effect.
        curves = varying_basis(cohort.horizon)
        curves = curves - np.average(curves[weights.event_column], axis=0, weights=weights.event_weight)
    form: Baseline = SplineBaseline(cohort.horizon) if baseline == "pspline" else DiscreteBaseline.learn(weights)
    likelihood = Likelihood(weights, design.matrix(cohort.table), form, LINKS[link], curves, len(design.varying))
    check_covariates(design, likelihood)
    return design, likelihood


def estimate(design: Design, likelihood: Likelihood, smoothing: str | float, shrink: bool = False) -> Solution:
    """`smoothing` is as in `fit`. With `shrink`, a ridge takes all that no other penalty does."""
    form, curves = likelihood.baseline, likelihood.curves.shape[1]
    size = form.size + len(design.columns) + curves * len(design.varying)
    penalties = {name: np.zeros(size) for name in (BASELINE, *design.smooths, *design.varying_terms)}
    sizes = dict.fromkeys(penalties, np.nan if isinstance(smoothing, str) else float(smoothing))
    penalties[BASELINE][form.penalised] = 1
    for text, columns in design.smooths.items():
        penalties[text][form.size + np.array(columns[1:])] = likelihood.scales[columns[1:]] ** -2.0
        sizes[text] = design.encodings[text].factor.options.get("smoothing", sizes[text])
    for text in design.varying_terms:
        penalties[text][form.size + design.over_time(text, curves)[:, 1:]] = 1
    criteria = [str(smoothing)] * len(penalties)
    if shrink:
        penalties[RIDGE] = 1.0 * (sum(penalties.values()) == 0) * (np.arange(size) >= form.size)
        sizes[RIDGE], criteria = np.nan, [*criteria, "reml"]
    matrix = np.array(list(penalties.values()))
    chosen = np.where(matrix.any(axis=1), list(sizes.values()), 0.0)
    if np.isnan(chosen).any():
        chosen, point = choose_smoothing(likelihood, matrix, criteria, chosen)
    else:
        point = likelihood(likelihood.start())
    ridge = chosen @ matrix
    optimum = maximise(likelihood, point, ridge)
    check_separation(design, likelihood, optimum.step, ridge)
    return Solution(
        design, likelihood, optimum.beta, dict(zip(penalties, chosen.tolist(), strict=True)), ridge, optimum.value
    )
