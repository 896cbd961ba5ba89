"""The claims of the paper's simulation section, each with a criterion and what a run measured."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.measures.hazards.recalibration import TESTS
from analysis.measures.intervals import wilson
from analysis.paper.rates import rejections


class Measured(NamedTuple):
    """An estimate with its 95% Monte Carlo interval. NaN if its scenarios were not run."""

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan


class Claim(NamedTuple):
    """The paper words its claims loosely. The range from `least` to `most` is subcal's reading."""

    claim: str
    measure: str
    measured: Measured
    least: float = -np.inf
    most: float = np.inf


def _interval(estimate: float, error: float, replications: int) -> Measured:
    margin = special.stdtrit(replications - 1, 0.975) * error
    return Measured(estimate, estimate - margin, estimate + margin)


def mean(values: pd.Series) -> Measured:
    return _interval(values.mean(), values.sem(), values.count())


def rate(flags: pd.Series) -> Measured:
    return Measured(flags.mean(), *wilson(flags.mean(), flags.count())) if flags.count() else Measured()


def difference(first: pd.Series, second: pd.Series) -> Measured:
    error = np.hypot(first.sem(), second.sem())
    return _interval(first.mean() - second.mean(), error, min(first.count(), second.count()))


def _ratio(first: pd.Series, second: pd.Series, power: float = 1) -> Measured:
    """Of two means, with the interval formed on the log scale."""
    if not (first.mean() > 0 and second.mean() > 0):
        return Measured()
    logs = difference(*(np.log(part.mean()) + part / part.mean() - 1 for part in (first, second)))
    return Measured(*np.exp(power * np.array(logs)))


def judge(claim: Claim) -> str:
    _, lower, upper = claim.measured
    if np.isnan([lower, upper]).any():
        return "not run"
    if claim.least <= lower and upper <= claim.most:
        return "holds"
    return "does not hold" if upper < claim.least or lower > claim.most else "undecided"


def _claims(table: pd.DataFrame) -> Iterator[Claim]:
    def of(column: str, **scenario: object) -> pd.Series:
        """The column, where all the named scenarios were run."""
        chosen = np.ones(len(table), dtype=bool)
        for key, value in scenario.items():
            values = np.atleast_1d(np.array(value))
            chosen &= table[key].isin(values) & np.isin(values, table[key]).all()
        return table.loc[chosen, column]

    yield Claim(
        "Type 1 events become more frequent as q rises.",
        "their share at q = 0.8 minus that at 0.2; k = 5",
        difference(of("share_event", k=5, q=0.8), of("share_event", k=5, q=0.2)),
        least=0,
    )
    yield Claim(
        "The censored share rises with the degree of censoring.",
        "that share, strong minus weak; k = 5",
        difference(of("share_censored", k=5, censoring="strong"), of("share_censored", k=5, censoring="weak")),
        least=0,
    )
    yield Claim(
        "Censoring hardly changes the mix of the two types.",
        "type 1 among events, strong minus weak; k = 5",
        difference(of("mix", k=5, censoring="strong"), of("mix", k=5, censoring="weak")),
        -0.05,
        0.05,
    )
    for q, larger, bounds in ((0.2, 2, (0, 0.5)), (0.4, 2, (0, 0.5)), (0.8, 1, (0.5, 1))):
        yield Claim(
            f"At q = {q}, type {larger} is the commoner event.",
            "type 1 among events; k = 5",
            mean(of("mix", k=5, q=q)),
            *bounds,
        )
    yield Claim(
        "At q = 0.2 about a tenth have a type 1 event.",
        "their share; k = 5",
        mean(of("share_event", k=5, q=0.2)),
        0.05,
        0.15,
    )
    yield Claim(
        "The frequencies hardly depend on k.",
        "censored share, k = 15 minus k = 5",
        difference(of("share_censored", k=15), of("share_censored", k=5)),
        -0.05,
        0.05,
    )
    for k in (5, 10, 15):
        covered = mean(of("groups_covered", k=k))
        yield Claim(
            f"Calibration points lie near the diagonal at k = {k}.",
            "share of groups whose interval meets it",
            covered,
            0.85,
        )
    yield Claim(
        "The points stray further at k = 15 with strong censoring.",
        "the same share there, minus at k = 5",
        difference(of("groups_covered", k=15, censoring="strong"), of("groups_covered", k=5, censoring="strong")),
        most=0,
    )
    yield Claim("On average a is close to 0.", "mean a; k = 5", mean(of("intercept", k=5)), -0.2, 0.2)
    yield Claim("On average b is close to 1.", "mean b; k = 5", mean(of("slope", k=5)), 0.9, 1.1)
    yield Claim(
        "a varies more when events are rare.",
        "SD of a, q = 0.2 over q = 0.8; k = 5",
        _ratio(of("scatter", k=5, q=0.2), of("scatter", k=5, q=0.8), 0.5),
        least=1,
    )
    yield Claim(
        "Censoring has little effect on the variance.",
        "SD of a, strong over weak; k = 5",
        _ratio(of("scatter", k=5, censoring="strong"), of("scatter", k=5, censoring="weak"), 0.5),
        2 / 3,
        1.5,
    )
    yield Claim(
        "The estimates stray further as k grows.",
        "mean |b − 1|, k = 15 minus k = 5",
        difference((of("slope", k=15) - 1).abs(), (of("slope", k=5) - 1).abs()),
        least=0,
    )
    for k, column, where in (
        (5, "rejected", ""),
        (10, "rejected", ""),
        (15, "rejected_elsewhere", ", outside the hard corner"),
    ):
        yield Claim(
            f"The null hypotheses are almost always kept at k = {k}{where}.",
            "rejection rate, mean of the three tests",
            mean(of(column, k=k)),
            most=0.1,
        )
    yield Claim(
        "Test (ii) never rejects at q = 0.2 with strong censoring.",
        "its rejection rate; k = 5",
        rate(rejections(of("p_in_the_large", k=5, q=0.2, censoring="strong"))),
        most=0.05,
    )
    corner = {"k": 15, "q": 0.2, "censoring": "strong"}
    for test, name in (("overall", "(i)"), ("refinement", "(iii)")):
        rejected = rate(rejections(of(f"p_{test}", **corner)))
        yield Claim(
            f"In the hard corner, test {name} rejects about half the time.",
            "its rejection rate",
            rejected,
            0.35,
            0.65,
        )
    yield Claim(
        "There, most samples have under 4 type 1 events in each period after the tenth.",
        "share of such learning samples",
        rate(of("most_late_events", **corner) < 4),
        least=0.5,
    )


def check_claims(fitted: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim, from the replications of the paper's own analysis."""
    rejected = rejections(fitted[[f"p_{test}" for test in TESTS]]).mean(axis=1)
    is_corner = (fitted["k"] == 15) & (fitted["q"] == 0.2) & (fitted["censoring"] == "strong")
    table = fitted.assign(
        mix=fitted["share_event"] / (1 - fitted["share_censored"]),
        scatter=(fitted["intercept"] - fitted.groupby(["k", "q", "censoring"])["intercept"].transform("mean")) ** 2,
        rejected=rejected,
        rejected_elsewhere=rejected.mask(is_corner),
    )
    rows = [
        {
            "claim": c.claim,
            "measure": c.measure,
            "least": c.least,
            "most": c.most,
            **c.measured._asdict(),
            "verdict": judge(c),
        }
        for c in _claims(table)
    ]
    return pd.DataFrame(rows)
