"""Fitting the discrete-time subdistribution hazard model."""

from numbers import Real
from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError, listing, require_choice, warn_all
from analysis.base.limits import HAZARD_FLOOR
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.outcomes import COMPETING
from analysis.model import engines
from analysis.model.fitted import LearningSample, Model
from analysis.model.formula.design import Design, complete_cases
from analysis.model.solver.baseline import BASELINES, Baseline, DiscreteBaseline, SplineBaseline
from analysis.model.solver.identifiability import check_covariates, check_separation
from analysis.model.solver.likelihood import Likelihood
from analysis.model.solver.links import LINKS
from analysis.model.solver.newton import maximise, solve
from analysis.model.solver.smoothing import CRITERIA, choose_smoothing
from analysis.weights.censoring import METHODS, censoring_risk_sets, censoring_survival
from analysis.weights.incidence import incidence_curves

FEW_EVENTS_PER_PARAMETER = 10


class Options(NamedTuple):
    """`fit`'s arguments beside the cohort and the formula."""

    baseline: str = "pspline"
    link: str = "cloglog"
    smoothing: str | float = "ubre"
    censoring: str = "kaplan-meier"
    engine: str = "auto"
    std_errors: str = "model"

    def checked(self) -> "Options":
        require_choice("baseline", self.baseline, BASELINES)
        require_choice("link", self.link, LINKS)
        require_choice("censoring", self.censoring, METHODS)
        require_choice("std_errors", self.std_errors, ("model", "sandwich"))
        peer = "pygam" if self.baseline == "pspline" else "statsmodels"
        require_choice(f"With the {self.baseline} baseline, engine", self.engine, ("auto", peer))
        is_number = isinstance(self.smoothing, Real) and 0 <= float(self.smoothing) < np.inf
        if not is_number and self.smoothing not in CRITERIA:
            raise InputError(f"smoothing cannot be {self.smoothing!r}. Use 'ubre', 'reml' or a number from 0 up.")
        return self


class Estimate(NamedTuple):
    """A maximum of the penalised likelihood. `smoothing` is the baseline's, then each s() term's."""

    design: Design
    likelihood: Likelihood
    beta: np.ndarray
    log_likelihood: float
    smoothing: np.ndarray
    ridge: np.ndarray


def fit(
    cohort: Cohort,
    formula: str,
    baseline: str = "pspline",
    link: str = "cloglog",
    smoothing: str | float = "ubre",
    censoring: str = "kaplan-meier",
    engine: str = "auto",
    *,
    std_errors: str = "model",
) -> Model:
    """Fit by weighted, penalised maximum likelihood.

    Assumes independent patients, covariate effects that are constant over time on the link's scale, and
    censoring that depends on neither events nor covariates. Patients with a missing covariate are left out.

    baseline: "pspline" or "discrete" (a coefficient for each period).
    link: "cloglog" (Fine and Gray's model), "logit" or "probit".
    smoothing: "ubre", "reml" or a number, for the baseline and each s() term that names none of its own.
    censoring: "kaplan-meier" or "life-table".
    engine: "auto" (the exact solver), "pygam" (P-spline) or "statsmodels" (discrete baseline).
    std_errors: "model", or "sandwich" to cluster by patient.
    """
    require_cohort(cohort)
    model = fit_quietly(cohort, formula, Options(baseline, link, smoothing, censoring, engine, std_errors).checked())
    warn_all(model.warnings)
    return model


def prepare(cohort: Cohort, formula: str, options: Options) -> tuple[Design, Likelihood]:
    """Set up the fit of a cohort that has no missing covariates, or say why there can be none."""
    if not cohort.events:
        raise InputError("The learning sample has no event of interest. Use more patients or a longer horizon.")
    design = Design.learn(formula, cohort.table)
    survival = censoring_survival(cohort, options.censoring)
    form: Baseline = (
        SplineBaseline(cohort.horizon) if options.baseline == "pspline" else DiscreteBaseline.learn(cohort, survival)
    )
    likelihood = Likelihood(cohort, design.matrix(cohort.table), survival, form, LINKS[options.link])
    check_covariates(design, likelihood)
    return design, likelihood


def estimate(cohort: Cohort, formula: str, options: Options) -> Estimate:
    design, likelihood = prepare(cohort, formula, options)
    form = likelihood.baseline
    penalties = np.zeros((1 + len(design.smooths), form.size + len(design.columns)))
    penalties[0, form.penalised] = 1
    default = np.nan if isinstance(options.smoothing, str) else options.smoothing
    smoothing = np.full(len(penalties), default if form.penalised.size else 0, dtype=float)
    for row, (text, columns) in enumerate(design.smooths.items(), start=1):
        penalties[row, form.size + np.array(columns[1:])] = likelihood.scales[columns[1:]] ** -2.0
        smoothing[row] = design.encodings[text].factor.options.get("smoothing", default)
    if np.isnan(smoothing).any():
        smoothing, point = choose_smoothing(likelihood, penalties, str(options.smoothing), smoothing)
    else:
        point = likelihood(likelihood.start())
    ridge = smoothing @ penalties
    optimum = maximise(likelihood, point, ridge)
    check_separation(design, likelihood, optimum.step, ridge)
    if options.engine == "auto":
        return Estimate(design, likelihood, optimum.beta, optimum.value, smoothing, ridge)
    if options.engine == "pygam":
        beta = engines.fit_pygam(cohort, design, likelihood, smoothing)
    elif design.smooths:
        raise InputError("statsmodels cannot fit s() terms. Use engine='auto'.")
    else:
        beta = engines.fit_statsmodels(cohort, design, likelihood)
    return Estimate(design, likelihood, beta, float(likelihood(beta).value), smoothing, ridge)


def fit_quietly(everyone: Cohort, formula: str, options: Options) -> Model:
    """`fit`, with its warnings only in `model.warnings`."""
    cohort, warnings = complete_cases(everyone, formula)
    design, likelihood, beta, log_likelihood, smoothing, ridge = estimate(cohort, formula, options)
    form = likelihood.baseline
    covariance = solve(likelihood.expected_information(beta), ridge, np.eye(len(beta)))
    edf = 1 - np.diag(covariance) * ridge
    if options.std_errors == "sandwich":
        covariance = covariance @ (likelihood.score_products(beta) + np.diag(ridge)) @ covariance
    scales = np.concatenate([np.ones(form.size), likelihood.scales])
    followed, incidence, _ = incidence_curves(cohort)
    learning = LearningSample(
        patients=len(cohort),
        excluded=len(everyone) - len(cohort),
        events=cohort.events,
        competing=int(np.count_nonzero(cohort.status == COMPETING)),
        censoring_risk_sets=np.array(censoring_risk_sets(cohort), dtype=float),
        incidence=incidence,
        covariate_means=likelihood.means,
        synthetic=cohort.table.synthetic,
    )
    return Model(
        design=design,
        baseline_form=form,
        link=options.link,
        parameters=beta / scales,
        covariance=covariance / np.outer(scales, scales),
        std_errors=options.std_errors,
        smoothing=float(smoothing[0]) if options.baseline == "pspline" else None,
        term_smoothing=dict(zip(design.smooths, smoothing[1:].tolist(), strict=True)),
        term_edf={text: float(edf[form.size :][columns].sum()) for text, columns in design.smooths.items()},
        edf=float(edf.sum()),
        log_likelihood=log_likelihood,
        censoring=options.censoring,
        censoring_survival=likelihood.survival,
        interval=cohort.interval,
        learning=learning,
        warnings=warnings + _cautions(cohort.events, edf[form.size :].sum(), form, followed),
    )


def _cautions(events: int, parameters: float, form: Baseline, followed: np.ndarray) -> list[str]:
    cautions = []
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
            f"Nobody is followed beyond period {np.count_nonzero(followed)}, so predictions for later periods "
            "rest on no data. Consider a shorter horizon."
        )
    return cautions
