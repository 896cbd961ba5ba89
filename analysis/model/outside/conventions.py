"""How scikit-learn-style competing-risks estimators are copied, fitted and asked. Their conventions differ.

Estimator                Outcome in `fit`               Axes of its incidence
hazardous                y with event and duration      patients x (survival, then each cause) x times
comprisk's forest        time and event                 patients x each cause from 1 x times
comprisk's regressions   time and event                 patients x times, for the estimator's `cause`
"""

import copy
import inspect
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.model.outside.foreign import has_steps, incidence_method, innermost, is_search, name_of

# Another library's object, known only by the methods that it happens to have.
Foreign = Any

_SEED = 1
# Rounding must not put an asked time just before an event at that very time.
_JUST_AFTER = 1 + 1e-9


class Incidence(NamedTuple):
    """An estimator's risks as patients x causes x times, and the event codes of those causes.

    `has_every_cause` is false for an estimator that answers for one chosen cause, and may have learned others too.
    """

    risks: np.ndarray
    causes: list[int]
    has_every_cause: bool


def is_fitted(estimator: Foreign) -> bool:
    """By scikit-learn's rule: `fit` leaves attributes whose names end in an underscore."""
    if is_search(estimator):
        return hasattr(estimator, "best_estimator_")
    core = innermost(estimator)
    if hasattr(core, "__sklearn_is_fitted__"):
        return bool(core.__sklearn_is_fitted__())
    if not hasattr(core, "fit"):
        return True
    return any(name.endswith("_") and not name.startswith("__") for name in vars(core))


def is_pipeline(estimator: Foreign) -> bool:
    """Whether steps of its own prepare the columns before the estimator sees them."""
    if is_search(estimator):
        return is_pipeline(estimator.estimator)
    return has_steps(estimator) and len(estimator.steps) > 1


def fit_arguments(estimator: Foreign) -> set[str]:
    return set(inspect.signature(innermost(estimator).fit).parameters)


def fresh_copy(estimator: Foreign) -> Foreign:
    """An unfitted estimator's copy that is quiet and seeded, and takes 1 for the event of interest and 0 for none."""
    fresh = copy.deepcopy(estimator)
    core = innermost(fresh)
    if getattr(core, "random_state", _SEED) is None:
        core.random_state = _SEED
    for name, value in (("show_progressbar", False), ("cause", 1), ("cencode", 0)):
        if getattr(core, name, None) is not None:
            setattr(core, name, value)
    return fresh


def fit(
    estimator: Foreign, features: pd.DataFrame, time: np.ndarray, event: np.ndarray, design: dict[str, np.ndarray]
) -> None:
    """Fit in place. `design` holds further arguments of the innermost estimator's `fit`, by name."""
    takes_two_arrays = {"time", "event"} <= fit_arguments(estimator)
    if takes_two_arrays and estimator is innermost(estimator):
        estimator.fit(features, time=time, event=event, **design)
        return

    if takes_two_arrays:
        # A pipeline or a search hands on a single outcome, which comprisk takes in this form.
        outcome = pd.DataFrame({"event": event, "time": time}).to_records(index=False)
    else:
        outcome = pd.DataFrame({"event": event, "duration": time})
    prefix = _argument_prefix(estimator)
    estimator.fit(features, outcome, **{prefix + name: values for name, values in design.items()})


def _argument_prefix(estimator: Foreign) -> str:
    """A pipeline hands `last__name` to its last step as `name`."""
    if is_search(estimator):
        return _argument_prefix(estimator.estimator)
    if has_steps(estimator):
        name, last = estimator.steps[-1]
        return f"{name}__{_argument_prefix(last)}"
    return ""


def _ask(estimator: Foreign, features: pd.DataFrame | np.ndarray, times: np.ndarray) -> np.ndarray:
    """The estimator's own answer. Neither a search nor a pipeline passes this method on."""
    if is_search(estimator):
        return _ask(estimator.best_estimator_, features, times)
    if has_steps(estimator):
        prepared = estimator[:-1].transform(features) if is_pipeline(estimator) else features
        return _ask(estimator[-1], prepared, times)
    predict = getattr(estimator, str(incidence_method(estimator)))
    return np.asarray(predict(features, times=times), dtype=float)


def incidence(estimator: Foreign, features: pd.DataFrame, times: np.ndarray) -> Incidence:
    """A fitted estimator's risks by `times`, which are in the unit that it learned."""
    core = innermost(estimator)
    risks = _ask(estimator, features, _JUST_AFTER * times)
    if risks.ndim not in (2, 3) or (risks.shape[0], risks.shape[-1]) != (len(features), len(times)):
        raise InputError(
            f"{name_of(core)} was asked about {len(features):,} patients and {len(times):,} times, and gave the shape "
            f"{risks.shape}. It must give patients x times, or patients x causes x times."
        )
    if risks.ndim == 2:
        return Incidence(risks[:, None], [int(getattr(core, "cause", None) or 1)], has_every_cause=False)

    slices = risks.shape[1]
    if len(getattr(core, "event_ids_", ())) == slices:
        codes = [int(code) for code in core.event_ids_]
    else:
        # Only a slice for survival makes the values at time 0 sum to 1.
        at_start = _ask(estimator, features[:1], np.zeros(1))
        first_code = 0 if np.isclose(at_start.sum(), 1, atol=1e-3) else 1
        codes = list(range(first_code, first_code + slices))
    is_cause = np.array(codes) != 0
    return Incidence(risks[:, is_cause], [code for code in codes if code != 0], has_every_cause=True)


def risks_of_cause(estimator: Foreign, features: pd.DataFrame, times: np.ndarray, cause: int) -> np.ndarray:
    """Patients x times."""
    risks, causes, _ = incidence(estimator, features, times)
    if cause not in causes:
        raise InputError(
            f"The event of interest has the code {cause}, but this {name_of(estimator)} predicts only the code "
            f"{listing(causes)}. Tell Estimator by which code it learned that event, as in cause={causes[0]}."
        )
    return risks[:, causes.index(cause)]
