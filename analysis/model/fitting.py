"""Fitting the discrete-time subdistribution hazard model."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from analysis.base.errors import InputError, warn_all
from analysis.data.cohort import Cohort, require_cohort
from analysis.model import engines
from analysis.model.covariance import uncertainty_of
from analysis.model.estimation import BASELINE, RIDGE, Solution, estimate, prepare
from analysis.model.fitted import Model
from analysis.model.formula.design import Design
from analysis.model.formula.terms import complete_rows, formula_columns
from analysis.model.learning import learning_cautions, learning_sample
from analysis.model.missing.imputing import has_imputations_for, imputed
from analysis.model.missing.pooled_fit import fit_copies, for_incomplete_patients
from analysis.model.missing.usable import usable_patients
from analysis.model.options import Specification
from analysis.model.shift import column_moments
from analysis.model.solver.likelihood import Likelihood
from analysis.weights.dependence import Dependence, dependent_censoring
from analysis.weights.missingness import outcome_dependent_missingness
from analysis.weights.variance import cluster_count

# Dependent censoring matters to a fit if it moves a typical patient's hazard by this share.
_NOTABLE_SHIFT = 0.04
# A t distribution with this many degrees of freedom is the normal one, and unlike infinity it can be saved.
_MOST_DF = 1e12


@dataclass(frozen=True)
class FineGray(Specification):
    """subcal's own learner. Called on a cohort, it returns the fitted model."""

    def __call__(self, everyone: Cohort) -> Model:
        cohort, warnings = self.usable(everyone)
        excluded = len(everyone) - len(cohort)
        if self.missing == "multiple":
            cohort = imputed(cohort, self.formula, self.imputations)
        if has_imputations_for(cohort, self.formula) and not complete_rows(self.formula, cohort.table).all():
            return self._pooled_model(cohort, excluded, warnings)
        model = self.model_of(self.solve(cohort), excluded, warnings)
        return replace(model, imputations=self.imputations) if self.missing == "multiple" else model

    def _pooled_model(self, cohort: Cohort, excluded: int, warnings: list[str]) -> Model:
        """One model from the fits of the cohort's completed copies."""
        solution, pooled = fit_copies(cohort, self, self.by_engine)
        model = self.model_of(solution, excluded, warnings)
        scales = solution.likelihood.beta_scales()
        return replace(
            model,
            design=for_incomplete_patients(model.design, cohort),
            covariance=pooled.covariance / np.outer(scales, scales),
            parameter_df=_finite_df(pooled.df),
            imputations=len(cohort.imputations),
        )

    @property
    def columns(self) -> list[str]:
        return formula_columns(self.formula)

    def usable(self, cohort: Cohort) -> tuple[Cohort, list[str]]:
        """The patients that it can learn from, and a warning if that leaves any out."""
        return usable_patients(cohort, self.formula, self.missing)

    def prepare(self, cohort: Cohort) -> tuple[Design, Likelihood]:
        """Set up the fit of `usable` patients, or say why there can be none."""
        return prepare(cohort, self)

    def solve(self, cohort: Cohort) -> Solution:
        """The estimates for `usable` patients, from the chosen engine."""
        design, likelihood = self.prepare(cohort)
        return self.by_engine(estimate(design, likelihood, self))

    def by_engine(self, solution: Solution) -> Solution:
        """The solution, estimated again from scratch if another engine is chosen."""
        if self.engine == "auto":
            return solution
        fit_by_peer = engines.fit_pygam if self.engine == "pygam" else engines.fit_statsmodels
        beta = fit_by_peer(solution)
        return solution._replace(beta=beta, log_likelihood=float(solution.likelihood(beta).value))

    def model_of(self, solution: Solution, excluded: int, warnings: list[str]) -> Model:
        """The solution in the covariates' own units, with its covariance and a summary of the learning sample."""
        design = solution.design
        likelihood = solution.likelihood
        uncertainty = uncertainty_of(solution, self.std_errors)
        df = uncertainty.variance.df
        scales = likelihood.beta_scales()

        covariate_edf = uncertainty.edf[likelihood.baseline.size :]
        penalised = {term: np.array(columns) for term, columns in design.smooths.items()}
        for term in design.varying_terms:
            penalised[term] = design.over_time(term, likelihood.curves.shape[1])

        return Model(
            design=design,
            baseline_form=likelihood.baseline,
            link=self.link,
            parameters=solution.beta / scales,
            covariance=uncertainty.variance.covariance / np.outer(scales, scales),
            std_errors=uncertainty.std_errors,
            smoothing=solution.smoothing[BASELINE] if self.baseline == "pspline" else None,
            term_smoothing={term: solution.smoothing[term] for term in penalised},
            term_edf={term: float(covariate_edf[positions].sum()) for term, positions in penalised.items()},
            edf=float(uncertainty.edf.sum()),
            log_likelihood=solution.log_likelihood,
            censoring=self.censoring,
            censoring_survival=likelihood.weights.censoring.uncensored(),
            interval=likelihood.weights.cohort.interval,
            learning=learning_sample(design, likelihood, excluded),
            warnings=warnings + learning_cautions(likelihood, covariate_edf.sum()),
            ridge=solution.smoothing.get(RIDGE),
            curves=likelihood.curves if design.varying else None,
            parameter_df=_finite_df(np.full(len(scales), df)),
            clusters=None if np.isinf(df) else cluster_count(likelihood.weights.cohort),
            baseline_bias=solution.baseline_bias,
            time_unit=likelihood.weights.cohort.time_unit,
        )

    def with_censoring_check(self, everyone: Cohort) -> tuple[Model, Dependence | None]:
        """The model for a user, with the checks that a resample's model is spared.

        Also gives the dependence of censoring on the covariates or the centre, if that changes the model notably.
        """
        model = self(everyone)
        cohort = self.usable(everyone)[0] if model.learning.excluded else everyone
        learning = replace(model.learning, moments=column_moments(cohort.table, self.columns))
        dependence = self._notable_dependence(model, cohort)
        warnings = [*model.warnings, *cohort.table.cautions(self.columns)]
        if dependence is not None:
            warnings.append(dependence.caution)
        return replace(model, learning=learning, warnings=warnings), dependence

    def _notable_dependence(self, model: Model, cohort: Cohort) -> Dependence | None:
        suspects = [*self.columns, cohort.centre] if cohort.centre else self.columns
        dependence = dependent_censoring(cohort, suspects)
        if dependence is None:
            return None
        with contextlib.suppress(InputError):
            dependence = dependence._replace(shift=self._shift(model, cohort, dependence.cohort))
        if dependence.moves_incidence or dependence.shift >= _NOTABLE_SHIFT:
            return dependence
        return None

    def _shift(self, model: Model, cohort: Cohort, mended: Cohort) -> float:
        """The standard deviation of the change in the linear predictor, when the fit is to the `mended` cohort."""
        refit = replace(self, censoring="kaplan-meier", engine="auto")
        if model.imputations:
            # Both fits then impute once, so that no noise of the imputations passes for a shift.
            model = replace(self, engine="auto", missing="impute")(replace(cohort, imputations=()))
            refit = replace(refit, missing="impute")
            mended = replace(mended, imputations=())
        changes = refit(mended).linear_predictor(cohort.table) - model.linear_predictor(cohort.table)
        return float(np.std(changes))


def _finite_df(df: np.ndarray) -> np.ndarray | None:
    return None if np.isinf(df).all() else np.minimum(df, _MOST_DF)


def fit(
    cohort: Cohort,
    formula: str,
    baseline: str = FineGray.baseline,
    link: str = FineGray.link,
    smoothing: str | float = FineGray.smoothing,
    censoring: str = FineGray.censoring,
    engine: str = FineGray.engine,
    *,
    std_errors: str = FineGray.std_errors,
    penalty: str | None = FineGray.penalty,
    missing: str = FineGray.missing,
    imputations: int = FineGray.imputations,
) -> Model:
    """Fit the subdistribution hazard model by weighted, penalised maximum likelihood.

    The hazard of a patient with covariates x in period t is λ(t | x) = h(γ0(t) + x'γ), where h is the inverse link.
    It assumes independent patients or clusters, effects that are constant over time unless marked `varying(x)`, and
    censoring that depends on the cohort's `censoring_by` alone. A caution says so where the last is notably wrong.

    Parameters
    ----------
    cohort : Cohort
    formula : str
        The covariates, such as "s(age) + rcs(size, 4) + varying(sex) + C(stage)".
    baseline : {"pspline", "discrete"}
        A penalised spline over time, or a coefficient for each period.
    link : {"cloglog", "logit", "probit"}
        The cloglog gives Fine and Gray's model.
    smoothing : {"ubre", "reml"} or float
        For the baseline, each varying() term, and each s() term that names none of its own.
    censoring : {"kaplan-meier", "life-table"}
        The estimator of the censoring curve. The life table is that of R's discSurv, and counts in whole periods.
    engine : {"auto", "pygam", "statsmodels"}
        subcal's solver, or a peer on the person-period table: pygam for the spline, statsmodels otherwise.
    std_errors : {"model", "sandwich"}
        The sandwich is always used for a study design beyond the paper's. With the cohort's `cluster` it becomes the
        jackknife over clusters, and intervals and tests refer to a t distribution.
    penalty : {None, "ridge"}
        Ridge shrinks the standardised effects by the amount that REML chooses.
    missing : {"drop", "impute", "multiple"}
        "drop" leaves out patients with a missing covariate. "impute" fills it in from their other covariates, now and
        in every prediction, and the intervals take no account of that. "multiple" imputes several times, using the
        outcome too, and pools the fits by Rubin's rules; a new patient's gaps are then filled as by "impute". Both
        assume that values are missing at random.
    imputations : int
        The number of completed copies for "multiple".

    Returns
    -------
    Model

    References
    ----------
    Berger and Schmid, arXiv:2001.11240, sections 2 and 3.
    """
    require_cohort(cohort)
    learner = FineGray(formula, baseline, link, smoothing, censoring, engine, std_errors, penalty, missing, imputations)
    model, _ = learner.with_censoring_check(cohort)
    may_have_gaps = model.learning.excluded or missing == "impute"
    if may_have_gaps and not model.imputations:
        missingness = outcome_dependent_missingness(cohort, learner.columns)
        if missingness:
            model = replace(model, warnings=[*model.warnings, missingness.caution])
    warn_all(model.warnings)
    return model


def complete_cases(cohort: Cohort, formula: str, missing: str = "drop") -> Cohort:
    """The patients who have every covariate of a formula, with a warning if that leaves any out.

    Parameters
    ----------
    cohort : Cohort
    formula : str
    missing : {"drop", "impute", "multiple"}
        As in `fit`. Only "drop" leaves patients out.

    Returns
    -------
    Cohort
    """
    require_cohort(cohort)
    complete, warnings = FineGray(formula, missing=missing).usable(cohort)
    warn_all(warnings)
    return complete
