# %% [markdown]
# # Birth weight
#
# Which of eight risk factors matter for a baby's weight? This page repeats the analysis of Xu,
# Schmidt, Makalic, Qian and Hopper (2017, arXiv:1709.04333). It takes about a minute.
#
# ## The data
#
# 189 births at Baystate Medical Center in 1986, from Hosmer and Lemeshow (1989). `bwt` is the
# weight in grams; the [codebook](../../datasets/README.md) has the rest.

# %%
import os

import pandas as pd

import groupshrink as gs

births = gs.datasets.load_birthwt()
print(births.head())

# %% [markdown]
# ## The published model
#
# The mother's age and weight enter as cubics, and race as a factor. Each term is a group.

# %%
others = "C(race) + smoke + ptl + ht + ui + ftv"
model = gs.GroupShrink.from_formula(
    f"bwt ~ poly(age, 3, raw=True) + poly(lwt, 3, raw=True) + {others}", births
)
res = model.fit(seed=0)
print(res.summary())

# %% [markdown]
# All four information criteria select the paper's five groups: the mother's weight, race,
# smoking, hypertension and uterine irritability. The plot shows why. Reading down, each step lets
# in one more group, and after the fifth the excess error has all but stopped falling.

# %%
res.plot_dss()

# %% [markdown]
# The calls are close, though. For every criterion, a neighbouring model is less than one unit
# behind.

# %%
res.plot_criteria()

# %% [markdown]
# ## The effects
#
# The coefficients of a cubic say little, but its curve is clear. Heavier mothers have heavier
# babies, and age does next to nothing in the range where there are data.

# %%
res.plot_effects(partial_residuals=True)

# %% [markdown]
# ## The published selection needs raw cubics
#
# `poly(x, 3, raw=True)` is x, x^2 and x^3. R's default, `poly(x, 3)`, spans the same curves with
# orthogonal columns, and least squares cannot tell the two apart. This prior can, because it
# shrinks each column on its own as well as each group.

# %%
selections = {}
for basis in ["poly({}, 3, raw=True)", "poly({}, 3)", "ns({}, 3)", "bs({}, 5)"]:
    formula = f"bwt ~ {basis.format('age')} + {basis.format('lwt')} + {others}"
    table = gs.GroupShrink.from_formula(formula, births).fit(seed=0).group_table
    table.index = ["age", "lwt", "race", "smoke", "ptl", "ht", "ui", "ftv"]
    for criterion in ["bic", "mmlu", "aic", "aicc"]:
        selections[basis.format("x"), criterion] = table[criterion].map({True: "yes", False: "."})
print(pd.DataFrame(selections).T)

# %% [markdown]
# Race, smoking, hypertension and irritability are selected with every basis. The mother's weight
# is not: with any basis but the raw one, `bic` and `mmlu` drop it, and with orthogonal cubics
# `aic` and `aicc` add her age as well. Choose the basis before looking, and report it.
#
# ## Prediction
#
# The paper trains on 75% of the births and tests on the rest, 100 times; four folds dealt 25
# times do the same. Its errors are relative to a spike-and-slab method that we do not run, so we
# divide them by its figure for the posterior mean, 0.906.

# %%
repeats = 1 if os.environ.get("GROUPSHRINK_QUICK") else 25
study = model.cross_validate(folds=4, repeats=repeats, seed=0)
published = pd.Series(
    {"varexp": 1.002, "excerr": 0.984, "bic": 0.979, "aic": 0.942, "aicc": 0.946, "mmlu": 0.940}
)
errors = study.errors.assign(published=published / 0.906)
print(errors.loc[published.index, ["ratio", "published", "groups"]].round(3))
print(study.frequency.round(2))

# %% [markdown]
# As in the paper, the posterior mean predicts best, `aic` and `aicc` lose little, and `varexp`,
# which nearly always selects nothing here, loses most. Unlike the paper, we find `mmlu` well
# behind `aic`: with only 142 births to train on, it often drops race and the mother's weight. The
# second table shows how much the selection owes to the particular sample.
#
# ## One page to share

# %%
res.report("birthweight.html")
print("The summary, plots and methods are in birthweight.html.")
