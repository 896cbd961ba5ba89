"""The smooth calibration curve of the risk by a time t, and its distances ICI, E50 and E90."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from analysis.measures.intervals import Distance
from analysis.measures.risks.regression import Regression, transformed
from analysis.model.solver.links import LINKS
from analysis.weights.outcome import Outcome
from analysis.weights.variance import quantile_95

DISTANCES = ("ici", "e50", "e90")
_DRAWS = 1000
_QUANTILES = 200


class RiskCurve:
    """A weighted logistic regression of the outcome on a restricted cubic spline of logit(risk).

    Three knots, at the 10th, 50th and 90th percentile. With too few cases, controls or distinct risks, or
    under separation, there is no curve and all results are NaN.
    """

    def __init__(self, outcome: Outcome, risk: np.ndarray) -> None:
        self.outcome, self.risk, logit = outcome, risk, transformed(risk, "logit")
        lowest, *self.knots, highest = outcome.quantiles(logit, [0, 0.1, 0.5, 0.9, 1])
        # Two distinct risks allow a line, and one a constant.
        bends = np.diff(self.knots).min() > 1e-6 and np.any((logit > lowest) & (logit < highest))
        self.size = 3 if bends else 2 if highest - lowest > 1e-6 else 1
        self.basis = self._basis(logit)
        self.fit = Regression(outcome, LINKS["logit"], self.basis, np.array([self.knots[1], 1, 0])[: self.size])

    def _basis(self, logit: np.ndarray) -> np.ndarray:
        low, middle, high = self.knots
        columns = [np.ones(len(logit)), logit - middle]
        if self.size == 3:
            beyond = np.maximum(logit - np.array(self.knots)[:, None], 0)
            factors = np.array([1, (low - high) / (high - middle), (middle - low) / (high - middle)])
            columns.append(factors / (high - low) ** 2 @ (beyond * beyond * beyond))
        return np.array(columns[: self.size])

    def at(self, predicted: np.ndarray) -> np.ndarray:
        """The observed risk."""
        return special.expit(self.fit.beta @ self._basis(transformed(predicted, "logit")))

    def table(self) -> pd.DataFrame:
        """The curve with a pointwise 95% band, over the middle 99% of predicted risks."""
        lowest, highest = self.outcome.quantiles(self.risk, [0.005, 0.995])
        predicted = np.linspace(lowest, highest, 50)
        basis = self._basis(transformed(predicted, "logit"))
        fitted, margin = (
            self.fit.beta @ basis,
            quantile_95() * np.sqrt(np.sum(self.fit.covariance @ basis * basis, axis=0)),
        )
        observed, lower, upper = special.expit([fitted, fitted - margin, fitted + margin])
        return pd.DataFrame(
            {"predicted": predicted, "observed": observed, "observed_lower": lower, "observed_upper": upper}
        )

    def distances(self) -> dict[str, Distance]:
        """The mean, median and 90th percentile of the gap between curve and prediction."""
        gaps = np.abs(special.expit(self.fit.beta @ self.basis) - self.risk)
        values = zip(
            DISTANCES, [self.outcome.population_share @ gaps, *self.outcome.quantiles(gaps, [0.5, 0.9])], strict=True
        )
        return {name: Distance(value, partial(self._margin, name)) for name, value in values}

    def _margin(self, name: str) -> float:
        return self._margins[DISTANCES.index(name)]

    @cached_property
    def _margins(self) -> np.ndarray:
        """How far the curve itself may be off in each distance, which errs on the wide side.

        A distance is biased upwards, so a percentile interval would exclude 0 for a perfect model.
        """
        beta = self.fit.beta
        if np.isnan(beta).any():
            return np.full(len(DISTANCES), np.nan)
        typical = self.outcome.quantiles(self.risk, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        basis = self._basis(transformed(typical, "logit"))
        noise = np.random.default_rng(0).standard_normal((_DRAWS, self.size))
        draws = beta + noise @ np.linalg.cholesky(self.fit.covariance + 1e-12 * np.eye(self.size)).T
        gaps = np.abs(special.expit(draws @ basis) - special.expit(beta @ basis))
        return np.quantile([gaps.mean(axis=1), *np.quantile(gaps, [0.5, 0.9], axis=1)], 0.95, axis=1)
