"""Recognising other libraries' models, so that one which subcal cannot use gets the reason and the mend."""

from typing import Any

from analysis.base.errors import InputError

# hazardous and comprisk's regressions use the first name, and comprisk's forest the second.
INCIDENCE_METHODS = ("predict_cumulative_incidence", "predict_cif")
_SINGLE_EVENT_LIBRARIES = ("lifelines", "sksurv", "pycox")
_SINGLE_EVENT_METHODS = ("predict_survival_function", "predict_surv_df")

WHY_TOO_HIGH = (
    "Such a model takes a competing event as censoring, as if those patients could still have the event of interest, "
    "so 1 − survival overstates the risk."
)


def incidence_method(estimator: object) -> str | None:
    """The name of the estimator's method for the cumulative incidence, if it has one."""
    for name in INCIDENCE_METHODS:
        if hasattr(estimator, name):
            return name
    return None


def innermost(estimator: Any) -> Any:
    """The estimator at the end of a scikit-learn pipeline or inside a search, or else the estimator itself."""
    if has_steps(estimator):
        _, last = estimator.steps[-1]
        return innermost(last)
    if hasattr(estimator, "best_estimator_"):
        return innermost(estimator.best_estimator_)
    if is_search(estimator):
        return innermost(estimator.estimator)
    return estimator


def has_steps(estimator: object) -> bool:
    """Whether it is like scikit-learn's Pipeline."""
    return isinstance(getattr(estimator, "steps", None), list) and hasattr(estimator, "named_steps")


def is_search(estimator: object) -> bool:
    """Whether it is like scikit-learn's GridSearchCV, which tunes another estimator."""
    return hasattr(estimator, "estimator") and hasattr(estimator, "refit")


def name_of(estimator: object) -> str:
    return _class_of(innermost(estimator)).__name__


def _class_of(estimator: object) -> type:
    return estimator if isinstance(estimator, type) else type(estimator)


def refuse_single_event(estimator: object) -> None:
    """Refuse a survival model that knows only one kind of event."""
    core = innermost(estimator)
    if incidence_method(core):
        return
    libraries = {ancestor.__module__.partition(".")[0] for ancestor in _class_of(core).__mro__}
    predicts_survival = any(hasattr(core, name) for name in _SINGLE_EVENT_METHODS)
    if predicts_survival or libraries.intersection(_SINGLE_EVENT_LIBRARIES):
        raise InputError(
            f"{name_of(core)} is a survival model of a single event. {WHY_TOO_HIGH} Use analysis.CauseSpecific, which "
            "fits a model for each cause and combines them, or wrap a competing-risks estimator in analysis.Estimator. "
            "To see how far off this model is, pass its 1 − survival as analysis.Risks."
        )


def refuse_foreign(source: object) -> None:
    """Refuse another library's model that arrives bare, where a learner or a predictor is expected."""
    is_function = callable(source) and not isinstance(source, type)
    if is_function or hasattr(source, "predict_incidence"):
        return
    refuse_single_event(source)
    if incidence_method(innermost(source)):
        name = name_of(source)
        raise InputError(
            f"subcal does not know which columns this {name} takes. Wrap it with their names, as in "
            f'analysis.Estimator({name}(), ["age", "size"]). It may be fitted or not.'
        )
    if hasattr(source, "fit") and hasattr(source, "get_params"):
        raise InputError(
            f"{name_of(source)} does not predict a cumulative incidence. Give a formula, a competing-risks estimator "
            "in analysis.Estimator, or a function that takes a cohort and returns an object with predict_incidence."
        )
