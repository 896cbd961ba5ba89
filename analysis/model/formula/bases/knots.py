"""Where an unpenalised spline's knots go: where the user put them, or where R would."""

from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError
from analysis.model.formula.bases.basis import MOST_COLUMNS, Options

BOUNDARY = "Boundary.knots"

# Harrell's rules. An end of the range is a heap if it holds this share of the patients.
_HEAP = 0.05
# In a sample smaller than this, the outer knots are this many patients from each end.
_SMALL_SAMPLE = 100
_FROM_THE_END = 5


class Knots(NamedTuple):
    """The `inner` knots rise, and lie between the boundary knots `low` and `high`."""

    low: float
    inner: np.ndarray
    high: float


def given_knots(text: str, given: object) -> np.ndarray:
    """The user's numbers, in rising order."""
    try:
        knots = np.sort(np.array(given, dtype=float).ravel())
    except (TypeError, ValueError):
        knots = np.array([np.nan])
    if not np.isfinite(knots).all() or not 0 < len(knots) <= MOST_COLUMNS:
        raise InputError(f"The knots of {text!r} must be 1 to {MOST_COLUMNS} numbers, as in c(50, 65).")
    if len(np.unique(knots)) < len(knots):
        raise InputError(f"{text!r} has the same knot twice. Give each knot once.")
    return knots


def knots_as_in_splines(text: str, options: Options, values: np.ndarray, inner_count: int) -> Knots:
    """The `knots` and `Boundary.knots` among the options. By default, percentiles and the range.

    The default inner knots divide the values within the boundary into equal parts, as in `ns` and `bs` of R's splines.
    """
    boundary = np.array([values.min(), values.max()])
    if BOUNDARY in options:
        boundary = given_knots(text, options[BOUNDARY])
        if len(boundary) != 2:
            raise InputError(f"{BOUNDARY} in {text!r} must be two numbers, as in c(20, 90).")
    low, high = boundary.tolist()
    within = values[(values >= low) & (values <= high)]
    if not within.size:
        raise InputError(f"No patient lies between the boundary knots of {text!r}. Give them in the column's unit.")

    if "knots" not in options:
        return Knots(low, _dividing(text, within, inner_count, low, high), high)

    inner = given_knots(text, options["knots"])
    outside = inner[(inner <= within.min()) | (inner >= within.max())]
    if outside.size:
        raise InputError(
            f"{text!r} has a knot at {outside[0]:g} with no patient between it and the "
            "boundary. Give knots inside the range of the values, in their unit. For a number of columns, use df."
        )
    return Knots(low, inner, high)


def _dividing(text: str, values: np.ndarray, count: int, low: float, high: float) -> np.ndarray:
    """Knots that divide the values into equal parts.

    Where ties would make two knots meet, they divide the values inside the boundary, or else the distinct values.
    """
    shares = np.linspace(0, 1, count + 2)[1:-1]
    inside = values[(values > low) & (values < high)]
    for divided in (values, inside, np.unique(inside)):
        inner = np.quantile(divided, shares) if divided.size else np.full(count, low)
        if np.all(np.diff([low, *inner, high]) > 0):
            return inner
    raise InputError(f"{text!r} has too few distinct values for its knots. Lower df, or use the plain column.")


def harrell_knots(values: np.ndarray, count: int) -> np.ndarray:
    """The default knots of `rcs` in R's rms. Ties can leave fewer than `count`.

    They are at evenly spaced percentiles: from the 10th to the 90th for three knots, from the 5th to the 95th for up
    to six, and from the 2.5th to the 97.5th for more. If many patients are heaped at an end of the range, such as at
    0, one knot goes to the next value, and the others are placed among the patients beyond it.

    References
    ----------
    The rules are those of `rcspline.eval` in Harrell's R package Hmisc.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) - 2 <= count:
        return distinct[1:-1]

    is_heap = counts / len(values) >= _HEAP
    has_low_heap = is_heap[0] and not is_heap[1:-1].any()
    has_high_heap = is_heap[-1] and not is_heap[1:-1].any()
    beside_heaps = []
    others = np.sort(values)
    if has_low_heap:
        beside_heaps.append(distinct[1])
        others = others[others > distinct[1]]
    if has_high_heap:
        beside_heaps.append(distinct[-2])
        others = others[others < distinct[-2]]

    remaining = count - len(beside_heaps)
    knots = _at_percentiles(others, remaining, _outer_share(count))
    if remaining > 1 and _FROM_THE_END <= len(others) < _SMALL_SAMPLE:
        if not has_low_heap:
            knots[0] = others[_FROM_THE_END - 1]
        if not has_high_heap:
            knots[remaining - 1] = others[-_FROM_THE_END]
    return np.unique([*knots, *beside_heaps])


def _outer_share(count: int) -> float:
    """The share of patients beyond each outer knot."""
    if count == 3:
        return 0.1
    return 0.05 if count <= 6 else 0.025


def _at_percentiles(values: np.ndarray, count: int, outer: float) -> np.ndarray:
    """One or two knots start at the median. If ties leave too few distinct knots, twice as many are tried."""
    first = outer if count > 2 else 0.5
    knots = np.quantile(values, np.linspace(first, 1 - outer, count))
    if len(np.unique(knots)) < min(count, 3):
        return np.quantile(values, np.linspace(outer, 1 - outer, 2 * count))
    return knots
