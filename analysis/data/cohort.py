"""A cohort: each patient's period, status and covariates, and the design of the study."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.base.display import Shown
from analysis.base.errors import InputError, listing
from analysis.data.clock import Clock
from analysis.data.files.table import Table
from analysis.data.outcomes import CENSORED, COMPETING, EVENT, ROLES, matching_codes

_BY_PATIENT = ("time", "entry", "weight", "stratum", "measurements", "cluster")


class DesignOptions(TypedDict, total=False):
    """What `read_cohort` was told of the design."""

    partial_periods: str
    entry: str | None
    weight: str | None
    censoring_by: list[str]
    cluster: str | None


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """How the patients were observed. An array has a row for each patient, and is None where the paper's design holds.

    `time` and `entry` are exact, with a period as their unit. `weight` are case weights. Censoring may depend on
    `stratum` and on `measurements`. Patients with the same code in `cluster` are not independent; after `subset`, the
    codes have gaps. `options` holds what `read_cohort` was told of all this.
    """

    time: np.ndarray | None = None
    entry: np.ndarray | None = None
    weight: np.ndarray | None = None
    stratum: np.ndarray | None = None
    measurements: np.ndarray | None = None
    options: DesignOptions = field(default_factory=lambda: DesignOptions())
    cluster: np.ndarray | None = None

    def subset(self, rows: np.ndarray | slice) -> "StudyDesign":
        chosen = {}
        for name in _BY_PATIENT:
            values = getattr(self, name)
            if values is not None:
                chosen[name] = values[rows]
        return replace(self, **chosen)


@dataclass(frozen=True, eq=False, repr=False)
class Cohort(Shown):
    """Patients in discrete time. Made by `read_cohort`.

    Attributes
    ----------
    period : array
        Each patient's last period, from 1 to horizon + 1, which stands for anything later.
    status : array
        0 (censored, or event-free at the horizon), 1 (event of interest) or 2 (competing event).
    codes : DataFrame
        The source's event codes, what each was taken as, and their counts.
    notes, warnings : list of str
        How the source was read, and what to know before trusting it. Neither holds an id or a covariate's value.
    centre, id : str or None
        The columns that name each patient's centre, and the patient.
    longest_follow_up : float or None
        The source's longest time, in periods, before the cut at the horizon.
    time_unit : str or None
        The unit of the follow-up times and of `interval`. `clock` translates between periods and words.
    in_spoken_time : bool
        Whether the user named a unit, in `time_unit` or in a time. Dates have a unit without that.
    causes : tuple of str
        The source's codes for the events, that of interest first.
    imputations : tuple of Table
        The completed copies of the covariates, if the source stacked multiple imputations. `data` keeps the gaps.
    """

    table: Table
    period: np.ndarray
    status: np.ndarray
    horizon: int
    interval: float | None = None
    outcome_columns: tuple[str, ...] = ()
    codes: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    design: StudyDesign = field(default_factory=StudyDesign)
    centre: str | None = None
    id: str | None = None
    longest_follow_up: float | None = None
    time_unit: str | None = None
    in_spoken_time: bool = False
    causes: tuple[str, ...] = ("1", "2")
    # Read it through `cause`. None where `status` tells the causes apart, since there are at most two.
    cause_numbers: np.ndarray | None = None
    imputations: tuple[Table, ...] = ()

    def __len__(self) -> int:
        return len(self.period)

    def __repr__(self) -> str:
        kind = "synthetic patients" if self.table.synthetic else "patients"
        horizon = self.clock.label(self.horizon) if self.time_unit else self.horizon
        return f"Cohort({len(self):,} {kind}, {self.events:,} events, horizon {horizon})"

    @property
    def data(self) -> pd.DataFrame:
        """The source's columns as numbers and categories, indexed by row number."""
        return self.table.frame

    @property
    def events(self) -> int:
        """Events of interest within the horizon."""
        return int(np.count_nonzero(self.status == EVENT))

    @property
    def clock(self) -> Clock:
        return Clock(self.interval, self.time_unit)

    @property
    def cluster(self) -> str | None:
        """The column within which patients are not independent."""
        return self.design.options.get("cluster")

    @property
    def cause(self) -> np.ndarray:
        """For each patient 0 (censored, or event-free at the horizon), or k for an event of causes[k - 1]."""
        if self.cause_numbers is None:
            return self.status
        return np.where(self.status == COMPETING, self.cause_numbers, self.status)

    @property
    def exit_time(self) -> np.ndarray:
        """When each patient's follow-up ended, in periods: exactly if that is known, and else the period's number."""
        return self.period if self.design.time is None else self.design.time

    def subset(self, rows: ArrayLike | slice) -> "Cohort":
        """The patients chosen by a boolean mask, by positions or by a slice."""
        rows = rows if isinstance(rows, slice) else np.asarray(rows)
        table, *imputations = (replace(each, frame=each.frame.iloc[rows]) for each in (self.table, *self.imputations))
        return replace(
            self,
            table=table,
            period=self.period[rows],
            status=self.status[rows],
            design=self.design.subset(rows),
            cause_numbers=None if self.cause_numbers is None else self.cause_numbers[rows],
            imputations=tuple(imputations),
        )

    def with_columns(self, names: Iterable[str]) -> "Cohort":
        """The same patients with only these columns, so that ids and names do not travel to workers."""
        kept = list(dict.fromkeys(names))
        imputations = tuple(table.select(kept) for table in self.imputations)
        return replace(self, table=self.table.select(kept), id=None, imputations=imputations)

    def completed(self) -> list["Cohort"]:
        """A cohort for each of the `imputations`, with that copy's covariates."""
        return [replace(self, table=table, imputations=()) for table in self.imputations]

    def for_cause(self, code: object) -> "Cohort":
        """The same patients with this one of `causes` as the event of interest, and all others as competing."""
        value_labels = self.table.value_labels.get(self.outcome_columns[-1], {}) if self.outcome_columns else {}
        is_meant = matching_codes(code, self.causes, value_labels)
        if not is_meant.any():
            raise InputError(f"There is no cause {code!r}. The causes are {listing(self.causes)}.")
        chosen = int(np.argmax(is_meant))
        order = [chosen, *(position for position in range(len(self.causes)) if position != chosen)]
        causes = tuple(self.causes[position] for position in order)

        new_numbers = np.append(CENSORED, 1 + np.argsort(order)).astype(self.status.dtype)
        cause = new_numbers[self.cause]
        codes = self.codes
        if codes is not None:
            kinds = [codes["role"] == ROLES[CENSORED], codes["code"] == causes[0]]
            codes = codes.assign(role=np.select(kinds, [ROLES[CENSORED], ROLES[EVENT]], ROLES[COMPETING]))
        return replace(self, status=np.minimum(cause, COMPETING), causes=causes, cause_numbers=cause, codes=codes)

    def cautions(self, columns: Iterable[str]) -> list[str]:
        """The warnings for an analysis that uses these covariates: on their values, and on no other column's."""
        hints = self.table.hints(self.table.doubts)
        general = [warning for warning in self.warnings if warning not in hints]
        return list(dict.fromkeys(general + self.table.cautions(columns)))

    def counts(self) -> np.ndarray:
        """Patients by status (rows) and period (columns, 1 to horizon + 1)."""
        width = self.horizon + 1
        cell = self.status.astype(np.intp) * width + self.period - 1
        return np.bincount(cell, minlength=3 * width).reshape(3, width)

    def _tables(self) -> list[pd.DataFrame]:
        counts = self.counts()
        endings = ["censored", "event of interest", "competing event", "followed beyond the horizon"]
        within_horizon = counts[:, :-1].sum(axis=1)
        beyond_horizon = counts[:, -1].sum()
        patients = np.append(within_horizon, beyond_horizon)
        return [pd.DataFrame({"patients": patients, "share": patients / max(len(self), 1)}, endings)]


def require_cohort(cohort: object) -> None:
    if not isinstance(cohort, Cohort):
        raise InputError(f"Expected a cohort, not a {type(cohort).__name__}. Pass it through read_cohort.")
