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
# A model can predict the right number of events, with the right spread, and still be far off for many patients.
# Here we simulate such a cohort, let `analysis.assess` find what is wrong, mend the formula, and check again.
#
# All data here is synthetic. Change the parameters below and run the notebook again.

# %% tags=["parameters"]
patients = 4000
bend = 0.35  # how much both low and high sodium raise the hazard
fading = 0.25  # how much of surgery's effect is lost each day
resamples = 50
seed = 1

# %%
import sys
from pathlib import Path

sys.path.sort(key=lambda folder: Path(folder).resolve() == Path.cwd())  # an analysis.py of yours must not hide subcal

import numpy as np
import pandas as pd

import analysis
from analysis.plots import Labels
from analysis.report import present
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
    age, sodium, surgery = rng.normal(65, 12, size), rng.normal(140, 4, size), rng.integers(0, 2, size)
    steady = -4.8 + 0.04 * (age - 65) + bend * ((sodium - 140) / 4) ** 2
    hazard = -np.expm1(-np.exp(steady[:, None] + np.outer(surgery, 1.5 * (1 - fading) ** np.arange(20))))
    risk = 1 - np.cumprod(1 - hazard, axis=1)
    infected_on = 1 + (risk < rng.random((size, 1))).sum(axis=1)
    status = np.where(infected_on <= 20, 1, 2)
    ends_on, lost_on = np.where(status == 1, infected_on, rng.geometric(0.1, size)), rng.geometric(0.02, size)
    frame = pd.DataFrame({"age": age, "sodium": sodium, "surgery": surgery, "day": np.minimum(ends_on, lost_on)})
    return analysis.read_cohort(frame.assign(status=np.where(ends_on <= lost_on, status, 0)), horizon=20), risk


cohort, _ = draw(patients)

# %% [markdown]
# ## Find the fault
#
# The obvious formula has a straight line for each covariate, and effects that never change.

# %%
checking = dict(times=[3, 20], resamples=resamples, seed=seed, n_jobs=1, progress=False)
first = analysis.assess(cohort, "age + sodium + surgery", **checking)
present.verdict(page, first)

# %% [markdown]
# Look at day 20: observed/expected and the slope are near 1, and the plot follows the diagonal. A group of
# patients with one prediction holds some whose risk is much higher and some whose risk is much lower, and their
# errors cancel. The checks find the fault because they look along each covariate, and along time.
#
# Each finding has a *size*, which says how many patients' risks are off and by how much. With enough patients any
# trifle has a small p-value, so the size decides whether a finding matters.
#
# ## Mend it
#
# `s(x)` lets an effect bend, and `varying(x)` lets it change over time. `first.mends` holds the formula from above.

# %%
mended = first.mends.get("formula", first.model.formula)
second = analysis.assess(cohort, mended, **checking)
present.model(page, second.model)

# %% [markdown]
# Compare the curves with the truth that we planted. In a real study, this is the moment to ask a clinician
# whether their shapes make sense.
#
# ## Check again

# %%
present.verdict(page, second)

# %% [markdown]
# The mend was chosen by looking at these patients, and the bootstrap cannot repeat that choice. After one or two
# clear findings this matters little; after many rounds of trying, it does. New patients settle the question.
# Here we can draw some, and even compare each prediction with the true risk.

# %%
fresh, truth = draw(patients)
rows = {}
for name, model in {"First": first.model, "Mended": second.model}.items():
    ratio = model.predict_incidence(fresh)[:, -1] / truth[:, -1]
    rows[name] = {
        "AUC": analysis.score(model, fresh, [20])["auc"][20],
        "Share off by over 1.5 times": np.mean(np.maximum(ratio, 1 / ratio) > 1.5),
    }
page.table("fresh", pd.DataFrame(rows).T.rename_axis("Model"), "The risk by day 20 in new patients.")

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
        apparent, corrected = result.apparent["risk_slope"][20], result.scores["risk_slope"][20]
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
        f"The verdict is “{small.verdict}”. {small.reason} Checks of so few events can miss a large fault, which "
        "is why a small cohort is never called good.",
    )
