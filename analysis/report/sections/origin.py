"""Where the predictions of an external validation come from."""

from dataclasses import dataclass
from pathlib import Path

from analysis.data.clock import Time
from analysis.data.cohort import Cohort
from analysis.measures.risks.scores import check_times
from analysis.model.cause_specific.fitted import OwnModel, regression_of
from analysis.model.fitted import Model
from analysis.model.fitting import complete_cases
from analysis.model.predictor import Capabilities, Predictor, capabilities
from analysis.model.published.equation import Equation
from analysis.model.published.recalibrated import Recalibrated, without_update
from analysis.model.published.update import RiskUpdate
from analysis.report.page import Page
from analysis.report.sections import cohort as cohort_section
from analysis.report.sections import published
from analysis.report.sections.cause_specific import own_model
from analysis.report.sections.external import cohort_comparison
from analysis.report.sections.missing import missing
from analysis.report.sections.model_equation import model_equation

# Risks at up to this many times are all scored, unless the run names its times.
_MOST_DEFAULT_TIMES = 5


@dataclass(frozen=True, eq=False)
class PredictionSource:
    """One source of predictions, as a run has read it.

    Attributes
    ----------
    name : str
        What the report calls it beside other sources.
    file : Path
        The file that it was read or learned from.
    predictor : Predictor
        What is judged. Any saved `update` has been applied to it.
    horizon : int
        That of the validation cohort.
    censoring : str
        The estimator of the censoring distribution that weighs its hazards.
    learning : Cohort or None
        The patients that this run fitted it to.
    equation : Equation or None
        The equation as published.
    note : str
        How a table of predictions was understood.
    """

    name: str
    file: Path
    predictor: Predictor
    horizon: int
    censoring: str
    learning: Cohort | None = None
    equation: Equation | None = None
    note: str = ""
    update: RiskUpdate | None = None

    @property
    def _offers(self) -> Capabilities:
        return capabilities(self.predictor)

    @property
    def model(self) -> Model | None:
        """The predictor, if it is subcal's own model with its hazards as fitted."""
        return self._offers.model

    @property
    def fitted(self) -> OwnModel | None:
        """subcal's own model, even if an update has moved its risks since."""
        original = without_update(self.predictor)
        return original if isinstance(original, OwnModel) else None

    @property
    def formula(self) -> str:
        """The covariates that a patient needs, as a formula."""
        return self._offers.formula

    @property
    def missing(self) -> str:
        return self._offers.missing

    @property
    def times(self) -> list[int]:
        """The periods within the horizon by whose end it gives a risk."""
        offered = self._offers.times or range(1, self.horizon + 1)
        return [time for time in offered if time <= self.horizon]

    @property
    def default_times(self) -> list[int] | None:
        """Its own times, if it has only a few."""
        has_few = self._offers.times is not None and len(self.times) <= _MOST_DEFAULT_TIMES
        return self.times if has_few and self.times else None

    @property
    def has_hazards(self) -> bool:
        return len(self.times) == self.horizon

    def columns_of_others(self, sources: list["PredictionSource"]) -> list[str]:
        """The covariates that other sources use and this one does not."""
        columns: list[str] = []
        for source in sources:
            columns += source._offers.columns or []
        own = self._offers.columns or []
        return [name for name in dict.fromkeys(columns) if name not in own]


def origin(page: Page, sources: list[PredictionSource], cohort: Cohort, times: list[Time] | None = None) -> None:
    """The first source in full: its learning sample, model, equation or table. Each other one follows in brief.

    A model's equation is written out for the `times`, and for its horizon.
    """
    first, *others = sources
    _in_full(page, first, cohort, f"{first.name}: " if others else "", times)
    for number, source in enumerate(others, start=2):
        page.say(f"source_{number}", _in_brief(source), f"{source.name}.")
        if source.equation:
            with page.folded(f"The equation of {source.name}"):
                published.equation(page, source.equation, cohort, f"_{number}")


def _in_full(page: Page, source: PredictionSource, cohort: Cohort, prefix: str, times: list[Time] | None) -> None:
    if source.note:
        page.say("predictions", source.note, f"{prefix}Predictions from {source.file.name}.")
    if source.learning and source.fitted:
        page.save_model(source.fitted)
        used = complete_cases(source.learning, source.formula, source.missing)
        cohort_section.cohort(page, source.learning, used, source.formula, "learning")
        missing(page, source.learning, used, source.formula, name="learning_missing")
    if source.fitted:
        own_model(page, source.fitted)
        cohort_comparison(page, regression_of(source.fitted), cohort)
    # An update's risks are not those of the model's equation.
    if source.fitted and source.fitted is source.predictor:
        periods = check_times([*(times or []), cohort.horizon], cohort)
        model_equation(page, source.fitted, cohort, periods)
    if source.equation:
        published.equation(page, source.equation, cohort)
    update = source.predictor.update if isinstance(source.predictor, Recalibrated) else source.update
    if update:
        published.earlier_update(page, update)


def _in_brief(source: PredictionSource) -> str:
    if source.note:
        return f"These predictions come from {source.file.name}. {source.note}"
    if source.equation:
        return f"This is the equation in {source.file.name}."
    return f"This is the saved model in {source.file.name}."


def updates(page: Page, sources: list[PredictionSource], cohort: Cohort, times: list[int]) -> None:
    """Offer an update of each source's risks. The files of the second and later ones carry their number."""
    for number, source in enumerate(sources, start=1):
        suffix = f"_{number}" if number > 1 else ""
        name = source.name if len(sources) > 1 else ""
        published.recalibrated_risks(page, source.predictor, cohort, times, source.update, suffix, name)
