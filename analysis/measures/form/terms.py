"""The terms by which true risks may differ from predicted ones: along the prediction, each column, and each pair."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from analysis.data.cohort import Cohort
from analysis.measures.risks.extremes import Extremes
from analysis.measures.risks.regression import transformed

# A column of numbers with at most this many values is a category.
MOST_CATEGORIES = 5
# A pair with more products than this is not looked at.
MOST_PRODUCTS = 20
# Where a broken line may bend, in normal scores.
_KNOTS = np.array([-1.6, -1.0, -0.5, 0.0, 0.5, 1.0, 1.6])
_MOST_PAIR_COEFFICIENTS = 150
_MOST_BENT = 25


class Term(NamedTuple):
    """One way to be wrong. `basis` is patients x coefficients; coefficients of 1 give a shift of variance 1."""

    kind: str
    columns: tuple[str, ...]
    basis: np.ndarray


class Covariate(NamedTuple):
    """A column's `straight` basis and, for a measurement, the basis of its `bends` and its normal `scores`."""

    name: str
    straight: np.ndarray
    bends: np.ndarray | None = None
    scores: np.ndarray | None = None


def is_measurement(cells: pd.Series) -> bool:
    return cells.dtype.kind in "fM" and cells.nunique() > MOST_CATEGORIES


def normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantiles of the ranks, which no outlier or long tail can dominate."""
    return special.ndtri((stats.rankdata(values) - 0.5) / len(values))


def unit_variance(basis: np.ndarray) -> np.ndarray:
    """Centred, and scaled so that the columns' variances sum to 1. A constant basis has no columns left."""
    centred = basis - basis.mean(axis=0)
    variances = np.mean(centred**2, axis=0)
    varies = variances > 1e-12
    return centred[:, varies] / np.sqrt(variances[varies].sum())


def _indicators(codes: np.ndarray) -> np.ndarray:
    levels = np.unique(codes)
    # Two levels need one column. With more, none is a reference, so that all are shrunk alike.
    if len(levels) == 2:
        levels = levels[1:]
    return unit_variance(1.0 * (codes[:, None] == levels))


def _bends(values: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A broken line in the normal scores, and the raw values, less the straight line in those scores.

    The basis is rotated to uncorrelated shapes. Each gets the square root of the variance that it had, so that smooth
    shapes are favoured, but a step can still be followed.
    """
    hinges = np.maximum(scores[:, None] - _KNOTS, 0)
    basis = np.column_stack([hinges, unit_variance(values[:, None])])
    line = np.column_stack([np.ones(len(scores)), scores])
    basis -= line @ np.linalg.lstsq(line, basis)[0]
    variances, rotation = np.linalg.eigh(basis.T @ basis / len(basis))
    kept = variances > 1e-4
    return unit_variance(basis @ rotation[:, kept] / variances[kept] ** 0.25)


def _measurement(name: str, values: np.ndarray) -> Covariate:
    """Patients without a value form a group of their own."""
    is_known = ~np.isnan(values)
    scores = np.zeros(len(values))
    scores[is_known] = normal_scores(values[is_known])
    known_bends = _bends(values[is_known], scores[is_known])
    bends = np.zeros((len(values), known_bends.shape[1]))
    bends[is_known] = known_bends
    return Covariate(name, unit_variance(np.column_stack([scores, ~is_known])), bends, scores)


def covariate(cohort: Cohort, name: str) -> Covariate:
    cells = cohort.table.column(name, as_codes=True)
    if not is_measurement(cells):
        return Covariate(name, _indicators(pd.factorize(cells)[0]))
    if cells.dtype.kind == "M":
        cells = (cells - cells.min()) / pd.Timedelta(days=1)
    return _measurement(name, cells.to_numpy(dtype=float))


def on_cloglog_scale(risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The risks as a column for a regression, and a 0/1 column for risks of almost 0 and for those of almost 1.

    Such risks would lie far out and decide any line, so they are moved to the edge of the others.
    """
    extremes = Extremes.of(risk)
    ordinary = risk[extremes.is_ordinary]
    if ordinary.size:
        risk = np.clip(risk, ordinary.min(), ordinary.max())
    indicators = np.column_stack([extremes.is_low, extremes.is_high])
    return transformed(risk, "cloglog"), 1.0 * indicators[:, indicators.any(axis=0)]


def error_terms(risk: np.ndarray, covariates: Sequence[Covariate], suspected: Sequence[set[str]]) -> list[Term]:
    """All terms but the level, for these predicted risks. The `suspected` columns and pairs get a closer look."""
    predictor, extremes = on_cloglog_scale(risk)
    terms = [Term("slope", (), unit_variance(predictor[:, None]))]
    if terms[0].basis.size:
        terms.append(Term("curve", (), _bends(predictor, normal_scores(predictor))))
    terms += [Term("extreme", (), column[:, None]) for column in extremes.T]
    ranked = _by_strength(predictor, covariates, suspected)
    may_bend = [each.name for each in ranked if each.bends is not None][:_MOST_BENT]
    for each in covariates:
        terms.append(Term("straight", (each.name,), each.straight))
        if each.bends is not None and each.name in may_bend:
            terms.append(Term("bend", (each.name,), each.bends))
        if each.scores is not None and {each.name} in suspected:
            terms += _steps(each.name, each.scores)
    terms += _pairs(predictor, covariates, suspected)
    return [term for term in terms if term.basis.size]


def _strength(predictor: np.ndarray, covariate: Covariate) -> float:
    """How much a column goes with the predicted risk."""
    return float(np.linalg.norm(predictor @ covariate.straight))


def _by_strength(
    predictor: np.ndarray, covariates: Sequence[Covariate], suspected: Sequence[set[str]]
) -> list[Covariate]:
    return sorted(covariates, key=lambda each: ({each.name} in suspected, _strength(predictor, each)), reverse=True)


def _steps(name: str, scores: np.ndarray) -> list[Term]:
    """A step at each decile. A broken line rounds a step off, and would understate a fault of that shape."""
    deciles = np.unique(np.quantile(scores, np.linspace(0.1, 0.9, 9)))
    return [Term("step", (name,), _indicators(scores > decile)) for decile in deciles]


def centre_term(cohort: Cohort, name: str) -> Term:
    return Term("centre", (name,), _indicators(pd.factorize(cohort.data[name])[0]))


def _pairs(predictor: np.ndarray, covariates: Sequence[Covariate], suspected: Sequence[set[str]]) -> list[Term]:
    """The products of each two columns.

    Where those are too many, the `suspected` pairs come first, and then those whose columns go most with the risk.
    """
    usable = [each for each in covariates if each.straight.size]
    strength = {each.name: _strength(predictor, each) for each in usable}

    def priority(pair: tuple[Covariate, Covariate]) -> tuple[bool, float]:
        first, second = pair
        return {first.name, second.name} in suspected, strength[first.name] * strength[second.name]

    terms = []
    coefficients = 0
    for first, second in sorted(combinations(usable, 2), key=priority, reverse=True):
        size = first.straight.shape[1] * second.straight.shape[1]
        if size > MOST_PRODUCTS or coefficients + size > _MOST_PAIR_COEFFICIENTS:
            continue
        products = first.straight[:, :, None] * second.straight[:, None, :]
        basis = unit_variance(products.reshape(len(predictor), size))
        terms.append(Term("pair", (first.name, second.name), basis))
        coefficients += size
    return terms
