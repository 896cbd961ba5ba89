"""Reading a study's design: exact times, delayed entry, case weights, and what censoring depends on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing, require_choice
from analysis.data.clock import DAYS_IN
from analysis.data.cohort import Cohort, StudyDesign
from analysis.data.files.cells import label
from analysis.data.outcomes import CENSORED, EVENT
from analysis.data.times import in_periods, refuse_text, required_numbers

PARTIAL_PERIODS = ("weighted", "complete")
# Fewer patients than this share their censoring curve with others.
SMALLEST_STRATUM = 20
_MOST_CODED_VALUES = 5
# Follow-up of length 0 still saw its event, so it ends just after the start.
_INSTANT = 1e-9


def read_design(
    cohort: Cohort,
    time: np.ndarray,
    entry: str | None,
    weight: str | None,
    censoring_by: str | Sequence[str] | None,
    partial_periods: str,
    centre: str | None,
    cluster: str | None,
) -> Cohort:
    """The cohort with its design. `time` is exact and in periods; the rest are `read_cohort`'s arguments."""
    require_choice("partial_periods", partial_periods, PARTIAL_PERIODS)
    time = np.maximum(time, _INSTANT)
    entry_time = None if entry is None else _entry_times(cohort, entry, time)
    if partial_periods == "complete":
        time = np.ceil(time)
        entry_time = None if entry_time is None else np.floor(entry_time)
    time = np.where(cohort.period > cohort.horizon, cohort.period, time)
    has_whole_periods = np.array_equal(time, cohort.period)
    has_late_entry = entry_time is not None and entry_time.any()
    design = StudyDesign(
        time=None if has_whole_periods else time,
        entry=entry_time if has_late_entry else None,
        weight=None if weight is None else _case_weights(cohort, weight),
        options={
            "partial_periods": partial_periods,
            "entry": entry,
            "weight": weight,
            "censoring_by": [],
            "cluster": cluster,
        },
        cluster=None if cluster is None else _clusters(cohort, cluster, centre),
    )
    cohort = replace(cohort, design=design, centre=None if centre is None else _centre(cohort, centre))
    if design.weight is not None and not design.weight.all():
        cohort.notes.append(f"Rows of weight 0 were left out: {np.count_nonzero(design.weight == 0):,}.")
        cohort = cohort.subset(design.weight > 0)
    if censoring_by is not None and len(censoring_by):
        cohort = with_censoring_by(cohort, [censoring_by] if isinstance(censoring_by, str) else censoring_by)
        _check_strata(cohort)
    return cohort


def _centre(cohort: Cohort, name: str) -> str:
    cells = cohort.table.column(name, as_codes=True)
    cohort.table.refuse(cells.isna(), f"The centre in column {name!r} is missing", "Fill it in, if only as 'unknown'.")
    return label(name)


def _clusters(cohort: Cohort, name: str, centre: str | None) -> np.ndarray:
    if name in cohort.outcome_columns:
        raise InputError(f"cluster names {name!r}, which is the outcome. Name the column of sites, families or people.")
    cells = cohort.table.categories(name)
    mend = "Fill it in. A patient who belongs to no cluster needs a value that nobody else has."
    cohort.table.refuse(cells.isna(), f"The cluster in column {name!r} is missing", mend)
    codes, distinct = pd.factorize(cells)
    # Each centre may count its patients from 1. Any other cluster may span centres.
    if name == cohort.id and centre is not None:
        centres, _ = pd.factorize(cohort.table.categories(centre))
        codes, distinct = pd.factorize(codes + len(distinct) * centres)
    if len(distinct) < 2:
        raise InputError(f"Column {name!r} puts all patients into one cluster. Name another, or leave out cluster.")
    return codes


def _entry_times(cohort: Cohort, name: str, time: np.ndarray) -> np.ndarray:
    table = cohort.table
    what = f"The entry time in column {name!r}"
    if table.column(name).dtype.kind == "M":
        raise InputError(f"Column {name!r} holds dates. Give entry as the time since time 0, in follow-up's unit.")
    times = required_numbers(table, name, what)
    time_is_duration = any(column in table.durations for column in cohort.outcome_columns)
    entry_is_duration = label(name) in table.durations
    if entry_is_duration and cohort.time_unit is not None:
        times = times / float(DAYS_IN[cohort.time_unit])
    elif (entry_is_duration or (time_is_duration and cohort.time_unit == "days")) and times.any():
        cohort.warnings.append(
            f"Only one of follow-up and the entry time in column {name!r} is stored as a duration, which was taken in "
            "days. Check that the other has the same unit."
        )
    entry = in_periods(times, cohort.interval or 1, table, what, cohort.notes)
    mend = "A patient is at risk after entry and up to exit. Correct the times, or remove the patient."
    table.refuse(entry >= time, f"{what} is not before the exit", mend, table.numbers(name))
    return np.minimum(entry, cohort.horizon)


def _case_weights(cohort: Cohort, name: str) -> np.ndarray:
    """The column's weights, on a scale on which their sum says how much information there is.

    Whole multiples of the smallest weight count repeated patients. Other weights w are multiplied by
    sum(w) / sum(w^2) over the events, so that the events' weights add up to their effective number,
    sum(w)^2 / sum(w^2). The scale cancels everywhere but in the choice of smoothing.
    """
    table = cohort.table
    what = f"The weight in column {name!r}"
    refuse_text(table, name, what)
    weight = table.numbers(name)
    table.refuse(~np.isfinite(weight), f"{what} is missing", "Fill it in, or set it to 0 to leave the patient out.")
    table.refuse(weight < 0, f"{what} is negative", "A weight is the number of patients that a row stands for.", weight)
    if not weight.any():
        raise InputError(f"Every weight in column {name!r} is 0. Name the column of sampling weights.")
    repeats = weight / weight[weight > 0].min()
    of_events = weight[cohort.status == EVENT]
    if np.allclose(repeats, repeats.round(), rtol=1e-9) or not of_events.any():
        return repeats
    return weight * of_events.sum() / (of_events @ of_events)


def _is_measurement(cells: pd.Series) -> bool:
    return cells.dtype.kind == "f" and cells.nunique() > _MOST_CODED_VALUES


def with_censoring_by(cohort: Cohort, names: Sequence[str]) -> Cohort:
    """The same patients, whose censoring may depend on these columns. Categories cross into strata."""
    names = list(dict.fromkeys(cohort.table.check(name, as_codes=True) for name in names))
    outcomes = [name for name in names if name in cohort.outcome_columns]
    if outcomes:
        raise InputError(f"censoring_by names {listing(outcomes)}, which is the outcome. List covariates only.")
    stratum = np.zeros(len(cohort), dtype=np.intp)
    measurements = []
    for name in names:
        has_few_values = cohort.data[name].nunique() <= SMALLEST_STRATUM
        cells = cohort.table.column(name, as_codes=has_few_values)
        if cells.dtype.kind == "M":
            cells = (cells - cells.min()) / pd.Timedelta(days=1)
        if _is_measurement(cells) and name != cohort.centre:
            measurements.append(cells.to_numpy())
        else:
            codes, levels = pd.factorize(cells, sort=True, use_na_sentinel=False)
            crossed = stratum * len(levels) + codes
            stratum, _ = pd.factorize(crossed, sort=True)
    design = replace(
        cohort.design,
        stratum=stratum,
        measurements=np.column_stack(measurements) if measurements else None,
        options=cohort.design.options | {"censoring_by": names},
    )
    return replace(cohort, design=design)


def with_period_ends(cohort: Cohort, ends: Sequence[int]) -> Cohort:
    """The same patients in longer periods, which end with the given ones. Exact times keep their order."""
    horizon = len(ends)

    def on_new_scale(times: np.ndarray) -> np.ndarray:
        return np.interp(times, [0, *ends], range(horizon + 1))

    period = np.searchsorted(ends, cohort.period) + 1
    is_beyond = period > horizon
    design = replace(
        cohort.design,
        time=np.where(is_beyond, period, on_new_scale(cohort.exit_time)),
        entry=None if cohort.design.entry is None else on_new_scale(cohort.design.entry),
    )
    status = np.where(is_beyond, CENSORED, cohort.status).astype(cohort.status.dtype)
    return replace(cohort, period=period.astype(cohort.period.dtype), status=status, horizon=horizon, design=design)


def _check_strata(cohort: Cohort) -> None:
    """Refuse a stratum whose follow-up ends by censoring before the horizon, and tell of small ones."""
    names = cohort.design.options["censoring_by"]
    categories = [name for name in names if name == cohort.centre or not _is_measurement(cohort.data[name])]
    if not categories:
        return
    stratum = cohort.design.stratum
    censoring_time = np.where(cohort.status == CENSORED, cohort.exit_time, 0)
    by_stratum = pd.DataFrame({"exit": cohort.exit_time, "censoring": censoring_time}).groupby(stratum)
    last = by_stratum.max()
    sizes = by_stratum.size()
    is_small = sizes < SMALLEST_STRATUM

    ends_by_censoring = last["censoring"] == last["exit"]
    early_ends = last["exit"][ends_by_censoring & (last["exit"] < cohort.horizon) & ~is_small]
    if len(early_ends):
        member = cohort.data[categories].iloc[np.argmax(stratum == early_ends.idxmin())]
        name = ", ".join(f"{column} = {label(value)}" for column, value in member.items())
        last_period = max(int(early_ends.min()), 1)
        shorter_horizon = repr(cohort.clock.label(last_period)) if cohort.time_unit else last_period
        raise InputError(
            f"In the censoring stratum {name}, the chance of being still followed, G, reaches 0 before the horizon: "
            f"its last patient is censored at time {early_ends.min() * (cohort.interval or 1):g}, so nobody can stand "
            f"in for it later. Lower horizon to {shorter_horizon}, merge the stratum with a similar one, or shorten "
            "censoring_by."
        )
    if is_small.any():
        cohort.warnings.append(
            f"Of the {len(sizes):,} strata of censoring_by, {is_small.sum():,} have under {SMALLEST_STRATUM} patients "
            f"({sizes[is_small].sum():,} in all). They share a censoring curve with others."
        )
