"""Which of a table's columns hold predictions, and of how many models."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from analysis.base.errors import InputError, listing
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table

CHOOSE_COLUMNS = "If the table has other columns too, choose with prediction_columns (in Python, columns)."

_RISK_NAME = re.compile(r"risk|pred|prob|cif|incid|cuminc", re.IGNORECASE)
# These stand beside a prediction, and are none.
_COMPANION_NAME = re.compile(
    r"(^|[\W_])(lower|upper|low|high|lo|hi|lcl|ucl|ci|conf|se|sd|std|var|weight|surv\w*|competing|cause)([\W_\d]|$)",
    re.IGNORECASE,
)
_CENSORING_WEIGHT = ".weight_censored"
_LAST_NUMBER = re.compile(r"\d+(\.\d+)?(?=\D*$)")


def value_columns(
    table: Table, columns: list[str], cohort: Cohort, wanted: int, chosen: Sequence[str] | None
) -> list[str]:
    """The `chosen` columns. By default all `columns`, less the cohort's own if there are more than `wanted`."""
    if chosen:
        return [table.check(name) for name in chosen]
    columns = [name for name in columns if name != _CENSORING_WEIGHT]
    if len(columns) <= wanted:
        return columns
    if len(columns) == wanted + 1 and _is_for_time_0(table, columns[0]):
        return columns[1:]
    new = [name for name in columns if name not in cohort.data.columns]
    if new:
        return new

    # The predictions are in the cohort's own file, among its covariates.
    named = [name for name in columns if _RISK_NAME.search(name)]
    probabilities = [name for name in named if _holds_probabilities(table, name)]
    if not probabilities:
        candidates = [name for name in columns if _holds_probabilities(table, name)]
        found = f"These hold probabilities: {listing(candidates, 6)}." if candidates else "None holds probabilities."
        raise InputError(
            f"Every column of {table.name} is a column of the cohort too, and none is plainly a risk. {found} Name "
            "the predictions with prediction_columns (in Python, columns)."
        )
    return probabilities


def by_model(columns: list[str], wanted: int) -> dict[str, list[str]]:
    """Each model's `wanted` columns, by the name that they share. If they form no such groups, one group of all.

    The number in a name such as cox_36 is taken for a time, so risk_12 and risk_24 are never two models.
    """
    groups = defaultdict(list)
    for name in columns:
        groups[_stem(name)].append(name)
    if wanted == 1 and len(groups) == 1 and "model" in columns[0].casefold():
        groups = defaultdict(list, {name: [name] for name in columns})

    are_alike = all(len(group) == wanted for group in groups.values())
    has_companion = any(_COMPANION_NAME.search(name) for name in columns)
    if len(groups) > 1 and are_alike and "" not in groups and not has_companion:
        return dict(groups)
    return {"": columns}


def _stem(name: str) -> str:
    """A name without its time: cox for cox_5y, and model2 for model2_36."""
    number = _LAST_NUMBER.search(name)
    if number is None:
        return name
    rest = re.sub(r"^ ?(y|yrs?|years?|mo?|months?|w|weeks?|d|days?)(?![a-z])", "", name[number.end() :].lower())
    return (name[: number.start()].rstrip("_.- ") + rest).strip("_.- ")


def _is_for_time_0(table: Table, name: str) -> bool:
    number = _LAST_NUMBER.search(name)
    return number is not None and float(number[0]) == 0 and bool((table.frame[name] == 0).all())


def _holds_probabilities(table: Table, name: str) -> bool:
    cells = table.frame[name]
    if cells.dtype.kind != "f":
        return False
    values = cells.dropna().to_numpy()
    is_inside = (values > 0) & (values < 1)
    return bool(np.all((values >= 0) & (values <= 1)) and is_inside.any())
