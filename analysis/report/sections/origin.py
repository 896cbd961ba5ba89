"""Where the predictions of an external validation come from."""

from dataclasses import dataclass

from analysis.data.cohort import Cohort
from analysis.model.fitted import Model
from analysis.model.fitting import complete_cases
from analysis.model.predictor import Capabilities, Predictor, capabilities
from analysis.model.published.equation import Equation
from analysis.model.published.update import RiskUpdate
from analysis.report.page import Page
from analysis.report.sections import cohort as cohort_section
from analysis.report.sections import published
from analysis.report.sections.external import cohort_comparison
from analysis.report.sections.missing import missing
from analysis.report.sections.model import model

# Risks at up to this many times are all scored, unless the run names its times.
_MOST_DEFAULT_TIMES = 5


@dataclass(frozen=True, eq=False)
class PredictionSource:
    """One source of predictions, as a run has read it.

    Attributes
    ----------
    file : str
        The name of the file that it was read or learned from.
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

    file: str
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
        return self._offers.model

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


def origin(page: Page, source: PredictionSource, cohort: Cohort) -> None:
    """The learning sample, the model, the equation or the table: whichever the source has."""
    if source.note:
        page.say("predictions", source.note, f"Predictions from {source.file}.")
    if source.learning and source.model:
        page.save_model(source.model)
        formula = source.model.formula
        used = complete_cases(source.learning, formula, source.missing)
        cohort_section.cohort(page, source.learning, used, formula, "learning")
        missing(page, source.learning, used, formula, name="learning_missing")
    if source.model:
        model(page, source.model)
        cohort_comparison(page, source.model, cohort)
    if source.equation:
        published.equation(page, source.equation, cohort)
    if source.update:
        published.earlier_update(page, source.update)
