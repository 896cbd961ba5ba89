"""The claims of the paper's simulation section, each with a criterion and what a run measured.

References
----------
Berger and Schmid, arXiv 2001.11240, sections 6.1 and 6.2.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.measures.hazards.recalibration import TESTS
from analysis.paper.monte_carlo import Measured, difference, mean, rate, ratio_of_spreads
from analysis.paper.rates import rejections
from analysis.paper.simulation import HARD_CORNER, KEYS


class Claim(NamedTuple):
    """The paper words its claims loosely. The range from `least` to `most` is subcal's reading."""

    claim: str
    measure: str
    measured: Measured
    least: float = -np.inf
    most: float = np.inf


def judge(claim: Claim) -> str:
    """A claim holds if its whole interval lies in its range, and does not hold if none of it does."""
    measured = claim.measured
    if np.isnan(measured.lower) or np.isnan(measured.upper):
        return "not run"
    if claim.least <= measured.lower and measured.upper <= claim.most:
        return "holds"
    if measured.upper < claim.least or measured.lower > claim.most:
        return "does not hold"
    return "undecided"


def check_claims(fitted: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim, from the replications of the paper's own analysis."""
    table = _with_derived_columns(fitted.reset_index(drop=True))
    rows = []
    for claims in (_on_frequencies, _on_plots, _on_estimates, _on_tests, _on_the_hard_corner):
        for claim in claims(table):
            wording = {"claim": claim.claim, "measure": claim.measure}
            criterion = {"least": claim.least, "most": claim.most}
            rows.append(wording | criterion | claim.measured._asdict() | {"verdict": judge(claim)})
    return pd.DataFrame(rows)


def _with_derived_columns(fitted: pd.DataFrame) -> pd.DataFrame:
    share_rejected = rejections(fitted[[f"p_{test}" for test in TESTS]]).mean(axis="columns")
    mean_intercept = fitted.groupby(KEYS)["intercept"].transform("mean")
    return fitted.assign(
        type_1_among_events=fitted["share_event"] / (1 - fitted["share_censored"]),
        intercept_squared_deviation=(fitted["intercept"] - mean_intercept) ** 2,
        slope_error=(fitted["slope"] - 1).abs(),
        share_rejected=share_rejected,
    )


def _where(table: pd.DataFrame, **scenario: float | str) -> pd.DataFrame:
    """The replications of the scenarios with these values of k, q or censoring."""
    for key, value in scenario.items():
        table = table[table[key] == value]
    return table


def _in_hard_corner(table: pd.DataFrame) -> pd.DataFrame:
    return _where(table, k=HARD_CORNER.k, q=HARD_CORNER.q, censoring=HARD_CORNER.censoring)


def _on_frequencies(table: pd.DataFrame) -> Iterator[Claim]:
    at_5 = _where(table, k=5)
    rare = _where(at_5, q=0.2)
    common = _where(at_5, q=0.8)
    weak = _where(at_5, censoring="weak")
    strong = _where(at_5, censoring="strong")
    yield Claim(
        "Type 1 events become more frequent as q rises.",
        "their share at q = 0.8 minus that at 0.2; k = 5",
        difference(common["share_event"], rare["share_event"]),
        least=0,
    )
    yield Claim(
        "The censored share rises with the degree of censoring.",
        "that share, strong minus weak; k = 5",
        difference(strong["share_censored"], weak["share_censored"]),
        least=0,
    )
    yield Claim(
        "Censoring hardly changes the mix of the two types.",
        "type 1 among events, strong minus weak; k = 5",
        difference(strong["type_1_among_events"], weak["type_1_among_events"]),
        least=-0.05,
        most=0.05,
    )
    for q in (0.2, 0.4):
        yield Claim(
            f"At q = {q}, type 2 is the commoner event.",
            "type 1 among events; k = 5",
            mean(_where(at_5, q=q)["type_1_among_events"]),
            least=0,
            most=0.5,
        )
    yield Claim(
        "At q = 0.8, type 1 is the commoner event.",
        "type 1 among events; k = 5",
        mean(common["type_1_among_events"]),
        least=0.5,
        most=1,
    )
    yield Claim(
        "At q = 0.2 about a tenth have a type 1 event.",
        "their share; k = 5",
        mean(rare["share_event"]),
        least=0.05,
        most=0.15,
    )
    yield Claim(
        "The frequencies hardly depend on k.",
        "censored share, k = 15 minus k = 5",
        difference(_where(table, k=15)["share_censored"], at_5["share_censored"]),
        least=-0.05,
        most=0.05,
    )


def _on_plots(table: pd.DataFrame) -> Iterator[Claim]:
    for k in (5, 10, 15):
        yield Claim(
            f"Calibration points lie near the diagonal at k = {k}.",
            "share of groups whose interval meets it",
            mean(_where(table, k=k)["groups_covered"]),
            least=0.85,
        )
    strong = _where(table, censoring="strong")
    yield Claim(
        "The points stray further at k = 15 with strong censoring.",
        "the same share there, minus at k = 5",
        difference(_where(strong, k=15)["groups_covered"], _where(strong, k=5)["groups_covered"]),
        most=0,
    )


def _on_estimates(table: pd.DataFrame) -> Iterator[Claim]:
    at_5 = _where(table, k=5)

    def deviations(**scenario: float | str) -> pd.Series:
        return _where(at_5, **scenario)["intercept_squared_deviation"]

    yield Claim("On average a is close to 0.", "mean a; k = 5", mean(at_5["intercept"]), least=-0.2, most=0.2)
    yield Claim("On average b is close to 1.", "mean b; k = 5", mean(at_5["slope"]), least=0.9, most=1.1)
    yield Claim(
        "a varies more when events are rare.",
        "SD of a, q = 0.2 over q = 0.8; k = 5",
        ratio_of_spreads(deviations(q=0.2), deviations(q=0.8)),
        least=1,
    )
    yield Claim(
        "Censoring has little effect on the variance.",
        "SD of a, strong over weak; k = 5",
        ratio_of_spreads(deviations(censoring="strong"), deviations(censoring="weak")),
        least=2 / 3,
        most=1.5,
    )
    yield Claim(
        "The estimates stray further as k grows.",
        "mean |b − 1|, k = 15 minus k = 5",
        difference(_where(table, k=15)["slope_error"], at_5["slope_error"]),
        least=0,
    )


def _on_tests(table: pd.DataFrame) -> Iterator[Claim]:
    elsewhere = table.drop(_in_hard_corner(table).index)
    for k in (5, 10, 15):
        exception = ", outside the hard corner" if k == HARD_CORNER.k else ""
        yield Claim(
            f"The null hypotheses are almost always kept at k = {k}{exception}.",
            "rejection rate, mean of the three tests",
            mean(_where(elsewhere, k=k)["share_rejected"]),
            most=0.1,
        )
    rare_and_censored = _where(table, k=5, q=0.2, censoring="strong")
    yield Claim(
        "Test (ii) never rejects at q = 0.2 with strong censoring.",
        "its rejection rate; k = 5",
        rate(rejections(rare_and_censored["p_in_the_large"])),
        most=0.05,
    )


def _on_the_hard_corner(table: pd.DataFrame) -> Iterator[Claim]:
    corner = _in_hard_corner(table)
    for test, numeral in (("overall", "(i)"), ("refinement", "(iii)")):
        yield Claim(
            f"In the hard corner, test {numeral} rejects about half the time.",
            "its rejection rate",
            rate(rejections(corner[f"p_{test}"])),
            least=0.35,
            most=0.65,
        )
    yield Claim(
        "There, most samples have under 4 type 1 events in each period after the tenth.",
        "share of such learning samples",
        rate(corner["most_late_events"] < 4),
        least=0.5,
    )
