"""Forward selection among suspects. Each fault that is found is allowed for before the next is sought."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from analysis.measures.form.shifts import Block, Fit, Shifts
from analysis.measures.form.suspects import Suspect
from analysis.model.solver.newton import DivergenceError

LEVEL = 0.05
_MOST_FAULTS = 12
_MOST_CONFIRMED = 6


class Evidence(NamedTuple):
    """`log_p` allows for the suspect's shapes. `weight` is its share of the error rate over all checks."""

    suspect: Suspect
    weight: float
    log_p: float
    block: Block | None = None
    df: int = 0
    shapes: int = 1

    @property
    def log_adjusted(self) -> float:
        return self.log_p - np.log(self.weight)

    @property
    def is_fault(self) -> bool:
        return bool(self.log_adjusted < np.log(LEVEL))


def log_tail(statistic: float, df: int) -> float:
    """The log p-value of a chi-squared statistic, also where the p-value underflows."""
    if p_value := special.chdtrc(df, max(statistic, 0)):
        return float(np.log(p_value))
    return float((df / 2 - 1) * np.log(statistic / 2) - statistic / 2 - special.gammaln(df / 2))


def search(
    shifts: Shifts, accepted: list[Block], suspects: list[tuple[Suspect, float]]
) -> Iterator[tuple[Evidence, tuple[np.ndarray, np.ndarray] | None]]:
    """The evidence on each suspect and, for a fault, the shifts with and without it.

    A score test screens, and a likelihood ratio must agree: each alone is too eager where events are few.
    """
    fit = shifts.fit(accepted)
    for round_ in range(_MOST_FAULTS + 1):
        usual = (fit.scores.sum(axis=1) ** 2).sum() / fit.information.sum() if shifts.weights.need_robust_errors else 1
        screened = sorted((_screen(fit, usual, *each) for each in suspects), key=lambda own: own[0].log_adjusted)
        cleared: list[Evidence] = []
        faults: list[tuple[Evidence, Fit]] = []
        for candidates in screened:
            found, larger = candidates[0], fit
            if found.is_fault and round_ < _MOST_FAULTS and len(faults) < _MOST_CONFIRMED:
                # One outlier can blow up the score test of the wrong shape, so each family is fitted.
                confirmed = (_confirm(shifts, fit, usual, each) for each in candidates if each.is_fault)
                found, larger = min(confirmed, key=lambda pair: pair[0].log_p)
                faults += [(found, larger)] if found.is_fault else []
            cleared.append(found)
        if not faults:
            yield from ((found, None) for found in cleared)
            return
        fault, larger = min(faults, key=lambda pair: pair[0].log_adjusted)
        yield fault, (larger.shifts, fit.shifts)
        suspects = [each for each in suspects if each[0] is not fault.suspect]
        # The shape that shows a fault best need not hold all of it, and the rest would pass for other faults.
        general = [family[0] for family in fault.suspect.shapes()[:2]]
        fit = shifts.fit([*larger.blocks, *general], larger.point.beta) if len(general) > 1 else larger


def _screen(fit: Fit, design_effect: float, suspect: Suspect, weight: float) -> list[Evidence]:
    """The best shape of each family, and the best of them first."""
    candidates, families = [], suspect.shapes()
    for family in families:
        best = Evidence(suspect, weight, 0.0)
        for block in (block for block in family if block.size):
            (statistic, df), shapes = fit.score_test(block), len(families) * len(family)
            if df and (log_p := log_tail(statistic / design_effect, df) + np.log(shapes)) < best.log_p:
                best = Evidence(suspect, weight, log_p, block, df, shapes)
        # Blocks are large, so only those that may be needed are kept.
        candidates.append(best if best.is_fault else best._replace(block=None))
    return sorted(candidates, key=lambda found: found.log_p)


def _confirm(shifts: Shifts, fit: Fit, design_effect: float, found: Evidence) -> tuple[Evidence, Fit]:
    assert found.block is not None
    try:
        larger = shifts.fit([*fit.blocks, found.block], fit.point.beta)
    except DivergenceError:
        return found._replace(log_p=0.0), fit
    if shifts.weights.need_robust_errors:
        design_effect = max(design_effect, larger.design_effect(found.block.size) / found.df)
    log_p = log_tail(2 * (larger.point.value - fit.point.value) / design_effect, found.df) + np.log(found.shapes)
    # Once the score test has passed, the likelihood ratio ranks the strong faults better.
    return found._replace(log_p=min(log_p, 0)), larger
