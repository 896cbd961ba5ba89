"""Refusing models whose coefficients the data cannot determine."""

import numpy as np

from analysis.base.errors import InputError, listing
from analysis.model.formula.design import Design
from analysis.model.solver.likelihood import Likelihood

# A column is constant if its range is below this share of its mean.
_CONSTANT = 1e-13
# Columns are collinear if their correlation matrix has an eigenvalue below this.
_COLLINEAR = 1e-11
# Those with more than this weight in its eigenvector are involved.
_INVOLVED = 1e-4
_FIRST_PATIENTS = 5000
# A coefficient is still moving if Newton's last step would change a linear predictor by more than this.
_MOVING = 0.01


def check_covariates(design: Design, likelihood: Likelihood) -> None:
    """Raise if an unpenalised column is constant, or a combination of others."""
    straight_lines = [columns[0] for columns in design.smooths.values()]
    positions = np.array([*design.plain, *straight_lines], dtype=int)
    if not positions.size:
        return
    names = np.array([design.columns[position].name for position in design.plain] + list(design.smooths))

    covariates = likelihood.covariates
    is_constant = covariates.highest - covariates.lowest <= _CONSTANT * np.abs(covariates.means)
    if is_constant[positions].any():
        raise InputError(
            f"{listing(names[is_constant[positions]].tolist())} is constant in the learning sample, so it has no "
            "effect to estimate. Take it out of the formula, or merge rare categories."
        )

    # If the first patients tell the columns apart, so do all.
    for rows in (slice(_FIRST_PATIENTS), slice(None)):
        part = covariates.matrix[rows]
        products = (part.T @ part)[np.ix_(positions + 1, positions + 1)]
        values, vectors = np.linalg.eigh(products / len(covariates.matrix))
        if values[0] >= _COLLINEAR:
            return

    involved = names[np.abs(vectors[:, 0]) > _INVOLVED].tolist()
    raise InputError(
        f"{listing(involved)} are collinear in the learning sample: one follows from the others. Take one out of the "
        "formula."
    )


def check_separation(design: Design, likelihood: Likelihood, step: np.ndarray, ridge: np.ndarray) -> None:
    """Raise if the likelihood has stopped rising while a coefficient is still on its way to infinity.

    `step` is the Newton step that remained. At a finite maximum it is tiny. Under separation it stays near 1.
    """
    covariates = likelihood.covariates
    first_fixed = likelihood.baseline.size
    fixed = slice(first_fixed, first_fixed + likelihood.fixed)
    standardised_range = (covariates.highest - covariates.lowest) / covariates.scales

    change = np.abs(step)
    change[fixed] *= standardised_range[: likelihood.fixed]
    is_moving = (change > _MOVING) & (ridge == 0)

    if is_moving[fixed].any():
        step_in_own_units = step[fixed] / covariates.scales[: likelihood.fixed]
        names = _diverging_columns(design, step_in_own_units, is_moving[fixed])
        raise InputError(
            f"Separation: {listing(names)} has no finite estimate, because one of its groups has no event of interest, "
            "or nothing but events. Merge rare categories, take it out of the formula, or set penalty to ridge."
        )
    if is_moving[fixed.stop :].any():
        raise InputError("A varying() effect has no finite estimate: a group's events are in too few periods. Drop it.")
    if is_moving.any():
        raise InputError(
            "The baseline has no finite estimate, because the events fall in too few periods. Use "
            "baseline='discrete', more smoothing, or a shorter horizon."
        )


def _diverging_columns(design: Design, step: np.ndarray, is_moving: np.ndarray) -> list[str]:
    """The columns to blame. Where most levels of a category rise together, it is the others that fall."""
    names = []
    for term, positions in design.terms.items():
        levels = design.encodings[term].levels if term in design.encodings else None
        most_are_moving = is_moving[positions].sum() > len(positions) / 2
        highest_rise = step[positions].max()
        if levels and most_are_moving and highest_rise > _MOVING:
            rises = np.append(0, step[positions])  # The reference comes first.
            left_behind = np.flatnonzero(rises < highest_rise - _MOVING)
            names += [f"{term}[{levels[level]}]" for level in left_behind]
        else:
            names += [design.columns[position].name for position in positions if is_moving[position]]
    return names
