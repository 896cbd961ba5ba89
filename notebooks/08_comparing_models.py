# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Lesson 5: Comparing models
#
# People rarely have only one model. This lesson predicts pneumonia in intensive care in three ways: with Fine and
# Gray's model, with a cause-specific model, and with a method that subcal knows nothing about. It then asks:
#
# 1. How do the two regression models differ?
# 2. How can a model be judged fairly if it memorises its patients?
# 3. Is one model better than another, or is the difference chance?
#
# All data here is synthetic. Change the parameters below and run the notebook again.

# %% tags=["parameters"]
patients = 3000  # to learn from
new_patients = 10000  # to check on, which real life seldom offers
day = 30  # by which the risk is predicted, at most 60
neighbours = 50
splits = 20
seed = 1

# %%
import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from subcal import analysis

from analysis.plots import panels
from analysis.report.numbers import fixed, percent, spans
from analysis.report.page import Page

page = Page(synthetic=True)
cohort = analysis.read_cohort(analysis.synthetic_icu(patients, seed), horizon=60)
new = analysis.read_cohort(analysis.synthetic_icu(new_patients, seed + 1), horizon=60)

labels = {
    "saps_ii": "Severity (SAPS II)",
    "intubated": "Intubated",
    "elective_surgery": "Elective surgery",
    "pneumonia_on_admission": "Pneumonia on admission",
    "age": "Age",
}
columns = list(labels)
formula = " + ".join(columns)

# %% [markdown]
# ## Two regression models
#
# Fine and Gray's model, from the earlier lessons, describes the risk of pneumonia directly. It says nothing about
# death or discharge.
#
# A *cause-specific* model has a regression for each kind of event. Its hazard $h_k(t)$ is the rate of event $k$ at
# time $t$ among the patients who are still in the unit. To have pneumonia at time $s$, a patient must first stay
# free of both events until then, which has the chance $S(s)$. So the risk of event $k$ by time $t$ is
#
# $$F_k(t) = \int_0^t h_k(s) \, S(s) \, ds, \qquad S(t) = \exp\left(-\int_0^t (h_1(s) + h_2(s)) \, ds\right).$$
#
# subcal takes the hazards as constant within each day.
# `analysis.CauseSpecific` is a *learner*: called on a cohort, it returns a fitted model.

# %%
fine_gray = analysis.fit(cohort, formula)
cause_specific = analysis.CauseSpecific(formula)(cohort)

by_cause = cause_specific.coefficients["hazard_ratio"]
ratios = pd.DataFrame(
    {
        "Fine-Gray: pneumonia": fine_gray.coefficients["hazard_ratio"],
        "Cause-specific: pneumonia": by_cause["1"],
        "Cause-specific: death or discharge": by_cause["2"],
    }
)
page.table("ratios", ratios.rename(labels).rename_axis("Covariate"), "Hazard ratios for one unit of each covariate.")

# %% [markdown]
# The two ratios for pneumonia answer different questions. A cause-specific ratio compares the daily rates of patients
# who are still in the unit. Fine and Gray's also takes in how long they stay: a covariate that delays discharge
# raises the risk of pneumonia even if it leaves the daily rate alone.
#
# The cause-specific model gives the risk of every event, and those risks cannot sum to more than 100%. Fine and
# Gray's model needs a second fit for the competing event, and nothing ties the two fits together.

# %%
competing = analysis.fit(cohort.for_cause(2), formula)
sums = {
    "Two Fine-Gray models": fine_gray.predict_incidence(new, [60]) + competing.predict_incidence(new, [60]),
    "Cause-specific model": sum(cause_specific.predict_incidence(new, [60], cause) for cause in (1, 2)),
}

above_1 = [percent(np.mean(total > 1)) for total in sums.values()]
finding = "The sum passes 100% for {} of patients on the left, and for {} on the right.".format(*above_1)
caption = f"Each patient's risks of pneumonia and of death or discharge by day 60, added up. {finding}"
with page.drawing("sums", caption, f"Two histograms. {finding}", 2, height=2.4, sharex=True) as axes:
    for ax, (name, total) in zip(axes, sums.items(), strict=True):
        ax.hist(total, bins=40, color=panels.BLUE)
        ax.axvline(1, **panels.REFERENCE)
        ax.set(title=name, xlabel="Sum of the two risks", ylabel="Patients")
        panels.as_percent(ax.xaxis)

# %% [markdown]
# ## A learner of your own
#
# subcal can judge any method. It needs only two things:
#
# - A *predictor* is an object whose method `predict_incidence(patients, times)` gives a risk for each patient and
#   time.
# - A *learner* is anything that takes a cohort and returns a predictor. A class will do.
#
# Here is the method of nearest neighbours. It finds the learning patients who are most like a new one, and takes the
# share of them who had pneumonia. To allow for censoring, a case on day $T$ counts $1 / G(T - 1)$ times, where $G(t)$
# is the chance of being uncensored after day $t$.


# %%
class NearestNeighbours:
    def __init__(self, learning, count=neighbours):
        covariates = learning.data[columns]
        self.count = count
        self.scale = covariates.std()
        self.tree = KDTree(covariates / self.scale)

        is_case = learning.status == 1
        uncensored = analysis.censoring_survival(learning)
        self.day = learning.period
        self.weight = np.zeros(len(learning))
        self.weight[is_case] = 1 / uncensored[self.day[is_case] - 1]

    def predict_incidence(self, patients, times):
        _, nearest = self.tree.query(patients.data[columns] / self.scale, k=range(1, self.count + 1))
        risks = [np.mean(self.weight[nearest] * (self.day[nearest] <= time), axis=1) for time in times]
        return np.minimum(np.column_stack(risks), 1)


learners = {
    "Fine-Gray": formula,
    "Cause-specific": analysis.CauseSpecific(formula),
    "Nearest neighbours": NearestNeighbours,
}
fitted = {"Fine-Gray": fine_gray, "Cause-specific": cause_specific, "Nearest neighbours": NearestNeighbours(cohort)}

# %% [markdown]
# An estimator from a library needs no such class. `analysis.Estimator` wraps those in the style of scikit-learn,
# such as the boosted trees of hazardous and the forest of comprisk, once you have installed them:
#
# ```python
# from hazardous import SurvivalBoost
#
# boosted = analysis.Estimator(SurvivalBoost(), columns)  # a learner, like the three above
# analysis.assess(cohort, boosted, [day])
# ```
#
# A survival model of a single event, as in lifelines or scikit-survival, is refused. It takes discharge as censoring,
# and [Lesson 1](04_person_periods.ipynb) shows why its risks are then too high.
#
# ## Judging a model fairly
#
# The AUC is the chance that a patient with pneumonia gets a higher risk than one without. A model tends to have too
# good an AUC in the patients that it learned from. Nearest neighbours is the worst case, since each patient is
# among their own neighbours.
#
# `analysis.assess` corrects for this. It uses the bootstrap for subcal's own regressions. But a bootstrap sample
# shares patients with the cohort that tests it, which flatters a learner that memorises. So any other learner is
# *cross-validated*: each patient's risk comes from a fit that did not see that patient.

# %%
aucs = {}
for name, learner in learners.items():
    with page.without_cautions():
        result = analysis.assess(cohort, learner, [day], resamples=30, seed=seed, n_jobs=1, progress=False)
        in_new = analysis.score(fitted[name], new, [day])
    aucs[name] = {
        "In its own patients": result.apparent["auc"][day],
        "Reported by assess": result.scores["auc"][day],
        "In new patients": in_new["auc"][day],
    }
page.table("aucs", pd.DataFrame(aucs).T.rename_axis("Model"), f"The AUC for pneumonia by day {day}.")

# %% [markdown]
# The reported AUC is an estimate, with the chance error of this one cohort. Models that are scored on the same
# patients share much of that error, which is why a comparison should be *paired*.
#
# ## Which is better?
#
# `analysis.compare` scores all models on the same patients, and gives each one's difference from the first. Learners
# are fitted and scored on the same random splits of the cohort. Fitted models are scored once, in patients who are
# new to them. A lower Brier score, which is the mean squared error of the risks, is better.

# %%
with page.without_cautions():
    on_splits = analysis.compare(cohort, learners, splits, times=[day], seed=seed, n_jobs=1, progress=False)
    in_new = analysis.compare(new, fitted, times=[day])

# %%
lines = []
for where, comparison in {f"{splits} splits of the cohort": on_splits, "New patients": in_new}.items():
    shown = spans(comparison.differences, "difference", lambda value: fixed(value, 4))
    for name in list(learners)[1:]:
        lines.append([where, name, shown[name, f"auc_{day}"], shown[name, f"brier_{day}"]])
table = pd.DataFrame(lines, columns=["Scored in", "Model", "AUC", "Brier score"])
page.table("differences", table, f"Each model minus the Fine-Gray model by day {day}, with 95% intervals.")

# %% [markdown]
# An interval that holds 0 does not show that two models are equally good, only that these patients cannot tell them
# apart. Remember too that this cohort was drawn from a Fine-Gray model, so the contest is not even. In a cohort whose
# truth is cause-specific, with strong effects on the competing event, the order can be the other way round.
#
# The AUC says nothing about whether the risks are right, so look at each model's calibration too.

# %%
caption = f"Observed against predicted risks of pneumonia by day {day}, in the new patients."
with page.drawing("calibration", caption, "A calibration plot for each model.", 3, height=3) as axes:
    for ax, (name, model) in zip(axes, fitted.items(), strict=True):
        groups = analysis.calibrate_risk(model, new, day).groups
        panels.observed_against_predicted(ax, groups)
        ax.set(title=name, xlabel="Predicted risk", ylabel="Observed risk")

# %% [markdown]
# ## Exercises
#
# **1.** Use only five neighbours. What is the AUC in the model's own patients, and what is it in new ones?

# %% jupyter={"source_hidden": true}
# The code of the solution
with page.folded("Solution"), page.without_cautions():
    few = NearestNeighbours(cohort, count=5)
    own = analysis.score(few, cohort, [day])["auc"][day]
    other = analysis.score(few, new, [day])["auc"][day]
    page.say(
        "solution_1",
        f"The AUC is {own:.2f} in its own patients and {other:.2f} in new ones. Each learning patient's own outcome "
        "makes up a fifth of their prediction.",
    )

# %% [markdown]
# **2.** Ask the cause-specific model for the first new patient's risk of each event, with its interval. What is the
# chance that this patient is still in the unit?

# %% jupyter={"source_hidden": true}
# The code of the solution
with page.folded("Solution"):
    patient = new.subset(slice(1))
    events = {"Pneumonia": 1, "Death or discharge": 2}
    risks = pd.concat([cause_specific.predict_risk(patient, [day], cause) for cause in events.values()])
    risks.index = pd.Index(events, name="Event")
    page.table("risks", risks, f"The risks by day {day}, with 95% limits.")
    page.say(
        "solution_2",
        f"The patient is still in the unit, without pneumonia, with the chance that remains: "
        f"{percent(1 - risks['risk'].sum(), 1)}.",
    )
