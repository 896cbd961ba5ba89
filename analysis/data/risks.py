"""Predicted risks that are known at a few horizons only."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.base.disk import PathLike, write_text
from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, require_count, warn_all
from analysis.data.clock import Clock, Time
from analysis.data.cohort import Cohort
from analysis.data.hazards import incidence_from_hazards
from analysis.data.kinds import Doubt, dip_cautions, doubts_about, falling_column


@dataclass(frozen=True, eq=False, repr=False)
class Risks(Shown):
    """Each patient's cumulative incidence by the end of a few periods. Nothing is assumed between them.

    Parameters
    ----------
    times : sequence of int
        The periods, ascending. Kept as a tuple.
    values : array
        Patients x times, in the cohort's row order. For one time a vector will do. Risks that dip a little over
        time, as a boosted model's can, are kept as they are, with a caution.

    Attributes
    ----------
    clock : Clock
        How long a period is, if the risks were read for a cohort that knows.
    warnings : list of str
        Cautions from reading the risks. Every result that is made from them repeats these.
    """

    times: tuple[int, ...]
    values: np.ndarray
    clock: Clock = field(default_factory=Clock, kw_only=True)
    warnings: list[str] = field(default_factory=list, kw_only=True)
    # What the numbers behind the risks may have been instead. Only a cohort's outcomes can tell.
    doubts: list[Doubt] | None = field(default=None, kw_only=True)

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
        if falling_column(values) is not None:
            raise InputError("A cumulative incidence cannot fall. Put the risks' columns in the order of their times.")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)
        if self.doubts is None:
            object.__setattr__(self, "doubts", doubts_about(values, "incidence", times[-1]))

    @classmethod
    def from_hazards(cls, hazards: ArrayLike, *, usual_risk: float | None = None) -> "Risks":
        """The risks by every period that hazards, patients x horizon, imply.

        Values that look like incidences or survival probabilities get a caution: at once if the mean risk by the
        horizon is implausible or far from `usual_risk`, and otherwise when the risks meet a cohort's outcomes.
        """
        array = as_hazards(hazards)
        horizon = array.shape[1]
        doubts = doubts_about(array, "hazard", horizon)
        for doubt in doubts:
            warn_all(doubt.cautions_without_outcomes(usual_risk))
        return cls(tuple(range(1, horizon + 1)), incidence_from_hazards(array), doubts=doubts)

    def cautions(self, cohort: Cohort) -> list[str]:
        """What to know before trusting a validation of these risks in their cohort."""
        cautions = self.warnings + dip_cautions(self.values)
        for doubt in self.doubts or []:
            cautions += doubt.cautions(cohort)
        return cautions

    def predict_incidence(self, patients: Sized, times: Sequence[Time] | Time | None = None) -> np.ndarray:
        """Look up the risks.

        Parameters
        ----------
        patients : Cohort or DataFrame
            The patients that the risks belong to, in the same order.
        times : sequence of int or str, optional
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
        clock = patients.clock if isinstance(patients, Cohort) else self.clock
        return at_times(self.values, self.times, times, clock)

    def save(self, path: PathLike) -> None:
        """Write CSV for `read_predictions`, with a row for each patient in the cohort's order, and without ids."""
        table = pd.DataFrame(self.values, columns=[f"risk_{time}" for time in self.times])
        write_text(path, table.to_csv(index=False, lineterminator="\n"))

    def __repr__(self) -> str:
        periods = "period" if len(self.times) == 1 else "periods"
        return f"Risks({len(self.values):,} patients, by {periods} {listing(self.times, 6)})"

    def _tables(self) -> list[pd.DataFrame]:
        frame = pd.DataFrame(self.values, columns=pd.Index(self.times, name="time"))
        summary = frame.describe(percentiles=[0.05, 0.5, 0.95]).T
        return [summary[["mean", "5%", "50%", "95%"]]]


def as_hazards(hazards: ArrayLike) -> np.ndarray:
    """The hazards as an array of probabilities, patients x periods."""
    try:
        array = np.asarray(hazards, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 2 or not array.size:
        raise InputError(
            f"Expected a predictor, or hazards with a row a patient and a column a period, not this "
            f"{type(hazards).__name__}. Give risks as Risks(times, values), and of an assessment give its predictor."
        )
    if not np.all((array >= 0) & (array <= 1)):
        raise InputError("The hazards must lie between 0 and 1. Give a probability for every patient and period.")
    return array


def at_times(risks: np.ndarray, known: Sequence[int], times: Sequence[Time] | Time | None, clock: Clock) -> np.ndarray:
    """Of risks by the `known` periods, those by `times`. Without `times`, every period, with NaN where unknown."""
    if times is None:
        by_period = np.full((len(risks), known[-1]), np.nan)
        by_period[:, np.array(known) - 1] = risks
        return by_period
    periods = clock.periods(times)
    unknown = [period for period in periods if period not in known]
    if unknown:
        choices = ", ".join(clock.label(period) for period in known[:20])
        raise InputError(f"There are no risks for {clock.label(unknown[0])}. Choose from {choices}.")
    return risks[:, np.searchsorted(known, periods)]
