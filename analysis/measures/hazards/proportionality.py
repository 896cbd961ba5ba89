"""Whether each term's effect is constant over time."""

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.model.solver.newton import solve
from analysis.weights.arrays import ratio
from analysis.weights.variance import Variance


def proportionality(model: Model, cohort: Cohort) -> pd.DataFrame:
    """Score tests for term x g(t), where g is the share of the cohort's events that precede t.

    The formula is refitted to the cohort with a discrete baseline, so a wrong baseline or wrong average
    effect does not raise an alarm. `change` is the approximate change of the coefficient from the first
    event to the last. An s() term is tested through its straight-line part, and a varying() one not at all.
    """
    learner = FineGray(model.formula, "discrete", model.link, censoring=model.censoring, missing=model.missing)
    design, likelihood, beta, _, ridge, _ = learner.solve(cohort)
    weights = likelihood.weights
    events = np.bincount(weights.event_column, weights.event_weight, cohort.horizon) / weights.event_weight.sum()
    clock = events.cumsum() - events / 2 - 0.5
    timed = likelihood.scaled_by(clock)
    score, cross = timed(beta).gradient, timed.expected_information(beta)
    absorbed = solve(likelihood.expected_information(beta), ridge, cross)
    variance = robust = likelihood.scaled_by(clock**2).expected_information(beta) - cross @ absorbed
    if weights.need_robust_errors:
        pairs = zip(timed.patient_scores(beta), likelihood.patient_scores(beta), strict=True)
        robust = sum(scores.T @ scores for scores in (own - plain @ absorbed for own, plain in pairs))
    # A sparse term's own robust variance is often far too small, so it takes at least the design's usual effect.
    effects = ratio(np.diag(robust), np.diag(variance), otherwise=1)
    usual = np.median(effects[likelihood.baseline.size :])
    modelled = {column.parts for column in design.varying}
    rows = {}
    for term, columns in design.terms.items():
        if design.columns[columns[0]].parts in modelled:
            continue
        positions = likelihood.baseline.size + np.array(columns[:1] if term in design.smooths else columns)
        test = Variance(variance[np.ix_(positions, positions)] * max(effects[positions].mean(), usual)).wald_test(
            score[positions]
        )
        change = np.nan
        if len(columns) == test[1] == 1:
            change = score[positions[0]] / variance[positions[0], positions[0]] / likelihood.scales[columns[0]]
        rows[term] = (change, *test)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["change", "statistic", "df", "p_value"])
    return table.rename_axis("term")
