"""Whether each term's effect is constant over time."""

import numpy as np
import pandas as pd
from scipy import special

from analysis.data.cohort import Cohort
from analysis.data.outcomes import EVENT
from analysis.model.fitted import Model
from analysis.model.fitting import Options, estimate
from analysis.model.solver.newton import solve


def quadratic_test(score: np.ndarray, variance: np.ndarray) -> tuple[float, int, float]:
    """Statistic, degrees of freedom and p-value, leaving out directions without variance."""
    values, vectors = np.linalg.eigh(variance)
    usable = values > max(1e-9 * values.max(initial=0), 1e-8)
    if not usable.any():
        return np.nan, 0, np.nan
    statistic = float(np.sum((score @ vectors[:, usable]) ** 2 / values[usable]))
    return statistic, int(usable.sum()), float(special.chdtrc(usable.sum(), statistic))


def proportionality(model: Model, cohort: Cohort) -> pd.DataFrame:
    """Score tests for term x g(t), where g is the share of the cohort's events that precede t.

    The formula is refitted to the cohort with a discrete baseline, so a wrong baseline or wrong average
    effect does not raise an alarm. `change` is the approximate change of the coefficient from the first
    event to the last. An s() term is tested through its straight-line part.
    """
    options = Options("discrete", model.link, censoring=model.censoring)
    design, likelihood, beta, _, _, ridge = estimate(cohort, model.formula, options)
    events = cohort.counts()[EVENT, :-1] / cohort.events
    clock = events.cumsum() - events / 2 - 0.5
    timed = likelihood.scaled_by(clock)
    score, cross = timed(beta).gradient, timed.expected_information(beta)
    variance = likelihood.scaled_by(clock**2).expected_information(beta)
    variance -= cross @ solve(likelihood.expected_information(beta), ridge, cross)
    rows = {}
    for term, columns in design.terms.items():
        positions = likelihood.baseline.size + np.array(columns[:1] if term in design.smooths else columns)
        test = quadratic_test(score[positions], variance[np.ix_(positions, positions)])
        change = np.nan
        if len(columns) == test[1] == 1:
            change = score[positions[0]] / variance[positions[0], positions[0]] / likelihood.scales[columns[0]]
        rows[term] = (change, *test)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["change", "statistic", "df", "p_value"])
    return table.rename_axis("term")
