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
# # The ICU study: is a model of pneumonia in intensive care well calibrated?
#
# ## Introduction
#
# Some patients in an intensive care unit (ICU) catch pneumonia there, which is called *nosocomial* pneumonia. Most
# die or are discharged first, and these *competing events* rule the infection out. A model that predicts a
# patient's risk has to allow for them. It is *calibrated* if pneumonia occurs as often as it predicts.
#
# Berger and Schmid [1] proposed two checks of calibration for such models, a plot and a recalibration model with
# three tests, and applied them to the SIR-3 cohort. This notebook repeats their study from top to bottom. The model
# is fitted with pygam [7] and the tests with statsmodels, in code that you can read and change.
#
# By default the patients are synthetic. For the real ones, download `Application/dataS.rda` from the authors'
# repository [8] and set `data` to its path. Nothing else needs to change.

# %% tags=["parameters"]
data = None  # None for the synthetic cohort, or the path of dataS.rda
time = "day"  # the column with each patient's last day
event = None  # the column of outcomes, by default "status", or for dataS.rda ["e1", "e2"]
event_of_interest = None  # what stands for pneumonia there, by default 1, or for dataS.rda "e1"
covariates = None  # numeric columns, by default all but LRT, which the authors left out
horizon = 60  # the last day to model, at least 4
smoothings = [1000, 100, 10, 1, 0.1, 0.01, 0.001, 0.0001]  # pygam chooses one of these
learning_fraction = 0.8
groups = 20  # the number of points in the calibration plot
splits = 100
seed = 1
out = None  # a folder for the tables and figures

# %% jupyter={"source_hidden": true}
import numpy as np
import pandas as pd
import pygam
import statsmodels.api as sm
import yaml
from scipy import stats
from scipy.special import expit, logit
from subcal import analysis

from analysis.base.resources import DATA
from analysis.plots import panels
from analysis.report.numbers import fixed, p_value, percent, significant
from analysis.report.page import Page

page = Page(out)
labels = {}
for example in ("synthetic_icu.yaml", "sir3.yaml"):
    labels |= yaml.safe_load((DATA / example).read_text(encoding="utf-8"))["labels"]

# %% [markdown]
# ## The patients
#
# SIR-3 followed patients who stayed at least two days in one of five ICUs of a university hospital, from February
# 2000 to July 2001. The paper analyses 1,876 of them. The public file holds 1,600, with some covariates slightly
# altered. The synthetic cohort is drawn from a known model and holds no real patient. It was made to resemble the
# study, down to its numbers of patients and of events.
#
# Time is counted in days. Each patient's follow-up ends with pneumonia, with death or discharge, or by *censoring*,
# which means that the patient was lost from sight before either event.

# %%
source = analysis.synthetic_icu() if data is None else data

if str(data).lower().endswith(".rda"):
    outcome = {"event": event or ["e1", "e2"], "event_of_interest": event_of_interest or "e1"}
else:
    outcome = {"event": event or "status", "event_of_interest": event_of_interest or 1}

everyone = analysis.read_cohort(source, time=time, horizon=horizon, **outcome)
columns = covariates or [name for name in everyone.data if name not in (*everyone.outcome_columns, "LRT")]
formula = " + ".join(f"`{name}`" for name in columns)
cohort = analysis.complete_cases(everyone, formula)
incidence = analysis.aalen_johansen(cohort)

# %% jupyter={"source_hidden": true}
page.synthetic = cohort.table.synthetic
not_numeric = cohort.data[columns].select_dtypes(exclude="number").columns
if len(not_numeric):
    raise analysis.InputError(
        f"pygam needs numbers, but these columns hold none: {', '.join(not_numeric)}. "
        "Code each category as 0 or 1, or list the numeric columns in covariates."
    )

kind = "synthetic patients" if page.synthetic else "patients"
competing = np.count_nonzero(cohort.status == 2)
neither = np.count_nonzero(cohort.status == 0)
page.say(
    "patients",
    f"This run has {len(cohort):,} {kind} and {len(columns)} covariates. By day {horizon}, {cohort.events:,} had "
    f"pneumonia and {competing:,} had died or been discharged. "
    f"The other {neither:,} were censored or still in the ICU.",
)
caption = "Figure 1. The share of patients who have had each event, by the Aalen-Johansen estimator. The scales differ."
with page.drawing("incidence", caption, "Two rising step curves, one for each event.", 2, height=2.5) as (left, right):
    panels.steps(left, incidence["event"], **panels.SERIES[0])
    panels.steps(right, incidence["competing"], **panels.SERIES[1])
    left.set(title="Pneumonia", xlabel="Day", ylabel="Cumulative incidence")
    right.set(title="Death or discharge", xlabel="Day")
    panels.as_percent(left.yaxis)
    panels.as_percent(right.yaxis)

# %% [markdown]
# A model must be checked on patients that it has not seen. So we divide the cohort at random, into a *learning
# sample* that fits the model and a *validation sample* that checks it. We follow one such split in full, and then
# repeat it many times.

# %%
learning, validation = analysis.split_cohort(cohort, learning_fraction, seed)

# %% jupyter={"source_hidden": true}
page.say(
    "split",
    f"The learning sample has {len(learning):,} patients, of whom {learning.events:,} had pneumonia. "
    f"The validation sample has {len(validation):,}, of whom {validation.events:,} had it.",
)

# %% [markdown]
# ## The weights and the person-period table
#
# The *subdistribution hazard* $\lambda(t \mid x)$ is the chance of pneumonia on day $t$, for a patient with the
# covariates $x$ who has not had it so far [2, 3]. That includes patients who have died or been discharged. Keeping
# them at risk is what makes this one hazard give the risk of pneumonia by day $t$:
#
# $$F(t \mid x) = 1 - \prod_{s=1}^{t} (1 - \lambda(s \mid x)).$$
#
# A discharged patient should stay at risk until the day on which they would have been censored. We never see that
# day, so we weigh each later day by the chance that it had not yet come. Let $G(t)$ be the chance of being
# uncensored after day $t$, estimated from the learning sample by Kaplan-Meier. A patient whose last day is $T$ has
# this weight $w$ on day $t$:
#
# | Day | Weight |
# |---|---|
# | Up to and including $T$ | 1 |
# | After pneumonia or censoring | 0 |
# | After death or discharge | $G(t - 1) / G(T - 1)$ |
#
# The *person-period table* has a row for each patient and day. Its outcome $y$ is 1 on the day of pneumonia and
# otherwise 0. [Lesson 1](04_person_periods.ipynb) works through these weights on six patients.

# %%
uncensored = analysis.censoring_survival(learning)  # G(0), G(1), ..., G(horizon - 1)


def person_period_table(sample):
    """A row for each patient and day of positive weight."""
    patient = np.repeat(np.arange(len(sample)), horizon)
    day = np.tile(np.arange(1, horizon + 1), len(sample))
    last_day = sample.period[patient]
    had_pneumonia = sample.status[patient] == 1
    had_competing_event = sample.status[patient] == 2

    weight = np.where(day <= last_day, 1.0, 0.0)
    carried = had_competing_event & (day > last_day) & (uncensored[day - 1] > 0)
    weight[carried] = uncensored[day[carried] - 1] / uncensored[last_day[carried] - 1]
    y = had_pneumonia & (day == last_day)

    table = pd.DataFrame({"patient": patient, "day": day, "y": y.astype(int), "weight": weight})
    return table[table["weight"] > 0]


learning_rows = person_period_table(learning)
validation_rows = person_period_table(validation)

# %% jupyter={"source_hidden": true}
page.say(
    "table",
    f"The learning sample's table has {len(learning_rows):,} rows of positive weight, and the validation sample's "
    f"has {len(validation_rows):,}.",
)
imagined = analysis.read_cohort(pd.DataFrame({"day": [2, 2], "status": [1, 2]}), censored=None, horizon=horizon)
excerpt = person_period_table(imagined).query("day <= 4")
excerpt["patient"] = excerpt["patient"].map({0: "Pneumonia on day 2", 1: "Discharged on day 2"})
page.table("imagined_rows", excerpt, "The first four days of the table, for two imagined patients.")

days = np.arange(1, horizon + 1)
example_day = min(5, horizon - 1)
after_discharge = np.where(days <= example_day, 1, uncensored / uncensored[example_day - 1])
caption = (
    f"Figure 2. The weights of two imagined patients whose last day is day {example_day}. One fades from the risk set "
    "as other patients are censored, and the other leaves it at once."
)
with page.drawing("weights", caption, "One weight falls slowly from 1, and the other drops to 0.", height=2.3) as (ax,):
    ax.step(days, after_discharge, where="mid", label="Death or discharge", **panels.SERIES[0])
    ax.step(days, days <= example_day, where="mid", label="Pneumonia or censoring", **panels.SERIES[1])
    ax.set(xlabel="Day", ylabel="Weight")
    ax.legend(loc="center", title=f"On day {example_day}")

# %% [markdown]
# ## The model, fitted with pygam
#
# The model is a weighted binary regression on that table, with the complementary log-log link:
#
# $$\log(-\log(1 - \lambda(t \mid x))) = \gamma_0(t) + x^\top \gamma.$$
#
# With this link it is Fine and Gray's model [2] in discrete time, and $e^\gamma$ are subdistribution hazard ratios.
#
# The *baseline* $\gamma_0(t)$ describes how the hazard moves over time. Late days have too few events for a
# coefficient each, so the paper uses a *P-spline* [4]. That is a weighted sum of smooth bumps, here ten cubic
# B-splines, with a penalty on the squared second differences of their coefficients. The *smoothing parameter* sets
# the size of the penalty: a large one gives a straight line, and a small one follows the data.
# [Lesson 2](05_fitting.ipynb) draws the bumps and the penalty.
#
# pygam fits each of the `smoothings` and keeps the one with the lowest UBRE (unbiased risk estimator), which is the
# deviance plus a charge for each effective degree of freedom. pygam has no complementary log-log link, so we define it.


# %%
class CLogLog(pygam.links.Link):
    def link(self, mu, dist):
        return np.log(-np.log1p(-np.clip(mu, 1e-300, 1 - 1e-15)))

    def mu(self, lp, dist):
        return np.clip(-np.expm1(-np.exp(lp)), 1e-100, 1 - 1e-15)

    def gradient(self, mu, dist):
        return -1 / ((1 - mu) * np.log1p(-mu))


def features(sample, rows):
    """For each row, the day and then the patient's covariates."""
    values = sample.data[columns].to_numpy(dtype=float)
    return np.column_stack([rows["day"], values[rows["patient"]]])


n_splines = min(10, horizon)
terms = pygam.s(0, n_splines=n_splines, spline_order=3, edge_knots=[1, horizon])
for position in range(1, len(columns) + 1):
    terms += pygam.l(position)

# A row for each candidate and a column for each term. Only the baseline is penalised.
penalties = np.zeros((len(smoothings), len(terms)))
penalties[:, 0] = sorted(smoothings, reverse=True)

# The bumps add up to 1, so they already hold an intercept.
gam = pygam.GAM(terms, distribution="binomial", link=CLogLog(name="cloglog"), fit_intercept=False, tol=1e-6)
X = features(learning, learning_rows)
if len(smoothings) > 1:
    gam.gridsearch(X, learning_rows["y"], learning_rows["weight"], lam=penalties, objective="UBRE", progress=False)
else:
    gam.set_params(lam=list(penalties[0])).fit(X, learning_rows["y"], learning_rows["weight"])

smoothing = float(gam.lam[0][0])
coefficients = pd.DataFrame(
    {"estimate": gam.coef_[n_splines:], "std_error": gam.statistics_["se"][n_splines:]},
    index=pd.Index(columns, name="covariate"),
)

# %% jupyter={"source_hidden": true}
baseline_edf = gam.statistics_["edof"] - len(columns)
text = f"pygam chose the smoothing {smoothing:g}, so the baseline has {baseline_edf:.1f} effective degrees of freedom."
if smoothing in (min(smoothings), max(smoothings)):
    text += " That is at the end of the values in smoothings, so a value beyond them might fit better."
page.say("smoothing", text)

average_patient = np.column_stack([days, np.tile(learning.data[columns].mean(), (horizon, 1))])
band = gam.confidence_intervals(average_patient, width=0.95)
baseline = pd.DataFrame({"hazard": gam.predict_mu(average_patient), "lower": band[:, 0], "upper": band[:, 1]})
caption = "Figure 3. pygam's hazard for a patient with the mean covariates, with a pointwise 95% band."
with page.drawing("baseline", caption, "The fitted hazard over the days, in a band.", height=2.5) as (ax,):
    panels.band(ax, days, baseline, "hazard")
    ax.set(xlabel="Day", ylabel="Subdistribution hazard", ylim=(0, 1.6 * baseline["hazard"].max()))

margin = stats.norm.ppf(0.975) * coefficients["std_error"]
ratios = np.exp(coefficients["estimate"]).map(significant)
lower = np.exp(coefficients["estimate"] - margin).map(significant)
upper = np.exp(coefficients["estimate"] + margin).map(significant)
shown = pd.DataFrame({"Hazard ratio (95% interval)": ratios + " (" + lower + " to " + upper + ")"})
caption = "Table 1. pygam's subdistribution hazard ratios, for one unit of each covariate."
page.table("coefficients", coefficients, caption, shown.rename(labels).rename_axis("Covariate"))

# %% [markdown]
# ## The calibration plot
#
# pygam's fit now predicts a hazard for each row of the validation table. We sort the rows into groups at the
# percentiles of these predictions. In each group we compare the mean prediction with the share of rows that hold an
# event, both weighted by $w$. The points of a calibrated model lie near the diagonal.

# %%
predicted = gam.predict_mu(features(validation, validation_rows))
weight = validation_rows["weight"]
y = validation_rows["y"]

group = pd.qcut(predicted, groups, labels=False, duplicates="drop") + 1
sums = pd.DataFrame({"weight": weight, "expected": weight * predicted, "events": weight * y}).groupby(group).sum()
points = pd.DataFrame({"predicted": sums["expected"] / sums["weight"], "observed": sums["events"] / sums["weight"]})

limits = sm.stats.proportion_confint(sums["events"], sums["weight"], method="wilson")
points["observed_lower"] = limits[0].where(sums["events"] > 0, 0)
points["observed_upper"] = limits[1]

# %% jupyter={"source_hidden": true}
meets_diagonal = points["predicted"].between(points["observed_lower"], points["observed_upper"])
finding = f"The intervals of {meets_diagonal.sum()} of the {len(points)} groups meet the diagonal."
caption = (
    "Figure 4. Observed against predicted hazards in the validation sample, with 95% Wilson intervals. The right "
    f"panel spreads out the small hazards. {finding}"
)
with page.drawing("calibration", caption, f"Two calibration plots. {finding}", 2, height=3.6) as (left, right):
    panels.observed_against_predicted(left, points)
    panels.observed_against_predicted(right, points, root=True)
    left.set(title="As in the paper", xlabel="Mean predicted hazard", ylabel="Observed hazard")
    right.set(title="On a square-root scale", xlabel="Mean predicted hazard")
page.table("groups", points.rename_axis("group"), "The points of Figure 4.", fold="The groups as a table")

# %% [markdown]
# ## The recalibration model and its three tests
#
# The *recalibration model* [5] sums the plot up in two numbers. It is a weighted logistic regression of the outcome
# on the logit of the predicted hazard $\hat\lambda$:
#
# $$\operatorname{logit} \lambda = a + b \, \operatorname{logit} \hat\lambda.$$
#
# Predictions that need no correction have the intercept $a = 0$ and the slope $b = 1$. A slope below 1 means that
# they vary too much. Three likelihood-ratio tests [6] compare the fits with nothing free, with $a$ alone free, and
# with both free:
#
# | Test | Null hypothesis | It asks |
# |---|---|---|
# | (i) Overall | $a = 0$ and $b = 1$ | Is anything wrong? |
# | (ii) Calibration in the large | $a = 0$, given $b = 1$ | Are the hazards too high or too low? |
# | (iii) Refinement | $b = 1$, with $a$ free | Do they vary too much or too little? |
#
# [Lesson 3](06_reading_calibration.ipynb) shows what each kind of fault does to the plot and to the tests.

# %%
predicted_logit = logit(np.clip(predicted, 1e-12, 1 - 1e-12))
design = pd.DataFrame({"a": 1.0, "b": predicted_logit}, index=y.index)
binomial = sm.families.Binomial()

both_free = sm.GLM(y, design, binomial, var_weights=weight).fit()
a_free = sm.GLM(y, design[["a"]], binomial, var_weights=weight, offset=predicted_logit).fit()
deviance_as_predicted = binomial.deviance(y, expit(predicted_logit), weight)

tests = pd.DataFrame(
    [
        ("(i) Overall", deviance_as_predicted - both_free.deviance, 2),
        ("(ii) Calibration in the large", deviance_as_predicted - a_free.deviance, 1),
        ("(iii) Refinement", a_free.deviance - both_free.deviance, 1),
    ],
    columns=["test", "statistic", "df"],
).set_index("test")
tests["p_value"] = stats.chi2.sf(tests["statistic"], tests["df"])

# %% jupyter={"source_hidden": true}
estimates = pd.concat([both_free.conf_int(), a_free.conf_int()]).set_axis(["lower", "upper"], axis="columns")
estimates.insert(0, "estimate", [*both_free.params, *a_free.params])
estimates.index = pd.Index(["Intercept a", "Slope b", "Intercept a, given b = 1"], name="Parameter")
shown = estimates.map(fixed).set_axis(["Estimate", "Lower 95% limit", "Upper 95% limit"], axis="columns")
page.table("recalibration", estimates, "Table 2. The recalibration model of pygam's predictions.", shown)

shown = pd.DataFrame({"χ²": tests["statistic"].map(fixed), "df": tests["df"], "p": tests["p_value"].map(p_value)})
page.table("tests", tests, "Table 3. The three tests in this split.", shown.rename_axis("Test"))

# %% [markdown]
# ## The fast solver
#
# pygam takes seconds for one split, and the study needs many. subcal's own solver maximises the same penalised
# likelihood without building the table, in a small part of that time. Before we rely on it, we repeat this split
# with it. At pygam's smoothing it should give the same numbers.
#
# Left to choose, the fast solver searches all smoothings and not a list. Its UBRE also counts each degree of freedom
# once, where pygam's counts it 1.4 times. It follows R's mgcv in this, which the paper used.

# %%
same_smoothing = analysis.fit(learning, formula, smoothing=smoothing)
same_calibration = analysis.calibrate(same_smoothing, validation, groups)

own_smoothing = analysis.fit(learning, formula)
own_calibration = analysis.calibrate(own_smoothing, validation, groups)

# %% jupyter={"source_hidden": true}
test_names = ["p of test (i)", "p of test (ii)", "p of test (iii)"]


def summary(model, result):
    return [model.smoothing, model.edf, result.intercept, result.slope, *result.tests["p_value"]]


agreement = pd.DataFrame(
    {
        "pygam and statsmodels": [smoothing, gam.statistics_["edof"], *both_free.params, *tests["p_value"]],
        "Fast solver, same smoothing": summary(same_smoothing, same_calibration),
        "Fast solver, own smoothing": summary(own_smoothing, own_calibration),
    },
    index=pd.Index(
        ["Smoothing", "Effective degrees of freedom", "Intercept a", "Slope b", *test_names], name="Quantity"
    ),
)
page.table("agreement", agreement, "Table 4. The same split, computed in three ways.")

coefficient_gaps = coefficients["estimate"].to_numpy() - same_smoothing.coefficients["estimate"].to_numpy()
calibration_gaps = agreement["pygam and statsmodels"] - agreement["Fast solver, same smoothing"]
largest_gap = np.abs([*coefficient_gaps, *calibration_gaps["Intercept a":]]).max()
if largest_gap < 0.001:
    text = "At the same smoothing, no coefficient, neither a nor b, and no p-value differs by as much as 0.001."
    page.say("agreement", text, "The two agree.")
else:
    page.warn([f"pygam and the fast solver differ by up to {largest_gap:.2g} in a coefficient, a, b or a p-value."])

# %% [markdown]
# ## Many random splits
#
# One validation sample holds few events, so its result owes much to chance. Like the paper, we repeat the analysis
# on many random splits. Each estimates its own $G$, chooses its own smoothing and fits its own model. The splits
# share their patients, so their spread is not a confidence interval.

# %%
study = analysis.split_study(cohort, formula, splits, learning_fraction, seed, n_jobs=1, progress=False)
fitted = study[study["failure"] == ""]
rejected = (fitted[["p_overall", "p_in_the_large", "p_refinement"]] < 0.05).mean()

# %% jupyter={"source_hidden": true}
page.record.table("splits", study)
caption = (
    f"Figure 5. The estimates and the tests in {len(fitted):,} splits. On the left, dashed lines mark perfect "
    "calibration. On the right, p is below 0.05 above the dashed line, and the axis is compressed above 4."
)
with page.drawing("splits", caption, "Box plots of the estimates and of the p-values.", 2, height=3) as (left, right):
    analysis.plots.splits(fitted, left)
    analysis.plots.split_p_values(fitted, right)

# %% [markdown]
# ## Discussion
#
# Table 5 sets this run beside the figures that the paper reports. The paper followed one random split of its own,
# so the rows on one split can agree only roughly. Its findings rest on the rows for all splits.

# %% jupyter={"source_hidden": true}
mean_a = fitted["intercept"].mean()
mean_b = fitted["slope"].mean()
mean_level = fitted["offset_intercept"].mean()
small_groups = (points[["predicted", "observed"]] < 0.005).all(axis="columns").sum()
rejected_text = "{}, {} and {}".format(*rejected.map(percent))

beside = pd.DataFrame(
    [
        ("Patients", "1,876", f"{len(cohort):,}"),
        ("Patients with pneumonia", "158", f"{cohort.events:,}"),
        ("Learning and validation patients", "1,500 and 376", f"{len(learning):,} and {len(validation):,}"),
        ("One split: groups with hazards below 0.005", "18 of 20", f"{small_groups} of {len(points)}"),
        ("One split: intercept a", "0.039", fixed(both_free.params["a"], 3)),
        ("One split: slope b", "0.984", fixed(both_free.params["b"], 3)),
        ("One split: p of tests (i), (ii), (iii)", "0.809, 0.518, 0.935", ", ".join(tests["p_value"].map(p_value))),
        ("All splits: mean intercept a", "below 0", fixed(mean_a)),
        ("All splits: mean slope b", "between 0 and 1", fixed(mean_b)),
        ("All splits: share in which tests (i), (ii), (iii) reject", "a minority", rejected_text),
    ],
    columns=["Quantity", "Berger and Schmid", "This run"],
)
page.table("beside_the_paper", beside, "Table 5. The figures that the paper reports, and those of this run.")

findings = {
    "the mean intercept is below 0": mean_a < 0,
    "the mean slope lies between 0 and 1": 0 < mean_b < 1,
    "no test rejects in as many as half of the splits": rejected.max() < 0.5,
}
repeated = [finding for finding, holds in findings.items() if holds]
not_repeated = [finding for finding, holds in findings.items() if not holds]
text = f"This run repeats {len(repeated)} of the paper's {len(findings)} findings over the splits."
if repeated:
    text += f" As in the paper, {'; '.join(repeated)}."
if not_repeated:
    text += f" Unlike the paper, it does not find that {', or that '.join(not_repeated)}."
page.say("findings", text, "The paper's findings.")

share_below_1 = (fitted["slope"] < 1).mean()
text = f"The mean slope is {fixed(mean_b)}, and the slope is below 1 in {percent(share_below_1)} of splits. "
if mean_b < 0.95:
    text += (
        "So on average the predictions vary too much, which is the usual sign of overfitting. A typical split "
        f"estimates {fitted['edf'].median():.0f} effective parameters from "
        f"{fitted['learning_events'].median():,.0f} events."
    )
elif mean_b > 1.05:
    text += "So on average the predictions vary too little."
else:
    text += "So on average the predictions vary about as much as they should."
page.say("spread", text, "The spread of the predictions.")

correlation = fitted["intercept"].corr(fitted["slope"])
page.say(
    "level",
    "The paper reads a negative intercept as hazards that are too high. But a is the correction at a predicted hazard "
    f"of 0.5, and the highest group in Figure 4 has a mean of {significant(points['predicted'].max(), 2)}. Over the "
    f"splits, the correlation of a with the slope is {fixed(correlation)}. The level is better read from the intercept "
    f"given b = 1. Its mean is {fixed(mean_level)}, so the observed odds were {fixed(np.exp(mean_level))} times the "
    "predicted ones.",
    "Their level.",
)

typical_events = fitted["validation_events"].median()
factor = np.exp(stats.norm.ppf(0.975) / np.sqrt(typical_events))
page.say(
    "power",
    f"The three tests rejected in {rejected_text} of splits, where exactly right hazards would give about 5%. "
    "A fitted model is never exactly right, and the tests can detect its chance errors too. On the other hand, a "
    f"typical validation sample holds {typical_events:,.0f} events, which fix the level only to within a factor of "
    f"about {factor:.1f} (95% interval). So a test that does not reject leaves room for an error of that size.",
    "What the tests can tell.",
)

# %% [markdown]
# Both checks pool all patients and days, so errors in opposite directions can cancel, and neither shows that each
# kind of patient gets the right risk. The [calibration report](01_calibration_report.ipynb) asks that question too,
# and [Lesson 4](07_mending.ipynb) shows how to find and mend such a fault. All splits also come from one cohort, so
# they say nothing about another hospital. That needs an [external validation](02_external_validation.ipynb). The
# paper's other half, on simulated data, is repeated in the [simulation study](03_simulation.ipynb).

# %% jupyter={"source_hidden": true} tags=["verdict"]
if page.synthetic:
    page.say(
        "synthetic",
        "These patients are simulated, so the results say nothing about real ones.",
        "Synthetic data.",
        "notice",
    )
page.say(
    "summary",
    f"We fitted a discrete-time subdistribution hazard model of pneumonia to {len(cohort):,} {kind} in intensive care, "
    f"of whom {cohort.events:,} had it by day {horizon}, and checked its calibration in {len(fitted):,} random splits. "
    f"The recalibration model had a mean intercept of {fixed(mean_a)} and a mean slope of {fixed(mean_b)}, where 0 and "
    f"1 are ideal. Its three tests rejected calibration in {rejected_text} of splits. This repeats {len(repeated)} of "
    f"the {len(findings)} findings that Berger and Schmid report for their splits.",
    "Summary.",
    "verdict",
)
page.record.save(command="study", synthetic=page.synthetic)

# %% [markdown]
# ## References
#
# The method and the paper's figures are taken from [1], which gives [2], [3], [5] and [6] as its sources.
#
# 1. Berger M, Schmid M. Assessing the calibration of subdistribution hazard models in discrete time.
#    arXiv 2001.11240.
# 2. Fine JP, Gray RJ. A proportional hazards model for the subdistribution of a competing risk.
#    *Journal of the American Statistical Association* 1999; 94: 496–509.
# 3. Berger M, Schmid M, Welchowski T, Schmitz-Valckenberg S, Beyersmann J. Subdistribution hazard models for
#    competing risks in discrete time. *Biostatistics* 2020; 21: 449–466.
# 4. Eilers PHC, Marx BD. Flexible smoothing with B-splines and penalties. *Statistical Science* 1996; 11: 89–121.
#    As given in the documentation of mgcv.
# 5. Cox DR. Two further applications of a model for binary regression. *Biometrika* 1958; 45: 562–565.
# 6. Miller ME, Langefeld CD, Tierney WM, Hui SL, McDonald CJ. Validation of probabilistic predictions.
#    *Medical Decision Making* 1993; 13: 49–58.
# 7. Servén D, Brummitt C. pyGAM: Generalized additive models in Python. Zenodo 2018. doi:10.5281/zenodo.1208723.
# 8. The public SIR-3 patients, published by Berger and Schmid: `github.com/jmober/SubDistDiscSurvival`.
