"""An equation's strata, each with figures of its own, and how they are read from its file."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from analysis.base.errors import InputError
from analysis.base.yaml_file import Value
from analysis.data.clock import Clock
from analysis.data.files.cells import code_key
from analysis.data.files.table import Table
from analysis.model.published.line import Line
from analysis.model.published.spellings import same_terms
from analysis.model.published.terms import Part, Term, fixed_factor, parse_parts, require_listed
from analysis.model.published.times import by_period
from analysis.model.published.typed_file import Entries, entries, number

STRATUM_KEYS = ("coefficients", "centring", "baseline_survival", "recalibration", "strata")
# exp() of more than about 709 overflows.
_LARGEST_PREDICTOR = 700


@dataclass(frozen=True, eq=False)
class Stratum:
    """The equation of the patients who meet all `conditions`."""

    conditions: tuple[Part, ...]
    terms: list[Term]
    centring: float
    baseline_survival: dict[int, float]
    recalibration: Line

    @property
    def name(self) -> str:
        return ", ".join(f"{part.factor.text} = {part.level}" for part in self.conditions) or "everyone"

    @property
    def parts(self) -> list[Part]:
        parts: list[Part] = []
        for term in self.terms:
            parts += term.parts
        return parts

    def linear_predictor(self, table: Table) -> np.ndarray:
        """The sum of coefficient x term, less the centring."""
        require_listed(self.parts, table, "coefficients")
        predictor = np.full(len(table.frame), -self.centring)
        for term in self.terms:
            predictor += term.coefficient * term.values(table)
        return predictor

    def risks(self, table: Table) -> np.ndarray:
        """Patients x times: F(t) = 1 - S0(t) ** exp(linear predictor), and then the published recalibration.

        With the baseline survival S0(t), that is the cumulative incidence under proportional subdistribution
        hazards, which in discrete time is the model with the cloglog link.

        References
        ----------
        Berger and Schmid, arXiv 2001.11240, section 2.
        """
        hazard_ratio = np.exp(np.minimum(self.linear_predictor(table), _LARGEST_PREDICTOR))
        log_baseline = np.log(list(self.baseline_survival.values()))
        risks = -np.expm1(np.outer(hazard_ratio, log_baseline))
        return self.recalibration.move(risks)

    def figures(self, clock: Clock) -> dict[str, float]:
        figures = {term.text: term.coefficient for term in self.terms}
        if self.centring:
            figures["centring"] = self.centring
        for time, survival in self.baseline_survival.items():
            figures[f"baseline survival, {clock.label(time)}"] = survival
        if self.recalibration != Line():
            figures |= {f"recalibration {name}": value for name, value in self.recalibration.content.items()}
        return figures


def parse_strata(content: Entries, clock: Clock, conditions: tuple[Part, ...] = ()) -> Iterator[Stratum]:
    """A stratum inherits what stands above it, and may have strata of its own."""
    if "strata" not in content:
        yield _stratum(content, clock, conditions)
        return
    strata = entries(content["strata"], "strata")
    if len(strata) > 1:
        raise InputError("strata must name one column, with its categories below it. Put further strata inside those.")
    column = next(iter(strata))
    levels = entries(strata[column], f"the strata of {column}")
    if len({code_key(level) for level in levels}) < len(levels):
        raise InputError(f"the strata of {column} name a category twice. Keep one.")

    inherited = {key: value for key, value in content.items() if key != "strata"}
    for level in levels:
        own = entries(levels[level], f"the stratum {column} = {level}", STRATUM_KEYS)
        merged = inherited | own
        if "coefficients" in inherited and "coefficients" in own:
            merged["coefficients"] = _merged_coefficients(inherited["coefficients"], own["coefficients"])
        condition = Part(fixed_factor(column), level)
        yield from parse_strata(merged, clock, (*conditions, condition))


def named_times(content: Value) -> list[str]:
    """The times of every baseline_survival in the file, as it names them."""
    times: list[str] = []
    for key, value in content.items() if isinstance(content, dict) else ():
        if key == "baseline_survival" and isinstance(value, dict):
            times += value
        else:
            times += named_times(value)
    return times


def _merged_coefficients(inherited: Value, own: Value) -> Entries:
    """A stratum's own term takes the place of the inherited one, however either is spelt."""
    inherited = entries(inherited, "coefficients")
    own = entries(own, "coefficients")
    merged = inherited | own
    for first, second in same_terms(list(merged)):
        if first not in own and second in own:
            merged.pop(first, None)
    return merged


def _stratum(content: Entries, clock: Clock, conditions: tuple[Part, ...]) -> Stratum:
    where = "".join(f" for {part.factor.text} = {part.level}" for part in conditions)
    for key in ("coefficients", "baseline_survival"):
        if key not in content:
            raise InputError(f"{key}{where} is missing. Add it.")
    recalibration = Line()
    if "recalibration" in content:
        recalibration = Line.parse(content["recalibration"], f"recalibration{where}")
    return Stratum(
        conditions=conditions,
        terms=_terms(content["coefficients"], where),
        centring=number(content.get("centring", "0"), f"centring{where}"),
        baseline_survival=_baseline_survival(content["baseline_survival"], f"baseline_survival{where}", clock),
        recalibration=recalibration,
    )


def _terms(coefficients: Value, where: str) -> list[Term]:
    given = entries(coefficients, f"coefficients{where}")
    for first, second in same_terms(list(given)):
        raise InputError(f"{first!r} and {second!r} are the same term. Keep one.")
    terms = []
    for text, value in given.items():
        coefficient = number(value, f"the coefficient of {text!r}{where}")
        terms.append(Term(text, parse_parts(text), coefficient))
    return terms


def _baseline_survival(content: Value, what: str, clock: Clock) -> dict[int, float]:
    survival = {time: number(value, what) for time, value in by_period(content, what, clock).items()}
    changes = np.diff([1, *survival.values()])
    if len(survival) > 1 and np.all(changes[1:] > 0) and max(survival.values()) < 1:
        raise InputError(
            f"{what} must never rise, and these figures rise as a baseline risk does. Give 1 minus each of them."
        )
    if min(survival.values()) <= 0 or np.any(changes > 0):
        raise InputError(f"{what} must be above 0, at most 1, and never rise. Write 96% as 0.96.")
    return survival
