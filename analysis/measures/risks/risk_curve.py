"""The smooth calibration curve of the risk by a time t, and its distances ICI, E50 and E90."""

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.errors import InputError
from analysis.model.fitted import Z
from analysis.model.solver.links import LINKS
from analysis.model.solver.newton import Point, maximise
from analysis.weights.outcome import Outcome

DISTANCES = ("ici", "e50", "e90")
_FEWEST_CASES = 5
_DRAWS = 1000
_QUANTILES = 200


def _logit(risk: np.ndarray) -> np.ndarray:
    return special.logit(np.clip(risk, 1e-9, 1 - 1e-9))


def _distances(gaps: np.ndarray) -> np.ndarray:
    gaps = np.abs(gaps)
    return np.array([gaps.mean(axis=-1), *np.quantile(gaps, [0.5, 0.9], axis=-1)])


class RiskCurve:
    """A weighted logistic regression of the outcome on a restricted cubic spline of logit(risk).

    Three knots, at the 10th, 50th and 90th percentile. With too few cases, controls or distinct risks, or
    under separation, there is no curve and all results are NaN.
    """

    def __init__(self, outcome: Outcome, risk: np.ndarray) -> None:
        self.risk = risk
        self.knots = np.quantile(_logit(risk), [0.1, 0.5, 0.9])
        # Two distinct risks allow a line, and one a constant.
        bends = np.diff(self.knots).min() > 1e-6 and np.any((risk > risk.min()) & (risk < risk.max()))
        self.size = 3 if bends else 2 if np.ptp(_logit(risk)) > 1e-6 else 1
        self.beta, self.covariance = np.full(self.size, np.nan), np.eye(self.size)
        if min(outcome.case.sum(), np.count_nonzero(~outcome.case & ~outcome.lost)) < _FEWEST_CASES:
            return
        basis, weight = self._basis(risk), outcome.weight * len(risk)
        sign = np.where(outcome.case, -1.0, 1.0)

        def evaluate(beta: np.ndarray) -> Point:
            values, scores, information = LINKS["logit"].no_event(sign * (beta @ basis))
            return Point(
                beta,
                float(weight @ values),
                basis @ (weight * sign * scores),
                basis * (weight * information) @ basis.T,
            )

        try:
            start = np.eye(self.size)[0] * special.logit(outcome.incidence)
            optimum = maximise(evaluate, evaluate(start), np.zeros(self.size))
        except InputError:
            return
        if np.abs(optimum.step).max() < 0.01:
            self.beta = optimum.beta
            scores = basis * (weight * (outcome.case - special.expit(self.beta @ basis)))
            influence = np.linalg.solve(optimum.point.information, [outcome.influence(row) for row in scores])
            self.covariance = influence @ influence.T

    def _basis(self, risk: np.ndarray) -> np.ndarray:
        logit = _logit(risk)
        low, middle, high = self.knots
        columns = [np.ones(len(risk)), logit - middle]
        if self.size == 3:
            first, second, third = (np.maximum(logit - knot, 0) ** 3 for knot in self.knots)
            bend = first - (second * (high - low) - third * (middle - low)) / (high - middle)
            columns.append(bend / (high - low) ** 2)
        return np.array(columns[: self.size])

    def table(self) -> pd.DataFrame:
        """The curve with a pointwise 95% band, over the middle 99% of predicted risks."""
        lowest, highest = np.quantile(self.risk, [0.005, 0.995])
        predicted = np.linspace(lowest, highest, 50)
        basis = self._basis(predicted)
        fitted, margin = self.beta @ basis, Z * np.sqrt(np.sum(self.covariance @ basis * basis, axis=0))
        observed, lower, upper = special.expit([fitted, fitted - margin, fitted + margin])
        return pd.DataFrame(
            {"predicted": predicted, "observed": observed, "observed_lower": lower, "observed_upper": upper}
        )

    def distances(self, intervals: bool = True) -> dict[str, float]:
        """The mean, median and 90th percentile of the gap between curve and prediction.

        A distance is biased upwards, so a percentile interval would exclude 0 for a perfect model. The
        margin here is how far the curve itself may be off in the same distance, which errs on the wide side.
        """
        values = _distances(special.expit(self.beta @ self._basis(self.risk)) - self.risk)
        columns = dict(zip(DISTANCES, values, strict=True))
        if intervals:
            basis = self._basis(np.quantile(self.risk, (np.arange(_QUANTILES) + 0.5) / _QUANTILES))
            noise = np.random.default_rng(0).standard_normal((_DRAWS, self.size))
            draws = self.beta + noise @ np.linalg.cholesky(self.covariance + 1e-12 * np.eye(self.size)).T
            errors = _distances(special.expit(draws @ basis) - special.expit(self.beta @ basis))
            for name, value, margin in zip(DISTANCES, values, np.quantile(errors, 0.95, axis=1), strict=True):
                columns |= {f"{name}_lower": np.maximum(value - margin, 0), f"{name}_upper": value + margin}
        return columns
