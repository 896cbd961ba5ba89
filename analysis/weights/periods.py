"""The weight of each patient in each period, for the fit and the calibration of the hazards."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.base.limits import BLOCK_CELLS, MAX_PERSON_PERIOD_ROWS
from analysis.data.clock import Clock
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.outcomes import CENSORED, COMPETING, EVENT
from analysis.data.times import shortfall_advice
from analysis.weights.arrays import ratio
from analysis.weights.censoring import estimate_censoring, sampling_weights
from analysis.weights.exposure import share_at_risk
from analysis.weights.variance import few_clusters

Rows = slice | np.ndarray


def patient_blocks(patients: int, horizon: int) -> Iterator[slice]:
    """Consecutive blocks of patients whose person-periods fit in memory."""
    size = max(1, BLOCK_CELLS // horizon)
    for first in range(0, patients, size):
        yield slice(first, min(first + size, patients))


def period_list(periods: Iterable[int], clock: Clock, most: int = 20) -> str:
    """What follows the word "periods" in a message: their numbers or, with a unit of time, when they end."""
    if clock.time_unit is None:
        return listing(periods, most)
    return "ending at " + listing([clock.label(period) for period in periods], most).replace("'", "")


class Weights:
    """The weights w(i, t) of the person-periods, kept as their factors and not as a table.

    In the period (t - 1, t], a patient with exit time T whose outcome by t is known weighs

        w(i, t) = G(t - 1) / G(min(T, t)-),

    times the sampling weight. The weight is 0 after an event of interest. With whole-period times this is the
    paper's weight: 1 up to T, and G(t - 1) / G(T - 1) after a competing event. Strata of censoring have their own G
    in the denominator, and with delayed entry G becomes the K of `Curve`.

    With `cause_specific`, a patient with a competing event is at risk for about half of its period (see
    `share_at_risk`), and not afterwards.

    Attributes
    ----------
    periods_before_entry, last_event_free : array
        A patient is followed event-free through the periods after the first up to the second. Without delayed
        entry, the first is None.
    sampling_weight, followed_weight : array
        By patient, and strata x periods. Their product is the weight while the patient is followed.
    competing_weight, observed_in_period : array
        By patient, and by period. Their product is the weight from a competing event on.
    event_rows, event_column, event_weight : array
        For each event of interest: the patient's position, the period counted from 0, and the weight.
    exit_weight : array
        The sampling weight over G(T-) for a patient with an event of any cause, and otherwise 0.

    References
    ----------
    Berger and Schmid, arXiv 2001.11240, section 3.
    """

    def __init__(
        self, cohort: Cohort, censoring: str | np.ndarray = "kaplan-meier", *, cause_specific: bool = False
    ) -> None:
        self.cohort = cohort
        self.cause_specific = cause_specific
        self.censoring = estimate = estimate_censoring(cohort, censoring)
        self.periods = np.arange(1, cohort.horizon + 1)
        self.stratum = estimate.stratum
        self.sampling_weight = sampling_weights(cohort)

        entry = cohort.design.entry
        self.periods_before_entry = None if entry is None else entry.astype(np.intp)
        is_censored = cohort.status == CENSORED
        whole_periods = np.where(is_censored, estimate.time.astype(np.intp), cohort.period - 1)
        self.last_event_free = np.minimum(whole_periods, cohort.horizon)

        # A period whose end nobody reaches would hold its events alone, so it has no rows at all.
        self.observed_in_period = estimate.in_period * estimate.reached
        # A curve from other patients can be 0 where these are still followed.
        self.followed_weight = ratio(estimate.in_period, estimate.at_end, otherwise=1) * estimate.reached
        self.exit_weight = ratio(self.sampling_weight, estimate.at_exit) * ~is_censored
        self.competing_weight = self.exit_weight * (cohort.status == COMPETING)
        if cause_specific:
            self.competing_weight *= share_at_risk(cohort, estimate)

        events = np.flatnonzero(cohort.status == EVENT)
        self.event_rows = events[estimate.reached[cohort.period[events] - 1]]
        self.event_column = cohort.period[self.event_rows] - 1
        inverse_chance = ratio(estimate.in_period[self.event_column], estimate.at_exit[self.event_rows], otherwise=1)
        self.event_weight = self.sampling_weight[self.event_rows] * inverse_chance

    @property
    def need_robust_errors(self) -> bool:
        """Whether the likelihood's own variance is wrong: where weights pass 1, or patients come in clusters."""
        return bool(self.censoring.departures) or self.cohort.design.cluster is not None

    @property
    def cautions(self) -> list[str]:
        cautions = [*self.censoring.cautions, *few_clusters(self.cohort)]
        left_out = self.cohort.events - len(self.event_rows)
        if left_out:
            unreached = period_list(self.periods[~self.censoring.reached], self.cohort.clock, 3)
            advice = shortfall_advice(self.cohort) or "Lower horizon, or shorten interval."
            which = "the periods" if self.cohort.time_unit else "the end of period"
            cautions.append(
                f"Nobody is followed through {which} {unreached}, so no hazard can be estimated there. "
                f"Events left out: {left_out:,}. {advice}"
            )
        return cautions

    @property
    def mean_event_weight(self) -> float:
        return float(self.event_weight.mean()) if self.event_weight.size else 1.0

    def is_followed(self, rows: Rows, periods: np.ndarray | int) -> np.ndarray:
        """Patients x periods: whether a patient is observed event-free at the period's end."""
        is_followed = self.last_event_free[rows, None] >= periods
        if self.periods_before_entry is not None:
            is_followed &= self.periods_before_entry[rows, None] < periods
        return is_followed

    def event_free(self, rows: Rows = slice(None), columns: Rows = slice(None)) -> np.ndarray:
        """Patients x periods: the weights of the person-periods without an event of interest."""
        periods = self.periods[columns]
        # Start as if the competing event had come at time 0, and then overwrite the periods before it.
        weights = np.multiply.outer(self.competing_weight[rows], self.observed_in_period[columns])
        if self.cause_specific:
            weights *= periods == self.last_event_free[rows, None] + 1
        elif self.periods_before_entry is not None:
            weights *= periods > self.last_event_free[rows, None]
        while_followed = self.followed_weight[:, columns]
        if len(while_followed) > 1:
            while_followed = while_followed[self.stratum[rows]]
        if self.cohort.design.weight is not None:
            while_followed = while_followed * self.sampling_weight[rows, None]
        np.copyto(weights, while_followed, where=self.is_followed(rows, periods))
        return weights

    def events_in(self, rows: slice) -> tuple[slice, tuple[np.ndarray, np.ndarray]]:
        """Which of the events lie in a block of patients, and their cells in that block."""
        first, end, _ = rows.indices(len(self.cohort))
        events = slice(*np.searchsorted(self.event_rows, [first, end]))
        cells = (self.event_rows[events] - first, self.event_column[events])
        return events, cells

    def table(self, rows: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Patients x periods: all weights w(i, t), and the outcomes y(i, t)."""
        events, cells = self.events_in(rows)
        weights = self.event_free(rows)
        weights[cells] = self.event_weight[events]
        outcome = np.zeros(weights.shape, dtype=bool)
        outcome[cells] = True
        return weights, outcome

    def influence(self, blocks: Iterable[tuple[slice, np.ndarray]]) -> np.ndarray:
        """Each patient's influence on sums of w(i, t) f(i, t), including that on the estimate of G.

        A term divides by G at the period's end while the patient is followed, and otherwise by G at the exit. So
        the terms are also the sum's derivatives in log(1 / G) there, which `Curve.influence` takes.

        Parameters
        ----------
        blocks : iterable
            Consecutive rows, and their terms w f as sums x patients x periods.

        Returns
        -------
        array
            Sums x patients.
        """
        strata = np.arange(len(self.followed_weight))
        direct_blocks = []
        by_exit_blocks = []
        by_end = np.zeros((1, *self.followed_weight.shape))
        for rows, terms in blocks:
            while_followed = terms * self.is_followed(rows, self.periods)
            direct = terms.sum(axis=2)
            direct_blocks.append(direct)
            by_exit_blocks.append(direct - while_followed.sum(axis=2))
            in_stratum = self.stratum[rows] == strata[:, None]
            by_end = by_end + in_stratum @ while_followed
        derivatives = zip(np.hstack(by_exit_blocks), by_end, strict=True)
        through_censoring = [self.censoring.influence(at_exit, at_end) for at_exit, at_end in derivatives]
        return np.hstack(direct_blocks) + through_censoring

    def long_form(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Patient's position, period, outcome and weight of every person-period."""
        cells = len(self.cohort) * self.cohort.horizon
        if cells > MAX_PERSON_PERIOD_ROWS:
            raise InputError(
                f"The person-period table would have {cells:,} rows; the limit is {MAX_PERSON_PERIOD_ROWS:,}. "
                "Take a subset, or fit with engine='auto', which needs no table."
            )
        patient, column = np.divmod(np.arange(cells), self.cohort.horizon)
        weights, outcome = self.table()
        return patient, column + 1, outcome.ravel().astype(int), weights.ravel()


def person_periods(cohort: Cohort, censoring: str | np.ndarray = "kaplan-meier") -> pd.DataFrame:
    """The paper's table, with a row for each patient and period.

    Parameters
    ----------
    cohort : Cohort
    censoring : {"kaplan-meier", "life-table"} or array
        An estimator, or G(0), ..., G(horizon - 1) from another cohort. Only Kaplan-Meier follows the cohort's
        design; the others count in whole periods, as the paper does.

    Returns
    -------
    DataFrame
        `patient` (row number), `period`, `y` and `weight`, with the rows of weight 0. The cohort's other columns
        follow, unless their names are among those four.
    """
    require_cohort(cohort)
    patient, period, outcome, weight = Weights(cohort, censoring).long_form()
    table = pd.DataFrame({"patient": cohort.data.index[patient], "period": period, "y": outcome, "weight": weight})
    others = cohort.data.drop(columns=[*cohort.outcome_columns, *table.columns], errors="ignore")
    return table.join(others.iloc[patient].reset_index(drop=True))
