"""A fitted model, written out as a paper prints an equation."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from analysis.base.errors import InputError, require_count
from analysis.base.yaml_file import Value
from analysis.data.clock import Time
from analysis.model.fitted import Model
from analysis.model.published.equation import Equation, parse_equation
from analysis.model.published.plain_terms import Sum, category_terms, number_text, plain_sums
from analysis.model.published.spellings import same_terms
from analysis.model.published.times import time_name

INSTEAD = "Pass the model on as its file model.json, from which subcal predict gives any patient's risk."


def equation_of(model: Model, times: Sequence[Time] | Time | None = None, digits: int | None = None) -> Equation:
    """The equation that gives the model's risks by `times`, for patients who have every covariate.

    With the cloglog link, 1 - hazard(t | x) = exp(-exp(baseline_t + (x - m)'gamma)), where m is the learning sample's
    mean. The product over the periods is then 1 - risk(t | x) = S0(t) ** exp(x'gamma - m'gamma), where S0(t) is
    1 - risk(t | m). So the equation's centring is m'gamma, less any constant that writing out the terms sets free.

    With `digits`, every figure is rounded to that many significant ones, as for printing.

    References
    ----------
    Berger and Schmid, arXiv 2001.11240, section 2.
    """
    periods = _periods(model, times)
    try:
        _require_form(model, periods[-1])
        coefficients = _coefficients(model, digits)
    except InputError as error:
        raise InputError(f"This model has no equation of the usual form. {error} {INSTEAD}") from None

    gamma = _gamma(model)
    centring = model.learning.covariate_means[: len(gamma)] @ gamma - coefficients.pop("", 0)
    risks_at_mean = model.risks_of(np.zeros((1, 1)), np.array(periods))[0]
    baseline: dict[str, Value] = {}
    for period, risk in zip(periods, risks_at_mean, strict=True):
        baseline[str(time_name(period, model.clock))] = _survival_text(risk, digits)
    content: dict[str, Value] = {
        "coefficients": {term: number_text(value, digits) for term, value in coefficients.items()},
        "centring": number_text(centring, digits),
        "baseline_survival": baseline,
    }
    if model.clock.time_unit:
        content["interval"] = model.clock.interval_text
    return parse_equation(content)


def _periods(model: Model, times: Sequence[Time] | Time | None) -> list[int]:
    if times is None:
        return [model.horizon]
    name = "Each of times counts periods up to the model's horizon, so it"
    periods = {require_count(name, period, 1, model.horizon) for period in model.clock.periods(times)}
    if not periods:
        raise InputError("times is empty. Name at least one time, or leave it out.")
    return sorted(periods)


def _require_form(model: Model, last_period: int) -> None:
    if model.link != "cloglog":
        raise InputError(f"Its link is {model.link}, and only the cloglog link keeps the hazards proportional.")
    if model.design.varying:
        raise InputError("An effect in it changes over time.")
    if model.recalibration:
        raise InputError("Its hazards were recalibrated on the logit scale, so they are no longer proportional.")
    if not model.design.columns:
        raise InputError("It has no covariate.")
    if any(period <= last_period for period in model.baseline_form.certain):
        raise InputError("Its hazard is 1 in a period in which everyone at risk had the event.")


def _gamma(model: Model) -> np.ndarray:
    return model.parameters[model.baseline_form.size :][: len(model.design.columns)]


def _coefficients(model: Model, digits: int | None) -> Sum:
    """Each column of the design is a product of sums of plain terms. Multiply them out, and collect like terms."""
    encodings = model.design.encodings
    sums = {text: plain_sums(encoding, digits) for text, encoding in encodings.items()}
    coefficients: Sum = defaultdict(float)
    for column, coefficient in zip(model.design.columns, _gamma(model), strict=True):
        for text, _ in column.parts:
            # An equation names every category, and the reference with 0.
            for term in category_terms(encodings[text], digits) if encodings[text].levels else []:
                coefficients[term] += 0
        factors = [sums[text][position].items() for text, position in column.parts]
        for summands in itertools.product(*factors):
            term = ":".join(text for text, _ in summands if text)
            coefficients[term] += coefficient * math.prod(multiplier for _, multiplier in summands)

    for first, second in same_terms([term for term in coefficients if term]):
        if first in coefficients:
            coefficients[first] += coefficients.pop(second, 0)
    return dict(coefficients)


def _survival_text(risk: float, digits: int | None) -> str:
    """A survival near 1 is rounded so that the risk keeps its significant digits."""
    survival = max(1 - risk, np.finfo(float).tiny)
    if digits is None or not 0 < risk < 0.1:
        return number_text(survival, digits)
    leading_nines = -int(np.floor(np.log10(risk))) - 1
    return number_text(survival, digits + leading_nines)
