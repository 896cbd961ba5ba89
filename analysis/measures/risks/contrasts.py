"""Paired differences between two sets of finished predictions for the same patients."""

import numpy as np
import pandas as pd

from analysis.measures.intervals import Estimate
from analysis.measures.risks.auc import auc, ranks_of
from analysis.measures.risks.brier import brier
from analysis.measures.risks.concordance import concordance
from analysis.measures.risks.net_benefit import net_benefit_estimate
from analysis.measures.risks.observed_expected import observed_expected
from analysis.measures.risks.regression import risk_slope
from analysis.weights.outcome import Outcome


def contrasted_estimates(outcome: Outcome, risk: np.ndarray) -> dict[str, Estimate]:
    """The measures that have an influence, and so a paired interval."""
    rank = ranks_of(risk)
    errors = brier(outcome, risk)
    return {
        "observed_expected": observed_expected(outcome, risk)["observed_expected"],
        "risk_slope": risk_slope(outcome, risk)["risk_slope"],
        "auc": auc(outcome, rank),
        "concordance": concordance(outcome, rank),
        "brier": errors["brier"],
        "ipa": errors["ipa"],
        "net_benefit": _net_benefit(outcome, risk),
    }


def contrasts(first: dict[str, Estimate], other: dict[str, Estimate]) -> pd.DataFrame:
    """By measure, the `other` minus the `first`: `difference`, with `_std_error`, `_lower` and `_upper`.

    Patient i's influence on a difference is u_i(other) - u_i(first), and the variance is made from these as for any
    estimate. What the two share, such as the outcomes and the estimate of the censoring distribution, cancels. The
    predictions count as fixed. For the AUC and the Brier score this gives the contrasts of riskRegression's `Score`.
    """
    rows = {name: other[name].minus(first[name]).columns("difference") for name in first}
    return pd.DataFrame.from_dict(rows, orient="index")


def _net_benefit(outcome: Outcome, risk: np.ndarray) -> Estimate:
    """At the threshold that equals the observed risk, which counts as a fixed choice."""
    threshold = outcome.incidence
    if not 0 < threshold < 1:
        return Estimate.unknown(outcome.cohort)
    return net_benefit_estimate(outcome, risk, threshold)
