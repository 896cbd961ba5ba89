"""One model from the completed copies of a cohort."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.model.covariance import uncertainty_of
from analysis.model.estimation import Solution, estimate, prepare
from analysis.model.formula.design import Design
from analysis.model.formula.imputation import Imputation
from analysis.model.options import Specification
from analysis.model.solver.identifiability import check_separation
from analysis.model.solver.newton import maximise
from analysis.weights.rubin import RubinPooled, pool_estimates

# The rule for new patients' gaps is learned from about this many rows of the copies at most.
_MOST_STACKED_ROWS = 20_000


class PooledFit(NamedTuple):
    """The first copy's `solution` with the mean of all copies' beta, and that mean's covariance."""

    solution: Solution
    pooled: RubinPooled


def fit_copies(cohort: Cohort, specification: Specification, by_engine: Callable[[Solution], Solution]) -> PooledFit:
    """Fit each completed copy, and pool the coefficients by Rubin's rules.

    Coefficients can be averaged only if they mean the same in every copy. So the first copy sets the levels, the
    knots, the centring and the size of each penalty for all. `by_engine` may solve each copy again in other software.
    """
    complete = replace(specification, missing="drop")
    first = estimate(*prepare(cohort.completed()[0], complete), complete)
    betas = []
    variances = []
    log_likelihoods = []
    for solution in map(by_engine, _solutions(first, cohort)):
        betas.append(solution.beta)
        variances.append(uncertainty_of(solution, specification.std_errors).variance)
        log_likelihoods.append(solution.log_likelihood)

    covariances = np.array([variance.covariance for variance in variances])
    pooled = pool_estimates(np.array(betas), covariances, variances[0].df)
    mean_solution = first._replace(beta=pooled.estimates, log_likelihood=float(np.mean(log_likelihoods)))
    return PooledFit(mean_solution, pooled)


def _solutions(first: Solution, cohort: Cohort) -> Iterator[Solution]:
    yield first
    for table in cohort.imputations[1:]:
        likelihood = first.likelihood.with_covariates(first.design.matrix(table))
        optimum = maximise(likelihood, likelihood(first.beta), first.ridge)
        check_separation(first.design, likelihood, optimum.step, first.ridge)
        yield first._replace(likelihood=likelihood, beta=optimum.beta, log_likelihood=optimum.value)


def for_incomplete_patients(design: Design, cohort: Cohort) -> Design:
    """The design with a rule for the gaps of new patients, whose outcome is not known yet.

    The rule is learned from the completed copies. The known values alone would misrepresent the cohort wherever
    gaps depend on the outcome.
    """
    if not design.encodings:
        return design
    tables = cohort.imputations[: max(1, _MOST_STACKED_ROWS // len(cohort))]
    stacked = replace(tables[0], frame=pd.concat([table.frame for table in tables]))
    weight = None if cohort.design.weight is None else np.tile(cohort.design.weight, len(tables))
    return replace(design, imputation=Imputation.learn(design.encodings, stacked, weight))
