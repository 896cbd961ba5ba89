"""Refusing models whose coefficients the data cannot determine."""

import numpy as np

from analysis.base.errors import InputError, listing
from analysis.model.formula.design import Design
from analysis.model.solver.likelihood import Likelihood


def check_covariates(design: Design, likelihood: Likelihood) -> None:
    """Raise if a column is constant or a combination of others."""
    positions = np.array([*design.plain, *(columns[0] for columns in design.smooths.values())], dtype=int)
    names = np.array([column.term if column.term in design.smooths else column.name for column in design.columns])
    standardised = likelihood.matrix[1:]
    spread = np.ptp(standardised, axis=1) * likelihood.scales
    constant = positions[(spread <= 1e-13 * np.abs(likelihood.means))[positions]]
    if constant.size:
        raise InputError(
            f"{listing(names[constant].tolist())} is constant in the learning sample, so it has no effect "
            "to estimate. Take it out of the formula, or merge rare categories."
        )
    correlation = (standardised @ standardised.T)[np.ix_(positions, positions)] / standardised.shape[1]
    values, vectors = np.linalg.eigh(correlation)
    if values.size and values[0] < 1e-11:
        involved = names[positions[np.abs(vectors[:, 0]) > 1e-4]].tolist()
        raise InputError(
            f"{listing(involved)} are collinear in the learning sample: one follows from the others. Take "
            "one out of the formula."
        )


def check_separation(design: Design, likelihood: Likelihood, step: np.ndarray, ridge: np.ndarray) -> None:
    """Raise if the likelihood has stopped rising while a coefficient is still on its way to infinity."""
    size = likelihood.baseline.size
    reach = np.concatenate([np.ones(size), np.ptp(likelihood.matrix[1:], axis=1)])
    moving = (np.abs(step) * reach > 0.01) & (ridge == 0)
    if moving[size:].any():
        names = [design.columns[position].name for position in np.flatnonzero(moving[size:])]
        raise InputError(
            f"Separation: {listing(names)} has no finite estimate, because one of its groups has no event "
            "of interest, or nothing but events. Merge rare categories, or take it out of the formula."
        )
    if moving.any():
        raise InputError(
            "The baseline has no finite estimate, because the events fall in too few periods. Use "
            "baseline='discrete', more smoothing, or a shorter horizon."
        )
