"""The same model fitted from scratch by pygam or statsmodels, on the person-period table.

An engine estimates the coefficients. The design's columns, the weights and the size of each penalty are subcal's.
"""

import contextlib
import io
from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.data.outcomes import EVENT
from analysis.model.estimation import BASELINE, Solution
from analysis.model.formula.splines import degree, rotation
from analysis.model.solver.likelihood import Likelihood

# A table up to this size is fitted in a few seconds.
_QUICK_ROWS = 120_000
_QUICK_CELLS = 4_000_000
_STATSMODELS_LINKS = {"Cloglog": "CLogLog", "Logit": "Logit", "Probit": "Probit"}


class _PersonPeriods(NamedTuple):
    """The rows of positive weight. `covariates` has a standardised column for each coefficient beside the baseline."""

    period: np.ndarray
    outcome: np.ndarray
    weight: np.ndarray
    covariates: np.ndarray

    @classmethod
    def of(cls, likelihood: Likelihood) -> "_PersonPeriods":
        patient, period, outcome, weight = likelihood.weights.long_form()
        is_used = (weight > 0) & likelihood.baseline.estimated[period - 1]
        period = period[is_used]
        matrix = likelihood.matrix[patient[is_used]]

        # The matrix begins with the constant, whose place the baseline takes.
        columns = [matrix[:, 1 : 1 + likelihood.fixed]]
        for varying in likelihood.timed[1:]:
            columns.append(matrix[:, [varying]] * likelihood.curves[period - 1])
        return cls(period, outcome[is_used], weight[is_used], np.hstack(columns))

    def without_covariates(self) -> "_PersonPeriods":
        """One row for each period and outcome, with the sum of their weights."""
        totals = np.bincount(2 * self.period + self.outcome, self.weight)
        present = np.flatnonzero(totals)
        period, outcome = np.divmod(present, 2)
        return _PersonPeriods(period, outcome, totals[present], np.empty((len(present), 0)))


def affordable_sample(cohort: Cohort, parameters: int) -> Cohort:
    """The cohort or, if its table is too large for a quick fit, a part of it that is rich in events.

    Of multiple imputations, one completed copy is enough to compare two engines.
    """
    if cohort.imputations:
        cohort = cohort.completed()[0]
    rows = min(_QUICK_ROWS, _QUICK_CELLS // parameters)
    patients = rows // cohort.horizon
    if len(cohort) <= patients:
        return cohort

    rng = np.random.default_rng(0)
    with_event = rng.permutation(np.flatnonzero(cohort.status == EVENT))[: patients // 2]
    without_event = rng.permutation(np.flatnonzero(cohort.status != EVENT))[: patients - len(with_event)]
    return cohort.subset(np.sort(np.append(with_event, without_event)))


def fit_statsmodels(solution: Solution) -> np.ndarray:
    """The coefficients from a weighted binomial GLM with an indicator for each period.

    It maximises the sum over person-periods of w (y log h + (1 - y) log(1 - h)), where y is the outcome, w the
    weight and h the hazard.

    References
    ----------
    Berger and Schmid, arXiv 2001.11240, section 3.
    """
    import statsmodels.api as sm

    if solution.ridge.any() or solution.design.smooths:
        raise InputError("statsmodels cannot fit s(), varying() or a ridge. Set engine to auto.")
    table = _PersonPeriods.of(solution.likelihood)
    indicators = table.period[:, None] == np.unique(table.period)
    design = np.column_stack([indicators, table.covariates])

    link_name = _STATSMODELS_LINKS[type(solution.likelihood.link).__name__]
    family = sm.families.Binomial(getattr(sm.families.links, link_name)())
    result = sm.GLM(table.outcome, design, family, var_weights=table.weight).fit(tol=1e-9, tol_criterion="params")
    if not result.converged:
        raise _unconverged("statsmodels")
    return np.asarray(result.params)


def fit_pygam(solution: Solution) -> np.ndarray:
    """The coefficients from a weighted binomial GAM, whose baseline is pygam's own P-spline.

    It maximises the likelihood of `fit_statsmodels` less half of two penalties: the smoothing times the squared
    second differences of the baseline's coefficients, and each other coefficient's square times its ridge.

    An s() or varying() term enters as the design's columns, whose penalty is such a ridge. pygam could not build
    these columns from the covariate itself, since imputation fills in the columns and not the covariate.

    References
    ----------
    Berger and Schmid, arXiv 2001.11240, sections 3 and 7.
    """
    import pygam

    from analysis.model.gam import HazardGam

    likelihood = solution.likelihood
    splines = likelihood.baseline.size
    if splines < 2:
        raise InputError("pygam needs a horizon of at least 2 periods. Set engine to auto.")
    table = _PersonPeriods.of(likelihood)

    def fitted(rows: _PersonPeriods, start: np.ndarray) -> HazardGam:
        baseline_term = pygam.s(
            feature=0,
            n_splines=splines,
            spline_order=degree(splines),
            lam=solution.smoothing[BASELINE],
            edge_knots=[1, likelihood.baseline.horizon],
        )
        terms = pygam.terms.TermList(baseline_term)
        for column in range(rows.covariates.shape[1]):
            terms += pygam.l(1 + column, lam=solution.ridge[splines + column])
        gam = HazardGam(terms, likelihood.link)
        gam.coef_ = np.append(start, np.zeros(rows.covariates.shape[1]))
        # pygam tells of a failure to converge by printing it.
        with contextlib.redirect_stdout(io.StringIO()):
            return gam.fit(np.column_stack([rows.period, rows.covariates]), rows.outcome, weights=rows.weight)

    # The baseline alone is quick to fit, and is a safer and closer start than pygam's own.
    crude_hazard = np.average(table.outcome, weights=table.weight)
    start = np.full(splines, likelihood.link.predictor(crude_hazard))
    totals = table.without_covariates()
    if len(totals.period) > splines:
        start = fitted(totals, start).coef_
    gam = fitted(table, start)
    if not gam.has_converged():
        raise _unconverged("pygam")

    baseline = np.linalg.solve(rotation(splines), gam.coef_[:splines])
    return np.concatenate([baseline, gam.coef_[splines:]])


def _unconverged(engine: str) -> InputError:
    return InputError(f"{engine} did not converge on this model. subcal's own solver is not affected.")
