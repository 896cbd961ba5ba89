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
# Do predictions made elsewhere match what happened in this cohort? This report takes the measures of van Geloven
# et al. (BMJ 2022) for the risks, and the method of Berger and Schmid for the hazards.

# %% [markdown] tags=["notebook-only"]
# With `data = None` the notebook runs on a synthetic example. For your own cohort set `data`, `time`, `event` and
# one of `learning`, `model`, `predictions` and `equation`. `subcal validate --help` explains every parameter.

# %% tags=["parameters"]
data = None  # the validation cohort's file
learning = None  # a cohort to fit the model on
model = None  # or a saved model.json
equation = None  # or a file with a published equation
predictions = None  # or a file of predictions
prediction_kind = None  # "hazard" or "incidence"
prediction_times = None  # for risks at a few horizons, their periods
recalibration = None  # a saved update of the predictions or the equation

time = None  # the column of follow-up times
start = None  # or two columns of dates
end = None
event = None  # the column of event codes, or a list of 0/1 columns
event_of_interest = 1
censored = 0
horizon = None  # the number of periods to model
interval = None  # the length of a period
id = None  # the column that identifies patients, and matches predictions to them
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
engine = "auto"  # or "pygam"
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
from subcal import analysis

from analysis.command.run import Run
from analysis.command.validated import read_source
from analysis.report import present

run = Run("validate", globals())
settings = run.settings  # the parameters, checked, and with the example's filled in
page = run.page

# %% [markdown]
# ## Who are the patients?

# %%
everyone, source = read_source(run)  # by analysis.fit, load_model, read_equation or read_predictions
cohort = analysis.complete_cases(everyone, source.formula, source.missing)
incidence = analysis.aalen_johansen(cohort)

# %%
present.cohort(page, everyone, cohort, source.formula, censoring=source.censoring)
present.missing(page, everyone, cohort, source.formula, is_fitted_here=bool(settings.learning))
present.incidence(page, incidence)

# %% [markdown]
# ## Where do the predictions come from?

# %%
present.origin(page, source, cohort)

# %% [markdown]
# ## Do the risks match what happened?
#
# Decisions rest on a patient's risk by a given time. These measures judge that risk.
#
# - **Calibration.** Observed/expected and the risk slope are ideally 1, and the risk intercept 0. ICI, E50 and E90
#   are the mean, median and 90th percentile of the gap between predicted and observed risk.
# - **Discrimination.** AUC and concordance tell how well risks rank patients: 0.5 is a coin toss, 1 is perfect.
# - **Error.** The Brier score is the mean squared error. IPA is the share of it that the covariates remove.

# %%
result = analysis.assess(
    everyone, source.predictor, settings.times or source.default_times, subgroups=settings.subgroups or []
)

# %%
present.performance(page, result)

# %% [markdown]
# ## Are they right for everyone?
#
# Predictions can be right on average and wrong at some times, for some patients or in some centres.

# %%
diagnosis = analysis.diagnose(source.predictor, cohort, settings.subgroups or [], censoring=source.censoring)

# %%
present.checks(page, result)
if result.centres:
    present.centres(page, result.centres)
if len(source.times) > 1 or settings.subgroups:
    with page.folded("Observed and expected events, by time and subgroup"):
        present.diagnosis(page, diagnosis)

# %% [markdown]
# ## Do the hazards match, period by period?
#
# The *subdistribution hazard* $\lambda(t \mid x)$ is the chance of the event in period $t$ among patients who have
# not had it so far, including those with a competing event. Berger and Schmid relate it to the prediction
# $\hat\lambda$:
#
# $$\operatorname{logit} \lambda = a + b \, \operatorname{logit} \hat\lambda.$$
#
# Perfect calibration means $a = 0$ and $b = 1$. Their tests notice faults of any size, while the verdict also asks
# whether a fault is large enough to matter.

# %%
calibration = None
if source.model:
    calibration = analysis.calibrate(source.model, cohort, settings.groups, settings.censoring_from or "validation")
elif source.has_hazards:
    calibration = analysis.calibrate_hazards(source.predictor, cohort, settings.groups, censoring=source.censoring)

# %%
if calibration:
    present.calibration(page, calibration, adjusted=False)
    with page.folded("The measures of risk over time"):
        present.score_course(page, analysis.score_course(source.predictor, cohort))
else:
    present.few_horizons(page, result.times)

# %% [markdown]
# ## How could they be updated?
#
# Recalibration moves all predictions to suit this cohort. It cannot mend a fault that concerns only some patients.

# %%
if source.model:
    present.recalibrated_models(page, source.model, calibration)
else:
    present.recalibrated_risks(page, source.predictor, cohort, result.times, source.update)

# %% [markdown] tags=["notebook-only"]
# ## The verdict

# %% tags=["verdict"]
present.verdict(page, result)

# %% [markdown]
# ## Methods and provenance
#
# A paragraph to adapt for a paper:

# %%
present.external_methods(page, settings, cohort, source.model, result.times, result, source.has_hazards)
run.provenance()
run.finish()
