"""All checks of a model on one cohort, under one error rate."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.data.files.cells import label
from analysis.measures.form.search import ERROR_RATE, search
from analysis.measures.form.shifts import Block, Shifts
from analysis.measures.form.size import Size, shifted_risks
from analysis.measures.form.suspects import Suspect, Suspects, standardised
from analysis.measures.hazards.strata import compare_strata, stretches
from analysis.measures.predictions import Predictions
from analysis.measures.risks.regression import transformed
from analysis.model.fitted import Model
from analysis.model.formula.editing import Edit
from analysis.model.formula.terms import complete_rows
from analysis.studies.centres import CentreStudy
from analysis.weights import dependence
from analysis.weights.periods import Weights

# Each kind's share of the error rate. The check of censoring takes the last tenth.
OWN_SHARES = {"nonlinear": 0.24, "interaction": 0.24, "time_varying": 0.24, "baseline": 0.08, "subgroup": 0.1}
EXTERNAL_SHARES = {
    "baseline": 0.42,
    "slope": 0.24,
    "nonlinear": 0.08,
    "subgroup": 0.08,
    "interaction": 0.04,
    "time_varying": 0.04,
}
# Of the level's and the slope's share, the latest time takes this much.
_LATEST = 0.85
OVERFITTED_SLOPE = 0.9
FEWEST_EVENTS_TO_CHECK = 10
_STRETCHES, _BASELINE_STRETCHES = 8, 60


class Check(NamedTuple):
    """Only a finding has a `size` and a `mend`: an edit of the formula, arguments by name, or advice."""

    kind: str
    term: str
    p_value: float
    share: float
    size: Size | None = None
    mend: Edit | dict[str, Any] | str = ""

    @property
    def p_adjusted(self) -> float:
        return float(np.minimum(self.p_value / self.share, 1))


def form_checks(
    predictions: Predictions, model: Model | None, times: list[int], subgroups: Sequence[str], is_external: bool
) -> Iterator[Check]:
    """Non-linear effects, interactions, effects that change, and subgroups."""
    if model and model.missing == "impute":
        # An imputed value says nothing of the form, and the form does not depend on who is complete.
        predictions = predictions.subset(complete_rows(model.formula, predictions.cohort.table))
        if predictions.cohort.events < FEWEST_EVENTS_TO_CHECK:
            return
    ends = predictions.period_ends
    periods = np.minimum(np.searchsorted(ends, times) + 1, len(ends))
    if len(ends) < predictions.cohort.horizon:
        predictions = predictions.between(ends)
    weights = Weights(predictions.cohort, predictions.censoring)
    stretch = stretches(predictions, weights, _STRETCHES).member
    events = np.bincount(stretch[weights.event_column], weights.event_weight, stretch[-1] + 1)
    shifts, suspects = Shifts(predictions, weights, stretch), Suspects(predictions.cohort, events / events.sum())
    groups = [suspects.subgroup(name) for name in subgroups]
    searches: list[tuple[list[Block], list[Suspect]]] = []
    if is_external:
        # These come before any coefficient is fitted anew: they ask about the predictions as they are.
        predictor = transformed(predictions.risks([max(periods)])[0], "cloglog")
        bend = Suspect("nonlinear", "predicted risk", Edit(""), lambda: suspects.bends(predictor))
        searches.append(([suspects.level, suspects.steady(standardised(predictor))], [bend, *groups]))
    if model:
        own = [] if is_external else [group for group in groups if group.term not in predictions.covariates]
        searches.append((suspects.accepted(model), [*suspects.of_formula(model), *own]))
    counts = Counter(suspect.kind for _, listed in searches for suspect in listed)
    shares = EXTERNAL_SHARES if is_external else OWN_SHARES
    for accepted, listed in searches:
        for found, pair in search(shifts, accepted, [(each, shares[each.kind] / counts[each.kind]) for each in listed]):
            kind, term, edit, _ = found.suspect
            check = Check(kind, term, float(np.exp(found.log_p)), found.share)
            if pair:
                size = _size(predictions, times, periods, stretch, pair)
                if kind == "time_varying" and not size.matters:
                    halfway = [min(int(np.median(weights.event_column)) + 1, *periods)]
                    if (early := _size(predictions, halfway, halfway, stretch, pair)).matters:
                        size = size._replace(matters=True, earlier=early)
                is_new = model and edit.term and not (kind == "subgroup" and term in predictions.covariates)
                check = check._replace(size=size, mend=edit if is_new else "refit the model")
            yield check


def _size(predictions: Predictions, times: Any, periods: Any, stretch: np.ndarray, pair: Any) -> Size:
    """Of a fault, from the shifts with and without it. `periods` are the `times` on the predictions' grid."""
    return Size.of(predictions, times, *(shifted_risks(predictions, periods, stretch, each) for each in pair))


def baseline_check(predictions: Predictions, times: list[int]) -> Check:
    """Whether a model's own patients have their events in the periods in which it expects them."""
    weights = Weights(predictions.cohort, predictions.censoring)
    spans = stretches(predictions, weights, _BASELINE_STRETCHES)
    table, (_, _, p_value) = compare_strata(predictions, weights, spans, is_learning=True)
    check = Check("baseline", "baseline", p_value, OWN_SHARES["baseline"])
    if not check.p_adjusted < ERROR_RATE:
        return check
    shifts = np.log(np.maximum(table["ratio"].fillna(1).to_numpy(), 1e-9))
    right = shifted_risks(predictions, times, spans.member, shifts[None])
    return check._replace(
        size=Size.of(predictions, times, right, predictions.risks(times)), mend={"baseline": "discrete"}
    )


def censoring_check(
    predictions: Predictions, times: list[int], found: dependence.Dependence, mended: Predictions | None
) -> Check:
    """`mended` are the predictions of a model that allows for the dependence, if one can be fitted."""
    given = predictions.risks(times)
    size = Size.of(predictions, times, mended.risks(times) if mended else given * found.change, given)
    mend = (
        {"censoring_by": found.censoring_by}
        if found.censoring_by
        else "add the risk as a column, and name it in censoring_by"
    )
    return Check(
        "censoring",
        ", ".join(found.columns),
        found.p_value,
        dependence.LEVEL / ERROR_RATE,
        size._replace(matters=True),
        mend,
    )


def slope_size(predictions: Predictions, time: int, slope: float) -> Size:
    """Of predictions that need this slope, at the same mean risk."""
    given, case = predictions.risks([time]), predictions.cohort.design.weight
    rates = np.exp(max(slope, 0) * transformed(given, "cloglog"))
    for _ in range(20):
        right = -np.expm1(-rates)
        rates *= np.average(given[0], weights=case) / np.average(right[0], weights=case)
    return Size.of(predictions, [time], right, given)


def centre_check(predictions: Predictions, study: CentreStudy) -> Check:
    """The study has an error rate of its own. Sizes rest on the centres' estimates, shrunk by what chance explains."""
    p_values, name = study.pooled["p_differs"], str(predictions.cohort.centre)
    check = Check("centre", name, p_values.min(), 1)
    if not study.differs:
        return check
    time = p_values[study.pooled["differs"]].idxmin()[1]
    codes, levels = pd.factorize(predictions.cohort.data[name])
    level, slope = study.departures(time).loc[list(map(label, levels))].to_numpy()[codes].T
    given = predictions.risks([time])
    right = np.maximum(given[0], 1e-9) ** (1 + slope)
    right *= level * (np.bincount(codes, given[0]) / np.bincount(codes, right))[codes]
    size = Size.of(predictions, [time], right[None], given)._replace(matters=True)
    return check._replace(size=size, mend="recalibrate for each centre, or add what sets the centres apart")


def level_and_slope_checks(predictions: Predictions, scores: pd.DataFrame) -> Iterator[Check]:
    """Whether predictions for other patients are too high or low, too extreme or flat. Each at its clearest time."""
    times = scores.index.to_numpy()
    shares = np.where(times == times.max(), _LATEST if len(times) > 1 else 1, (1 - _LATEST) / max(len(times) - 1, 1))
    mend = f"analysis.recalibrate_risk(model, cohort, {times.tolist()}"

    def clearest(kind: str, z: pd.Series) -> tuple[Check, pd.Series, int]:
        p_values = np.nan_to_num(2 * special.ndtr(-np.abs(z.to_numpy())), nan=1)
        best = int(np.argmin(p_values / shares))
        return Check(kind, "", p_values[best], EXTERNAL_SHARES[kind] * shares[best]), scores.iloc[best], times[best]

    quotient = scores["observed_expected"].where(scores["observed"] > 0)
    check, row, time = clearest("baseline", np.log(quotient) * quotient / scores["observed_expected_std_error"])
    if check.p_adjusted < ERROR_RATE:
        given = predictions.risks([time])
        size = Size.of(predictions, [time], given * row["observed_expected"], given)._replace(is_average=True)
        check = check._replace(size=size, mend=f"{mend}, slope=False)")
    yield check._replace(term="level")
    check, row, time = clearest("slope", (scores["risk_slope"] - 1) / scores["risk_slope_std_error"])
    if check.p_adjusted < ERROR_RATE:
        size = slope_size(predictions, time, row["risk_slope"])
        size = size._replace(matters=size.matters or row["risk_slope_upper"] < OVERFITTED_SLOPE)
        check = check._replace(size=size, mend=f"{mend})")
    yield check._replace(kind="underfitting" if row["risk_slope"] > 1 else "overfitting", term="slope")
