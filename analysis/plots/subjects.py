"""Finding what a plot draws in the result that a user hands it, or saying what it needs."""

from collections.abc import Collection
from typing import TypeVar

import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.data.clock import Time
from analysis.model.fitted import Model
from analysis.plots.labels import Labels
from analysis.studies.assessment import Assessment

Kind = TypeVar("Kind")


def _refusal(result: object, wanted: str) -> InputError:
    given = "a table with other columns" if isinstance(result, pd.DataFrame) else f"a {type(result).__name__}"
    given = given.replace("a A", "an A").replace("a E", "an E")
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


def model_of(result: object) -> Model:
    """A model, or the model that an assessment judged."""
    if not isinstance(result, Assessment):
        return require(result, Model, "a model from fit or load_model, or the result of assess")
    if not isinstance(result.model, Model):
        raise InputError("This assessment judged something other than a model from fit, so it has no effects to show.")
    return result.model


def chosen_time(time: Time | None, known: Collection[int], labels: Labels) -> int:
    """The period that `time` names among the `known` ones. By default the latest."""
    if not len(known):
        raise InputError("This result has nothing to draw at any time. Its warnings say why.")
    period = int(max(known)) if time is None else labels.clock.period(time, "time")
    if period not in known:
        choices = [labels.time(each) if labels.clock.time_unit else int(each) for each in known]
        raise InputError(f"This result has nothing for {labels.time(period)}. Set time to one of {listing(choices)}.")
    return period
