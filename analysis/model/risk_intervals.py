"""Confidence intervals for patients' predicted risks, by the delta method."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.base.limits import HAZARD_FLOOR
from analysis.data.cohort import Cohort
from analysis.model.solver.links import LINKS, safe_exp
from analysis.weights.periods import patient_blocks
from analysis.weights.variance import quantile_95

if TYPE_CHECKING:
    from analysis.model.fitted import Model


def risks_with_limits(model: "Model", centred: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Patients x times x (risk, lower, upper), for patients with these `Model.centred` columns.

    The risk is F(t) = 1 - exp(-H(t)), with H(t) = -Σ_{s ≤ t} log(1 - λ(s)). The interval is a Wald interval for
    log H(t), whose mean squared error is (g'Vg + d²) / H(t)². Here V is the parameters' covariance and g the gradient
    of H(t). d is the change in H(t) if the baseline moved by the model's `baseline_bias`. It matters in the first
    periods, where a hazard can change faster than a spline can follow.

    The limits are NaN where the risk is 0 or 1 by the periods of a discrete baseline that have no finite estimate.

    References
    ----------
    This is the "log-log" interval of `survfit` in R's survival package.
    """
    patients = centred.shape[1]
    result = np.empty((patients, len(times), 3))
    for rows in patient_blocks(patients, max(model.horizon, len(model.parameters))):
        result[rows] = _risks_of_block(model, centred[:, rows], times)
    result[:, ~_has_estimate(model, times), 1:] = np.nan
    return result


def _risks_of_block(model: "Model", centred: np.ndarray, times: np.ndarray) -> np.ndarray:
    parts = model.parts_of(centred)
    hazards = model.hazards_of(parts)
    cumulative_hazard = -np.log1p(-hazards).cumsum(axis=1)[:, times - 1]
    # The derivative of -log(1 - λ(s)) in the linear predictor of period s.
    slopes = hazard_slopes(model, parts) / (1 - hazards)

    variance = np.empty(cumulative_hazard.shape)
    for column, time in enumerate(times):
        gradient = parameter_gradient(model, centred, slopes[:, :time])
        variance[:, column] = np.sum(gradient @ model.covariance * gradient, axis=1)
    if model.baseline_bias is not None:
        bias = slopes.cumsum(axis=1) * model.baseline_bias
        variance += bias[:, times - 1] ** 2
    std_error_of_log = np.sqrt(variance) / cumulative_hazard

    margin = quantile_95(model.degrees_of_freedom) * std_error_of_log
    lower = -np.expm1(-cumulative_hazard * safe_exp(-margin))
    upper = -np.expm1(-cumulative_hazard * safe_exp(margin))
    return np.stack([model.risks_of(parts, times), lower, upper], axis=-1)


def risk_table(patients: Cohort | pd.DataFrame, periods: np.ndarray, limits: np.ndarray) -> pd.DataFrame:
    """The result of `risks_with_limits` with a row for each patient and time."""
    rows = patients.data.index if isinstance(patients, Cohort) else patients.index
    index = pd.MultiIndex.from_product([rows.to_flat_index(), periods], names=["patient", "time"])
    return pd.DataFrame(limits.reshape(-1, 3), index, columns=["risk", "risk_lower", "risk_upper"])


def hazard_slopes(model: "Model", parts: np.ndarray) -> np.ndarray:
    """The derivative of each hazard in its linear predictor, patients x periods.

    A recalibration with the slope b turns λ into λ*, which multiplies it by b λ* (1 - λ*) / (λ (1 - λ)).
    """
    link = LINKS[model.link]
    predictor = model.shifts_of(parts) + model.baseline_by_period
    slopes = link.density(predictor) * model.baseline_form.estimated
    if model.recalibration is None:
        return slopes
    _, recalibration_slope = model.recalibration
    before = np.clip(link.hazard(predictor), HAZARD_FLOOR, 1 - HAZARD_FLOOR)
    after = model.hazards_of(parts)
    variance_ratio = after * (1 - after) / (before * (1 - before))
    return slopes * recalibration_slope * variance_ratio


def parameter_gradient(model: "Model", centred: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The gradient of a quantity of each patient's in the model's parameters, patients x parameters.

    `slopes` are its derivatives in the linear predictors of the first periods, patients x periods.
    """
    periods = slopes.shape[1]
    fixed, varying = np.split(centred, [len(model.design.columns)])
    by_period = np.zeros((model.horizon, len(slopes)))
    by_period[:periods] = slopes.T

    gradient = [model.baseline_form.project(by_period), fixed * slopes.sum(axis=1)]
    if model.curves is not None:
        of_curves = model.curves.T @ by_period
        gradient += [values * of_curves for values in varying]
    return np.vstack(gradient).T


def _has_estimate(model: "Model", times: np.ndarray) -> np.ndarray:
    baseline = model.baseline_form
    first_estimated = 1 + np.argmax(baseline.estimated)
    first_certain = min(baseline.certain, default=model.horizon + 1)
    return (times >= first_estimated) & (times < first_certain)
