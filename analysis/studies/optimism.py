"""Harrell's bootstrap: how much better a model looks in its own patients than it will be in new ones."""

import warnings
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.measures.intervals import Distance, Scale, interval_columns
from analysis.measures.predictions import Predictions
from analysis.measures.risks.net_benefit import net_benefit
from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.measures.risks.risk_curve import DISTANCES, RiskCurve
from analysis.measures.risks.scores import MEASURES, estimates
from analysis.model.predictor import Learner, Predictor
from analysis.studies.resampling import Bootstrap, Fold, Study, Workers
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights
from analysis.weights.variance import quantile_95

CORRECTED = (*MEASURES, "risk_slope", "risk_intercept")
NEGLIGIBLE = {"risk_slope": 0.02, "auc": 0.003}
_SCALES: dict[str, Scale] = {"auc": "logit", "concordance": "logit", "brier": "logit", "observed_expected": "log"}
# From this many events on, the bootstrap starts with a few resamples and may stop early.
_MANY_EVENTS = 1000
_FIRST_RESAMPLES = 20
# The bootstrap finds too little of a large optimism. Intervals allow for an error of this share of it.
_SHARE_IN_DOUBT = 1 / 3


class Grid(NamedTuple):
    """The risks at which one time's calibration curve and decision curve are corrected."""

    time: int
    predicted: np.ndarray
    thresholds: np.ndarray


class Optimism(NamedTuple):
    """The optimism at one time.

    Each resample's model is measured in its own patients and in the original ones. The optimism is the mean of the
    difference, and a corrected measure is the apparent one minus its optimism. `differences` has a row for each
    resample, and its columns are the CORRECTED scores, the calibration curve's risks and the net benefits.

    References
    ----------
    Harrell (2015), Regression Modeling Strategies, as given in the manual of R's pminternal (`boot_optimism`).
    """

    grid: Grid
    differences: np.ndarray

    def of(self, score: str) -> tuple[float, float]:
        """One score's optimism, and its Monte Carlo error."""
        mean, monte_carlo_error = _winsorised_mean(self.differences[:, [CORRECTED.index(score)]])
        return mean[0], monte_carlo_error[0]

    def scores(self, apparent: pd.Series, df: float = np.inf) -> pd.Series:
        """A row of scores whose errors have `df` degrees of freedom, corrected.

        The variance adds the squares of the score's own error, the Monte Carlo error and a third of the optimism.
        """
        scores = apparent.copy()
        for name in CORRECTED:
            optimism, monte_carlo_error = self.of(name)
            value = apparent[name] - optimism
            if name in DISTANCES:
                own_error = (apparent[f"{name}_upper"] - apparent[name]) / quantile_95(df)
            else:
                own_error = apparent[f"{name}_std_error"]
            std_error = float(np.linalg.norm([own_error, monte_carlo_error, _SHARE_IN_DOUBT * optimism]))
            if name in DISTANCES:
                columns = Distance(np.maximum(value, 0), partial(float, quantile_95(df) * std_error)).columns(name)
            else:
                columns = interval_columns(name, value, std_error, _SCALES.get(name, "linear"), df)
            for column, corrected in columns.items():
                scores[column] = corrected
        return scores

    def calibration(self, apparent: RiskCalibration) -> RiskCalibration:
        """Groups and curve, corrected. The column `apparent` keeps what was observed.

        In risks and not in logits, whose optimism has no bounds near 0 and 1.
        """
        first = len(CORRECTED)
        optimism, _ = _winsorised_mean(self.differences[:, first : first + len(self.grid.predicted)])

        def corrected(table: pd.DataFrame) -> pd.DataFrame:
            at_predicted = np.interp(table["predicted"], self.grid.predicted, optimism)
            moved = table.filter(like="observed").sub(at_predicted, axis=0).clip(0, 1)
            return table.assign(**moved, apparent=table["observed"])

        return replace(apparent, groups=corrected(apparent.groups), curve=corrected(apparent.curve))

    def decisions(self, apparent: pd.DataFrame) -> pd.DataFrame:
        """A decision curve, corrected. The column `apparent` keeps the net benefit that was observed."""
        optimism, _ = _winsorised_mean(self.differences[:, -len(self.grid.thresholds) :])
        moved = apparent[["net_benefit", "net_benefit_lower", "net_benefit_upper"]].sub(optimism, axis=0)
        return apparent.assign(**moved, apparent=apparent["net_benefit"])


def _winsorised_mean(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and its Monte Carlo error. They are winsorised at 5%, since a slope has no bounds."""
    # A measure that no resample could estimate stays NaN.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        lowest, highest = np.nanquantile(differences, [0.025, 0.975], axis=0, method="nearest")
        winsorised = np.clip(differences, lowest, highest)
        resamples = np.isfinite(winsorised).sum(axis=0)
        return np.nanmean(winsorised, axis=0), np.nanstd(winsorised, axis=0) / np.sqrt(resamples)


def is_negligible(optimism: Optimism) -> bool:
    """Whether each score's optimism is below its limit by two Monte Carlo errors."""
    for score, limit in NEGLIGIBLE.items():
        mean, monte_carlo_error = optimism.of(score)
        # An unknown optimism is not negligible either.
        if not abs(mean) + 2 * monte_carlo_error < limit:
            return False
    return True


def _measures(weights: Weights, risk: np.ndarray, grid: Grid) -> np.ndarray:
    """All that is corrected, in the order of `Optimism.differences`."""
    outcome = Outcome(weights, grid.time)
    if not outcome.is_observed:
        return np.full(len(CORRECTED) + len(grid.predicted) + len(grid.thresholds), np.nan)
    curve = RiskCurve(outcome, risk)
    scores = estimates(outcome, risk, curve)
    values = [scores[name].value for name in CORRECTED]
    return np.concatenate([values, curve.at(grid.predicted), net_benefit(outcome, risk, grid.thresholds)])


def _measure_resample(grids: list[Grid], predictor: Predictor, fold: Fold) -> list[np.ndarray]:
    """At each time, the measures in the resample minus those in the original patients."""
    times = [grid.time for grid in grids]
    risks = Predictions.of(predictor, fold.validation, times).risks(times)
    resample = Weights(fold.learning)
    original = Weights(fold.validation)
    differences = []
    for risk, grid in zip(risks, grids, strict=True):
        differences.append(_measures(resample, risk[fold.learners], grid) - _measures(original, risk, grid))
    return differences


def bootstrap(
    cohort: Cohort, learner: Learner, grids: list[Grid], resamples: int, seed: int, workers: Workers
) -> tuple[list[Optimism], list[str]]:
    """The optimism at each time, and each resample's failure or "".

    With many events the number of resamples doubles, and stops as soon as the optimism is negligible.
    """
    study = Study(cohort, learner, Bootstrap(seed), partial(_measure_resample, grids))
    goal = min(_FIRST_RESAMPLES, resamples) if cohort.events >= _MANY_EVENTS else resamples
    failures: list[str] = []
    differences: list[list[np.ndarray]] = []
    while True:
        for fold in study.run(range(len(failures) + 1, goal + 1), "Resamples", workers):
            failures.append(fold.failure)
            if fold.measured is not None:
                differences.append(fold.measured)
        by_time = _by_time(grids, differences)
        can_stop_early = not any(failures) and all(map(is_negligible, by_time))
        if goal == resamples or can_stop_early:
            return by_time, failures
        goal = min(2 * goal, resamples)


def _by_time(grids: list[Grid], differences: list[list[np.ndarray]]) -> list[Optimism]:
    if not differences:
        return []
    by_time = []
    for position, grid in enumerate(grids):
        by_time.append(Optimism(grid, np.array([resample[position] for resample in differences])))
    return by_time
