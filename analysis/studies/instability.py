"""Instability: how much a patient's predicted risk depends on which patients the model happened to learn from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.base.display import Shown

MOST_PATIENTS = 1000
_GROUPS = 20


def followed_rows(patients: int) -> np.ndarray:
    """The patients whose risks are kept from each resample: all, or a fixed random sample of them."""
    if patients <= MOST_PATIENTS:
        return np.arange(patients)
    return np.sort(np.random.default_rng(0).choice(patients, MOST_PATIENTS, replace=False))


@dataclass(frozen=True, eq=False, repr=False)
class Instability(Shown):
    """The `original` model's risks by a `time`, and those of each resample's model (`resampled`: resamples x patients).

    References
    ----------
    Riley and Collins (2023), Biometrical Journal 65, 2200302, as given in the manual of R's pminternal.
    """

    time: int
    original: np.ndarray
    resampled: np.ndarray
    weight: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"Instability(period {self.time}, mean absolute difference {self.mean_absolute_difference:.4f})"

    @property
    def mean_absolute_difference(self) -> float:
        """The mean over patients and resamples of |resample's risk - original risk|."""
        by_patient = np.abs(self.resampled - self.original).mean(axis=0)
        return float(np.average(by_patient, weights=self.weight))

    @property
    def limits(self) -> pd.DataFrame:
        """In groups of patients with like risks: the mean `risk`, and the resamples' 2.5 and 97.5 percentiles."""
        order = np.argsort(self.original)
        rows = []
        for members in np.array_split(order, min(_GROUPS, len(order))):
            risk = self.original[members].mean()
            differences = self.resampled[:, members] - self.original[members]
            lower, upper = np.clip(risk + np.quantile(differences, [0.025, 0.975]), 0, 1)
            rows.append({"risk": risk, "lower": lower, "upper": upper})
        return pd.DataFrame(rows)

    def _tables(self) -> list[pd.DataFrame]:
        return [self.limits]
