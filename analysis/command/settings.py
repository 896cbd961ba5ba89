"""A run's complete parameters: checked, with defaults and the synthetic example filled in."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from analysis.base.errors import InputError, suggest
from analysis.base.resources import DATA
from analysis.command.parameter_file import read_parameters
from analysis.command.parameters import PARAMETERS, SOURCES, parameters_of

_EXAMPLES = {"report": "synthetic_icu.yaml", "validate": "synthetic_external.yaml"}
_NEEDED = {"learning": ["horizon", "formula"], "predictions": ["horizon", "prediction_kind"]}
_FITTING = ("formula", "baseline", "link", "smoothing", "std_errors", "engine", "penalty", "missing")


def parse_given(command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The command's parameters among `given`, which may hold other names too, and defaults for the rest."""
    return {p.name: p.parse(given[p.name]) if p.name in given else p.default for p in parameters_of(command)}


def complete(command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The values that the run uses and records. An option that has no effect is not among them."""
    values = _filled_in(command, given)
    idle = _without_effect(values)
    values |= {name: PARAMETERS[name].default for name in idle}
    # Where nothing is fitted, even a default would misdescribe the model.
    return values | dict.fromkeys(_unfitted(values))


def unused_cautions(command: str, given: Mapping[str, Any], typed: Collection[str] = ()) -> list[str]:
    """A caution for each option that has no effect, if it differs from its default or is among the `typed` flags."""
    values = parse_given(command, given)
    return [
        f"The option {name} has no effect in this run: {reason}."
        for name, reason in _without_effect(_filled_in(command, given)).items()
        if name in typed or values[name] != PARAMETERS[name].default
    ]


def unused_labels(labels: Collection[str], columns: Collection[str]) -> list[str]:
    """A caution for each label that names no column. One that looks like a coefficient, sex[T.male], passes."""
    return [
        f"The label for {name!r} has no effect in this run: there is no such column. {suggest(name, columns)}"
        for name in labels
        if name not in columns and not re.search(r"[(\[:]", name)
    ]


def _unfitted(values: Mapping[str, Any]) -> dict[str, str]:
    if values.get("model"):
        return dict.fromkeys([*_FITTING, "censoring"], "a saved model is validated as it was fitted")
    if values.get("predictions") or values.get("equation"):
        return dict.fromkeys(_FITTING, "no model is fitted")
    return {}


def _without_effect(values: Mapping[str, Any]) -> dict[str, str]:
    """The options that cannot matter beside these values, each with the reason."""
    get = values.get
    formulas = " ".join([get("formula") or "", *(get("compare") or [])])
    is_smooth = get("baseline") != "discrete" or get("penalty") or re.search(r"\b(s|varying)\s*\(", formulas)
    may_be_partial = any(get(name) for name in ("interval", "start", "entry", "model"))
    has_only_risks = get("equation") or (get("predictions") and (get("prediction_times") or get("recalibration")))
    rules = [
        (["prediction_kind", "prediction_times"], not get("predictions"), "there is no file of predictions"),
        (["recalibration"], get("learning") or get("model"), "it updates only bare predictions and equations"),
        (["groups", "censoring"], has_only_risks, "it concerns hazards, and these are risks at a few horizons"),
        (["time"], get("start") and get("end"), "the times come from start and end"),
        (["date_order"], not get("start"), "no dates are read without start and end"),
        (["smoothing"], not is_smooth, "the baseline is discrete and no term is smooth"),
        (["partial_periods"], not may_be_partial, "without interval, times are whole periods"),
        (["n_jobs"], get("scheduler"), "the cluster's workers do the work"),
    ]
    if get("sheet") or get("encoding"):
        # Late, because it loads pandas.
        from analysis.data.files.formats import EXCEL, R_DATA

        endings = {Path(values[name]).suffix.lower() for name in ("data", "learning", "predictions") if get(name)}
        rules += [
            (["sheet"], endings.isdisjoint([*EXCEL, *R_DATA]), "no file is a workbook or holds R data"),
            (["encoding"], endings <= {*EXCEL, *R_DATA, ".parquet", ".pq"}, "each file names its own encoding"),
        ]
    idle = {name: reason for names, applies, reason in rules if applies for name in names if name in values}
    return idle | _unfitted(values)


def _filled_in(command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    values = parse_given(command, given)
    if command == "simulate":
        if not all(values[name] for name in ("k", "q", "censoring_degrees")):
            raise InputError("k, q and censoring_degrees each need at least one value.")
        return values
    sources = [name for name in SOURCES if values.get(name)]
    if values["data"] is None:
        if sources:
            raise InputError("Name the cohort to validate on: subcal validate DATA, or the parameter data.")
        example = read_parameters(DATA / _EXAMPLES[command])
        return values | {name: value for name, value in example.items() if values[name] is None}
    if command == "validate" and len(sources) != 1:
        raise InputError(
            "validate needs exactly one of --learning FILE, --model FILE, --predictions FILE and --equation FILE."
        )
    source = sources[0] if sources else "learning"
    if source == "predictions" and values["prediction_times"]:
        if values["prediction_kind"] == "hazard":
            raise InputError("prediction_times names the periods of risks. Hazards are needed for every period.")
        values["prediction_kind"] = "incidence"
        if values["horizon"] is None:
            values["horizon"] = max(values["prediction_times"])
    needed = ["event", *(["start", "end"] if values["start"] or values["end"] else ["time"])]
    needed += _NEEDED.get(source, [])
    if missing := [f"--{name.replace('_', '-')}" for name in needed if values[name] in (None, [])]:
        raise InputError(f"With your own data, also give {', '.join(missing)}. See subcal {command} --help.")
    if source in ("predictions", "equation") and values["censoring_from"] == "learning":
        raise InputError("Bare predictions and equations have no learning sample. Set censoring_from to validation.")
    return values
