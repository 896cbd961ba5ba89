"""Cross-validation: each patient is predicted by a learner that has not seen that patient.

The bootstrap tests a learner on a cohort of which it has seen 63%. That flatters one that memorises, such as a
forest or a nearest-neighbour rule, however much optimism is taken off.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.measures.predictions import Predictions, RiskPredictions
from analysis.model.predictor import Learner, Predictor, as_predictor, capabilities
from analysis.studies.resampling import Fold, LeaveOut, Study, Workers, sampling_units

FOLDS = 10


class CrossValidation(NamedTuple):
    """The out-of-fold `predictions`, and why any of the `folds` gave none."""

    predictions: Predictions
    folds: int
    failures: list[str]


class _FoldRisks(NamedTuple):
    """The risks, times x patients, of those of a fold's patients who could be predicted."""

    row_numbers: np.ndarray
    times: tuple[int, ...]
    risks: np.ndarray


def cross_validate(cohort: Cohort, learner: Learner, seed: int, workers: Workers) -> CrossValidation:
    """Ten-fold cross-validation, with clusters kept whole.

    Each fit has nine tenths of the patients, so the scores err a little on the low side.
    """
    capabilities(learner).check(cohort)
    fold = assign_folds(cohort, seed)
    numbers = np.unique(fold).tolist()
    results = Study(cohort, learner, LeaveOut(fold), _predict_fold).run(numbers, "Folds", workers)
    failures = [result.failure for result in results if result.failure]
    if len(failures) > len(results) / 2:
        raise InputError(f"The learner failed in {len(failures)} of {len(results)} folds. {failures[0]}")

    times = next(result.measured.times for result in results if result.measured)
    risks = np.full((len(cohort), len(times)), np.nan)
    for number, result in zip(numbers, results, strict=True):
        if result.measured:
            members = np.flatnonzero(fold == number)
            is_predicted = cohort.data.index[members].isin(result.measured.row_numbers)
            risks[members[is_predicted]] = result.measured.risks.T
    predictions = RiskPredictions.without_gaps(cohort, risks, times)
    predictions = replace(predictions, covariates=capabilities(learner).columns or [])
    return CrossValidation(predictions, len(results), failures)


def assign_folds(cohort: Cohort, seed: int) -> np.ndarray:
    """Each patient's fold. Folds get like shares of each outcome and of early and late ones.

    Otherwise a fold with many events is predicted from patients with few, which lowers the pooled AUC.
    """
    rng = np.random.default_rng([seed, 1])
    unit = sampling_units(cohort)
    units = unit.max() + 1
    if cohort.design.cluster is None:
        order = np.lexsort([rng.random(units), cohort.period, cohort.status])
    else:
        order = rng.permutation(units)
    # Each run of ten neighbours is dealt out to the folds at random.
    runs = -(-units // FOLDS)
    dealt = rng.permuted(np.tile(np.arange(FOLDS), (runs, 1)), axis=1).ravel()
    fold_of_unit = np.empty(units, dtype=np.intp)
    fold_of_unit[order] = dealt[:units]
    return fold_of_unit[unit]


def _predict_fold(predictor: Predictor, fold: Fold) -> _FoldRisks:
    """Asked just as in use. `Predictions.of` might fill gaps with the help of these patients' outcomes."""
    predictor = as_predictor(predictor, fold.validation)
    offers = capabilities(predictor)
    cohort, _ = offers.usable(fold.validation)
    predictions = RiskPredictions.asked_of(predictor, cohort, offers.times)
    row_numbers = predictions.cohort.data.index.to_numpy()
    return _FoldRisks(row_numbers, predictions.times, predictions.risks(predictions.times))
