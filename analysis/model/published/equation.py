"""A published risk equation: risk by period t = 1 - baseline_survival[t] ** exp(predictor - centring)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.base.disk import PathLike
from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, warn_all
from analysis.data.cohort import Cohort
from analysis.data.files.cells import code_key
from analysis.data.files.table import Table, read_table
from analysis.data.risks import Risks, at_times
from analysis.model.formula.terms import complete_rows
from analysis.model.published.terms import Part, fixed_factor, parse_term, require_listed
from analysis.model.published.typed_file import by_period, entries, number, read_typed, write_typed
from analysis.model.published.update import Line, RiskUpdate

_KEYS = ("coefficients", "centring", "baseline_survival", "recalibration", "strata")


@dataclass(frozen=True, eq=False)
class Stratum:
    """The equation of the patients who meet all `conditions`."""

    conditions: tuple[Part, ...]
    coefficients: dict[str, float]
    terms: dict[str, tuple[Part, ...]]
    centring: float
    baseline_survival: dict[int, float]
    recalibration: Line

    @property
    def name(self) -> str:
        return ", ".join(f"{part.factor.text} = {part.level}" for part in self.conditions) or "everyone"

    @property
    def parts(self) -> list[Part]:
        return [part for term in self.terms.values() for part in term]

    def predictor(self, table: Table) -> np.ndarray:
        require_listed(self.parts, table, "coefficients")
        predictor = np.full(len(table.frame), -self.centring)
        for text, term in self.terms.items():
            predictor += self.coefficients[text] * np.prod([part.values(table) for part in term], axis=0)
        return predictor

    def risks(self, table: Table) -> np.ndarray:
        ratio = np.exp(np.minimum(self.predictor(table), 700))
        return self.recalibration.move(-np.expm1(np.outer(ratio, np.log(list(self.baseline_survival.values())))))

    def figures(self) -> dict[str, float]:
        figures = dict(self.coefficients)
        if self.centring:
            figures["centring"] = self.centring
        figures |= {f"baseline survival, period {time}": value for time, value in self.baseline_survival.items()}
        if self.recalibration != Line():
            figures |= {f"recalibration {name}": value for name, value in self.recalibration._asdict().items()}
        return figures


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
    published: dict[str, Any]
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
        parts = [part for stratum in self.strata for part in (*stratum.conditions, *stratum.parts)]
        return list(dict.fromkeys(name for part in parts for name in part.factor.columns))

    @property
    def formula(self) -> str:
        """The covariates as a formula."""
        return " + ".join(name if name.isidentifier() else f"`{name}`" for name in self.columns) or "1"

    @property
    def table(self) -> pd.DataFrame:
        """Every figure of the equation, with a column for each stratum."""
        return pd.DataFrame({stratum.name: pd.Series(stratum.figures()) for stratum in self.strata}).reindex(
            pd.Index(dict.fromkeys(name for stratum in self.strata for name in stratum.figures()), name="term")
        )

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
        return replace(self, update=self.update.then(update) if self.update else update)

    def save(self, path: PathLike) -> None:
        """Write an equation file: the published figures, and any update."""
        write_typed(path, self.published | ({"update": self.update.content} if self.update else {}))

    def members(self, table: Table) -> Iterator[tuple[Stratum, np.ndarray, Table]]:
        """Each stratum that has patients, with their positions and their table."""
        placed = np.zeros(len(table.frame), dtype=bool)
        for stratum in self.strata:
            inside = np.ones_like(placed)
            for condition in stratum.conditions:
                inside &= condition.values(table)
            placed |= inside
            if inside.any():
                yield stratum, inside, replace(table, frame=table.frame[inside])
        if not placed.all():
            require_listed([part for stratum in self.strata for part in stratum.conditions], table, "strata")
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
    return read_typed(path, _equation)


def _equation(content: dict[str, Any]) -> Equation:
    entries(content, "the content", ("name", *_KEYS, "update"))
    update = RiskUpdate.parse(content.pop("update")) if "update" in content else None
    strata = list(_strata(content, ()))
    if len({tuple(stratum.baseline_survival) for stratum in strata}) > 1:
        raise InputError("the strata's baseline_survival is for different periods. Give all the same ones.")
    equation = Equation(str(content.get("name", "")), strata, content)
    return equation.updated(update) if update else equation


def _strata(content: dict[str, Any], conditions: tuple[Part, ...]) -> Iterator[Stratum]:
    """A stratum inherits what stands above it, and may have strata of its own."""
    if "strata" not in content:
        yield _stratum(content, conditions)
        return
    (column, levels), *others = entries(content["strata"], "strata").items()
    if others:
        raise InputError("strata must name one column, with its categories below it. Put further strata inside those.")
    if len({code_key(level) for level in entries(levels, f"the strata of {column}")}) < len(levels):
        raise InputError(f"the strata of {column} name a category twice. Keep one.")
    shared = {key: value for key, value in content.items() if key != "strata"}
    for level, own in levels.items():
        merged = shared | entries(own, f"the stratum {column} = {level}", _KEYS)
        if "coefficients" in shared and "coefficients" in own:
            common, special = (entries(each["coefficients"], "coefficients") for each in (shared, own))
            merged["coefficients"] = common | special
        yield from _strata(merged, (*conditions, Part(fixed_factor(column), level)))


def _stratum(content: dict[str, Any], conditions: tuple[Part, ...]) -> Stratum:
    where = "".join(f" for {part.factor.text} = {part.level}" for part in conditions)
    for key in ("coefficients", "baseline_survival"):
        if key not in content:
            raise InputError(f"{key}{where} is missing. Add it.")
    given = entries(content["coefficients"], f"coefficients{where}")
    terms = {text: parse_term(text) for text in given}
    spellings: dict[tuple[str, ...], str] = {}
    for text, term in terms.items():
        meaning = tuple(sorted(f"{part.factor.tree} {part.level and code_key(part.level)}" for part in term))
        if spellings.setdefault(meaning, text) != text:
            raise InputError(f"{spellings[meaning]!r} and {text!r} are the same term. Keep one.")
    what = f"baseline_survival{where}"
    survival = {time: number(value, what) for time, value in by_period(content["baseline_survival"], what).items()}
    if min(survival.values()) <= 0 or np.any(np.diff([1, *survival.values()]) > 0):
        raise InputError(f"{what} must be above 0, at most 1, and never rise. Write 96% as 0.96.")
    line = Line.parse(content["recalibration"], f"recalibration{where}") if "recalibration" in content else Line()
    return Stratum(
        conditions=conditions,
        coefficients={text: number(value, f"the coefficient of {text!r}{where}") for text, value in given.items()},
        terms=terms,
        centring=number(content.get("centring", 0), f"centring{where}"),
        baseline_survival=survival,
        recalibration=line,
    )
