"""One Wald test for each term of a model, however many coefficients the term has."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.weights.variance import Variance, wald_p_value

if TYPE_CHECKING:
    from analysis.model.fitted import Model


def term_tests(model: "Model") -> pd.DataFrame:
    """By term, the test that all its coefficients b are 0, by W = b'V⁻¹b, where V is their covariance.

    W is referred to the chi-squared distribution, or to an F distribution where the model has a
    `parameter_df`. For varying(x), b holds only the change over time; the average effect is tested under x.
    """
    design = model.design
    columns_of = {term: np.array(columns) for term, columns in design.terms.items()}
    if model.curves is not None:
        curves = model.curves.shape[1]
        for term in design.varying_terms:
            columns_of[term] = design.over_time(term, curves).ravel()

    first_covariate = model.baseline_form.size
    tests = [_test(model, term, first_covariate + columns) for term, columns in columns_of.items()]
    terms = pd.Index(list(columns_of), name="term")
    return pd.DataFrame(tests, terms, columns=["statistic", "df", "p_value"], dtype=float)


def _test(model: "Model", term: str, positions: np.ndarray) -> tuple[float, float, float]:
    covariance = model.covariance[np.ix_(positions, positions)]
    variance_df = model.df_of(positions)
    # In standard errors, so that the test does not depend on the covariates' units.
    std_errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(std_errors, std_errors)
    z_values = model.parameters[positions] / std_errors
    test = Variance(correlation, variance_df).wald_test(z_values)

    if term in model.term_edf:
        df = _reference_df(model.term_edf[term], covariance, _penalty(model, term))
        p_value = wald_p_value(test.statistic, df, variance_df)
        return test.statistic, df, float(p_value)
    if len(positions) > variance_df:
        return np.nan, len(positions), np.nan
    return test


def _reference_df(edf: float, covariance: np.ndarray, penalty: np.ndarray) -> float:
    """The degrees of freedom of a penalised term's test: 2 trace(F) - trace(F²).

    F = 1 - V R is the matrix by which the penalty R shrinks the term's coefficients, and its trace is the term's edf.
    At a given smoothing, W has the mean edf. The larger figure makes up in part for the smoothing having been chosen.

    References
    ----------
    This is `edf1` of R's mgcv, which its manual of `gamObject` calls useful for testing.
    """
    root = np.sqrt(penalty)
    # V R has the eigenvalues of this symmetric matrix.
    lost = np.linalg.eigvalsh(covariance * np.outer(root, root))
    kept = np.clip(1 - lost, 0, 1)
    return edf + float(np.sum(kept - kept**2))


def _penalty(model: "Model", term: str) -> np.ndarray:
    """The ridge on an s() or varying() term's coefficients in their own units. Each straight line is free."""
    size = model.term_smoothing[term]
    design = model.design
    if term in design.smooths:
        is_curved = np.arange(len(design.smooths[term])) > 0
        return size * is_curved

    assert model.curves is not None and model.learning.covariate_scales is not None
    is_own = [column.term == term for column in design.varying]
    varying_scales = model.learning.covariate_scales[len(design.columns) :]
    scales = varying_scales[is_own]
    is_curved = np.arange(model.curves.shape[1]) > 0
    return size * np.outer(scales**2, is_curved).ravel()
