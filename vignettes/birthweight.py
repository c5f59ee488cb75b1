# %% [markdown]
# # Birth weight
#
# Which of eight risk factors matter for a baby's weight? This page repeats the analysis of Xu,
# Schmidt, Makalic, Qian and Hopper (2017, arXiv:1709.04333). Their study of
# prediction has [a page of its own](prediction.md).
#
# ## The data
#
# 189 births at Baystate Medical Center in 1986, from Hosmer and Lemeshow (1989). `bwt` is the
# weight in grams; the [codebook](../../datasets/README.md) has the rest.

# %%
import pandas as pd

import groupshrink as gs

births = gs.datasets.load_birthwt()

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
print(res.summary(criteria=True))
print("\nAge's small p-value rests on one birth, to a mother of 45; see the plot of its effect.")

# %% [markdown]
# All four information criteria select the paper's five groups: the mother's weight, race,
# smoking, hypertension and uterine irritability. The plot shows why. Reading down, each step lets
# in one more group, and after the fifth the excess error has all but stopped falling.

# %%
res.plot_dss()

# %% [markdown]
# The calls are close, though. For every criterion, a neighbouring model is a unit or less
# behind.

# %%
res.plot_criteria()

# %% [markdown]
# ## The effects
#
# The coefficients of a cubic say little, but its curve is clear. Heavier mothers have heavier
# babies, and age does next to nothing in the range where there are data. Its small p-value, and
# its selection by `fdr`, come from one birth: the only mother over 36 was 45, and had the heaviest
# baby. Without her, the p-value is above 0.5.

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
print("\nWhat each basis for age and lwt selects:", pd.DataFrame(selections).T, sep="\n")

# %% [markdown]
# Race, smoking, hypertension and irritability are selected with every basis. The mother's weight
# is not: with any basis but the raw one, `bic` and `mmlu` drop it, and with orthogonal cubics
# `aic` and `aicc` add her age as well. Choose the basis before looking, and report it.
#
# ## One page to share

# %%
res.report("birthweight.html")
print("The summary, plots and methods are in birthweight.html; open it in a browser.")
