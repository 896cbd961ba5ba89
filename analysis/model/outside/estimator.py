"""A scikit-learn-style competing-risks estimator as a learner or a predictor."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing, require_count, warn_all
from analysis.data.clock import DAYS_IN, Clock, unit_named
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.files.cells import label
from analysis.data.outcomes import COMPETING, EVENT
from analysis.model.formula.terms import complete_rows
from analysis.model.missing.usable import usable_patients
from analysis.model.outside import conventions, foreign
from analysis.model.outside.conventions import Foreign
from analysis.model.outside.features import Features, sum_of
from analysis.model.outside.learned import LearnedEstimator, design_arguments, learn
from analysis.model.times import Times

# The cautions about a fitted estimator rest on its risks for this many patients.
_PROBED_PATIENTS = 200
# Any two units of time differ by more than this factor.
_UNIT_FACTOR = 4


class Estimator:
    """A scikit-learn-style competing-risks estimator, such as those of hazardous and comprisk.

    An unfitted estimator makes a learner: calling it on a cohort fits a copy and returns a predictor. The copy
    learns each patient's time in the unit of the time column, and the codes 0 (censored), 1 (event of interest) and
    2 (competing event). It is seeded if it has no seed, and gets each category as 0/1 columns.

    A fitted estimator makes a predictor. It gets the columns as they are, and must have learned from other patients
    than those that judge it.

    Parameters
    ----------
    estimator : object
        It has `predict_cumulative_incidence(X, times=...)` or `predict_cif(X, times=...)`, and `fit(X, y)` with
        the columns `event` and `duration` in y, or `fit(X, time=..., event=...)`. It may end a pipeline or lie inside
        a grid search. A pipeline gets categories as they are.
    columns : list of str
        The covariates. Patients who lack one are left out.
    cause : int, optional
        The code by which a fitted estimator knows the event of interest. By default it is the cohort's own code if
        that is a whole number, and otherwise 1.
    time_unit : str, optional
        The unit of time that a fitted estimator learned, if it is not that of the cohort's time column.

    Examples
    --------
    >>> learner = Estimator(SurvivalBoost(), ["age", "size"])
    >>> assess(cohort, learner, times=["5 years"])
    """

    def __init__(
        self, estimator: Foreign, columns: Sequence[str], *, cause: int | None = None, time_unit: str | None = None
    ) -> None:
        _require_estimator(estimator)
        self.estimator = estimator
        self.name = foreign.name_of(estimator)
        self.is_fitted = conventions.is_fitted(estimator)
        self.columns = _column_names(columns)
        self.cause = None if cause is None else require_count("cause", cause)
        self.time_unit = None if time_unit is None else unit_named(time_unit)
        if self.is_fitted:
            self.columns = self._in_learned_order(self.columns)
        elif cause or time_unit:
            raise InputError(
                "cause and time_unit describe what a fitted estimator learned, and this one is not fitted. It will "
                "learn the cohort's own event of interest and unit, so leave them out."
            )

    def __repr__(self) -> str:
        state = "fitted" if self.is_fitted else "not fitted"
        return f"Estimator({self.name}, {state}, columns {listing(self.columns, 6)})"

    # As a learner

    def __call__(self, everyone: Cohort) -> LearnedEstimator:
        """Fit a copy. The estimator that was given stays as it is."""
        require_cohort(everyone)
        if self.is_fitted:
            raise InputError(f"This {self.name} is fitted already. To learn anew, wrap one that is not fitted.")
        cohort, warnings = usable_patients(everyone, sum_of(self.columns))
        self.prepare(cohort)
        warn_all(warnings)
        return learn(self.estimator, self.columns, cohort)

    def prepare(self, cohort: Cohort) -> None:
        """Say why the estimator cannot learn from these patients, if it cannot."""
        if not cohort.events:
            raise InputError("The learning sample has no event of interest. Use more patients or a longer horizon.")
        own_cause = getattr(foreign.innermost(self.estimator), "cause", None)
        if own_cause not in (None, EVENT, _numeric_code(cohort)):
            raise InputError(
                f"This {self.name} is set to the cause {own_cause!r}, but the cohort's event of interest is "
                f"{cohort.causes[0]!r}. Leave the estimator's cause out, and choose with event_of_interest."
            )
        design_arguments(self.estimator, self.columns, cohort)

    # As a predictor

    def predict_incidence(self, patients: Cohort | pd.DataFrame, times: Times | None = None) -> np.ndarray:
        """Each patient's risk of the event of interest by each of `times`, patients x times.

        A time is text such as "5 years", or a number of the cohort's periods. By default the risks are by the end of
        every period. A DataFrame has no periods, so there a number is in the estimator's own unit. A missing
        covariate gives NaN.
        """
        if not self.is_fitted:
            raise InputError(f"This {self.name} is not fitted. Call the Estimator on a cohort, and ask the result.")
        if isinstance(patients, Cohort):
            periods = range(1, patients.horizon + 1) if times is None else patients.clock.periods(times)
            own_times = np.array(periods) * self._period_length(patients.clock)
            cause = self._cause_in(patients)
        elif times is None:
            raise InputError("Name the times at which to predict, since only a cohort has a horizon.")
        else:
            own_times = np.array([Clock.of(time, self.time_unit).interval for time in np.ravel(times).tolist()])
            cause = self.cause or getattr(foreign.innermost(self.estimator), "cause", None) or EVENT
        risks_of = partial(self._risks_of, times=own_times, cause=cause)
        return Features(self.columns).predict(patients, risks_of, len(own_times))

    def cautions(self, cohort: Cohort) -> list[str]:
        """Where a fitted estimator seems to mean other events or times than this cohort does."""
        probed = np.flatnonzero(complete_rows(sum_of(self.columns), cohort.table))[:_PROBED_PATIENTS]
        if not self.is_fitted or not probed.size:
            return []
        features = Features(self.columns).of(cohort.subset(probed).table)
        self._require_numbers(features)
        horizon = cohort.horizon * self._period_length(cohort.clock)
        early_at_and_late = horizon * np.array([1 / _UNIT_FACTOR, 1, _UNIT_FACTOR**3])
        risks, causes, has_every_cause = conventions.incidence(self.estimator, features, early_at_and_late)

        cautions = []
        cause = self._cause_in(cohort)
        # People often recode their events for an estimator, so that 1 is the event of interest.
        if self.cause is None and _numeric_code(cohort) != EVENT and len(causes) > 1:
            cautions.append(
                f"The event of interest, {cohort.causes[0]!r}, is taken to be this {self.name}'s cause {cause}. Give "
                "Estimator the cause by which it learned that event, to confirm or change this."
            )
        if has_every_cause and len(causes) == 1 and np.any(cohort.status == COMPETING):
            cautions.append(
                f"This {self.name} learned only one kind of event. {foreign.WHY_TOO_HIGH} Fit it with a code for "
                "each event."
            )
        pattern = _unit_pattern(risks[:, causes.index(cause)].mean(axis=0), cohort) if cause in causes else None
        if pattern:
            cautions.append(
                f"This {self.name} may have learned another unit of time than the cohort has, since its risks "
                f"{pattern}. If so, the results are wrong until Estimator is told its time_unit."
            )
        return cautions

    def _risks_of(self, features: pd.DataFrame, times: np.ndarray, cause: int) -> np.ndarray:
        self._require_numbers(features)
        return conventions.risks_of_cause(self.estimator, features, times, cause)

    def _cause_in(self, cohort: Cohort) -> int:
        """The code by which the estimator knows the cohort's event of interest."""
        return self.cause or _numeric_code(cohort) or EVENT

    def _period_length(self, clock: Clock) -> float:
        """In the estimator's unit of time."""
        length = float(clock.interval or 1)
        if self.time_unit is None:
            return length
        if clock.time_unit is None:
            raise InputError(
                f"The estimator counts in {self.time_unit}, but the unit of the cohort's times is not known. Read the "
                "cohort with time_unit."
            )
        return length * float(DAYS_IN[clock.time_unit] / DAYS_IN[self.time_unit])

    def _require_numbers(self, features: pd.DataFrame) -> None:
        categories = features.select_dtypes(exclude="number").columns
        if len(categories) and not conventions.is_pipeline(self.estimator):
            raise InputError(
                f"Column {categories[0]!r} holds no numbers, and subcal cannot know how it was coded for this fitted "
                f"{self.name}. Add the numeric columns that it learned from to the data, and name those. Or wrap a "
                "pipeline that does the coding."
            )

    def _in_learned_order(self, columns: list[str]) -> list[str]:
        """An estimator that keeps its columns' names or their number must get just those."""
        learned = [label(name) for name in getattr(self.estimator, "feature_names_in_", [])]
        if learned and set(learned) != set(columns):
            raise InputError(
                f"This {self.name} learned from the columns {listing(learned)}. Name those, and add any that the "
                "data lacks."
            )
        count = getattr(self.estimator, "n_features_in_", len(columns))
        if count != len(columns):
            raise InputError(
                f"This {self.name} learned from {count} columns, but {len(columns)} are named. Name them all, in the "
                "order in which it learned them."
            )
        return learned or columns


def _require_estimator(estimator: Foreign) -> None:
    foreign.refuse_single_event(estimator)
    name = foreign.name_of(estimator)
    if isinstance(estimator, type):
        raise InputError(f"Estimator takes an estimator and not its class. Write {name}(), with the brackets.")
    if not foreign.incidence_method(foreign.innermost(estimator)):
        raise InputError(
            f"{name} does not predict a cumulative incidence: it has no method "
            f"{' or '.join(foreign.INCIDENCE_METHODS)}. Wrap a competing-risks estimator, such as hazardous's "
            "SurvivalBoost or comprisk's CompetingRiskForest."
        )


def _column_names(columns: Sequence[str]) -> list[str]:
    names = [label(name) for name in ([columns] if isinstance(columns, str) else columns)]
    if not names or len(set(names)) < len(names):
        raise InputError("columns must name each of the estimator's covariates once, as in ['age', 'size'].")
    return names


def _numeric_code(cohort: Cohort) -> int | None:
    """The source's code for the event of interest, if it is a whole number above 0."""
    code = cohort.causes[0]
    return int(code) if code.isdecimal() and int(code) > 0 else None


def _unit_pattern(mean_risks: np.ndarray, cohort: Cohort) -> str | None:
    """How risks at a quarter of the horizon, at the horizon and long after it betray another unit, if they do."""
    early, at_horizon, late = mean_risks
    share_with_event = cohort.events / len(cohort)
    if _UNIT_FACTOR * at_horizon < min(late, share_with_event):
        return "rise mostly after the horizon"
    event_times = cohort.exit_time[cohort.status == EVENT]
    later_events = np.count_nonzero(event_times > cohort.horizon / _UNIT_FACTOR)
    if early == at_horizon and later_events > len(event_times) / _UNIT_FACTOR:
        return "stop rising long before the horizon"
    return None
