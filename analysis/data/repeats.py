"""Notice by the values that several rows are one person, whatever the column that says so is called.

Wards, ages, sites and families repeat too. What sets a person apart is that the rows agree on the rest: on the
follow-up and its outcome, or on sex, age and most other covariates. So each column that could be a key is tried by
comparing rows that share its value with rows that do not.
"""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.data.outcomes import CENSORED

_SEX = re.compile(r"(.*[ _.-])?(sex|gender|male|female|geschlecht|sexe|sexo)([ _.-].*)?", re.IGNORECASE)
_AGE = re.compile(r"(.*[ _.-])?(age|alter|edad)([ _.-].*)?", re.IGNORECASE)
# A sample of this size is enough, and keeps the search quick in a large or wide table.
_MOST_ROWS = 20_000
_MOST_PAIRS = 400
_MOST_KEYS = 40
_MOST_COVARIATES = 40
_FEWEST_PAIRS = 10
_MOST_ROWS_OF_A_PERSON = 50
# The likeness from which a column counts as constant within a person. Age rises from visit to visit.
_CONSTANT = 0.9
_CONSTANT_AGE = 0.6
# A column that is this strongly correlated with the key is computed from it, and so agrees with it by definition.
_DERIVED = 0.5
_MOST_COMBINATIONS = 25
_FEWEST_COMBINATIONS = 12


class FollowUp(NamedTuple):
    """Each row's time, in the source's unit, and status, before the cut at the horizon."""

    time: np.ndarray
    status: np.ndarray


class _Pairs(NamedTuple):
    """Positions of rows. `second` shares the key's value with `first`, and `stranger` is from another pair."""

    first: np.ndarray
    second: np.ndarray
    stranger: np.ndarray


class _Key(NamedTuple):
    name: str
    codes: np.ndarray
    values: int
    could_be_id: bool


def stacked_copies(follow_up: FollowUp) -> int:
    """How many times the patients are stacked: the common divisor of the counts of each time and outcome."""
    time, status = follow_up
    unseen = np.ones(len(time), dtype=bool)
    copies = 0
    combinations = 0
    while copies != 1 and unseen.any() and combinations < _MOST_COMBINATIONS:
        row = np.argmax(unseen)
        is_same = (time == time[row]) & (status == status[row])
        copies = math.gcd(copies, np.count_nonzero(is_same))
        unseen &= ~is_same
        combinations += 1
    # A few counts may well have a common divisor by chance.
    return copies if combinations >= _FEWEST_COMBINATIONS else 1


def _as_numbers(cells: pd.Series) -> np.ndarray:
    """Measurements as they are, and anything else as codes. A gap is NaN."""
    if cells.dtype.kind == "f":
        return cells.to_numpy()
    is_category = isinstance(cells.dtype, pd.CategoricalDtype)
    codes = cells.array.codes if is_category else pd.factorize(cells, sort=True)[0]
    return np.where(codes < 0, np.nan, codes)


def _possible_keys(columns: dict[str, np.ndarray], centre: np.ndarray | None) -> list[_Key]:
    """The columns with many values of which some repeat, the likeliest to be an id first."""
    keys = []
    for name, values in columns.items():
        codes, distinct = pd.factorize(values)
        if len(distinct) <= 2:
            continue
        if centre is not None:
            within_centre = np.where(codes < 0, np.nan, codes + len(distinct) * centre)
            codes, _ = pd.factorize(within_centre)
        rows = np.count_nonzero(codes >= 0)
        count = int(codes.max()) + 1
        has_small_groups = rows <= count * min(count, _MOST_ROWS_OF_A_PERSON)
        if has_small_groups and rows - count >= _FEWEST_PAIRS:
            are_whole = np.array_equal(distinct, np.round(distinct))
            keys.append(_Key(name, codes, count, could_be_id=are_whole))
    keys.sort(key=lambda key: (key.could_be_id, key.values), reverse=True)
    return keys[:_MOST_KEYS]


def _pairs(key: _Key, rng: np.random.Generator) -> _Pairs:
    order = np.argsort(key.codes, kind="stable")
    codes = key.codes[order]
    next_is_same = codes[:-1] == codes[1:]
    is_known = codes[:-1] >= 0
    starts = rng.permutation(np.flatnonzero(next_is_same & is_known))[:_MOST_PAIRS]
    second = order[starts + 1]
    return _Pairs(order[starts], second, stranger=np.roll(second, 1))


def _is_derived(values: np.ndarray, key_values: np.ndarray) -> bool:
    """Whether Spearman's correlation with the key is strong."""
    ranks = pd.DataFrame({"column": values, "key": key_values}).corr(method="spearman")
    return abs(ranks.iloc[0, 1]) > _DERIVED


def _likeness(values: np.ndarray, pairs: _Pairs, is_measurement: bool) -> float | None:
    """1 - (mean difference within pairs) / (mean difference between strangers): 1 if constant, 0 if unrelated.

    Categories differ by 0 or 1. None means that too few strangers differ for agreement to mean anything.
    """
    within = np.abs(values[pairs.first] - values[pairs.second])
    between = np.abs(values[pairs.first] - values[pairs.stranger])
    within = within[np.isfinite(within)]
    between = between[np.isfinite(between)]
    if np.count_nonzero(between) < _FEWEST_PAIRS / 2 or len(within) < _FEWEST_PAIRS:
        return None
    if is_measurement:
        return 1 - within.mean() / between.mean()
    return 1 - np.mean(within > 0) / np.mean(between > 0)


def _share_an_outcome(follow_up: FollowUp, pairs: _Pairs, key_values: np.ndarray) -> bool:
    """Whether nearly all pairs have the same event at the same time, which is far more than strangers do.

    Censored rows are no evidence, since those who enter together are also censored together.
    """
    time, status = follow_up

    def agreement(others: np.ndarray) -> np.ndarray:
        has_event = (status[pairs.first] != CENSORED) | (status[others] != CENSORED)
        same_time = time[pairs.first] == time[others]
        same_status = status[pairs.first] == status[others]
        return (same_time & same_status)[has_event]

    within = agreement(pairs.second)
    if not len(within) or within.mean() < _CONSTANT:
        return False
    between = agreement(pairs.stranger)
    chance = (between.sum() + 1) / (len(between) + 2)
    # The binomial chance of this many agreements or more.
    p_value = special.bdtrc(within.sum() - 1, len(within), chance)
    with_event = pairs.first[status[pairs.first] != CENSORED]
    return p_value < 1e-4 and not _is_derived(time[with_event], key_values[with_event])


class _Search:
    """A sample of rows, in which keys are tried."""

    def __init__(self, covariates: pd.DataFrame, follow_up: FollowUp, has_own_ids: bool) -> None:
        self.columns = {str(name): _as_numbers(cells) for name, cells in covariates.items()}
        self.measurements = {name for name, dtype in covariates.dtypes.items() if dtype.kind == "f"}
        self.dates = {name for name, dtype in covariates.dtypes.items() if dtype.kind == "M"}
        self.sex = next(filter(_SEX.fullmatch, self.columns), None)
        self.age = next(filter(_AGE.fullmatch, self.columns), None)
        self.follow_up = follow_up
        self.has_own_ids = has_own_ids

    def _is_constant(self, name: str | None, key: _Key, pairs: _Pairs) -> bool | None:
        """Whether the column is constant within the key's values. None if it is no evidence either way."""
        if name is None or name == key.name:
            return None
        values = self.columns[name]
        likeness = _likeness(values, pairs, name in self.measurements)
        if likeness is None:
            return None
        if likeness < (_CONSTANT_AGE if name == self.age else _CONSTANT):
            return False
        key_values = self.columns[key.name]
        if _is_derived(values[pairs.first], key_values[pairs.first]):
            return None
        return True

    def _continues(self, pairs: _Pairs) -> bool:
        """Whether some column starts the second row where the first one stops, as in a counting process."""
        stop = self.follow_up.time[pairs.first]
        for values in self.columns.values():
            within = np.mean(values[pairs.second] == stop)
            between = np.mean(values[pairs.stranger] == stop)
            restates_time = np.mean(values[pairs.first] == stop)
            if within >= _CONSTANT and max(between, restates_time) < 0.5:
                return True
        return False

    def names_people(self, key: _Key, pairs: _Pairs) -> bool:
        """Whether rows that share the key are one person. Rows of different sex never are."""
        same_sex = self._is_constant(self.sex, key, pairs)
        if same_sex is False:
            return False
        if key.could_be_id and self._continues(pairs):
            return True
        same_outcome = _share_an_outcome(self.follow_up, pairs, self.columns[key.name])
        same_age = self._is_constant(self.age, key, pairs)
        if not same_outcome and (same_age is False or not key.could_be_id):
            return False

        findings = [self._is_constant(name, key, pairs) for name in list(self.columns)[:_MOST_COVARIATES]]
        constant = findings.count(True)
        varying = findings.count(False)
        if same_outcome:
            return bool(same_sex) or constant > 0 or varying <= 1
        if same_age and constant >= 2:
            # Matched sets agree on age and more too, but their members have ids of their own.
            return constant >= varying or not self.has_own_ids
        return constant >= 2 and constant > 2 * varying


def find_person_column(
    covariates: pd.DataFrame, follow_up: FollowUp, centre: str | None, has_own_ids: bool
) -> str | None:
    """The column whose repeated values are the same person, if there seems to be one.

    Each `centre` may number its own patients. `has_own_ids` says that a column that is named like an id has no repeats.
    """
    rng = np.random.default_rng(0)
    if len(covariates) > _MOST_ROWS:
        rows = np.sort(rng.choice(len(covariates), _MOST_ROWS, replace=False))
        covariates = covariates.iloc[rows]
        follow_up = FollowUp(follow_up.time[rows], follow_up.status[rows])
    search = _Search(covariates, follow_up, has_own_ids)
    centres = pd.factorize(search.columns[centre])[0] if centre in search.columns else None
    candidates = {name: values for name, values in search.columns.items() if name not in search.dates}
    for key in _possible_keys(candidates, centres):
        if search.names_people(key, _pairs(key, rng)):
            return key.name
    return None
