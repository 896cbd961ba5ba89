"""Other libraries' estimators through Estimator, against the same estimators used directly."""

import numpy as np
import pandas as pd
import pytest
from comprisk import CompetingRiskForest, FineGrayRegression
from hazardous import SurvivalBoost
from lifelines import CoxPHFitter
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import analysis
from scripts.measure_learners import DAY, FiveNeighbours, aucs

COLUMNS = ["age", "marker"]
YEARS = np.array([1.0, 2.0, 3.0])


def patients(size=400, seed=1):
    """Times are in years and end before the horizon, so that an estimator used directly sees the same outcomes."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.normal(size=size), "marker": rng.normal(size=size)})
    frame["ward"] = rng.choice(["a", "b", "c"], size)
    censoring = rng.uniform(0.5, 3.9, size)
    relapse = rng.exponential(6 / np.exp(frame["marker"] + (frame["ward"] == "c")))
    death = rng.exponential(4 / np.exp(frame["age"]))
    times = np.column_stack([censoring, relapse, death])
    return frame.assign(years=times.min(axis=1), status=times.argmin(axis=1))


def read(frame, **options):
    return analysis.read_cohort(frame, "years", "status", time_unit="years", interval=0.25, horizon=16, **options)


def boost():
    return SurvivalBoost(n_iter=3, ipcw_strategy="kaplan-meier", random_state=0, show_progressbar=False)


def forest():
    # The reference mode needs no compiling.
    return CompetingRiskForest(mode="reference", n_estimators=2, max_depth=3, random_state=0, n_jobs=1)


def used_directly(kind, frame, cause=1):
    """A fitted estimator, and its risks as each library's manual says to take them."""
    features = frame[COLUMNS]
    if kind == "boost":
        fitted = boost().fit(features, pd.DataFrame({"event": frame["status"], "duration": frame["years"]}))
        return fitted, fitted.predict_cumulative_incidence(features, times=YEARS)[:, cause]
    if kind == "forest":
        fitted = forest().fit(features, frame["years"], frame["status"])
        return fitted, fitted.predict_cif(features, times=YEARS)[:, cause - 1]
    fitted = FineGrayRegression(cause=cause).fit(features, time=frame["years"], event=frame["status"])
    return fitted, fitted.predict_cumulative_incidence(features, times=YEARS)


@pytest.mark.parametrize(("kind", "make"), [("boost", boost), ("forest", forest), ("regression", FineGrayRegression)])
def test_a_learner_gives_the_estimators_own_risks(kind, make):
    frame = patients()
    estimator = make()
    predictor = analysis.Estimator(estimator, COLUMNS)(read(frame))
    _, expected = used_directly(kind, frame)
    np.testing.assert_allclose(predictor.predict_incidence(read(frame), [4, 8, 12]), expected, atol=1e-9)
    np.testing.assert_allclose(predictor.predict_incidence(frame, ["1 year", "24 months"]), expected[:, :2], atol=1e-9)
    assert not analysis.Estimator(estimator, COLUMNS).is_fitted, "the user's own estimator stays unfitted"


@pytest.mark.parametrize("kind", ["boost", "forest", "regression"])
@pytest.mark.parametrize("cause", [1, 2])
def test_a_fitted_estimator_answers_for_the_cohorts_event_and_unit(kind, cause):
    frame = patients()
    fitted, expected = used_directly(kind, frame, cause)
    cohort = read(frame, event_of_interest=cause)
    wrapped = analysis.Estimator(fitted, COLUMNS)
    np.testing.assert_allclose(wrapped.predict_incidence(cohort, [4, 8, 12]), expected, atol=1e-9)
    is_ambiguous = cause == 2 and kind != "regression"
    assert ["taken to be" in caution for caution in wrapped.cautions(cohort)] == [True] * is_ambiguous
    assert analysis.Estimator(fitted, COLUMNS, cause=cause).cautions(cohort) == []

    given = analysis.Risks([4, 8, 12], np.maximum.accumulate(expected, axis=1))
    scores = [analysis.score(source, cohort, [4])["auc"].item() for source in (wrapped, given)]
    assert scores[0] == pytest.approx(scores[1])

    in_days = analysis.read_cohort(
        frame.assign(days=frame["years"] * 365.25), "days", "status", cause, time_unit="days", horizon="4 years"
    )
    assert "another unit of time" in wrapped.cautions(in_days)[-1]
    told = analysis.Estimator(fitted, COLUMNS, time_unit="years")
    np.testing.assert_allclose(told.predict_incidence(in_days, ["1 year", "2 years", "3 years"]), expected, atol=1e-9)


def test_an_estimator_that_learned_days_is_noticed_in_a_cohort_of_years():
    frame = patients()
    fitted, _ = used_directly("regression", frame.assign(years=frame["years"] * 365.25))
    with pytest.warns(analysis.SubcalWarning, match="rise mostly after the horizon"):
        analysis.score(analysis.Estimator(fitted, COLUMNS), read(frame), [12])


def test_a_learner_learns_the_cohorts_event_of_interest():
    frame = patients()
    _, expected = used_directly("regression", frame, cause=2)
    worded = frame.assign(status=frame["status"].map({0: "alive", 1: "relapse", 2: "death"}))
    for estimator, cohort in (
        (FineGrayRegression(), read(worded, event_of_interest="death", censored="alive")),
        (FineGrayRegression(cause=2), read(frame, event_of_interest=2)),
    ):
        risks = analysis.Estimator(estimator, COLUMNS)(cohort).predict_incidence(cohort, [4, 8, 12])
        np.testing.assert_allclose(risks, expected, atol=1e-9)
    with pytest.raises(analysis.InputError, match="set to the cause 2"):
        analysis.Estimator(FineGrayRegression(cause=2), COLUMNS)(read(frame))
    with pytest.raises(analysis.InputError, match="predicts only the code 2"):
        analysis.score(analysis.Estimator(used_directly("regression", frame, 2)[0], COLUMNS), read(frame))


def test_categories_are_coded_alike_in_any_patients():
    frame = patients()
    dummies = pd.get_dummies(frame[["marker", "ward"]], drop_first=True, dtype=float)
    direct = FineGrayRegression().fit(dummies, time=frame["years"], event=frame["status"])
    in_c = (frame["ward"] == "c").to_numpy()
    expected = direct.predict_cumulative_incidence(dummies[in_c], times=YEARS)

    coding = make_column_transformer((OneHotEncoder(drop="first"), ["ward"]), remainder=StandardScaler())
    for estimator in (FineGrayRegression(), make_pipeline(coding, FineGrayRegression())):
        predictor = analysis.Estimator(estimator, ["marker", "ward"])(read(frame))
        np.testing.assert_allclose(predictor.predict_incidence(frame[in_c], [4, 8, 12]), expected, atol=1e-5)

    reordered = analysis.Estimator(direct, ["ward_c", "ward_b", "marker"])
    np.testing.assert_allclose(reordered.predict_incidence(dummies[in_c], YEARS), expected, atol=1e-9)
    with pytest.raises(analysis.InputError, match="learned from the columns 'marker', 'ward_b', 'ward_c'"):
        analysis.Estimator(direct, ["marker", "ward"])


def test_a_grid_search_is_asked_through_its_best_estimator():
    frame = patients()
    search = GridSearchCV(FineGrayRegression(), {"max_iter": [20]}, scoring=lambda *_: 0.0, cv=2)
    risks = analysis.Estimator(search, COLUMNS)(read(frame)).predict_incidence(frame, [4, 8, 12])
    np.testing.assert_allclose(risks, used_directly("regression", frame)[1], atol=1e-6)


def test_a_missing_covariate_gives_no_risk():
    frame = patients()
    frame.loc[:9, "age"] = np.nan
    with pytest.warns(analysis.SubcalWarning, match="10 of 400"):
        predictor = analysis.Estimator(FineGrayRegression(), COLUMNS)(read(frame))
    risks = predictor.predict_incidence(frame, [4, 8, 12])
    assert np.isnan(risks[:10]).all()
    np.testing.assert_allclose(risks[10:], used_directly("regression", frame[10:])[1], atol=1e-9)


@pytest.mark.parametrize(
    ("estimator", "design", "named"),
    [
        (boost(), {"entry": "entry"}, r"SurvivalBoost cannot allow .* delayed entry"),
        (forest(), {"weight": "weight"}, r"CompetingRiskForest cannot allow .* case weights"),
        (forest(), {"censoring_by": ["ward"]}, "censoring_by"),
        (FineGrayRegression(), {"censoring_by": ["age"]}, "censoring_by"),
    ],
)
def test_a_design_that_the_estimator_cannot_honour_is_refused_by_name(estimator, design, named):
    frame = patients().assign(entry=lambda frame: frame["years"] / 4, weight=np.tile([1, 2], 200))
    cohort = analysis.read_cohort(frame, "years", "status", interval=0.25, horizon=8, **design)
    with pytest.raises(analysis.InputError, match=named):
        analysis.assess(cohort, analysis.Estimator(estimator, COLUMNS), [8], n_jobs=1)


def test_strata_of_censoring_reach_an_estimator_that_takes_them():
    frame = patients()
    cohort = analysis.read_cohort(frame, "years", "status", interval=0.25, horizon=12, censoring_by=["ward"])
    status = frame["status"].where(frame["years"] <= 3, 0)
    groups = frame["ward"].factorize()[0]
    direct = FineGrayRegression().fit(frame[COLUMNS], time=frame["years"], event=status, cengroup=groups)
    learned = analysis.Estimator(FineGrayRegression(), COLUMNS)(cohort)
    np.testing.assert_allclose(learned.estimator.coef_, direct.coef_, atol=1e-8)


class LikeScikitSurvival:
    def fit(self, features, outcome):
        return self

    def predict_survival_function(self, features):
        return np.ones(len(features))


@pytest.mark.parametrize(
    "model", [CoxPHFitter(), CoxPHFitter, LikeScikitSurvival(), make_pipeline(StandardScaler(), LikeScikitSurvival())]
)
def test_a_single_event_model_is_told_why_it_overstates_the_risk(model):
    cohort = read(patients())
    for call in (
        lambda: analysis.Estimator(model, COLUMNS),
        lambda: analysis.assess(cohort, model),
        lambda: analysis.score(model, cohort),
        lambda: analysis.split_study(cohort, model),
    ):
        with pytest.raises(analysis.InputError, match=r"1 − survival overstates the risk.*CauseSpecific"):
            call()


def test_an_estimator_that_learned_competing_events_as_censored_gets_a_caution():
    frame = patients()
    fitted, _ = used_directly("forest", frame.replace({"status": {2: 0}}))
    with pytest.warns(analysis.SubcalWarning, match="only one kind of event"):
        analysis.score(analysis.Estimator(fitted, COLUMNS), read(frame), [8])


def test_other_mistakes_name_their_mend():
    cohort = read(patients())
    for call, message in (
        (lambda: analysis.assess(cohort, forest()), r"analysis.Estimator\(CompetingRiskForest\(\)"),
        (lambda: analysis.Estimator(SurvivalBoost, COLUMNS), "with the brackets"),
        (lambda: analysis.Estimator(LogisticRegression(), COLUMNS), "does not predict a cumulative incidence"),
        (lambda: analysis.Estimator(forest(), ["age", "years"])(cohort), "the outcome"),
        (lambda: analysis.Estimator(forest(), COLUMNS).predict_incidence(cohort, [4]), "not fitted"),
        (lambda: analysis.Estimator(FineGrayRegression(), COLUMNS)(cohort).predict_incidence(cohort, [17]), "4 years"),
    ):
        with pytest.raises(analysis.InputError, match=message):
            call()


def test_the_reported_auc_of_a_learner_that_memorises_is_that_in_new_patients():
    new = analysis.read_cohort(analysis.synthetic_icu(10_000, 0), horizon=DAY)
    found = aucs(FiveNeighbours, seed=1, new=new, patients=5000)
    assert found["apparent"] > 0.85
    assert found["reported"] == pytest.approx(found["new"], abs=0.03)


@pytest.mark.parametrize("has_survival", [False, True])
def test_the_axes_of_an_unknown_estimator_are_found_out(has_survival):
    class Constant:
        """Everyone has the rates 0.1 and 0.3."""

        steps = 100

        def fit(self, features, outcome):
            self.events_ = outcome["event"].max()

        def predict_cumulative_incidence(self, features, times):
            survival = np.exp(-0.4 * times)
            curves = [survival] * has_survival + [0.25 * (1 - survival), 0.75 * (1 - survival)]
            return np.tile(curves, (len(features), 1, 1))

    cohort = read(patients())
    risks = analysis.Estimator(Constant(), COLUMNS)(cohort).predict_incidence(cohort, ["2 years"])
    np.testing.assert_allclose(risks, 0.25 * (1 - np.exp(-0.8)))
