"""A scale on which a long-tailed value is spread evenly enough for evenly spaced knots."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from analysis.weights.arrays import ratio

# A value is long-tailed if this share of the patients fits into this share of its range. The second is the gap
# between two knots of a default s(). A normal value stays clear of that even in ten million patients.
_CROWD = 0.6
_ONE_GAP = 1 / 7

# The percentiles that choose the scale: evenly spaced in normal scores, from about the 1st to the 99th.
_NORMAL_SCORES = np.linspace(-2.4, 2.4, 25)
# The widths that are tried, as shares of the distance between the outer two of those percentiles.
_WIDTHS = np.geomspace(1e-5, 10, 25)
# A centre of 0, which gives about the logarithm, is preferred unless another gains more correlation than this.
_PREFERENCE_FOR_ZERO = 0.03
_DIGITS = 2


class LongTailScale(NamedTuple):
    """u = asinh((x - centre) / width).

    It is straight within about a `width` of the `centre`, and logarithmic further out on either side. So it suits
    zeros, negative values, and a long tail on the left, on the right or on both sides.

    References
    ----------
    It is the transformation behind Johnson's SU distribution, as given for `scipy.stats.johnsonsu`.
    """

    centre: float
    width: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh((values - self.centre) / self.width)

    def inverse(self, scaled: np.ndarray) -> np.ndarray:
        return self.centre + self.width * np.sinh(scaled)

    def evenly_spaced(self, low: float, high: float, points: int) -> np.ndarray:
        """Values from `low` to `high` that are evenly spaced on this scale."""
        first, last = self(np.array([low, high]))
        values = self.inverse(np.linspace(first, last, points))
        values[[0, -1]] = low, high
        return values

    @classmethod
    def learn(cls, ordered: np.ndarray) -> Self:
        """The scale on which these sorted values are closest to normal.

        It has the highest correlation between the scaled percentiles and their normal scores, among a grid of
        centres and widths. Tied percentiles, such as many zeros, share the mean of their scores.
        """
        percentiles = _central_percentiles(ordered)
        distinct, tie_group, tied = np.unique(percentiles, return_inverse=True, return_counts=True)
        scores = (np.bincount(tie_group, _NORMAL_SCORES) / tied)[tie_group]

        spread = percentiles[-1] - percentiles[0]
        centres, widths = np.meshgrid(np.union1d(distinct, 0), spread * _WIDTHS, indexing="ij")
        offsets = percentiles - centres[..., None]
        scaled = np.arcsinh(offsets / widths[..., None])
        scaled -= scaled.mean(axis=-1, keepdims=True)
        scores -= scores.mean()
        correlations = ratio(scaled @ scores, np.linalg.norm(scaled, axis=-1) * np.linalg.norm(scores))

        correlations[centres == 0] += _PREFERENCE_FOR_ZERO
        # A narrower width would stretch a gap without patients, and put a new patient in it far from all the others.
        nearest = np.min(np.abs(offsets), axis=-1, where=offsets != 0, initial=np.inf)
        correlations[widths < nearest] = -np.inf

        best = np.argmax(correlations)
        centre = centres.flat[best]
        width = widths.flat[best]
        return cls(_rounded(centre, to_within=width), _rounded(width, to_within=width))

    def round_range(self, ordered: np.ndarray, beyond: float) -> tuple[float, float]:
        """Round numbers just outside all but this share of the sorted values at each end."""
        low, high = np.quantile(ordered, [beyond, 1 - beyond])
        if low == high:
            low, high = ordered[[0, -1]]
        span = high - low
        return self._outwards(low, np.floor, span), self._outwards(high, np.ceil, span)

    def _outwards(self, value: float, rounding: np.ufunc, span: float) -> float:
        # A step that is small on this scale.
        to_within = min(np.hypot(value - self.centre, self.width), span)
        return _rounded(value, to_within, rounding)


def is_long_tailed(ordered: np.ndarray) -> bool:
    """Whether most of the sorted values would lie between two neighbours among evenly spaced knots."""
    crowd = int(_CROWD * len(ordered))
    starts = ordered[: len(ordered) - crowd]
    ends = ordered[crowd:]
    narrowest = np.min(ends - starts)
    # Values that come in steps, such as whole years, fill the step around them.
    resolution = np.diff(np.unique(ordered)).min()
    whole_range = ordered[-1] - ordered[0]
    return bool(narrowest + resolution < _ONE_GAP * whole_range)


def _central_percentiles(ordered: np.ndarray) -> np.ndarray:
    """Those at the normal scores. Where nearly all patients share one value, those of the distinct values."""
    shares = special.ndtr(_NORMAL_SCORES)
    percentiles = np.quantile(ordered, shares)
    if len(np.unique(percentiles)) < len(shares) / 4:
        return np.quantile(np.unique(ordered), shares)
    return percentiles


def _rounded(value: float, to_within: float, rounding: np.ufunc = np.rint) -> float:
    """The value in steps of the second digit of `to_within`, so that it is no patient's exact value."""
    first_digit = int(np.floor(np.log10(to_within)))
    decimals = _DIGITS - 1 - first_digit
    steps = rounding(value * 10.0**decimals)
    return round(float(steps / 10.0**decimals), decimals)
