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
# # Lesson 1: From patients to weighted person-periods
#
# A patient in intensive care may catch pneumonia, or may first die or go home. The second outcome *competes*
# with the first: once it has happened, pneumonia in the unit is no longer possible. This lesson follows six
# invented patients, few enough to check on paper, and answers three questions:
#
# 1. How does a list of patients become a table that ordinary binary regression can fit?
# 2. Why do patients stay in that table after they have died or gone home?
# 3. What goes wrong if they are treated as censored?
#
# All data here is synthetic. Change the parameters below and run the notebook again.

# %% tags=["parameters"]
days = [1, 2, 2, 3, 4, 4]  # each patient's last day of follow-up
statuses = [2, 1, 0, 2, 1, 0]  # 0 censored, 1 pneumonia, 2 death or discharge
horizon = 4  # the last day to model
patients = 5000  # in the larger cohort at the end
seed = 1

# %%
import numpy as np
import pandas as pd
from subcal import analysis

from analysis.plots import panels
from analysis.report.page import Page

page = Page(synthetic=True)

# %% [markdown]
# ## Six patients
#
# Each patient has a last day and a reason why follow-up ended then. *Censored* means that we lost sight of
# the patient, who was event-free through that day and might still have either event later. A competing event
# is different: we know that pneumonia will never follow.

# %%
frame = pd.DataFrame({"day": days, "status": statuses})
cohort = analysis.read_cohort(frame, time="day", event="status", horizon=horizon)
endings = {0: "censored", 1: "pneumonia", 2: "death or discharge"}
listed = frame.assign(ending=frame["status"].map(endings))
listed.index = cohort.data.index.rename("patient")
page.table("patients", listed, "The patients.")

# %%
caption = "How long each patient was followed, and how that ended."
with page.drawing("follow_up", caption, "A line for each patient, with a mark at its end.", height=2.4) as (ax,):
    ax.hlines(listed.index, 0, listed["day"], color=panels.GREY)
    for (ending, some), marker in zip(listed.groupby("ending"), panels.MARKERS, strict=False):
        ax.plot(some["day"], some.index, marker, markersize=8, label=ending)
    ax.set(xlabel="Day", ylabel="Patient", yticks=listed.index, ylim=(len(listed) + 0.5, 0.5))
    panels.whole_ticks(ax.xaxis)
    ax.figure.legend(loc="outside right center")

# %% [markdown]
# ## Two hazards
#
# We want the *cumulative incidence* $F(t)$, the chance of pneumonia by day $t$. A hazard is the chance of
# pneumonia on one day among those "at risk". There are two ways to say who they are.
#
# - The *cause-specific hazard* counts only patients who are still in the unit. It describes the infection,
#   but does not give $F$ by itself: a patient's risk also depends on how soon they leave.
# - The *subdistribution hazard* $\lambda(t)$ counts everyone who has not had pneumonia so far, even those who
#   have died or gone home.
#
# The second sounds absurd, since those patients cannot fall ill. Think of it as bookkeeping. $1 - F(t)$ is the
# share of all patients who have not had pneumonia, and that share includes them. Each day it shrinks by the
# factor $1 - \lambda(t)$, so
#
# $$F(t) = 1 - \prod_{s=1}^{t} (1 - \lambda(s)).$$
#
# One hazard thus gives the risk, and whatever raises this hazard raises the risk. That is why it suits a
# prediction model.
#
# ## How long do they stay?
#
# A patient who went home should stay at risk until the day on which we *would* have lost sight of them.
# Keeping them for ever would be unfair, because patients in the unit do drop out, and the risk set would fill
# up with people who cannot have the event. We never see that day, but the other patients tell us its
# distribution. Let $G(t)$ be the chance of being still uncensored after day $t$.
#
# $G$ is a Kaplan-Meier curve in which censoring is the event. On each day the risk set is those censored that
# day plus everyone with a later day. Patients with an event that day are outside it, since events come first.

# %%
by_hand = pd.DataFrame(index=pd.RangeIndex(0, horizon, name="day"))
by_hand["censored"] = [((frame["day"] == day) & (frame["status"] == 0)).sum() for day in by_hand.index]
by_hand["risk set"] = by_hand["censored"] + [(frame["day"] > day).sum() for day in by_hand.index]
by_hand["G by hand"] = (1 - by_hand["censored"] / by_hand["risk set"]).cumprod()
by_hand["G from subcal"] = analysis.censoring_survival(cohort)
page.table("censoring", by_hand, "The chance of being uncensored after each day.")

# %% [markdown]
# ## The person-period table
#
# Now give each patient a row for each day. The outcome $y$ is 1 on the day of pneumonia and otherwise 0. The
# weight says how much of the patient is at risk on day $t$. For a patient whose last day is $T$:
#
# | Days | Weight |
# |---|---|
# | Up to and including $T$ | 1 |
# | After pneumonia or censoring | 0 |
# | After a competing event | $G(t - 1) / G(T - 1)$ |
#
# The ratio is the chance of still being followed on day $t$, given that the patient was followed on day $T$.
# So a patient who went home fades from the risk set at the rate at which others are censored.

# %%
rows = analysis.person_periods(cohort)
page.table("rows", rows, "A row for each patient and day.", fold="The whole table")
weights = rows.pivot(index="patient", columns="period", values="weight").add_prefix("day ")
page.table("weights", listed[["ending"]].join(weights), "The same weights, with a column for each day.")

# %% [markdown]
# Read down a column to get that day's risk set. Events divided by the sum of weights is the estimated
# subdistribution hazard, and the product formula turns it into a risk.
#
# There is an older route to the same quantity. The *Aalen-Johansen estimator* uses no weights: each day it
# multiplies the share still in the unit by the cause-specific hazard, and adds these up. The two routes must
# meet.

# %%
daily = rows.groupby("period")[["y", "weight"]].sum().set_axis(["events", "at risk"], axis="columns")
daily["hazard"] = daily["events"] / daily["at risk"]
daily["risk from the weights"] = 1 - (1 - daily["hazard"]).cumprod()
daily["Aalen-Johansen"] = analysis.aalen_johansen(cohort)["event"]
page.table("daily", daily.rename_axis("day"), "From weights to hazards to risks.")
agree = np.allclose(daily["risk from the weights"], daily["Aalen-Johansen"])
page.say("routes", f"The two estimates of the risk {'agree on every day' if agree else 'differ'}.")

# %% [markdown]
# The table is worth the trouble because it takes covariates. Put age beside each row, regress $y$ on the day
# and on age with these weights, and you have a subdistribution hazard model. That is the next lesson.
#
# ## When a period is longer than a day
#
# So far patients were censored only at the end of a period, so every row's outcome was known. Now make all
# the days one long period. A patient who is lost halfway may or may not have had pneumonia by its end.
# Counting that patient as event-free makes the risk too low.
#
# So subcal gives that patient no weight in the period, and lets those whose outcome is known stand in. With
# $G$ taken from the exact times, a row of the period from time $s$ to time $t$ weighs
#
# $$\frac{G(s)}{G(\min(T, t)-)}.$$
#
# The minus means "just before". The denominator is the chance of being followed for long enough to show this
# outcome, so an outcome that is easily missed counts for more. With periods of one day, these are the weights
# from above. Here $s = 0$, so the numerator is 1.

# %%
long_period = analysis.read_cohort(frame, time="day", event="status", interval=horizon, horizon=1)
long_rows = analysis.person_periods(long_period).set_index("patient")
is_known = (listed["status"] != 0) | (listed["day"] >= horizon)
day_before_end = listed["day"].clip(upper=horizon) - 1
just_before = day_before_end.map(by_hand["G by hand"])
exact = listed[["day", "ending"]].assign(**{"weight by hand": is_known / just_before})
exact["weight from subcal"] = long_rows["weight"]
page.table("exact", exact, f"The weights in one period of {horizon} days.")
page.say(
    "exact",
    f"The weighted share with pneumonia is {np.average(long_rows['y'], weights=long_rows['weight']):.3f}, and "
    f"Aalen-Johansen by day {horizon} gave {daily['Aalen-Johansen'][horizon]:.3f}. Counting everyone as followed "
    f"to the end gives {long_rows['y'].mean():.3f}.",
)

# %% [markdown]
# So the length of a period does not bias the risk. The usual convention, which counts a censored patient as
# event-free through the whole period, is `partial_periods="complete"`. Use it to reproduce Berger and Schmid's
# paper, or their R package discSurv.
#
# ## Why 1 − Kaplan-Meier is too high
#
# It is tempting to call the competing events censored and draw a Kaplan-Meier curve. But censoring means
# "could still have the event, like those who remain". The curve therefore hands each discharged patient the
# later risk of those who stayed, when their true later risk is 0. In the table, the mistake sets their
# weights to 0, so every later hazard has too small a denominator.

# %%
icu = analysis.synthetic_icu(patients, seed)
right = analysis.aalen_johansen(analysis.read_cohort(icu, horizon=30))
# With a single event type, Aalen-Johansen is 1 - Kaplan-Meier.
wrong = analysis.aalen_johansen(analysis.read_cohort(icu.replace({"status": {2: 0}}), horizon=30))

counted = ((icu["status"] == 1) & (icu["day"] <= 30)).mean()
finding = (
    f"Of {patients:,} patients, {counted:.1%} were seen to have pneumonia by day 30. Aalen-Johansen gives "
    f"{right['event'][30]:.1%}, and 1 − Kaplan-Meier gives {wrong['event'][30]:.1%}."
)
with page.drawing("mistake", finding, f"Two rising step curves. {finding}", height=3) as (ax,):
    panels.steps(ax, wrong["event"], label="1 − Kaplan-Meier", **panels.SERIES[1])
    panels.steps(ax, right["event"], label="Aalen-Johansen", **panels.SERIES[0])
    ax.set(xlabel="Day", ylabel="Risk of pneumonia")
    panels.as_percent(ax.yaxis)
    ax.legend()

# %% [markdown]
# Few patients in this cohort are censored, so the plain count is nearly the truth and shows which curve is
# right. The gap grows with the number of competing events, and in intensive care most patients have one.
#
# ## Exercises
#
# **1.** Suppose that every censored patient among the six had instead gone home on that day. What are $G$
# and the weights now? Show that the risk is then a plain proportion.

# %% jupyter={"source_hidden": true}
# The code of the solution
with page.folded("Solution"):
    uncensored = analysis.read_cohort(frame.replace({"status": {0: 2}}), censored=None, horizon=horizon)
    sums = analysis.person_periods(uncensored).groupby("period")[["y", "weight"]].sum()
    risk = 1 - (1 - sums["y"] / sums["weight"]).prod()
    page.say(
        "solution_1",
        "Without censoring G stays 1, so a patient with a competing event keeps the weight 1 to the end. Only "
        f"pneumonia removes anyone, and the product telescopes. The weights give {risk:.3f}; the proportion is "
        f"{uncensored.events}/{len(uncensored)} = {uncensored.events / len(uncensored):.3f}.",
    )

# %% [markdown]
# **2.** In the larger cohort, estimate the risk of death or discharge by day 30 with 1 − Kaplan-Meier, taking
# pneumonia as censoring. Add it to the same estimate for pneumonia. What is wrong with the sum?

# %% jupyter={"source_hidden": true}
# The code of the solution
with page.folded("Solution"):
    swapped = analysis.read_cohort(icu.replace({"status": {1: 0}}), event_of_interest=2, horizon=30)
    naive_sum = wrong["event"][30] + analysis.aalen_johansen(swapped)["event"][30]
    page.say(
        "solution_2",
        f"The two Kaplan-Meier risks add up to {naive_sum:.1%}. The events exclude each other, so their risks can "
        f"never pass 100%. The Aalen-Johansen risks add up to {right['event'][30] + right['competing'][30]:.1%}; "
        "the rest are still in the unit.",
    )

# %% [markdown]
# Next: [Lesson 2: Fitting the model](05_fitting.ipynb)
