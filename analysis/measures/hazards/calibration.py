"""Berger & Schmid's calibration check of predicted subdistribution hazards."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice, require_count, warn_all
from analysis.data.cohort import Cohort
from analysis.measures import cautions
from analysis.measures.hazards.groups import hazard_groups
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.hazards.recalibration import fit_recalibration, tests_table
from analysis.measures.predictions import Predictions
from analysis.model.fitted import Model, Z
from analysis.weights.censoring import censoring_survival

MOST_GROUPS = 1000


@dataclass(frozen=True, eq=False)
class Calibration:
    """The result of `calibrate` and `calibrate_hazards`.

    `intercept` and `slope` are the paper's a and b. With small hazards a mostly mirrors b, so read "too
    high" (below 0) or "too low" (above 0) from `offset_intercept`, which is a given b = 1.
    """

    intercept: float
    slope: float
    offset_intercept: float
    std_errors: dict[str, float]
    groups: pd.DataFrame
    tests: pd.DataFrame
    patients: int
    excluded: int
    events: int
    expected: float
    events_near_zero: int
    warnings: list[str]

    def __repr__(self) -> str:
        return f"Calibration(a={self.intercept:.3f}, b={self.slope:.3f}, {self.events:,} events)"

    @property
    def estimates(self) -> pd.DataFrame:
        """The intercept, the slope and the offset intercept, with 95% Wald intervals."""
        error = pd.Series(self.std_errors).rename_axis("parameter")
        estimate = pd.Series({name: getattr(self, name) for name in self.std_errors}, error.index)
        return pd.DataFrame(
            {
                "estimate": estimate,
                "std_error": error,
                "lower": estimate - Z * error,
                "upper": estimate + Z * error,
            }
        )


def calibrate(model: Model, validation: Cohort, groups: int = 20, censoring_from: str = "learning") -> Calibration:
    """Calibration groups, the recalibration model and its tests, on patients that the model has not seen.

    Take G from "learning" for a random split and from "validation" for an external cohort. The tests ask
    whether these very predictions are calibrated. Their `_adjusted` columns ask whether the model's form is
    right, and hold only if both samples come from one population.
    """
    if not isinstance(model, Model):
        raise InputError("calibrate needs a model from fit or load_model. For hazards use calibrate_hazards.")
    result = calibrate_quietly(Predictions.of(model, validation), groups, censoring_from)
    warn_all(result.warnings)
    return result


def calibrate_hazards(
    hazards: Any, validation: Cohort, groups: int = 20, *, censoring: str = "kaplan-meier"
) -> Calibration:
    """The same for subdistribution hazards from any source, patients x horizon. G is the cohort's own."""
    result = calibrate_quietly(Predictions.of(hazards, validation), groups, "validation", censoring)
    warn_all(result.warnings)
    return result


def weighting_survival(predictions: Predictions, censoring_from: str, censoring: str = "kaplan-meier") -> np.ndarray:
    model = predictions.model
    require_choice("censoring_from", censoring_from, ("learning", "validation"))
    if model and censoring_from == "learning":
        return model.censoring_survival
    return censoring_survival(predictions.cohort, model.censoring if model else censoring)


def calibrate_quietly(
    predictions: Predictions,
    groups: int = 20,
    censoring_from: str = "learning",
    censoring: str = "kaplan-meier",
) -> Calibration:
    cohort, model = predictions.cohort, predictions.model
    groups = require_count("groups", groups, 1, MOST_GROUPS)
    if not cohort.events:
        raise InputError("The validation sample has no event of interest. Validate on more patients.")
    cells = Cells(predictions, weighting_survival(predictions, censoring_from, censoring))
    table = hazard_groups(cells, groups)
    constant = table["upper_limit"].iloc[-1] <= table["lower_limit"].iloc[0] * (1 + 1e-9)
    fitted = fit_recalibration(cells, constant)

    warnings = predictions.warnings + cautions.few_events(cohort.events) + cautions.extreme_hazards(cells, model)
    warnings += cautions.unstable_weights(cohort, cohort.horizon)
    if constant:
        warnings.append("All predicted hazards are equal, so a, b and their tests do not exist.")
    inflation = None
    if model:
        warnings += cautions.sparse_periods(model) + cautions.different_censoring(model, cohort, censoring_from)
        # A recalibrated model has learned from a second sample, so 1 + N/n no longer applies.
        inflation = None if model.recalibration else 1 + len(cohort) / model.learning.patients
    names = ("intercept", "slope", "offset_intercept")
    return Calibration(
        **dict(zip(names, fitted.estimates.tolist(), strict=True)),
        std_errors=dict(zip(names, fitted.std_errors.tolist(), strict=True)),
        groups=table,
        tests=tests_table(fitted.statistics, inflation),
        patients=len(cohort),
        excluded=predictions.excluded,
        events=cohort.events,
        expected=cells.expected,
        events_near_zero=int(np.count_nonzero(cells.event_hazard < cautions.TINY_HAZARD)),
        warnings=warnings,
    )


def recalibrate(model: Model, result: Calibration, slope: bool = True) -> Model:
    """The model with a and b applied to its hazards or, if `slope` is false, the offset intercept alone.

    `coefficients` stay those of the original fit. Check the new model on yet other patients.
    """
    a, b = (result.intercept, result.slope) if slope else (result.offset_intercept, 1.0)
    if not np.isfinite([a, b]).all():
        raise InputError("This calibration has no slope. Recalibrate with slope=False.")
    earlier_a, earlier_b = model.recalibration or (0.0, 1.0)
    return replace(model, recalibration=(a + b * earlier_a, b * earlier_b))
