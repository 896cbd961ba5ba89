"""The smooth calibration curve of the risk by a time t, and its distances ICI, E50 and E90."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from analysis.measures.intervals import Distance
from analysis.measures.risks.extremes import Extremes, observed_risk
from analysis.measures.risks.regression import EQUAL, Regression, rough_level, transformed
from analysis.model.solver.links import LINKS
from analysis.weights.outcome import Outcome

DISTANCES = ("ici", "e50", "e90")
_POINTS = 50
_DRAWS = 1000
_QUANTILES = 200


class RiskCurve:
    """A weighted logistic regression of the outcome on a restricted cubic spline of x = logit(risk).

    The knots k1, k2 and k3 are the 10th, 50th and 90th percentile of x. The columns are 1, x - k2 and

        ((x - k1)+³ - (x - k2)+³ (k3 - k1) / (k3 - k2) + (x - k3)+³ (k2 - k1) / (k3 - k2)) / (k3 - k1)².

    Tied knots or two distinct risks leave a line, and one risk a constant. With too few cases or controls, or under
    separation, there is no curve and all results are NaN. Risks of almost 0 or 1 are no part of the curve (see
    `Extremes`). In the distances, each of those two groups is compared with its own observed risk.

    References
    ----------
    Devlin and Weeks (1986), Spline functions for logistic regression modeling, as used by `rcspline.eval` in R's
    Hmisc package.
    """

    def __init__(self, outcome: Outcome, risk: np.ndarray) -> None:
        self.outcome = outcome
        self.risk = risk
        self._extremes = Extremes.of(risk)
        is_ordinary = self._extremes.is_ordinary
        # None stands for everyone, which is the usual case and the quickest.
        self._on_curve = None if is_ordinary.all() else is_ordinary
        logit = transformed(risk, "logit")
        lowest, *self.knots, highest = outcome.quantiles(logit, [0, 0.1, 0.5, 0.9, 1], self._on_curve).tolist()
        low, middle, high = self.knots
        has_middle_values = ((logit > lowest) & (logit < highest)).any()
        if min(middle - low, high - middle) > EQUAL and has_middle_values:
            self.size = 3
        elif highest - lowest > EQUAL:
            self.size = 2
        else:
            self.size = 1
        self.basis = self._basis(logit)
        start = np.array([middle + rough_level(outcome, risk), 1, 0])
        self.fit = Regression(outcome, LINKS["logit"], self.basis, start[: self.size], included=self._on_curve)

    def _basis(self, logit: np.ndarray) -> np.ndarray:
        low, middle, high = self.knots
        columns = [np.ones(len(logit)), logit - middle]
        if self.size == 3:
            beyond_knot = np.maximum(logit - np.array(self.knots)[:, None], 0)
            cubes = beyond_knot * beyond_knot * beyond_knot
            factors = np.array([1, (low - high) / (high - middle), (middle - low) / (high - middle)])
            columns.append(factors / (high - low) ** 2 @ cubes)
        return np.array(columns[: self.size])

    def at(self, predicted: np.ndarray) -> np.ndarray:
        """The observed risk."""
        return special.expit(self.fit.beta @ self._basis(transformed(predicted, "logit")))

    def table(self) -> pd.DataFrame:
        """The curve with a pointwise 95% band, over the middle 99% of predicted risks."""
        lowest, highest = self.outcome.quantiles(self.risk, [0.005, 0.995], self._on_curve)
        predicted = np.linspace(lowest, highest, _POINTS)
        basis = self._basis(transformed(predicted, "logit"))
        fitted = self.fit.beta @ basis
        variance = self.fit.variance
        std_error = np.sqrt(np.sum(variance.covariance @ basis * basis, axis=0))
        margin = variance.quantile * std_error
        columns = {
            "predicted": predicted,
            "observed": special.expit(fitted),
            "observed_lower": special.expit(fitted - margin),
            "observed_upper": special.expit(fitted + margin),
        }
        return pd.DataFrame(columns)

    def distances(self) -> dict[str, Distance]:
        """ICI, E50 and E90: the mean, median and 90th percentile over the patients of |curve(risk) - risk|.

        References
        ----------
        Austin and Steyerberg (2019), Statistics in Medicine 38, doi 10.1002/sim.8281, as given in R's pmcalibration
        package.
        """
        observed = special.expit(self.fit.beta @ self.basis)
        if self._on_curve is not None:
            for is_member in self._extremes:
                in_group = observed_risk(self.outcome, is_member)
                observed[is_member] = self.risk[is_member] if np.isnan(in_group) else in_group
        gaps = np.abs(observed - self.risk)
        if np.isnan(self.fit.beta).any():
            gaps[:] = np.nan
        median, ninetieth = self.outcome.quantiles(gaps, [0.5, 0.9])
        values = {"ici": self.outcome.population_mean(gaps), "e50": median, "e90": ninetieth}
        return {name: Distance(value, partial(self._margin, name)) for name, value in values.items()}

    def _margin(self, name: str) -> float:
        return self._margins[name]

    @cached_property
    def _margins(self) -> dict[str, float]:
        """The 95th percentile of each distance between the fitted curve and curves drawn from its uncertainty.

        That errs on the wide side. But a distance is biased upwards, so a percentile interval of the distance to
        the diagonal would exclude 0 for a perfect model.
        """
        beta = self.fit.beta
        if np.isnan(beta).any():
            return dict.fromkeys(DISTANCES, np.nan)
        typical_risks = self.outcome.quantiles(self.risk, (np.arange(_QUANTILES) + 0.5) / _QUANTILES, self._on_curve)
        basis = self._basis(transformed(typical_risks, "logit"))
        draws = beta + self.fit.variance.draw_errors(_DRAWS, np.random.default_rng(0))
        gaps = np.abs(special.expit(draws @ basis) - special.expit(beta @ basis))
        median, ninetieth = np.quantile(gaps, [0.5, 0.9], axis=1)
        by_draw = {"ici": gaps.mean(axis=1), "e50": median, "e90": ninetieth}
        return {name: float(np.quantile(distances, 0.95)) for name, distances in by_draw.items()}
