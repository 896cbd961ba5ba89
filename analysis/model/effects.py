"""A model's estimates as tables: its coefficients, and its curves with pointwise 95% bands."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, suggest
from analysis.data.hazards import incidence_from_hazards
from analysis.model.solver.links import LARGEST_EXPONENT
from analysis.weights.variance import quantile_95, wald_p_value

if TYPE_CHECKING:
    from analysis.model.fitted import Model

# What exp(coefficient) is called, for the links under which it means something.
RATIOS = {"cloglog": "hazard_ratio", "logit": "odds_ratio"}
_CURVE_POINTS = 100


def combinations(model: "Model", weights: np.ndarray, positions: np.ndarray) -> pd.DataFrame:
    """For each row a of `weights`, the estimate a'θ with its Wald interval a'θ ± q √(a'Va).

    θ are the model's parameters at `positions`, V is their covariance, and q is the 97.5th percentile of the reference
    distribution.
    """
    estimate = weights @ model.parameters[positions]
    covariance = model.covariance[np.ix_(positions, positions)]
    std_error = np.sqrt(np.sum(weights @ covariance * weights, axis=1))
    margin = quantile_95(model.df_of(positions)) * std_error
    return pd.DataFrame(
        {"estimate": estimate, "std_error": std_error, "lower": estimate - margin, "upper": estimate + margin}
    )


def coefficient_table(model: "Model") -> pd.DataFrame:
    plain = model.design.plain
    positions = model.baseline_form.size + np.array(plain, dtype=int)
    estimate = model.parameters[positions]
    std_error = np.sqrt(np.diag(model.covariance)[positions])
    df = np.full(len(positions), np.inf) if model.parameter_df is None else model.parameter_df[positions]
    margin = np.array([quantile_95(each) for each in df]) * std_error
    statistics = (estimate / std_error) ** 2
    table = {
        "estimate": estimate,
        "std_error": std_error,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "p_value": np.array([wald_p_value(each, 1, its_df) for each, its_df in zip(statistics, df, strict=True)]),
    }
    if model.link in RATIOS:
        ratio = RATIOS[model.link]
        with np.errstate(over="ignore"):
            table[ratio] = np.exp(estimate)
            table[f"{ratio}_lower"] = np.exp(table["lower"])
            table[f"{ratio}_upper"] = np.exp(table["upper"])
    names = [model.design.columns[position].name for position in plain]
    return pd.DataFrame(table, pd.Index(names, name="term"))


def baseline_table(model: "Model") -> pd.DataFrame:
    baseline = model.baseline_form
    at_means = combinations(model, baseline.matrix(), np.arange(baseline.size))
    margin = (at_means["upper"] - at_means["estimate"]).to_numpy()
    hazard, lower, upper = model.hazards_at(np.outer([0, -1, 1], margin))

    fixed_means, varying_means = np.split(model.learning.covariate_means, [len(model.design.columns)])
    shift_to_zero = -fixed_means @ model.gamma - varying_means @ model.changes_by_period
    at_zero = model.baseline_by_period + shift_to_zero
    # Where 0 is far from any patient, as for a calendar year, the usual floor would hide the hazard.
    hazard_at_zero = model.hazards_at(shift_to_zero[None], floor=np.finfo(float).tiny)[0]
    hazard_at_zero[np.abs(shift_to_zero) > LARGEST_EXPONENT] = np.nan

    columns = {
        "estimate": at_zero,
        "hazard": hazard,
        "lower": lower,
        "upper": upper,
        "coefficient_at_zero": at_zero,
        "hazard_at_zero": hazard_at_zero,
        "risk_at_zero": incidence_from_hazards(hazard_at_zero),
        "coefficient_at_means": model.baseline_by_period,
        "hazard_at_means": hazard,
        "risk_at_means": incidence_from_hazards(hazard),
    }
    table = pd.DataFrame(columns, pd.RangeIndex(1, model.horizon + 1, name="period"))
    table.loc[~baseline.estimated, ["estimate", "lower", "upper", "coefficient_at_zero", "coefficient_at_means"]] = (
        np.nan
    )
    return table


def smooth_table(model: "Model", term: str) -> pd.DataFrame:
    bases = model.design.bases
    if term not in bases:
        raise InputError(f"The model has no smooth term {term!r}. {suggest(term, bases)}")
    columns = np.array(model.design.terms[term])
    values = bases[term].grid(_CURVE_POINTS)
    centred = bases[term].expand(values).T - model.learning.covariate_means[columns]
    effect = combinations(model, centred, model.baseline_form.size + columns)
    return effect.drop(columns="std_error").set_axis(pd.Index(values, name="value"))


def varying_table(model: "Model") -> pd.DataFrame:
    design = model.design
    if model.curves is None:
        raise InputError("The model has no effect that varies. Write varying(x) in its formula.")
    first_fixed = model.baseline_form.size
    first_varying = first_fixed + len(design.columns)
    of_curves = np.arange(first_varying, len(model.parameters)).reshape(len(design.varying), -1)

    effects = {}
    for column, own_positions in zip(design.varying, of_curves, strict=True):
        # The average effect has a coefficient only if it is a straight line.
        average = first_fixed + np.flatnonzero([fixed.parts == column.parts for fixed in design.columns])
        weights = np.column_stack([np.ones((model.horizon, len(average))), model.curves])
        effect = combinations(model, weights, np.append(average, own_positions))
        effects[column.name] = effect.drop(columns="std_error").set_axis(range(1, model.horizon + 1))
    return pd.concat(effects, names=["term", "period"])
