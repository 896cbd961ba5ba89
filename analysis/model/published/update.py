"""Recalibration of risks: cloglog(new risk) = intercept + slope x cloglog(risk)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike, write_text
from analysis.base.display import Shown
from analysis.base.errors import InputError, listing
from analysis.base.yaml_file import Value, format_yaml
from analysis.data.risks import Risks, as_hazards
from analysis.model.published.line import Line
from analysis.model.published.typed_file import Entries, by_period, entries, read_typed


@dataclass(frozen=True, eq=False, repr=False)
class RiskUpdate(Shown):
    """An intercept and a slope on the cloglog scale for each of a few periods.

    Made by `recalibrate_risk` and `read_recalibration`. `usual_risk` is the mean of the risks by the last time that
    it learned from, if that is known.
    """

    lines: dict[int, Line]
    usual_risk: float | None = None

    @classmethod
    def parse(cls, content: Value) -> "RiskUpdate":
        periods = by_period(content, "update")
        return cls({time: Line.parse(line, f"the update of period {time}") for time, line in periods.items()})

    def __repr__(self) -> str:
        return f"RiskUpdate(times {listing(self.lines, 6)})"

    @property
    def times(self) -> tuple[int, ...]:
        return tuple(self.lines)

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
            predictions = Risks.from_hazards(as_hazards(predictions)[:, : self.times[-1]], usual_risk=self.usual_risk)
        self.require_times(predictions.times)
        moved = np.empty((len(predictions.values), len(self.lines)))
        for column, (time, line) in enumerate(self.lines.items()):
            risk = predictions.values[:, predictions.times.index(time)]
            moved[:, column] = line.move(risk)
        return replace(predictions, times=self.times, values=np.maximum.accumulate(moved, axis=1))

    def then(self, later: "RiskUpdate") -> "RiskUpdate":
        """One update that does what this one and then the `later` one do."""
        later.require_times(self.times)
        return RiskUpdate({time: self.lines[time].then(line) for time, line in later.lines.items()})

    def save(self, path: PathLike) -> None:
        """Write YAML for `read_recalibration` and the option recalibration. It holds no patient's data."""
        write_text(path, format_yaml({"update": self.content}))

    def require_times(self, times: tuple[int, ...]) -> None:
        absent = [time for time in self.lines if time not in times]
        if absent:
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
    return read_typed(path, _update)


def _update(content: Entries) -> RiskUpdate:
    entries(content, "the content", ["update"])
    return RiskUpdate.parse(content["update"])
