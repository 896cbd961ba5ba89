"""The outcome as a few columns, from which an imputation model can learn what a Fine-Gray model would imply."""

import numpy as np

from analysis.data.cohort import Cohort
from analysis.data.outcomes import COMPETING, EVENT
from analysis.weights.censoring import KaplanMeier
from analysis.weights.incidence import incidence_curves


class OutcomeColumns:
    """The event indicator D, the marginal cumulative subdistribution hazard H(V), and the competing indicator.

    Under proportional subdistribution hazards a patient's log-likelihood is D b'x - H0(V) exp(b'x), so a covariate
    depends on the outcome nearly linearly through D and H(V). V is the time of the event or of censoring. A patient
    with a competing event stays at risk until the censoring that would have come, so that time is drawn from G.

    References
    ----------
    Bonneville et al. (2024), arXiv 2405.16602, as described in the manual of the R package smcfcs.
    """

    def __init__(self, cohort: Cohort) -> None:
        censoring = KaplanMeier(cohort)
        incidence = incidence_curves(cohort, censoring)[0]
        # Both by period, from 0.
        self._uncensored = censoring.uncensored()
        self._cumulative_hazard = np.append(0, -np.log1p(-np.minimum(incidence, 0.999)))

        self.is_event = cohort.status == EVENT
        self._is_competing = cohort.status == COMPETING
        self._period = cohort.period
        self._exit = cohort.exit_time
        self._entry = np.zeros(len(cohort)) if cohort.design.entry is None else cohort.design.entry

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Three rows, with a column for each patient."""
        exposure = self._hazard_by(self.subdistribution_times(rng)) - self._hazard_by(self._entry)
        return np.array([self.is_event, exposure, self._is_competing])

    def subdistribution_times(self, rng: np.random.Generator) -> np.ndarray:
        """V in periods. After a competing event in period s, P(V > t) = G(t) / G(s - 1), up to the horizon."""
        competing_period = self._period[self._is_competing]
        level = rng.random(len(competing_period)) * self._uncensored[competing_period - 1]
        first_below = np.searchsorted(-self._uncensored, -level, side="left")
        times = self._exit.astype(float)
        times[self._is_competing] = np.maximum(first_below, competing_period)
        return times

    def _hazard_by(self, times: np.ndarray) -> np.ndarray:
        periods = np.arange(len(self._cumulative_hazard))
        return np.interp(times, periods, self._cumulative_hazard)
