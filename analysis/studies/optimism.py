"""Harrell's bootstrap: how much better a model looks in its own patients than it will be in new ones."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.measures.intervals import Estimate
from analysis.measures.predictions import Predictions
from analysis.measures.risks.net_benefit import net_benefit
from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.measures.risks.risk_curve import DISTANCES, RiskCurve
from analysis.measures.risks.scores import MEASURES, estimates
from analysis.model.fitted import Model, Z
from analysis.model.fitting import FineGray
from analysis.studies.resampling import Bootstrap, Fold, Study, Workers
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights

CORRECTED = (*MEASURES, "risk_slope", "risk_intercept")
_SCALES = {"auc": "logit", "concordance": "logit", "brier": "logit", "observed_expected": "log"}
_FIRST_RESAMPLES, _MANY_EVENTS = 20, 1000
_NIL = {"risk_slope": 0.02, "auc": 0.003}
# The bootstrap finds too little of a large optimism. Intervals allow for an error of this share of it.
_DOUBT = 1 / 3


class Grid(NamedTuple):
    """The risks at which one time's calibration curve and decision curve are corrected."""

    time: int
    predicted: np.ndarray
    thresholds: np.ndarray


class Optimism(NamedTuple):
    """At one time: resamples x (the CORRECTED measures, the curve's risks, the net benefits)."""

    grid: Grid
    draws: np.ndarray

    @property
    def summary(self) -> np.ndarray:
        """The mean and its Monte Carlo error. The wildest twentieth is drawn in, since a slope has no bounds."""
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            draws = np.clip(self.draws, *np.nanquantile(self.draws, [0.025, 0.975], axis=0, method="nearest"))
            return np.array(
                [np.nanmean(draws, axis=0), np.nanstd(draws, axis=0) / np.sqrt(np.isfinite(draws).sum(axis=0))]
            )

    def of(self, measure: str) -> np.ndarray:
        return self._replace(draws=self.draws[:, [CORRECTED.index(measure)]]).summary[:, 0]

    def scores(self, apparent: pd.Series) -> pd.Series:
        scores = apparent.copy()
        for name, mean, noise in zip(CORRECTED, *self.summary, strict=False):
            value, scale = apparent[name] - mean, _SCALES.get(name, "linear")
            if name in DISTANCES:
                value, own, scale = np.maximum(value, 0), (apparent[f"{name}_upper"] - apparent[name]) / Z, "distance"
            else:
                own = apparent[f"{name}_std_error"]
            error = np.linalg.norm([own, noise, _DOUBT * mean])
            for column, corrected in Estimate(value, partial(float, error), scale).columns(name).items():
                scores[column] = corrected
        return scores

    def calibration(self, apparent: RiskCalibration) -> RiskCalibration:
        """Groups and curve, corrected. The column `apparent` keeps what was observed.

        In risks and not in logits, whose optimism has no bounds near 0 and 1.
        """
        gaps = self.summary[0, len(CORRECTED) :][: len(self.grid.predicted)]

        def corrected(table: pd.DataFrame) -> pd.DataFrame:
            gap = np.interp(table["predicted"], self.grid.predicted, gaps)
            moved = table.filter(like="observed").sub(gap, axis=0).clip(0, 1)
            return table.assign(**moved, apparent=table["observed"])

        return replace(apparent, groups=corrected(apparent.groups), curve=corrected(apparent.curve))

    def decisions(self, apparent: pd.DataFrame) -> pd.DataFrame:
        mean = self.summary[0, -len(self.grid.thresholds) :]
        moved = {name: apparent[name] - mean for name in ("net_benefit", "net_benefit_lower", "net_benefit_upper")}
        return apparent.assign(**moved, apparent=apparent["net_benefit"])


def _values(weights: Weights, risk: np.ndarray, grid: Grid) -> np.ndarray:
    outcome = Outcome(weights, grid.time)
    if not outcome.is_observed:
        return np.full(len(CORRECTED) + len(grid.predicted) + len(grid.thresholds), np.nan)
    curve = RiskCurve(outcome, risk)
    found = estimates(outcome, risk, curve)
    values = [found[name].value for name in CORRECTED]
    return np.concatenate([values, curve.at(grid.predicted), net_benefit(outcome, risk, grid.thresholds)])


def _measure(grids: list[Grid], model: Model, fold: Fold) -> dict[str, Any]:
    risks = Predictions.of(model, fold.validation).risks([grid.time for grid in grids])
    own, new = Weights(fold.learning), Weights(fold.validation)
    pairs = zip(risks, grids, strict=True)
    return {"optimism": [_values(own, risk[fold.learners], grid) - _values(new, risk, grid) for risk, grid in pairs]}


def bootstrap(
    cohort: Cohort, learner: FineGray, grids: list[Grid], resamples: int, seed: int, workers: Workers
) -> tuple[list[Optimism], list[str]]:
    """The optimism at each time, and each resample's failure or "". It stops early if there is plainly none."""
    study, numbers = Study(cohort, learner, Bootstrap(seed), partial(_measure, grids)), range(1, resamples + 1)
    first = _FIRST_RESAMPLES if cohort.events >= _MANY_EVENTS else resamples
    rows: list[dict[str, Any]] = []
    while len(rows) < resamples:
        rows += study.run(numbers[len(rows) : max(first, 2 * len(rows))], "Resamples", workers)
        draws = [row["optimism"] for row in rows if not row["failure"]]
        found = [Optimism(grid, np.array(own)) for grid, *own in zip(grids, *draws, strict=True)] if draws else []
        if len(draws) == len(rows) and all(
            np.abs(each.of(name)) @ [1, 2] < nil for each in found for name, nil in _NIL.items()
        ):
            break
    return found, [row["failure"] for row in rows]
