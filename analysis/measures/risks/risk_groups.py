"""Predicted risk against the Aalen-Johansen estimate, in groups of patients."""

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.measures.hazards.groups import merge_limits
from analysis.measures.intervals import wilson
from analysis.weights.outcome import Outcome


def risk_groups(cohort: Cohort, risk: np.ndarray, time: int, groups: int) -> pd.DataFrame:
    """Each group has its own estimate, and a Wilson interval at the sample size that its variance implies.

    A group whose last patient is censored before `time` has no estimate.
    """
    group = np.searchsorted(merge_limits(np.quantile(risk, np.linspace(0, 1, groups + 1)))[1:-1], risk)
    rows = []
    for members in (group == number for number in np.unique(group)):
        outcome = Outcome(cohort.subset(members), time)
        observed, direct = outcome.mean(outcome.case) if outcome.is_observed else (np.nan, outcome.weight)
        variance = outcome.std_error(direct) ** 2
        size = observed * (1 - observed) / variance if variance > 1e-20 else max(np.sum(~outcome.lost), 1)
        rows.append((risk[members].mean(), observed, *wilson(observed, size), members.sum(), outcome.case.sum()))
    columns = ["predicted", "observed", "observed_lower", "observed_upper", "patients", "events"]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="group"), columns)
