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
# With `data = None` the notebook runs on a synthetic example. For your own cohort set `data`, `time`, `event` and at
# least one of `learning`, `model`, `equation` and `predictions`. Several sources are compared side by side.
# `subcal validate --help` explains every parameter.

# %% tags=["parameters"]
data = None  # the validation cohort's file
learning = None  # a cohort to fit a model to
model = None  # a saved model.json, or a list of them
equation = None  # a file with a published equation, or a list of them
predictions = None  # a file of predictions, or a list of them
source_names = None  # what to call the sources, in the order above
prediction_kind = None  # "hazard" or "incidence"
prediction_times = None  # for risks at a few times, those times: ["5 years"], or periods
prediction_columns = None  # the columns of predictions, if their file has others too
recalibration = None  # a saved update of the risks

time = None  # the column of follow-up times
start = None  # or two columns of dates
end = None
event = None  # the column of event codes, or a list of 0/1 columns
event_of_interest = 1
censored = 0
time_unit = None  # what the times are in, such as "days" or "years"
horizon = None  # how far to look: "5 years", or a number of periods
interval = None  # the length of a period, such as "3 months"
id = None  # the column that identifies patients, and matches predictions to them
centre = None  # the column that names each patient's hospital
cluster = None  # the column within which patients are not independent
entry = None  # the column of times at which patients came under observation
weight = None  # the column of case weights
censoring_by = None  # columns on which censoring may depend
partial_periods = "weighted"
missing_codes = None  # values that mean missing, such as [-99]
imputation = None  # the column that numbers stacked copies of imputed data
sheet = None
encoding = None
decimal = None
date_order = None

formula = None  # such as "age + sex"
learner = "fine-gray"  # or "cause-specific"
penalty = None  # or "ridge"
missing = "drop"  # or "impute", or "multiple"
imputations = 20
baseline = "pspline"
link = "cloglog"
smoothing = "ubre"
censoring = "kaplan-meier"
engine = "auto"  # or "pygam"
std_errors = "model"

censoring_from = None
groups = 20
times = None  # when to score the risk: ["1 year", "5 years"], or periods
thresholds = None  # cut-offs of the risk, for sensitivity and specificity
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
from analysis.command.validated import read_sources
from analysis.report import present

run = Run("validate", globals())
settings = run.settings  # the parameters, checked, and with the example's filled in
page = run.page

# %% [markdown]
# ## Who are the patients?

# %%
everyone, sources = read_sources(run)  # by analysis.fit, load_model, read_equation or read_predictions
source = sources[0]  # the report judges the first source in full

if settings.missing == "multiple":
    covariates = " + ".join(each.formula for each in sources)
    everyone = analysis.impute(everyone, covariates, settings.imputations)

missing_rule = "multiple" if everyone.imputations else source.missing
cohort = analysis.complete_cases(everyone, source.formula, missing_rule)
incidence = analysis.aalen_johansen(cohort)

# %%
present.cohort(page, everyone, cohort, source.formula, censoring=source.censoring)
present.missing(page, everyone, cohort, source.formula, is_fitted_here=bool(settings.learning))
present.incidence(page, incidence)

# %% [markdown]
# ## Where do the predictions come from?

# %%
present.origin(page, sources, cohort, settings.times)

# %% [markdown]
# ## Do the risks match what happened?
#
# Decisions rest on a patient's risk by a given time. These measures judge that risk.
#
# - **Calibration.** Observed/expected and the risk slope are ideally 1, and the risk intercept 0. The integrated
#   calibration index (ICI), E50 and E90 are the mean, the median and the 90th percentile of the gap between predicted
#   and observed risk.
# - **Discrimination.** The area under the ROC curve (AUC) and the concordance tell how well the risks rank patients:
#   0.5 is a coin toss, and 1 is perfect.
# - **Error.** The Brier score is the mean squared error. The index of prediction accuracy (IPA) is the share of it that
#   the covariates remove.

# %%
scored_times = settings.times or source.default_times
comparison = None
if len(sources) > 1:
    with page.without_cautions():  # each source's assessment repeats them
        comparison = analysis.compare(everyone, {each.name: each.predictor for each in sources}, times=settings.times)
    scored_times = comparison.times

subgroup_columns = settings.subgroups or []
checked = subgroup_columns + source.columns_of_others(sources)  # every source is checked along the same columns
result = analysis.assess(everyone, source.predictor, scored_times, subgroups=checked, thresholds=settings.thresholds)

assessments = {source.name: result}
for other in sources[1:]:
    checked = subgroup_columns + other.columns_of_others(sources)
    with page.without_cautions():  # they are shown below, with the source's name
        assessments[other.name] = analysis.assess(everyone, other.predictor, scored_times, subgroups=checked)

# %%
if comparison:
    present.side_by_side(page, comparison, assessments)
present.performance(page, result)
present.classification(page, result)

# %% [markdown]
# ## Are they right for everyone?
#
# Predictions can be calibrated and still be far off for many patients, because errors in opposite directions cancel.
# The verdict estimates that error as a whole. The checks here look for its reasons: some covariates, some times, some
# subgroups or some centres.

# %%
diagnosis = analysis.diagnose(source.predictor, cohort, subgroup_columns, censoring=source.censoring)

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
# Perfect calibration means an intercept $a = 0$ and a slope $b = 1$. Their tests notice faults of any size, while the
# verdict also asks whether a fault is large enough to matter.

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
# Recalibration moves all predicted risks to suit this cohort. It mends their level and their spread, but not a fault
# that concerns only some patients.

# %%
present.updates(page, sources, everyone, result.times)
if source.model:
    with page.folded("The paper's update of the hazards"):
        present.recalibrated_models(page, source.model, calibration)

# %% [markdown] tags=["notebook-only"]
# ## The verdict

# %% tags=["verdict"]
if comparison:
    present.comparison_verdict(page, comparison, assessments)
present.verdict(page, result)

# %% [markdown]
# ## Methods and provenance
#
# Methods to adapt for a paper:

# %%
present.external_methods(page, settings, cohort, source.fitted, result.times, result, source.has_hazards, comparison)
present.manuscript(page, settings, result)
run.provenance()
run.finish()
