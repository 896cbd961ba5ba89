"""The one list of names shared by flags, parameter files and notebooks, and the checks on their values."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from analysis.base.errors import InputError, require_choice, suggest

NOTEBOOK_OF = {
    "report": "01_calibration_report",
    "validate": "02_external_validation",
    "simulate": "03_simulation",
}
_ON_DATA, _SPLITS, _EXTERNAL, _SIMULATION = ("report", "validate"), ("report",), ("validate",), ("simulate",)
_REPEATED = ("report", "simulate")


def text(value: Any) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError("text")
    return str(value)


def path(value: Any) -> str:
    return text(os.fspath(value) if isinstance(value, os.PathLike) else value)


def number(value: Any) -> float:
    try:
        if math.isfinite(converted := float(value)) and not isinstance(value, bool):
            return converted
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("a number, with a point for decimals")


def whole(value: Any) -> int:
    try:
        return int(str(value).removesuffix(".0"))
    except ValueError:
        raise ValueError("a whole number") from None


def code(value: Any) -> str | int:
    written = text(value)
    return int(written) if written.isdecimal() and written == str(int(written)) else written


def switch(value: Any) -> bool:
    if str(value).lower() not in ("true", "yes", "false", "no"):
        raise ValueError("true or false")
    return str(value).lower() in ("true", "yes")


def penalty(value: Any) -> str | None:
    return None if text(value).lower() == "none" else text(value)


def criterion(value: Any) -> str | float:
    try:
        return value if value in ("ubre", "reml") else number(value)
    except ValueError:
        raise ValueError("ubre, reml or a number") from None


def names(value: Any) -> dict[str, str]:
    """From a mapping, or from a list of column=label."""
    if not isinstance(value, Mapping):
        pairs = [text(item).split("=", 1) for item in (value if isinstance(value, list) else [value])]
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError("pairs of the form column=label")
        value = {column: shown for column, shown in pairs}
    return {text(column): text(shown) for column, shown in value.items()}


@dataclass(frozen=True)
class Parameter:
    """With `many`, a list of values; text is then cut at the `separator`, if there is one.

    With `one_or_many`, a single value stays single and uncut: only the reader knows if its comma is part of a name.
    """

    name: str
    convert: Callable[[Any], Any]
    default: Any
    commands: tuple[str, ...]
    help: str
    choices: tuple[str, ...] = ()
    many: bool = False
    separator: str | None = ","
    one_or_many: bool = False

    @property
    def repeats(self) -> bool:
        """Whether its flag may be given several times."""
        return self.many or self.one_or_many or self.convert is names

    def parse(self, value: Any) -> Any:
        if value is None or (self.one_or_many and isinstance(value, list | tuple) and not value):
            # No censoring code differs from the default code.
            return "none" if self.name == "censored" else self.default
        try:
            parsed = [self.convert(item) for item in self._items(value)]
        except ValueError as error:
            raise InputError(f"{self.name} must be {error}, not {value!r}.") from None
        for item in parsed if self.choices else ():
            require_choice(self.name, "none" if item is None else item, self.choices)
        if self.many:
            return list(dict.fromkeys(parsed))
        return parsed if len(parsed) > 1 else parsed[0]

    def _items(self, value: Any) -> list[Any]:
        if not (self.many or self.one_or_many):
            return [value]
        items = list(value) if isinstance(value, list | tuple) else [value]
        if self.one_or_many or self.separator is None:
            return items
        return [part.strip() for item in items for part in text(item).split(self.separator)]


_P = Parameter
_ALL = (
    _P("data", path, None, _ON_DATA, "the cohort's file; without it, a synthetic example"),
    _P("learning", path, None, _EXTERNAL, "a cohort to fit the model on"),
    _P("model", path, None, _EXTERNAL, "a saved model.json"),
    _P("predictions", path, None, _EXTERNAL, "a file of predictions from any software"),
    _P("equation", path, None, _EXTERNAL, "a YAML file with a published equation"),
    _P("recalibration", path, None, _EXTERNAL, "a saved update to apply to the predictions or the equation"),
    _P("prediction_kind", text, None, _EXTERNAL, "what the predictions are", ("hazard", "incidence")),
    _P("prediction_times", whole, None, _EXTERNAL, "the periods of the predicted risks' columns: 1,3,5", many=True),
    _P("id", text, None, _ON_DATA, "the column that identifies patients, and matches predictions to them"),
    _P("time", text, None, _ON_DATA, "the column of follow-up times, or one for each 0/1 column", one_or_many=True),
    _P("start", text, None, _ON_DATA, "the column of start dates, in place of time"),
    _P("end", text, None, _ON_DATA, "the column of end dates, in place of time"),
    _P("event", text, None, _ON_DATA, "the column of event codes, or 0/1 columns: e1,e2", (), True, None),
    _P("event_of_interest", code, 1, _ON_DATA, "its code, or its 0/1 column"),
    _P("censored", code, 0, _ON_DATA, "the code for censored, several (0,9), blank, or none", one_or_many=True),
    _P("horizon", whole, None, _ON_DATA, "the number of periods to model"),
    _P("interval", number, None, _ON_DATA, "the length of a period, in the unit of time"),
    _P("entry", text, None, _ON_DATA, "the column of times at which patients came under observation"),
    _P("weight", text, None, _ON_DATA, "the column of case weights"),
    _P("centre", text, None, _ON_DATA, "the column that names each patient's hospital"),
    _P("censoring_by", text, None, _ON_DATA, "columns on which censoring may depend: hospital,age", many=True),
    _P("partial_periods", text, "weighted", _ON_DATA, "how censoring inside a period counts", ("weighted", "complete")),
    _P("missing_codes", text, None, _ON_DATA, "values that mean missing: -99,unknown or age=999", many=True),
    _P("sheet", text, None, _ON_DATA, "the sheet of a workbook, or the data frame in an R file"),
    _P("encoding", text, None, _ON_DATA, "a text file's encoding, if not Unicode or Windows-1252"),
    _P("decimal", text, None, _ON_DATA, "the decimal mark, where it is ambiguous", (".", ",")),
    _P("date_order", text, None, _ON_DATA, "where dates are ambiguous", ("day-first", "month-first")),
    _P("formula", text, None, _ON_DATA, "the covariates, such as 'age + sex'"),
    _P("baseline", text, "pspline", _ON_DATA, "the form of the baseline", ("pspline", "discrete")),
    _P("link", text, "cloglog", _ON_DATA, "the link function", ("cloglog", "logit", "probit")),
    _P("smoothing", criterion, "ubre", _ON_DATA, "ubre, reml or a number"),
    _P("censoring", text, "kaplan-meier", _ON_DATA, "the estimator of G", ("kaplan-meier", "life-table")),
    _P("std_errors", text, "model", _ON_DATA, "sandwich clusters by patient", ("model", "sandwich")),
    _P("engine", text, "auto", _ON_DATA, "what fits the model; auto is fastest", ("auto", "pygam", "statsmodels")),
    _P("penalty", penalty, None, _ON_DATA, "ridge shrinks the effects by a tuned amount", ("none", "ridge")),
    _P("missing", text, "drop", _ON_DATA, "what to do about missing covariates", ("drop", "impute")),
    _P(
        "censoring_from",
        text,
        None,
        _ON_DATA,
        "whose G weighs the validation: by default learning in report, validation in validate",
        ("learning", "validation"),
    ),
    _P("groups", whole, 20, _ON_DATA, "the number of groups in the calibration plot"),
    _P("times", whole, None, _ON_DATA, "the periods at which to score the risk: 7,14,30", many=True),
    _P("subgroups", text, None, _ON_DATA, "columns whose subgroups to check: sex,age", many=True),
    _P("resamples", whole, 200, _SPLITS, "the number of bootstrap resamples that correct for optimism"),
    _P("splits", whole, 100, _SPLITS, "the number of random splits"),
    _P("learning_fraction", number, 0.8, _SPLITS, "the share of patients that learn"),
    _P("compare", text, None, _SPLITS, "another formula for the same splits; may repeat", (), True, None),
    _P("replications", whole, 100, _SIMULATION, "replications of each scenario"),
    _P("patients", whole, 2500, _SIMULATION, "patients in each learning and each validation sample"),
    _P("k", whole, [5, 10, 15], _SIMULATION, "numbers of time intervals", many=True),
    _P("q", number, [0.2, 0.4, 0.8], _SIMULATION, "chances of the event of interest", many=True),
    _P(
        "censoring_degrees",
        text,
        ["weak", "medium", "strong"],
        _SIMULATION,
        "degrees of censoring",
        ("weak", "medium", "strong"),
        many=True,
    ),
    _P("seed", whole, 1, _REPEATED, "the seed of all random draws"),
    _P("n_jobs", whole, -1, _REPEATED, "the number of processes; -1 is one for each core"),
    _P("scheduler", text, None, _REPEATED, "the address of a Dask scheduler, which will receive the data"),
    _P("title", text, None, tuple(NOTEBOOK_OF), "the report's title"),
    _P("event_label", text, None, _ON_DATA, "what to call the event of interest"),
    _P("competing_label", text, None, _ON_DATA, "what to call the competing events"),
    _P("period_label", text, None, _ON_DATA, "what to call one period, such as week"),
    _P("labels", names, None, _ON_DATA, "what to call a column: column=label; may repeat"),
    _P("synthetic", switch, False, _ON_DATA, "true marks the data as synthetic in the report"),
    _P("out", path, None, tuple(NOTEBOOK_OF), "the output folder"),
)
PARAMETERS = {parameter.name: parameter for parameter in _ALL}
PATHS = tuple(parameter.name for parameter in _ALL if parameter.convert is path)
INPUTS = tuple(name for name in PATHS if name != "out")
SOURCES = ("learning", "model", "predictions", "equation")


def parameters_of(command: str) -> list[Parameter]:
    return [parameter for parameter in _ALL if command in parameter.commands]


def lookup(name: str, where: str) -> Parameter:
    if (parameter := PARAMETERS.get(name.replace("-", "_"))) is None:
        raise InputError(f"{where} has the unknown parameter {name!r}. {suggest(name, PARAMETERS)}")
    return parameter
