"""A page that belongs to one of the three commands: its parameters, inputs and provenance."""

import platform
import re
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.disk import checksum
from analysis.command.folder import STAGE_PREFIX
from analysis.command.parameter_file import UNSAVED, format_parameters, relative_paths
from analysis.command.parameters import PATHS
from analysis.command.settings import complete, parse_given
from analysis.data.cohort import Cohort
from analysis.data.outcomes import AbsentCodeError
from analysis.data.predictions import read_hazards
from analysis.data.reading import read_cohort
from analysis.model.fitted import Model
from analysis.model.formula.design import complete_cases
from analysis.report.page import Page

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
_READING = (
    *("time", "event", "event_of_interest", "censored", "horizon", "interval"),
    *("start", "end", "sheet", "encoding", "decimal", "date_order"),
)
_FITTING = ("baseline", "link", "smoothing", "censoring", "std_errors")


class Run(Page):
    """`settings` are the notebook's parameters, checked and completed."""

    def __init__(self, command: str, variables: Mapping[str, Any]) -> None:
        self.command, self._given = command, parse_given(command, variables)
        self._values = values = complete(command, self._given)
        self.settings = SimpleNamespace(**values)
        super().__init__(values["out"], synthetic=values.get("synthetic", True))
        self.event = values.get("event_label") or "the event of interest"
        self.competing = values.get("competing_label") or "a competing event"
        self.period = values.get("period_label") or "period"
        self.inputs: list[dict[str, str]] = []
        self.summary = self.record.content["summary"]

    @property
    def fit_options(self) -> dict[str, Any]:
        return {name: self._values[name] for name in _FITTING}

    @property
    def workers(self) -> dict[str, Any]:
        return {name: self._values[name] for name in ("seed", "n_jobs", "scheduler")}

    def read(self, parameter: str = "data", **changes: Any) -> Cohort:
        """The cohort in the file that this parameter names."""
        options = {name: self._values[name] for name in _READING} | changes
        cohort = read_cohort(self._values[parameter], **options)
        # Now, so that a misspelt name is not found only after all the splits.
        for name in (self.settings.subgroups or []) * (parameter == "data"):
            cohort.table.check(name, as_codes=True)
        self.synthetic |= cohort.table.synthetic
        self.note_input(parameter)
        return cohort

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
        self.note_input("model")
        self.synthetic |= model.learning.synthetic
        given = self.settings.interval
        interval = model.interval if given is None else given
        cohort = self.read(horizon=self.settings.horizon or model.horizon, interval=interval)
        if given is None and interval not in (None, 1):
            cohort.warnings.append(
                f"The model's interval of {interval:g} was used. That is right only if these times have the "
                "same unit as the learning sample's. Set interval to confirm or change it."
            )
        return cohort

    def read_predictions(self, cohort: Cohort) -> np.ndarray:
        """The hazards in the predictions' file, with a paragraph on how it was read."""
        settings, notes = self.settings, list[str]()
        hazards = read_hazards(
            settings.predictions,
            cohort,
            settings.prediction_kind,
            settings.id,
            notes,
            encoding=settings.encoding,
            decimal=settings.decimal,
        )
        self.note_input("predictions")
        self.say("predictions", " ".join(notes), f"Predictions from {Path(settings.predictions).name}.")
        return hazards

    def complete(self, cohort: Cohort, formula: str | None) -> Cohort:
        """The patients who have every covariate. Any others are counted in a caution."""
        used, warnings = complete_cases(cohort, formula) if formula else (cohort, [])
        self.warn(warnings)
        return used

    def by_time(self, time: int) -> str:
        return f"By {self.period} {time}"

    def note_input(self, parameter: str) -> None:
        file = Path(self._values[parameter]).expanduser()
        self.inputs.append({"parameter": parameter, "file": file.name, "sha256": checksum(file)})

    def label(self, term: str) -> str:
        """A coefficient's or a column's name for readers: sex[T.male] becomes "sex: male"."""
        labels = self._values.get("labels") or {}
        category = re.fullmatch(r"([^:\[]+)\[T\.([^\]]*)\]", term)
        if category and term not in labels:
            return f"{labels.get(category[1], category[1])}: {category[2]}"
        return labels.get(term, term)

    def save_model(self, model: Model, name: str = "model.json") -> None:
        if path := self.record.path(name):
            replace(model, learning=replace(model.learning, synthetic=self.synthetic)).save(path)

    def provenance(self) -> None:
        """Show the inputs' checksums, the parameters and the versions."""
        if self.inputs:
            self.table("inputs", pd.DataFrame(self.inputs), "Input files and their SHA-256 checksums.")
        used = {name: value for name, value in self._values.items() if value is not None}
        shown = {
            name: "; ".join(map(str, value)) if isinstance(value, list) else str(value)
            for name, value in used.items()
            if name not in (*PATHS, *UNSAVED, "labels", "synthetic")
        }
        settings = pd.DataFrame({"parameter": list(shown), "value": list(shown.values())})
        self.table("parameters", settings, "The parameters of this run.", fold="Parameters")
        seed = f"Seed {used['seed']}. " if "seed" in used else ""
        self.say("versions", seed + "Versions: " + ", ".join(f"{n} {v}" for n, v in _versions().items()) + ".")

    def finish(self) -> None:
        """Write parameters.yaml and results.json."""
        if self.record.folder is None:
            return
        # The example's files are found again wherever subcal is installed.
        values = self._values | {name: self._given[name] for name in PATHS if name in self._given}
        # subcal stages the files one folder down and then moves them up.
        home = self.record.folder.parent if self.record.folder.name.startswith(STAGE_PREFIX) else self.record.folder
        values = {name: value for name, value in relative_paths(values, home).items() if name not in UNSAVED}
        self.record.write("parameters.yaml", format_parameters(values))
        self.record.save(command=self.command, synthetic=self.synthetic, parameters=values, versions=_versions())


def _versions() -> dict[str, str]:
    return {"Python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
