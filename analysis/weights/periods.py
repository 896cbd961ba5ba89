"""The weight of each patient in each period, for the fit and the calibration of the hazards."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.base.limits import BLOCK_CELLS, MAX_PERSON_PERIOD_ROWS
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.outcomes import CENSORED, COMPETING, EVENT
from analysis.weights.arrays import ratio
from analysis.weights.censoring import estimate_censoring

Rows = slice | np.ndarray


def patient_blocks(patients: int, horizon: int) -> Iterator[slice]:
    size = max(1, BLOCK_CELLS // horizon)
    return (slice(first, min(first + size, patients)) for first in range(0, patients, size))


class Weights:
    """In period (a, b], a patient with time T whose outcome by b is known weighs G(a) / G(min(T, b)-).

    That has three parts. In the periods after `first` up to `last` the patient is followed event-free, and weighs
    `case` x `followed[stratum]`. After a competing event the weight is `carried` x `seen`. The period of an event
    of interest has its `event_weight`.
    """

    def __init__(self, cohort: Cohort, censoring: Any = "kaplan-meier") -> None:
        self.cohort, self.censoring = cohort, (chance := estimate_censoring(cohort, censoring))
        design, self.periods = cohort.design, np.arange(1, cohort.horizon + 1)
        self.sampling_weight = np.ones(len(cohort)) if design.weight is None else design.weight
        self.periods_before_entry = None if design.entry is None else design.entry.astype(np.intp)
        last = np.where(cohort.status == CENSORED, chance.time.astype(np.intp), cohort.period - 1)
        self.last_event_free = np.minimum(last, cohort.horizon)
        # A period whose end nobody reaches would hold its events alone, so it has no rows at all.
        self.stratum, self.observed_in_period = chance.stratum, chance.seen * chance.reached
        # A curve from other patients can be 0 where these are still followed.
        self.followed_weight = ratio(chance.seen, chance.at_end, otherwise=1) * chance.reached
        self.exit_weight = ratio(self.sampling_weight, chance.at_exit) * (cohort.status != CENSORED)
        self.competing_weight = self.exit_weight * (cohort.status == COMPETING)
        rows = np.flatnonzero(cohort.status == EVENT)
        self.event_rows = rows = rows[chance.reached[cohort.period[rows] - 1]]
        self.event_column = cohort.period[rows] - 1
        self.event_weight = self.sampling_weight[rows] * ratio(
            chance.seen[self.event_column], chance.at_exit[rows], otherwise=1
        )

    @property
    def case(self) -> np.ndarray:  # ALIAS
        return self.sampling_weight

    @property
    def need_robust_errors(self) -> bool:
        """Beyond the paper's design weights pass 1, and the likelihood's own variance is wrong."""
        return bool(self.censoring.departures)

    @property
    def cautions(self) -> list[str]:
        cautions = list(self.censoring.cautions)
        if lost := self.cohort.events - len(self.event_rows):
            cautions.append(
                f"Nobody is followed through the end of period {listing(self.periods[~self.censoring.reached], 3)}, so "
                f"no hazard can be estimated there. Events left out: {lost:,}. Lower horizon, or shorten interval."
            )
        return cautions

    @property
    def mean_event_weight(self) -> float:
        """The mean weight of an event."""
        return float(self.event_weight.mean()) if self.event_weight.size else 1.0

    def is_followed(self, rows: Rows, periods: np.ndarray | int) -> np.ndarray:
        """Patients x periods: whether a patient is seen event-free at the period's end."""
        followed = self.last_event_free[rows, None] >= periods
        return (
            followed
            if self.periods_before_entry is None
            else followed & (self.periods_before_entry[rows, None] < periods)
        )

    def event_free(self, rows: Rows = slice(None), columns: Rows = slice(None)) -> np.ndarray:
        """Patients x periods: the weights of the rows without an event of interest."""
        weights, followed = (
            np.multiply.outer(self.competing_weight[rows], self.observed_in_period[columns]),
            self.followed_weight[:, columns],
        )
        if self.periods_before_entry is not None:
            weights *= self.periods[columns] > self.last_event_free[rows, None]
        if len(followed) > 1:
            followed = followed[self.stratum[rows]]
        if self.cohort.design.weight is not None:
            followed = followed * self.sampling_weight[rows, None]
        np.copyto(weights, followed, where=self.is_followed(rows, self.periods[columns]))
        return weights

    def events_in(self, rows: slice) -> tuple[slice, tuple[np.ndarray, np.ndarray]]:
        """Which of the events lie in a block of patients, and their cells in that block."""
        first, end, _ = rows.indices(len(self.cohort))
        which = slice(*np.searchsorted(self.event_rows, [first, end]))
        return which, (self.event_rows[which] - first, self.event_column[which])

    def table(self, rows: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Patients x periods: all weights, and the outcomes."""
        weights, (which, cells) = self.event_free(rows), self.events_in(rows)
        outcome = np.zeros(weights.shape, dtype=bool)
        weights[cells], outcome[cells] = self.event_weight[which], True
        return weights, outcome

    def influence(self, blocks: Iterable[tuple[slice, np.ndarray]], columns: Rows = slice(None)) -> np.ndarray:
        """Each patient's influence on sums over person-periods, including that on the estimate of G.

        `blocks` yields rows and their weighted terms, sums x patients x periods. The result is sums x patients.
        """
        direct, by_exit, by_stratum = [], [], 0.0
        for rows, terms in blocks:
            followed = terms * self.is_followed(rows, self.periods[columns])
            direct.append(terms.sum(axis=2))
            by_exit.append(direct[-1] - followed.sum(axis=2))
            by_stratum = by_stratum + (self.stratum[rows] == np.arange(len(self.followed_weight))[:, None]) @ followed
        by_end = np.zeros((len(direct[0]), *self.followed_weight.shape))
        by_end[:, :, columns] = by_stratum
        return np.hstack(direct) + list(map(self.censoring.influence, np.hstack(by_exit), by_end))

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
