"""A fitted model: its estimates and its predictions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.disk import PathLike
from analysis.base.errors import InputError, suggest, warn_all
from analysis.base.limits import HAZARD_FLOOR
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table, read_table
from analysis.model.formula.design import Design
from analysis.model.formula.terms import complete_rows
from analysis.model.solver.baseline import Baseline
from analysis.model.solver.links import LINKS

Z = float(special.ndtri(0.975))
RATIOS = {"cloglog": "hazard_ratio", "logit": "odds_ratio"}


@dataclass(frozen=True)
class LearningSample:
    """Counts and curves of the patients that a model learned from; no patient's own data."""

    patients: int
    excluded: int
    events: int
    competing: int
    censoring_risk_sets: np.ndarray
    incidence: np.ndarray
    covariate_means: np.ndarray
    synthetic: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A discrete-time subdistribution hazard model. Made by `fit` and `load_model`.

    link(hazard of patient i in period t) = baseline[t] + (x[i] - the learning sample's mean) @ gamma.
    `parameters` holds the baseline's coefficients and then gamma; `covariance` is in the same order.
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

    def __repr__(self) -> str:
        return f"Model({self.formula!r}, {self.baseline} baseline, {self.link} link, edf {self.edf:.1f})"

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

    def baseline_curve(self) -> pd.DataFrame:
        """By period: the paper's baseline coefficient (covariates at 0), and the hazard at mean covariates."""
        form = self.baseline_form
        basis = form.expand(np.eye(form.size))
        error = np.sqrt(np.sum(basis @ self.covariance[: form.size, : form.size] * basis, axis=1))
        estimate = self._by_period - self.learning.covariate_means @ self._gamma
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
        effect = basis @ self.parameters[positions]
        margin = Z * np.sqrt(np.sum(basis @ self.covariance[np.ix_(positions, positions)] * basis, axis=1))
        return pd.DataFrame(
            {"estimate": effect, "lower": effect - margin, "upper": effect + margin},
            pd.Index(values, name="value"),
        )

    def predict_hazard(self, other: Cohort | pd.DataFrame) -> np.ndarray:
        """Subdistribution hazards, patients x horizon. A patient with a missing covariate gets NaN."""
        if not isinstance(other, Cohort | pd.DataFrame):
            raise InputError(f"Predictions need a cohort or a DataFrame, not a {type(other).__name__}.")
        table = other.table if isinstance(other, Cohort) else read_table(other, keep_empty_rows=True)
        complete = complete_rows(self.formula, table)
        if complete.all():
            return self.hazards_at(self.linear_predictor(table)[:, None])
        warn_all([f"Patients with a missing covariate, and so no prediction: {np.count_nonzero(~complete):,}."])
        hazards = np.full((len(complete), self.horizon), np.nan)
        if complete.any():
            predictor = self.linear_predictor(replace(table, frame=table.frame[complete]))
            hazards[complete] = self.hazards_at(predictor[:, None])
        return hazards

    def predict_incidence(self, other: Cohort | pd.DataFrame) -> np.ndarray:
        """The cumulative incidence by the end of each period, patients x horizon."""
        return incidence_from(self.predict_hazard(other))

    def save(self, path: PathLike) -> None:
        """Write plain, versioned JSON that holds no patient's row."""
        from analysis.model.storage import save_model

        save_model(self, path)

    def linear_predictor(self, table: Table) -> np.ndarray:
        predictor = np.zeros(len(table.frame))
        # Not a matrix product, whose rounding varies by row: equal patients must tie exactly.
        centred = self.design.matrix(table)
        centred -= self.learning.covariate_means[:, None]
        for values, coefficient in zip(centred, self._gamma, strict=True):
            predictor += values * coefficient
        return predictor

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
        return self.parameters[self.baseline_form.size :]

    @cached_property
    def _by_period(self) -> np.ndarray:
        return self.baseline_form.expand(self.parameters[: self.baseline_form.size])


def incidence_from(hazards: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-hazards).cumsum(axis=1))
