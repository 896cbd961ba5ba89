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
# # External validation
#
# Do predictions made elsewhere match what happened in this cohort? This report checks them by the method of
# Berger and Schmid, and adds the measures of van Geloven et al. (BMJ 2022).

# %% [markdown] tags=["notebook-only"]
# With `data = None` the notebook runs on a synthetic example. For your own cohort set `data`, `time`,
# `event` and one of `learning`, `model` and `predictions`. `subcal validate --help` explains every parameter.

# %% tags=["parameters"]
data = None  # the validation cohort's file
learning = None  # a cohort to fit the model on
model = None  # or a saved model.json
predictions = None  # or a file of predictions
prediction_kind = None  # "hazard" or "incidence"
id = None  # the column that matches predictions to patients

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

title = None
event_label = None
competing_label = None
period_label = None
labels = None
synthetic = False
out = None  # a folder for the tables, figures and results

# %%
import analysis
from analysis.report import show
from analysis.report.run import Run
from analysis.validation.scores import check_times, score_course

run = Run("validate", globals())
settings = run.settings

# %% [markdown]
# ## The validation cohort

# %%
fitted = None
if settings.learning:
    development, everyone = run.read_both()
    fitted = analysis.fit(development, settings.formula, **run.fit_options)
    run.save_model(fitted)
elif settings.model:
    fitted = analysis.load_model(settings.model)
    everyone = run.read_for(fitted)
else:
    everyone = run.read()

covariates = fitted.formula if fitted else None
cohort = run.complete(everyone, covariates)
show.cohort(run, everyone, cohort, covariates)
show.incidence(run, analysis.aalen_johansen(cohort))

# %% [markdown]
# ## Where the predictions come from
#
# They are *subdistribution hazards* $\lambda(t \mid x)$: the chance of the event in period $t$ among
# patients who have not had it so far, including those with a competing event. A patient's risk is
#
# $$F(t \mid x) = 1 - \prod_{s=1}^{t} (1 - \lambda(s \mid x)).$$

# %%
if settings.learning:
    show.cohort(run, development, run.complete(development, covariates), covariates, "learning")
source = fitted or run.read_predictions(cohort)
if fitted:
    show.model(run, fitted)

# %% [markdown]
# ### The two cohorts compared

# %%
if fitted:
    show.cohort_comparison(run, fitted, cohort)
else:
    run.say("cohorts", "Bare predictions say nothing of their learning sample, so there is none to compare.")

# %% [markdown]
# ## Calibration of the hazards
#
# The *recalibration model* relates what happened to the predicted hazard $\hat\lambda$:
#
# $$\operatorname{logit} \lambda = a + b \, \operatorname{logit} \hat\lambda.$$
#
# Perfect calibration means $a = 0$ and $b = 1$. The tests ask whether these very predictions are calibrated.

# %%
if fitted:
    result = analysis.calibrate(fitted, cohort, settings.groups, settings.censoring_from or "validation")
else:
    result = analysis.calibrate_hazards(source, cohort, settings.groups, censoring=settings.censoring)
show.calibration(run, result, adjusted=False)
if fitted:
    show.recalibrated_models(run, fitted, result)

# %% [markdown]
# ## Risk, discrimination and utility
#
# Decisions rest on a patient's risk by a given time. These measures judge that risk.
#
# - **Calibration.** Observed/expected is ideally 1. ICI, E50 and E90 are the mean, median and 90th
#   percentile of the gap between predicted and observed risk, ideally 0. Chance alone keeps them above 0.
# - **Discrimination.** AUC and concordance tell how well risks rank patients: 0.5 is a coin toss, 1 is perfect.
# - **Error.** The Brier score is the mean squared error. IPA is the share of it that the covariates remove.

# %%
score_times = check_times(settings.times, cohort)
show.scores(run, analysis.score(source, cohort, score_times), cohort)
show.risk_calibration(run, {t: analysis.calibrate_risk(source, cohort, t) for t in score_times})
show.decision_curves(run, {t: analysis.decision_curve(source, cohort, t) for t in score_times})

# %% fold="The measures over time"
show.score_course(run, score_course(source, cohort))

# %% [markdown]
# ## Diagnosis
#
# Predictions can be right on average and wrong at some times or for some patients. Where there is a model,
# this section also checks whether each effect is constant over time (proportional hazards).

# %%
diagnosis = analysis.diagnose(source, cohort, settings.subgroups or [])
show.diagnosis(run, diagnosis)

# %% [markdown] tags=["notebook-only"]
# ## Verdict

# %% tags=["verdict"]
show.external_verdict(run, result, diagnosis)

# %% [markdown]
# ## Methods and provenance
#
# A paragraph to adapt for a paper:

# %%
show.external_methods(run, fitted, score_times)
run.provenance()
run.finish()
