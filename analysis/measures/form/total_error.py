"""The total error of individual risks: a posterior of each patient's true risk, from all possible faults together.

The outcome "event by time t" is regressed on the terms of `terms.py`, on the cloglog scale, with the prediction as an
offset and the scores' censoring weights:

    cloglog(true risk) = cloglog(predicted risk) + level + sum over the terms of basis @ coefficients.

A horseshoe prior shrinks the terms. The weighted likelihood is divided by its design effect, and replaced by its normal
approximation. For a model that learned from these patients, the chance error of its own coefficients is added.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.data.cohort import Cohort
from analysis.measures.form.frailty import GroupSums
from analysis.measures.form.horseshoe import Horseshoe, NormalLikelihood
from analysis.measures.form.own_fit import OwnFit
from analysis.measures.form.size import DRAWS, Errors, Sample, bounded_risk
from analysis.measures.form.terms import Term, centre_term, covariate, error_terms
from analysis.model.fitted import Model
from analysis.model.solver.links import LINKS
from analysis.model.solver.newton import Point, maximise
from analysis.weights.outcome import Outcome

_CLOGLOG = LINKS["cloglog"]
FEWEST_CASES = 5
# The regression takes at most this many cases, and as many others. Its draws are summed over a smaller sample.
_MOST_OF_A_SIDE = 20_000
_MOST_CENTRES = 100
_WARM_UP = 150
_FIRST_PRIOR_VARIANCE = 0.05**2
# The terms only approximate the true shape, so each draw's errors are scaled by a lognormal factor with this standard
# deviation. Without it, the 95% interval covered in 90% of the studies on which the method was tuned.
_APPROXIMATION = 0.12


class Scope(NamedTuple):
    """What to look at. `suspected` are the columns and pairs of columns along which a test has found a fault.

    `learned_here` says that the predictions were fitted to these patients, by `model` if that is subcal's own.
    """

    columns: list[str]
    suspected: Sequence[set[str]] = ()
    learned_here: bool = False
    model: Model | None = None


@dataclass(frozen=True, eq=False)
class ErrorPosterior:
    """Posterior draws at one time. The terms' bases, and `own_error` (draws x patients), are for the `sample` only."""

    sample: Sample
    terms: list[Term]
    coefficients: list[np.ndarray]
    own_error: np.ndarray
    approximation: np.ndarray

    def of_terms(self, is_chosen: Callable[[Term], bool]) -> Errors:
        """The errors that the chosen terms make alone."""
        return self._errors(self._shift(is_chosen))

    def along(self, columns: Collection[str], kinds: Collection[str]) -> Errors:
        """The errors that these kinds of term make along these columns.

        A wrong slope is a wrong coefficient for every covariate, so a straight term takes its part of the slope's.
        """

        def is_chosen(term: Term) -> bool:
            return term.kind in kinds and set(term.columns) <= set(columns)

        shift = self._shift(is_chosen)
        straight = [term for term in self.terms if term.kind == "straight"]
        if "straight" in kinds and straight and self.terms[1].kind == "slope":
            basis = np.hstack([term.basis for term in straight])
            is_own = np.repeat([is_chosen(term) for term in straight], [term.basis.shape[1] for term in straight])
            in_straight_terms = np.linalg.lstsq(basis, self.terms[1].basis, rcond=1e-6)[0]
            shift += self.coefficients[1] @ (basis[:, is_own] @ in_straight_terms[is_own]).T
        return self._errors(shift)

    def total(self) -> Errors:
        return self._errors(self._shift(lambda term: True) + self.own_error)

    def of_chance(self) -> Errors:
        """The errors that a model of the right form would have, from learning on so few events."""
        return self._errors(self.own_error)

    def systematic(self) -> Errors:
        """The errors that more patients to learn from would not remove."""
        learned_here = self.own_error.any()
        return self.of_terms(lambda term: not (learned_here and term.kind == "level"))

    def _shift(self, is_chosen: Callable[[Term], bool]) -> np.ndarray:
        chosen = [position for position, term in enumerate(self.terms) if is_chosen(term)]
        if not chosen:
            return np.zeros(self.own_error.shape)
        coefficients = np.hstack([self.coefficients[position] for position in chosen])
        basis = np.hstack([self.terms[position].basis for position in chosen])
        return coefficients @ basis.T

    def _errors(self, shift: np.ndarray) -> Errors:
        predicted = self.sample.predicted
        # Beyond a shift of 1 a patient is plainly off, and the size is known as well as it is at 1.
        shift = shift + np.clip(shift, -1, 1) * (self.approximation[:, None] - 1)
        true_risk = _CLOGLOG.hazard(_CLOGLOG.predictor(predicted) + shift)
        return Errors(self.sample, np.log(true_risk / predicted))


class _Regression(NamedTuple):
    """The weighted binary regression. Its `weight` is already divided by the design effect."""

    design: np.ndarray
    offset: np.ndarray
    is_case: np.ndarray
    weight: np.ndarray

    def by_patient(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each patient's weighted log-likelihood, score and expected information."""
        predictor = self.offset + self.design @ beta
        values, scores, _ = np.where(self.is_case, _CLOGLOG.event(predictor), _CLOGLOG.no_event(predictor))
        information = _CLOGLOG.expected(predictor)
        return self.weight * values, self.weight * scores, self.weight * information

    def evaluate(self, beta: np.ndarray) -> Point:
        values, scores, information = self.by_patient(beta)
        scaled = self.design * np.sqrt(information)[:, None]
        return Point(beta, float(values.sum()), scores @ self.design, scaled.T @ scaled)

    def with_design_effect(self) -> "_Regression":
        """Weights w make a score u vary by sum (w u)^2, where the weighted likelihood takes it for sum w u^2."""
        unweighted = self._replace(weight=np.ones(len(self.weight)))
        _, scores, _ = unweighted.by_patient(np.zeros(self.design.shape[1]))
        design_effect = np.sum((self.weight * scores) ** 2) / np.sum(self.weight * scores**2)
        return self._replace(weight=self.weight / design_effect)


def error_posterior(outcome: Outcome, risk: np.ndarray, scope: Scope, seed: int) -> ErrorPosterior | None:
    """The posterior at the outcome's time, or None with too few cases or controls."""
    if min(map(len, outcome.cases_and_controls)) < FEWEST_CASES:
        return None
    rng = np.random.default_rng([seed, outcome.time])
    rows, stands_for = _case_control_rows(outcome.is_case, rng)
    cohort = outcome.cohort.subset(rows)
    predicted = bounded_risk(risk[rows], outcome.incidence)
    offset = _CLOGLOG.predictor(predicted)
    population_share = outcome.population_share[rows] * stands_for
    sample = Sample.of(population_share, predicted)

    covariates = [covariate(cohort, name) for name in scope.columns if name != cohort.centre]
    level = Term("level", (), np.ones((len(rows), 1)))
    centre_terms, clusters = _groupings(cohort)
    terms = [level, *error_terms(risk[rows], covariates, scope.suspected), *centre_terms]

    own_error = np.zeros((DRAWS, len(sample.rows)))
    if scope.learned_here:
        information = _CLOGLOG.expected(offset) * population_share * len(outcome.cohort)
        own = OwnFit.of(scope.model, cohort, covariates, information)
        terms = own.beyond(terms)
        own_error = own.errors(sample.rows, rng)

    design = np.hstack([term.basis for term in terms])
    weight = outcome.weight[rows] * stands_for * len(outcome.cohort)
    regression = _Regression(design, offset, outcome.is_case[rows], weight).with_design_effect()
    return ErrorPosterior(
        sample=sample._replace(rows=rows[sample.rows]),
        terms=[term._replace(basis=term.basis[sample.rows]) for term in terms],
        coefficients=_draw_coefficients(regression, terms, clusters, rng),
        own_error=own_error,
        approximation=rng.lognormal(0, _APPROXIMATION, DRAWS),
    )


def _groupings(cohort: Cohort) -> tuple[list[Term], np.ndarray | None]:
    """The centres as a term, and each patient's cluster. Very many centres count as clusters."""
    clusters = cohort.design.cluster
    if cohort.centre is None:
        return [], clusters
    centre, names = cohort.data[cohort.centre].factorize()
    if 1 < len(names) <= _MOST_CENTRES:
        return [centre_term(cohort, cohort.centre)], clusters
    return [], centre if clusters is None else clusters


def _draw_coefficients(
    regression: _Regression, terms: list[Term], clusters: np.ndarray | None, rng: np.random.Generator
) -> list[np.ndarray]:
    """For each term, draws x its coefficients.

    The likelihood is approximated twice: at a mildly penalised fit for the warm-up, and then at the fit whose prior
    variances the warm-up has found.
    """
    sizes = [term.basis.shape[1] for term in terms]
    term_of_coefficient = np.repeat(np.arange(len(terms) - 1), sizes[1:])
    kind_of_term = np.unique([term.kind for term in terms[1:]], return_inverse=True)[1]
    sampler = Horseshoe(term_of_coefficient, kind_of_term, rng)

    prior_variance = np.full(sum(sizes), _FIRST_PRIOR_VARIANCE)
    point = regression.evaluate(np.zeros(sum(sizes)))
    for draws in (_WARM_UP, DRAWS):
        prior_variance[0] = sampler.prior_variance[0]
        point = maximise(regression.evaluate, point, 1 / prior_variance, tolerance=1).point
        likelihood = NormalLikelihood(point.gradient + point.information @ point.beta, point.information)
        if clusters is not None:
            _, scores, information = regression.by_patient(point.beta)
            sums = GroupSums(clusters, scores, information)
            likelihood = sums.integrated_out(likelihood, regression.design, point.beta)
        chain = sampler.draw(likelihood, draws)
        prior_variance = np.mean(chain[draws // 3 :] ** 2, axis=0)
    return np.split(chain, np.cumsum(sizes)[:-1], axis=1)


def _case_control_rows(is_case: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The patients of the regression, and for how many each stands. But for a registry, those are all patients."""
    stands_for = np.zeros(len(is_case))
    for side in (np.flatnonzero(is_case), np.flatnonzero(~is_case)):
        chosen = rng.choice(side, _MOST_OF_A_SIDE, replace=False) if len(side) > _MOST_OF_A_SIDE else side
        stands_for[chosen] = len(side) / len(chosen)
    rows = np.flatnonzero(stands_for)
    return rows, stands_for[rows]
