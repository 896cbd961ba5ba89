"""A model, or any other predictor of new patients, whose risks are moved by an update."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike
from analysis.base.display import Shown
from analysis.base.errors import InputError
from analysis.data.clock import Clock, Time
from analysis.data.cohort import Cohort
from analysis.data.risks import at_times
from analysis.model.cause_specific.fitted import CauseSpecificModel
from analysis.model.file import model_content, write_json
from analysis.model.fitted import Model
from analysis.model.predictor import Predictor, capabilities, is_learner, model_cautions
from analysis.model.published.equation import Equation
from analysis.model.published.update import RiskUpdate

FORMAT = "subcal-recalibrated"
_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Recalibrated(Shown):
    """A `predictor` with an `update` of its risks. Made by `RiskUpdate.apply` and `load_model`."""

    predictor: Predictor
    update: RiskUpdate

    def __repr__(self) -> str:
        return f"Recalibrated({self.predictor!r}, {self.update!r})"

    @property
    def times(self) -> tuple[int, ...]:
        """The periods by whose end it gives a risk."""
        return self.update.times

    @property
    def clock(self) -> Clock:
        return self.update.clock

    @property
    def horizon(self) -> int:
        return self.times[-1]

    @property
    def formula(self) -> str | None:
        """The covariates that a patient needs, as a formula, if the predictor tells."""
        offers = capabilities(self.predictor)
        return None if offers.columns is None else offers.formula

    @property
    def missing(self) -> str:
        return capabilities(self.predictor).missing

    def cautions(self, cohort: Cohort) -> list[str]:
        offers = capabilities(self.predictor)
        return model_cautions(offers.model, cohort) if offers.model else offers.cautions(cohort)

    def predict_incidence(self, patients: Cohort, times: Sequence[Time] | Time | None = None) -> np.ndarray:
        """The updated risks, patients x times. By default for every period, with NaN outside the update's times."""
        risks = np.asarray(self.predictor.predict_incidence(patients, list(self.times)), dtype=float)
        moved = self.update.move(risks.reshape(len(patients), len(self.times)))
        return at_times(moved, self.times, times, self.clock)

    def save(self, path: PathLike) -> None:
        """Write JSON for `load_model`: the model as its own file would hold it, and the update."""
        content = {
            "format": FORMAT,
            "format_version": _FORMAT_VERSION,
            "update": {str(period): line.content for period, line in self.update.lines.items()},
            "model": _content_of(self.predictor),
        }
        write_json(content, path)

    def _tables(self) -> list[pd.DataFrame]:
        return [self.update.table]


def with_update(predictor: Predictor, update: RiskUpdate) -> Predictor:
    """The predictor with the update applied, after any that it has already."""
    if is_learner(predictor):
        raise InputError("An update moves finished predictions, and this is a learner. Let it learn first.")
    if isinstance(predictor, Equation):
        return predictor.updated(update)
    if isinstance(predictor, Recalibrated):
        return replace(predictor, update=predictor.update.then(update))
    hazards = capabilities(predictor).hazards
    if hazards is not None:
        return update.apply(hazards)
    if isinstance(predictor, Model | CauseSpecificModel):
        return Recalibrated(predictor, update.for_predictions(predictor.clock, range(1, predictor.horizon + 1)))
    return Recalibrated(predictor, update.for_predictions(update.clock, capabilities(predictor).times))


def without_update(predictor: Predictor) -> Predictor:
    """The model inside a recalibrated one, and any other predictor as it is."""
    return predictor.predictor if isinstance(predictor, Recalibrated) else predictor


def _content_of(predictor: Predictor) -> dict[str, object]:
    if isinstance(predictor, Model):
        return model_content(predictor)
    if isinstance(predictor, CauseSpecificModel):
        return predictor.content()
    raise InputError(
        f"subcal cannot save a {type(predictor).__name__}. Save it with its own library, and the update with its "
        "method save. Later, join them again with read_recalibration(file).apply(predictor)."
    )


def recalibrated_from_content(content: dict[str, Any], model: Predictor) -> Predictor:
    """From a saved file's content, and the `model` that was made of its entry "model"."""
    if content.get("format_version") != _FORMAT_VERSION:
        raise InputError(f"The file has format version {content.get('format_version')!r}. Upgrade subcal.")
    return with_update(model, RiskUpdate.parse(content["update"], Clock()))
