"""Any function from a cohort to a predictor goes through every study, and any predictor through every measure."""

import numpy as np
import pandas as pd
import pytest
from helpers import draw
from numpy.testing import assert_allclose

import analysis
from analysis.studies.cross_validation import assign_folds, cross_validate
from analysis.studies.resampling import Workers


class GroupIncidence:
    """The Aalen-Johansen curve of each value of x3."""

    def __init__(self, cohort):
        groups = [cohort.subset(cohort.data["x3"] == value) for value in (0, 1)]
        self.curves = np.array([analysis.aalen_johansen(group)["event"] for group in groups])

    def predict_incidence(self, patients, times):
        return self.curves[patients.data["x3"].astype(int)][:, np.array(times) - 1]


class Answering:
    def __init__(self, answer):
        self.answer = answer

    def predict_incidence(self, patients, times):
        return self.answer(len(patients), len(times))


def expected_events(learning, validation, time):
    curves = GroupIncidence(learning).curves
    share = validation.data["x3"].mean()
    return (1 - share) * curves[0, time - 1] + share * curves[1, time - 1]


def test_a_learner_of_ones_own_goes_through_the_splits(learning):
    study = analysis.split_study(learning, GroupIncidence, splits=3, times=[5], n_jobs=1)
    first, second = analysis.split_cohort(learning, split=3)
    observed = analysis.aalen_johansen(second)["event"][5]
    assert study["observed_expected_5"][3] == pytest.approx(observed / expected_events(first, second, 5))
    assert study["slope"].notna().all()


def test_a_learner_of_ones_own_goes_through_the_centres():
    frame = draw(1500, seed=3)[0].data.assign(site=np.resize(["a", "b", "c"], 1500))
    cohort = analysis.read_cohort(frame, "period", "status", horizon=9, centre="site")
    study = analysis.centre_study(cohort, lambda patients: GroupIncidence(patients), [5], n_jobs=1)
    is_b = (frame["site"] == "b").to_numpy()
    by_hand = expected_events(cohort.subset(~is_b), cohort.subset(is_b), 5)
    assert study.refitted
    assert study.centres.loc[("b", 5), "expected"] == pytest.approx(by_hand)


def test_a_predictor_of_ones_own_is_scored_like_the_model_inside_it(model, validation):
    risks = model.predict_incidence(validation)
    own = Answering(lambda patients, times: risks)
    pd.testing.assert_frame_equal(analysis.score(own, validation, [3, 8]), analysis.score(model, validation, [3, 8]))
    slopes = [
        analysis.calibrate_hazards(source, validation).slope for source in (own, model.predict_hazard(validation))
    ]
    assert_allclose(*slopes)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda patients, times: np.full((times, patients), 0.1), "a row for each patient"),
        (lambda patients, times: np.full((patients, times), 12.0), "probabilities, from 0 to 1"),
        (lambda patients, times: np.full((patients, times), np.nan), "NaN for every patient"),
        (lambda patients, times: "high", "array of numbers"),
    ],
)
def test_a_wrong_answer_is_refused_with_its_cause(validation, answer, message):
    with pytest.raises(analysis.InputError, match=message):
        analysis.score(Answering(answer), validation)


def test_patients_without_a_prediction_are_left_out_with_a_caution(model, validation):
    risks = model.predict_incidence(validation)
    risks[:50] = np.nan
    with pytest.warns(analysis.SubcalWarning, match="50 of 600 patients"):
        scores = analysis.score(Answering(lambda patients, times: risks), validation, [5])
    pd.testing.assert_frame_equal(scores, analysis.score(model, validation.subset(slice(50, None)), [5]))


def test_learners_and_predictors_are_not_taken_for_each_other(model, validation):
    with pytest.raises(analysis.InputError, match="has not learned yet"):
        analysis.score(GroupIncidence, validation)
    with pytest.raises(analysis.InputError, match="is finished"):
        analysis.split_study(validation, model)
    with pytest.raises(analysis.InputError, match="Only a formula takes 'link'"):
        analysis.split_study(validation, GroupIncidence, link="logit")


class Memoriser:
    """Gives each patient the outcome of the nearest learning patient, shrunk towards a half."""

    def __init__(self, cohort):
        self.x, self.is_event = cohort.data["x1"].to_numpy(), cohort.status == 1

    def predict_incidence(self, patients, times):
        nearest = np.abs(patients.data["x1"].to_numpy()[:, None] - self.x).argmin(axis=1)
        return np.outer(0.1 + 0.5 * self.is_event[nearest], np.array(times) / 9)


def test_cross_validation_predicts_each_patient_from_the_other_folds(learning):
    result = cross_validate(learning, Memoriser, seed=1, workers=Workers(1, progress=False))
    fold = assign_folds(learning, seed=1)
    by_hand = Memoriser(learning.subset(fold != 3)).predict_incidence(learning.subset(fold == 3), [9])
    assert_allclose(result.predictions.risks([9]).T[fold == 3], by_hand)
    assert np.ptp(np.bincount(fold[learning.status == 1])) <= 2


def test_no_outcome_reaches_an_out_of_fold_risk_through_an_imputation(learning):
    frame = learning.data.assign(x1=learning.data["x1"].mask(np.arange(len(learning)) % 3 == 0))
    cohort = analysis.read_cohort(frame, "period", "status", horizon=9)

    def learner(patients):
        return analysis.fit(patients, "x1 + x2", missing="multiple", imputations=2)

    result = cross_validate(cohort, learner, seed=1, workers=Workers(1, progress=False))
    fold = assign_folds(cohort, seed=1)
    by_hand = learner(cohort.subset(fold != 3)).predict_incidence(frame[["x1", "x2"]][fold == 3], [9])
    assert_allclose(result.predictions.risks([9]).T[fold == 3], by_hand)


def test_a_learner_that_always_fails_shows_its_own_error(learning):
    def broken(cohort):
        raise ValueError("no such column")

    with pytest.raises(ValueError, match="no such column"):
        analysis.split_study(learning, broken, splits=2, n_jobs=1)
    with pytest.raises(analysis.InputError, match="A NoneType is no predictor"):
        analysis.split_study(learning, lambda cohort: None, splits=2, n_jobs=1)


def test_a_learner_that_sometimes_fails_saves_none_of_its_words(learning):
    def fragile(cohort):
        if cohort.events % 2:
            raise ValueError("could not convert 'Jane Roe'")
        return GroupIncidence(cohort)

    study = analysis.split_study(learning, fragile, splits=8, n_jobs=1)
    assert set(study["failure"]) == {"", "The learner raised a ValueError."}
