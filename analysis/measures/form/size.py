"""How far predicted risks are from the true ones, given draws of the true ones."""

from typing import NamedTuple

import numpy as np
from scipy import special

# A patient is off if the true and the predicted risk differ by more than this factor, and far off beyond the second.
OFF = 1.25
FAR_OFF = 1.5
DRAWS = 400
_SAMPLE = 2000
_STEPS = 500
_LOWEST_SHARE_OF_INCIDENCE = 0.01
_HIGHEST_RISK = 0.999


def bounded_risk(risk: np.ndarray, incidence: float) -> np.ndarray:
    """No factor can move a risk of 0, so a risk counts as at least a hundredth of the incidence."""
    return np.clip(risk, max(_LOWEST_SHARE_OF_INCIDENCE * incidence, 1e-9), _HIGHEST_RISK)


class Interval(NamedTuple):
    """A posterior estimate with its 95% interval."""

    value: float
    lower: float
    upper: float

    @classmethod
    def of(cls, draws: np.ndarray) -> "Interval":
        """With the median, which has the least absolute error."""
        return cls(*np.quantile(draws, [0.5, 0.025, 0.975]).tolist())

    @classmethod
    def of_mean(cls, draws: np.ndarray) -> "Interval":
        """With the mean. One fault's posterior often has a peak at 0 and another far from it, and a median jumps."""
        _, lower, upper = cls.of(draws)
        return cls(float(np.clip(draws.mean(), lower, upper)), lower, upper)

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_lower": self.lower, f"{name}_upper": self.upper}


class Sample(NamedTuple):
    """Patients who stand for a cohort: their `rows` in it, their shares of it, and their predicted risks."""

    rows: np.ndarray
    weight: np.ndarray
    predicted: np.ndarray

    @classmethod
    def of(cls, share: np.ndarray, risk: np.ndarray) -> "Sample":
        """All patients or, of many, those at even steps through the population in the order of their risks."""
        if len(share) <= _SAMPLE:
            return cls(np.arange(len(share)), share / share.sum(), risk)
        order = np.argsort(risk, kind="stable")
        steps = (np.arange(_SAMPLE) + 0.5) / _SAMPLE * share.sum()
        rows, counts = np.unique(order[np.searchsorted(share[order].cumsum(), steps)], return_counts=True)
        return cls(rows, counts / _SAMPLE, risk[rows])


class Errors(NamedTuple):
    """Draws of log(true risk / predicted risk), draws x the sample's patients."""

    sample: Sample
    log_ratio: np.ndarray

    @classmethod
    def around(cls, sample: Sample, estimate: np.ndarray, p_value: float) -> "Errors":
        """From one estimate of the cohort's true risks, whose departure from the predictions has this p-value.

        The pattern is taken as known, and its strength as normal with the standard error 1 / z, where z is the
        p-value's normal deviate. Its mean is 1 - 1 / z^2, the James-Stein shrinkage of what chance has inflated.
        """
        z = max(-special.ndtri(max(p_value, 1e-300) / 2), 1)
        strength = 1 - 1 / z**2 + special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS) / z
        true_risk = np.clip(estimate[sample.rows], sample.predicted / 100, 1)
        return cls(sample, np.outer(strength, np.log(true_risk / sample.predicted)))

    def share_off(self, factor: float = OFF) -> np.ndarray:
        """For each draw, the share of patients whose true and predicted risk differ by more than the factor."""
        return (np.abs(self.log_ratio) > np.log(factor)) @ self.sample.weight

    def mean_error(self) -> np.ndarray:
        """For each draw, the mean absolute difference between true and predicted risk."""
        predicted = self.sample.predicted
        true_risk = np.minimum(predicted * np.exp(self.log_ratio), 1)
        return np.abs(true_risk - predicted) @ self.sample.weight

    def factor_of_worst(self, share: float) -> np.ndarray:
        """For each draw, the factor by which this share of the patients are off, or more."""
        # Patients are repeated by their weights, which is far quicker than a weighted quantile.
        steps = (np.arange(_STEPS) + 0.5) / _STEPS
        patients = np.searchsorted(self.sample.weight.cumsum(), steps)
        return np.exp(np.quantile(np.abs(self.log_ratio[:, patients]), 1 - share, axis=1))
