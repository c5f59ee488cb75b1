# %% [markdown]
# # Low birth weight: odds ratios and risk differences
#
# How much likelier is a baby to weigh under 2,500 g if its mother smoked? The
# [data](../../datasets/README.md) are 189 births at Baystate Medical Center in 1986, from Hosmer
# and Lemeshow (1989).

# %%
import os

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import groupshrink as gs

DRAWS = 300 if os.environ.get("GROUPSHRINK_QUICK") else 2500

births = gs.datasets.load_birthwt()
births["preterm"] = (births["ptl"] > 0).astype(int)
print(births.groupby("smoke")["low"].agg(births="size", low="sum", risk="mean").round(2))
print(births.groupby("race", observed=True)[["smoke", "low"]].mean().round(2))

# %% [markdown]
# The crude risks are 41% and 25%. But white mothers smoked most and had the fewest small babies,
# so race hides part of the association.
#
# ## Decide what may be shrunk
#
# Smoking is the exposure, so it is unpenalised. So are its confounders: age, weight, race and an
# earlier premature labour. The prior is left with the things that we are unsure of needing: three
# more risk factors, and any bend in the effects of age and weight. `s(age)` is two terms, and
# naming `age` frees only the straight one.

# %%
formula = "low ~ smoke + s(age) + s(lwt) + race + preterm + ht + ui + ftv"
confounders = ["age", "lwt", "race", "preterm"]


def fit(unpenalized):
    model = gs.GroupShrink.from_formula(formula, births, family="binomial", unpenalized=unpenalized)
    return model.fit(DRAWS, seed=0)


res = fit(["smoke", *confounders])
fits = {"confounders unpenalised": res, "confounders shrunk": fit(["smoke"]), "all shrunk": fit([])}
odds = {name: each.summary_frame(exponentiate=True).loc["smoke"] for name, each in fits.items()}
print(pd.DataFrame(odds).T[["mean", "lower", "upper"]].astype(float).round(2))

# %% [markdown]
# These are odds ratios for smoking, and the choice matters. A shrunk confounder is only partly
# adjusted for, so the estimate slides back towards the crude odds ratio, 2.02. Shrinking smoking
# itself takes it further towards 1. The first row answers our question. R's `glm`, with straight
# lines and no shrinkage, [gives](../reference.txt) 2.36 (1.06, 5.27).
#
# ## From odds to risks
#
# The outcome is common, so the odds ratio is much larger than the ratio of risks. `effect` predicts
# every birth twice, with the mother smoking and not, and compares the average risks.

# %%
print(res.effect("smoke").round(2))
print(res.effect("smoke", kind="ratio").round(2))

# %% [markdown]
# Smoking goes with about 15 more small babies in 100 births, and a risk about 1.6 times as high;
# the same averages from `glm` are 0.15 and 1.61. The intervals run from almost nothing to about
# twice that difference. Two cautions belong beside these numbers:
#
# - They are averages over these mothers, 31% of whom had a small baby. Where the risk is lower, the
#   same odds ratio means a smaller difference. If the births were sampled by their outcome, only
#   the odds ratio has a meaning outside the sample.
# - They are causal only if no confounder is missing, and if smoking does not act through
#   hypertension or uterine irritability, which the model holds fixed.
#
# ## A risk ratio, directly
#
# Many journals expect a risk ratio from a Poisson model with robust errors (Zou, 2004). That model
# takes the ratio to be the same for every mother, so it can predict risks over 1, and it warns if
# it does. The averages above need no such assumption.

# %%
poisson = gs.GroupShrink.from_formula(
    "low ~ smoke + age + lwt + race + preterm + ht + ui + ftv",
    births,
    family="poisson",
    robust=True,
    unpenalized=["smoke", *confounders],
).fit(DRAWS, seed=0)
print(poisson.effect("smoke", kind="ratio").round(2))

# %% [markdown]
# ## How well does the model predict?
#
# There is no second hospital to try it on, so we cross-validate. Each birth is predicted by a model
# that was fitted without it.

# %%
validation = res.model.cross_validate(folds=5, draws=DRAWS // 5, warmup=100, seed=0)
scores = ["auc", "brier", "calibration_slope", "calibration_intercept"]
print(validation.errors.loc[["posterior mean", "combined"], scores].round(2))
validation.plot_calibration()

# %% [markdown]
# An AUC near 0.7 is modest. The slope is under 1, so the predicted risks are too extreme: we left
# six coefficients unshrunk, on 59 events. That suits estimating smoking's effect, but for a risk
# score we would shrink every term.
#
# ## The table
#
# `as_latex()`, `as_html()` and `as_csv()` export it. The model was built to estimate smoking's
# effect, so read the other rows as adjusted associations.

# %%
labels = {
    "low": "Birth weight under 2,500 g",
    "smoke": "Smoked in pregnancy",
    "age": "Age (years)",
    "lwt": "Weight (lb)",
    "race": "Race",
    "preterm": "Earlier premature labour",
    "ht": "Hypertension",
    "ui": "Uterine irritability",
    "ftv": "First-trimester visits",
}
for name in ["smoke", "preterm", "ht", "ui"]:
    labels |= {f"{name}=0": "no", f"{name}=1": "yes"}
print(res.table(labels))

# %% [markdown]
# Neither age nor weight shows a clear bend. Hypertension has a small p-value and yet an interval
# that reaches down to about 1: the test leaves the term unshrunk, while the estimate, which rests
# on 12 mothers, is shrunk.
#
# ## The figure
#
# Risks are easier to read than odds. These are for one kind of mother, over the middle 90% of the
# weights. Much of the two bands' uncertainty is shared, so their overlap is no test of the
# difference; `effect` gave that.


# %%
def plot_risks():
    weights = np.linspace(*births["lwt"].quantile([0.05, 0.95]), 50)
    mother = {"lwt": weights, "age": 23, "race": "white", "preterm": 0, "ht": 0, "ui": 0, "ftv": 1}
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    ax = figure.subplots()
    for smoke, label, style in [(1, "Smoked", "C1-"), (0, "Did not smoke", "C0--")]:
        risk = 100 * res.get_prediction(mother | {"smoke": smoke}).summary_frame()
        (line,) = ax.plot(weights, risk["mean"], style, label=label)
        band = risk["mean_ci_lower"], risk["mean_ci_upper"]
        ax.fill_between(weights, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel="Mother's weight (lb)", ylabel="Risk of low birth weight (%)", ylim=(0, None))
    ax.set_title("A white mother of 23 with no other risk factor; 95% credible bands", size=10)
    ax.legend(frameon=False)
    return figure


plot_risks()
