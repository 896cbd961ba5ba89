"""A run's complete parameters: checked, with the defaults and the synthetic example filled in."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

from analysis.base.errors import InputError, suggest
from analysis.base.resources import DATA
from analysis.command.parameter_file import read_parameters
from analysis.command.parameters import PARAMETERS, SOURCES, Values, files_of, parameters_of
from analysis.model.options import FIT_OPTIONS

_EXAMPLES = {"report": "synthetic_icu.yaml", "validate": "synthetic_external.yaml"}


def parse_given(command: str, given: Mapping[str, object]) -> Values:
    """The command's parameters among `given`, which may hold other names too, and defaults for the rest."""
    values = {}
    for parameter in parameters_of(command):
        if parameter.name in given:
            values[parameter.name] = parameter.parse(given[parameter.name])
        else:
            values[parameter.name] = parameter.default
    return values


def complete(command: str, given: Mapping[str, object]) -> Values:
    """The values that the run uses and records. An option that has no effect is set back to its default."""
    values = _filled_in(command, given)
    defaults = {name: PARAMETERS[name].default for name in _without_effect(values)}
    # Where nothing is fitted, even a default would misdescribe the model.
    blanks = dict.fromkeys(_unfitted(values))
    return values | defaults | blanks


def unused_cautions(command: str, given: Mapping[str, object], typed: Collection[str] = ()) -> list[str]:
    """A caution for each option that has no effect, if it differs from its default or is among the `typed` flags."""
    values = parse_given(command, given)
    cautions = []
    for name, reason in _without_effect(_filled_in(command, given)).items():
        if name in typed or values[name] != PARAMETERS[name].default:
            cautions.append(f"The option {name} has no effect in this run: {reason}.")
    return cautions


def unused_labels(labels: Collection[str], columns: Collection[str]) -> list[str]:
    """A caution for each label that names no column. One that looks like a coefficient, sex[T.male], passes."""
    return [
        f"The label for {name!r} has no effect in this run: there is no such column. {suggest(name, columns)}"
        for name in labels
        if name not in columns and not re.search(r"[(\[:]", name)
    ]


def _filled_in(command: str, given: Mapping[str, object]) -> Values:
    values = parse_given(command, given)
    if command == "simulate":
        if not all(values[name] for name in ("k", "q", "censoring_degrees")):
            raise InputError("k, q and censoring_degrees each need at least one value.")
        return values
    if values["data"] is None:
        return _with_example(command, values)
    if command == "validate":
        values = _with_sources_checked(values)
    _require_needed(command, values)
    return values


def _with_example(command: str, values: Values) -> Values:
    if files_of(values, *SOURCES):
        raise InputError("Name the cohort to validate on: subcal validate DATA, or the parameter data.")
    example = read_parameters(DATA / _EXAMPLES[command])
    return values | {name: value for name, value in example.items() if values[name] is None}


def _with_sources_checked(values: Values) -> Values:
    """With what follows from the sources of the predictions."""
    if not files_of(values, *SOURCES):
        raise InputError(
            "validate needs at least one of --learning FILE, --model FILE, --equation FILE and --predictions FILE."
        )
    has_learning_sample = values["learning"] or values["model"]
    if values["censoring_from"] == "learning" and not has_learning_sample:
        raise InputError("Bare predictions and equations have no learning sample. Set censoring_from to validation.")
    if not (values["predictions"] and values["prediction_times"]):
        return values

    if values["prediction_kind"] == "hazard":
        raise InputError("prediction_times names the times of risks. Hazards are needed for every period.")
    implied: Values = {"prediction_kind": "incidence"}
    are_periods = all(isinstance(time, int) for time in values["prediction_times"])
    if values["horizon"] is None and are_periods and not files_of(values, "learning", "model", "equation"):
        implied["horizon"] = max(values["prediction_times"])
    return values | implied


def _require_needed(command: str, values: Values) -> None:
    has_dates = values["start"] or values["end"]
    needed = ["event", "start", "end"] if has_dates else ["event", "time"]
    if not any(values.get(name) for name in ("times", "prediction_times", "model", "equation")):
        needed.append("horizon")
    if command == "report" or values["learning"]:
        needed.append("formula")
    if values.get("predictions"):
        needed.append("prediction_kind")
    lacking = [PARAMETERS[name].flag for name in needed if values[name] in (None, [])]
    if lacking:
        raise InputError(f"With your own data, also give {', '.join(lacking)}. See subcal {command} --help.")


def _unfitted(values: Values) -> dict[str, str]:
    """The options of a fit that does not happen, each with the reason."""
    if values.get("learning") or not files_of(values, *SOURCES):
        return {}
    names = {"formula", "learner", *FIT_OPTIONS}
    if values["predictions"] or values["equation"]:
        # Hazards from elsewhere are still weighed by a censoring curve.
        names -= {"censoring"}
    if values["missing"] == "multiple" and (values["model"] or values["equation"]):
        # The validation cohort's own gaps are imputed.
        names -= {"missing", "imputations"}
    reason = "a saved model is validated as it was fitted" if values["model"] else "no model is fitted"
    return {name: reason for name in values if name in names}


def _without_effect(values: Values) -> dict[str, str]:
    """The options that cannot matter beside these values, each with the reason."""

    def is_set(*names: str) -> bool:
        return any(values.get(name) for name in names)

    reasons = {}
    if not is_set("predictions"):
        for name in ("prediction_kind", "prediction_times", "prediction_columns"):
            reasons[name] = "there is no file of predictions"
    may_be_hazards = is_set("predictions") and not is_set("prediction_times", "recalibration")
    if is_set("equation", "predictions") and not (may_be_hazards or is_set("learning", "model")):
        reasons["groups"] = "it concerns hazards, and these are risks at a few horizons"
        reasons["censoring"] = reasons["groups"]
    if is_set("start") and is_set("end"):
        reasons["time"] = "the times come from start and end"
    if not is_set("start"):
        reasons["date_order"] = "no dates are read without start and end"
    if not _has_smoothing(values):
        reasons["smoothing"] = "the baseline is discrete and no term is smooth"
    if not is_set("interval", "time_unit", "start", "entry", "model", "equation") and not _has_spoken_time(values):
        reasons["partial_periods"] = "without interval, times are whole periods"
    if values.get("missing") != "multiple":
        reasons["imputations"] = "missing is not set to multiple"
    if is_set("imputation"):
        reasons["imputations"] = "the file holds its own imputed copies"
    if values.get("learner") == "cause-specific" and not is_set("model"):
        reasons["censoring_from"] = "a cause-specific model is weighed by the validation sample's own censoring curve"
    if is_set("scheduler"):
        reasons["n_jobs"] = "the cluster's workers do the work"
    if is_set("sheet", "encoding"):
        reasons |= _idle_file_options(values)

    reasons |= _unfitted(values)
    return {name: reason for name, reason in reasons.items() if name in values}


def _has_spoken_time(values: Values) -> bool:
    times = [values.get("horizon"), *(values.get("times") or []), *(values.get("prediction_times") or [])]
    return any(isinstance(time, str) for time in times)


def _has_smoothing(values: Values) -> bool:
    if values.get("baseline") != "discrete" or values.get("penalty"):
        return True
    formulas = [values.get("formula") or "", *(values.get("compare") or [])]
    return any(re.search(r"\b(s|varying)\s*\(", formula) for formula in formulas)


def _idle_file_options(values: Values) -> dict[str, str]:
    # Late, because it loads pandas.
    from analysis.data.files.formats import EXCEL, R_DATA

    files = files_of(values, "data", "learning", "predictions")
    endings = {Path(file).suffix.lower() for file in files}
    reasons = {}
    # An archive may hold a file of any kind.
    if endings.isdisjoint([*EXCEL, *R_DATA, ".zip"]):
        reasons["sheet"] = "no file is a workbook or holds R data"
    if endings <= {*EXCEL, *R_DATA, ".parquet", ".pq"}:
        reasons["encoding"] = "each file names its own encoding"
    return reasons
