"""A fitted model: its estimates and its predictions."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from analysis.base.disk import PathLike
from analysis.base.display import Shown
from analysis.base.errors import InputError, require_count, suggest, warn_all
from analysis.base.limits import HAZARD_FLOOR
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table, read_table
from analysis.model.file import write_model
from analysis.model.formula.design import Design, complete_cases
from analysis.model.formula.terms import complete_rows
from analysis.model.solver.baseline import Baseline
from analysis.model.solver.links import LINKS, safe_exp

Z = float(special.ndtri(0.975))
RATIOS = {"cloglog": "hazard_ratio", "logit": "odds_ratio"}


@dataclass(frozen=True)
class LearningSample:
    """Counts and curves of the patients that a model learned from; no patient's own data.

    `design` holds those arguments of `read_cohort` by which the study differed from the paper's. A model of file
    format 1 has no `covariate_scales` (standard deviations) and no `steps`. `moments` are the mean and the standard
    deviation of each numeric column.
    """

    patients: int
    excluded: int
    events: int
    competing: int
    censoring_risk_sets: np.ndarray
    incidence: np.ndarray
    covariate_means: np.ndarray
    synthetic: bool = False
    covariate_scales: np.ndarray | None = None
    steps: np.ndarray | None = None
    design: dict[str, Any] = field(default_factory=dict)
    moments: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Model(Shown):
    """A discrete-time subdistribution hazard model. Made by `fit` and `load_model`.

    link(hazard of patient i in period t) = baseline[t] + (x[i] - the learning sample's mean) @ gamma.
    `parameters` holds the baseline's coefficients, then gamma, then for each varying() column those of the
    `curves` (periods x curves) that change its gamma. `covariance` is in the same order. `ridge` is the size of
    the ridge penalty, if there is one.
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

    def __repr__(self) -> str:
        formula = self.formula if len(self.formula) <= 60 else self.formula[:59] + "…"
        penalty = f", {self.penalty}" if self.penalty else ""
        return f"Model({formula!r}, {self.baseline} baseline, {self.link} link{penalty}, edf {self.edf:.1f})"

    def _tables(self) -> list[pd.DataFrame]:
        return [self.coefficients, pd.DataFrame({"edf": self.term_edf})]

    @property
    def penalty(self) -> str | None:
        return None if self.ridge is None else "ridge"

    @property
    def formula(self) -> str:
        return self.design.formula

    @property
    def missing(self) -> str:
        return "impute" if self.design.imputation else "drop"

    @property
    def baseline(self) -> str:
        return self.baseline_form.name

    @property
    def horizon(self) -> int:
        return self.baseline_form.horizon

    @property
    def empty_periods(self) -> list[int]:
        """Periods in which a discrete baseline saw no event. Their hazard is the floor, 1e-12."""
        return list(self.baseline_form.empty)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Estimates with Wald intervals and tests, and hazard ratios (cloglog) or odds ratios (logit)."""
        positions = self.baseline_form.size + np.array(self.design.plain, dtype=int)
        estimate, error = self.parameters[positions], np.sqrt(np.diag(self.covariance)[positions])
        columns = {"estimate": estimate, "std_error": error}
        columns |= {"lower": estimate - Z * error, "upper": estimate + Z * error}
        columns["p_value"] = 2 * special.ndtr(-np.abs(estimate / error))
        if ratio := RATIOS.get(self.link):
            with np.errstate(over="ignore"):
                columns[ratio] = np.exp(estimate)
                columns |= {f"{ratio}_{end}": np.exp(columns[end]) for end in ("lower", "upper")}
        return pd.DataFrame(columns, pd.Index([self.design.columns[i].name for i in self.design.plain], name="term"))

    @property
    def steps(self) -> pd.Series:
        """By coefficient, a meaningful step: a round number near its standard deviation, or a binary column's gap."""
        steps = np.ones(len(self.design.columns)) if self.learning.steps is None else self.learning.steps
        return pd.Series(steps[self.design.plain], self.coefficients.index, name="step")

    def baseline_curve(self) -> pd.DataFrame:
        """By period: the paper's baseline coefficient (covariates at 0), and the hazard at mean covariates."""
        form = self.baseline_form
        basis = form.expand(np.eye(form.size))
        error = np.sqrt(np.sum(basis @ self.covariance[: form.size, : form.size] * basis, axis=1))
        fixed, varying = np.split(self.learning.covariate_means, [len(self._gamma)])
        estimate = self._by_period - fixed @ self._gamma - varying @ self._changes
        hazards = self.hazards_at(np.outer([0, -Z, Z], error))
        columns = {"estimate": estimate} | dict(zip(("hazard", "lower", "upper"), hazards, strict=True))
        curve = pd.DataFrame(columns, pd.RangeIndex(1, self.horizon + 1, name="period"))
        curve.loc[~form.estimated, ["estimate", "lower", "upper"]] = np.nan
        return curve

    def smooth_effect(self, term: str) -> pd.DataFrame:
        """An s() term over its range, centred on the learning sample, with a pointwise 95% band."""
        if term not in self.design.smooths:
            raise InputError(f"The model has no smooth term {term!r}. {suggest(term, self.design.smooths)}")
        encoding, columns = self.design.encodings[term], np.array(self.design.smooths[term])
        values = np.linspace(encoding.shape["low"], encoding.shape["high"], 100)
        basis = encoding.expand(values).T - self.learning.covariate_means[columns]
        positions = self.baseline_form.size + columns
        return self._effect(basis, positions).set_axis(pd.Index(values, name="value"))

    def varying_effects(self) -> pd.DataFrame:
        """The coefficient of each varying() column by period, with a pointwise 95% band.

        Where the column's average effect is a curve, as in s(age) + varying(age), this is the change from it.
        """
        effects, size = {}, self.baseline_form.size
        if self.curves is None:
            raise InputError("The model has no effect that varies. Write varying(x) in its formula.")
        own = np.arange(size + len(self._gamma), len(self.parameters)).reshape(len(self.design.varying), -1)
        for column, positions in zip(self.design.varying, own, strict=True):
            average = size + np.flatnonzero([fixed.parts == column.parts for fixed in self.design.columns])
            basis = np.column_stack([np.ones((self.horizon, len(average))), self.curves])
            effects[column.name] = self._effect(basis, np.append(average, positions)).set_axis(
                range(1, self.horizon + 1)
            )
        return pd.concat(effects, names=["term", "period"])

    def _effect(self, basis: np.ndarray, positions: np.ndarray) -> pd.DataFrame:
        effect = basis @ self.parameters[positions]
        margin = Z * np.sqrt(np.sum(basis @ self.covariance[np.ix_(positions, positions)] * basis, axis=1))
        return pd.DataFrame({"estimate": effect, "lower": effect - margin, "upper": effect + margin})

    def predict_hazard(self, other: Cohort | pd.DataFrame) -> np.ndarray:
        """Subdistribution hazards, patients x horizon. A missing covariate gives NaN, unless the model imputes."""
        return self._for_each_patient(other, self.hazards_of, self.horizon)

    def _for_each_patient(
        self, other: Cohort | pd.DataFrame, predict: Callable[[np.ndarray], np.ndarray], width: int
    ) -> np.ndarray:
        if not isinstance(other, Cohort | pd.DataFrame):
            raise InputError(f"Predictions need a cohort or a DataFrame, not a {type(other).__name__}.")
        table = other.table if isinstance(other, Cohort) else read_table(other, keep_empty_rows=True)
        complete = complete_rows(self.formula, table)
        if complete.all() or self.missing == "impute":
            return predict(self.patient_parts(table))
        warn_all([f"Patients with a missing covariate, and so no prediction: {np.count_nonzero(~complete):,}."])
        predictions = np.full((len(complete), width), np.nan)
        if complete.any():
            predictions[complete] = predict(self.patient_parts(replace(table, frame=table.frame[complete])))
        return predictions

    def predict_incidence(self, other: Cohort | pd.DataFrame, times: ArrayLike | None = None) -> np.ndarray:
        """The cumulative incidence by the end of each of `times`, patients x times. By default, of every period."""
        if times is None:
            return incidence_from(self.predict_hazard(other))
        periods = self._periods(times)
        return self._for_each_patient(other, lambda parts: self.risks_of(parts, periods), len(periods))

    def _periods(self, times: ArrayLike) -> np.ndarray:
        about = "Each of times counts periods up to the model's horizon, so it"
        periods = [require_count(about, time, 1, self.horizon) for time in np.ravel(times).tolist()]
        if not periods:
            raise InputError("times is empty. Name at least one period, or leave it out.")
        return np.array(periods)

    def save(self, path: PathLike) -> None:
        """Write plain, versioned JSON that holds no patient's row."""
        write_model(self, path)

    def usable(self, cohort: Cohort) -> tuple[Cohort, list[str]]:
        """The patients that it can predict, and a warning if that leaves any out."""
        return complete_cases(cohort, self.formula, self.missing)

    def centred(self, patients: Cohort | Table) -> np.ndarray:
        """The design's columns x patients, less the learning sample's means."""
        matrix = self.design.matrix(patients.table if isinstance(patients, Cohort) else patients)
        matrix -= self.learning.covariate_means[:, None]
        return matrix

    def patient_parts(self, patients: Cohort | Table) -> np.ndarray:
        """A row for each patient, which is all that `hazards_of` needs: the predictor, and the varying() columns."""
        centred = self.centred(patients)
        predictor = np.zeros(centred.shape[1])
        # Not a matrix product, whose rounding varies by row: equal patients must tie exactly.
        for values, coefficient in zip(centred, self._gamma, strict=False):
            predictor += values * coefficient
        return np.column_stack([predictor, *centred[len(self._gamma) :]])

    def linear_predictor(self, table: Table) -> np.ndarray:
        """Without the baseline, and with a varying() term at its average effect."""
        return self.patient_parts(table)[:, 0]

    def hazards_of(self, parts: np.ndarray) -> np.ndarray:
        shift = parts[:, :1]
        for values, change in zip(parts.T[1:], self._changes, strict=True):
            shift = shift + np.outer(values, change)
        return self.hazards_at(shift)

    def risks_of(self, parts: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The cumulative incidence, patients x times."""
        form = self.baseline_form
        if self.link != "cloglog" or self.design.varying or self.recalibration or not form.estimated.all():
            return incidence_from(self.hazards_of(parts)[:, : times.max()])[:, times - 1]
        return -np.expm1(-safe_exp(parts) * safe_exp(self._by_period).cumsum()[times - 1])

    def hazards_at(self, shift: np.ndarray) -> np.ndarray:
        """Hazards where the predictor is the baseline plus `shift`, which broadcasts against the periods."""
        hazards = self._bounded(LINKS[self.link].hazard_of_sum(shift, self._by_period))
        if self.recalibration is None:
            return hazards
        intercept, slope = self.recalibration
        return self._bounded(LINKS["logit"].hazard(intercept + slope * LINKS["logit"].predictor(hazards)))

    def _bounded(self, hazards: np.ndarray) -> np.ndarray:
        form = self.baseline_form
        for periods, bound in ((form.empty, 0), (form.certain, 1)):
            if periods:
                hazards[:, np.array(periods) - 1] = bound
        return np.clip(hazards, HAZARD_FLOOR, 1 - HAZARD_FLOOR, out=hazards)

    @property
    def _gamma(self) -> np.ndarray:
        return self.parameters[self.baseline_form.size :][: len(self.design.columns)]

    @cached_property
    def _changes(self) -> np.ndarray:
        """Varying columns x periods: how far an effect is from its average."""
        if self.curves is None:
            return np.zeros((0, self.horizon))
        own = self.parameters[self.baseline_form.size + len(self._gamma) :]
        return own.reshape(len(self.design.varying), -1) @ self.curves.T

    @cached_property
    def _by_period(self) -> np.ndarray:
        return self.baseline_form.expand(self.parameters[: self.baseline_form.size])


def incidence_from(hazards: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-hazards).cumsum(axis=1))
