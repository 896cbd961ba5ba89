"""A run of one of the three report notebooks: its parameters, its inputs and its provenance."""

import platform
from collections.abc import Callable, Mapping
from importlib.metadata import version
from inspect import signature
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.disk import checksum, existing_file, user_path
from analysis.base.limits import MAX_FILE_BYTES
from analysis.command.changes import watch
from analysis.command.parameter_file import UNSAVED, format_parameters, relative_paths
from analysis.command.parameters import PATHS, parameters_of
from analysis.command.settings import complete, parse_given, unused_cautions, unused_labels
from analysis.data.cohort import Cohort
from analysis.data.outcomes import AbsentCodeError
from analysis.data.predictions import read_with_note
from analysis.data.reading import read_cohort
from analysis.data.risks import Risks
from analysis.model.fitted import Model
from analysis.model.fitting import fit
from analysis.plots.labels import Labels
from analysis.report.page import Page
from analysis.weights.censoring import departures

_FIRST_INPUTS = ("learning", "model", "data")
_PACKAGES = (
    "subcal",
    "numpy",
    "scipy",
    "pandas",
    "formulaic",
    "statsmodels",
    "pygam",
    "matplotlib",
    "papermill",
)


class Run:
    """A notebook's parameters, checked and completed, and the `page` that shows its results.

    Parameters
    ----------
    command : {"report", "validate", "simulate"}
    variables : mapping
        The notebook's `globals()`. If a parameter changes there later, each cell shows a caution.
    """

    def __init__(self, command: str, variables: Mapping[str, Any]) -> None:
        self.command = command
        self._declared = _declared(command, variables)
        self._given = parse_given(command, {name: variables[name] for name in self._declared})
        self.settings = SimpleNamespace(**complete(command, self._given))
        self.parameters = values = vars(self.settings)
        words = {part: word for part in ("event", "competing", "period") if (word := values.get(f"{part}_label"))}
        self.page = Page(values["out"], values.get("synthetic", True), Labels(values.get("labels") or {}, **words))
        # What made the predictions comes before the cohort, and bare predictions after it.
        self.inputs = [_input(name, values[name]) for name in dict.fromkeys(_FIRST_INPUTS + PATHS) if self._reads(name)]
        self.page.record.inputs = [user_path(values[each["parameter"]]) for each in self.inputs]
        self.page.warn(unused_cautions(command, self._given))
        watch(self.page, variables, self._declared)

    def _reads(self, name: str) -> bool:
        return name != "out" and bool(self.parameters.get(name))

    def _arguments_of(self, function: Callable[..., Any]) -> dict[str, Any]:
        return {name: self.parameters[name] for name in signature(function).parameters if name in self.parameters}

    @property
    def read_options(self) -> dict[str, Any]:
        return self._arguments_of(read_cohort)

    @property
    def fit_options(self) -> dict[str, Any]:
        options = self._arguments_of(fit)
        del options["formula"]
        if "engine" not in self._declared:
            del options["engine"]
        return options

    @property
    def workers(self) -> dict[str, Any]:
        return {name: self.parameters[name] for name in ("seed", "n_jobs", "scheduler")}

    def check(self, cohort: Cohort) -> None:
        """Take note of the run's main cohort, and find a misspelt subgroup before a long calculation does."""
        self._take_note(cohort, is_fitted=self.command == "report")
        for name in self.settings.subgroups or []:
            cohort.table.check(name, as_codes=True)
        self.page.warn(unused_labels(self.settings.labels or {}, cohort.table.frame.columns))

    def read(self, parameter: str = "data", **changes: Any) -> Cohort:
        """The cohort in the file that this parameter names."""
        if parameter == "learning" and self.settings.centre not in (self.settings.censoring_by or []):
            changes["centre"] = None  # A model from one hospital may be validated in many.
        cohort = read_cohort(self.parameters[parameter], **self.read_options | changes)
        if parameter == "data":
            self.check(cohort)
        else:
            self._take_note(cohort, is_fitted=True)
        return cohort

    def _take_note(self, cohort: Cohort, is_fitted: bool) -> None:
        self.page.synthetic |= cohort.table.synthetic
        if departures(cohort):
            self._follow_design(is_fitted)

    def _follow_design(self, is_fitted: bool) -> None:
        """A study design beyond the paper's overrules two options. The record holds what was used."""
        if self.parameters["censoring_from"] == "learning":
            self.page.warn(["The option censoring_from has no effect in this run: this design needs each sample's G."])
        self.parameters["censoring_from"] = "validation"
        if is_fitted and self.parameters["censoring"] == "kaplan-meier":
            self.parameters["std_errors"] = "sandwich"

    def read_both(self) -> tuple[Cohort, Cohort]:
        """The learning and the validation cohort. One of them may have nobody censored."""
        cohorts, errors = {}, {}
        for parameter in ("learning", "data"):
            try:
                cohorts[parameter] = self.read(parameter)
            except AbsentCodeError as error:
                errors[parameter] = error
        for parameter, failure in errors.items():
            if len(errors) == 2:
                raise failure
            cohorts[parameter] = cohort = self.read(parameter, censored=None)
            codes = [set(each.codes["code"].str.casefold()) for each in cohorts.values() if each.codes is not None]
            # A code that the other file lacks may be censoring under another name.
            if codes[1] - codes[0]:
                raise failure
            cohort.warnings.append(f"Nobody is censored in {cohort.table.name}.")
        return cohorts["learning"], cohorts["data"]

    def read_for(self, model: Model) -> Cohort:
        """The validation cohort of a saved model, which knows its horizon and interval."""
        self.page.synthetic |= model.learning.synthetic
        if model.learning.design:
            self._follow_design(is_fitted=False)
        given = self.settings.interval
        interval = model.interval if given is None else given
        cohort = self.read(horizon=self.settings.horizon or model.horizon, interval=interval)
        if given is None and interval not in (None, 1):
            cohort.warnings.append(
                f"The model's interval of {interval:g} was used. That is right only if these times have the "
                "same unit as the learning sample's. Set interval to confirm or change it."
            )
        return cohort

    def read_predictions(self, cohort: Cohort) -> np.ndarray | Risks:
        """What the predictions' file holds, with a paragraph on how it was read."""
        settings = self.settings
        given = (settings.prediction_kind, settings.id, settings.prediction_times)
        reading = {"encoding": settings.encoding, "decimal": settings.decimal}
        values, note = read_with_note(settings.predictions, cohort, *given, **reading)
        self.page.say("predictions", note, f"Predictions from {Path(settings.predictions).name}.")
        return values

    def provenance(self) -> None:
        """Show the inputs' checksums, the parameters and the versions."""
        if self.inputs:
            self.page.table("inputs", pd.DataFrame(self.inputs), "Input files and their SHA-256 checksums.")
        used = {name: value for name, value in self.parameters.items() if value is not None}
        shown = {
            name: "; ".join(map(str, value)) if isinstance(value, list) else str(value)
            for name, value in used.items()
            if name not in (*PATHS, *UNSAVED, "labels", "synthetic")
        }
        settings = pd.DataFrame({"parameter": list(shown), "value": list(shown.values())})
        self.page.table("parameters", settings, "The parameters of this run.", fold="Parameters")
        seed = f"Seed {used['seed']}. " if "seed" in used else ""
        self.page.say("versions", seed + "Versions: " + ", ".join(f"{n} {v}" for n, v in _versions().items()) + ".")

    def finish(self) -> None:
        """Write parameters.yaml and results.json."""
        if self.page.record.folder is None:
            return
        # The example's files are found again wherever subcal is installed.
        values = self.parameters | {name: self._given[name] for name in PATHS if name in self._given}
        home = self.page.record.home
        values = {name: value for name, value in relative_paths(values, home).items() if name not in UNSAVED}
        self.page.record.write("parameters.yaml", format_parameters(values))
        self.page.record.save(
            command=self.command, synthetic=self.page.synthetic, parameters=values, versions=_versions()
        )


def _declared(command: str, variables: Mapping[str, Any]) -> list[str]:
    """The parameters that the notebook sets."""
    names = [parameter.name for parameter in parameters_of(command) if parameter.name in variables]
    earlier = variables.get("run")
    if isinstance(earlier, Run) and "engine" in names and "engine" not in earlier._declared:
        # Released notebooks have no such parameter, and a later cell of theirs uses the name for its own ends.
        names.remove("engine")
    return names


def _input(parameter: str, path: str) -> dict[str, str]:
    file = existing_file(path, MAX_FILE_BYTES)
    return {"parameter": parameter, "file": file.name, "sha256": checksum(file)}


def _versions() -> dict[str, str]:
    return {"Python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
