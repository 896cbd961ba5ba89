"""Predicted risks that are known at a few horizons only."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, require_count
from analysis.data.hazards import incidence_from_hazards
from analysis.data.kinds import ROUNDING


@dataclass(frozen=True, eq=False, repr=False)
class Risks(Shown):
    """Each patient's cumulative incidence by the end of a few periods. Nothing is assumed between them.

    Parameters
    ----------
    times : sequence of int
        The periods, ascending. Kept as a tuple.
    values : array
        Patients x times, in the cohort's row order. For one time a vector will do.
    """

    times: tuple[int, ...]
    values: np.ndarray

    def __post_init__(self) -> None:
        times = tuple(require_count("Each of the risks' times", time) for time in np.ravel(self.times).tolist())
        if not times or list(times) != sorted(set(times)):
            raise InputError(f"The risks' times must be periods in ascending order, not {listing(times) or 'none'}.")
        try:
            values = np.asarray(self.values, dtype=float)
        except (TypeError, ValueError):
            raise InputError("The risks must be numbers: a row a patient and a column a time.") from None
        if values.ndim == 1:
            values = values[:, None]
        if values.shape[1:] != (len(times),):
            raise InputError(f"The risks have the shape {values.shape}. Give a column for each of {listing(times)}.")
        if not np.all((values >= 0) & (values <= 1)):
            raise InputError("The risks must lie between 0 and 1. Give a probability for every patient and time.")
        if np.any(np.diff(values, axis=1) < -ROUNDING):
            raise InputError("A cumulative incidence cannot fall. Put the risks' columns in the order of their times.")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)

    @classmethod
    def from_hazards(cls, hazards: np.ndarray) -> "Risks":
        """The risks by every period that hazards, patients x horizon, imply."""
        if np.ndim(hazards) != 2:
            raise InputError("Expected Risks, or hazards with a row a patient and a column a period.")
        with np.errstate(invalid="ignore"):
            values = incidence_from_hazards(np.asarray(hazards, dtype=float))
        horizon = values.shape[1]
        return cls(tuple(range(1, horizon + 1)), values)

    def predict_incidence(self, patients: Sized, times: ArrayLike | None = None) -> np.ndarray:
        """Look up the risks.

        Parameters
        ----------
        patients : Cohort or DataFrame
            The patients that the risks belong to, in the same order.
        times : sequence of int, optional
            Some of the risks' own times.

        Returns
        -------
        array
            Patients x times. By default there is a column for every period up to the last time, with NaN where the
            risk is unknown.
        """
        if len(patients) != len(self.values):
            raise InputError(
                f"There are risks for {len(self.values):,} patients, but the cohort has {len(patients):,}."
            )
        return at_times(self.values, self.times, times)

    def __repr__(self) -> str:
        periods = "period" if len(self.times) == 1 else "periods"
        return f"Risks({len(self.values):,} patients, by {periods} {listing(self.times, 6)})"

    def _tables(self) -> list[pd.DataFrame]:
        frame = pd.DataFrame(self.values, columns=pd.Index(self.times, name="time"))
        summary = frame.describe(percentiles=[0.05, 0.5, 0.95]).T
        return [summary[["mean", "5%", "50%", "95%"]]]


def at_times(risks: np.ndarray, known: Sequence[int], times: ArrayLike | None) -> np.ndarray:
    """Of risks by the `known` periods, those by `times`. Without `times`, every period, with NaN where unknown."""
    if times is None:
        by_period = np.full((len(risks), known[-1]), np.nan)
        by_period[:, np.array(known) - 1] = risks
        return by_period
    periods = np.ravel(times).tolist()
    unknown = [period for period in periods if period not in known]
    if unknown:
        raise InputError(f"There are no risks for period {listing(unknown)}. Choose times from {listing(known)}.")
    return risks[:, np.searchsorted(known, periods)]
