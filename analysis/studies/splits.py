"""The paper's benchmark experiment: learn and validate on many random splits of one cohort."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice, require_count, suggest, warn_all
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.files.table import Table
from analysis.measures.hazards.calibration import Calibration, calibrate_quietly
from analysis.measures.hazards.recalibration import TESTS
from analysis.measures.predictions import Predictions
from analysis.measures.risks.scores import SPLIT_MEASURES, check_times, score_rows
from analysis.model.fitting import Options, fit_quietly, prepare
from analysis.model.formula.design import complete_cases
from analysis.model.formula.terms import formula_columns
from analysis.studies.parallel import run_tasks

ESTIMATES = ("intercept", "slope", "offset_intercept")
P_VALUES = tuple(f"p_{test}{suffix}" for suffix in ("", "_adjusted") for test in TESTS)


def split_cohort(
    cohort: Cohort, learning_fraction: float = 0.8, seed: int = 1, split: int = 1
) -> tuple[Cohort, Cohort]:
    """The learning and validation parts. Of a cohort without missing covariates, as in `split_study`."""
    require_cohort(cohort)
    if not isinstance(learning_fraction, float) or not 0 < learning_fraction < 1:
        raise InputError(f"learning_fraction must lie between 0 and 1, such as 0.8, not {learning_fraction!r}.")
    size = round(learning_fraction * len(cohort))
    if not 0 < size < len(cohort):
        raise InputError(f"A learning_fraction of {learning_fraction} leaves one part empty. Move it towards 0.5.")
    rng = np.random.default_rng([require_count("seed", seed, 0), require_count("split", split)])
    learns = rng.permutation(len(cohort)) < size
    return cohort.subset(learns), cohort.subset(~learns)


def calibration_row(result: Calibration) -> dict[str, float]:
    row = {name: getattr(result, name) for name in ESTIMATES}
    for column in (name for name in ("p_value", "p_value_adjusted") if name in result.tests):
        names = (column.replace("value", test) for test in TESTS)
        row |= dict(zip(names, result.tests[column].tolist(), strict=True))
    return row


@dataclass(frozen=True)
class _Study:
    cohort: Cohort
    formula: str
    options: Options
    learning_fraction: float
    seed: int
    censoring_from: str
    times: list[int]


def _run_split(study: _Study, split: int) -> dict[str, Any]:
    learning, validation = split_cohort(study.cohort, study.learning_fraction, study.seed, split)
    row: dict[str, Any] = {"learning_events": learning.events, "validation_events": validation.events}
    try:
        model = fit_quietly(learning, study.formula, study.options)
        predictions = Predictions.of(model, validation)
        result = calibrate_quietly(predictions, 1, study.censoring_from)
    except InputError as error:
        return row | {"failure": str(error)}
    row |= calibration_row(result) | {"smoothing": model.smoothing, "edf": model.edf, "failure": ""}
    row["events_near_zero"] = result.events_near_zero
    for scores in score_rows(predictions, study.times, "split"):
        row |= {f"{name}_{scores['time']}": scores.get(name, np.nan) for name in SPLIT_MEASURES}
    return row


def split_study(
    cohort: Cohort,
    formula: str,
    splits: int = 100,
    learning_fraction: float = 0.8,
    seed: int = 1,
    n_jobs: int = -1,
    *,
    times: Sequence[int] | None = None,
    censoring_from: str = "learning",
    scheduler: str | None = None,
    progress: bool = True,
    **fit_options: Any,
) -> pd.DataFrame:
    """A row for each split: a, b, the offset intercept, the p-values and, at `times`, columns like `auc_7`.

    Each split learns its encodings, smoothing and G from its learning part alone. One that cannot be
    fitted keeps its row, with the reason in `failure`. Splits overlap, so their spread is no confidence
    interval. `fit_options` go to `fit`. `scheduler` is the address of a Dask cluster, which gets the data.
    """
    require_cohort(cohort)
    for name in fit_options.keys() - Options._fields:
        raise InputError(f"split_study has no option {name!r}. {suggest(name, Options._fields)}")
    require_choice("censoring_from", censoring_from, ("learning", "validation"))
    options, numbers = Options(**fit_options).checked(), range(1, require_count("splits", splits) + 1)
    cohort, warnings = complete_cases(cohort, formula)
    split_cohort(cohort, learning_fraction, seed)
    # A fault of the whole cohort is the user's to mend, not a hundred failed splits.
    prepare(cohort, formula, options)
    # Workers get only the columns that they need: no ids or names.
    cohort = replace(cohort, table=Table(cohort.data[formula_columns(formula)]))
    chosen = [] if times is None else check_times(times, cohort)
    study = _Study(cohort, formula, options, learning_fraction, seed, censoring_from, chosen)
    rows = run_tasks(_run_split, study, numbers, "Splits", n_jobs, scheduler, progress)

    columns = [
        *ESTIMATES,
        *P_VALUES,
        "smoothing",
        "edf",
        "learning_events",
        "validation_events",
        "events_near_zero",
    ]
    columns += [f"{name}_{time}" for time in chosen for name in SPLIT_MEASURES]
    table = pd.DataFrame(rows, pd.Index(numbers, name="split"), [*columns, "failure"])
    table["smoothing"] = table["smoothing"].astype(float)
    if failed := np.count_nonzero(table["failure"] != ""):
        warnings.append(f"{failed} of {splits} splits could not be fitted; the column 'failure' says why.")
    warn_all(warnings)
    return table
