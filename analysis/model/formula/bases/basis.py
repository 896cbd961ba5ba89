"""What all bases have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import numpy as np

from analysis.base.errors import InputError
from analysis.model.formula.bases.scale import LongTailScale

MOST_COLUMNS = 50

# A function's arguments after the first, by name.
Options = Mapping[str, object]
# What a basis learned, as model.json holds it.
Shape = dict[str, float | list[float]]


class Pieces(NamedTuple):
    """A basis is a polynomial of this `degree` between neighbouring `knots`, and beyond the outer ones.

    The knots rise, and are in the unit of x. With a `scale`, the polynomials are in scale(x) and not in x.
    """

    knots: np.ndarray
    degree: int
    scale: LongTailScale | None = None


class Basis(ABC):
    """What a function learned from the learning sample, such as its knots. `text` is the factor, for messages."""

    # The names of its options, in the order in which they may be given without names.
    options: ClassVar[tuple[str, ...]]
    # What a reader calls it.
    name: ClassVar[str]

    @classmethod
    @abstractmethod
    def learn(cls, text: str, options: Options, values: np.ndarray) -> Self: ...

    @classmethod
    @abstractmethod
    def restore(cls, text: str, options: Options, shape: Shape) -> Self:
        """From the `shape` in a saved model."""

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @property
    @abstractmethod
    def pieces(self) -> Pieces: ...

    @abstractmethod
    def expand(self, values: np.ndarray) -> np.ndarray:
        """Columns x values, without a constant column."""

    def grid(self, points: int) -> np.ndarray:
        """Values at which to draw its curve, from the first knot to the last."""
        knots, _, scale = self.pieces
        if scale is None:
            return np.linspace(knots[0], knots[-1], points)
        return scale.evenly_spaced(knots[0], knots[-1], points)


def require_distinct(text: str, values: np.ndarray, more_than: int) -> None:
    if len(np.unique(values)) <= more_than:
        raise InputError(f"{text!r} needs more than {more_than} distinct values. Use the plain column.")


def stored_numbers(shape: Shape, key: str) -> np.ndarray:
    """A number or a list in a saved shape."""
    return np.array(shape[key], dtype=float)
