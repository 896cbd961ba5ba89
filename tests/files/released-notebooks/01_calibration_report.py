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
sheet = None
encoding = None
decimal = None
date_order = None

formula = None  # such as "age + sex"
baseline = "pspline"
link = "cloglog"
smoothing = "ubre"
censoring = "kaplan-meier"
std_errors = "model"

censoring_from = None
groups = 20
times = None  # the periods at which to score the risk
subgroups = None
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
import analysis
from analysis.model.engines import affordable_sample
from analysis.report import show
from analysis.report.run import Run
from analysis.validation.scores import check_times, observed_times, score_course

run = Run("report", globals())
settings = run.settings

# %% [markdown]
# ## The cohort

# %%
everyone = run.read()
cohort = run.complete(everyone, settings.formula)
score_times = check_times(settings.times, cohort)
show.cohort(run, everyone, cohort, settings.formula)

# %% [markdown]
# ## Cumulative incidence
#
# The cumulative incidence is the share of patients who have had an event by a given time. It allows for
# censoring, and for the fact that a competing event rules out the event of interest.

# %%
show.incidence(run, analysis.aalen_johansen(cohort))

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
model = analysis.fit(everyone, settings.formula, **run.fit_options)
run.save_model(model)
show.model(run, model)

# %% [markdown]
# ### A second opinion on the arithmetic
#
# subcal fits with its own exact solver, which is fast because it needs no table of person-periods. The
# code below builds that table and fits the same model at the same smoothing in pygam, or for a discrete
# baseline in statsmodels. A large cohort is checked on a part.

# %% tags=["show-code"]
engine = "pygam" if model.baseline == "pspline" else "statsmodels"
sample = affordable_sample(cohort, len(model.parameters))
with run.optional(f"The check against {engine}"):
    exact = analysis.fit(sample, settings.formula, **run.fit_options)
    peer = analysis.fit(sample, settings.formula, engine=engine, **run.fit_options)
    show.engine_agreement(run, exact, peer, engine, sample)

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
weights_from = settings.censoring_from or "learning"
study_options = {"times": score_times, "censoring_from": weights_from, **run.workers, **run.fit_options}
study = analysis.split_study(cohort, settings.formula, settings.splits, settings.learning_fraction, **study_options)

example = next(iter(study.index[study["failure"] == ""]), None)
if example:
    learning, validation = analysis.split_cohort(cohort, settings.learning_fraction, settings.seed, example)
    learned = analysis.fit(learning, settings.formula, **run.fit_options)
    result = analysis.calibrate(learned, validation, settings.groups, weights_from)
    run.say("example", f"This is split {example}, the first that could be fitted.")
    show.calibration(run, result, adjusted=True)
else:
    run.say("example", "No split could be fitted, so there is none to show here or in the later sections.")

# %% [markdown]
# ## Calibration over all splits
#
# One split can be lucky or unlucky, so the whole procedure is repeated.

# %%
show.splits(run, study)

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
    with run.optional("The risk in one split"):
        seen = observed_times(score_times, validation)
        show.scores(run, analysis.score(learned, validation, seen), validation)
        show.risk_calibration(run, {t: analysis.calibrate_risk(learned, validation, t, groups=5) for t in seen})
        show.decision_curves(run, {t: analysis.decision_curve(learned, validation, t) for t in seen})

# %% fold="The measures over time"
if example:
    show.score_course(run, score_course(learned, validation))

# %% [markdown]
# ### Over all splits

# %%
if example:
    show.split_scores(run, study, score_times)
if settings.compare:
    formulas = [settings.formula, *settings.compare]
    comparison = analysis.compare(cohort, formulas, settings.splits, settings.learning_fraction, **study_options)
    show.comparison(run, comparison)

# %% [markdown]
# ## Diagnosis
#
# A model can be right on average and wrong at some times or for some patients. Times and subgroups are
# checked in the one split from above. Whether each effect is constant over time (proportional hazards) is
# checked in the whole cohort.

# %%
diagnosis = None
if example:
    diagnosis = analysis.diagnose(learned, validation, settings.subgroups or [], proportionality_in=cohort)
    show.diagnosis(run, diagnosis)

# %% [markdown] tags=["notebook-only"]
# ## Verdict

# %% tags=["verdict"]
show.split_verdict(run, study, diagnosis)

# %% [markdown]
# ## Methods and provenance
#
# A paragraph to adapt for a paper:

# %%
show.split_methods(run, model, study, score_times)
run.provenance()
run.finish()
