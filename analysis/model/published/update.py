"""Recalibration of risks: cloglog(new risk) = intercept + slope x cloglog(risk)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike
from analysis.base.display import Shown
from analysis.base.errors import InputError, listing
from analysis.data.risks import Risks
from analysis.model.published.typed_file import by_period, entries, number, read_typed, write_typed


class Line(NamedTuple):
    """A straight line on the cloglog scale."""

    intercept: float = 0.0
    slope: float = 1.0

    @classmethod
    def parse(cls, content: Any, what: str) -> "Line":
        given = entries(content, what, cls._fields)
        line = cls(**{name: number(value, f"the {name} of {what}") for name, value in given.items()})
        if line.slope <= 0:
            raise InputError(f"the slope of {what} must be above 0. Check that it is not swapped with the intercept.")
        return line

    def move(self, risk: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return -np.expm1(-np.exp(self.intercept + self.slope * np.log(-np.log1p(-risk))))


@dataclass(frozen=True, eq=False, repr=False)
class RiskUpdate(Shown):
    """An intercept and a slope on the cloglog scale for each of a few periods.

    Made by `recalibrate_risk` and `read_recalibration`.
    """

    lines: dict[int, Line]

    @classmethod
    def parse(cls, content: Any) -> "RiskUpdate":
        periods = by_period(content, "update")
        return cls({time: Line.parse(line, f"the update of period {time}") for time, line in periods.items()})

    def __repr__(self) -> str:
        return f"RiskUpdate(times {listing(self.lines, 6)})"

    @property
    def table(self) -> pd.DataFrame:
        """The intercept and the slope by time."""
        return pd.DataFrame(list(self.lines.values()), pd.Index(list(self.lines), name="time"))

    @property
    def content(self) -> dict[int, dict[str, float]]:
        return {time: line._asdict() for time, line in self.lines.items()}

    def apply(self, predictions: Risks | np.ndarray) -> Risks:
        """Update predictions.

        Parameters
        ----------
        predictions : Risks or array
            What `read_predictions` returns: risks, or hazards (patients x horizon).

        Returns
        -------
        Risks
            At the update's times only. Where a patient's risk would fall over time, it stays level.
        """
        if not isinstance(predictions, Risks):
            predictions = Risks.from_hazards(predictions)
        self.require_times(predictions.times)
        given = dict(zip(predictions.times, predictions.values.T, strict=True))
        moved = np.column_stack([line.move(given[time]) for time, line in self.lines.items()])
        return Risks(tuple(self.lines), np.maximum.accumulate(moved, axis=1))

    def then(self, later: "RiskUpdate") -> "RiskUpdate":
        """One update that does what this one and then the `later` one do."""
        later.require_times(tuple(self.lines))
        return RiskUpdate(
            {
                time: Line(intercept + slope * self.lines[time].intercept, slope * self.lines[time].slope)
                for time, (intercept, slope) in later.lines.items()
            }
        )

    def save(self, path: PathLike) -> None:
        """Write YAML for `read_recalibration` and the option recalibration. It holds no patient's data."""
        write_typed(path, {"update": self.content})

    def require_times(self, times: tuple[int, ...]) -> None:
        if absent := [time for time in self.lines if time not in times]:
            raise InputError(
                f"The update is for period {listing(absent)}, but the predictions are for {listing(times, 6)}. "
                "Use it on predictions of the same model, with the same interval."
            )

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table]


def read_recalibration(path: PathLike) -> RiskUpdate:
    """Read a saved update of risks.

    Parameters
    ----------
    path : str or path
        A file written by `RiskUpdate.save` or by `subcal validate`.

    Returns
    -------
    RiskUpdate
        It assumes predictions of the model, and periods of the length, that it was made for.
    """
    return read_typed(path, lambda content: RiskUpdate.parse(entries(content, "the content", ["update"])["update"]))
