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
# # Lesson 4: Finding a fault and mending it
#
# There are two questions to ask of predicted risks.
#
# 1. **Calibration.** Of the patients who are given 10%, do 10% have the event?
# 2. **Individual risks.** Is the risk right for each kind of patient?
#
# A model can pass the first and fail the second. Here we simulate such a cohort, let `analysis.assess` answer both
# questions, mend the formula, and check again.
#
# All data here is synthetic. Change the parameters below and run the notebook again.

# %% tags=["parameters"]
patients = 4000
bend = 0.35  # how much both low and high sodium raise the hazard
fading = 0.25  # how much of surgery's effect is lost each day
resamples = 30
seed = 1

# %%
import numpy as np
import pandas as pd
from subcal import analysis

from analysis.plots import Labels
from analysis.report import present
from analysis.report.numbers import percent, spans
from analysis.report.page import Page

page = Page(synthetic=True, labels=Labels(event="an infection", period="day"))
rng = np.random.default_rng(seed)

# %% [markdown]
# ## A cohort whose truth we know
#
# Older patients are at higher risk. So are those whose sodium is far from 140, on *either* side. Surgery raises
# the hazard at first, and its effect then fades. Patients who escape infection go home, and a few are lost.


# %%
def draw(size):
    """A cohort, and each patient's true risk by each of 20 days."""
    age = rng.normal(65, 12, size)
    sodium = rng.normal(140, 4, size)
    surgery = rng.integers(0, 2, size)
    steady_part = -4.8 + 0.04 * (age - 65) + bend * ((sodium - 140) / 4) ** 2
    fading_part = np.outer(surgery, 1.5 * (1 - fading) ** np.arange(20))
    rate = np.exp(steady_part[:, None] + fading_part)
    risk = 1 - np.exp(-rate.cumsum(axis=1))

    infected_on = 1 + (risk < rng.random((size, 1))).sum(axis=1)
    is_infected = infected_on <= 20
    ends_on = np.where(is_infected, infected_on, rng.geometric(0.1, size))
    lost_on = rng.geometric(0.02, size)
    frame = pd.DataFrame({"age": age, "sodium": sodium, "surgery": surgery})
    frame["day"] = np.minimum(ends_on, lost_on)
    frame["status"] = np.select([lost_on < ends_on, is_infected], [0, 1], 2)
    return analysis.read_cohort(frame, horizon=20), risk


cohort, truth = draw(patients)

# %% [markdown]
# ## The two answers
#
# The obvious formula has a straight line for each covariate, and effects that never change.

# %%
checking = dict(times=[3, 20], resamples=resamples, seed=seed, n_jobs=1, progress=False)
first = analysis.assess(cohort, "age + sodium + surgery", **checking)
present.verdict(page, first)

# %% [markdown]
# Look at day 20 in the table. Observed/expected and the slope are near 1, and yet many patients' risks are off. A
# group of patients with one prediction holds some whose true risk is much higher and some whose true risk is much
# lower, and their errors cancel. The plots of the findings show this, because they group patients by a covariate.
#
# A patient is *off* if the true and the predicted risk differ by more than 1.25 times. Nobody's true risk is known
# in a real study, so subcal estimates the share who are off. It asks how the outcomes depart from the predictions
# along each covariate and each pair, and shrinks the departures that chance can explain. Here we know the truth,
# and can check that estimate.


# %%
def share_off(model, patients, true_risk):
    """By day 3 and day 20."""
    ratio = model.predict_incidence(patients, [3, 20]) / true_risk[:, [2, 19]]
    return np.mean((ratio > 1.25) | (ratio < 1 / 1.25), axis=0)


shares = first.individual_error.assign(true=share_off(first.model, cohort, truth))
shown = pd.DataFrame({"Estimated": spans(shares, "share_off", percent), "True": shares["true"].map(percent)})
page.table("shares", shares, "The share of patients who are off.", shown.rename_axis("By day"))

# %% [markdown]
# The verdict rests on this total. The *findings* only explain it, and many small faults can add up to a large
# error although no test finds any of them.
#
# ## Mend it
#
# `s(x)` lets an effect bend, and `varying(x)` lets it change over time. `first.mends` holds the formula from
# above. A mend is offered only if it predicted better in patients who took no part in choosing it.

# %%
mended = first.mends.get("formula", first.model.formula)
second = analysis.assess(cohort, mended, **checking)
present.model(page, second.model)

# %% [markdown]
# Compare the curves with the truth that we planted. In a real study, this is the moment to ask a clinician
# whether their shapes make sense.
#
# ## Check again
#
# Each time gets its own answers. An early time has fewer events, so its answer may stay inconclusive.

# %%
present.verdict(page, second)

# %% [markdown]
# The mend was chosen by looking at these patients, and the bootstrap cannot repeat that choice. After one or two
# clear findings this matters little; after many rounds of trying, it does. New patients settle the question.
# Here we can draw some, and even compare each prediction with the true risk.

# %%
fresh, fresh_truth = draw(patients)
rows = {}
for name, model in {"First": first.model, "Mended": second.model}.items():
    by_day_3, by_day_20 = share_off(model, fresh, fresh_truth)
    auc = analysis.score(model, fresh, [20])["auc"][20]
    rows[name] = {"Off by day 3": percent(by_day_3), "Off by day 20": percent(by_day_20), "AUC by day 20": auc}
page.table("fresh", pd.DataFrame(rows).T.rename_axis("Model"), "Both models in new patients.")

# %% [markdown]
# ## The error that no formula mends
#
# Even the right formula is off when it learns from few events. The *instability* plot shows this. Each dot is one
# patient's risk from a model that was fitted to a bootstrap resample, against the risk from the model itself.

# %%
smaller = analysis.assess(cohort.subset(slice(patients // 8)), mended, **checking)
caption = f"The mended formula, learned from {smaller.events} events (left) and from {second.events} (right)."
with page.drawing("instability", caption, "The dots spread more widely with fewer events.", panels=2) as axes:
    for ax, result in zip(axes, (smaller, second), strict=True):
        analysis.plots.instability(result, ax, labels=page.labels)
page.say("smaller", f"With fewer events, the verdict is “{smaller.verdict}”. {smaller.next_step}")

# %% [markdown]
# ## Exercises
#
# **1.** Take 1,000 patients, and fit a square for sodium beside 30 covariates of pure noise. What does
# `assess` find, and does its mend work?

# %% jupyter={"source_hidden": true}
# The code of the solution
with page.folded("Solution"), page.without_cautions():
    noise = pd.DataFrame(rng.normal(size=(1000, 30))).add_prefix("noise")
    noisy = analysis.read_cohort(draw(1000)[0].data.reset_index(drop=True).join(noise), horizon=20)
    bloated = " + ".join(["age + I((sodium - 140) ** 2) + surgery", *noise])
    for penalty in (None, "ridge"):
        result = analysis.assess(noisy, bloated, penalty=penalty, **checking | {"times": [20]})
        apparent = result.apparent["risk_slope"][20]
        corrected = result.scores["risk_slope"][20]
        page.say(
            f"solution_1_{penalty}",
            f"The risk slope is {apparent:.2f} in the model's own patients, and {corrected:.2f} once corrected. "
            f"Findings: {', '.join(result.findings['kind']) or 'none'}.",
            f"With penalty={penalty!r}.",
        )
    page.say("solution_1", "Ridge shrinks all effects, the real ones too. Leaving the noise out is better still.")

# %% [markdown]
# **2.** Assess the first formula in only 150 patients. It is as wrong as before. What is the verdict?

# %% jupyter={"source_hidden": true}
# The code of the solution
with page.folded("Solution"), page.without_cautions():
    small = analysis.assess(cohort.subset(slice(150)), "age + sodium + surgery", **checking)
    page.say(
        "solution_2",
        f"The verdict is “{small.verdict}”. {small.reason} So few events may or may not show a large fault. They "
        "can never show that the error is small, and so a small cohort is never called good.",
    )

# %% [markdown]
# Next: [Lesson 5: Comparing models](08_comparing_models.ipynb)
