"""Estimates of censoring: the cohort's own on its exact times, or a curve on whole periods."""

import numpy as np

from analysis.base.errors import InputError, require_choice
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.outcomes import CENSORED, COMPETING, EVENT
from analysis.weights.arrays import cumsum_from_end, ratio
from analysis.weights.curve import Censorings
from analysis.weights.strata import censoring_curves, censorings_in

METHODS = ("kaplan-meier", "life-table")


def sampling_weights(cohort: Cohort) -> np.ndarray:
    """How many patients each row stands for: the column named by `weight`, or 1."""
    return np.ones(len(cohort)) if cohort.design.weight is None else cohort.design.weight


def departures(cohort: Cohort) -> list[str]:
    """How the study differs from the paper's design, by the names of `read_cohort`'s arguments."""
    design = cohort.design
    censored_inside_a_period = False
    if design.time is not None:
        censored_inside_a_period = bool(np.any((design.time < cohort.period) & (cohort.status == CENSORED)))
    is_present = {
        "partial_periods": censored_inside_a_period,
        "entry": design.entry is not None,
        "weight": design.weight is not None,
        "censoring_by": design.stratum is not None,
    }
    return [name for name, present in is_present.items() if present]


class Censoring:
    """The chance of being under observation, which is G(t-) unless patients enter late.

    Attributes
    ----------
    time, stratum, at_exit : array
        Each patient's exit time, stratum of censoring, and chance of being observed at the exit.
    at_end : array
        Strata x periods: the chance of being observed at the period's end.
    in_period : array
        The chance of being observed at some time in each period, over all strata.
    reached : array
        Whether anyone is observed at each period's end, in every stratum.
    departures : list of str
        The departures from the paper's design that this estimate allows for.
    """

    time: np.ndarray
    stratum: np.ndarray
    at_exit: np.ndarray
    at_end: np.ndarray
    in_period: np.ndarray
    reached: np.ndarray
    departures: list[str]
    cautions: tuple[str, ...] = ()

    def uncensored(self) -> np.ndarray:
        """G(0), ..., G(horizon - 1)."""
        raise NotImplementedError

    def influence(self, by_exit: np.ndarray, by_end: np.ndarray) -> np.ndarray:
        """As `Curve.influence`, with a row of `by_end` for each stratum."""
        raise NotImplementedError


class GivenCurve(Censoring):
    """The paper's form: one known G(0), ..., G(horizon - 1), with censoring at the ends of periods."""

    def __init__(self, cohort: Cohort, survival: np.ndarray) -> None:
        self.time = cohort.period
        self.stratum = np.zeros(len(cohort), dtype=np.intp)
        self.at_exit = survival[np.minimum(cohort.period, cohort.horizon) - 1]
        self.at_end = survival[None]
        self.in_period = survival
        self.reached = np.ones(cohort.horizon, dtype=bool)
        self.departures = []
        if departures(cohort):
            self.cautions = (
                "A life table counts a patient who is censored inside a period as event-free through it, which "
                "makes risks too low. Set censoring to kaplan-meier, which weighs by the exact times.",
            )

    def uncensored(self) -> np.ndarray:
        return self.in_period

    def influence(self, by_exit: np.ndarray, by_end: np.ndarray) -> np.ndarray:
        """No patient has an influence on a known curve."""
        return np.zeros(len(by_exit))


class KaplanMeier(Censoring):
    """The cohort's own estimate, which follows its whole design: a `Curve` for each stratum of censoring.

    What concerns all strata is the mean of their curves, weighted by their shares of the `population` at time 0.
    """

    def __init__(self, cohort: Cohort) -> None:
        self.curves = censoring_curves(cohort)
        self.time = cohort.exit_time
        self.departures = departures(cohort)

        self.stratum = np.empty(len(cohort), dtype=np.intp)
        self.at_exit = np.empty(len(cohort))
        for number, curve in enumerate(self.curves):
            self.stratum[curve.members] = number
            self.at_exit[curve.members] = curve.at_exit
        self.at_end = np.array([curve.at_end for curve in self.curves])
        self.reached = self.at_end.min(axis=0) > 0

        self.population = sum(curve.population for curve in self.curves)
        self._shares = np.array([curve.population / self.population for curve in self.curves])
        self.in_period = self._shares @ [curve.in_period for curve in self.curves]

    def uncensored(self) -> np.ndarray:
        survival = self._shares @ [curve.uncensored() for curve in self.curves]
        return survival / survival[0]

    def censorings(self) -> Censorings:
        return censorings_in(self.curves, len(self.time))

    def influence(self, by_exit: np.ndarray, by_end: np.ndarray) -> np.ndarray:
        if len(self.curves) == 1 and isinstance(self.curves[0].members, slice):
            return self.curves[0].influence(by_exit, by_end[0])
        influence = np.empty(len(by_exit))
        for curve, by_own_end in zip(self.curves, by_end, strict=True):
            influence[curve.members] = curve.influence(by_exit[curve.members], by_own_end)
        return influence


def estimate_censoring(cohort: Cohort, censoring: str | np.ndarray = "kaplan-meier") -> Censoring:
    """`censoring` names an estimator, or is G(0), ..., G(horizon - 1) from another cohort."""
    if isinstance(censoring, str):
        require_choice("censoring", censoring, METHODS)
        if censoring == "kaplan-meier":
            return KaplanMeier(cohort)
        censoring = _life_table(cohort)

    refused = [name for name in departures(cohort) if name != "partial_periods"]
    if refused:
        raise InputError(
            "A life table or a given curve is one censoring curve for whole periods, and cannot allow for "
            f"{' or '.join(refused)}. Set censoring to kaplan-meier."
        )
    survival = np.array(censoring, dtype=float)
    if survival.shape != (cohort.horizon,):
        raise InputError(f"censoring must hold {cohort.horizon} values: G(0) to G({cohort.horizon - 1}).")
    return GivenCurve(cohort, survival)


def _life_table(cohort: Cohort) -> np.ndarray:
    """G(t) = product over s <= t of (1 - c(s) / (r(s) - d(s + 1) / 2)), as R's discSurv has it.

    c(s) patients are censored in period s, r(s) are at risk of that, and d(s) have an event of any cause.
    """
    censored, at_risk = censoring_risk_sets(cohort)
    events_in_next_period = cohort.counts()[[EVENT, COMPETING], 1:-1].sum(axis=0)
    hazard = ratio(censored, at_risk - events_in_next_period / 2)
    return np.append(1.0, np.cumprod(1 - hazard))


def patients_at_risk(cohort: Cohort) -> np.ndarray:
    """How many patients are observed at some time in each period."""
    exits = cohort.counts().sum(axis=0)
    not_yet_exited = cumsum_from_end(exits)[:-1]
    if cohort.design.entry is None:
        return not_yet_exited
    entries = np.bincount(cohort.design.entry.astype(np.intp), minlength=cohort.horizon + 1)
    not_yet_entered = cumsum_from_end(entries)[1:]
    return not_yet_exited - not_yet_entered


def censoring_risk_sets(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """Patients censored, and patients at risk of it, in periods 1 to horizon - 1."""
    counts = cohort.counts()[:, :-2]
    at_risk = patients_at_risk(cohort)[:-1] - counts[EVENT] - counts[COMPETING]
    return counts[CENSORED], at_risk


def censoring_survival(cohort: Cohort, method: str = "kaplan-meier") -> np.ndarray:
    """G, the chance of being uncensored after each period.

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

    References
    ----------
    Berger and Schmid, arXiv 2001.11240, section 3.
    """
    require_cohort(cohort)
    require_choice("censoring", method, METHODS)
    return estimate_censoring(cohort, method).uncensored()
