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
from analysis.model.estimation import BASELINE, Solution
from analysis.model.formula.splines import degree, rotation
from analysis.model.solver.likelihood import Likelihood

_QUICK_ROWS, _QUICK_CELLS = 120_000, 4_000_000


def _rows(likelihood: Likelihood) -> tuple[np.ndarray, ...]:
    """Patient, period, outcome, weight, and a standardised column for each of the covariates' coefficients."""
    table = likelihood.weights.long_form()
    used = (table[3] > 0) & likelihood.baseline.estimated[table[1] - 1]
    patient, period, outcome, weight = (column[used] for column in table)
    matrix = likelihood.matrix[patient]
    over_time = [matrix[:, [column]] * likelihood.curves[period - 1] for column in likelihood.timed[1:]]
    return patient, period, outcome, weight, np.hstack([matrix[:, 1 : 1 + likelihood.fixed], *over_time])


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
    return InputError(f"{engine} did not converge on this model. subcal's own solver is not affected.")


def fit_statsmodels(solution: Solution) -> np.ndarray:
    """Beta from a binomial GLM with an indicator for each period."""
    import statsmodels.api as sm

    if solution.ridge.any() or solution.design.smooths:
        raise InputError("statsmodels cannot fit s(), varying() or a ridge. subcal's own solver can.")
    likelihood = solution.likelihood
    _, period, outcome, weight, covariates = _rows(likelihood)
    indicators = period[:, None] == np.unique(period)
    link = {"Cloglog": "CLogLog", "Logit": "Logit", "Probit": "Probit"}[type(likelihood.link).__name__]
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    model = sm.GLM(outcome, np.column_stack([indicators, covariates]), family, var_weights=weight)
    result = model.fit(tol=1e-9, tol_criterion="params")
    if not result.converged:
        raise _unconverged("statsmodels")
    return np.asarray(result.params)


def fit_pygam(solution: Solution) -> np.ndarray:
    """Beta from a GAM with the solution's penalties. It takes nothing else from the solution."""
    import pygam

    design, likelihood, smoothing = solution.design, solution.likelihood, solution.smoothing
    cohort, ours, size = likelihood.weights.cohort, likelihood.link, likelihood.baseline.size
    ridge = solution.ridge[size:]
    linear = [*design.plain, *range(len(design.columns), len(ridge))]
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
        coef_: np.ndarray

        def _on_loop_start(self, variables: dict[str, Any]) -> None:
            self._before = self.coef_

        def _on_loop_end(self, variables: dict[str, Any]) -> None:
            """Halve the step for as long as that helps. pygam's whole steps overshoot where hazards are large."""

            def loss(share: float) -> float:
                coefficients = self._before + share * (self.coef_ - self._before)
                predictor = variables["modelmat"] @ coefficients
                values = np.where(outcome, ours.event(predictor)[0], ours.no_event(predictor)[0])
                return np.sum((variables["E"] @ coefficients) ** 2) / 2 - variables["weights"] @ values

            share = 1.0
            while share > 1e-3 and loss(share / 2) < loss(share) - 1e-10:
                share /= 2
            self.coef_ = self._before + share * (self.coef_ - self._before)
            super()._on_loop_end(variables)

        def _cholesky(self, penalty: Any, **_: Any) -> np.ndarray:
            matrix = penalty.toarray()
            # An s() term's constant repeats the baseline's. Holding it at 0 changes no prediction.
            for (first, last), columns in zip(itertools.pairwise(ends), design.smooths.values(), strict=True):
                slope = np.linalg.inv(rotation(last - first))[1] * likelihood.scales[columns[0]]
                matrix[first:last, first:last] += 1 + ridge[columns[0]] * np.outer(slope, slope)
            # Where a huge smoothing defeats its own factorisation, pygam would add a ridge that moves the fit.
            values, vectors = np.linalg.eigh(matrix)
            return (vectors * np.sqrt(np.maximum(values, 1e-8))).T

    if size < 2:
        raise InputError("pygam needs a horizon of at least 2 periods. subcal's own solver does not.")
    patient, period, outcome, weight, covariates = _rows(likelihood)
    features = [period]
    terms = [pygam.s(0, size, spline_order=degree(size), lam=smoothing[BASELINE], edge_knots=[1, cohort.horizon])]
    for text in design.smooths:
        terms.append(pygam.s(len(features), design.encodings[text].shape["n_splines"], lam=smoothing[text]))
        features.append(design.encodings[text].numbers(cohort.table)[patient])
    for position in linear:
        terms.append(pygam.l(len(features), lam=ridge[position]))
        features.append(covariates[:, position])
    gam = Gam(
        functools.reduce(operator.add, terms),
        distribution="binomial",
        link=Link(name="subcal"),
        fit_intercept=False,
        tol=1e-7,
        callbacks=["diffs"],
    )
    # The crude hazard is a safer start than pygam's own.
    gam.coef_ = np.zeros(sum(term.n_coefs for term in terms))
    gam.coef_[:size] = ours.predictor(np.average(outcome, weights=weight))
    with contextlib.redirect_stdout(io.StringIO()):
        gam.fit(np.column_stack(features), outcome, weights=weight)
    if gam.logs_["diffs"][-1] >= gam.tol:
        raise _unconverged("pygam")

    parts = np.split(gam.coef_, ends)
    baseline, gamma = np.linalg.solve(rotation(size), parts[0]), np.zeros(len(ridge))
    gamma[linear] = parts[-1]
    for columns, part in zip(design.smooths.values(), parts[1:-1], strict=True):
        rotated = np.linalg.solve(rotation(len(part)), part)
        gamma[columns] = rotated[1:] * likelihood.scales[columns]
        baseline[0] += rotated[0] + rotated[1:] @ likelihood.means[columns]
    return np.concatenate([baseline, gamma])
