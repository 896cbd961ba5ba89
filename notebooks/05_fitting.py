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
# # Lesson 2: Fitting the model
#
# The first lesson turned patients into weighted person-periods. Fitting is now a binary regression on that
# table. This lesson does it twice with general tools, statsmodels and pygam, and checks both against
# `analysis.fit`. On the way it opens up the P-spline: its basis, its penalty, and what smoothing does.
#
# All data here is synthetic. Change the parameters below and run the notebook again.

# %% tags=["parameters"]
patients = 1500
horizon = 30  # days; at least 10
smoothing = 1.0  # of the pygam fit
smoothings = [0.001, 1, 100, 1000000]  # up to five, to compare
seed = 1

# %%
import numpy as np
import pandas as pd
import pygam
import statsmodels.api as sm
from scipy.interpolate import BSpline
from subcal import analysis

from analysis.plots import panels
from analysis.report.page import Page

page = Page(synthetic=True)

# %% [markdown]
# ## The model
#
# For a patient with covariates $x$, the subdistribution hazard on day $t$ is modelled as
#
# $$\log(-\log(1 - \lambda(t \mid x))) = \gamma_{0t} + x^\top \gamma.$$
#
# The left side is the *complementary log-log* link. It is what Fine and Gray's continuous-time model becomes
# when time is cut into days, so $e^{\gamma}$ is a subdistribution hazard ratio. The *baseline* $\gamma_{0t}$
# says how the hazard moves over time. The estimates maximise the weighted log-likelihood
#
# $$\ell = \sum w \, (y \log \lambda + (1 - y) \log(1 - \lambda)),$$
#
# summed over the rows of the table, where $y$ is a row's outcome and $w$ its weight. Rows of weight 0 add nothing,
# so we drop them.

# %%
cohort = analysis.read_cohort(analysis.synthetic_icu(patients, seed), horizon=horizon)
covariates = ["saps_ii", "intubated", "elective_surgery"]
formula = " + ".join(covariates)
rows = analysis.person_periods(cohort).query("weight > 0")
page.say("size", f"{len(cohort):,} patients give {len(rows):,} rows, of which {rows['y'].sum():,} hold an event.")

# %% [markdown]
# ## A discrete baseline in statsmodels
#
# The simplest baseline has one coefficient for each day: an indicator column for each. There is a catch. On a
# day without any event, the likelihood keeps rising as that day's coefficient falls, so it has no finite
# estimate. Such *empty* days say nothing about $\gamma$, and we leave them out.

# %%
events_that_day = rows.groupby("period")["y"].transform("sum")
informative = rows[events_that_day > 0]
day_indicators = pd.get_dummies(informative["period"], prefix="day", dtype=float)
design = day_indicators.join(informative[covariates])
family = sm.families.Binomial(sm.families.links.CLogLog())
glm = sm.GLM(informative["y"], design, family, var_weights=informative["weight"]).fit()

discrete = analysis.fit(cohort, formula, baseline="discrete")
both = pd.DataFrame({"statsmodels": glm.params[covariates], "subcal": discrete.coefficients["estimate"]})
both["hazard ratio"] = discrete.coefficients["hazard_ratio"]
page.table("discrete", both.rename_axis("covariate"), "Coefficients with the discrete baseline.")

# %%
steps = discrete.baseline_curve()["hazard"]
finding = f"{len(discrete.empty_periods)} of {horizon} days are empty."
with page.drawing("discrete", f"The discrete baseline. {finding}", f"A point for each day. {finding}") as (ax,):
    ax.plot(steps, "o")
    ax.set(xlabel="Day", ylabel="Hazard at mean covariates")

# %% [markdown]
# Each point rests on that day's few events, so the points jump about. On an empty day the model claims that
# pneumonia is impossible, and one new patient can prove it wrong. We believe that neighbouring days have
# similar hazards, and a spline puts that belief into the model.
#
# ## The basis
#
# A *B-spline* is a smooth bump. Take ten of them, $B_1$ to $B_{10}$, evenly spaced over the days, and let the
# baseline be their weighted sum:
#
# $$\gamma_{0t} = \sum_{j=1}^{10} \theta_j B_j(t).$$
#
# Ten columns now replace the daily indicators. The bumps add up to 1 on every day, so they already hold an
# intercept. Each $\theta_j$ is roughly the height of the curve near its own bump.

# %%
grid = np.linspace(1, horizon, 200)
knots = 1 + (horizon - 1) * np.arange(-3, 11) / 7
bumps = BSpline(knots, np.eye(10), 3)
with page.drawing("basis", "Ten cubic B-splines.", "Ten bumps, whose sum is a level line.", height=2.2) as (ax,):
    ax.plot(grid, bumps(grid), color=panels.BLUE)
    ax.plot(grid, bumps(grid).sum(axis=1), **panels.SERIES[1], label="Their sum")
    ax.set(xlabel="Day", ylabel="Value")
    ax.legend(loc="upper right", bbox_to_anchor=(1, 0.93))

# %% [markdown]
# ## The penalty
#
# Ten bumps can still wiggle where events are scarce. A *P-spline* charges for bends: it maximises
#
# $$\ell - \frac{s}{2} \sum_{j} (\theta_{j+1} - 2 \theta_j + \theta_{j-1})^2.$$
#
# Each bracket is 0 when three neighbouring coefficients lie on a line. The *smoothing parameter* $s$ is the
# price of a bend. Most books call it $\lambda$, a letter that the hazard has taken here.
#
# pygam fits this. It needs three things spelled out: a complementary log-log link, which it lacks; `lam=0`
# for the covariates, which it would otherwise shrink; and no intercept, since the bumps hold one.


# %%
class CLogLog(pygam.links.Link):
    def link(self, mu, dist):
        return np.log(-np.log1p(-np.clip(mu, 1e-300, 1 - 1e-15)))

    def mu(self, lp, dist):
        return np.clip(-np.expm1(-np.exp(lp)), 1e-100, 1 - 1e-15)

    def gradient(self, mu, dist):
        return -1 / ((1 - mu) * np.log1p(-mu))


terms = pygam.s(0, n_splines=10, lam=smoothing) + pygam.l(1, lam=0) + pygam.l(2, lam=0) + pygam.l(3, lam=0)
gam = pygam.GAM(terms, distribution="binomial", link=CLogLog(name="cloglog"), fit_intercept=False, tol=1e-8)
gam.fit(rows[["period", *covariates]].to_numpy(), rows["y"], weights=rows["weight"])

spline = analysis.fit(cohort, formula, smoothing=smoothing)
both = pd.DataFrame({"pygam": gam.coef_[10:], "subcal": spline.coefficients["estimate"]})
page.table("spline", both, f"Coefficients with the P-spline baseline at smoothing {smoothing:g}.")

# %%
caption = "Each coefficient is drawn at the centre of its bump. The outermost centres lie beyond the data."
with page.drawing("coefficients", caption, "A smooth curve that follows ten coefficients.") as (ax,):
    ax.plot(knots[2:-2], gam.coef_[:10], "s", **panels.SERIES[3], label="pygam's coefficients θ")
    ax.plot(grid, bumps(grid) @ gam.coef_[:10], color=panels.BLUE, label="Their weighted sum of bumps")
    ax.plot(spline.baseline_curve()["estimate"], "o", color=panels.RED, markersize=3, label="subcal's baseline")
    ax.set(xlabel="Day", ylabel="Baseline coefficient")
    ax.legend()

# %% [markdown]
# subcal reaches its answer without building the table, which is what makes a hundred refits quick.
#
# ## What smoothing does
#
# With little smoothing the curve follows the data, noise included. With a great deal, all bends vanish and
# the baseline is a straight line on the link's scale. The *effective degrees of freedom* (edf) count how many
# coefficients the fit really spends. For the baseline they run from 10 down to 2.

# %%
caption = "The baseline under each smoothing."
with page.drawing("smoothing", caption, "Curves that lose the peak as smoothing grows.", height=3) as (ax,):
    ax.plot(steps, "o", color="black", label="Discrete baseline")
    for value, style in zip(smoothings, panels.SERIES, strict=False):
        model = analysis.fit(cohort, formula, smoothing=value)
        label = f"s = {value:,.10g}: {model.edf - len(covariates):.1f} edf"
        ax.plot(model.baseline_curve()["hazard"], label=label, **style)
    ax.set(xlabel="Day", ylabel="Hazard at mean covariates")
    ax.legend()

# %% [markdown]
# ## Choosing it
#
# More freedom always fits the learning sample better, so the likelihood alone would choose no smoothing. The
# unbiased risk estimator (*UBRE*), which here is Akaike's criterion by another name, charges 2 for each degree of
# freedom: $-2\ell + 2\,\mathrm{edf}$. subcal minimises it by default. Restricted maximum likelihood,
# `smoothing="reml"`, is another criterion, which tends to smooth more.

# %%
tried = np.logspace(-4, 4, 33)
fits = [analysis.fit(cohort, formula, smoothing=value) for value in tried]
criterion = np.array([2 * each.edf - 2 * each.log_likelihood for each in fits])
chosen = analysis.fit(cohort, formula)
close = tried[criterion < criterion.min() + 2]
finding = (
    f"subcal chooses {chosen.smoothing:.2g} (dashed). Values from {close.min():.2g} to {close.max():.2g} come "
    "within 2 of the minimum."
)
with page.drawing("ubre", finding, f"The criterion against the smoothing. {finding}") as (ax,):
    ax.semilogx(tried, criterion - criterion.min())
    ax.axvline(chosen.smoothing, **panels.REFERENCE)
    ax.set(xlabel="Smoothing parameter s", ylabel="UBRE above its minimum")
    panels.plain_log(ax.xaxis)

# %% [markdown]
# Where the curve is flat, the data cannot tell the values apart, and another sample may choose quite a
# different one. That is why each split of a calibration report chooses its smoothing anew: the choice is part
# of the fitting that is being checked.
#
# ## Exercises
#
# **1.** The smoothing changes the baseline a lot. How much does it change the hazard ratios?

# %% jupyter={"source_hidden": true}
# The code of the solution
with page.folded("Solution"):
    ratios = pd.DataFrame()
    for value in smoothings:
        model = analysis.fit(cohort, formula, smoothing=value)
        ratios[f"s = {value:,.10g}"] = model.coefficients["hazard_ratio"]
    largest_change = (ratios.max(axis=1) / ratios.min(axis=1) - 1).max()
    page.table("ratios", ratios, "Hazard ratios under each smoothing.")
    page.say(
        "solution_1",
        f"By at most {largest_change:.1%}. A hazard ratio compares patients on "
        "the same day, who share the baseline. So sound hazard ratios do not show that predictions are calibrated.",
    )

# %% [markdown]
# **2.** Refit with `link="logit"`. Compare the odds ratios with the hazard ratios, and the two models'
# predicted risks. Why do they come out as they do?

# %% jupyter={"source_hidden": true}
# The code of the solution
with page.folded("Solution"):
    logit = analysis.fit(cohort, formula, link="logit", smoothing=smoothing)
    both = pd.concat([spline.coefficients["hazard_ratio"], logit.coefficients["odds_ratio"]], axis="columns")
    page.table("links", both, "The two links.")
    gap = np.abs(logit.predict_incidence(cohort) - spline.predict_incidence(cohort)).max()
    page.say(
        "solution_2",
        f"No predicted risk differs by more than {100 * gap:.2f} percentage points. For a small hazard both links "
        f"are close to its logarithm, and the largest daily hazard here is {spline.predict_hazard(cohort).max():.3f}. "
        "With long periods and large hazards the links part ways.",
    )

# %% [markdown]
# Next: [Lesson 3: Reading calibration](06_reading_calibration.ipynb)
