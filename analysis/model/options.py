"""The options of a fit, each declared once with its default, its choices and a line of help.

The learner, `fit` and the command's flags all take them from here. The module imports no numerical library, so that
the command can show its help at once.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import ClassVar, NamedTuple, Self, TypeVar

from analysis.base.errors import InputError, require_choice, require_count, suggest

Value = TypeVar("Value")

CRITERIA = ("ubre", "reml")
MOST_IMPUTATIONS = 1000
# The other software that can fit each baseline.
PEER_ENGINES = {"pspline": "pygam", "discrete": "statsmodels"}


class Option(NamedTuple):
    """One option. Without `choices`, its values are checked by a rule of its own."""

    name: str
    default: str | float | None
    help: str
    choices: tuple[str | None, ...]


def _option(default: Value, help: str, *choices: str | None) -> Value:
    return field(default=default, metadata={"help": help, "choices": choices})


@dataclass(frozen=True)
class Specification:
    """A formula and the options to fit it with. `fit` describes each in full."""

    formula: str
    baseline: str = _option("pspline", "the form of the baseline hazard", "pspline", "discrete")
    link: str = _option("cloglog", "the link function", "cloglog", "logit", "probit")
    smoothing: str | float = _option("ubre", "how smooth the curves are: chosen by ubre or reml, or a number")
    censoring: str = _option("kaplan-meier", "the estimator of the censoring curve", "kaplan-meier", "life-table")
    engine: str = _option("auto", "the software that estimates the coefficients", "auto", *PEER_ENGINES.values())
    std_errors: str = _option("model", "model-based or robust standard errors", "model", "sandwich")
    penalty: str | None = _option(None, "ridge shrinks the effects by a tuned amount", None, "ridge")
    missing: str = _option("drop", "what to do about missing covariates", "drop", "impute", "multiple")
    imputations: int = _option(20, "the number of completed copies in a multiple imputation")

    # Whether a competing event ends a patient's time at risk. In Fine and Gray's model it does not.
    cause_specific: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for option in FIT_OPTIONS.values():
            value = getattr(self, option.name)
            if option.choices and value not in option.choices:
                choices = ", ".join(map(repr, option.choices))
                raise InputError(f"{option.name} cannot be {value!r}. Use one of {choices}.")

        require_count("imputations", self.imputations, 2, MOST_IMPUTATIONS)
        engines = ("auto", PEER_ENGINES[self.baseline])
        require_choice(f"With the {self.baseline} baseline, engine", self.engine, engines)

        is_number = isinstance(self.smoothing, Real) and 0 <= float(self.smoothing) < math.inf
        if not is_number and self.smoothing not in CRITERIA:
            raise InputError(f"smoothing cannot be {self.smoothing!r}. Use 'ubre', 'reml' or a number from 0 up.")

    @classmethod
    def of(cls, formula: str, options: Mapping[str, object]) -> Self:
        """From a user's keyword arguments, among which a name may be misspelt."""
        for name in options:
            if name not in FIT_OPTIONS:
                raise InputError(f"There is no option {name!r}. {suggest(name, FIT_OPTIONS)}")
        return cls(formula, **options)  # type: ignore[arg-type]


FIT_OPTIONS = {
    declared.name: Option(declared.name, declared.default, **declared.metadata)  # type: ignore[arg-type]
    for declared in fields(Specification)
    if declared.metadata
}
