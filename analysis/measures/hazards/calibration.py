"""Berger & Schmid's calibration check of predicted subdistribution hazards."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.base.display import Shown
from analysis.base.errors import InputError, require_count
from analysis.measures import cautions
from analysis.measures.hazards.groups import hazard_groups
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.hazards.recalibration import ESTIMATES, TESTS, calibration_row, fit_recalibration
from analysis.model.fitted import Model
from analysis.weights.variance import quantile_95

MOST_GROUPS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Shown):
    """The result of `calibrate` and `calibrate_hazards`.

    `intercept` and `slope` are the paper's a and b. With small hazards a mostly mirrors b, so read "too
    high" (below 0) or "too low" (above 0) from `offset_intercept`, which is a given b = 1. `events` is a count,
    and `events / expected` the weighted ratio. `censoring_from` tells whose censoring curve was used.
    `variance_df` are the degrees of freedom of the standard errors, which are finite only with clusters.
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
    censoring_from: str = "validation"
    variance_df: float = np.inf

    def __repr__(self) -> str:
        return f"Calibration(a={self.intercept:.3f}, b={self.slope:.3f}, {self.events:,} events)"

    def _tables(self) -> list[pd.DataFrame]:
        return [self.estimates, self.tests]

    @property
    def estimates(self) -> pd.DataFrame:
        """The intercept, the slope and the offset intercept, with 95% Wald intervals."""
        std_error = pd.Series(self.std_errors).rename_axis("parameter")
        estimate = pd.Series({name: getattr(self, name) for name in self.std_errors}, std_error.index)
        margin = quantile_95(self.variance_df) * std_error
        columns = {"estimate": estimate, "std_error": std_error, "lower": estimate - margin, "upper": estimate + margin}
        return pd.DataFrame(columns)


def row_of(result: Calibration) -> dict[str, float]:
    return calibration_row([getattr(result, name) for name in ESTIMATES], result.tests)


def calibration(cells: Cells, groups: int = 20, inflation: float | None = None) -> Calibration:
    """The paper's check: the groups of its plot, and its recalibration model with the three tests.

    References
    ----------
    Berger and Schmid, arXiv 2001.11240, sections 4 and 5.
    """
    predictions = cells.predictions
    cohort = predictions.cohort
    groups = require_count("groups", groups, 1, MOST_GROUPS)
    fitted = fit_recalibration(cells)
    warnings = [
        *predictions.warnings,
        *cells.weights.cautions,
        *cautions.few_events(cohort.events),
        *cautions.unstable_weights(cohort, cohort.horizon),
    ]
    if cells.are_equal:
        warnings.append("All predicted hazards are equal, so a, b and their tests do not exist.")
    return Calibration(
        **dict(zip(ESTIMATES, fitted.estimates.tolist(), strict=True)),
        std_errors=dict(zip(ESTIMATES, fitted.std_errors.tolist(), strict=True)),
        groups=hazard_groups(cells, groups),
        tests=pd.DataFrame(fitted.tests(inflation), pd.Index(TESTS, name="test")),
        patients=len(cohort),
        excluded=predictions.excluded,
        events=len(cells.event_hazard),
        expected=cells.expected / cells.weights.mean_event_weight,
        events_near_zero=int(np.count_nonzero(cells.event_hazard < cautions.TINY_HAZARD)),
        warnings=warnings,
        variance_df=fitted.variance_df,
    )


def recalibrate(model: Model, result: Calibration, slope: bool = True) -> Model:
    """Update a model to the patients that it was calibrated on. Check the new model on yet others.

    Parameters
    ----------
    model : Model
    result : Calibration
        Of this model, from `calibrate`.
    slope : bool
        Apply a and b to the hazards or, if false, the offset intercept alone.

    Returns
    -------
    Model
        Its `coefficients` stay those of the original fit.
    """
    if not (isinstance(model, Model) and isinstance(result, Calibration)):
        raise InputError(
            "recalibrate updates the hazards of a model from fit, and takes that model and its result from calibrate. "
            "To update the risks of any predictor, or those that an assessment judged, use recalibrate_risk."
        )
    a = result.intercept if slope else result.offset_intercept
    b = result.slope if slope else 1.0
    if not np.isfinite([a, b]).all():
        raise InputError("This calibration has no slope. Recalibrate with slope=False.")
    # a + b (earlier a + earlier b x) is again a line in the original logit x.
    earlier_a, earlier_b = model.recalibration or (0.0, 1.0)
    return replace(model, recalibration=(a + b * earlier_a, b * earlier_b))
