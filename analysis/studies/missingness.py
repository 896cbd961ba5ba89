"""The finding that gaps in the covariates depend on the outcome, so that the way they were handled misleads."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.measures.predictions import Predictions
from analysis.model.predictor import Learner, Predictor, capabilities, is_learner
from analysis.studies.resampling import IMPUTATIONS_IN_A_FOLD
from analysis.weights.missingness import outcome_dependent_missingness


class MissingFinding(NamedTuple):
    """`given` are the risks by `time` that were judged, and `right` those that all patients suggest.

    `factor` is as in `Missingness`.
    """

    term: str
    p_value: float
    time: int
    given: np.ndarray
    right: np.ndarray
    factor: float
    factor_lower: float
    factor_upper: float
    description: str
    mend: dict[str, str]


def missing_finding(
    everyone: Cohort, source: Learner | Predictor, predictions: Predictions, times: list[int]
) -> MissingFinding | None:
    """None unless the gaps depend on the outcome, clearly and by enough to move the result."""
    offers = capabilities(source)
    # A finished model that fills gaps by itself is judged on everyone, just as it would be used.
    is_judged_as_used = offers.missing == "impute" and not is_learner(source)
    if offers.missing == "multiple" or everyone.imputations or is_judged_as_used:
        return None
    missingness = outcome_dependent_missingness(everyone, offers.columns or [])
    if missingness is None:
        return None

    time = max(times)
    given = predictions.risks([time])[0]
    right = np.minimum(given * missingness.factor, 1)
    if offers.fine_gray:
        mended = replace(offers.fine_gray, missing="multiple", imputations=IMPUTATIONS_IN_A_FOLD, engine="auto")
        with contextlib.suppress(InputError):
            right = mended(everyone).predict_incidence(predictions.cohort, [time])[:, 0]
    return MissingFinding(
        term=", ".join(missingness.columns),
        p_value=missingness.p_value,
        time=time,
        given=given,
        right=right,
        factor=missingness.factor,
        factor_lower=missingness.factor_lower,
        factor_upper=missingness.factor_upper,
        description=missingness.description,
        mend={"missing": "multiple"},
    )
