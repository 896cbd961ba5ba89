"""A fitted cause-specific model and its predictions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike
from analysis.base.display import Shown
from analysis.base.errors import InputError, listing
from analysis.data.clock import Clock
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table
from analysis.data.outcomes import matching_codes
from analysis.model.cause_specific.incidence import cumulative_incidence, incidence_derivatives
from analysis.model.file import model_content, write_json
from analysis.model.fitted import Model
from analysis.model.learning import LearningSample
from analysis.model.predictor import model_cautions
from analysis.model.risk_intervals import hazard_slopes, parameter_gradient, risk_table
from analysis.model.times import Times
from analysis.weights.periods import patient_blocks
from analysis.weights.variance import quantile_95

FORMAT = "subcal-cause-specific-model"
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class CauseSpecificModel(Shown):
    """A cause-specific hazards model in discrete time. Made by a `CauseSpecific` learner and by `load_model`.

    Attributes
    ----------
    causes : tuple of str
        The source's codes for the events, that of interest first.
    regressions : dict
        By cause, the regression of its hazard. These lend their coefficients and curves, but their own risks would
        ignore the other causes. A cause that nobody had within the horizon has none, and its risk is 0.
    warnings : list of str
    """

    causes: tuple[str, ...]
    regressions: dict[str, Model]
    warnings: list[str]

    def __repr__(self) -> str:
        return f"CauseSpecificModel({self.formula!r}, causes {listing(self.causes)})"

    def _tables(self) -> list[pd.DataFrame]:
        return [self.coefficients]

    def save(self, path: PathLike) -> None:
        """Write plain, versioned JSON that holds no patient's row."""
        write_json(self.content(), path)

    def content(self) -> dict[str, object]:
        """What the file holds."""
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "causes": self.causes,
            "warnings": self.warnings,
            "regressions": {cause: model_content(regression) for cause, regression in self.regressions.items()},
        }

    def with_learning(self, learning: LearningSample) -> "CauseSpecificModel":
        """The same model with another summary of its learning sample."""
        changed = {self.causes[0]: replace(self.of_interest, learning=learning)}
        return replace(self, regressions=self.regressions | changed)

    # How it was fitted

    @property
    def of_interest(self) -> Model:
        """The regression of the event of interest, which always has the formula and the options as given."""
        return self.regressions[self.causes[0]]

    @property
    def formula(self) -> str:
        return self.of_interest.formula

    @property
    def missing(self) -> str:
        return self.of_interest.missing

    @property
    def imputations(self) -> int | None:
        return self.of_interest.imputations

    @property
    def censoring(self) -> str:
        return self.of_interest.censoring

    @property
    def horizon(self) -> int:
        return self.of_interest.horizon

    @property
    def clock(self) -> Clock:
        return self.of_interest.clock

    @property
    def learning(self) -> LearningSample:
        return self.of_interest.learning

    @property
    def times(self) -> tuple[int, ...]:
        """The periods by whose end it gives a risk."""
        return tuple(range(1, self.horizon + 1))

    # Its estimates

    @property
    def coefficients(self) -> pd.DataFrame:
        """By cause and term, as `Model.coefficients`. The hazard ratios are cause-specific ones."""
        tables = {cause: regression.coefficients for cause, regression in self.regressions.items()}
        return pd.concat(tables, names=["cause"])

    @property
    def term_tests(self) -> pd.DataFrame:
        """By cause and term, as `Model.term_tests`."""
        tables = {cause: regression.term_tests for cause, regression in self.regressions.items()}
        return pd.concat(tables, names=["cause"])

    def equation(self, times: Times | None = None) -> NoReturn:
        """There is none, and this says what to do in its place."""
        raise InputError(
            "A cause-specific model has no single equation for the risk, which depends on every cause's hazard. Pass "
            "the model on as its file model.json, from which subcal predict gives any patient's risk."
        )

    # Its predictions

    def predict_incidence(
        self, patients: Cohort | pd.DataFrame, times: Times | None = None, cause: object = None
    ) -> np.ndarray:
        """Each patient's risk of one cause by each of `times`, patients x times.

        Parameters
        ----------
        patients : Cohort or DataFrame
            A missing covariate gives NaN, unless the model imputes.
        times : time or list of times, optional
            Text such as "5 years", or numbers of periods. By default the end of every period.
        cause : optional
            One of `causes`. By default the event of interest.

        Returns
        -------
        array
        """
        periods = self.of_interest.periods_for(patients, times)
        predict = partial(self._risks, cause=self._named(cause), periods=periods)
        return self.of_interest.for_each_patient(patients, predict, len(periods))

    def predict_risk(
        self, patients: Cohort | pd.DataFrame, times: Times | None = None, cause: object = None
    ) -> pd.DataFrame:
        """The same risks with 95% confidence intervals, by default at the horizon, as in `Model.predict_risk`.

        The variance of a risk F is Σ_k g_k' V_k g_k, where g_k is its gradient in the parameters of cause k and V_k
        their covariance. That takes the causes' estimates as independent, which they are unless patients come in
        clusters. The interval is a Wald interval for log(-log(1 - F)).
        """
        periods = self.of_interest.periods_for(patients, self.horizon if times is None else times)
        predict = partial(self._risks_with_limits, cause=self._named(cause), periods=periods)
        limits = self.of_interest.for_each_patient(patients, predict, len(periods), 3)
        return risk_table(patients, periods, limits)

    def cautions(self, cohort: Cohort) -> list[str]:
        """What to know before judging its risks in this cohort."""
        cautions = model_cautions(self.of_interest, cohort)
        if cohort.causes[0] in self.causes[1:] and self.causes[0] in cohort.causes[1:]:
            cautions.append(
                f"The model predicts the event {self.causes[0]!r}, but this cohort's event of interest is "
                f"{cohort.causes[0]!r}. Unless the two files code their events differently, set event_of_interest to "
                f"{self.causes[0]!r}."
            )
        return cautions

    def _named(self, cause: object) -> str:
        if cause is None:
            return self.causes[0]
        is_meant = matching_codes(cause, self.causes, {})
        if not is_meant.any():
            raise InputError(f"The model has no cause {cause!r}. Its causes are {listing(self.causes)}.")
        return self.causes[np.argmax(is_meant)]

    def _blocks(self, table: Table) -> Iterator[tuple[slice, list[np.ndarray], np.ndarray]]:
        """For each block of patients: its rows, each regression's centred columns, and all causes' rates."""
        regressions = list(self.regressions.values())
        columns = [regression.centred(table) for regression in regressions]
        for rows in patient_blocks(len(table.frame), self.horizon * len(regressions)):
            centred = [each[:, rows] for each in columns]
            hazards = [model.hazards_of(model.parts_of(own)) for model, own in zip(regressions, centred, strict=True)]
            yield rows, centred, -np.log1p(-np.array(hazards))

    def _risks(self, table: Table, cause: str, periods: np.ndarray) -> np.ndarray:
        risks = np.zeros((len(table.frame), len(periods)))
        if cause in self.regressions:
            position = list(self.regressions).index(cause)
            for rows, _, rates in self._blocks(table):
                risks[rows] = cumulative_incidence(rates[:, :, : periods.max()], position)[:, periods - 1]
        return risks

    def _std_errors(self, table: Table, cause: str, periods: np.ndarray) -> np.ndarray:
        """Of the risks, patients x periods, by the delta method."""
        variances = np.zeros((len(table.frame), len(periods)))
        if cause not in self.regressions:
            return variances
        position = list(self.regressions).index(cause)
        regressions = self.regressions.values()
        for rows, centred, rates in self._blocks(table):
            # A rate is -log(1 - hazard), so its derivative in the linear predictor is the hazard's times exp(rate).
            slopes = [
                hazard_slopes(model, model.parts_of(own)) for model, own in zip(regressions, centred, strict=True)
            ]
            rate_slopes = np.array(slopes) * np.exp(rates)
            for column, period in enumerate(periods):
                derivatives = incidence_derivatives(rates[:, :, :period], position) * rate_slopes[:, :, :period]
                for model, own, in_predictors in zip(regressions, centred, derivatives, strict=True):
                    gradient = parameter_gradient(model, own, in_predictors)
                    variances[rows, column] += np.sum(gradient @ model.covariance * gradient, axis=1)
        return np.sqrt(variances)

    def _risks_with_limits(self, table: Table, cause: str, periods: np.ndarray) -> np.ndarray:
        """Patients x periods x (risk, lower, upper). A risk that rests on no estimate has no limits."""
        risks = self._risks(table, cause, periods)
        std_errors = self._std_errors(table, cause, periods)
        quantile = quantile_95(min(regression.degrees_of_freedom for regression in self.regressions.values()))

        cumulative_hazard = -np.log1p(-risks)
        with np.errstate(all="ignore"):
            factor = np.exp(quantile * std_errors / ((1 - risks) * cumulative_hazard))
            factor[std_errors == 0] = np.nan
            lower = -np.expm1(-cumulative_hazard / factor)
            upper = -np.expm1(-cumulative_hazard * factor)
        return np.stack([risks, lower, upper], axis=-1)


# The models that subcal fits.
OwnModel = Model | CauseSpecificModel


def regression_of(model: OwnModel) -> Model:
    """The regression of the event of interest, which tells the form of either model and what it learned from."""
    return model.of_interest if isinstance(model, CauseSpecificModel) else model
