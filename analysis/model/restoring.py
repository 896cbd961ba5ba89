"""A model from the content of model.json, which may be of any released version and may have been changed by hand."""

import numpy as np

from analysis.base.errors import require_count
from analysis.base.limits import MAX_HORIZON
from analysis.data.clock import Clock, unit_named
from analysis.model.file import ADDED_IN, FORMAT_VERSION
from analysis.model.fitted import Model
from analysis.model.formula.design import Column, Design
from analysis.model.formula.encoding import Encoding
from analysis.model.formula.imputation import Imputation
from analysis.model.formula.splines import varying_basis
from analysis.model.formula.terms import formula_columns, formula_factors, varying_factors
from analysis.model.learning import LearningSample
from analysis.model.options import PEER_ENGINES
from analysis.model.solver.baseline import Baseline, DiscreteBaseline, SplineBaseline
from analysis.model.solver.links import LINKS
from analysis.model.stored import Stored
from analysis.weights.censoring import METHODS


def model_from(stored: Stored) -> Model:
    """The inverse of `model_content`. Every field is checked."""
    stored = _in_newest_version(stored)
    horizon = stored.count("horizon", 1, MAX_HORIZON)
    design = _design(stored)
    baseline = _baseline(stored.part("baseline"), horizon)

    curves = None
    coefficients = len(design.columns)
    if design.varying:
        curves = stored.array("curves", *varying_basis(horizon).shape)
        coefficients += len(design.varying) * curves.shape[1]
    of_baseline = stored.part("baseline").array("coefficients", baseline.size)
    parameters = np.concatenate([of_baseline, stored.array("coefficients", coefficients)])
    penalised = [*design.smooths, *design.varying_terms]

    return Model(
        design=design,
        baseline_form=baseline,
        link=stored.choice("link", tuple(LINKS)),
        parameters=parameters,
        covariance=stored.array("covariance", len(parameters), len(parameters)),
        std_errors=stored.text("std_errors"),
        smoothing=stored.optional_number("smoothing"),
        term_smoothing={term: stored.part("term_smoothing").number(term) for term in penalised},
        term_edf={term: stored.part("term_edf").number(term) for term in penalised},
        edf=stored.number("edf"),
        log_likelihood=stored.number("log_likelihood"),
        censoring=stored.choice("censoring", METHODS),
        censoring_survival=_censoring_survival(stored, horizon),
        interval=Clock.of(stored.optional_number("interval"), None).interval,
        learning=_learning_sample(stored, design, horizon),
        warnings=[str(warning) for warning in stored.content["warnings"]],
        recalibration=_recalibration(stored),
        ridge=stored.optional_number("ridge"),
        curves=curves,
        parameter_df=_parameter_df(stored, len(parameters)),
        clusters=stored.count("clusters", 2) if stored.has("clusters") else None,
        imputations=stored.count("imputations", 1) if stored.has("imputations") else None,
        baseline_bias=stored.array("baseline_bias", horizon) if "baseline_bias" in stored.content else None,
        time_unit=unit_named(stored.text("time_unit")) if stored.has("time_unit") else None,
    )


def _in_newest_version(stored: Stored) -> Stored:
    content = dict(stored.content)
    for later in range(stored.count("format_version", 1, FORMAT_VERSION) + 1, FORMAT_VERSION + 1):
        content |= ADDED_IN[later]
    return Stored(content)


def _design(stored: Stored) -> Design:
    formula = stored.content["formula"]
    encodings = {}
    for factor in formula_factors(formula):
        encodings[factor.text] = Encoding.restore(factor, **stored.part("encodings").part(factor.text).content)
    columns = [_column(each) for each in stored.parts("columns")]
    varying = [_column(each) for each in stored.parts("varying")]

    parts = [part for column in columns + varying for part in column.parts]
    if {text for text, _ in parts} != set(encodings) or bool(varying) != bool(varying_factors(formula)):
        raise ValueError("its columns do not match its formula")
    widths = {text: encoding.width for text, encoding in encodings.items()}
    for text, position in parts:
        require_count(f"a part of {text}", position + 1, 1, widths[text])

    imputation = _imputation(stored.part("imputation"), sum(widths.values())) if stored.has("imputation") else None
    return Design(formula, encodings, columns, varying, imputation)


def _column(stored: Stored) -> Column:
    parts = tuple((text, position) for text, position in stored.content["parts"])
    return Column(stored.text("name"), stored.text("term"), parts)


def _imputation(stored: Stored, size: int) -> Imputation:
    covariance = stored.array("covariance", size, size)
    ridge = stored.array("ridge", size)
    np.linalg.cholesky(covariance + np.diag(ridge))  # Raises a ValueError if it is no covariance.
    return Imputation(stored.array("means", size), covariance, ridge)


def _baseline(stored: Stored, horizon: int) -> Baseline:
    if stored.choice("kind", tuple(PEER_ENGINES)) == "pspline":
        return SplineBaseline(horizon)
    empty = stored.counts("empty_periods", 1, horizon)
    certain = stored.counts("certain_periods", 1, horizon)
    return DiscreteBaseline(horizon, empty, certain)


def _censoring_survival(stored: Stored, horizon: int) -> np.ndarray:
    survival = stored.array("censoring_survival", horizon)
    if survival[0] != 1 or survival[-1] < 0 or np.any(np.diff(survival) > 0):
        raise ValueError("censoring_survival should fall from 1 towards 0")
    return survival


def _parameter_df(stored: Stored, parameters: int) -> np.ndarray | None:
    df = stored.optional_array("parameter_df", parameters)
    if df is not None and np.any(df <= 0):
        raise ValueError("parameter_df should be above 0")
    return df


def _recalibration(stored: Stored) -> tuple[float, float] | None:
    if not stored.has("recalibration"):
        return None
    intercept, slope = stored.array("recalibration", 2).tolist()
    return intercept, slope


def _learning_sample(stored: Stored, design: Design, horizon: int) -> LearningSample:
    sample = stored.part("learning")
    columns = len(design.columns) + len(design.varying)
    means = sample.array("covariate_means", columns)
    is_version_1 = stored.count("format_version") == 1
    return LearningSample(
        patients=sample.count("patients", 1),
        excluded=sample.count("excluded"),
        events=sample.count("events"),
        competing=sample.count("competing"),
        censoring_risk_sets=sample.array("censoring_risk_sets", 2, horizon - 1),
        incidence=sample.array("incidence", horizon),
        covariate_means=means,
        synthetic=bool(sample.content["synthetic"]),
        covariate_scales=stored.optional_array("covariate_scales", columns),
        steps=stored.optional_array("steps", columns),
        design=dict(stored.part("design").content),
        moments=_moments_from_means(design, means) if is_version_1 else _moments(stored.part("moments"), design),
    )


def _moments(stored: Stored, design: Design) -> dict[str, list[float]]:
    names = [name for name in formula_columns(design.formula) if name in stored.content]
    return {name: stored.array(name, 2).tolist() for name in names}


def _moments_from_means(design: Design, means: np.ndarray) -> dict[str, list[float]]:
    """Version 1 knows the mean of a plain term, and of the straight line that is the first column of s()."""
    moments = {}
    for text, encoding in design.encodings.items():
        column = encoding.factor.tree
        is_line = encoding.factor.basis in (None, "s") and not encoding.levels
        if is_line and isinstance(column, str) and text in design.terms:
            at_0, at_1 = encoding.expand(np.arange(2.0))[0]
            mean_of_line = means[design.terms[text][0]]
            moments[column] = [(mean_of_line - at_0) / (at_1 - at_0), np.nan]
    return moments
