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
# # Lesson 3: Reading calibration
#
# A model is *calibrated* if, among all occasions on which it predicts a hazard of 3%, the event happens 3% of
# the time. With real patients we never know the truth. Here we simulate patients whose true hazards we know,
# spoil those hazards in one way at a time, and watch the plot, the two recalibration coefficients and the tests.
#
# All data here is synthetic. Change the parameters below and run the notebook again.

# %% tags=["parameters"]
patients = 5000
level = 1.5  # multiplies all odds
stretch = 1.6  # multiplies the spread of the logits
tilt = 2.0  # multiplies the last period's odds, and divides the first period's
seed = 1

# %%
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit, logit
from subcal import analysis

from analysis.report import present
from analysis.report.numbers import fixed, p_value
from analysis.report.page import Page

page = Page(synthetic=True)
scenario = analysis.Scenario(k=10, q=0.4, censoring="medium")
cohort, truth = scenario.draw(patients, seed)

# %% [markdown]
# ## The plot
#
# Sort all person-periods by their predicted hazard and cut them into twenty groups. In each group set the
# mean prediction against the share with an event, both weighted as in the first lesson. Start with the true
# hazards, to learn what *perfect* looks like.

# %%
perfect = analysis.calibrate_hazards(truth, cohort)
present.calibration_plot(page, perfect)

# %% [markdown]
# Even the truth does not sit on the diagonal, because each point rests on a limited number of events. Expect
# about one interval in twenty to miss it. Look for a pattern across points, never at one point alone.
#
# ## Two numbers and three tests
#
# The *recalibration model* sums up the pattern. It is a weighted logistic regression of the outcome on the
# logit of the predicted hazard $\hat\lambda$:
#
# $$\operatorname{logit} \lambda = a + b \, \operatorname{logit} \hat\lambda.$$
#
# If the predictions need no correction, $a = 0$ and $b = 1$. We fit it three times: with nothing free, with
# $a$ alone, and with both. Each test compares two of these fits by their likelihood ratio.
#
# | Test | Compares | Asks |
# |---|---|---|
# | (i) Overall | nothing free, with both | Is anything wrong? |
# | (ii) In the large | nothing free, with $a$ alone | Is the level wrong? |
# | (iii) Refinement | $a$ alone, with both | Is the spread wrong? |
#
# Here it is in statsmodels, beside subcal's result.

# %%
rows = analysis.person_periods(cohort).assign(logit=logit(truth).ravel(), one=1.0).query("weight > 0")
options = {"family": sm.families.Binomial(), "var_weights": rows["weight"]}
nothing = options["family"].deviance(rows["y"], expit(rows["logit"]), rows["weight"])
a_alone = sm.GLM(rows["y"], rows[["one"]], offset=rows["logit"], **options).fit()
both = sm.GLM(rows["y"], rows[["one", "logit"]], **options).fit()

ratios = [nothing - both.deviance, nothing - a_alone.deviance, a_alone.deviance - both.deviance]
side_by_side = pd.DataFrame(
    {
        "quantity": ["a", "b", "a, given b = 1", "χ² of test (i)", "χ² of test (ii)", "χ² of test (iii)"],
        "statsmodels": [*both.params, *a_alone.params, *ratios],
        "subcal": [perfect.intercept, perfect.slope, perfect.offset_intercept, *perfect.tests["statistic"]],
    }
)
page.table("recalibration", side_by_side, "The recalibration model of the true hazards.")

# %% [markdown]
# ## Spoiling the predictions
#
# Two helpers serve the rest of the lesson. One keeps the expected number of events right while a fault
# changes something else. The other shows the plots and the numbers for several sets of predictions.


# %%
def at_true_level(logits):
    """Hazards from these logits, shifted until they expect as many events as the true hazards."""
    weights = analysis.person_periods(cohort)["weight"].to_numpy().reshape(truth.shape)
    for _ in range(20):
        logits = logits + np.log(np.sum(weights * truth) / np.sum(weights * expit(logits)))
    return expit(logits)


def inspect(predictions):
    """Show the calibration of each of these named tables of hazards."""
    results = {name: analysis.calibrate_hazards(hazards, cohort) for name, hazards in predictions.items()}
    slopes = "; ".join(f"{name}: slope {fixed(result.slope)}" for name, result in results.items())
    size = {"panels": len(results), "height": 3.2, "width": 3.75 * len(results)}
    with page.drawing("fault", "Groups with 95% intervals.", f"Calibration plots. {slopes}.", **size) as axes:
        for ax, (name, result) in zip(axes, results.items(), strict=True):
            analysis.plots.calibration(result, ax).set_title(name)

    lines = []
    for name, result in results.items():
        estimates = [fixed(result.intercept), fixed(result.slope), fixed(result.offset_intercept)]
        p_values = result.tests["p_value"].map(p_value)
        lines.append([name, *estimates, *p_values])
    columns = ["Predictions", "a", "b", "a, given b = 1", "p (i)", "p (ii)", "p (iii)"]
    page.table("fault", pd.DataFrame(lines, columns=columns), "Recalibration and tests.")


# %% [markdown]
# ### The wrong level
#
# A model that moves to a hospital with fewer events predicts too much for everyone. The points then fall
# *below* the diagonal. The intercept given $b = 1$ estimates the log of the factor that would mend the odds,
# so it turns negative. This is the fault that test (ii) is for. The slope does not change at all.

# %%
inspect({"Too high": expit(logit(truth) + np.log(level)), "Too low": expit(logit(truth) - np.log(level))})

# %% [markdown]
# ### The wrong spread
#
# An overfitted model exaggerates: its high predictions are too high and its low ones too low. The points then
# lie on a line *flatter* than the diagonal, and $b$ falls below 1. A model that was shrunk too much does the
# opposite. This is the fault that test (iii) is for.

# %%
inspect({"Too extreme": at_true_level(stretch * logit(truth)), "Too flat": at_true_level(logit(truth) / stretch)})

# %% [markdown]
# Now look at $a$. Both sets of predictions expect the right number of events, yet $a$ is not near 0. It is the
# height of the line where the logit is 0, which is at a predicted hazard of 50%, far beyond the data. Tilt the
# line about the data and that distant end swings. So with small hazards $a$ mostly mirrors $b$. **Read "too
# high" or "too low" from the intercept given $b = 1$, never from $a$.**
#
# ### The wrong baseline, and the classic mistake
#
# The plot pools all periods. If predictions are too low early and too high late, both errors land in the same
# groups and partly cancel. What is left looks like noise added to the predictions, which lowers the slope.
#
# The classic mistake is to fit the model with competing events taken as censored. That estimates the
# cause-specific hazard, whose risk set is smaller, so the predictions are too high, and more so as time goes on. If
# a caution about censoring appears, it comes from this mistake: the mend is the coding, and not `censoring_by`.

# %%
tilted = at_true_level(logit(truth) + np.log(tilt) * np.linspace(-1, 1, cohort.horizon))
others = scenario.draw(10 * patients, seed + 1)[0].data.replace({"status": {2: 0}})
miscoded = analysis.read_cohort(others, time="period", horizon=cohort.horizon)
mistaken = analysis.fit(miscoded, "x1 + x2 + x3 + x4", baseline="discrete")
timed_faults = {"Wrong baseline": tilted, "Competing taken as censored": mistaken.predict_hazard(cohort)}
inspect(timed_faults)

# %% [markdown]
# Neither plot says that time is to blame. Counting observed and expected events period by period does.

# %%
with page.drawing("periods", "Below 1, predictions were too high.", "Observed over expected, by period.", 2) as axes:
    for ax, (name, hazards) in zip(axes, timed_faults.items(), strict=True):
        analysis.plots.diagnosis(analysis.diagnose(hazards, cohort), ax).set_title(name)

# %% [markdown]
# ## What a p-value can tell you
#
# A test's power comes from the number of events. With few, a real fault goes unnoticed; with very many, a
# harmless one is rejected. So read the intervals first, and ask whether they exclude faults that would matter.

# %%
lines = []
for share in (0.03, 0.1, 0.3, 1):
    size = round(share * patients)
    too_high = expit(logit(truth[:size]) + np.log(1.25))
    result = analysis.calibrate_hazards(too_high, cohort.subset(slice(size)))
    lower, upper = np.exp(result.estimates.loc["offset_intercept", ["lower", "upper"]])
    lines.append([size, result.events, f"{lower:.2f} to {upper:.2f}", p_value(result.tests["p_value"]["in_the_large"])])
columns = ["Patients", "Events", "Factor on the odds, 95% interval", "p (ii)"]
page.table(
    "sizes", pd.DataFrame(lines, columns=columns), "Odds that are 1.25 times too high, so the true factor is 0.8."
)

# %% [markdown]
# One more thing makes tests reject. A fitted model is never exactly the truth, even when its form is right,
# and the tests can detect its chance errors. The simulation report measures how often, and shows the adjusted
# tests that allow for this.
#
# ## Exercises
#
# **1.** Take a model that ignores the patients: in each period it predicts the same hazard for everyone, that
# of another large sample. Is it calibrated? Is it useful?

# %% jupyter={"source_hidden": true}
# The code of the solution
with page.folded("Solution"):
    large_sample, _ = scenario.draw(20 * patients, seed + 2)
    blind = analysis.fit(large_sample, "1", baseline="discrete").predict_hazard(cohort)
    inspect({"No covariates": blind})
    aucs = [analysis.score(hazards, cohort, [cohort.horizon])["auc"].iloc[0] for hazards in (blind, truth)]
    page.say(
        "solution_1",
        "Apart from sampling error it is calibrated, since it gets each period's average right. But its AUC is "
        f"{aucs[0]:.2f}, against {aucs[1]:.2f} for the true hazards: it cannot tell patients apart. Calibration is "
        "needed, but it is not enough.",
    )

# %% [markdown]
# **2.** Repair the predictions that are too extreme with their own $a$ and $b$, and check them again on the
# same patients. What do the tests say, and what does that prove?

# %% jupyter={"source_hidden": true}
# The code of the solution
with page.folded("Solution"):
    extreme = at_true_level(stretch * logit(truth))
    found = analysis.calibrate_hazards(extreme, cohort)
    inspect({"Repaired": expit(found.intercept + found.slope * logit(extreme))})
    page.say(
        "solution_2",
        "The result is perfect by construction, whatever the predictions were, so it proves nothing. A recalibrated "
        "model has learned from these patients, and needs new ones for its own check.",
    )

# %% [markdown]
# Next: [Lesson 4: Finding a fault and mending it](07_mending.ipynb)
