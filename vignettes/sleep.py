# %% [markdown]
# # Repeated measures, beside lme4
#
# How much does each night of short sleep slow people's reactions, and how much do people differ?
# Belenky and colleagues (2003) allowed 18 people three hours in bed a night, and timed their
# reactions each day. In the [data](../../datasets/README.md), days 0 and 1 were for training and
# day 2 is the baseline, so we count nights from there.

# %%
import os

import pandas as pd
from matplotlib.figure import Figure

import groupshrink as gs

DRAWS = 300 if os.environ.get("GROUPSHRINK_QUICK") else 2500

days = gs.datasets.load_sleepstudy().query("Days >= 2")
days = days.assign(nights=days["Days"] - 2)

# %% [markdown]
# ## Is a straight line enough?
#
# `(nights | Subject)` gives each person a baseline and a slope, as in lme4. The average slope is
# what we want to know, so it is unpenalised. `s(nights)` lets the average course bend.


# %%
def fit(formula):
    return gs.GroupShrink.from_formula(formula, days, unpenalized=["nights"]).fit(
        DRAWS, warmup=DRAWS // 5, seed=0
    )


curved = fit("Reaction ~ s(nights, k=5) + (nights | Subject)")
print(curved.anova().to_string(float_format="{:.2g}".format))

# %% [markdown]
# There is no sign of a bend within these seven nights, so we go on with the line.
#
# ## The same model in lme4

# %%
res = fit("Reaction ~ nights + (nights | Subject)")
print(res.summary())

# %% [markdown]
# lme4's values are REML estimates with 95% profile intervals, from [this script](../reference.R)
# and [its output](../reference.txt).

# %%
columns = ["mean", "lower", "upper"]
lme4 = pd.DataFrame(
    [[267.97, 251.34, 284.59], [11.44, 7.72, 15.15], [30.96, 19.10, 46.34], [6.77, 4.01, 10.25]],
    index=["baseline", "slope", "sd of baselines", "sd of slopes"],
    columns=["estimate", "lower", "upper"],
)
ours = pd.concat([res.summary_frame()[columns], res.random_sd[columns]]).set_axis(lme4.index)
print(pd.concat({"groupshrink": ours, "lme4": lme4}, axis=1).round(1))

# %% [markdown]
# The baseline and slope agree. Our standard deviations are a little larger: with 18 people their
# posteriors have long upper tails, and we report means where lme4 reports a peak. Neither can say
# much about the correlation of baseline and slope, which lme4 puts at 0.18 (-0.41, 0.81).
#
# ## These people, or people at large?
#
# With `population=False`, `effect` averages over the people in the data, whose slopes are well
# measured. A paper nearly always means people at large, of whom these are a sample of 18. That is
# `population=True`, and its interval is about twice as wide.

# %%
week = {
    "these 18 people": res.effect("nights", [0, 7], population=False).iloc[0],
    "people at large": res.effect("nights", [0, 7], population=True).iloc[0],
}
print(pd.DataFrame(week).T[columns].round())

# %% [markdown]
# Seven short nights add about 80 ms on average. People differ a great deal, though. Here is each
# one's departure from the average baseline and slope.

# %%
res.plot_random_effects()

# %% [markdown]
# ## The table

# %%
print(res.table({"Reaction": "Reaction time (ms)", "nights": "Nights of short sleep"}))

# %% [markdown]
# ## The figure
#
# The dark band is for the average person's course. The light one is for a new person's reaction
# time on one day, and widens because people's slopes differ.


# %%
def plot_course():
    nights = list(range(8))
    course = res.get_prediction({"nights": nights}, population=True).summary_frame()
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    ax = figure.subplots()
    people = days.pivot(index="nights", columns="Subject", values="Reaction")
    ax.plot(people, color="grey", linewidth=0.6)[0].set_label("Each of the 18 people")
    ax.plot(nights, course["mean"], linewidth=2.5, label="Average")
    for kind, label, alpha in [("mean", "credible", 0.35), ("obs", "prediction", 0.12)]:
        band = course[f"{kind}_ci_lower"], course[f"{kind}_ci_upper"]
        ax.fill_between(nights, *band, color="C0", alpha=alpha, lw=0, label=f"95% {label} interval")
    ax.set(xlabel="Nights of three hours in bed", ylabel="Reaction time (ms)")
    ax.legend(frameon=False, loc="upper left")
    return figure


plot_course()
