"""The concordance index for competing risks, truncated at a time t."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.measures.risks.auc import mass_below
from analysis.weights.arrays import ratio
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights

# The cases are taken in batches of periods, so that a table has about this many cells for each patient.
_CELLS_A_PATIENT = 6
# Pairs that weigh less than this for each patient are a rounding error.
_ROUNDING = 1e-6


class _Controls(NamedTuple):
    """The patients at `rows` are controls in the periods (`after`, `until`], at `weight` x `by_period`.

    They are followed event-free in one `stratum` of censoring or, if that is None, have had a competing event.
    """

    rows: np.ndarray
    after: np.ndarray
    until: np.ndarray
    weight: np.ndarray
    by_period: np.ndarray
    stratum: int | None


class _PairSums(NamedTuple):
    """For each of some patients, the weight of their `concordant` pairs, and of all their `comparable` pairs."""

    concordant: np.ndarray
    comparable: np.ndarray

    def excess(self, concordance: float) -> np.ndarray:
        return self.concordant - concordance * self.comparable


def concordance(outcome: Outcome, rank: np.ndarray) -> Estimate:
    """Each case in a period s <= t against the controls at s, weighted as the AUC at s would weigh them.

    The controls at s had a competing event by s, or are observed event-free through s. With u(i) a case's weight
    and v(j, s) a control's,

        C = sum of u(i) v(j, s(i)) [risk i > risk j] / sum of u(i) v(j, s(i)),

    where a tie counts half. A patient's direct influence is the weight of the patient's concordant pairs, minus C
    times that of the patient's comparable pairs, over the denominator.

    References
    ----------
    Wolbers, Blanche, Koller, Witteman and Gerds (2014), Biostatistics 15, 526-539, as cited in R's SurvMetrics package.
    """
    pairs = Pairs(outcome, rank)
    value = pairs.concordance_by(outcome.time)
    if np.isnan(value):
        return Estimate.unknown(outcome.cohort)
    return Estimate(value, pairs.influence, "logit", outcome.cohort, ddof=1, share=lambda: outcome.pair_share)


class Pairs:
    """All pairs of a case by the outcome's time and a control, for one ranking of the patients."""

    def __init__(self, outcome: Outcome, rank: np.ndarray) -> None:
        self.outcome = outcome
        self.rank = rank
        self._tables = list(_pair_tables(outcome, rank))
        self._by_case = [table.by_case() for table in self._tables]
        size = outcome.time + 1
        self._concordant = np.zeros(size)
        self._comparable = np.zeros(size)
        for table, sums in zip(self._tables, self._by_case, strict=True):
            self._concordant += np.bincount(table.case_period, sums.concordant, size)
            self._comparable += np.bincount(table.case_period, sums.comparable, size)

    def concordance_by(self, time: int) -> float:
        """C among the cases up to this time, which may be earlier than the outcome's."""
        comparable = self._comparable[: time + 1].sum()
        if comparable <= _ROUNDING * len(self.rank):
            return np.nan
        return self._concordant[: time + 1].sum() / comparable

    def influence(self) -> np.ndarray:
        """Each patient's influence on C by the outcome's time."""
        weights = self.outcome.weights
        value = self.concordance_by(self.outcome.time)
        # Each weight divides by G, at the patient's exit or at the end of the case's period.
        by_exit = np.zeros(len(self.rank))
        by_end = np.zeros(weights.followed_weight.shape)
        while_followed = np.zeros(len(self.rank))
        for table, case_sums in zip(self._tables, self._by_case, strict=True):
            of_cases = case_sums.excess(value)
            of_controls = table.by_control().excess(value)
            by_exit[table.cases] += of_cases
            controls = table.controls
            if controls.stratum is None:
                by_exit[controls.rows] += of_controls
            else:
                while_followed[controls.rows] += of_controls
                by_end[controls.stratum] += np.bincount(table.case_period - 1, of_cases, len(weights.periods))
        direct = by_exit + while_followed
        through_censoring = weights.censoring.influence(by_exit, by_end)
        return (direct + through_censoring) / self._comparable.sum()


class _PairTable:
    """Sums over all pairs of some cases and some controls, by a table of the cases' periods x bins of risk."""

    def __init__(self, weights: Weights, rank: np.ndarray, cases: np.ndarray, controls: _Controls) -> None:
        self.cases = cases
        self.controls = controls
        self.case_period = weights.cohort.period[cases]
        self._rank = rank
        self._case_weight = weights.exit_weight[cases] * controls.by_period[self.case_period - 1]

        # Row k stands for the k-th period that has a case, and row 0 for the time before.
        has_case = np.bincount(self.case_period, minlength=len(weights.periods) + 1) > 0
        self._row_of = np.cumsum(has_case)

    def _bins(self) -> tuple[np.ndarray, np.ndarray, int]:
        """The bins of the cases and the controls, and their number.

        The smaller side has a bin for each of its risks, with a bin in each gap. That keeps every pair's order.
        """
        case_rank = self._rank[self.cases]
        control_rank = self._rank[self.controls.rows]
        has_own_bin = np.zeros(len(self._rank), dtype=bool)
        has_own_bin[min(case_rank, control_rank, key=len)] = True
        bin_of = 2 * np.cumsum(has_own_bin) - has_own_bin
        return bin_of[case_rank], bin_of[control_rank], bin_of[-1] + 2

    def by_case(self) -> _PairSums:
        case_bin, control_bin, bins = self._bins()
        controls = self.controls
        cells = (self._row_of[-1] + 1) * bins
        # Row k holds the change in the controls between the periods of rows k and k + 1.
        joins_at = self._row_of[controls.after] * bins + control_bin
        leaves_at = self._row_of[controls.until] * bins + control_bin
        change = np.bincount(joins_at, controls.weight, cells)
        change -= np.bincount(leaves_at, controls.weight, cells)
        present = change.reshape(-1, bins).cumsum(axis=0)
        row = self._row_of[self.case_period] - 1
        below = mass_below(present)[row, case_bin]
        total = present.sum(axis=1)[row]
        return _PairSums(self._case_weight * below, self._case_weight * total)

    def by_control(self) -> _PairSums:
        case_bin, control_bin, bins = self._bins()
        controls = self.controls
        cells = (self._row_of[-1] + 1) * bins
        case_cell = self._row_of[self.case_period] * bins + case_bin
        new_cases = np.bincount(case_cell, self._case_weight, cells)
        cases_so_far = new_cases.reshape(-1, bins).cumsum(axis=0)
        below_so_far = mass_below(cases_so_far)
        total_so_far = cases_so_far.sum(axis=1)
        after = self._row_of[controls.after]
        until = self._row_of[controls.until]
        total = total_so_far[until] - total_so_far[after]
        below = below_so_far[until, control_bin] - below_so_far[after, control_bin]
        return _PairSums(controls.weight * (total - below), controls.weight * total)


def _pair_tables(outcome: Outcome, rank: np.ndarray) -> Iterator[_PairTable]:
    """Tables that together hold each pair of a case and a control once."""
    cases = np.flatnonzero(outcome.is_case)
    if not cases.size:
        return
    case_period = outcome.cohort.period[cases]
    periods = np.flatnonzero(np.bincount(case_period))
    # A batch has its share of both the periods and the cases, so its table shrinks with the square.
    cells_at_once = 2 * len(cases) * len(periods)
    cells_allowed = _CELLS_A_PATIENT * len(rank)
    batches = math.ceil(math.sqrt(cells_at_once / cells_allowed))
    all_controls = list(_controls(outcome.weights))
    for batch in np.array_split(periods, batches):
        in_batch = (case_period >= batch[0]) & (case_period <= batch[-1])
        for controls in all_controls:
            yield _PairTable(outcome.weights, rank, cases[in_batch], controls)


def _controls(weights: Weights) -> Iterator[_Controls]:
    censoring = weights.censoring
    last = weights.last_event_free
    entry = np.zeros_like(last) if weights.periods_before_entry is None else weights.periods_before_entry
    for stratum, at_end in enumerate(censoring.at_end):
        rows = np.flatnonzero(weights.stratum == stratum)
        by_period = ratio(censoring.reached, at_end)
        yield _Controls(rows, entry[rows], last[rows], weights.sampling_weight[rows], by_period, stratum)

    rows = np.flatnonzero(weights.competing_weight)
    if rows.size:
        horizon = np.full(len(rows), weights.cohort.horizon)
        yield _Controls(rows, last[rows], horizon, weights.competing_weight[rows], censoring.reached, None)
