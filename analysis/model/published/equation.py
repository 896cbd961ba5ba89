"""A published risk equation: risk by period t = 1 - baseline_survival[t] ** exp(predictor - centring)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.base.disk import PathLike, write_text
from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, warn_all
from analysis.base.yaml_file import format_yaml
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table, read_table
from analysis.data.risks import Risks, at_times
from analysis.model.formula.terms import complete_rows
from analysis.model.published.slips import likely_slips
from analysis.model.published.strata import STRATUM_KEYS, Stratum, parse_strata
from analysis.model.published.terms import Part, require_listed
from analysis.model.published.typed_file import Entries, entries, read_typed
from analysis.model.published.update import RiskUpdate


@dataclass(frozen=True, eq=False, repr=False)
class Equation(Shown):
    """A Fine-Gray score as a paper prints it. Made by `read_equation`, and accepted wherever a model is scored.

    Attributes
    ----------
    name : str
        The file's `name`, if it has one.
    update : RiskUpdate or None
        A recalibration to a later cohort, applied after the published one.
    """

    name: str
    strata: list[Stratum]
    published: Entries
    update: RiskUpdate | None = None

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return f"Equation({name}{len(self.columns)} covariates, times {listing(self.times, 6)})"

    @property
    def times(self) -> tuple[int, ...]:
        """The periods by whose end the equation gives a risk."""
        return tuple(self.update.lines if self.update else self.strata[0].baseline_survival)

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
        columns = {stratum.name: pd.Series(stratum.figures()) for stratum in self.strata}
        return pd.concat(columns, axis="columns", sort=False).rename_axis("term")

    def predict_incidence(self, other: Cohort | pd.DataFrame, times: ArrayLike | None = None) -> np.ndarray:
        """Predict each patient's risk.

        Parameters
        ----------
        other : Cohort or DataFrame
            Patients with the equation's covariates, in its units and codes.
        times : sequence of int, optional
            Some of the equation's own times.

        Returns
        -------
        array
            Patients x times. By default there is a column for every period, with NaN where the equation gives no
            risk. Patients with a missing covariate get NaN too.
        """
        if not isinstance(other, Cohort | pd.DataFrame):
            raise InputError(f"Predictions need a cohort or a DataFrame, not a {type(other).__name__}.")
        table = other.table if isinstance(other, Cohort) else read_table(other, keep_empty_rows=True)
        complete = complete_rows(self.formula, table)
        if not complete.all():
            warn_all([f"Patients with a missing covariate, and so no prediction: {np.count_nonzero(~complete):,}."])
        risks = np.full((len(complete), len(self.times)), np.nan)
        if complete.any():
            risks[complete] = self.risks(replace(table, frame=table.frame[complete])).values
        return at_times(risks, self.times, times)

    def updated(self, update: RiskUpdate) -> "Equation":
        """The equation with an update from `recalibrate_risk` applied. It then predicts the update's times only."""
        update.require_times(self.times)
        if self.update:
            update = self.update.then(update)
        return replace(self, update=update)

    def save(self, path: PathLike) -> None:
        """Write an equation file: the published figures, and any update."""
        content: dict[str, object] = dict(self.published)
        if self.update:
            content["update"] = self.update.content
        write_text(path, format_yaml(content))

    def cautions(self, cohort: Cohort) -> list[str]:
        """Slips in typing the equation that this cohort, which must have every covariate, makes likely."""
        return likely_slips(self.strata, self.members, cohort)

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
        risks = Risks(times, values)
        return self.update.apply(risks) if self.update else risks

    def _tables(self) -> list[pd.DataFrame]:
        figures = self.table.map("{:g}".format, na_action="ignore")
        return [figures, self.update.table] if self.update else [figures]


def read_equation(path: PathLike) -> Equation:
    """Read a published risk equation from a YAML file. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        A file with `coefficients` (term: number) and `baseline_survival` (period: number), and optionally
        `name`, `centring`, `recalibration` and `strata`. See docs/external-validation.md.

    Returns
    -------
    Equation
        It assumes proportional subdistribution hazards, and that the cohort's periods, units and codes are
        the file's.
    """
    return read_typed(path, parse_equation)


def parse_equation(content: Entries) -> Equation:
    """The equation that a file's content describes."""
    entries(content, "the content", ("name", *STRATUM_KEYS, "update"))
    published = {key: value for key, value in content.items() if key != "update"}
    strata = list(parse_strata(published))
    if len({tuple(stratum.baseline_survival) for stratum in strata}) > 1:
        raise InputError("the strata's baseline_survival is for different periods. Give all the same ones.")
    equation = Equation(str(content.get("name") or ""), strata, published)
    if "update" in content:
        return equation.updated(RiskUpdate.parse(content["update"]))
    return equation
