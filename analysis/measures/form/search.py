"""Forward selection among suspects. Each fault that is found is allowed for before the next is sought."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from analysis.measures.form.shifts import Block, Fit, Shifts
from analysis.measures.form.suspects import Suspect
from analysis.model.solver.newton import DivergenceError

# The chance that all checks together raise a false alarm.
ERROR_RATE = 0.05
_MOST_FAULTS = 12
_MOST_CONFIRMED = 6


class Evidence(NamedTuple):
    """The test of one suspect, by Bonferroni's rule.

    `log_p` allows for the number of `shapes` that were tried, of which `block` was the best. `share` is the
    suspect's share of the error rate.
    """

    suspect: Suspect
    share: float
    log_p: float
    block: Block | None = None
    df: int = 0
    shapes: int = 1

    @property
    def log_adjusted(self) -> float:
        return self.log_p - np.log(self.share)

    @property
    def is_fault(self) -> bool:
        return bool(self.log_adjusted < np.log(ERROR_RATE))


class Confirmed(NamedTuple):
    """Evidence from a likelihood ratio, and the larger of its two fits."""

    evidence: Evidence
    fit: Fit


def log_tail(statistic: float, df: int) -> float:
    """The log p-value of a chi-squared statistic, also where the p-value underflows."""
    p_value = special.chdtrc(df, max(statistic, 0))
    if p_value > 0:
        return float(np.log(p_value))
    # The first term of the incomplete gamma function's asymptotic series.
    return float((df / 2 - 1) * np.log(statistic / 2) - statistic / 2 - special.gammaln(df / 2))


def search(shifts: Shifts, fit: Fit, suspects: list[tuple[Suspect, float]]) -> Iterator[tuple[Evidence, bool]]:
    """The evidence on each suspect beyond what `fit` holds, and whether it is a confirmed fault.

    Each suspect comes with its share of the error rate. A score test screens, and a likelihood ratio must agree:
    each alone is too eager where events are few.
    """
    for found_so_far in range(_MOST_FAULTS + 1):
        evidence, faults = _test_all(shifts, fit, suspects, may_confirm=found_so_far < _MOST_FAULTS)
        if not faults:
            for cleared in evidence:
                yield cleared, False
            return
        fault, larger = min(faults, key=lambda confirmed: confirmed.evidence.log_adjusted)
        yield fault, True
        suspects = [(suspect, share) for suspect, share in suspects if suspect is not fault.suspect]
        fit = _allowing_for(shifts, larger, fault.suspect)


def _test_all(
    shifts: Shifts, fit: Fit, suspects: list[tuple[Suspect, float]], may_confirm: bool
) -> tuple[list[Evidence], list[Confirmed]]:
    """The evidence on every suspect, and the faults that a likelihood ratio confirms."""
    design_effect = shifts.weighting_effect(fit)
    screened = [_screen(fit, design_effect, suspect, share) for suspect, share in suspects]
    screened.sort(key=lambda families: families[0].log_adjusted)
    evidence: list[Evidence] = []
    faults: list[Confirmed] = []
    for families in screened:
        best = families[0]
        if best.is_fault and may_confirm and len(faults) < _MOST_CONFIRMED:
            # One outlier can blow up the score test of the wrong shape, so each family is fitted.
            fitted = [_confirm(shifts, fit, design_effect, family) for family in families if family.is_fault]
            confirmed = min(fitted, key=lambda each: each.evidence.log_p)
            best = confirmed.evidence
            if best.is_fault:
                faults.append(confirmed)
        evidence.append(best)
    return evidence, faults


def _allowing_for(shifts: Shifts, larger: Fit, fault: Suspect) -> Fit:
    """The shape that shows a fault best need not hold all of it, and the rest would pass for other faults."""
    families = fault.shapes()
    if len(families) == 1:
        return larger
    most_general = [family[0] for family in families[:2]]
    return shifts.fit([*larger.blocks, *most_general], larger.point.beta)


def score_evidence(shifts: Shifts, fit: Fit, suspect: Suspect, share: float) -> Evidence:
    """One suspect's score test, with no search and no further fit."""
    return _screen(fit, shifts.weighting_effect(fit), suspect, share)[0]


def _screen(fit: Fit, design_effect: float, suspect: Suspect, share: float) -> list[Evidence]:
    """The best shape of each family by its score test, and the best of them first."""
    families = suspect.shapes()
    best_of_each = []
    for family in families:
        shapes = len(families) * len(family)
        best = Evidence(suspect, share, log_p=0.0)
        for block in family:
            if not block.size:
                continue
            statistic, df = fit.score_test(block)
            if not df:
                continue
            log_p = log_tail(statistic / design_effect, df) + np.log(shapes)
            if log_p < best.log_p:
                best = Evidence(suspect, share, log_p, block, df, shapes)
        # Blocks are large, so only those that may be needed are kept.
        best_of_each.append(best if best.is_fault else best._replace(block=None))
    return sorted(best_of_each, key=lambda evidence: evidence.log_p)


def _confirm(shifts: Shifts, fit: Fit, design_effect: float, screened: Evidence) -> Confirmed:
    """The likelihood ratio test of a screened shape. It ranks strong faults better than the score test does."""
    assert screened.block is not None
    try:
        larger = shifts.fit([*fit.blocks, screened.block], fit.point.beta)
    except DivergenceError:
        return Confirmed(screened._replace(log_p=0.0), fit)
    if shifts.weights.need_robust_errors:
        own_effect = larger.design_effect(screened.block.size, shifts.weights.cohort) / screened.df
        design_effect = max(design_effect, own_effect)
    likelihood_ratio = 2 * (larger.point.value - fit.point.value)
    log_p = log_tail(likelihood_ratio / design_effect, screened.df) + np.log(screened.shapes)
    return Confirmed(screened._replace(log_p=min(log_p, 0)), larger)
