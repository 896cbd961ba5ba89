"""The rules that answer the two questions at one time. docs/reading.md states them.

Calibration asks whether 10% of the patients who are given 10% have the event. Individual risks are right if that holds
for each kind of patient too.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.measures.cautions import FEW_EVENTS
from analysis.measures.form.size import FAR_OFF, OFF, Interval
from analysis.measures.form.total_error import ErrorPosterior
from analysis.measures.risks.extremes import Extremes
from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.weights.outcome import Outcome

# From the best to the worst.
VERDICTS = ("good", "inconclusive", "none", "mixed", "poor")
FAULTY = ("mixed", "poor")


class Limits(NamedTuple):
    """Ranges around the ideal of 1.

    An estimate inside `close` is no fault, and one outside `gross` can be "poor". "Good" needs the whole 95% interval
    inside `tolerated`.
    """

    close: tuple[float, float]
    tolerated: tuple[float, float]
    gross: tuple[float, float]


LIMITS = {
    "observed_expected": Limits(close=(1 / 1.15, 1.15), tolerated=(0.75, 1 / 0.75), gross=(1 / 1.5, 1.5)),
    "risk_slope": Limits(close=(0.85, 1.2), tolerated=(1 / 1.5, 1.5), gross=(1 / 1.5, 2.5)),
}
_NAMES = {"observed_expected": "observed/expected", "risk_slope": "the risk slope"}
_FRACTIONS = {"a fifth": 1 / 5, "a quarter": 1 / 4, "a third": 1 / 3, "half": 1 / 2}
# Scheffé's 95% band for the curve's three coefficients is this much wider than the pointwise one.
_WHOLE_CURVE = math.sqrt(special.chdtri(3, 0.05) / special.chdtri(1, 0.05))
_FEWEST_EVENTS_FOR_A_CURVE = 50
# A curve that misses the diagonal by this much risk, even if only by its pointwise band, is not called good.
_VISIBLE_GAP = 0.05
# With just enough events, half of all cohorts would still leave the question open.
_RESERVE = 1.5
# Risks of 0 are a fault if this many of the events, and this share of them, fall among such patients. Likewise for 1.
_FEWEST_SURPRISES = 5
_BELIED_SHARE = 0.02

# Individual risks are good if the 80% interval of the share off lies below the first, and faulty above the second.
GOOD_SHARE = 0.2
FAULTY_SHARE = 0.1
# Of the error that does not come from few events, "mixed" needs the lower limit of the share off above the first of
# these. "Poor" needs the share far off above the second, and its lower limit above FAULTY_SHARE.
SYSTEMATIC_SHARE = 0.03
POOR_SHARE = 0.2


class Answer(NamedTuple):
    """A verdict with its reason. An inconclusive one has about how many `more_events` would settle it."""

    verdict: str
    reason: str
    more_events: float = np.nan

    @property
    def is_faulty(self) -> bool:
        return self.verdict in FAULTY


def worse(*verdicts: str) -> str:
    return max(verdicts, key=VERDICTS.index)


def deciding_time(answers: dict[int, Answer]) -> int:
    """The latest of the times with the worst answer. A time without an answer decides only if no other has one."""
    answered = [time for time, answer in answers.items() if answer.verdict != "none"] or list(answers)
    return max(answered, key=lambda time: (VERDICTS.index(answers[time].verdict), time))


def _more_events(events: float, factor: float) -> float:
    """How many more make `factor` times the events, with a reserve, and at least 100 in all. It is rounded up."""
    more = max(events * (_RESERVE * max(factor, 1) - 1), FEW_EVENTS - events, 1)
    step = max(10, 5 * 10 ** (math.floor(math.log10(more)) - 1))
    return float(math.ceil(more / step) * step)


class _Score(NamedTuple):
    name: str
    value: float
    lower: float
    upper: float

    @classmethod
    def of(cls, name: str, scores: pd.Series) -> "_Score":
        return cls(name, scores[name], scores[f"{name}_lower"], scores[f"{name}_upper"])

    @property
    def excludes_1(self) -> bool:
        return self.upper < 1 or self.lower > 1

    @property
    def is_fault(self) -> bool:
        least, most = LIMITS[self.name].close
        return self.excludes_1 and not least <= self.value <= most

    @property
    def is_gross(self) -> bool:
        least, most = LIMITS[self.name].close
        gross_below, gross_above = LIMITS[self.name].gross
        return (self.value < gross_below and self.upper < least) or (self.value > gross_above and self.lower > most)

    @property
    def is_tolerated(self) -> bool:
        least, most = LIMITS[self.name].tolerated
        return least <= self.lower and self.upper <= most

    @property
    def settling_factor(self) -> float:
        """By what factor the events must grow for the interval, around the same estimate, to fit or to exclude 1."""
        least, most = LIMITS[self.name].tolerated
        room = max(min(self.value - least, most - self.value), abs(self.value - 1))
        return ((self.upper - self.lower) / 2 / room) ** 2

    @property
    def direction(self) -> str:
        if self.name == "observed_expected":
            return level_words(self.value)
        if self.upper < 0:
            return "the ranking is reversed, so that higher risks go with fewer events"
        if self.value > 1:
            return "risks differ too little between patients"
        return "high and low risks are too extreme"


def level_words(observed_expected: float) -> str:
    """Such as "risks are about a quarter too high"."""
    if not observed_expected:
        return "risks are too high, since nobody had the event"
    side = "too high" if observed_expected < 1 else "too low"
    factor = max(observed_expected, 1 / observed_expected)
    if factor > 1.45:
        return f"risks are about {factor:.1f} times {side}"
    gap = abs(1 / observed_expected - 1)
    amount = next((words for words, value in _FRACTIONS.items() if abs(gap - value) < 0.025), f"{gap:.0%}")
    return f"risks are about {amount} {side}"


def _curve_departure(calibration: RiskCalibration, widening: float, least_gap: float = 0) -> str:
    """Where the curve is off by over 1.25 times and by `least_gap`, and its widened band excludes the diagonal.

    It is read at the groups' mean risks. If it is nowhere so, there is nothing to say.
    """
    curve = calibration.curve.clip(lower=1e-9)
    predicted = calibration.groups["predicted"]
    predicted = predicted[predicted.between(curve["predicted"].min(), curve["predicted"].max())].to_numpy()
    observed = np.interp(predicted, curve["predicted"], curve["observed"])
    pointwise_lower = np.interp(predicted, curve["predicted"], curve["observed_lower"])
    pointwise_upper = np.interp(predicted, curve["predicted"], curve["observed_upper"])
    lower = observed * (pointwise_lower / observed) ** widening
    upper = observed * (pointwise_upper / observed) ** widening
    is_wide = np.abs(observed - predicted) > least_gap
    is_too_high = predicted > np.maximum(observed * OFF, upper)
    is_too_low = predicted < np.minimum(observed / OFF, lower)
    clauses = []
    for side, is_off in (("too high", is_too_high & is_wide), ("too low", is_too_low & is_wide)):
        if is_off.any():
            worst = np.argmax(np.abs(observed - predicted) * is_off)
            clauses.append(f"risks near {100 * predicted[worst]:.2g}% are {side}")
    return " and ".join(clauses)


def belied_certainty(outcome: Outcome, risk: np.ndarray) -> str:
    """What to say if risks of 0 or 1, which the slope and the curve leave out, were clearly wrong. Or nothing."""
    extremes = Extremes.of(risk)
    is_control = (outcome.weight > 0) & ~outcome.is_case
    groups = [
        (extremes.is_low, outcome.is_case, "0 had"),
        (extremes.is_high, is_control, "1 did not have"),
    ]
    for is_member, belies, words in groups:
        surprises = is_member & belies
        is_notable = outcome.weight @ surprises >= _BELIED_SHARE * (outcome.weight @ belies)
        if is_notable and surprises.sum() >= _FEWEST_SURPRISES:
            return f"{surprises.sum():,} patients with a risk of about {words} the event"
    return ""


def _sentence(clauses: Sequence[str]) -> str:
    text = ", and ".join(clauses)
    return f"{text[0].upper()}{text[1:]}."


def calibration_answer(scores: pd.Series, calibration: RiskCalibration, belied: str = "") -> Answer:
    """From one time's row of scores and its curve, just as the report shows them, and any `belied_certainty`."""
    both = [_Score.of(name, scores) for name in LIMITS]
    faults = [score for score in both if score.is_fault]
    if faults or belied:
        verdict = "poor" if any(score.is_gross for score in faults) else "mixed"
        return Answer(verdict, _sentence([score.direction for score in faults] + ([belied] if belied else [])))
    if np.isnan(scores["risk_slope_lower"]):
        return Answer("none", "There is no risk slope: the events are too few, or the predicted risks are all equal.")
    events = scores["events"]
    clear_bend = _curve_departure(calibration, _WHOLE_CURVE)
    if clear_bend and events >= _FEWEST_EVENTS_FOR_A_CURVE:
        return Answer("mixed", f"The curve shows that {clear_bend}.")
    visible_bend = _curve_departure(calibration, widening=1, least_gap=_VISIBLE_GAP)
    if visible_bend:
        reason = f"The curve suggests that {visible_bend}, which may be chance."
        return Answer("inconclusive", reason, _more_events(events, _WHOLE_CURVE**2))
    return _without_a_fault(both, events)


def _without_a_fault(both: Sequence[_Score], events: float) -> Answer:
    """Good, if the intervals rule out a large error."""
    slight = [score.direction for score in both if score.excludes_1]
    opening = "The level, the slope and the curve show no fault"
    if slight:
        opening = _sentence(slight).removesuffix(".") + ", which is too little to count as a fault"
    unsettled = [score for score in both if not score.is_tolerated]
    if not unsettled and events >= FEW_EVENTS:
        return Answer("good", f"{opening}.")
    more_events = _more_events(events, max([score.settling_factor for score in unsettled], default=1))
    doubt = f"{events:.0f} events are too few to rule out a large error"
    if events >= FEW_EVENTS:
        doubt = (
            f"{_NAMES[unsettled[0].name]} may lie anywhere from {unsettled[0].lower:.2f} to {unsettled[0].upper:.2f}"
        )
    return Answer("inconclusive", f"{opening}, but {doubt}.", more_events)


class IndividualError(NamedTuple):
    """Posterior draws at one time, each of a number for the whole cohort.

    The `systematic` shares leave out the chance error of a fit to these patients, and `chance_off` has only that.
    `factor` is by how much the worst 15% of the patients are off, or more.
    """

    share_off: np.ndarray
    mean_error: np.ndarray
    systematic_off: np.ndarray
    systematic_far_off: np.ndarray
    factor: np.ndarray
    chance_off: np.ndarray

    @classmethod
    def of(cls, posteriors: Sequence[ErrorPosterior]) -> "IndividualError":
        """Several posteriors, one for each imputation, are mixed."""
        draws = []
        for posterior in posteriors:
            total = posterior.total()
            systematic = posterior.systematic()
            own = cls(
                share_off=total.share_off(),
                mean_error=total.mean_error(),
                systematic_off=systematic.share_off(),
                systematic_far_off=systematic.share_off(FAR_OFF),
                factor=total.factor_of_worst(0.15),
                chance_off=posterior.of_chance().share_off(),
            )
            draws.append(own)
        return cls(*np.hstack(draws))


def individual_answer(error: IndividualError | None, events: float, has_finding: bool) -> Answer:
    """`has_finding` says that a fault of the form, which is large at this time, is known."""
    if error is None:
        return Answer("none", "There are too few events to estimate the error of individual risks.")
    estimate = "An estimated {:.0%} of patients ({:.0%} to {:.0%})".format(*Interval.of(error.share_off))
    estimate += f" have a risk that is off by more than {OFF} times."
    lower, upper = np.quantile(error.share_off, [0.1, 0.9])
    if upper < GOOD_SHARE and events >= FEW_EVENTS:
        return Answer("good", estimate)
    is_systematic = has_finding or np.quantile(error.systematic_off, 0.1) > SYSTEMATIC_SHARE
    if lower > FAULTY_SHARE and is_systematic:
        far_off_lower, far_off = np.quantile(error.systematic_far_off, [0.1, 0.5])
        is_gross = far_off_lower > FAULTY_SHARE and far_off > POOR_SHARE
        if np.median(error.chance_off) > FAULTY_SHARE:
            estimate += (
                f" The chance error of a fit to so few events would alone put {np.median(error.chance_off):.0%} off."
            )
        return Answer("poor" if is_gross else "mixed", estimate)
    if lower > FAULTY_SHARE:
        estimate += " Chance alone can explain that in a model fitted to so few events."
    # Errors that come from chance shrink with the root of the events.
    factor = (np.log(np.quantile(error.factor, 0.9)) / np.log(OFF)) ** 2
    return Answer("inconclusive", estimate, _more_events(events, factor))
