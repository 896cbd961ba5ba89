"""A fitted model and its predictions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike
from analysis.base.display import Shown
from analysis.base.errors import InputError, warn_all
from analysis.base.limits import HAZARD_FLOOR
from analysis.data.clock import Clock
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table, read_table
from analysis.data.hazards import incidence_from_hazards
from analysis.model import effects
from analysis.model.file import write_model
from analysis.model.formula.design import Design
from analysis.model.formula.terms import complete_rows
from analysis.model.learning import LearningSample
from analysis.model.missing.usable import usable_patients
from analysis.model.risk_intervals import risk_table, risks_with_limits
from analysis.model.solver.baseline import Baseline
from analysis.model.solver.links import LINKS, safe_exp
from analysis.model.term_tests import term_tests
from analysis.model.times import Times, asked_periods

if TYPE_CHECKING:
    from analysis.model.published.equation import Equation


_LONGEST_SHOWN_FORMULA = 60


@dataclass(frozen=True, eq=False, repr=False)
class Model(Shown):
    """A discrete-time subdistribution hazard model. Made by `fit` and `load_model`.

    A patient whose design columns are x has the hazard h(η) in period t, where h is the inverse link and

        η = baseline(t) + (x - m)'γ + Σ_v (x_v - m_v) f_v(t).

    m holds the columns' means in the learning sample. The sum is over the varying() columns, and f_v(t) is how far
    a column's effect in period t is from its average.

    Attributes
    ----------
    parameters : array
        The baseline's coefficients, then γ, and then for each varying() column those of f_v.
    covariance : array
        Of the parameters.
    curves : array or None
        Periods x curves: the basis of each f_v.
    smoothing, term_smoothing, ridge
        The sizes of the penalties: of the baseline, of each s() and varying() term, and of the ridge.
    edf, term_edf
        The effective degrees of freedom: in all, and of each s() and varying() term.
    censoring_survival : array
        The learning sample's chance of being uncensored after 0 to horizon - 1 periods.
    recalibration : (a, b) or None
        If it is set, each hazard λ is replaced by the one whose logit is a + b logit(λ).
    parameter_df : array or None
        With clusters or imputations, the degrees of freedom of each parameter's t distribution.
    clusters, imputations : int or None
        The number of clusters that the covariance allows for, and of completed copies whose fits were pooled.
    interval, time_unit
        The length of a period, and the unit that this length is in.
    baseline_bias : array or None
        By period, the shift of a P-spline baseline that would make it fit the learning sample up to that period.

    References
    ----------
    Berger and Schmid, arXiv:2001.11240, equations (4) to (6), and section 5 for the recalibration.
    """

    design: Design
    baseline_form: Baseline
    link: str
    parameters: np.ndarray
    covariance: np.ndarray
    std_errors: str
    smoothing: float | None
    term_smoothing: dict[str, float]
    term_edf: dict[str, float]
    edf: float
    log_likelihood: float
    censoring: str
    censoring_survival: np.ndarray
    interval: float | None
    learning: LearningSample
    warnings: list[str]
    recalibration: tuple[float, float] | None = None
    ridge: float | None = None
    curves: np.ndarray | None = None
    parameter_df: np.ndarray | None = None
    clusters: int | None = None
    imputations: int | None = None
    time_unit: str | None = None
    baseline_bias: np.ndarray | None = None

    def __repr__(self) -> str:
        formula = self.formula
        if len(formula) > _LONGEST_SHOWN_FORMULA:
            formula = formula[: _LONGEST_SHOWN_FORMULA - 1] + "…"
        penalty = f", {self.penalty}" if self.penalty else ""
        return f"Model({formula!r}, {self.baseline} baseline, {self.link} link{penalty}, edf {self.edf:.1f})"

    def _tables(self) -> list[pd.DataFrame]:
        return [self.coefficients, pd.DataFrame({"edf": self.term_edf})]

    def save(self, path: PathLike) -> None:
        """Write plain, versioned JSON that holds no patient's row."""
        write_model(self, path)

    def equation(self, times: Times | None = None) -> "Equation":
        """The model as a paper prints it, for the risks by `times`, or by the horizon.

        It needs the cloglog link and effects that do not vary over time. Otherwise an `InputError` says why not.
        """
        # Late, because that module imports this one.
        from analysis.model.published.written import equation_of

        return equation_of(self, times)

    # How it was fitted

    @property
    def formula(self) -> str:
        return self.design.formula

    @property
    def baseline(self) -> str:
        return self.baseline_form.name

    @property
    def horizon(self) -> int:
        return self.baseline_form.horizon

    @property
    def clock(self) -> Clock:
        """How long its periods are."""
        return Clock(self.interval, self.time_unit)

    @property
    def penalty(self) -> str | None:
        return None if self.ridge is None else "ridge"

    @property
    def missing(self) -> str:
        if self.imputations:
            return "multiple"
        return "impute" if self.design.imputation else "drop"

    @property
    def empty_periods(self) -> list[int]:
        """Periods in which a discrete baseline saw no event. Their hazard is the floor, 1e-12."""
        return list(self.baseline_form.empty)

    # Its estimates

    @property
    def coefficients(self) -> pd.DataFrame:
        """Estimates with Wald intervals and tests, and hazard ratios (cloglog) or odds ratios (logit)."""
        return effects.coefficient_table(self)

    @property
    def term_tests(self) -> pd.DataFrame:
        """By term, a Wald test that it has no effect: `statistic`, `df` and `p_value`.

        A category or a spline gets one test for all its coefficients. That of a varying() term is for its change over
        time. Those of s() and varying() are approximate, since the smoothing was chosen on the same patients.
        """
        return term_tests(self)

    @property
    def steps(self) -> pd.Series:
        """By coefficient, a meaningful step: a round number near its standard deviation, or a binary column's gap."""
        steps = self.learning.steps
        if steps is None:
            steps = np.ones(len(self.design.columns))
        return pd.Series(steps[self.design.plain], self.coefficients.index, name="step")

    def baseline_curve(self) -> pd.DataFrame:
        """By period, the baseline for two reference patients. Do not mix them.

        The columns that end in `_at_zero` are for a patient whose design columns are all 0, and go with x'γ. Those that
        end in `_at_means` are for one at the learning sample's means m, and go with (x - m)'γ. Each has a `coefficient`
        on the scale of the link, a `hazard`, and the `risk` by the period's end.

        `estimate` is the paper's baseline coefficient, at zero. `hazard`, with its 95% band from `lower` to `upper`,
        is at the means.
        """
        return effects.baseline_table(self)

    def smooth_effect(self, term: str) -> pd.DataFrame:
        """A spline or polynomial term over its range, centred on the learning sample, with a pointwise 95% band."""
        return effects.smooth_table(self, term)

    def varying_effects(self) -> pd.DataFrame:
        """The coefficient of each varying() column by period, with a pointwise 95% band.

        Where the column's average effect is a curve, as in s(age) + varying(age), this is the change from it.
        """
        return effects.varying_table(self)

    @property
    def degrees_of_freedom(self) -> float:
        """Those of an estimate that involves every parameter, such as a risk. Infinity stands for the normal."""
        return self.df_of(slice(None))

    def df_of(self, positions: np.ndarray | slice) -> float:
        """The degrees of freedom of a combination of these parameters: the fewest that any of them has."""
        return np.inf if self.parameter_df is None else float(self.parameter_df[positions].min())

    @property
    def gamma(self) -> np.ndarray:
        """γ: the coefficient of each of the design's columns."""
        first = self.baseline_form.size
        return self.parameters[first : first + len(self.design.columns)]

    @cached_property
    def baseline_by_period(self) -> np.ndarray:
        """baseline(t): the linear predictor at the learning sample's means."""
        return self.baseline_form.expand(self.parameters[: self.baseline_form.size])

    @cached_property
    def changes_by_period(self) -> np.ndarray:
        """f_v(t), as varying columns x periods."""
        if self.curves is None:
            return np.zeros((0, self.horizon))
        first = self.baseline_form.size + len(self.design.columns)
        of_curves = self.parameters[first:].reshape(len(self.design.varying), -1)
        return of_curves @ self.curves.T

    # Its predictions

    def predict_hazard(self, other: Cohort | pd.DataFrame) -> np.ndarray:
        """Subdistribution hazards, patients x horizon. A missing covariate gives NaN, unless the model imputes."""
        self.periods_for(other, None)
        return self.for_each_patient(other, lambda table: self.hazards_of(self.patient_parts(table)), self.horizon)

    def predict_incidence(self, other: Cohort | pd.DataFrame, times: Times | None = None) -> np.ndarray:
        """Each patient's risk of the event of interest by each of `times`, patients x times.

        A time is text such as "5 years" if the model has a `time_unit`, or else a number of periods. By default the
        risks are by the end of every period.
        """
        if times is None:
            return incidence_from_hazards(self.predict_hazard(other))
        periods = self.periods_for(other, times)
        return self.for_each_patient(
            other, lambda table: self.risks_of(self.patient_parts(table), periods), len(periods)
        )

    def predict_risk(self, patients: Cohort | pd.DataFrame, times: Times | None = None) -> pd.DataFrame:
        """Each patient's risk with a 95% confidence interval.

        The interval allows for the error of the coefficients and of the baseline, including that of smoothing it. It
        takes the formula as right, and an imputed covariate and a recalibration as known.

        Parameters
        ----------
        patients : Cohort or DataFrame
        times : time or list of times, optional
            As in `predict_incidence`. By default, the horizon.

        Returns
        -------
        DataFrame
            `risk`, `risk_lower` and `risk_upper`. The index has each `patient`'s row label, and the `time` in periods.
        """
        periods = np.array([self.horizon]) if times is None else self.periods_for(patients, times)
        if self.recalibration:
            warn_all(["The intervals take the recalibration as known, so they leave out its own error."])
        limits = self.for_each_patient(
            patients, lambda table: risks_with_limits(self, self.centred(table), periods), len(periods), 3
        )
        return risk_table(patients, periods, limits)

    def periods_for(self, patients: Cohort | pd.DataFrame, times: Times | None) -> np.ndarray:
        """The model's periods that end at these times, or all of them."""
        return asked_periods(times, self.clock, self.horizon, patients)

    def for_each_patient(
        self, patients: Cohort | pd.DataFrame, predict: Callable[[Table], np.ndarray], *shape: int
    ) -> np.ndarray:
        """An array of this `shape` for each patient, which is NaN where a covariate is missing and is not imputed."""
        if not isinstance(patients, Cohort | pd.DataFrame):
            raise InputError(f"Predictions need a cohort or a DataFrame, not a {type(patients).__name__}.")
        table = patients.table if isinstance(patients, Cohort) else read_table(patients, keep_empty_rows=True)
        is_complete = complete_rows(self.formula, table)
        if is_complete.all() or self.design.imputation:
            return predict(table)

        warn_all([f"Patients with a missing covariate, and so no prediction: {np.count_nonzero(~is_complete):,}."])
        predictions = np.full((len(is_complete), *shape), np.nan)
        if is_complete.any():
            predictions[is_complete] = predict(replace(table, frame=table.frame[is_complete]))
        return predictions

    # The steps of a prediction, for the measures

    def usable(self, cohort: Cohort) -> tuple[Cohort, list[str]]:
        """The patients that it can predict, and a warning if that leaves any out."""
        return usable_patients(cohort, self.formula, self.missing)

    def centred(self, patients: Cohort | Table) -> np.ndarray:
        """x - m, as the design's columns x patients."""
        matrix = self.design.matrix(patients.table if isinstance(patients, Cohort) else patients)
        matrix -= self.learning.covariate_means[:, None]
        return matrix

    def patient_parts(self, patients: Cohort | Table) -> np.ndarray:
        """A row for each patient, which is all that `hazards_of` needs: (x - m)'γ, and then each x_v - m_v."""
        return self.parts_of(self.centred(patients))

    def parts_of(self, centred: np.ndarray) -> np.ndarray:
        """The same from the patients' `centred` columns."""
        fixed, varying = np.split(centred, [len(self.design.columns)])
        predictor = np.zeros(fixed.shape[1])
        # Not a matrix product, whose rounding varies by row: equal patients must tie exactly.
        for values, coefficient in zip(fixed, self.gamma, strict=True):
            predictor += values * coefficient
        return np.column_stack([predictor, *varying])

    def linear_predictor(self, table: Table) -> np.ndarray:
        """(x - m)'γ: without the baseline, and with a varying() term at its average effect."""
        return self.patient_parts(table)[:, 0]

    def shifts_of(self, parts: np.ndarray) -> np.ndarray:
        """η - baseline(t) for patients with these `patient_parts`. It has a single column if no effect varies."""
        shift = parts[:, :1]
        for values, changes in zip(parts.T[1:], self.changes_by_period, strict=True):
            shift = shift + np.outer(values, changes)
        return shift

    def hazards_of(self, parts: np.ndarray) -> np.ndarray:
        """Their hazards, patients x horizon."""
        return self.hazards_at(self.shifts_of(parts))

    def risks_of(self, parts: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Their cumulative incidence by these periods, patients x times."""
        if not self.has_proportional_hazards:
            hazards = self.hazards_of(parts)[:, : times.max()]
            return incidence_from_hazards(hazards)[:, times - 1]
        cumulative_baseline = safe_exp(self.baseline_by_period).cumsum()[times - 1]
        return -np.expm1(-safe_exp(parts) * cumulative_baseline)

    @property
    def has_proportional_hazards(self) -> bool:
        """Whether F(t | x) = 1 - exp(-exp((x - m)'γ) Σ_{s ≤ t} exp(baseline(s))) holds, with no hazard overruled."""
        is_fine_gray = self.link == "cloglog" and not self.design.varying
        return is_fine_gray and self.recalibration is None and bool(self.baseline_form.estimated.all())

    def hazards_at(self, shift: np.ndarray, floor: float = HAZARD_FLOOR) -> np.ndarray:
        """Hazards where the linear predictor is the baseline plus `shift`, which broadcasts against the periods."""
        hazards = self._bounded(LINKS[self.link].hazard_of_sum(shift, self.baseline_by_period), floor)
        if self.recalibration is None:
            return hazards
        intercept, slope = self.recalibration
        logit = LINKS["logit"]
        return self._bounded(logit.hazard(intercept + slope * logit.predictor(hazards)), floor)

    def _bounded(self, hazards: np.ndarray, floor: float) -> np.ndarray:
        """In place: 0 in empty periods and 1 in certain ones, and then all kept a little away from 0 and 1."""
        hazards[:, [period - 1 for period in self.baseline_form.empty]] = 0
        hazards[:, [period - 1 for period in self.baseline_form.certain]] = 1
        return np.clip(hazards, floor, 1 - HAZARD_FLOOR, out=hazards)
