"""Whether each term's effect is constant over time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.model.estimation import Solution
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.model.solver.newton import solve
from analysis.weights.arrays import ratio
from analysis.weights.periods import Weights
from analysis.weights.variance import Variance, WaldTest, variance_of


class _TrendScores(NamedTuple):
    """For every coefficient x g(t): the `score`, the likelihood's own `covariance` of it, and the `robust` one."""

    score: np.ndarray
    covariance: np.ndarray
    robust: Variance

    def design_effects(self) -> np.ndarray:
        return ratio(np.diag(self.robust.covariance), np.diag(self.covariance), otherwise=1)

    def test(self, positions: np.ndarray, least_design_effect: float) -> WaldTest:
        """The likelihood's score test over the mean design effect. With clusters, Rao and Scott's test."""
        block = np.ix_(positions, positions)
        own_effect = self.design_effects()[positions].mean()
        design_effect = max(own_effect, least_design_effect)
        if np.isinf(self.robust.df):
            return Variance(self.covariance[block] * design_effect).wald_test(self.score[positions])
        robust = self.robust.covariance[block] + self.covariance[block] * (design_effect - own_effect)
        return Variance(robust, self.robust.df).rao_scott_test(self.score[positions], self.covariance[block])


def proportionality(model: Model, cohort: Cohort) -> pd.DataFrame:
    """Score tests for term x g(t), where g is the share of the cohort's events that precede t.

    The formula is refitted to the cohort with a discrete baseline, so a wrong baseline or wrong average
    effect does not raise an alarm. `change` is the approximate change of the coefficient from the first
    event to the last. An s() term is tested through its straight-line part, and a varying() one not at all.

    References
    ----------
    Grambsch and Therneau (1994), Biometrika 81, 515-526, as used by `cox.zph` in R's survival package.
    """
    learner = FineGray(model.formula, "discrete", model.link, censoring=model.censoring, missing=model.missing)
    solution = learner.solve(cohort)
    design = solution.design
    first_covariate = solution.likelihood.baseline.size
    trends = _trend_scores(solution)
    # A sparse term's own robust variance is often far too small, so it takes at least the design's usual effect.
    usual_effect = np.median(trends.design_effects()[first_covariate:])
    already_varying = {column.parts for column in design.varying}

    rows = {}
    for term, columns in design.terms.items():
        if design.columns[columns[0]].parts in already_varying:
            continue
        tested = columns[:1] if term in design.smooths else columns
        positions = first_covariate + np.array(tested)
        test = trends.test(positions, usual_effect)
        change = np.nan
        if len(columns) == 1 and test.df == 1:
            one_step_estimate = trends.score[positions].item() / trends.covariance[positions, positions].item()
            change = one_step_estimate / solution.likelihood.scales[columns[0]]
        rows[term] = (change, *test)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["change", "statistic", "df", "p_value"])
    return table.rename_axis("term")


def _centred_event_share(weights: Weights) -> np.ndarray:
    """g(t) - 1/2. Half of a period's own events count as preceding it."""
    events = np.bincount(weights.event_column, weights.event_weight, weights.cohort.horizon)
    share = events / events.sum()
    return share.cumsum() - share / 2 - 0.5


def _trend_scores(solution: Solution) -> _TrendScores:
    """With I(f) the information when each period's terms are multiplied by f, Var = I(g²) - I(g) I(1)^-1 I(g)."""
    likelihood = solution.likelihood
    beta = solution.beta
    weights = likelihood.weights
    trend = _centred_event_share(weights)
    with_trend = likelihood.scaled_by(trend)

    cross_information = with_trend.expected_information(beta)
    regression_on_fitted = solve(likelihood.expected_information(beta), solution.ridge, cross_information)
    trend_information = likelihood.scaled_by(trend**2).expected_information(beta)
    covariance = trend_information - cross_information @ regression_on_fitted

    robust = Variance(covariance)
    if weights.need_robust_errors:
        blocks = zip(with_trend.patient_scores(beta), likelihood.patient_scores(beta), strict=True)
        influence = (of_trend - of_fitted @ regression_on_fitted for of_trend, of_fitted in blocks)
        robust = variance_of(influence, weights.cohort)
    return _TrendScores(with_trend(beta).gradient, covariance, robust)
