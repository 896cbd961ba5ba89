"""How well a threshold of the predicted risk separates the patients who have the event from the others."""

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, warn_all
from analysis.data.clock import Time
from analysis.data.cohort import Cohort, require_cohort
from analysis.measures import cautions
from analysis.measures.imputed import pooled_table, risks_by_copy
from analysis.measures.predictions import Predictions
from analysis.measures.risks.classification import Thresholds, check_thresholds, classification_table
from analysis.measures.risks.scores import check_times
from analysis.model.predictor import Finished
from analysis.weights.variance import few_clusters


def classify(predictor: Finished, cohort: Cohort, time: Time, thresholds: Thresholds) -> pd.DataFrame:
    """Sensitivity, specificity and predictive values, where a risk of at least a threshold counts as positive.

    Cases have the event of interest by `time`. Controls have a competing event by then, or none. Censoring is allowed
    for by weights, as in `score`. Assumes patients that the predictor has not seen, and thresholds that were chosen
    beforehand. For the patients that a model learned from, give `thresholds` to `assess`.

    Parameters
    ----------
    predictor : predictor or array
        As in `score`.
    cohort : Cohort
    time : int or str
        A number of periods, or text such as "5 years".
    thresholds : float or sequence of float
        Risks from 0 to 1.

    Returns
    -------
    DataFrame
        By threshold: `sensitivity`, `specificity`, `ppv` and `npv`, each with the 95% limits `_lower` and `_upper`,
        and the share of patients who are `positive`. A predictive value is NaN if nobody is on its side of the
        threshold. `plots.roc` draws the table.
    """
    require_cohort(cohort)
    periods = [] if time is None else check_times(time, cohort)
    if len(periods) != 1:
        raise InputError("classify takes one time, such as 30 periods or '5 years'. Call it once for each time.")
    chosen = check_thresholds(thresholds)
    if not chosen.size:
        raise InputError("thresholds is empty. Name at least one risk, such as 0.1 for 10%.")

    predictions = Predictions.of(predictor, cohort, periods)
    table = pooled_classification(predictions, periods[0], chosen)
    warn_all(predictions.warnings)
    warn_all(cautions.few_events(predictions.cohort.events))
    warn_all(cautions.unstable_weights(predictions.cohort, periods[0]))
    warn_all(few_clusters(predictions.cohort))
    warn_all(cautions.biased_by_censoring(predictions))
    return table


def pooled_classification(predictions: Predictions, time: int, thresholds: np.ndarray) -> pd.DataFrame:
    """As `classification_table`, over any imputed copies. The ROC curve is that of the first copy."""
    outcome, risks = risks_by_copy(predictions, time)
    return pooled_table([classification_table(outcome, risk, thresholds) for risk in risks])
