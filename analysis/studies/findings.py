"""A finding is a fault that a check has found, with its size and its evidence."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from analysis.measures.form.evidence import Evidence
from analysis.measures.form.size import FAR_OFF, OFF, Errors, Interval, Sample, bounded_risk
from analysis.measures.form.total_error import ErrorPosterior
from analysis.measures.predictions import Predictions
from analysis.measures.risks.scores import at_times
from analysis.studies.checks import Check

# A finding matters if it puts this share of the patients off, or half of them off by the smaller factor.
NOTABLE_SHARE = 0.1
NOTABLE_FACTOR = 1.15
_SLIGHT_FACTOR = 1.1
_VAGUE = 0.6
# A finding is shown at the latest time by which it has this much of its largest size.
_ALIKE = 0.75
# The kinds of term of the total error that make up a finding, among those along its columns.
_TERMS = {
    "coefficient": ("straight",),
    "time_varying": ("straight",),
    "nonlinear": ("straight", "bend", "step"),
    "subgroup": ("straight", "bend", "step"),
    "interaction": ("pair",),
    "baseline": ("level",),
}
# The bootstrap has no test. This p-value gives the strength of its pattern a standard error of a third.
_P_VALUE_OF_OVERFITTING = 0.003


@dataclass(frozen=True, eq=False)
class Finding:
    """A fault at the `time` by which it is largest, or at a later one by which it is about as large.

    Attributes
    ----------
    share_off, share_far_off : Interval
        The shares of the patients whom this fault alone puts off by more than 1.25 and 1.5 times.
    median_factor, tenth_factor : Interval
        The factors by which it puts half and a tenth of the patients off, or more.
    notable_at : list of int
        The times at which it puts a tenth of the patients off.
    matters : bool
        Whether it explains a verdict other than "good". This is set once the verdict is known.
    """

    check: Check
    time: int
    share_off: Interval
    share_far_off: Interval
    median_factor: Interval
    tenth_factor: Interval
    notable_at: list[int]
    evidence: Evidence
    matters: bool = False

    @property
    def is_large(self) -> bool:
        return self.check.always_matters or bool(self.notable_at) or self.median_factor.value >= NOTABLE_FACTOR

    @property
    def is_slight(self) -> bool:
        """Too small to be worth a mend, even beside other faults."""
        return self.tenth_factor.value < _SLIGHT_FACTOR

    def size_words(self) -> str:
        """Its size with a 95% interval. A share says little if it is near 0 or could be anything, and a factor does."""
        is_vague = self.share_off.upper - self.share_off.lower > _VAGUE
        if self.check.term == "level" and self.check.kind == "baseline":
            return "all risks off by {:.2f} times ({:.2f} to {:.2f})".format(*self.median_factor)
        if self.share_off.value >= NOTABLE_SHARE and not is_vague:
            return "{:.0%} of patients ({:.0%} to {:.0%}) off by more than {} times".format(*self.share_off, OFF)
        if self.share_off.value >= 0.5:
            return "half of the patients off by at least {:.2f} times ({:.2f} to {:.2f})".format(*self.median_factor)
        return "a tenth of patients off by at least {:.2f} times ({:.2f} to {:.2f})".format(*self.tenth_factor)

    def description(self, name_of: Callable[[str], str] = str) -> str:
        """Whose risks are off, and by how much. `name_of` gives a column's label."""
        if self.tenth_factor.upper < _SLIGHT_FACTOR and not self.check.description:
            return f"It hardly moves the risks by this time, and puts {self.size_words()}."
        whose = self.check.description or self.evidence.whose(name_of)
        return f"{whose} After shrinkage, this puts {self.size_words()}.".strip()


def finding_of(check: Check, predictions: Predictions, posteriors: Mapping[int, list[ErrorPosterior]]) -> Finding:
    """Size a fault by its terms in the total error, which shrinks what chance has inflated, or by its own estimate."""
    by_time = _errors_by_time(check, predictions, posteriors)
    shares = {time: Interval.of_mean(errors.share_off()) for time, errors in by_time.items()}
    largest = max(share.value for share in shares.values())
    time = max(time for time, share in shares.items() if share.value >= _ALIKE * largest - 0.005)
    errors = by_time[time]
    if check.term == check.kind == "baseline":
        evidence = Evidence.over_time(predictions, max(posteriors))
    else:
        outcome, risk = next(at_times(predictions, [time]))
        evidence = Evidence.in_groups(outcome, risk, check.columns, errors)
    return Finding(
        check=check,
        time=time,
        share_off=shares[time],
        share_far_off=Interval.of_mean(errors.share_off(FAR_OFF)),
        median_factor=Interval.of(errors.factor_of_worst(0.5)),
        tenth_factor=Interval.of_mean(errors.factor_of_worst(0.1)),
        notable_at=[time for time, share in shares.items() if share.value >= NOTABLE_SHARE],
        evidence=evidence,
    )


def _errors_by_time(
    check: Check, predictions: Predictions, posteriors: Mapping[int, list[ErrorPosterior]]
) -> dict[int, Errors]:
    if check.estimated:
        time, true_risk = check.estimated
        p_value = _P_VALUE_OF_OVERFITTING if np.isnan(check.p_value) else check.p_value
        return {time: Errors.around(_sample_at(predictions, time), true_risk, p_value)}

    kinds = ("curve",) if check.kind == "nonlinear" and not check.columns else _TERMS[check.kind]
    by_time = {time: copies[0].along(check.columns, kinds) for time, copies in posteriors.items() if copies}
    if by_time:
        return by_time
    # By the asked times there are too few events to show any error.
    time = max(posteriors)
    sample = _sample_at(predictions, time)
    return {time: Errors(sample, np.zeros((1, len(sample.rows))))}


def _sample_at(predictions: Predictions, time: int) -> Sample:
    outcome, risk = next(at_times(predictions, [time]))
    return Sample.of(outcome.population_share, bounded_risk(risk, outcome.incidence))
