"""Fitting the discrete-time subdistribution hazard model."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from analysis.base.errors import InputError, listing, warn_all
from analysis.base.limits import HAZARD_FLOOR
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.outcomes import COMPETING
from analysis.model import engines
from analysis.model.estimation import BASELINE, RIDGE, Solution, estimate, prepare
from analysis.model.fitted import LearningSample, Model
from analysis.model.formula import design as designs
from analysis.model.formula.design import Design
from analysis.model.formula.terms import formula_columns
from analysis.model.options import Specification
from analysis.model.shift import column_moments
from analysis.model.solver.likelihood import Likelihood
from analysis.model.solver.newton import solve
from analysis.weights.censoring import censoring_risk_sets, patients_at_risk
from analysis.weights.dependence import Dependence, dependent_censoring
from analysis.weights.incidence import incidence_curves
from analysis.weights.periods import Weights

FEW_EVENTS_PER_PARAMETER = 10
# Dependent censoring matters to a fit if it moves a typical patient's hazard by this share.
_NOTABLE_SHIFT = 0.04


@dataclass(frozen=True)
class FineGray(Specification):
    """subcal's own learner. Called on a cohort, it returns the fitted model."""

    @property
    def columns(self) -> list[str]:
        return formula_columns(self.formula)

    def usable(self, cohort: Cohort) -> tuple[Cohort, list[str]]:
        """The patients that it can learn from, and a warning if that leaves any out."""
        return designs.complete_cases(cohort, self.formula, self.missing)

    def prepare(self, cohort: Cohort) -> tuple[Design, Likelihood]:
        """Set up the fit of `usable` patients, or say why there can be none."""
        return prepare(
            Weights(cohort, self.censoring), self.formula, self.baseline, self.link, self.missing == "impute"
        )

    def solve(self, cohort: Cohort) -> Solution:
        design, likelihood = self.prepare(cohort)
        solution = estimate(design, likelihood, self.smoothing, shrink=self.penalty == "ridge")
        if self.engine == "auto":
            return solution
        beta = engines.fit_pygam(solution) if self.engine == "pygam" else engines.fit_statsmodels(solution)
        return solution._replace(beta=beta, log_likelihood=float(likelihood(beta).value))

    def __call__(self, everyone: Cohort) -> Model:
        cohort, warnings = self.usable(everyone)
        return self._model(self.solve(cohort), len(everyone) - len(cohort), warnings)

    def with_censoring_check(self, everyone: Cohort) -> tuple[Model, Dependence | None]:
        """The model, and censoring's dependence on the covariates or the centre if that changes it notably."""
        model, cohort = self(everyone), self.usable(everyone)[0]
        # Here, so that a resample's model is spared both these moments and the check that uses them.
        model = replace(model, learning=replace(model.learning, moments=column_moments(cohort.table, self.columns)))
        dependence = dependent_censoring(cohort, [*self.columns, *filter(None, [cohort.centre])])
        if dependence is None:
            return model, None
        with contextlib.suppress(InputError):
            other = replace(self, censoring="kaplan-meier", engine="auto")(dependence.cohort)
            shift = float(np.std(other.patient_parts(cohort)[:, 0] - model.patient_parts(cohort)[:, 0]))
            dependence = dependence._replace(shift=shift)
        if not dependence.moves_incidence and dependence.shift < _NOTABLE_SHIFT:
            return model, None
        return replace(model, warnings=[*model.warnings, dependence.caution]), dependence

    def _model(self, solution: Solution, excluded: int, warnings: list[str]) -> Model:
        design, likelihood, beta, smoothing, ridge, log_likelihood = solution
        form, weights, curves = likelihood.baseline, likelihood.weights, likelihood.curves
        covariance = solve(likelihood.expected_information(beta), ridge, np.eye(len(beta)))
        edf = 1 - np.diag(covariance) * ridge
        std_errors = "sandwich" if weights.need_robust_errors else self.std_errors
        if std_errors == "sandwich":
            products = sum(scores.T @ scores for scores in likelihood.patient_scores(beta))
            covariance = covariance @ (products + np.diag(ridge)) @ covariance
        fixed, varying = np.split(likelihood.scales, [likelihood.fixed])
        scales = np.concatenate([np.ones(form.size), fixed, varying.repeat(curves.shape[1])])
        penalised = design.smooths | {text: design.over_time(text, curves.shape[1]) for text in design.varying_terms}
        return Model(
            design=design,
            baseline_form=form,
            link=self.link,
            parameters=beta / scales,
            covariance=covariance / np.outer(scales, scales),
            std_errors=std_errors,
            smoothing=smoothing[BASELINE] if self.baseline == "pspline" else None,
            term_smoothing={text: smoothing[text] for text in penalised},
            term_edf={text: float(edf[form.size :][positions].sum()) for text, positions in penalised.items()},
            edf=float(edf.sum()),
            log_likelihood=log_likelihood,
            censoring=self.censoring,
            censoring_survival=weights.censoring.uncensored(),
            interval=weights.cohort.interval,
            learning=_learning_sample(design, likelihood, excluded),
            warnings=warnings + _cautions(likelihood, edf[form.size :].sum()),
            ridge=smoothing.get(RIDGE),
            curves=curves if design.varying else None,
        )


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
) -> Model:
    """Fit the subdistribution hazard model by weighted, penalised maximum likelihood.

    Assumes independent patients, effects that are constant over time unless marked `varying(x)`, and censoring
    that depends on the cohort's `censoring_by` alone. A caution says so where the last is notably wrong.

    Parameters
    ----------
    cohort : Cohort
    formula : str
        The covariates, such as "s(age) + varying(sex) + C(stage)".
    baseline : {"pspline", "discrete"}
        A penalised spline over time, or a coefficient for each period.
    link : {"cloglog", "logit", "probit"}
        The cloglog gives Fine and Gray's model.
    smoothing : {"ubre", "reml"} or float
        For the baseline, each varying() term, and each s() term that names none of its own.
    censoring : {"kaplan-meier", "life-table"}
        The estimator of G. The life table is discSurv's, and counts in whole periods.
    engine : {"auto", "pygam", "statsmodels"}
        subcal's solver, or a peer on the person-period table: pygam for the spline, statsmodels otherwise.
    std_errors : {"model", "sandwich"}
        The sandwich clusters by patient. It is always used for a study design beyond the paper's.
    penalty : {None, "ridge"}
        Ridge shrinks the standardised effects by the amount that REML chooses.
    missing : {"drop", "impute"}
        Leave out patients with a missing covariate, or impute it from their others, now and in every prediction.
        That assumes values missing at random. The intervals take no account of the imputation.

    Returns
    -------
    Model
    """
    require_cohort(cohort)
    learner = FineGray(formula, baseline, link, smoothing, censoring, engine, std_errors, penalty, missing)
    model = learner.with_censoring_check(cohort)[0]
    warn_all(model.warnings)
    return model


def complete_cases(cohort: Cohort, formula: str, missing: str = "drop") -> Cohort:
    """The patients who have every covariate of a formula, with a warning if that leaves any out.

    Parameters
    ----------
    cohort : Cohort
    formula : str
    missing : {"drop", "impute"}
        As in `fit`: "impute" keeps everyone.

    Returns
    -------
    Cohort
    """
    require_cohort(cohort)
    complete, warnings = FineGray(formula, missing=missing).usable(cohort)
    warn_all(warnings)
    return complete


def _learning_sample(design: Design, likelihood: Likelihood, excluded: int) -> LearningSample:
    cohort, censoring = likelihood.weights.cohort, likelihood.weights.censoring
    (low, high), means, scales = likelihood.ranges, likelihood.means, likelihood.scales
    # Only a column of two values has this variance. Others step by a round number near their standard deviation.
    is_binary = np.abs((means - low) * (high - means) / scales**2 - 1) < 1e-6
    if design.imputation:
        # Imputed values lie between a column's two.
        known = design.matrix(cohort.table, impute=False)
        low, high = np.fmin.reduce(known, axis=1), np.fmax.reduce(known, axis=1)
        is_binary = (high > low) & ~np.any((known > low[:, None]) & (known < high[:, None]), axis=1)
    decade = 10 ** np.floor(np.log10(scales))
    rounded = decade * np.array([1, 2, 5, 10])[np.searchsorted([1.4, 3.2, 7.1], scales / decade)]
    return LearningSample(
        patients=len(cohort),
        excluded=excluded,
        events=cohort.events,
        competing=int(np.count_nonzero(cohort.status == COMPETING)),
        censoring_risk_sets=np.array(censoring_risk_sets(cohort), dtype=float),
        incidence=incidence_curves(cohort, censoring)[0],
        covariate_means=means,
        synthetic=cohort.table.synthetic,
        covariate_scales=scales,
        steps=np.where(is_binary, high - low, rounded),
        design={name: cohort.design.options.get(name) for name in censoring.departures},
    )


def _cautions(likelihood: Likelihood, parameters: float) -> list[str]:
    cohort, form = likelihood.weights.cohort, likelihood.baseline
    events, followed = cohort.events, patients_at_risk(cohort) * likelihood.weights.censoring.reached
    cautions = likelihood.weights.cautions
    if events < FEW_EVENTS_PER_PARAMETER * parameters:
        cautions.append(
            f"Few events per parameter: {events:,} events for {parameters:.0f} covariate parameters is "
            f"{events / parameters:.1f} each, below {FEW_EVENTS_PER_PARAMETER}. Expect overfitting."
        )
    if form.empty:
        cautions.append(
            f"The discrete baseline has no estimate in the empty periods {listing(form.empty)}, which have no "
            f"event; their hazard is set to {HAZARD_FLOOR:g}. Consider the P-spline baseline or a wider interval."
        )
    if form.certain:
        cautions.append(f"Everyone at risk in period {listing(form.certain)} has the event; its hazard is set to 1.")
    if not followed[-1]:
        cautions.append(
            f"Nobody is followed beyond period {np.flatnonzero(followed)[-1] + 1}, so predictions for later periods "
            "rest on no data. Consider a shorter horizon."
        )
    if not followed[0]:
        cautions.append(
            f"Nobody is followed before period {np.flatnonzero(followed)[0] + 1}, so the risk before it rests on no "
            "data. Start the clock at a later time 0."
        )
    return cautions
