"""States of the validation data in which the results deserve a warning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.base.limits import HAZARD_FLOOR
from analysis.data.cohort import Cohort
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.predictions import Predictions
from analysis.model.fitted import Model
from analysis.model.solver.links import LINKS
from analysis.weights.censoring import KaplanMeier, censoring_risk_sets, censoring_survival
from analysis.weights.dependence import Dependence, dependence_on_risk, dependent_censoring
from analysis.weights.periods import period_list
from analysis.weights.variance import wald_p_value

FEW_EVENTS = 100
LARGE_WEIGHT = 10
_FEW_FOLLOWED = 10
TINY_HAZARD = 1e-8
_SPARSE_PERIOD = 5
_CENSORING_GAP = 0.05
_CENSORING_P_VALUE = 0.01


def few_events(events: int) -> list[str]:
    if events >= FEW_EVENTS:
        return []
    return [
        f"Few validation events: {events}, where {FEW_EVENTS} is the usual minimum. Intervals are wide, and "
        "a test that does not reject is weak evidence."
    ]


def unstable_weights(cohort: Cohort, time: int) -> list[str]:
    """Whether censoring weights up to `time` are large, or rest on a handful of patients."""
    survival = KaplanMeier(cohort).at_end.mean(axis=0)[:time]
    cautions = []
    if survival[-1] < 1 / LARGE_WEIGHT:
        last_moderate = np.flatnonzero(survival >= 1 / LARGE_WEIGHT).max(initial=-1) + 1
        cautions.append(
            f"Large censoring weights: from {cohort.clock.label(last_moderate + 1)} on, the chance of being still "
            f"uncensored is below {1 / LARGE_WEIGHT:.0%}, so each patient who is still followed stands for more than "
            f"{LARGE_WEIGHT}. Prefer earlier times or a shorter horizon."
        )
    censored, at_risk = censoring_risk_sets(cohort)
    is_thin = ((censored > 0) & (at_risk < _FEW_FOLLOWED))[: time - 1]
    if is_thin.any():
        cautions.append(
            f"Unstable censoring weights: after {cohort.clock.label(int(np.argmax(is_thin)) + 1)}, the estimated "
            f"chance of being still uncensored rests on fewer than {_FEW_FOLLOWED} patients. Results for later times "
            "are uncertain."
        )
    return cautions


def bounded_hazards(cells: Cells) -> list[str]:
    if not cells.bounded:
        return []
    return [
        f"{cells.bounded:,} of {cells.count:,} predicted hazards are exactly 0 or 1, or within "
        f"{HAZARD_FLOOR:g} of that. They were set to {HAZARD_FLOOR:g} from it, so that they have a logit."
    ]


def events_near_zero(cells: Cells, empty_periods: Sequence[int] = ()) -> list[str]:
    periods = cells.weights.event_column + 1
    in_empty_period = np.isin(periods, empty_periods)
    elsewhere = (cells.event_hazard < TINY_HAZARD) & ~in_empty_period
    cautions = []
    for where, hit in {"empty periods of the learning sample": in_empty_period, "periods": elsewhere}.items():
        if hit.any():
            named = period_list(np.unique(periods[hit]), cells.weights.cohort.clock)
            cautions.append(
                f"Validation events with a predicted hazard of almost 0: {hit.sum():,}, in the {where} {named}. "
                "They can dominate the slope and the tests. "
                "A smoother baseline, a wider interval or a shorter horizon avoids this."
            )
    return cautions


def sparse_periods(model: Model) -> list[str]:
    """A discrete baseline that rests on very few events in some periods is noisy even where not empty."""
    if model.baseline != "discrete":
        return []
    form = model.baseline_form
    variance = form.expand(np.diag(model.covariance)[: form.size])
    if model.link == "probit":
        link = LINKS[model.link]
        hazard = replace(model, recalibration=None).hazards_at(np.zeros((1, 1)))[0]
        log_hazard_slope = link.density(link.predictor(hazard)) / hazard
        variance = variance * log_hazard_slope**2
    # The variance of a period's log hazard is about 1 / its events.
    sparse = np.flatnonzero(variance > 1 / _SPARSE_PERIOD) + 1
    if not sparse.size:
        return []
    named = period_list(sparse, model.clock)
    return [
        f"The discrete baseline rests on very few events in the sparse periods {named}. Its noise lowers the slope "
        "and makes the tests reject a correct model; the P-spline baseline is steadier."
    ]


def censoring_dependence(predictions: Predictions) -> Dependence | None:
    """On the predictions' covariates and the centre or, without those, on the predicted risk; if it matters."""
    cohort = predictions.cohort
    centre = [cohort.centre] if cohort.centre else []
    dependence = _if_notable(dependent_censoring(cohort, [*predictions.covariates, *centre]))
    if dependence or predictions.covariates:
        return dependence
    last_risk = predictions.risks(predictions.times[-1:])[0]
    return _if_notable(dependence_on_risk(cohort, last_risk))


def _if_notable(dependence: Dependence | None) -> Dependence | None:
    return dependence if dependence and dependence.moves_incidence else None


def biased_by_censoring(predictions: Predictions) -> list[str]:
    dependence = censoring_dependence(predictions)
    return [dependence.caution] if dependence else []


def compare_censoring(model: Model, cohort: Cohort) -> tuple[float, float]:
    """The largest gap between the learning sample's censoring curve and this cohort's, and the log-rank p-value.

    In a period, c of the n patients at risk in both cohorts are censored, and a share p of the n belong to this
    cohort. Its count of censorings then has mean c p and the hypergeometric variance c p (1 - p) (n - c) / (n - 1).

    References
    ----------
    Peto and Peto (1972), JRSS A, 185-206, as cited for `survdiff` in R's survival package.
    """
    censored, at_risk = censoring_risk_sets(cohort)
    learning_censored, learning_at_risk = model.learning.censoring_risk_sets
    all_censored = censored + learning_censored
    all_at_risk = at_risk + learning_at_risk
    share = at_risk / np.maximum(all_at_risk, 1)
    tie_correction = (all_at_risk - all_censored) / np.maximum(all_at_risk - 1, 1)
    excess = np.sum(censored - all_censored * share)
    variance = np.sum(all_censored * share * (1 - share) * tie_correction)
    statistic = excess**2 / variance if variance > 0 else 0

    gap = np.abs(censoring_survival(cohort, model.censoring) - model.censoring_survival).max()
    return float(gap), float(wald_p_value(statistic, 1))


def different_censoring(model: Model, cohort: Cohort, censoring_from: str) -> list[str]:
    gap, p_value = compare_censoring(model, cohort)
    if gap < _CENSORING_GAP or p_value > _CENSORING_P_VALUE:
        return []
    advice = {
        "learning": "With censoring weights from the learning sample even perfect predictions can fail the tests: set "
        "censoring_from to validation.",
        "validation": "The censoring weights were taken from the validation cohort, which allows for this.",
    }
    return [
        f"The two cohorts' censoring curves differ: the chance of being still uncensored is up to {gap:.2f} apart. "
        f"{advice[censoring_from]}"
    ]
