"""A run's complete parameters: checked, with defaults and the synthetic example filled in."""

from collections.abc import Mapping
from typing import Any

from analysis.base.errors import InputError
from analysis.base.resources import DATA
from analysis.command.parameter_file import read_parameters
from analysis.command.parameters import SOURCES, parameters_of

_EXAMPLES = {"report": "synthetic_icu.yaml", "validate": "synthetic_external.yaml"}
_NEEDED = {"learning": ["horizon", "formula"], "predictions": ["horizon", "prediction_kind"]}


def parse_given(command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The command's parameters among `given`, which may hold other names too, and defaults for the rest."""
    return {p.name: p.parse(given[p.name]) if p.name in given else p.default for p in parameters_of(command)}


def complete(command: str, given: Mapping[str, Any]) -> dict[str, Any]:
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
