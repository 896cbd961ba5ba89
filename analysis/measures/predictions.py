"""What a measure sees of any predictor: its predictions for one cohort."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from analysis.base.errors import InputError, listing
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.design import with_period_ends
from analysis.data.hazards import hazards_from_incidence, incidence_from_hazards
from analysis.measures.steps import band_ends
from analysis.model.fitted import Model
from analysis.model.formula.terms import complete_rows
from analysis.model.missing.imputing import imputed
from analysis.model.predictor import Capabilities, Predictor, Source, Times, as_predictor, capabilities
from analysis.model.solver.links import LINKS
from analysis.weights.periods import patient_blocks

# Single-precision arithmetic can put a probability this far outside 0 to 1.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Predictions:
    """Hazards, patients x horizon. The subclasses keep other `values`, but always a row for each patient.

    Attributes
    ----------
    cohort : Cohort
        The patients who have a prediction. `excluded` counts the others.
    censoring : str
        The estimator of the censoring distribution that goes with the predictions.
    covariates : list of str
        The columns that the predictions are known to rest on.
    further_copies : tuple of Predictions
        Under multiple imputation these predictions are for the first completed copy of the cohort, and those are
        for the others.
    """

    cohort: Cohort
    values: np.ndarray
    excluded: int = 0
    warnings: list[str] = field(default_factory=list)
    censoring: str = "kaplan-meier"
    covariates: list[str] = field(default_factory=list)
    further_copies: tuple["Predictions", ...] = ()

    @staticmethod
    def of(source: Source, validation: Cohort, times: Times | None = None) -> "Predictions":
        """A predictor's predictions for a cohort. If only some `times` will be scored, naming them can save work."""
        require_cohort(validation)
        predictor = as_predictor(source, validation)
        offers = capabilities(predictor)
        cohort, warnings = offers.usable(validation)
        warnings = warnings + offers.cautions(cohort) + cohort.table.cautions(offers.columns or [])
        if offers.model:
            _require_same_horizon(offers.model, cohort)

        copies = [_predict(predictor, offers, copy, times) for copy in _completed_copies(cohort, offers)]
        return replace(
            copies[0],
            excluded=len(validation) - len(copies[0].cohort),
            warnings=warnings + copies[0].warnings,
            further_copies=tuple(copies[1:]),
        )

    def each_copy(self) -> list["Predictions"]:
        """The predictions for each completed copy of the cohort. Without multiple imputation there is just one."""
        return [replace(self, further_copies=()), *self.further_copies] if self.further_copies else [self]

    @property
    def times(self) -> tuple[int, ...]:
        """The periods by whose end the risk is known."""
        return tuple(range(1, self.cohort.horizon + 1))

    @property
    def has_hazards(self) -> bool:
        """Whether the risk is known for every period."""
        return len(self.times) == self.cohort.horizon

    @cached_property
    def period_ends(self) -> tuple[int, ...]:
        """Where periods must end for a check of the hazards: at `times`, or after each step of a step function."""
        if not self.has_hazards:
            return self.times
        return band_ends(self.hazards(slice(None)), self.cohort) or self.times

    @property
    def learned_censoring(self) -> np.ndarray | None:
        """G(0), ..., G(horizon - 1) of the learning sample, if the predictor keeps one from the paper's design."""
        return None

    def hazards(self, rows: slice) -> np.ndarray:
        """The subdistribution hazards of a block of patients, patients x horizon."""
        return self.values[rows]

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """The hazards, a block of patients at a time."""
        for rows in patient_blocks(len(self.cohort), self.cohort.horizon):
            yield rows, self.hazards(rows)

    def risks(self, times: Times | np.ndarray) -> np.ndarray:
        """The predicted cumulative incidence, times x patients."""
        periods = np.asarray(times)
        risks = np.empty((len(periods), len(self.cohort)))
        for rows in patient_blocks(len(self.cohort), self.cohort.horizon):
            risks[:, rows] = self._risks(rows, periods).T
        return risks

    def _risks(self, rows: slice, times: np.ndarray) -> np.ndarray:
        hazards = self.hazards(rows)[:, : times.max()]
        return incidence_from_hazards(hazards)[:, times - 1]

    def subset(self, rows: np.ndarray | slice) -> "Predictions":
        further_copies = tuple(copy.subset(rows) for copy in self.further_copies)
        return replace(self, cohort=self.cohort.subset(rows), values=self.values[rows], further_copies=further_copies)

    def between(self, times: Times) -> "Predictions":
        """The hazards in longer periods, which end at `times`. The exact-time weights make any grid valid."""
        hazards = hazards_from_incidence(self.risks(times).T)
        further_copies = tuple(copy.between(times) for copy in self.further_copies)
        cohort = with_period_ends(self.cohort, times)
        return Predictions(cohort, hazards, self.excluded, self.warnings, further_copies=further_copies)

    def estimation_error(self, rows: slice, weights: np.ndarray, by_period: bool) -> np.ndarray:
        """How the expected events move with the errors of the fit, as loadings on independent standard normals.

        `weights` are those of the block's person-periods. The result has a row for each of its patients, or for
        each period. Predictions without a covariance count as known, and have no columns.
        """
        count = weights.shape[1] if by_period else weights.shape[0]
        return np.zeros((count, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelPredictions(Predictions):
    """`values` are the model's `patient_parts`, so that hazards exist for one block of patients at a time."""

    model: Model

    @cached_property
    def period_ends(self) -> tuple[int, ...]:
        return self.times

    @property
    def learned_censoring(self) -> np.ndarray | None:
        return None if self.model.learning.design else self.model.censoring_survival

    def hazards(self, rows: slice) -> np.ndarray:
        return self.model.hazards_of(self.values[rows])

    def _risks(self, rows: slice, times: np.ndarray) -> np.ndarray:
        return self.model.risks_of(self.values[rows], times)

    def estimation_error(self, rows: slice, weights: np.ndarray, by_period: bool) -> np.ndarray:
        """By the delta method. Expected events are sum(w h(eta)), so their gradient is sum(w h'(eta) x).

        Every column x of a person-period is a patient's value times a period's value, which keeps the sums small.
        """
        model = self.model
        link = LINKS[model.link]
        derivatives = weights * link.density(link.predictor(self.hazards(rows)))
        if model.recalibration:
            derivatives *= model.recalibration[1]

        fixed, varying = np.split(self._centred[:, rows], [len(model.design.columns)])
        baseline_basis = model.baseline_form.expand(np.eye(model.baseline_form.size))
        every_patient = np.ones((1, len(derivatives)))
        every_period = np.ones((model.horizon, 1))
        factors = [(every_patient, baseline_basis), (fixed, every_period)]
        if model.curves is not None:
            factors += [(column[None], model.curves) for column in varying]

        gradients = []
        for of_patients, of_periods in factors:
            if by_period:
                gradients.append((of_patients @ derivatives).T * of_periods)
            else:
                gradients.append(of_patients.T * (derivatives @ of_periods))
        return np.hstack(gradients) @ self._covariance_root

    @cached_property
    def _centred(self) -> np.ndarray:
        return self.model.centred(self.cohort)

    @cached_property
    def _covariance_root(self) -> np.ndarray:
        """A matrix R with R R' = the covariance. It is taken from the correlations, whose scales are alike."""
        std_errors = np.sqrt(np.diag(self.model.covariance))
        correlation = self.model.covariance / np.outer(std_errors, std_errors)
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        return std_errors[:, None] * eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskPredictions(Predictions):
    """`values` are the risks by the `known` times. Nothing is assumed between them."""

    known: tuple[int, ...]

    @classmethod
    def asked_of(cls, predictor: Predictor, cohort: Cohort, times: Times | None) -> "RiskPredictions":
        """By those of the `times` that lie within the horizon, or else by every period."""
        offered = sorted(times or range(1, cohort.horizon + 1))
        known = tuple(time for time in offered if time <= cohort.horizon)
        if not known:
            first = cohort.clock.label(offered[0])
            needed = _as_argument(cohort, offered[0])
            raise InputError(f"The risks begin with {first}, after the horizon. Raise horizon to {needed}.")
        risks = _checked(predictor.predict_incidence(cohort, list(known)), len(cohort), len(known))
        return cls.without_gaps(cohort, risks, known)

    @classmethod
    def without_gaps(cls, cohort: Cohort, risks: np.ndarray, known: tuple[int, ...]) -> "RiskPredictions":
        """From risks, patients x times, leaving out the patients who have NaN."""
        is_predicted = ~np.isnan(risks).any(axis=1)
        if is_predicted.all():
            return cls(cohort, risks, known=known)
        if not is_predicted.any():
            raise InputError("predict_incidence gave NaN for every patient. It must give a risk for each asked time.")
        warning = f"Left out for want of a prediction: {np.count_nonzero(~is_predicted):,} of {len(cohort):,} patients."
        return cls(cohort.subset(is_predicted), risks[is_predicted], warnings=[warning], known=known)

    @property
    def times(self) -> tuple[int, ...]:
        return self.known

    def hazards(self, rows: slice) -> np.ndarray:
        if not self.has_hazards:
            raise InputError(
                f"This needs a prediction for every period, and the risks are for {self._in_words(self.known)} only. "
                "Use assess, score, calibrate_risk or decision_curve."
            )
        return hazards_from_incidence(self.values[rows])

    def _risks(self, rows: slice, times: np.ndarray) -> np.ndarray:
        unknown = sorted(set(times.tolist()) - set(self.known))
        if unknown:
            raise InputError(
                f"There are no risks for {self._in_words(unknown)}. Choose times from {self._in_words(self.known)}."
            )
        return self.values[rows, np.searchsorted(self.known, times)]

    def _in_words(self, periods: Times) -> str:
        if self.cohort.time_unit is None:
            return f"period {listing(periods)}"
        return ", ".join(map(self.cohort.clock.label, periods))


def _as_argument(cohort: Cohort, period: int) -> str:
    """A time as the user would type it."""
    return f'"{cohort.clock.label(period)}"' if cohort.time_unit else str(period)


def _completed_copies(cohort: Cohort, offers: Capabilities) -> list[Cohort]:
    """The copies that the predictor's columns need, or else the cohort alone."""
    if offers.missing == "multiple":
        cohort = imputed(cohort, offers.formula, offers.imputations)
    if not cohort.imputations:
        return [cohort]
    may_need_copies = offers.columns is None or not complete_rows(offers.formula, cohort.table).all()
    return cohort.completed() if may_need_copies else [cohort]


def _predict(predictor: Predictor, offers: Capabilities, cohort: Cohort, times: Times | None) -> Predictions:
    if offers.model:
        predictions: Predictions = ModelPredictions(cohort, offers.model.patient_parts(cohort), model=offers.model)
    elif offers.hazards is not None:
        predictions = Predictions(cohort, offers.hazards)
    else:
        predictions = RiskPredictions.asked_of(predictor, cohort, offers.times or times)
    return replace(predictions, censoring=offers.censoring, covariates=offers.columns or [])


def _require_same_horizon(model: Model, cohort: Cohort) -> None:
    if model.horizon != cohort.horizon:
        raise InputError(
            f"The model predicts {model.horizon} periods, but the cohort was read with a horizon of "
            f"{cohort.horizon}. Read it with horizon {_as_argument(cohort, model.horizon)}."
        )


def _checked(answer: np.ndarray, patients: int, times: int) -> np.ndarray:
    """A predictor's answer as probabilities, patients x times. The predictor may be anyone's code."""
    try:
        risks = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"predict_incidence must give an array of numbers, not a {type(answer).__name__}.") from None
    if risks.ndim == 1 and times == 1:
        risks = risks[:, None]
    if risks.shape != (patients, times):
        raise InputError(
            f"predict_incidence was asked about {patients:,} patients and {times:,} times, and gave the shape "
            f"{risks.shape}. It must give a row for each patient and a column for each of its argument times."
        )
    if np.any((risks < -_ROUNDING) | (risks > 1 + _ROUNDING)):
        raise InputError(
            f"predict_incidence gave values from {np.nanmin(risks):.3g} to {np.nanmax(risks):.3g}. It must give "
            "probabilities, from 0 to 1."
        )
    return np.clip(risks, 0, 1)
