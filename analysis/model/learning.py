"""What a model keeps of its learning sample, and what it has to say about that sample."""

from dataclasses import dataclass, field

import numpy as np

from analysis.base.errors import listing
from analysis.base.limits import HAZARD_FLOOR
from analysis.data.clock import Clock
from analysis.data.outcomes import COMPETING
from analysis.model.formula.design import Design
from analysis.model.solver.likelihood import Likelihood
from analysis.weights.censoring import censoring_risk_sets, patients_at_risk
from analysis.weights.incidence import incidence_curves

FEW_EVENTS_PER_PARAMETER = 10

# A number rounds to the first step that it does not pass the limit of. The limits are geometric means.
_ROUND_STEPS = np.array([1, 2, 5, 10])
_ROUNDING_LIMITS = np.array([1.4, 3.2, 7.1])


@dataclass(frozen=True)
class LearningSample:
    """Counts and curves of the patients that a model learned from; no patient's own data.

    Attributes
    ----------
    covariate_means, covariate_scales, steps : array
        For each column of the design: its mean, its standard deviation, and the step for which its effect is shown.
        A model of file format 1 has only the means.
    design : dict
        Those arguments of `read_cohort` by which the study differed from the paper's.
    moments : dict
        The mean and the standard deviation of each numeric column of the data that the formula uses.
    """

    patients: int
    excluded: int
    events: int
    competing: int
    censoring_risk_sets: np.ndarray
    incidence: np.ndarray
    covariate_means: np.ndarray
    synthetic: bool = False
    covariate_scales: np.ndarray | None = None
    steps: np.ndarray | None = None
    design: dict[str, object] = field(default_factory=dict)
    moments: dict[str, list[float]] = field(default_factory=dict)


def learning_sample(design: Design, likelihood: Likelihood, excluded: int) -> LearningSample:
    """Summarise the patients of a fit, beside whom `excluded` others were left out."""
    cohort = likelihood.weights.cohort
    censoring = likelihood.weights.censoring
    return LearningSample(
        patients=len(cohort),
        excluded=excluded,
        events=cohort.events,
        competing=int(np.count_nonzero(cohort.status == COMPETING)),
        censoring_risk_sets=np.array(censoring_risk_sets(cohort), dtype=float),
        incidence=incidence_curves(cohort, censoring)[0],
        covariate_means=likelihood.means,
        synthetic=cohort.table.synthetic,
        covariate_scales=likelihood.scales,
        steps=_steps(design, likelihood),
        design={name: cohort.design.options.get(name) for name in censoring.departures},
    )


def _steps(design: Design, likelihood: Likelihood) -> np.ndarray:
    """For a column of two values, their gap. For any other, a round number near its standard deviation."""
    covariates = likelihood.covariates
    if design.imputation:
        # Imputed values lie between a column's two, so only the known ones count.
        known = design.matrix(likelihood.weights.cohort.table, impute=False)
        lowest = np.fmin.reduce(known, axis=1)
        highest = np.fmax.reduce(known, axis=1)
        is_between = (known > lowest[:, None]) & (known < highest[:, None])
        is_binary = (highest > lowest) & ~is_between.any(axis=1)
    else:
        lowest = covariates.lowest
        highest = covariates.highest
        # A variance reaches this bound only if all values are at the two ends.
        largest_variance = (covariates.means - lowest) * (highest - covariates.means)
        is_binary = np.abs(largest_variance / covariates.scales**2 - 1) < 1e-6

    decade = 10 ** np.floor(np.log10(covariates.scales))
    rounded = decade * _ROUND_STEPS[np.searchsorted(_ROUNDING_LIMITS, covariates.scales / decade)]
    return np.where(is_binary, highest - lowest, rounded)


def learning_cautions(likelihood: Likelihood, parameters: float) -> list[str]:
    """Where the sample is too thin for the model, whose covariates have this many effective `parameters`."""
    cohort = likelihood.weights.cohort
    baseline = likelihood.baseline
    cautions = likelihood.weights.cautions

    events = cohort.events
    if events < FEW_EVENTS_PER_PARAMETER * parameters:
        cautions.append(
            f"Few events per parameter: {events:,} events for {parameters:.0f} covariate parameters is "
            f"{events / parameters:.1f} each, below {FEW_EVENTS_PER_PARAMETER}. Expect overfitting."
        )
    if baseline.empty:
        cautions.append(
            f"The discrete baseline has no estimate in the empty {_periods(baseline.empty, cohort.clock)}, which have "
            f"no event; their hazard is set to {HAZARD_FLOOR:g}. Consider the P-spline baseline or a wider interval."
        )
    if baseline.certain:
        periods = _periods(baseline.certain, cohort.clock)
        cautions.append(f"Everyone at risk in the {periods} has the event, so the hazard there is set to 1.")

    followed_periods = 1 + np.flatnonzero(patients_at_risk(cohort) * likelihood.weights.censoring.reached)
    if followed_periods[-1] < cohort.horizon:
        cautions.append(
            f"Nobody is followed beyond {cohort.clock.label(followed_periods[-1])}, so predictions for later periods "
            "rest on no data. Consider a shorter horizon."
        )
    if followed_periods[0] > 1:
        cautions.append(
            f"Nobody is followed before {cohort.clock.label(followed_periods[0])}, so the risk before it rests on no "
            "data. Start the clock at a later time 0."
        )
    return cautions


def _periods(periods: list[int], clock: Clock) -> str:
    """As in "periods 3, 7", or with a unit "periods that end at 3 months, 7 months"."""
    if clock.time_unit is None:
        return f"periods {listing(periods)}"
    ends = listing(map(clock.label, periods)).replace("'", "")
    return f"periods that end at {ends}"
