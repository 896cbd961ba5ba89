"""Harrell's bootstrap: how much better a model looks in its own patients than it will be in new ones."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.measures.intervals import Distance, Scale, interval_columns
from analysis.measures.predictions import Predictions
from analysis.measures.risks.classification import ACCURACIES, accuracies, less_optimism
from analysis.measures.risks.net_benefit import net_benefit
from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.measures.risks.risk_curve import DISTANCES
from analysis.measures.risks.scores import MEASURES, score_values
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.model.formula.editing import Edit
from analysis.model.predictor import Learner, Predictor
from analysis.studies.instability import followed_rows
from analysis.studies.resampling import Bootstrap, Fold, Study, Workers
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights
from analysis.weights.variance import quantile_95

CORRECTED = (*MEASURES, "risk_slope", "risk_intercept")
NEGLIGIBLE = {"risk_slope": 0.02, "auc": 0.003}
_SCALES: dict[str, Scale] = {"auc": "logit", "concordance": "logit", "brier": "logit", "observed_expected": "log"}
# From this many events on, the bootstrap starts with a few resamples and may stop early.
_MANY_EVENTS = 1000
_FIRST_RESAMPLES = 20
# The bootstrap finds too little of a large optimism. Intervals allow for an error of this share of it.
_SHARE_IN_DOUBT = 1 / 3


class Grid(NamedTuple):
    """The risks at which one time's calibration curve, decision curve and classification are corrected."""

    time: int
    predicted: np.ndarray
    thresholds: np.ndarray
    cutoffs: np.ndarray

    @property
    def sizes(self) -> list[int]:
        """How many numbers are corrected of the scores, the curve, the net benefit and the classification."""
        return [len(CORRECTED), len(self.predicted), len(self.thresholds), len(ACCURACIES) * len(self.cutoffs)]


class Optimism(NamedTuple):
    """The optimism at one time.

    Each resample's model is measured in its own patients and in the original ones. The optimism is the mean of the
    difference, and a corrected measure is the apparent one minus its optimism. `differences` has a row for each
    resample, and its columns are those that `Grid.sizes` counts.

    References
    ----------
    Harrell (2015), Regression Modeling Strategies, as given in the manual of R's pminternal (`boot_optimism`).
    """

    grid: Grid
    differences: np.ndarray

    def of(self, score: str) -> tuple[float, float]:
        """One score's optimism, and its Monte Carlo error."""
        mean, monte_carlo_error = _winsorised_mean(self.differences[:, [CORRECTED.index(score)]])
        return mean[0], monte_carlo_error[0]

    def scores(self, apparent: pd.Series, df: float = np.inf) -> pd.Series:
        """A row of scores whose errors have `df` degrees of freedom, corrected.

        The variance adds the squares of the score's own error, the Monte Carlo error and a third of the optimism.
        """
        scores = apparent.copy()
        for name in CORRECTED:
            optimism, monte_carlo_error = self.of(name)
            value = apparent[name] - optimism
            if name in DISTANCES:
                own_error = (apparent[f"{name}_upper"] - apparent[name]) / quantile_95(df)
            else:
                own_error = apparent[f"{name}_std_error"]
            std_error = float(np.linalg.norm([own_error, monte_carlo_error, _SHARE_IN_DOUBT * optimism]))
            if name in DISTANCES:
                columns = Distance(np.maximum(value, 0), partial(float, quantile_95(df) * std_error)).columns(name)
            else:
                columns = interval_columns(name, value, std_error, _SCALES.get(name, "linear"), df)
            for column, corrected in columns.items():
                scores[column] = corrected
        return scores

    def calibration(self, apparent: RiskCalibration) -> RiskCalibration:
        """Groups and curve, corrected. The column `apparent` keeps what was observed.

        In risks and not in logits, whose optimism has no bounds near 0 and 1.
        """
        _, optimism, _, _ = self._parts()

        def corrected(table: pd.DataFrame) -> pd.DataFrame:
            at_predicted = np.interp(table["predicted"], self.grid.predicted, optimism)
            moved = table.filter(like="observed").sub(at_predicted, axis=0).clip(0, 1)
            return table.assign(**moved, apparent=table["observed"])

        return replace(apparent, groups=corrected(apparent.groups), curve=corrected(apparent.curve))

    def decisions(self, apparent: pd.DataFrame) -> pd.DataFrame:
        """A decision curve, corrected. The column `apparent` keeps the net benefit that was observed."""
        _, _, optimism, _ = self._parts()
        moved = apparent[["net_benefit", "net_benefit_lower", "net_benefit_upper"]].sub(optimism, axis=0)
        return apparent.assign(**moved, apparent=apparent["net_benefit"])

    def classification(self, apparent: pd.DataFrame) -> pd.DataFrame:
        _, _, _, optimism = self._parts()
        return less_optimism(apparent, optimism.reshape(len(ACCURACIES), -1)) if len(apparent) else apparent

    def _parts(self) -> list[np.ndarray]:
        optimism, _ = _winsorised_mean(self.differences)
        return np.split(optimism, np.cumsum(self.grid.sizes)[:-1])


def _winsorised_mean(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and its Monte Carlo error. They are winsorised at 5%, since a slope has no bounds."""
    # A measure that no resample could estimate stays NaN.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        quantile = np.nanquantile if np.isnan(differences).any() else np.quantile
        lowest, highest = quantile(differences, [0.025, 0.975], axis=0, method="nearest")
        winsorised = np.clip(differences, lowest, highest)
        resamples = np.isfinite(winsorised).sum(axis=0)
        return np.nanmean(winsorised, axis=0), np.nanstd(winsorised, axis=0) / np.sqrt(resamples)


def is_negligible(optimism: Optimism) -> bool:
    """Whether each score's optimism is below its limit by two Monte Carlo errors."""
    for score, limit in NEGLIGIBLE.items():
        mean, monte_carlo_error = optimism.of(score)
        # An unknown optimism is not negligible either.
        if not abs(mean) + 2 * monte_carlo_error < limit:
            return False
    return True


def _measures(samples: Sequence[tuple[Outcome, np.ndarray]], grids: Sequence[Grid]) -> list[np.ndarray]:
    """All that is corrected, for each outcome with its risks, in the order of `Optimism.differences`."""
    observed = iter(score_values([(outcome, risk) for outcome, risk in samples if outcome.is_observed]))
    measures = []
    for (outcome, risk), grid in zip(samples, grids, strict=True):
        if not outcome.is_observed:
            measures.append(np.full(sum(grid.sizes), np.nan))
            continue
        values, curve = next(observed)
        scores = np.array([values[name] for name in CORRECTED])
        parts = [scores, curve.at(grid.predicted), net_benefit(outcome, risk, grid.thresholds)]
        if len(grid.cutoffs):
            parts.append(accuracies(outcome, risk, grid.cutoffs).ravel())
        measures.append(np.concatenate(parts))
    return measures


class _Resample(NamedTuple):
    """At each time: the measures in a resample minus those in the original patients, and their risks."""

    differences: list[np.ndarray]
    risks: np.ndarray


def _measure_resample(grids: list[Grid], predictor: Predictor, fold: Fold) -> _Resample:
    times = [grid.time for grid in grids]
    predictions = Predictions.of(predictor, fold.validation, times)
    if predictions.excluded:
        raise InputError("The model gave no prediction for some of the original patients.")
    risks = predictions.risks(times)
    if fold.learners is None:
        own_risks = Predictions.of(predictor, fold.learning, times).risks(times)
    else:
        own_risks = risks[:, fold.learners]
    samples = []
    for cohort, by_time in ((fold.learning, own_risks), (fold.validation, risks)):
        weights = Weights(cohort)
        samples += [(Outcome(weights, time), risk) for time, risk in zip(times, by_time, strict=True)]
    measures = _measures(samples, 2 * grids)
    in_resample = measures[: len(grids)]
    in_original = measures[len(grids) :]
    differences = [own - original for own, original in zip(in_resample, in_original, strict=True)]
    return _Resample(differences, risks[:, followed_rows(len(fold.validation))])


def with_smoothness_of(model: Model, learner: FineGray) -> FineGray:
    """The learner with each s() term's smoothing fixed at the model's.

    A resample repeats patients, and the criterion takes their shared noise for a bend. Chosen anew, the curves would be
    far more wiggly than any that a real sample gives, and the optimism several times too large.
    """
    formula = learner.formula
    for text in model.design.smooths:
        factor = model.design.encodings[text].factor
        if "smoothing" not in factor.options:
            fixed = f"{text.removesuffix(')')}, smoothing={model.term_smoothing[text]!r})"
            formula = Edit(fixed, (factor,)).applied_to(formula)
    return replace(learner, formula=formula)


class Resamples(NamedTuple):
    """The `optimism` by time, unless all resamples failed, and each resample's failure or "".

    `risks` is resamples x times x the `followed_rows` of the original patients.
    """

    optimism: dict[int, Optimism]
    failures: list[str]
    risks: np.ndarray


def bootstrap(
    cohort: Cohort, learner: Learner, grids: list[Grid], resamples: int, seed: int, workers: Workers
) -> Resamples:
    """Fit the learner to resamples, and measure each fit.

    With many events the number of resamples doubles until the optimism is negligible. A time keeps the optimism at
    which it became so, and so does not depend on the other times.
    """
    study = Study(cohort, learner, Bootstrap(seed), partial(_measure_resample, grids))
    goal = min(_FIRST_RESAMPLES, resamples) if cohort.events >= _MANY_EVENTS else resamples
    failures: list[str] = []
    measured: list[_Resample] = []
    optimism: dict[int, Optimism] = {}
    unsettled = dict(enumerate(grids))
    while unsettled and len(failures) < resamples:
        for fold in study.run(range(len(failures) + 1, goal + 1), "Resamples", workers):
            failures.append(fold.failure)
            if fold.measured is not None:
                measured.append(fold.measured)
        goal = min(2 * goal, resamples)
        if not measured:
            continue
        for position, grid in list(unsettled.items()):
            optimism[grid.time] = Optimism(grid, np.array([each.differences[position] for each in measured]))
            if not any(failures) and is_negligible(optimism[grid.time]):
                del unsettled[position]
    return Resamples(optimism, failures, np.array([each.risks for each in measured]))
