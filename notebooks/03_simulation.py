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
# # The simulation study
#
# When the truth is known, do the calibration plot and the tests say the right thing? This report repeats
# the simulation of Berger and Schmid (arXiv 2001.11240), and then measures the tests' level and power.

# %% [markdown] tags=["notebook-only"]
# Five replications give a quick look and no more. The paper has 100, and so has `subcal simulate`.
#
# The calls to `analysis` do the work, and run in any notebook. The calls to `present` word and draw their results.

# %% tags=["parameters"]
replications = 5
patients = 2500  # in each learning and each validation sample
k = [5, 10, 15]
q = [0.2, 0.4, 0.8]
censoring_degrees = ["weak", "medium", "strong"]
seed = 1
n_jobs = -1
scheduler = None
title = None
out = None  # a folder for the tables, figures and results

# %%
from itertools import product

from subcal import analysis

from analysis.command.run import Run
from analysis.report import present

run = Run("simulate", globals())
settings = run.settings  # the parameters, checked
page = run.page

# %% [markdown]
# ## The design
#
# Patients have two standard normal and two fair 0/1 covariates. The event of interest (type 1) follows Fine
# and Gray's model with $\gamma = (0.4, -0.4, 0.2, -0.2)$:
#
# $$F_1(t \mid x) = 1 - (1 - q + q e^{-t})^{\exp(x^\top \gamma)}.$$
#
# So $q$ sets how common it is. Everyone else has a competing event (type 2). Time is cut into $k$ intervals
# at the quantiles of a million draws, and censoring is weak, medium or strong. Each replication fits the
# correct model, with a baseline coefficient for each period, and validates it on new patients.

# %%
designs = product(settings.k, settings.q, settings.censoring_degrees)
scenarios = [analysis.Scenario(*design) for design in designs]
study = analysis.paper.simulation_study(scenarios, settings.replications, settings.patients, **run.workers)

# %%
present.simulation_design(page, study, settings.patients)

# %% [markdown]
# ## The paper's results
#
# ### Calibration plots

# %%
present.simulation_calibration(page, study)

# %% [markdown]
# ### Intercept and slope

# %%
present.simulation_estimates(page, study)

# %% [markdown]
# ### The three tests
#
# Test (i) is of $a = 0$ and $b = 1$, test (ii) of $a = 0$ given $b = 1$, and test (iii) of $b = 1$.

# %%
present.simulation_p_values(page, study)

# %% [markdown]
# ## The paper's claims, checked
#
# The *hard corner* is $k = 15$ and $q = 0.2$ with strong censoring.

# %%
claims = analysis.paper.check_claims(study.replications.query("variant == 'fitted'"))

# %%
present.claims(page, claims)

# %% [markdown]
# ## Level
#
# A sound test rejects the *true hazards* 5% of the time. A *fitted* model is another matter. Even if its
# form is right, its coefficients carry the learning sample's chance error, so its predictions are a little
# off, and the tests can tell.
#
# With $n$ learning and $N$ validation patients from one population, that error multiplies each statistic by
# about $1 + N/n$. Dividing by this factor gives the *adjusted* tests, which ask whether the model's form is
# right. The factor needs enough events for each coefficient. The same patients are analysed here split
# 50/50, as in the paper's simulation, and 80/20, as in the calibration report.

# %%
present.level(page, study)

# %% [markdown]
# ## Power
#
# What can a cohort of your size detect? Here the true hazards of $k = 10$, $q = 0.4$ and medium censoring
# are spoiled in known ways:
#
# - **Too high:** all odds are multiplied by 1.25 or 1.5.
# - **Too extreme:** the logits are stretched, while the expected number of events stays right.
# - **Wrong baseline:** the odds tilt from two thirds of the truth in the first period to 1.5 times in the
#   last, and are then scaled to the right number of events.
# - **Competing events taken as censored:** the predictions of a model fitted with that classic mistake.
#
# Besides the paper's three tests, the figure has the reports' check of observed against expected by period.

# %%
power = analysis.paper.power_study(settings.replications, **run.workers)

# %%
present.power(page, power)

# %% [markdown]
# ## The hard corner
#
# With many periods, rare events and strong censoring, some late periods have no learning event. A discrete
# baseline predicts a hazard of almost 0 there, so a single validation event in such a period can wreck the
# slope. To test this explanation, the same samples are analysed with the true hazards put into the empty
# periods only, and with a P-spline baseline, which borrows from neighbouring periods.

# %%
variants = ["fitted", "true", "patched", "pspline"]
hard = [analysis.paper.HARD_CORNER]
corner = analysis.paper.simulation_study(hard, settings.replications, settings.patients, variants, **run.workers)

# %%
present.hard_corner(page, corner)

# %% [markdown] tags=["notebook-only"]
# ## Verdict

# %% tags=["verdict"]
present.simulation_verdict(page, study, claims)

# %% [markdown]
# ## Provenance

# %%
run.provenance()
run.finish()
