"""One covariate in chained equations: how it predicts the others, and how its own gaps are drawn."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.errors import InputError
from analysis.base.limits import MAX_CATEGORIES
from analysis.model.missing import regression

# A number with at most this many values is imputed as a category.
_MOST_LEVELS = 5
_FEWEST_DONORS = 20


class Column(ABC):
    """`codes` are each patient's position among the column's sorted known values, and are drawn in the gaps."""

    def __init__(self, codes: np.ndarray) -> None:
        self.codes = codes
        self.known = np.flatnonzero(codes >= 0)
        self.gaps = np.flatnonzero(codes < 0)
        self.counts = np.bincount(codes[self.known])

    @staticmethod
    def of(cells: pd.Series) -> "Column":
        codes, values = pd.factorize(cells, sort=True)
        if not len(values):
            raise InputError(f"{cells.name!r} is missing for every patient, so nothing can impute it. Take it out.")
        if cells.dtype.kind == "f" and len(values) > _MOST_LEVELS:
            return Measurement(codes)
        if len(values) > MAX_CATEGORIES:
            raise InputError(f"{cells.name!r} has {len(values):,} categories, too many to impute from. Merge them.")
        return Category(codes)

    def start(self, rng: np.random.Generator) -> None:
        """Fill the gaps with known values at random."""
        self.codes[self.gaps] = self.codes[rng.choice(self.known, len(self.gaps))]

    @abstractmethod
    def predictors(self) -> np.ndarray:
        """What the other columns' regressions see of this one: predictors x patients."""

    @abstractmethod
    def draw(self, predictors: np.ndarray, weight: np.ndarray, is_event: np.ndarray, rng: np.random.Generator) -> None:
        """Draw the gaps from a regression on `predictors`, fitted to the known values with this `weight`."""


class Measurement(Column):
    """A linear regression of the normal scores, whose residuals are drawn from the patients themselves.

    A gap gets the known value whose normal score is nearest to the prediction plus a residual. So a skewed value
    stays skewed, and no impossible value arises. The residual comes from a patient with the same event status,
    which keeps what a curved effect does to the spread of the values among those with the event.
    """

    def __init__(self, codes: np.ndarray) -> None:
        super().__init__(codes)
        midrank = (self.counts.cumsum() - self.counts / 2) / self.counts.sum()
        self._scores = special.ndtri(midrank)
        self._boundaries = (self._scores[1:] + self._scores[:-1]) / 2

    def predictors(self) -> np.ndarray:
        return self._scores[self.codes][None]

    def draw(self, predictors: np.ndarray, weight: np.ndarray, is_event: np.ndarray, rng: np.random.Generator) -> None:
        of_known = predictors.take(self.known, axis=1)
        scores = self._scores[self.codes[self.known]]
        known_weight = weight[self.known]
        coefficients = regression.linear(of_known, scores, known_weight)

        # Residuals of a fit are too small by the share of degrees of freedom that it took.
        residual_df = max(len(scores) - len(predictors), len(scores) / 4)
        residuals = (scores - coefficients @ of_known) * np.sqrt(len(scores) / residual_df)
        donors = self._donors(known_weight, is_event, rng)
        drawn = coefficients @ predictors.take(self.gaps, axis=1) + residuals[donors]
        self.codes[self.gaps] = np.searchsorted(self._boundaries, drawn)

    def _donors(self, known_weight: np.ndarray, is_event: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each gap, a position among the known patients."""
        donors = np.empty(len(self.gaps), dtype=np.intp)
        for status in (True, False):
            is_eligible = is_event[self.known] == status
            if np.count_nonzero(is_eligible) < _FEWEST_DONORS:
                is_eligible[:] = True
            cumulative = np.cumsum(known_weight * is_eligible)
            receives = is_event[self.gaps] == status
            donors[receives] = np.searchsorted(cumulative, rng.random(np.count_nonzero(receives)) * cumulative[-1])
        return donors


class Category(Column):
    """A logistic regression for each level in turn, against all rarer levels. Two levels need just one."""

    def __init__(self, codes: np.ndarray) -> None:
        super().__init__(codes)
        self._levels = np.argsort(-self.counts, kind="stable")
        self._coefficients: dict[int, np.ndarray] = {}

    def predictors(self) -> np.ndarray:
        return 1.0 * (self.codes == self._levels[1:, None])

    def draw(self, predictors: np.ndarray, weight: np.ndarray, is_event: np.ndarray, rng: np.random.Generator) -> None:
        known = self.known
        undecided = self.gaps
        for level in self._levels[:-1]:
            has_level = self.codes[known] == level
            start = self._coefficients.get(level, np.zeros(len(predictors)))
            coefficients = regression.logistic(predictors.take(known, axis=1), has_level, weight[known], start)
            self._coefficients[level] = coefficients

            chance = special.expit(coefficients @ predictors.take(undecided, axis=1))
            gets_level = rng.random(len(undecided)) < chance
            self.codes[undecided[gets_level]] = level
            undecided = undecided[~gets_level]
            known = known[~has_level]
        self.codes[undecided] = self._levels[-1]
