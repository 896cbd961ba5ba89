"""States of the validation data in which the results deserve a warning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from analysis.base.errors import listing
from analysis.base.limits import HAZARD_FLOOR
from analysis.data.cohort import Cohort
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.predictions import Predictions
from analysis.model.fitted import Model
from analysis.model.solver.links import LINKS
from analysis.weights.censoring import KaplanMeier, censoring_risk_sets, censoring_survival
from analysis.weights.dependence import Dependence, dependence_on_risk, dependent_censoring

FEW_EVENTS = 100
LARGE_WEIGHT = 10
_FEW_FOLLOWED = 10
TINY_HAZARD = 1e-8
_SPARSE_PERIOD = 5
_CENSORING_GAP = 0.05


def few_events(events: int) -> list[str]:
    if events >= FEW_EVENTS:
        return []
    return [
        f"Few validation events: {events}, where {FEW_EVENTS} is the usual minimum. Intervals are wide, and "
        "a test that does not reject is weak evidence."
    ]


def unstable_weights(cohort: Cohort, time: int) -> list[str]:
    """Whether censoring weights up to `time` are large, or rest on a handful of patients."""
    chance = KaplanMeier(cohort)
    survival = chance.at_end.mean(axis=0)[:time]
    censored, at_risk = (counts[: time - 1] for counts in censoring_risk_sets(cohort))
    cautions = []
    if survival[-1] < 1 / LARGE_WEIGHT:
        first = np.flatnonzero(survival >= 1 / LARGE_WEIGHT).max(initial=-1) + 2
        cautions.append(
            f"Large censoring weights: from period {first} on, G is below {1 / LARGE_WEIGHT:g}, so a patient "
            f"still followed stands for more than {LARGE_WEIGHT}. Prefer earlier times or a shorter horizon."
        )
    thin = (censored > 0) & (at_risk < _FEW_FOLLOWED)
    if thin.any():
        cautions.append(
            f"Unstable censoring weights: after period {np.argmax(thin) + 1}, G rests on fewer than "
            f"{_FEW_FOLLOWED} patients still followed. Results for later periods are uncertain."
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
    cautions, periods = [], cells.weights.event_column + 1
    empty = np.isin(periods, empty_periods)
    tiny = (cells.event_hazard < TINY_HAZARD) & ~empty
    for hit, where in ((empty, "empty periods of the learning sample"), (tiny, "periods")):
        if hit.any():
            cautions.append(
                f"Validation events with a predicted hazard of almost 0: {hit.sum():,}, in the {where} "
                f"{listing(np.unique(periods[hit]))}. They can dominate the slope and the tests. "
                "A smoother baseline, a wider interval or a shorter horizon avoids this."
            )
    return cautions


def sparse_periods(model: Model) -> list[str]:
    """A discrete baseline that rests on very few events in some periods is noisy even where not empty."""
    if model.baseline != "discrete":
        return []
    form = model.baseline_form
    # About 1 / a period's events, once the probit's is put on the scale of the log hazard.
    link, hazard = LINKS[model.link], replace(model, recalibration=None).hazards_at(np.zeros((1, 1)))[0]
    slope = link.density(link.predictor(hazard)) / hazard if model.link == "probit" else 1
    sparse = np.flatnonzero(form.expand(np.diag(model.covariance)[: form.size]) * slope**2 > 1 / _SPARSE_PERIOD) + 1
    if not sparse.size:
        return []
    return [
        f"The discrete baseline rests on very few events in the sparse periods {listing(sparse)}. Its noise "
        "lowers the slope and makes the tests reject a correct model; the P-spline baseline is steadier."
    ]


def censoring_dependence(predictions: Predictions) -> Dependence | None:
    """On the predictions' covariates and the centre or, without those, on the predicted risk; if it matters."""
    cohort = predictions.cohort
    found = dependent_censoring(cohort, [*predictions.covariates, *filter(None, [cohort.centre])])
    if not (predictions.covariates or (found and found.moves_incidence)):
        found = dependence_on_risk(cohort, predictions.risks(predictions.times[-1:])[0])
    return found if found and found.moves_incidence else None


def biased_by_censoring(predictions: Predictions) -> list[str]:
    return [found.caution] if (found := censoring_dependence(predictions)) else []


def compare_censoring(model: Model, cohort: Cohort) -> tuple[float, float]:
    """The largest gap between the two censoring curves, and the log-rank p-value."""
    censored, at_risk = censoring_risk_sets(cohort)
    all_censored, all_at_risk = model.learning.censoring_risk_sets + np.array([censored, at_risk])
    share = at_risk / np.maximum(all_at_risk, 1)
    ties = (all_at_risk - all_censored) / np.maximum(all_at_risk - 1, 1)
    variance = np.sum(all_censored * share * (1 - share) * ties)
    statistic = np.sum(censored - all_censored * share) ** 2 / variance if variance > 0 else 0
    gap = np.abs(censoring_survival(cohort, model.censoring) - model.censoring_survival).max()
    return float(gap), float(special.chdtrc(1, statistic))


def different_censoring(model: Model, cohort: Cohort, censoring_from: str) -> list[str]:
    gap, p_value = compare_censoring(model, cohort)
    if gap < _CENSORING_GAP or p_value > 0.01:
        return []
    advice = {
        "learning": "With G from the learning sample even perfect predictions can fail the tests: set "
        "censoring_from to validation.",
        "validation": "G was taken from the validation cohort, which allows for this.",
    }
    return [f"The two cohorts' censoring curves differ, by up to {gap:.2f}. {advice[censoring_from]}"]
