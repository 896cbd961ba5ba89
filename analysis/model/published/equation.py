"""A published risk equation: risk by period t = 1 - baseline_survival[t] ** exp(predictor - centring)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike, write_text
from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, warn_all
from analysis.base.yaml_file import format_yaml
from analysis.data.clock import Clock, Time
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table, read_table
from analysis.data.risks import Risks, at_times
from analysis.model.formula.terms import complete_rows
from analysis.model.published.slips import likely_slips
from analysis.model.published.strata import STRATUM_KEYS, Stratum, named_times, parse_strata
from analysis.model.published.terms import Part, require_listed
from analysis.model.published.times import clock_of, format_version, in_periods_of, time_name
from analysis.model.published.typed_file import Entries, entries, read_typed
from analysis.model.published.update import RiskUpdate


@dataclass(frozen=True, eq=False, repr=False)
class Equation(Shown):
    """A Fine-Gray score as a paper prints it. Made by `read_equation` and `Model.equation`.

    Attributes
    ----------
    name : str
        The file's `name`, if it has one.
    update : RiskUpdate or None
        A recalibration to a later cohort, applied after the published one.
    clock : Clock
        How long its periods are, if its file gives times with a unit. Otherwise they are taken to be the cohort's.
    """

    name: str
    strata: list[Stratum]
    published: Entries
    update: RiskUpdate | None = None
    clock: Clock = field(default_factory=Clock)

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return f"Equation({name}{len(self.columns)} covariates, times {listing(self.time_names, 6)})"

    @property
    def times(self) -> tuple[int, ...]:
        """The periods by whose end the equation gives a risk."""
        return tuple(self.update.lines if self.update else self.strata[0].baseline_survival)

    @property
    def time_names(self) -> list[Time]:
        """Its times as text such as "5 years", or as periods if it has no unit."""
        return [time_name(period, self.clock) for period in self.times]

    @property
    def horizon(self) -> int:
        return self.times[-1]

    @property
    def columns(self) -> list[str]:
        """The covariates that a patient needs."""
        names = []
        for stratum in self.strata:
            for part in (*stratum.conditions, *stratum.parts):
                names += part.factor.columns
        return list(dict.fromkeys(names))

    @property
    def formula(self) -> str:
        """The covariates as a formula."""
        return " + ".join(name if name.isidentifier() else f"`{name}`" for name in self.columns) or "1"

    @property
    def table(self) -> pd.DataFrame:
        """Every figure of the equation, with a column for each stratum."""
        columns = {stratum.name: pd.Series(stratum.figures(self.clock)) for stratum in self.strata}
        return pd.concat(columns, axis="columns", sort=False).rename_axis("term")

    def predict_incidence(self, other: Cohort | pd.DataFrame, times: Sequence[Time] | Time | None = None) -> np.ndarray:
        """Predict each patient's risk.

        Parameters
        ----------
        other : Cohort or DataFrame
            Patients with the equation's covariates, in its units and codes.
        times : sequence of int or str, optional
            Some of the equation's own times. A number counts the cohort's periods, or else the equation's.

        Returns
        -------
        array
            Patients x times. By default there is a column for every period, with NaN where the equation gives no
            risk. Patients with a missing covariate get NaN too.
        """
        if not isinstance(other, Cohort | pd.DataFrame):
            raise InputError(f"Predictions need a cohort or a DataFrame, not a {type(other).__name__}.")
        if isinstance(other, pd.DataFrame):
            return self._predict(read_table(other, keep_empty_rows=True), times)
        equation = self.on_clock(other.clock) if other.time_unit else self
        return equation._predict(other.table, times)

    def _predict(self, table: Table, times: Sequence[Time] | Time | None) -> np.ndarray:
        complete = complete_rows(self.formula, table)
        if not complete.all():
            warn_all([f"Patients with a missing covariate, and so no prediction: {np.count_nonzero(~complete):,}."])
        risks = np.full((len(complete), len(self.times)), np.nan)
        if complete.any():
            risks[complete] = self.risks(replace(table, frame=table.frame[complete])).values
        return at_times(risks, self.times, times, self.clock)

    def on_clock(self, clock: Clock) -> "Equation":
        """The same equation, with its times counted in a cohort's periods."""
        if self.clock.time_unit is None:
            return self
        if clock.time_unit is None:
            raise InputError(
                f"The equation gives risks by {listing(self.time_names, 3)}, but the unit of the cohort's follow-up "
                "is unknown. Name it with time_unit, such as days or years."
            )
        what = "Each time of the equation"
        strata = []
        for stratum in self.strata:
            # An update's times are the only ones that are still predicted.
            needed = {period: stratum.baseline_survival[period] for period in self.times}
            strata.append(replace(stratum, baseline_survival=in_periods_of(clock, needed, self.clock, what)))
        update = self.update.for_predictions(clock, None) if self.update else None
        return replace(self, strata=strata, update=update, clock=clock)

    def updated(self, update: RiskUpdate) -> "Equation":
        """The equation with an update from `recalibrate_risk` applied. It then predicts the update's times only."""
        update = update.for_predictions(self.clock, self.times)
        if self.update:
            update = self.update.then(update)
        return replace(self, update=update)

    def save(self, path: PathLike) -> None:
        """Write an equation file: the published figures, and any update."""
        content: dict[str, object] = dict(self.published)
        if self.update:
            content["update"] = self.update.content
        is_bounded = self.update is not None and self.update.is_bounded
        write_text(path, format_yaml(content, format_version(self.clock, is_bounded)))

    def cautions(self, cohort: Cohort) -> list[str]:
        """Slips in typing the equation that this cohort makes likely."""
        equation = self.on_clock(cohort.clock)
        if cohort.imputations:
            cohort = cohort.completed()[0]
        is_complete = complete_rows(self.formula, cohort.table)
        if not is_complete.all():
            cohort = cohort.subset(is_complete)
        return likely_slips(equation.strata, equation.members, cohort, counts_periods=self.clock.time_unit is None)

    def members(self, table: Table) -> Iterator[tuple[Stratum, np.ndarray, Table]]:
        """Each stratum that has patients, with a mask of those patients and their table."""
        placed = np.zeros(len(table.frame), dtype=bool)
        for stratum in self.strata:
            inside = np.ones_like(placed)
            for condition in stratum.conditions:
                inside &= condition.values(table)
            placed |= inside
            if inside.any():
                yield stratum, inside, replace(table, frame=table.frame[inside])
        if not placed.all():
            conditions: list[Part] = []
            for stratum in self.strata:
                conditions += stratum.conditions
            require_listed(conditions, table, "strata")
            table.refuse(~placed, "No stratum of the equation fits the patient", "Add one, or remove the patient.")

    def risks(self, table: Table) -> Risks:
        """For patients with no missing covariate."""
        times = tuple(self.strata[0].baseline_survival)
        values = np.empty((len(table.frame), len(times)))
        for stratum, inside, members in self.members(table):
            values[inside] = stratum.risks(members)
        risks = Risks(times, values, clock=self.clock)
        return self.update.apply(risks) if self.update else risks

    def _tables(self) -> list[pd.DataFrame]:
        figures = self.table.map("{:g}".format, na_action="ignore")
        return [figures, self.update.table] if self.update else [figures]


def read_equation(path: PathLike) -> Equation:
    """Read a published risk equation from a YAML file. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        A file with `coefficients` (term: number) and `baseline_survival` (time: number), and optionally
        `name`, `centring`, `recalibration`, `strata` and `interval`. See docs/external-validation.md.

    Returns
    -------
    Equation
        It assumes proportional subdistribution hazards, and that the cohort's covariates have the file's units and
        codes. Times without a unit count the cohort's periods.
    """
    return read_typed(path, parse_equation)


def parse_equation(content: Entries) -> Equation:
    """The equation that a file's content describes."""
    entries(content, "the content", ("name", "interval", *STRATUM_KEYS, "update"))
    published = {key: value for key, value in content.items() if key != "update"}
    clock = clock_of(content.get("interval"), named_times(published))
    strata = list(parse_strata(published, clock))
    if len({tuple(stratum.baseline_survival) for stratum in strata}) > 1:
        raise InputError("the strata's baseline_survival is for different periods. Give all the same ones.")
    equation = Equation(str(content.get("name") or ""), strata, published, clock=clock)
    if "update" in content:
        return equation.updated(RiskUpdate.parse(content["update"], clock))
    return equation
