"""A run of one of the three report notebooks: its parameters, its inputs and its provenance."""

from collections.abc import Callable, Mapping
from inspect import signature
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from analysis.base.disk import user_path
from analysis.command.changes import watch
from analysis.command.parameter_file import UNSAVED, format_parameters, relative_paths
from analysis.command.parameters import INPUTS, PATHS, Values, files_of, parameters_of
from analysis.command.provenance import describe_inputs, show_provenance, versions
from analysis.command.settings import complete, parse_given, unused_cautions, unused_labels
from analysis.data.cohort import Cohort
from analysis.data.outcomes import AbsentCodeError
from analysis.data.predictions import read_with_note
from analysis.data.reading import read_cohort
from analysis.data.risks import Risks
from analysis.model.cause_specific.fitted import OwnModel
from analysis.model.cause_specific.fitting import CauseSpecific
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray, fit
from analysis.model.options import FIT_OPTIONS
from analysis.plots.labels import Labels
from analysis.report.page import Page
from analysis.studies.parallel import Result, start_ahead
from analysis.weights.censoring import departures


class Run:
    """A notebook's parameters, checked and completed, and the page that shows its results.

    Parameters
    ----------
    command : {"report", "validate", "simulate"}
    variables : mapping
        The notebook's `globals()`. If a parameter changes there later, each cell shows a caution.

    Attributes
    ----------
    settings : namespace
        The parameters that the run uses and records. `parameters` holds the same values as a dict.
    page : Page
    further_times : list
        Times at which a period must end, besides those among the parameters: an equation's, for example.
    """

    def __init__(self, command: str, variables: Mapping[str, object]) -> None:
        self.command = command
        self._declared = _declared(command, variables)
        self._given = parse_given(command, {name: variables[name] for name in self._declared})
        self.settings = SimpleNamespace(**complete(command, self._given))
        self.parameters: Values = vars(self.settings)
        self.further_times: list[int | str] = []
        self.inputs = describe_inputs(self.parameters)

        # The simulation has no such parameter, and only synthetic data.
        is_synthetic = self.parameters.get("synthetic", True)
        self.page = Page(self.settings.out, is_synthetic, _labels(self.parameters))
        self.page.record.inputs = [user_path(file) for file in files_of(self.parameters, *INPUTS)]
        self.page.warn(unused_cautions(command, self._given))
        watch(self.page, variables, self._declared)

    @property
    def read_options(self) -> Values:
        """The keyword arguments of `analysis.read_cohort`."""
        # The periods must end at every time that is asked for.
        asked = [*(self.settings.times or []), *(self.parameters.get("prediction_times") or []), *self.further_times]
        values = self.parameters | {"times": asked or None}
        return {name: values[name] for name in signature(read_cohort).parameters if name in values}

    @property
    def fit_options(self) -> Values:
        """The keyword arguments of `analysis.fit`, which the studies take too."""
        options = {name: self.parameters[name] for name in FIT_OPTIONS}
        if "engine" not in self._declared:
            # Released notebooks pass an engine beside these.
            del options["engine"]
        return options

    @property
    def workers(self) -> Values:
        """The keyword arguments that say where a study runs, and its seed."""
        return {name: self.parameters[name] for name in ("seed", "n_jobs", "scheduler")}

    def learner(self, formula: str) -> FineGray | CauseSpecific:
        """What fits this formula to a cohort, with the run's kind of model and its options."""
        if self.settings.learner == "cause-specific":
            return CauseSpecific(formula, **self.fit_options)
        return FineGray.of(formula, self.fit_options)

    def fit(self, cohort: Cohort) -> OwnModel:
        """The run's model. Unlike a resample's, it comes with the checks and cautions of `analysis.fit`."""
        if self.settings.learner == "cause-specific":
            return self.learner(self.settings.formula)(cohort)
        return fit(cohort, self.settings.formula, **self.fit_options)

    def ahead(self, job: Callable[[], Result]) -> Callable[[], Result]:
        """Let an idle core start on a side calculation. Call what this returns for the result."""
        return start_ahead(job, 1 if self.settings.scheduler else self.settings.n_jobs)

    def read(self, parameter: str = "data", **changes: object) -> Cohort:
        """The cohort in the file that this parameter names. `changes` overrule the run's `read_options`."""
        options: Values = {**self.read_options, **changes}
        if parameter == "learning" and self.settings.centre not in (self.settings.censoring_by or []):
            options["centre"] = None  # A model from one hospital may be validated in many.
        cohort = read_cohort(self.parameters[parameter], **options)
        if parameter == "data":
            self.check(cohort)
        else:
            self._take_note(cohort, is_fitted=True)
        return cohort

    def check(self, cohort: Cohort) -> None:
        """Take note of the run's main cohort, and find a misspelt subgroup before a long calculation does."""
        self._take_note(cohort, is_fitted=self.command == "report")
        self.page.use_clock(cohort)
        for name in self.settings.subgroups or []:
            cohort.table.check(name, as_codes=True)
        self.page.warn(cohort.table.cautions(self.settings.subgroups or []))
        self.page.warn(cohort.clock.label_cautions(self.settings.period_label))
        self.page.warn(unused_labels(self.settings.labels or {}, cohort.table.frame.columns))

    def _take_note(self, cohort: Cohort, is_fitted: bool) -> None:
        self.page.synthetic |= cohort.table.synthetic
        if departures(cohort):
            self._follow_design(is_fitted)
        if is_fitted and cohort.cluster:
            self.settings.std_errors = "sandwich"

    def _follow_design(self, is_fitted: bool) -> None:
        """A study design beyond the paper's overrules two options. The record holds what was used."""
        if self.settings.censoring_from == "learning":
            reason = "in this study design, each sample is weighed by its own censoring curve"
            self.page.warn([f"The option censoring_from has no effect in this run: {reason}."])
        self.settings.censoring_from = "validation"
        if is_fitted and self.settings.censoring == "kaplan-meier":
            self.settings.std_errors = "sandwich"

    def read_both(self) -> tuple[Cohort, Cohort]:
        """The learning and the validation cohort. One of them may have nobody censored."""
        try:
            learning = self.read("learning")
        except AbsentCodeError as error:
            validation = self.read("data")
            return self._read_uncensored("learning", validation, error), validation
        try:
            return learning, self.read("data", **self._periods_of(learning))
        except AbsentCodeError as error:
            return learning, self._read_uncensored("data", learning, error)

    def _read_uncensored(self, parameter: str, other: Cohort, error: AbsentCodeError) -> Cohort:
        cohort = self.read(parameter, censored=None, **self._periods_of(other))
        # A code that the other file lacks may be censoring under another name.
        if _event_codes(cohort) - _event_codes(other):
            raise error
        cohort.warnings.append(f"Nobody is censored in {cohort.table.name}.")
        return cohort

    def _periods_of(self, other: Cohort) -> Values:
        """The options that give a second cohort the periods that were picked for the first."""
        if self.settings.interval is not None:
            return {}
        return {"interval": other.clock.interval_text or other.interval, "horizon": other.horizon}

    def read_for(self, model: Model) -> Cohort:
        """The validation cohort of a saved model, which knows its horizon, its interval and maybe its unit of time."""
        settings = self.settings
        self.page.synthetic |= model.learning.synthetic
        if model.learning.design:
            self._follow_design(is_fitted=False)
        horizon = settings.horizon or model.horizon
        if settings.interval is not None:
            return self.read(horizon=horizon)

        clock = model.clock
        if clock.time_unit and (settings.time_unit or settings.start):
            return self.read(horizon=horizon, interval=clock.interval_text)

        # One of the two units is unknown, so the model's interval is right only if they are the same.
        time_unit = settings.time_unit or clock.time_unit
        interval = clock.interval or (1 if time_unit else None)
        cohort = self.read(horizon=horizon, interval=interval, time_unit=time_unit)
        if clock.time_unit:
            cohort.warnings.append(
                f"The follow-up times were taken to be in {clock.time_unit}, like those that the model learned from. "
                "Set time_unit to confirm or change that."
            )
        elif clock.interval not in (None, 1):
            cohort.warnings.append(
                f"The model's interval of {clock.interval:g} was used. That is right only if these times have the "
                "same unit as the learning sample's. Set interval to confirm or change it."
            )
        return cohort

    def read_predictions(self, cohort: Cohort) -> np.ndarray | Risks:
        """What the predictions' file holds, with a paragraph on how it was read."""
        settings = self.settings
        values, note = read_with_note(
            settings.predictions,
            cohort,
            settings.prediction_kind,
            settings.id,
            settings.prediction_times,
            encoding=settings.encoding,
            decimal=settings.decimal,
        )
        self.page.say("predictions", note, f"Predictions from {Path(settings.predictions).name}.")
        return values

    def provenance(self) -> None:
        """Show the inputs' checksums, the parameters and the versions."""
        show_provenance(self.page, self.parameters, self.inputs)

    def finish(self) -> None:
        """Write parameters.yaml and results.json."""
        record = self.page.record
        if record.folder is None:
            return
        # The example's paths are left out, so that its files are found again wherever subcal is installed.
        given_paths = {name: self._given[name] for name in PATHS if name in self._given}
        values = relative_paths(self.parameters | given_paths, record.home)
        saved = {name: value for name, value in values.items() if name not in UNSAVED}
        record.write("parameters.yaml", format_parameters(saved))
        record.save(command=self.command, synthetic=self.page.synthetic, parameters=saved, versions=versions())


def _declared(command: str, variables: Mapping[str, object]) -> list[str]:
    """The parameters that the notebook sets."""
    names = [parameter.name for parameter in parameters_of(command) if parameter.name in variables]
    earlier = variables.get("run")
    if isinstance(earlier, Run) and "engine" in names and "engine" not in earlier._declared:
        # Released notebooks have no such parameter, and a later cell of theirs uses the name for its own ends.
        names.remove("engine")
    return names


def _labels(values: Values) -> Labels:
    words = {}
    for part in ("event", "competing", "period"):
        if values.get(f"{part}_label"):
            words[part] = values[f"{part}_label"]
    return Labels(values.get("labels") or {}, **words)


def _event_codes(cohort: Cohort) -> set[str]:
    if cohort.codes is None:
        return set()
    return set(cohort.codes["code"].str.casefold())
