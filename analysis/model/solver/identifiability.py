"""Refusing models whose coefficients the data cannot determine."""

import numpy as np

from analysis.base.errors import InputError, listing
from analysis.model.formula.design import Design
from analysis.model.solver.likelihood import Likelihood


def check_covariates(design: Design, likelihood: Likelihood) -> None:
    """Raise if a column is constant or a combination of others."""
    positions = np.array([*design.plain, *(columns[0] for columns in design.smooths.values())], dtype=int)
    names = np.array([column.term if column.term in design.smooths else column.name for column in design.columns])
    standardised, spread = likelihood.matrix[:, 1:], np.ptp(likelihood.ranges, axis=0)
    constant = positions[(spread <= 1e-13 * np.abs(likelihood.means))[positions]]
    if constant.size:
        raise InputError(
            f"{listing(names[constant].tolist())} is constant in the learning sample, so it has no effect "
            "to estimate. Take it out of the formula, or merge rare categories."
        )
    correlation = (likelihood.matrix.T @ likelihood.matrix)[np.ix_(positions + 1, positions + 1)] / len(standardised)
    values, vectors = np.linalg.eigh(correlation)
    if values.size and values[0] < 1e-11:
        involved = names[positions[np.abs(vectors[:, 0]) > 1e-4]].tolist()
        raise InputError(
            f"{listing(involved)} are collinear in the learning sample: one follows from the others. Take "
            "one out of the formula."
        )


def check_separation(design: Design, likelihood: Likelihood, step: np.ndarray, ridge: np.ndarray) -> None:
    """Raise if the likelihood has stopped rising while a coefficient is still on its way to infinity."""
    size, fixed = likelihood.baseline.size, likelihood.fixed
    reach = (np.ptp(likelihood.ranges, axis=0) / likelihood.scales)[:fixed]
    moving = (np.abs(step) * np.concatenate([np.ones(size), reach, np.ones(len(step) - size - fixed)]) > 0.01) & (
        ridge == 0
    )
    if moving[size : size + fixed].any():
        names = _runaways(design, step[size:], moving[size : size + fixed], likelihood.scales)
        raise InputError(
            f"Separation: {listing(names)} has no finite estimate, because one of its groups has no event of interest, "
            "or nothing but events. Merge rare categories, take it out of the formula, or set penalty to ridge."
        )
    if moving[size:].any():
        raise InputError("A varying() effect has no finite estimate: a group's events are in too few periods. Drop it.")
    if moving.any():
        raise InputError(
            "The baseline has no finite estimate, because the events fall in too few periods. Use "
            "baseline='discrete', more smoothing, or a shorter horizon."
        )


def _runaways(design: Design, step: np.ndarray, moving: np.ndarray, scales: np.ndarray) -> list[str]:
    """The columns to blame. Where all levels of a category rise together, it is the reference that falls."""
    names = []
    for term, positions in design.terms.items():
        levels = design.encodings[term].levels if term in design.encodings else None
        if levels and moving[positions].any():
            moves = np.append(0, step[positions] / scales[positions])
            if moves.max() > 0.01 and moving[positions].sum() > len(positions) / 2:
                names += [
                    f"{term}[{level}]" for level, move in zip(levels, moves, strict=True) if move < moves.max() - 0.01
                ]
                continue
        names += [design.columns[position].name for position in positions if moving[position]]
    return names
