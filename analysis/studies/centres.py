"""Validation centre by centre, pooled by random effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, warn_all
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.files.cells import label
from analysis.data.outcomes import EVENT
from analysis.measures.pooling import departures, pool
from analysis.measures.predictions import Predictions
from analysis.measures.risks.auc import auc
from analysis.measures.risks.observed_expected import observed_expected
from analysis.measures.risks.regression import risk_slope
from analysis.measures.risks.scores import check_times, times_for
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.studies.resampling import Fold, Study, Workers
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights

# Each measure is pooled on a scale: the way there, its derivative, and the way back.
_SCALES: dict[str, tuple[Any, Any, Any]] = {
    "observed_expected": (np.log, np.reciprocal, np.exp),
    "risk_slope": (np.positive, np.ones_like, np.positive),
    "auc": (special.logit, lambda auc: 1 / (auc * (1 - auc)), special.expit),
}
MEASURES = tuple(_SCALES)
_COLUMNS = [f"{name}{part}" for name in MEASURES for part in ("", "_std_error", "_lower", "_upper")]
_FEWEST_PATIENTS, _FEWEST_CASES, _CASES_TO_TEST_A_SLOPE = 10, 5, 20
# A centre is notably off by this factor. The spread matters where it puts one centre in twenty that far off.
_NOTABLE = 1.25
_NOTABLE_SPREAD = np.log(_NOTABLE) / 2
_LEVEL = 0.04


@dataclass(frozen=True, eq=False, repr=False)
class CentreStudy(Shown):
    """The result of `centre_study`.

    Attributes
    ----------
    centres : DataFrame
        By centre and time: `patients`, `events`, `observed`, `expected`, and `observed_expected`, `risk_slope` and
        `auc` with their intervals. `reason` says why any is missing, and `stands_out` marks a centre whose
        calibration clearly differs from the others'.
    pooled : DataFrame
        By measure and time: the `estimate`, its interval, the prediction interval for a new centre, `tau` (the
        standard deviation between centres, on the log, plain and logit scale), Cochran's `p_value`, the number of
        `centres`, and whether calibration `differs` between them, both clearly and notably. `p_differs` is the
        p-value of that, allowing for all the study's tests.
    refitted : bool
        Whether each centre was predicted by a model fitted to the others.
    """

    centres: pd.DataFrame
    pooled: pd.DataFrame
    refitted: bool
    warnings: list[str]

    def __repr__(self) -> str:
        state = "calibration differs" if self.differs else "no clear difference in calibration"
        return f"CentreStudy({len(self.centres.index.unique('centre')):,} centres, {state})"

    @property
    def differs(self) -> bool:
        """Whether calibration differs between the centres at any time."""
        return bool(self.pooled["differs"].any())

    @property
    def outliers(self) -> list[str]:
        """The centres that stand out at any time."""
        return list(self.centres.index[self.centres["stands_out"]].unique("centre"))

    def departures(self, time: int) -> pd.DataFrame:
        """By centre: the factor by which its level, and the amount by which its slope, differs from the mean.

        Each is shrunk by what chance explains, unless the centre stands out.
        """
        table, columns = self.centres.xs(time, level="time"), {}
        for name in MEASURES[:2]:
            (there, derivative, back), pooled = _SCALES[name], self.pooled.loc[name, time]
            noise = (derivative(table[name]) * table[f"{name}_std_error"] * ~table["stands_out"]) ** 2
            kept = 1 - (noise / (noise + pooled["tau"] ** 2)).fillna(0)
            columns[name] = back((kept * (there(table[name]) - there(pooled["estimate"]))).fillna(0))
        columns[MEASURES[0]][table["stands_out"] & (table["events"] == 0)] = 0
        return pd.DataFrame(columns)

    def _tables(self) -> list[pd.DataFrame]:
        return [self.pooled, self.centres[["patients", "events", *MEASURES, "stands_out", "reason"]]]


def centre_study(
    cohort: Cohort,
    formula: Any,
    times: Sequence[int] | None = None,
    n_jobs: int = -1,
    *,
    scheduler: str | None = None,
    progress: bool = True,
    **fit_options: Any,
) -> CentreStudy:
    """Validate in each centre, and pool by REML with Knapp and Hartung's interval.

    Each centre has its own G. The prediction interval assumes that a new centre is like these, and that their
    true values are normal on the pooled scale.

    Parameters
    ----------
    cohort : Cohort
        Read with `centre`.
    formula : str, Model, Equation, Risks or array
        A formula is fitted with each centre left out in turn. Anything else is validated as it is, as by `score`.
    times : sequence of int, optional
        As in `score`.
    n_jobs, scheduler, progress
        As in `split_study`.
    **fit_options
        As in `fit`, for a formula.

    Returns
    -------
    CentreStudy
    """
    require_cohort(cohort)
    if not isinstance(formula, str) and fit_options:
        raise InputError(f"Nothing is fitted to finished predictions. Leave out {listing(fit_options)}.")
    source = FineGray.of(formula, fit_options) if isinstance(formula, str) else Predictions.of(formula, cohort)
    study = study_centres(cohort, source, times, Workers(n_jobs, scheduler, progress))
    warn_all(study.warnings)
    return study


def study_centres(everyone: Cohort, source: FineGray | Predictions, times: Any, workers: Workers) -> CentreStudy:
    if everyone.centre is None:
        raise InputError("The cohort has no centres. Name their column with centre, in read_cohort.")
    cohort, warnings = source.usable(everyone) if isinstance(source, FineGray) else (source.cohort, source.warnings)
    # From all patients, so that a centre shows even if none of its patients is usable.
    levels = pd.Index(pd.factorize(everyone.data[everyone.centre], sort=True)[1])
    member = levels.get_indexer(cohort.data[everyone.centre])
    present = np.unique(member).tolist()
    if len(present) < 2:
        raise InputError(f"All usable patients have the same {everyone.centre!r}. Leave out centre.")
    if isinstance(source, FineGray):
        if everyone.centre in source.columns:
            raise InputError(
                f"A centre that is left out has no coefficient. Take {everyone.centre!r} out of the formula."
            )
        source.prepare(cohort)
        times = check_times(times, cohort)
        study = Study(cohort, source, partial(_leave_out, member), partial(_measure_left_out, times))
        results = study.run(present, "Centres", workers)
    else:
        times = times_for(source, times)
        source.risks(times)
        results = [_measure(source.subset(member == number), times) for number in present]

    found, rows = dict(zip(present, results, strict=True)), []
    for number, level in enumerate(levels):
        result = found.get(number, {"failure": "Every patient lacks a covariate."})
        period, status = cohort.period[member == number], cohort.status[member == number]
        for time in times:
            counts = {"patients": len(period), "events": np.count_nonzero((status == EVENT) & (period <= time))}
            rows.append(
                {"centre": label(level), "time": time, **counts, **result.get(time, {"reason": result.get("failure")})}
            )
    columns = ["centre", "time", "patients", "events", "observed", "expected", *_COLUMNS, "information", "reason"]
    centres = pd.DataFrame(rows, columns=columns).set_index(["centre", "time"])
    return _pooled(centres, isinstance(source, FineGray), list(warnings))


def _leave_out(member: np.ndarray, cohort: Cohort, number: int) -> Fold:
    return Fold(cohort.subset(member != number), cohort.subset(member == number), np.flatnonzero(member != number))


def _measure_left_out(times: list[int], model: Model, fold: Fold) -> dict[Any, Any]:
    return _measure(Predictions.of(model, fold.validation), times)


def _measure(predictions: Predictions, times: list[int]) -> dict[Any, Any]:
    """One centre's row for each time."""
    if len(predictions.cohort) < _FEWEST_PATIENTS:
        return {time: {"reason": f"Fewer than {_FEWEST_PATIENTS} patients."} for time in times}
    try:
        weights = Weights(predictions.cohort)
    except InputError as error:
        return {time: {"reason": str(error)} for time in times}
    return {
        time: _row(Outcome(weights, time), risk) for time, risk in zip(times, predictions.risks(times), strict=True)
    }


def _row(outcome: Outcome, risk: np.ndarray) -> dict[str, Any]:
    if not outcome.is_observed:
        return {"reason": "Nobody is followed this long."}
    cases, controls = map(len, outcome.cases_and_controls)
    found, reason = observed_expected(outcome, risk), ""
    if not (cases and controls):
        del found["observed_expected"]
        reason = "No patient without the event." if cases else "No event."
    elif min(cases, controls) < _FEWEST_CASES:
        reason = f"A slope and an AUC need {_FEWEST_CASES} patients with the event and {_FEWEST_CASES} without."
    else:
        found["risk_slope"] = risk_slope(outcome, risk)["risk_slope"]
        found["auc"] = auc(outcome, np.unique(risk, return_inverse=True)[1])
        if np.isnan(found["risk_slope"].value):
            reason = "No slope: the risks are all equal, or part the events from the rest."
    row: dict[str, Any] = {key: value for name, each in found.items() for key, value in each.columns(name).items()}
    # The expected events of a Poisson count as precise. Having no event is evidence too, where many were expected.
    if not cases:
        row["information"] = risk[outcome.weight > 0].sum()
    elif controls:
        row["information"] = row["observed_expected"] / row["observed_expected_std_error"] ** 2
    return row | {"reason": reason}


def _pooled(centres: pd.DataFrame, refitted: bool, warnings: list[str]) -> CentreStudy:
    times, rows = centres.index.unique("time"), {}
    # Two tests of two measures at each time share the error rate.
    tests, stands_out = 4 * len(times), pd.Series(False, centres.index)
    for name, (there, derivative, back) in _SCALES.items():
        for time, table in centres.groupby("time", sort=False):
            usable = table[table[f"{name}_std_error"] > 1e-9]
            values = usable[name].to_numpy()
            pooled = pool(there(values), (derivative(values) * usable[f"{name}_std_error"].to_numpy()) ** 2)
            row = pooled._asdict() | dict(zip(pooled._fields, back(pooled[:5]), strict=False))
            rows[name, time] = row | {"centres": len(usable), "differs": False, "p_differs": np.nan}
            if name != "auc":
                p_all, p_each, ratio = _compare(table, name, refitted)
                p_all, p_each = p_all * tests, p_each * len(p_each) * tests
                far = (p_each < _LEVEL) & ~ratio.between(1 / _NOTABLE, _NOTABLE)
                stands_out[far.index[far]] = True
                rows[name, time]["differs"] = far.any() or (p_all < _LEVEL and pooled.tau > _NOTABLE_SPREAD)
                rows[name, time]["p_differs"] = np.min([p_all, *p_each, 1])
    last = centres.xs(times.max(), level="time")
    if (few := np.count_nonzero(last["events"] < 2 * _FEWEST_CASES)) > len(last) / 3:
        warnings.append(
            f"{few:,} of {len(last):,} centres have under {2 * _FEWEST_CASES} events. Pooling then makes "
            "observed/expected too high, and can miss differences. Prefer the whole cohort's, or merge centres."
        )
    centres = centres.drop(columns="information").assign(stands_out=stands_out)
    pooled_table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["measure", "time"]))
    return CentreStudy(centres, pooled_table, refitted, warnings)


def _compare(table: pd.DataFrame, name: str, refitted: bool) -> tuple[float, pd.Series, pd.Series]:
    """The p-values that all centres are alike and that each is like the others, and each one's ratio to the mean."""
    if name == "observed_expected":
        table = table[table["information"] > 1]
        values, information = table["observed"] / table["expected"], table["information"]
        # The power 2/3 makes a count nearly normal, even a count of 0.
        mean = values @ information / max(information.sum(), 1)
        scaled, variances = 1.5 * values ** (2 / 3), mean ** (1 / 3) / information
    else:
        table = table[(table["events"] >= _CASES_TO_TEST_A_SLOPE) & (table[f"{name}_std_error"] > 0)]
        values = scaled = table[name]
        variances, mean = table[f"{name}_std_error"] ** 2, values.median()
    p_all, p_each = departures(scaled.to_numpy(), variances.to_numpy(), refitted)
    return p_all, pd.Series(p_each, table.index), values / mean
