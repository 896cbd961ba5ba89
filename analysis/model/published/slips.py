"""Slips in typing a published equation that leave a valid file, and would pass for a badly calibrated score."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from analysis.base.errors import listing
from analysis.data.cohort import Cohort
from analysis.data.files.cells import code_key
from analysis.data.files.table import Table
from analysis.data.kinds import rough_incidence
from analysis.data.outcomes import CENSORED, EVENT
from analysis.model.published.spellings import straight_column
from analysis.model.published.strata import Stratum
from analysis.model.published.terms import Part, Term, categories

# Each stratum that has patients in a table, with a mask of those patients and their table.
Members = Callable[[Table], Iterator[tuple[Stratum, np.ndarray, Table]]]

# A slip shows plainly in this many patients.
_SAMPLE = 20_000
# Ratios lie around 1. Coefficients that are mostly below this would make no sense as ratios.
_LOWEST_TYPICAL_RATIO = 0.5
# A wrong reading beats the right one by this log-likelihood in at most 0.3% of cohorts.
_CLEAR_EVIDENCE = 4
# Risks that are too high by this odds ratio are plainly off.
_TOO_HIGH = 1.5
# Years taken as months or days give too few events by this odds ratio, and leave this many times the follow-up.
_FAR_TOO_HIGH = 3
_MUCH_LONGER = 3
_FEWEST_EXPECTED_EVENTS = 5
# Stages, grades and doses are told apart by a single sign: III is no misspelling of II.
_NUMBERED = re.compile(r".*\d.*|(.*\W)?([ivx]+[abc]?|ab|[a-e])")


def likely_slips(strata: list[Stratum], members: Members, cohort: Cohort, counts_periods: bool) -> list[str]:
    """A caution for each slip that the equation's terms, or the cohort's outcomes, point to.

    An equation `counts_periods` if its times have no unit.
    """
    cautions = _unmatched_categories(strata, cohort.table)
    for stratum in strata:
        cautions += _added_lines(stratum)

    times = [time for time in strata[0].baseline_survival if time <= cohort.horizon]
    if times and len(cohort):
        sample = cohort.subset(slice(None, None, 1 + len(cohort) // _SAMPLE))
        trial = _Trial(sample, times[-1], list(members(sample.table)))
        # Each of these would also upset the later ones' evidence.
        found = _ratios_as_coefficients(trial) or _risk_as_survival(trial)
        if counts_periods and not found:
            found = _other_time_unit(trial)
        cautions += found
    return list(dict.fromkeys(cautions))


def _unmatched_categories(strata: list[Stratum], table: Table) -> list[str]:
    """A category that nobody is in is misspelt, unless it is just one that this cohort happens to lack."""
    present: dict[str, list[str]] = {}
    cautions = []
    for stratum in strata:
        for term, part in _categories_of(stratum):
            name = part.factor.text
            if name not in present:
                present[name] = [code_key(level) for level in categories(part.factor, table)[1]]
            level = code_key(part.level)
            if term.coefficient == 0 or level in present[name]:
                continue
            is_listed = all(_is_in_full_list(each, name, level, present[name]) for each in strata)
            if not is_listed or any(_resembles(level, other) for other in present[name]):
                cautions.append(
                    f"No patient is in the equation's category {name}[{part.level}], so the term {term.text!r} "
                    "counts as 0 for everyone. If the category is misspelt, the risks are wrong until it is corrected."
                )
    return cautions


def _categories_of(stratum: Stratum) -> Iterator[tuple[Term, Part]]:
    for term in stratum.terms:
        for part in term.parts:
            if part.level is not None:
                yield term, part


def _is_in_full_list(stratum: Stratum, name: str, level: str, present: list[str]) -> bool:
    """Whether the level stands beside all of the cohort's levels in terms of one form, if the factor is used at all."""
    lists = defaultdict(set)
    for term, part in _categories_of(stratum):
        if part.factor.text == name:
            other_parts = frozenset((other.factor.text, other.level) for other in term.parts if other is not part)
            lists[other_parts].add(code_key(part.level))
    return not lists or any(levels >= {level, *present} for levels in lists.values())


def _resembles(level: str, other: str) -> bool:
    if _NUMBERED.fullmatch(level) and _NUMBERED.fullmatch(other):
        return False
    is_short_for = level.startswith(other) or other.startswith(level)
    # "male" is inside "female", and "smoker" inside "non-smoker".
    is_opposite = level.endswith(other) or other.endswith(level)
    is_similar = difflib.SequenceMatcher(None, level, other).ratio() >= 0.85
    return is_short_for or (is_similar and not is_opposite)


def _added_lines(stratum: Stratum) -> list[str]:
    """Such as an inherited I(age - 60) beside a stratum's I((age - 60) / 10), which was meant to replace it."""
    lines = defaultdict(list)
    for term in stratum.terms:
        column = straight_column(term.parts)
        if column and term.coefficient:
            lines[column].append(term.text)
    return [
        f"The equation's terms {listing(texts)} are each a straight line in {column!r}, and their effects are added. "
        "If one is meant to replace the other, spell both alike or remove one."
        for column, texts in lines.items()
        if len(texts) > 1
    ]


class _Trial:
    """Tries readings of an equation against the outcomes by one period."""

    def __init__(self, cohort: Cohort, time: int, members: list[tuple[Stratum, np.ndarray, Table]]) -> None:
        self.cohort = cohort
        self.time = time
        self.members = members
        self.strata = [stratum for stratum, _, _ in members]
        self.observed = rough_incidence(cohort, time)

    def risks(self, reading: Callable[[Stratum], Stratum] = replace) -> np.ndarray:
        risks = np.empty(len(self.cohort))
        for stratum, inside, table in self.members:
            column = list(stratum.baseline_survival).index(self.time)
            risks[inside] = reading(stratum).risks(table)[:, column]
        return risks

    def mean(self, risks: np.ndarray) -> float:
        return float(np.average(risks, weights=self.cohort.design.weight))

    def log_odds_ratio(self, mean_risk: float) -> float:
        """Of a mean risk against the observed one."""
        with np.errstate(invalid="ignore"):
            return float(special.logit(mean_risk) - special.logit(self.observed))

    def log_likelihood(self, reading: Callable[[Stratum], Stratum]) -> float:
        """Of the known outcomes under the cloglog link, at the best overall level, since populations differ in that."""
        predictor = np.empty(len(self.cohort))
        for stratum, inside, table in self.members:
            own = reading(stratum).linear_predictor(table)
            predictor[inside] = own - own.mean()
        has_ended = self.cohort.period <= self.time
        is_case = has_ended & (self.cohort.status == EVENT)
        is_lost = (self.cohort.period < self.time) & (self.cohort.status == CENSORED)
        is_control = ~is_case & ~is_lost

        def loss(level: float) -> float:
            cumulative_hazard = np.exp(np.clip(predictor + level, -30, 5))
            return cumulative_hazard[is_control].sum() - np.log(-np.expm1(-cumulative_hazard[is_case])).sum()

        return -optimize.minimize_scalar(loss, bounds=(-15, 5), options={"xatol": 0.01}).fun


def _ratios_as_coefficients(trial: _Trial) -> list[str]:
    coefficients = []
    for stratum in trial.strata:
        coefficients += [term.coefficient for term in stratum.terms if term.coefficient != 0]
    if not coefficients or min(coefficients) < 0 or np.median(coefficients) < _LOWEST_TYPICAL_RATIO:
        return []

    as_ratios = trial.log_likelihood(_with_logarithms)
    gain = as_ratios - trial.log_likelihood(replace)
    # The logarithms must predict well themselves, and not merely be tamer than an overfitted score.
    beats_no_terms = as_ratios > trial.log_likelihood(_without_terms) - _CLEAR_EVIDENCE / 2
    is_evident = gain > _CLEAR_EVIDENCE and beats_no_terms
    is_backed = gain > 0 and any(_has_reference_of_1(stratum) for stratum in trial.strata)
    if not (is_evident or is_backed):
        return []
    return [
        "The equation's coefficients look like hazard ratios: none is negative, and their logarithms suit the "
        "outcomes better. Give the natural logarithm of each ratio, which is 0 for a reference category."
    ]


def _with_logarithms(stratum: Stratum) -> Stratum:
    # A reference category may have been given its 0 all the same.
    terms = [replace(term, coefficient=np.log(term.coefficient)) for term in stratum.terms if term.coefficient]
    references = [term for term in stratum.terms if not term.coefficient]
    return replace(stratum, terms=terms + references)


def _without_terms(stratum: Stratum) -> Stratum:
    return replace(stratum, terms=[])


def _has_reference_of_1(stratum: Stratum) -> bool:
    coefficients = [term.coefficient for term, _ in _categories_of(stratum)]
    return 1 in coefficients and 0 not in coefficients


def _risk_as_survival(trial: _Trial) -> list[str]:
    if all(stratum.baseline_survival[trial.time] >= 0.5 for stratum in trial.strata):
        return []
    taken = trial.mean(trial.risks())
    other = trial.mean(trial.risks(_with_complement))
    gap_as_taken = trial.log_odds_ratio(taken)
    # A baseline risk above a half is rare in itself, so a plain misfit that the other reading lessens is enough.
    if not (gap_as_taken > np.log(_TOO_HIGH) and abs(trial.log_odds_ratio(other)) < gap_as_taken):
        return []
    return [
        f"The equation's baseline_survival looks like a baseline risk. As given, the mean risk by "
        f"{trial.cohort.clock.label(trial.time)} is {taken:.1%}, where about {trial.observed:.1%} had the event. With "
        f"1 minus that figure it is {other:.1%}."
    ]


def _with_complement(stratum: Stratum) -> Stratum:
    survival = {time: max(value, 1 - value) for time, value in stratum.baseline_survival.items()}
    return replace(stratum, baseline_survival=survival)


def _other_time_unit(trial: _Trial) -> list[str]:
    cohort = trial.cohort
    follow_up = cohort.longest_follow_up or cohort.period.max()
    last_time = max(trial.strata[0].baseline_survival)
    if follow_up < _MUCH_LONGER * last_time:
        return []
    predicted = trial.mean(trial.risks())
    is_far_too_high = trial.log_odds_ratio(predicted) > np.log(_FAR_TOO_HIGH)
    if not is_far_too_high or predicted * len(cohort) < _FEWEST_EXPECTED_EVENTS:
        return []
    return [
        f"The equation's times may be years, given as periods. It predicts a mean risk of {predicted:.1%} by period "
        f"{trial.time}, where about {trial.observed:.1%} had the event, and follow-up goes on to period "
        f"{follow_up:,.0f}. If the paper counts in a longer unit than this cohort, write its times with that unit, as "
        "in '5 years', and set time_unit."
    ]
