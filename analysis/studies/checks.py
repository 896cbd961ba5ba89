"""The tests of a model on one cohort, under one error rate. They only explain the error; `verdict.py` judges it.

Those of the form are in `form_search.py`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from analysis.data.files.cells import label
from analysis.measures.form.search import ERROR_RATE
from analysis.measures.form.terms import on_cloglog_scale
from analysis.measures.hazards.strata import compare_strata, time_bands
from analysis.measures.predictions import Predictions
from analysis.model.fitted import Model
from analysis.model.formula.editing import Edit
from analysis.model.solver.links import LINKS
from analysis.studies.centres import CentreStudy
from analysis.studies.missingness import MissingFinding
from analysis.weights.dependence import Dependence
from analysis.weights.periods import Weights

# Each kind's share of the error rate, for a model that learned from these patients and for any other predictions.
OWN_SHARES = {"nonlinear": 0.24, "interaction": 0.24, "time_varying": 0.24, "baseline": 0.08, "subgroup": 0.1}
EXTERNAL_SHARES = {
    "baseline": 0.34,
    "slope": 0.2,
    "coefficient": 0.12,
    "nonlinear": 0.08,
    "subgroup": 0.08,
    "interaction": 0.04,
    "time_varying": 0.04,
}
CENSORING_SHARE = 0.1
# Of the level's and the slope's share, the latest time takes this much.
_LATEST = 0.85
_BASELINE_STRETCHES = 60
# A corrected slope below this is overfitting, unless its optimism is so small that the form must be to blame.
_OVERFITTED_SLOPE = 0.9
_LEAST_OPTIMISM = 0.05
# A finished model's low slope is put down to overfitting only if it learned from fewer events a parameter.
_FEW_EVENTS_A_PARAMETER = 20

Settings = Mapping[str, str | list[str]]


class Estimated(NamedTuple):
    """Each patient's true risk by a time, as one check estimates it."""

    time: int
    risk: np.ndarray


class Check(NamedTuple):
    """One test, with its `share` of the error rate.

    Attributes
    ----------
    is_fault : bool
        Whether it found something. The other attributes matter only then.
    columns : tuple of str
        The columns along which the fault shows.
    mend : Edit, mapping or str
        An edit of the formula, arguments by name, or advice.
    estimated : Estimated, optional
        For a fault that is no term of the total error, what its size rests on.
    always_matters : bool
        The check has already weighed the fault's size.
    description : str
        What to say of it, in place of whose risks are off.
    """

    kind: str
    term: str
    p_value: float
    share: float = 1
    is_fault: bool = False
    columns: tuple[str, ...] = ()
    mend: Edit | Settings | str = ""
    estimated: Estimated | None = None
    always_matters: bool = False
    description: str = ""

    @property
    def p_adjusted(self) -> float:
        """By Bonferroni's rule, with unequal shares."""
        return float(np.minimum(self.p_value / self.share, 1))


def baseline_check(predictions: Predictions) -> Check:
    """Whether a model's own patients have their events in the periods in which it expects them."""
    weights = Weights(predictions.cohort, predictions.censoring)
    bands = time_bands(predictions, weights, _BASELINE_STRETCHES)
    _, (_, _, p_value) = compare_strata(predictions, weights, bands, is_learning=True)
    check = Check("baseline", "baseline", p_value, OWN_SHARES["baseline"], mend={"baseline": "discrete"})
    return check._replace(is_fault=check.p_adjusted < ERROR_RATE)


def censoring_check(predictions: Predictions, time: int, dependence: Dependence, mended: Predictions | None) -> Check:
    """`mended` are the predictions of a model that allows for the dependence, if one can be fitted."""
    true_risk = mended.risks([time])[0] if mended else predictions.risks([time])[0] * dependence.change
    mend: Settings | str = "add the risk as a column, and name it in censoring_by"
    if dependence.censoring_by:
        mend = {"censoring_by": dependence.censoring_by}
    return Check(
        kind="censoring",
        term=", ".join(dependence.columns),
        p_value=dependence.p_value,
        share=CENSORING_SHARE,
        is_fault=True,
        columns=tuple(name for name in dependence.columns[:1] if name in predictions.cohort.data),
        mend=mend,
        estimated=Estimated(time, true_risk),
    )


def missing_check(found: MissingFinding) -> Check:
    return Check(
        kind="missing",
        term=found.term,
        p_value=found.p_value,
        is_fault=True,
        mend=found.mend,
        estimated=Estimated(found.time, found.right),
        always_matters=True,
        description=f"{found.description[0].upper()}{found.description[1:]}.",
    )


def _with_slope(predictions: Predictions, time: int, slope: float) -> Estimated:
    """The true risks, if the predicted ones need this slope on the cloglog scale and have the right mean."""
    given = predictions.risks([time])[0]
    predictor, _ = on_cloglog_scale(given)
    spread = slope * (predictor - predictor.mean())
    weight = predictions.cohort.design.weight

    def excess(level: float) -> float:
        return float(np.average(LINKS["cloglog"].hazard(level + spread) - given, weights=weight))

    reach = 30 + np.abs(spread).max()
    return Estimated(time, LINKS["cloglog"].hazard(optimize.brentq(excess, -reach, reach, xtol=1e-4) + spread))


def overfitting_check(predictions: Predictions, scores: pd.DataFrame, optimism: tuple[float, float]) -> Check:
    """`optimism` is that of the risk slope at the latest time, with its Monte Carlo error. There is no test."""
    time = scores.index.max()
    slope = scores["risk_slope"][time]
    mean, monte_carlo_error = optimism
    check = Check("overfitting", "all terms", np.nan)
    if not (slope + 2 * monte_carlo_error < _OVERFITTED_SLOPE and mean > _LEAST_OPTIMISM):
        return check
    estimated = _with_slope(predictions, time, max(slope, 0))
    return check._replace(is_fault=True, mend={"penalty": "ridge"}, estimated=estimated, always_matters=True)


def centre_check(predictions: Predictions, study: CentreStudy) -> Check:
    """The study has an error rate of its own. Sizes rest on the centres' estimates, shrunk by what chance explains."""
    p_values = study.pooled["p_differs"]
    name = str(predictions.cohort.centre)
    check = Check("centre", name, p_values.min())
    if not study.differs:
        return check
    _, time = p_values[study.pooled["differs"]].idxmin()
    centre, levels = pd.factorize(predictions.cohort.data[name])
    departures = study.departures(time).loc[[label(level) for level in levels]]
    given = predictions.risks([time])[0]
    spread = np.maximum(given, 1e-9) ** (1 + departures["risk_slope"].to_numpy()[centre])
    observed = departures["observed_expected"].to_numpy() * np.bincount(centre, given)
    true_risk = spread * (observed / np.bincount(centre, spread))[centre]
    return check._replace(
        is_fault=True,
        columns=(name,),
        mend="recalibrate for each centre, or add what sets the centres apart",
        estimated=Estimated(time, true_risk),
        always_matters=True,
    )


def _at_clearest_time(kind: str, term: str, z: pd.Series) -> tuple[Check, int]:
    """The two-sided test of a normal deviate by time, at the time with the least adjusted p-value."""
    times = z.index.to_numpy()
    shares = np.ones(len(times))
    if len(times) > 1:
        shares = np.where(times == times.max(), _LATEST, (1 - _LATEST) / (len(times) - 1))
    p_values = np.nan_to_num(2 * special.ndtr(-np.abs(z.to_numpy())), nan=1)
    clearest = int(np.argmin(p_values / shares))
    check = Check(kind, term, p_values[clearest], EXTERNAL_SHARES[kind] * shares[clearest])
    return check._replace(is_fault=check.p_adjusted < ERROR_RATE), int(times[clearest])


def _deviate(estimate: pd.Series, lower: pd.Series, upper: pd.Series) -> pd.Series:
    """From the 95% interval, which has allowed for clusters and imputations."""
    return estimate / (upper - lower) * 2 * special.ndtri(0.975)


def level_check(predictions: Predictions, scores: pd.DataFrame) -> Check:
    """Whether predictions from other patients are too high or too low overall, by log(observed/expected)."""
    ratios = scores[["observed_expected", "observed_expected_lower", "observed_expected_upper"]]
    logs = np.log(ratios.where(ratios > 0))
    check, time = _at_clearest_time("baseline", "level", _deviate(*(logs[name] for name in logs)))
    if not check.is_fault:
        return check
    true_risk = predictions.risks([time])[0] * scores["observed_expected"][time]
    mend = f"analysis.recalibrate_risk(model, cohort, {scores.index.tolist()}, slope=False)"
    return check._replace(mend=mend, estimated=Estimated(time, true_risk))


def slope_check(predictions: Predictions, scores: pd.DataFrame, model: Model | None) -> Check:
    """Whether predictions from other patients are too extreme, too alike, or in reverse order.

    A slope below 1 has many causes, so it is called overfitting only for a model that had few events to learn from.
    """
    z = _deviate(scores["risk_slope"] - 1, scores["risk_slope_lower"], scores["risk_slope_upper"])
    check, time = _at_clearest_time("slope", "slope", z)
    if not check.is_fault:
        return check
    slope = scores["risk_slope"][time]
    check = check._replace(estimated=_with_slope(predictions, time, slope))
    if scores["risk_slope_upper"][time] < 0:
        return check._replace(kind="reversed")
    if slope > 0:
        check = check._replace(mend=f"analysis.recalibrate_risk(model, cohort, {scores.index.tolist()})")
    if slope > 1:
        return check._replace(kind="underfitting")
    had_few_events = model and model.learning.events < _FEW_EVENTS_A_PARAMETER * len(model.design.columns)
    return check._replace(kind="overfitting" if had_few_events else "too_extreme")
