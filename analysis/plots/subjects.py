"""Finding what a plot draws in the result that a user hands it, or saying what it needs."""

from collections.abc import Collection
from typing import NamedTuple, TypeVar

import pandas as pd

from analysis.base.errors import InputError, listing, require_choice
from analysis.data.clock import Time
from analysis.model.cause_specific.fitted import CauseSpecificModel
from analysis.model.fitted import Model
from analysis.plots.labels import EFFECT_NAMES, Labels
from analysis.studies.assessment import Assessment

Kind = TypeVar("Kind")


def _refusal(result: object, wanted: str) -> InputError:
    is_table = isinstance(result, pd.DataFrame)
    given = "a table with other columns" if is_table else f"an object of type {type(result).__name__}"
    return InputError(f"This plot takes {wanted}, and was given {given}.")


def require(result: object, kind: type[Kind], wanted: str) -> Kind:
    """The result, if it is of this kind. `wanted` tells the user where such a result comes from."""
    if not isinstance(result, kind):
        raise _refusal(result, wanted)
    return result


def table_with(result: object, columns: Collection[str], wanted: str) -> pd.DataFrame:
    """The result, if it is a table with these columns."""
    table = require(result, pd.DataFrame, wanted)
    if not set(columns) <= set(table.columns):
        raise _refusal(result, wanted)
    return table


class Regression(NamedTuple):
    """A fitted regression, and whether its hazard is the "Subdistribution" or the "Cause-specific" one."""

    model: Model
    kind: str

    @property
    def effect_name(self) -> str:
        return EFFECT_NAMES[self.model.link].replace("Subdistribution", self.kind)


def regression_in(result: object, cause: str | int | None = None) -> Regression:
    """That of a model, or of the model that an assessment judged. A cause-specific model has one for each cause."""
    if isinstance(result, Assessment):
        result = result.predictor
        if not isinstance(result, Model | CauseSpecificModel):
            raise InputError(
                "This assessment judged predictions that are not a model of subcal's, with effects to show."
            )
    if isinstance(result, CauseSpecificModel):
        chosen = result.causes[0] if cause is None else str(cause)
        require_choice("cause", chosen, result.regressions)
        return Regression(result.regressions[chosen], "Cause-specific")
    model = require(result, Model, "a fitted model, or the result of assess")
    if cause is not None:
        raise InputError("Only a cause-specific model has effects for each cause. Leave out cause.")
    return Regression(model, "Subdistribution")


def chosen_time(time: Time | None, known: Collection[int], labels: Labels) -> int:
    """The period that `time` names among the `known` ones. By default the latest."""
    if not len(known):
        raise InputError("This result has nothing to draw at any time. Its warnings say why.")
    period = int(max(known)) if time is None else labels.clock.period(time, "time")
    if period not in known:
        choices = [labels.time(each) if labels.clock.time_unit else int(each) for each in known]
        raise InputError(f"This result has nothing for {labels.time(period)}. Set time to one of {listing(choices)}.")
    return period
