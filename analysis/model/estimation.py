"""From a cohort and a formula to the maximum of the penalised likelihood."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.model.formula.design import Design
from analysis.model.formula.imputation import Imputation
from analysis.model.formula.splines import varying_basis
from analysis.model.options import Specification
from analysis.model.solver.baseline import Baseline, DiscreteBaseline, SplineBaseline
from analysis.model.solver.identifiability import check_covariates, check_separation
from analysis.model.solver.likelihood import Likelihood
from analysis.model.solver.links import LINKS
from analysis.model.solver.newton import Point, maximise
from analysis.model.solver.smoothing import Penalty, choose_smoothing, total_ridge
from analysis.weights.arrays import ratio
from analysis.weights.periods import Weights

# Names for the two penalties that belong to no term. No formula can have a term of these names.
BASELINE = "(baseline)"
RIDGE = "(ridge)"

# After a Newton step of these sizes, the standardised coefficients are right to about 1e-10 and 1e-5.
_TINY_STEP = 1e-5
_SMALL_STEP = 5e-3


class Solution(NamedTuple):
    """`smoothing` holds the size of each penalty by name, and `ridge` what they add up to on each coefficient.

    `baseline_bias` is by period, as `_baseline_bias` gives it.
    """

    design: Design
    likelihood: Likelihood
    beta: np.ndarray
    smoothing: dict[str, float]
    ridge: np.ndarray
    log_likelihood: float
    baseline_bias: np.ndarray | None = None


def prepare(cohort: Cohort, specification: Specification, design: Design | None = None) -> tuple[Design, Likelihood]:
    """Set up the fit of patients who have every covariate or will have it imputed, or say why there can be none.

    The design is learned from these patients, unless it is given.
    """
    weights = Weights(cohort, specification.censoring, cause_specific=specification.cause_specific)
    _require_events(weights)
    baseline = _baseline(weights, specification.baseline)
    design = design or _design(cohort, specification)
    curves = _curves_of_time(weights) if design.varying else np.zeros((cohort.horizon, 0))
    link = LINKS[specification.link]
    likelihood = Likelihood(weights, design.matrix(cohort.table), baseline, link, curves, len(design.varying))
    check_covariates(design, likelihood)
    return design, likelihood


def estimate(
    design: Design,
    likelihood: Likelihood,
    specification: Specification,
    start: np.ndarray | None = None,
    rough: bool = False,
) -> Solution:
    """Choose the size s_j of each penalty R_j, and maximise l(β) - Σ_j s_j β'R_j β / 2.

    By default the search starts from the crude hazard. A `rough` estimate is good enough for a resample.
    """
    by_name = _penalties(design, likelihood, specification)
    penalties = list(by_name.values())
    sizes, near_optimum = choose_smoothing(likelihood, penalties, likelihood.start() if start is None else start, rough)
    ridge = total_ridge(penalties, sizes)
    optimum = maximise(likelihood, near_optimum, ridge, tiny_step=_SMALL_STEP if rough else _TINY_STEP)
    check_separation(design, likelihood, optimum.step, ridge)
    smoothing = dict(zip(by_name, sizes.tolist(), strict=True))
    return Solution(
        design, likelihood, optimum.beta, smoothing, ridge, optimum.value, _baseline_bias(likelihood, optimum.point)
    )


def _baseline_bias(likelihood: Likelihood, point: Point) -> np.ndarray | None:
    """For each period t, how far the data up to t would move a smooth baseline: Σ_{s ≤ t} U_s / Σ_{s ≤ t} I_s.

    U_s and I_s are the score and the information of an intercept for period s. So this is one Newton step for a shift
    of all periods up to t, and about observed / expected - 1 in them. For a discrete baseline it would be 0.
    """
    if point.by_period is None or isinstance(likelihood.baseline, DiscreteBaseline):
        return None
    score, information = point.by_period
    return ratio(score.cumsum(), information.cumsum())


def _require_events(weights: Weights) -> None:
    if not weights.cohort.events:
        raise InputError("The learning sample has no event of interest. Use more patients or a longer horizon.")
    if not weights.event_rows.size:
        raise InputError("Nobody is followed through the end of any period that has an event. Shorten interval.")


def _baseline(weights: Weights, kind: str) -> Baseline:
    if kind == "discrete":
        return DiscreteBaseline.learn(weights)
    horizon = weights.cohort.horizon
    if horizon > 1 and weights.censoring.reached.sum() == 1:
        raise InputError("Only one period is followed through its end. Set horizon to 1, or shorten interval.")
    return SplineBaseline(horizon)


def _design(cohort: Cohort, specification: Specification) -> Design:
    imputes = specification.missing != "drop"
    design = Design.learn(specification.formula, cohort.table, has_gaps=imputes)
    if not imputes or not design.encodings:
        return design
    return replace(design, imputation=Imputation.learn(design.encodings, cohort.table, cohort.design.weight))


def _curves_of_time(weights: Weights) -> np.ndarray:
    """The basis of varying() effects, centred on the events, so that a term's own coefficient is its average effect."""
    if len(np.unique(weights.event_column)) < 2:
        raise InputError("varying() needs events in at least two periods. Shorten interval, or take it out.")
    curves = varying_basis(weights.cohort.horizon)
    return curves - np.average(curves[weights.event_column], axis=0, weights=weights.event_weight)


def _penalties(design: Design, likelihood: Likelihood, specification: Specification) -> dict[str, Penalty]:
    """The penalty of the baseline, of each s() and varying() term, and of the ridge, by name."""
    first_covariate = likelihood.baseline.size
    smoothing = specification.smoothing
    common_size = None if isinstance(smoothing, str) else float(smoothing)

    def penalty(positions: np.ndarray, size: float | None, weights: np.ndarray | float = 1.0) -> Penalty:
        ridge = np.zeros(likelihood.size)
        ridge[positions] = weights
        # With nothing to penalise, there is nothing to choose.
        return Penalty(ridge, size if positions.size else 0.0, criterion=str(smoothing))

    penalties = {BASELINE: penalty(likelihood.baseline.penalised, common_size)}
    for term, columns in design.smooths.items():
        curved = np.array(columns[1:])
        size = cast(float | None, design.encodings[term].factor.options.get("smoothing", common_size))
        # The penalty is on the spline's own coefficients, and not on those of its standardised columns.
        penalties[term] = penalty(first_covariate + curved, size, likelihood.scales[curved] ** -2.0)
    for term in design.varying_terms:
        curved = design.over_time(term, likelihood.curves.shape[1])[:, 1:]
        penalties[term] = penalty(first_covariate + curved, common_size)

    if specification.penalty == "ridge":
        is_penalised = np.any([each.ridge for each in penalties.values()], axis=0)
        unpenalised = first_covariate + np.flatnonzero(~is_penalised[first_covariate:])
        penalties[RIDGE] = penalty(unpenalised, size=None)._replace(criterion="reml")
    return penalties
