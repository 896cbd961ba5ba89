"""Estimates of censoring: the cohort's own on its exact times, or a curve on whole periods."""

from typing import Any

import numpy as np

from analysis.base.errors import InputError, require_choice
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.outcomes import CENSORED, COMPETING, EVENT
from analysis.weights.arrays import cumsum_from_end, ratio
from analysis.weights.strata import censoring_curves

METHODS = ("kaplan-meier", "life-table")


def exact_times(cohort: Cohort) -> np.ndarray:
    return cohort.period if cohort.design.time is None else cohort.design.time


def departures(cohort: Cohort) -> list[str]:
    """How the study differs from the paper's design, by the names of `read_cohort`'s arguments."""
    design = cohort.design
    is_partial = design.time is not None and np.any((design.time < cohort.period) & (cohort.status == CENSORED))
    present = {"entry": design.entry, "weight": design.weight, "censoring_by": design.stratum}
    named = [name for name, values in present.items() if values is not None]
    return ["partial_periods", *named] if is_partial else named


class Censoring:
    """The chance of being under observation at each patient's exit, and by stratum at each period's end.

    `seen` is the share of all patients that each period sees, and `reached` whether anyone is seen at its end. This
    plain form is the paper's: a given G(0), ..., G(horizon - 1), with censoring at the ends of periods.
    """

    cautions: tuple[str, ...] = ()

    def __init__(self, cohort: Cohort, survival: np.ndarray) -> None:
        self.time, self.stratum = cohort.period, np.zeros(len(cohort), dtype=np.intp)
        self.seen, self.at_end, self.reached = survival, survival[None], np.ones(cohort.horizon, dtype=bool)
        self.at_exit = survival[np.minimum(cohort.period, cohort.horizon) - 1]
        self.departures: list[str] = []
        if departures(cohort):
            self.cautions = (
                "A life table counts a patient who is censored inside a period as event-free through it, which "
                "makes risks too low. Set censoring to kaplan-meier, which weighs by the exact times.",
            )

    def uncensored(self) -> np.ndarray:
        return self.seen

    def influence(self, by_exit: np.ndarray, by_end: np.ndarray) -> np.ndarray:
        """As `Curve.influence`, with a row of `by_end` for each stratum. A given curve counts as known."""
        return np.zeros(len(by_exit))


class KaplanMeier(Censoring):
    """The cohort's own estimate, which follows its whole design."""

    def __init__(self, cohort: Cohort) -> None:
        self.time, self.departures, self.curves = exact_times(cohort), departures(cohort), censoring_curves(cohort)
        self.stratum, self.at_exit = np.empty(len(cohort), dtype=np.intp), np.empty(len(cohort))
        for number, curve in enumerate(self.curves):
            self.stratum[curve.members], self.at_exit[curve.members] = number, curve.at_exit
        self.at_end = np.array([curve.at_end for curve in self.curves])
        self.reached = self.at_end.min(axis=0) > 0
        self.population = sum(curve.population for curve in self.curves)
        self._shares = np.array([curve.population / self.population for curve in self.curves])
        self.seen = self._shares @ [curve.seen for curve in self.curves]

    def uncensored(self) -> np.ndarray:
        survival = self._shares @ [curve.uncensored() for curve in self.curves]
        return survival / survival[0]

    def censorings(self) -> np.ndarray:
        """Two rows: whether each patient was censored before the horizon, and how often that was expected."""
        both = np.empty((2, len(self.time)))
        for curve in self.curves:
            both[:, curve.members] = curve.censorings()
        return both

    def influence(self, by_exit: np.ndarray, by_end: np.ndarray) -> np.ndarray:
        influence = np.empty(len(by_exit))
        for curve, own_ends in zip(self.curves, by_end, strict=True):
            influence[curve.members] = curve.influence(by_exit[curve.members], own_ends)
        return influence


def estimate_censoring(cohort: Cohort, censoring: Any = "kaplan-meier") -> Censoring:
    """`censoring` names an estimator, or is G(0), ..., G(horizon - 1) from another cohort."""
    if isinstance(censoring, str):
        require_choice("censoring", censoring, METHODS)
        if censoring == "kaplan-meier":
            return KaplanMeier(cohort)
        censored, at_risk = censoring_risk_sets(cohort)
        at_risk = at_risk - cohort.counts()[[EVENT, COMPETING], 1:-1].sum(axis=0) / 2
        censoring = np.append(1.0, np.cumprod(1 - ratio(censored, at_risk)))
    if refused := [name for name in departures(cohort) if name != "partial_periods"]:
        raise InputError(
            f"A life table or a given curve is one G for whole periods, and cannot allow for {' or '.join(refused)}. "
            "Set censoring to kaplan-meier."
        )
    survival = np.array(censoring, dtype=float)
    if survival.shape != (cohort.horizon,):
        raise InputError(f"censoring must hold {cohort.horizon} values: G(0) to G({cohort.horizon - 1}).")
    return Censoring(cohort, survival)


def patients_at_risk(cohort: Cohort) -> np.ndarray:
    """How many patients each period sees."""
    followed = cumsum_from_end(cohort.counts().sum(axis=0))[:-1]
    if cohort.design.entry is None:
        return followed
    return (
        followed - cumsum_from_end(np.bincount(cohort.design.entry.astype(np.intp), minlength=cohort.horizon + 1))[1:]
    )


def censoring_risk_sets(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """Patients censored, and patients at risk of it, in periods 1 to horizon - 1."""
    counts = cohort.counts()[:, :-2]
    return counts[CENSORED], patients_at_risk(cohort)[:-1] - counts[EVENT] - counts[COMPETING]


def censoring_survival(cohort: Cohort, method: str = "kaplan-meier") -> np.ndarray:
    """The chance of being uncensored after each period.

    Assumes that censoring is unrelated to the events, within the strata of `censoring_by`.

    Parameters
    ----------
    cohort : Cohort
    method : {"kaplan-meier", "life-table"}
        Kaplan-Meier uses the exact times, with events before censorings at a tie. The life table is discSurv's.

    Returns
    -------
    array
        G(0), ..., G(horizon - 1). With strata, the mean of their curves.
    """
    require_cohort(cohort)
    require_choice("censoring", method, METHODS)
    return estimate_censoring(cohort, method).uncensored()
