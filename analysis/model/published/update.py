"""Recalibration of risks: cloglog(new risk) = intercept + slope x cloglog(risk)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, overload

import numpy as np
import pandas as pd

from analysis.base.disk import PathLike, write_text
from analysis.base.display import Shown
from analysis.base.errors import InputError, listing
from analysis.base.yaml_file import Value, format_yaml
from analysis.data.clock import Clock
from analysis.data.risks import Risks, as_hazards
from analysis.model.published.line import Line
from analysis.model.published.times import by_period, clock_of, format_version, in_periods_of, time_name
from analysis.model.published.typed_file import Entries, entries, read_typed

if TYPE_CHECKING:
    from analysis.model.predictor import Finished, Predictor


@dataclass(frozen=True, eq=False, repr=False)
class RiskUpdate(Shown):
    """An intercept and a slope on the cloglog scale for each of a few periods.

    Made by `recalibrate_risk` and `read_recalibration`. `usual_risk` is the mean of the risks by the last time that
    it learned from, if that is known.
    """

    lines: dict[int, Line]
    usual_risk: float | None = None
    clock: Clock = field(default_factory=Clock)

    @classmethod
    def parse(cls, content: Value, clock: Clock) -> "RiskUpdate":
        periods = by_period(content, "update", clock)
        lines = {time: Line.parse(line, f"the update of {clock.label(time)}") for time, line in periods.items()}
        return cls(lines, clock=clock)

    def __repr__(self) -> str:
        return f"RiskUpdate(times {listing(self.content, 6)})"

    @property
    def times(self) -> tuple[int, ...]:
        return tuple(self.lines)

    @property
    def table(self) -> pd.DataFrame:
        """The intercept and the slope by time, and the floor and the ceiling if there are any."""
        table = pd.DataFrame(list(self.lines.values()), pd.Index(list(self.lines), name="time"))
        return table if self.is_bounded else table[["intercept", "slope"]]

    @property
    def is_bounded(self) -> bool:
        return any(line.is_bounded for line in self.lines.values())

    @property
    def content(self) -> dict[str | int, dict[str, float]]:
        return {time_name(time, self.clock): line.content for time, line in self.lines.items()}

    @overload
    def apply(self, predictions: Risks | np.ndarray) -> Risks: ...

    @overload
    def apply(self, predictions: "Finished") -> "Predictor": ...

    def apply(self, predictions: "Finished") -> "Predictor":
        """Update any predictor.

        Parameters
        ----------
        predictions : Model, Equation, Risks, any other predictor, or array
            An array holds hazards, patients x horizon.

        Returns
        -------
        predictor
            An Equation for an equation, Risks for risks or an array, and otherwise a predictor that asks the given
            one and moves its answer. Each has `save`. It predicts the update's times only, and where a patient's
            risk would fall over time, it stays level.
        """
        # Late, since equations and recalibrated predictors are made of updates.
        from analysis.model.published.recalibrated import with_update

        if not hasattr(predictions, "predict_incidence"):
            hazards = as_hazards(predictions)[:, : self.times[-1]]
            predictions = Risks.from_hazards(hazards, usual_risk=self.usual_risk)
        if not isinstance(predictions, Risks):
            return with_update(predictions, self)
        update = self.for_predictions(predictions.clock, predictions.times)
        risks = predictions.predict_incidence(predictions.values, update.times)
        return replace(predictions, times=update.times, values=update.move(risks))

    def move(self, risks: np.ndarray) -> np.ndarray:
        """The new risks, from the old ones by the update's times."""
        moved = np.empty_like(risks, dtype=float)
        for column, line in enumerate(self.lines.values()):
            moved[:, column] = line.move(risks[:, column])
        return np.maximum.accumulate(moved, axis=1)

    def then(self, later: "RiskUpdate") -> "RiskUpdate":
        """One update that does what this one and then the `later` one do."""
        later = later.for_predictions(self.clock, self.times)
        lines = {time: self.lines[time].then(line) for time, line in later.lines.items()}
        return RiskUpdate(lines, clock=self.clock)

    def for_predictions(self, clock: Clock, times: Sequence[int] | None) -> "RiskUpdate":
        """In the periods of predictions that have this clock and these times. Without units, periods are periods."""
        lines = self.lines
        if self.clock.time_unit and clock.time_unit:
            lines = in_periods_of(clock, lines, self.clock, "Each time of the update")
        absent = [time for time in lines if times is not None and time not in times]
        if absent:
            offered = ", ".join(clock.label(time) for time in (times or ())[-6:])
            raise InputError(
                f"The update is for {clock.label(absent[0])}, but the last predictions are for {offered}. "
                "Use it on predictions of the same model, with the same interval."
            )
        return replace(self, lines=lines, clock=clock)

    def save(self, path: PathLike) -> None:
        """Write YAML for `read_recalibration` and the option recalibration. It holds no patient's data."""
        content: dict[str, object] = {"interval": self.clock.interval_text} if self.clock.time_unit else {}
        content["update"] = self.content
        write_text(path, format_yaml(content, format_version(self.clock, self.is_bounded)))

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
        It assumes predictions of the model that it was made for. If its times have no unit, it also assumes periods
        of the same length.
    """
    return read_typed(path, _update)


def _update(content: Entries) -> RiskUpdate:
    entries(content, "the content", ["interval", "update"])
    return RiskUpdate.parse(content.get("update"), clock_of(content.get("interval")))
