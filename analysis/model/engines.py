"""The same model fitted by pygam or statsmodels, from scratch, on the person-period table."""

import contextlib
import functools
import io
import itertools
import operator
from typing import Any

import numpy as np

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.data.outcomes import EVENT
from analysis.model.formula.design import Design
from analysis.model.formula.splines import degree, rotation
from analysis.model.solver.likelihood import Likelihood
from analysis.weights.censoring import long_form

_QUICK_ROWS, _QUICK_CELLS = 120_000, 4_000_000


def _rows(cohort: Cohort, design: Design, likelihood: Likelihood) -> tuple[np.ndarray, ...]:
    patient, period, outcome, weight = long_form(cohort, likelihood.survival)
    used = (weight > 0) & likelihood.baseline.estimated[period - 1]
    standardised = (design.matrix(cohort.table).T - likelihood.means) / likelihood.scales
    return patient[used], period[used], outcome[used], weight[used], standardised[patient[used]]


def affordable_sample(cohort: Cohort, parameters: int) -> Cohort:
    """The cohort or, if its table is too large for a quick fit, a part that is rich in events."""
    patients = min(_QUICK_ROWS, _QUICK_CELLS // parameters) // cohort.horizon
    if len(cohort) <= patients:
        return cohort
    events, others = np.flatnonzero(cohort.status == EVENT), np.flatnonzero(cohort.status != EVENT)
    rng = np.random.default_rng(0)
    chosen = rng.permutation(events)[: patients // 2]
    return cohort.subset(np.sort(np.append(chosen, rng.permutation(others)[: patients - len(chosen)])))


def _unconverged(engine: str) -> InputError:
    return InputError(f"{engine} did not converge on this model. Use engine='auto'.")


def fit_statsmodels(cohort: Cohort, design: Design, likelihood: Likelihood) -> np.ndarray:
    """Beta from a binomial GLM with an indicator for each period."""
    import statsmodels.api as sm

    _, period, outcome, weight, covariates = _rows(cohort, design, likelihood)
    indicators = period[:, None] == np.unique(period)
    link = {"Cloglog": "CLogLog", "Logit": "Logit", "Probit": "Probit"}[type(likelihood.link).__name__]
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    model = sm.GLM(outcome, np.column_stack([indicators, covariates]), family, var_weights=weight)
    result = model.fit(tol=1e-9, tol_criterion="params")
    if not result.converged:
        raise _unconverged("statsmodels")
    return np.asarray(result.params)


def fit_pygam(cohort: Cohort, design: Design, likelihood: Likelihood, smoothing: np.ndarray) -> np.ndarray:
    """Beta from a GAM at the given smoothing: the baseline's, then that of each s() term."""
    import pygam

    ours, size = likelihood.link, likelihood.baseline.size
    ends = np.cumsum([size, *(len(columns) + 1 for columns in design.smooths.values())])

    class Link(pygam.links.Link):  # pygam has no cloglog or probit link of its own.
        def link(self, mu: np.ndarray, dist: Any) -> np.ndarray:
            with np.errstate(divide="ignore"):
                return ours.predictor(mu)

        def mu(self, lp: np.ndarray, dist: Any) -> np.ndarray:
            return np.clip(ours.hazard(lp), 1e-100, 1 - 1e-15)

        def gradient(self, mu: np.ndarray, dist: Any) -> np.ndarray:
            return 1 / ours.density(ours.predictor(mu))

    class Gam(pygam.GAM):
        def _cholesky(self, penalty: Any, **_: Any) -> np.ndarray:
            matrix = penalty.toarray()
            # An s() term's constant repeats the baseline's. Holding it at 0 changes no prediction.
            for first, last in itertools.pairwise(ends):
                matrix[first:last, first:last] += 1
            # Where a huge smoothing defeats its own factorisation, pygam would add a ridge that moves the fit.
            values, vectors = np.linalg.eigh(matrix)
            return (vectors * np.sqrt(np.maximum(values, 1e-8))).T

    if size < 2:
        raise InputError("pygam needs a horizon of at least 2 periods. Use engine='auto'.")
    patient, period, outcome, weight, covariates = _rows(cohort, design, likelihood)
    features = [period]
    terms = [pygam.s(0, size, spline_order=degree(size), lam=smoothing[0], edge_knots=[1, cohort.horizon])]
    for text, penalty in zip(design.smooths, smoothing[1:], strict=True):
        terms.append(pygam.s(len(features), design.encodings[text].shape["n_splines"], lam=penalty))
        features.append(design.encodings[text].numbers(cohort.table)[patient])
    for position in design.plain:
        terms.append(pygam.l(len(features), lam=0))
        features.append(covariates[:, position])
    gam = Gam(
        functools.reduce(operator.add, terms),
        distribution="binomial",
        link=Link(name="subcal"),
        fit_intercept=False,
        tol=1e-7,
        callbacks=["diffs"],
    )
    # pygam never shortens a step, and can diverge from its own start. This one is the crude hazard.
    gam.coef_ = np.zeros(sum(term.n_coefs for term in terms))
    gam.coef_[:size] = ours.predictor(np.average(outcome, weights=weight))
    with contextlib.redirect_stdout(io.StringIO()):
        gam.fit(np.column_stack(features), outcome, weights=weight)
    if gam.logs_["diffs"][-1] >= gam.tol:
        raise _unconverged("pygam")

    parts = np.split(gam.coef_, ends)
    baseline, gamma = np.linalg.solve(rotation(size), parts[0]), np.zeros(len(design.columns))
    gamma[design.plain] = parts[-1]
    for columns, part in zip(design.smooths.values(), parts[1:-1], strict=True):
        rotated = np.linalg.solve(rotation(len(part)), part)
        gamma[columns] = rotated[1:] * likelihood.scales[columns]
        baseline[0] += rotated[0] + rotated[1:] @ likelihood.means[columns]
    return np.concatenate([baseline, gamma])
