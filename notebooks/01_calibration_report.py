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
# # Calibration report
#
# Do the model's predictions match what happened? This report fits a discrete-time subdistribution hazard
# model, then checks it on patients that it has not seen, by the method of Berger and Schmid.

# %% [markdown] tags=["notebook-only"]
# With `data = None` the notebook runs on a synthetic example. For your own cohort set `data`, `time`,
# `event`, `horizon` and `formula`. `subcal report --help` explains every parameter.
#
# Cells that call `analysis` do the work: with your parameters and `import analysis`, they run in any notebook.
# Cells that call `present` only word and draw their results.

# %% tags=["parameters"]
data = None  # the cohort's file
time = None  # the column of follow-up times
start = None  # or two columns of dates
end = None
event = None  # the column of event codes, or a list of 0/1 columns
event_of_interest = 1
censored = 0
horizon = None  # the number of periods to model
interval = None  # the length of a period
id = None  # the column that identifies patients
centre = None  # the column that names each patient's hospital
entry = None  # the column of times at which patients came under observation
weight = None  # the column of case weights
censoring_by = None  # columns on which censoring may depend
partial_periods = "weighted"
missing_codes = None  # values that mean missing, such as [-99]
sheet = None
encoding = None
decimal = None
date_order = None

formula = None  # such as "age + sex"
penalty = None  # or "ridge"
missing = "drop"  # or "impute"
baseline = "pspline"
link = "cloglog"
smoothing = "ubre"
censoring = "kaplan-meier"
std_errors = "model"

censoring_from = None
groups = 20
times = None  # the periods at which to score the risk
subgroups = None
resamples = 200
splits = 100
learning_fraction = 0.8
compare = None  # other formulas, for the same splits
seed = 1
n_jobs = -1
scheduler = None

title = None
event_label = None
competing_label = None
period_label = None
labels = None
synthetic = False
out = None  # a folder for the tables, figures and results

# %%
import sys
from pathlib import Path

sys.path.sort(key=lambda folder: Path(folder).resolve() == Path.cwd())  # an analysis.py of yours must not hide subcal

import analysis
from analysis.command.run import Run
from analysis.measures.risks.scores import check_times, observed_times, score_course
from analysis.model.formula.design import complete_cases
from analysis.released.verdict import split_verdict
from analysis.report import present

run = Run("report", globals())
globals().update(run.parameters)  # the parameters, checked, and with the example's filled in
page = run.page

# %% [markdown]
# ## The cohort

# %%
everyone = run.read()
cohort, left_out = complete_cases(everyone, formula)
page.warn(left_out)
score_times = check_times(times, cohort)
fit_options, workers = run.fit_options, dict(seed=seed, n_jobs=n_jobs, scheduler=scheduler)

# %%
present.cohort(page, everyone, cohort, formula)

# %% [markdown]
# ## Cumulative incidence
#
# The cumulative incidence is the share of patients who have had an event by a given time. It allows for
# censoring, and for the fact that a competing event rules out the event of interest.

# %%
present.incidence(page, analysis.aalen_johansen(cohort))

# %% [markdown]
# ## The model
#
# The *subdistribution hazard* $\lambda(t \mid x)$ is the chance of the event in period $t$, among patients
# who have not had it so far. That includes patients with a competing event, which makes the hazard lead
# straight to a patient's risk $F$:
#
# $$g(\lambda(t \mid x)) = \gamma_{0t} + x^\top \gamma, \qquad
# F(t \mid x) = 1 - \prod_{s=1}^{t} (1 - \lambda(s \mid x)).$$
#
# Here $g$ is the link function, $\gamma_{0t}$ the baseline and $\gamma$ the covariates' effects. This
# section shows the fit to the whole cohort.

# %%
model = analysis.fit(everyone, formula, **fit_options)
page.save_model(model)
present.model(page, model)

# %% [markdown]
# ### A second opinion on the arithmetic
#
# subcal fits with its own exact solver, which is fast because it needs no table of person-periods. The
# code below builds that table and fits the same model at the same smoothing in pygam, or for a discrete
# baseline in statsmodels. A large cohort is checked on a part.

# %% tags=["show-code"]
engine = "pygam" if model.baseline == "pspline" else "statsmodels"
sample = analysis.paper.affordable_sample(cohort, len(model.parameters))
with page.optional(f"The check against {engine}"):
    exact = analysis.fit(sample, formula, **fit_options)
    peer = analysis.fit(sample, formula, engine=engine, **fit_options)
    present.engine_agreement(page, exact, peer, engine, sample)

# %% [markdown]
# ## Calibration in one split
#
# A model flatters itself on the patients it learned from. So the cohort is split at random: one part fits
# the model, with its own smoothing and censoring weights, and the other validates it. The *recalibration
# model* then relates what happened to the predicted hazard $\hat\lambda$:
#
# $$\operatorname{logit} \lambda = a + b \, \operatorname{logit} \hat\lambda.$$
#
# Perfect calibration means $a = 0$ and $b = 1$. The paper's three tests ask whether *these very
# predictions* are calibrated, so they also react to chance errors in the fitted coefficients. The
# *adjusted* tests allow for those errors, and ask whether *the model's form* is right.

# %%
weights_from = censoring_from or "learning"
study_options = {"times": score_times, "censoring_from": weights_from, **workers, **fit_options}
study = analysis.split_study(cohort, formula, splits, learning_fraction, **study_options)

example = next(iter(study.index[study["failure"] == ""]), None)
if example:
    learning, validation = analysis.split_cohort(cohort, learning_fraction, seed, example)
    learned = analysis.fit(learning, formula, **fit_options)
    result = analysis.calibrate(learned, validation, groups, weights_from)
    page.say("example", f"This is split {example}, the first that could be fitted.")
    present.calibration(page, result, adjusted=True)
else:
    page.say("example", "No split could be fitted, so there is none to show here or in the later sections.")

# %% [markdown]
# ## Calibration over all splits
#
# One split can be lucky or unlucky, so the whole procedure is repeated.

# %%
present.splits(page, study)

# %% [markdown]
# ## Risk, discrimination and utility
#
# Decisions rest on a patient's risk by a given time. These measures judge that risk, first in the one split
# from above.
#
# - **Calibration.** Observed/expected is ideally 1. ICI, E50 and E90 are the mean, median and 90th
#   percentile of the gap between predicted and observed risk, ideally 0. Chance alone keeps them above 0.
# - **Discrimination.** AUC and concordance tell how well risks rank patients: 0.5 is a coin toss, 1 is perfect.
# - **Error.** The Brier score is the mean squared error. IPA is the share of it that the covariates remove.

# %%
if example:
    with page.optional("The risk in one split"):
        seen = observed_times(score_times, validation)
        present.scores(page, analysis.score(learned, validation, seen), validation)
        present.risk_calibration(page, {t: analysis.calibrate_risk(learned, validation, t, groups=5) for t in seen})
        present.decision_curves(page, {t: analysis.decision_curve(learned, validation, t) for t in seen})

# %% fold="The measures over time"
if example:
    present.score_course(page, score_course(learned, validation))

# %% [markdown]
# ### Over all splits

# %%
if example:
    present.split_scores(page, study)
if compare:
    formulas = [formula, *compare]
    comparison = analysis.compare(cohort, formulas, splits, learning_fraction, **study_options)
    present.comparison(page, comparison)

# %% [markdown]
# ## Diagnosis
#
# A model can be right on average and wrong at some times or for some patients. Times and subgroups are
# checked in the one split from above. Whether each effect is constant over time (proportional hazards) is
# checked in the whole cohort.

# %%
diagnosis = None
if example:
    diagnosis = analysis.diagnose(learned, validation, subgroups or [], proportionality_in=cohort)
    present.diagnosis(page, diagnosis)

# %% [markdown] tags=["notebook-only"]
# ## Verdict

# %% tags=["verdict"]
split_verdict(page, study, diagnosis)

# %% [markdown]
# ## Methods and provenance
#
# A paragraph to adapt for a paper:

# %%
present.methods(page, run.settings, cohort, model, study, score_times)
run.provenance()
run.finish()
