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
# Do the model's predictions match what happened? This report fits a competing-risks model in discrete time,
# estimates how it will do in new patients, and checks whether its risks are right for each kind of patient. It ends
# with the analysis of Berger and Schmid.

# %% [markdown] tags=["notebook-only"]
# With `data = None` the notebook runs on a synthetic example. For your own cohort set `data`, `time`,
# `time_unit`, `event`, `times` and `formula`. `subcal report --help` explains every parameter.
#
# The calls to `analysis` do the work, and run in any notebook. The calls to `present` word and draw their results,
# which `analysis.plots` can also draw on axes of your own.

# %% tags=["parameters"]
data = None  # the cohort's file
time = None  # the column of follow-up times
start = None  # or two columns of dates
end = None
event = None  # the column of event codes, or a list of 0/1 columns
event_of_interest = 1
censored = 0
time_unit = None  # what the times are in, such as "days" or "years"
horizon = None  # how far to model: "5 years", or a number of periods
interval = None  # the length of a period, such as "3 months"
id = None  # the column that identifies patients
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
std_errors = "model"
engine = "auto"  # or "pygam"

censoring_from = None
groups = 20
times = None  # when to score the risk: ["1 year", "5 years"], or periods
thresholds = None  # cut-offs of the risk, for sensitivity and specificity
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
from functools import partial

from subcal import analysis

from analysis.command.run import Run
from analysis.report import present

run = Run("report", globals())
settings = run.settings  # the parameters, checked, and with the example's filled in
page = run.page

# %% [markdown]
# ## The cohort

# %%
everyone = run.read()  # analysis.read_cohort, with the parameters above
cohort = analysis.complete_cases(everyone, settings.formula, settings.missing)

# %%
present.cohort(page, everyone, cohort, settings.formula, censoring=settings.censoring)
copies = settings.imputations if settings.missing == "multiple" else None
present.missing(page, everyone, cohort, settings.formula, imputations=copies)

# %% [markdown]
# ## Cumulative incidence
#
# The cumulative incidence is the share of patients who have had an event by a given time. It allows for
# censoring, and for the fact that a competing event rules out the event of interest.

# %%
incidence = analysis.aalen_johansen(cohort)

# %%
present.incidence(page, incidence)

# %% [markdown]
# ## The model
#
# Time is cut into periods. The *subdistribution hazard* $\lambda(t \mid x)$ is the chance of the event in period $t$,
# among patients with covariates $x$ who have not had it so far. That includes patients with a competing event, which
# makes this hazard lead straight to a patient's risk $F$:
#
# $$F(t \mid x) = 1 - \prod_{s=1}^{t} (1 - \lambda(s \mid x)).$$
#
# Fine and Gray's model is a regression for it, $g(\lambda(t \mid x)) = \gamma_{0t} + x^\top \gamma$. Here $g$ is the
# link function, $\gamma_{0t}$ the baseline and $\gamma$ the covariates' effects. A *cause-specific* model instead has
# such a regression for each type of event, among the patients who have had none, and combines them into risks.

# %%
model = run.fit(everyone)  # analysis.fit or analysis.CauseSpecific, with the parameters above
learning_method = run.learner(settings.formula)  # the same fit, for each resample and split below
is_fine_gray = settings.learner == "fine-gray"

# %%
page.save_model(model)
present.model(page, model)

# %% [markdown]
# ## How will it do in new patients?
#
# A model flatters itself on the patients it learned from. The bootstrap refits it many times to measure this
# *optimism*, which is then taken off.
#
# - **Calibration.** The ratio of observed to expected events and the risk slope are ideally 1, and the risk intercept
#   is ideally 0. ICI, E50 and E90 are the mean, the median and the 90th percentile of the difference between predicted
#   and observed risk.
# - **Discrimination.** The AUC and the concordance tell how well the risks rank patients: 0.5 is a coin toss, and 1 is
#   perfect.
# - **Prediction error.** The Brier score is the mean squared error. The index of prediction accuracy (IPA) is the share
#   of it that the covariates remove.
# - **Clinical usefulness.** The net benefit weighs the events that a cut-off would catch against its false alarms.

# %%
result = analysis.assess(
    everyone,
    learning_method,
    settings.times,
    settings.resamples,
    subgroups=settings.subgroups or [],
    thresholds=settings.thresholds,
    **run.workers,
)

# %%
present.performance(page, result)
present.classification(page, result)
if result.centres:
    present.centres(page, result.centres)

# %% [markdown]
# ## Are the risks right for each kind of patient?
#
# A model can be calibrated and still be far off for many patients, because errors in opposite directions cancel. The
# verdict estimates that error as a whole. The checks here look for its reasons: non-linear effects, interactions,
# effects that change over time, a wrong baseline, subgroups, and censoring that depends on the patient. Together they
# raise a false alarm about one time in twenty.

# %%
present.checks(page, result)

# %% [markdown] tags=["notebook-only"]
# ## The verdict

# %% tags=["verdict"]
present.verdict(page, result)

# %% [markdown]
# ## Using the model
#
# `subcal predict` gives new patients' risks, with intervals, from the file `model.json` beside this report.

# %%
present.model_equation(page, model, cohort, result.times)

# %% [markdown]
# ## The paper's analysis
#
# Berger and Schmid split the cohort at random, many times. One part fits the model and the other validates it.
# Their *recalibration model* relates what happened to the predicted hazard $\hat\lambda$, by an intercept $a$ and a
# slope $b$:
#
# $$\operatorname{logit} \lambda = a + b \, \operatorname{logit} \hat\lambda.$$
#
# Perfect calibration means $a = 0$ and $b = 1$. Test (i) is of both together, test (ii) of $a = 0$ given $b = 1$, and
# test (iii) of $b = 1$. These tests ask whether *these very predictions* are calibrated. The *adjusted* tests allow for
# chance errors in the fitted coefficients. The notebook `00_icu_study`, which `subcal notebooks` copies, explains this
# analysis step by step.

# %%
splitting = dict(
    splits=settings.splits,
    learning_fraction=settings.learning_fraction,
    times=result.times,
    censoring_from=settings.censoring_from or "learning",
    **run.workers,
)
study = analysis.split_study(cohort, learning_method, **splitting)

# %%
# The second opinion at the end of this section is slow, so an idle core starts on it now.
library = "pygam" if settings.baseline == "pspline" else "statsmodels"
options = run.fit_options | {"engine": library}
if settings.missing == "multiple":
    options["missing"] = "impute"  # one completed copy is enough to compare two solvers
regression = model if is_fine_gray else model.of_interest
sample = analysis.paper.affordable_sample(cohort, len(regression.parameters))
second_opinion = run.ahead(partial(analysis.fit, sample, settings.formula, **options))

# %%
present.paper_summary(page, study, result)

# %% [markdown]
# ### One split

# %%
fitted_splits = study.index[study["failure"] == ""]
example = min(fitted_splits, default=None)
if example:
    learning, validation = analysis.split_cohort(cohort, settings.learning_fraction, settings.seed, example)
    with page.without_cautions():  # each result keeps its own, in .warnings
        learned = learning_method(learning)
        if is_fine_gray:
            calibration = analysis.calibrate(learned, validation, settings.groups, splitting["censoring_from"])
        else:
            calibration = analysis.calibrate_hazards(learned, validation, settings.groups)
        diagnosis = analysis.diagnose(learned, validation, settings.subgroups or [], proportionality_in=cohort)

# %%
if example:
    page.say("example", f"This is split {example}, the first that could be fitted.")
    present.calibration(page, calibration, adjusted=is_fine_gray)

# %% fold="Risks and diagnosis in this split"
if example:
    present.split_details(page, learned, validation, result.times, diagnosis)

# %% [markdown]
# ### All splits

# %%
present.splits(page, study)

# %% fold="The measures of risk over the splits"
if example:
    present.split_scores(page, study)

# %%
if settings.compare:
    rivals = {formula: run.learner(formula) for formula in [settings.formula, *settings.compare]}
    comparison = analysis.compare(cohort, rivals, **splitting)
    present.comparison(page, comparison)

# %% [markdown]
# ### A second opinion on the fit
#
# subcal's own solver needs no table with a row for each patient and period. As a check, this builds that table and fits
# the same formula's Fine-Gray model in pygam, or for a discrete baseline in statsmodels. A large cohort is checked on a
# part.

# %%
with page.optional(f"The check against {library}"), page.without_cautions():
    exact = analysis.fit(sample, settings.formula, **options | {"engine": "auto"})
    present.engine_agreement(page, exact, second_opinion(), library, sample)

# %% [markdown]
# ## Methods and provenance
#
# Methods to adapt for a paper:

# %%
present.methods(page, settings, cohort, model, result, study)
present.manuscript(page, settings, result)
run.provenance()
run.finish()
