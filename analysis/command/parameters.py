"""The one list of names that flags, parameter files and notebooks share."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from analysis.base.errors import InputError, require_choice, suggest
from analysis.command.values import (
    code,
    duration,
    labels,
    number,
    path,
    risk,
    smoothing,
    switch,
    text,
    text_or_none,
    time,
    whole,
)
from analysis.model.options import FIT_OPTIONS, Option

# Parameters by name. The type of each value follows from its name, which no annotation can say.
Values = dict[str, Any]

NOTEBOOK_OF = {
    "report": "01_calibration_report",
    "validate": "02_external_validation",
    "simulate": "03_simulation",
}


class Count(Enum):
    """How many values a parameter takes."""

    ONE = auto()
    # A list, which may also be written as one text with commas.
    COMMA_LIST = auto()
    # A list whose items may hold commas.
    LIST = auto()
    # A single value stays single and uncut: only the reader of the data knows whether its comma is part of a name.
    ONE_OR_LIST = auto()


@dataclass(frozen=True)
class Parameter:
    name: str
    help: str
    convert: Callable[[object], object] = text
    default: object = None
    choices: tuple[str, ...] = ()
    count: Count = Count.ONE

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def repeats(self) -> bool:
        """Whether its flag may be given several times."""
        return self.count is not Count.ONE or self.convert is labels

    def parse(self, value: object) -> object:
        """The checked value, from a flag's text, a file's entry or a notebook's variable."""
        is_empty = isinstance(value, list | tuple) and not value
        if value is None or (is_empty and self.count is Count.ONE_OR_LIST):
            # To have no censoring code differs from having the default one.
            return "none" if self.name == "censored" else self.default

        try:
            parsed = [self.convert(item) for item in self._items(value)]
        except ValueError as error:
            raise InputError(f"{self.name} must be {error}, not {value!r}.") from None
        is_one_text = not isinstance(value, list | tuple) or len(value) == 1
        if self.convert is time and is_one_text and _shares_a_unit(parsed):
            raise InputError(
                f"In {self.name}, a bare number counts periods, so {parsed[0]} is not in the unit of {parsed[-1]!r}. "
                "Give each time its own unit, with a point for decimals: '1 year,2.5 years'."
            )
        if self.choices:
            for item in parsed:
                require_choice(self.name, "none" if item is None else item, self.choices)

        if self.count in (Count.LIST, Count.COMMA_LIST):
            return list(dict.fromkeys(parsed))
        return parsed if len(parsed) > 1 else parsed[0]

    def _items(self, value: object) -> list[object]:
        if self.count is Count.ONE:
            return [value]
        items = list(value) if isinstance(value, list | tuple) else [value]
        if self.count is not Count.COMMA_LIST:
            return items
        joined = ",".join(map(text, items))
        return [part.strip() for part in joined.split(",")] if items else []


def _shares_a_unit(times: list[object]) -> bool:
    """Whether only the last time has a unit, as in "1,3,5 years"."""
    bare = [isinstance(each, int) for each in times]
    return len(bare) > 1 and all(bare[:-1]) and not bare[-1]


@dataclass(frozen=True)
class Group:
    """Parameters that belong together, and the commands that take them. `--help` shows them under the title."""

    title: str
    commands: tuple[str, ...]
    parameters: tuple[Parameter, ...]


def _fit_parameter(option: Option) -> Parameter:
    convert: Callable[[object], object] = text
    if option.name == "smoothing":
        convert = smoothing
    elif isinstance(option.default, int):
        convert = whole
    elif None in option.choices:
        convert = text_or_none
    choices = tuple(choice or "none" for choice in option.choices)
    return Parameter(option.name, option.help, convert, option.default, choices)


_DATA = (Parameter("data", "the cohort's file; without it, a synthetic example runs", path),)
_SOURCE = (
    Parameter("learning", "a cohort to fit the model on", path),
    Parameter("model", "a saved model.json; may repeat", path, count=Count.ONE_OR_LIST),
    Parameter("equation", "a YAML file with a published equation; may repeat", path, count=Count.ONE_OR_LIST),
    Parameter("predictions", "a file of predictions from any software; may repeat", path, count=Count.ONE_OR_LIST),
    Parameter("source_names", "what to call the sources, in the order above: ours,theirs", count=Count.COMMA_LIST),
    Parameter("recalibration", "a saved update to apply to the predictions", path),
    Parameter("prediction_kind", "what the predictions are", choices=("hazard", "incidence")),
    Parameter("prediction_times", "the times of the predicted risks: '1 year,5 years'", time, count=Count.COMMA_LIST),
    Parameter("prediction_columns", "the columns of predictions, if their file has others", count=Count.COMMA_LIST),
)
_OUTCOME = (
    Parameter("id", "the column that identifies patients, and matches predictions to them"),
    Parameter("time", "the column of follow-up times, or one for each 0/1 column", count=Count.ONE_OR_LIST),
    Parameter("start", "the column of start dates, in place of time"),
    Parameter("end", "the column of end dates, in place of time"),
    Parameter("event", "the column of event codes, or 0/1 columns: e1,e2", count=Count.LIST),
    Parameter("event_of_interest", "its code, or its 0/1 column", code, default=1),
    Parameter("censored", "the code for censored, several (0,9), blank, or none", code, 0, count=Count.ONE_OR_LIST),
    Parameter("time_unit", "what the time column is in, such as days, months or years"),
    Parameter("horizon", "how far to model: '5 years', or a number of periods; by default the last of times", time),
    Parameter("interval", "the length of a period: '3 months', or a number in the time column's unit", duration),
)
_DESIGN = (
    Parameter("entry", "the column of times at which patients came under observation"),
    Parameter("weight", "the column of case weights"),
    Parameter("centre", "the column that names each patient's hospital"),
    Parameter("cluster", "the column within which patients are not independent, such as a site or a family"),
    Parameter("imputation", "the column that numbers stacked copies of imputed data, such as .imp"),
    Parameter("censoring_by", "columns on which censoring may depend: hospital,age", count=Count.COMMA_LIST),
    Parameter(
        "partial_periods",
        "how censoring inside a period counts",
        default="weighted",
        choices=("weighted", "complete"),
    ),
)
_FILE = (
    Parameter("missing_codes", "values that mean missing: -99,unknown or age=999", count=Count.COMMA_LIST),
    Parameter("sheet", "the sheet of a workbook, or the data frame in an R file"),
    Parameter("encoding", "a text file's encoding, if not Unicode or Windows-1252"),
    Parameter("decimal", "the decimal mark, where it is ambiguous", choices=(".", ",")),
    Parameter("date_order", "the order within a date, where it is ambiguous", choices=("day-first", "month-first")),
)
_FIT = (
    Parameter("formula", "the covariates, such as 'age + sex'"),
    Parameter("learner", "the kind of model", default="fine-gray", choices=("fine-gray", "cause-specific")),
    *map(_fit_parameter, FIT_OPTIONS.values()),
)
_SCORING = (
    Parameter(
        "censoring_from",
        "whose censoring curve weighs the validation: by default learning in report, and validation in validate",
        choices=("learning", "validation"),
    ),
    Parameter("groups", "the number of groups in the calibration plot", whole, default=20),
    Parameter("times", "when to score the risk: '1 year,5 years', or periods: 7,14,30", time, count=Count.COMMA_LIST),
    Parameter(
        "thresholds", "cut-offs of the risk for sensitivity and specificity: 0.1,0.2", risk, count=Count.COMMA_LIST
    ),
    Parameter("subgroups", "columns whose subgroups to check: sex,age", count=Count.COMMA_LIST),
)
_RESAMPLING = (
    Parameter("resamples", "the number of bootstrap resamples that correct for optimism", whole, default=200),
    Parameter("splits", "the number of random splits", whole, default=100),
    Parameter("learning_fraction", "the share of patients in a split's learning sample", number, default=0.8),
    Parameter("compare", "another formula for the same splits; may repeat", count=Count.LIST),
)
_DEGREES = ("weak", "medium", "strong")
_SCENARIOS = (
    Parameter("replications", "replications of each scenario", whole, default=100),
    Parameter("patients", "patients in each learning and each validation sample", whole, default=2500),
    Parameter("k", "numbers of time intervals", whole, default=[5, 10, 15], count=Count.COMMA_LIST),
    Parameter("q", "chances of the event of interest", number, default=[0.2, 0.4, 0.8], count=Count.COMMA_LIST),
    Parameter("censoring_degrees", "degrees of censoring", text, list(_DEGREES), _DEGREES, Count.COMMA_LIST),
)
_PREDICTION = (
    Parameter(
        "times",
        "when to give the risk: '1 year,5 years', or periods; by default the last",
        time,
        count=Count.COMMA_LIST,
    ),
    Parameter("id", "a column to copy into the output, to tell the patients apart; by default none is"),
    Parameter("cause", "for a cause-specific model, the event's code; by default the event of interest"),
    Parameter("out", "the CSV file to write", path, default="subcal-risks.csv"),
)
_WORKERS = (
    Parameter("seed", "the seed of all random draws", whole, default=1),
    Parameter("n_jobs", "the number of processes; -1 is one for each core", whole, default=-1),
    Parameter("scheduler", "the address of a Dask scheduler, which will receive the data"),
)
_WORDING = (
    Parameter("event_label", "what to call the event of interest"),
    Parameter("competing_label", "what to call the competing events"),
    Parameter("period_label", "what to call one period, such as week"),
    Parameter("labels", "what to call a column: column=label; may repeat", labels),
    Parameter("synthetic", "true marks the data as synthetic in the report", switch, default=False),
)
_OUTPUT = (
    Parameter("title", "the report's title"),
    Parameter("out", "the output folder", path),
)

_ON_A_COHORT = ("report", "validate")
GROUPS = (
    Group("the cohort", _ON_A_COHORT, _DATA),
    Group("where the predictions come from", ("validate",), _SOURCE),
    Group("times and events", _ON_A_COHORT, _OUTCOME),
    Group("the study's design", _ON_A_COHORT, _DESIGN),
    Group("reading the file", _ON_A_COHORT, _FILE),
    Group("the model", _ON_A_COHORT, _FIT),
    Group("what to measure", _ON_A_COHORT, _SCORING),
    Group("resampling", ("report",), _RESAMPLING),
    Group("the scenarios", ("simulate",), _SCENARIOS),
    Group("computing", ("report", "simulate"), _WORKERS),
    Group("wording", _ON_A_COHORT, _WORDING),
    Group("output", tuple(NOTEBOOK_OF), _OUTPUT),
)
# `subcal predict` runs no notebook, and takes no parameter file.
PREDICT_GROUPS = (
    Group("what to predict", ("predict",), _PREDICTION),
    Group("reading the file", ("predict",), tuple(each for each in _FILE if each.name != "date_order")),
)
PARAMETERS = {parameter.name: parameter for group in GROUPS for parameter in group.parameters}
PATHS = tuple(name for name, parameter in PARAMETERS.items() if parameter.convert is path)
INPUTS = tuple(name for name in PATHS if name != "out")
SOURCES = ("learning", "model", "equation", "predictions")


def files_of(values: Values, *names: str) -> list[str]:
    """The paths in these parameters, each of which may hold none, one or a list."""
    files: list[str] = []
    for name in names:
        value = values.get(name) or []
        files += value if isinstance(value, list) else [value]
    return files


def groups_of(command: str) -> list[Group]:
    return [group for group in (*GROUPS, *PREDICT_GROUPS) if command in group.commands]


def parameters_of(command: str) -> list[Parameter]:
    return [parameter for group in groups_of(command) for parameter in group.parameters]


def lookup(name: str, where: str) -> Parameter:
    parameter = PARAMETERS.get(name.replace("-", "_"))
    if parameter is None:
        raise InputError(f"{where} has the unknown parameter {name!r}. {suggest(name, PARAMETERS)}")
    return parameter
