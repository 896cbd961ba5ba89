"""Two array operations that weighted sums need throughout."""

import numpy as np


def ratio(numerator: np.ndarray | float, denominator: np.ndarray, otherwise: float = 0) -> np.ndarray:
    """The quotient, or `otherwise` where the denominator is 0."""
    is_positive = np.greater(denominator, 0)
    if is_positive.all():
        return np.divide(numerator, denominator, dtype=float)
    result = np.full(np.broadcast(numerator, denominator).shape, float(otherwise))
    return np.divide(numerator, denominator, out=result, where=is_positive)


def cumsum_from_end(values: np.ndarray) -> np.ndarray:
    """Along the last axis, each value plus all later ones."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]
