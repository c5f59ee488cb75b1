# %% [markdown]
# # Genes and pathways in a case-control study
#
# There are 600 genes and 120 people. Genes of one pathway rise and fall together, and the pathways
# overlap. We know the truth, because we made it: two pathways matter, by one or two genes each.

# %%
import os

import numpy as np
import pandas as pd

import groupshrink as gs

DRAWS = 50 if os.environ.get("GROUPSHRINK_QUICK") else 2500

rng = np.random.default_rng(0)
people, count = 120, 600

# Each run of ten genes shares most of its variance, and each pathway two genes with the next.
shared = np.repeat(rng.normal(size=(people, count // 10)), 10, axis=1)
genes = pd.DataFrame(0.9 * shared + 0.4 * rng.normal(size=(people, count))).add_prefix("gene")
pathways = {f"pathway{k}": list(genes.columns[10 * k : 10 * k + 12]) for k in range(60)}

effects = pd.Series({"gene44": 0.9, "gene47": 0.9, "gene225": -1.5})
case = pd.Series(rng.logistic(genes[effects.index] @ effects) > 0, name="case")

# %% [markdown]
# Every pathway gets a scale of its own, so a gene is shrunk hard unless its pathway also shows
# something. With over twice as many columns as rows, `global_scale` defaults to 1/p.

# %%
model = gs.GroupShrink(case, genes, groups={"pathway": pathways}, family="binomial")
res = model.fit(DRAWS, warmup=max(DRAWS // 5, 50), seed=0)
print(f"converged: {res.converged}")
print(res.anova().sort_values("pvalue").head(5).to_string(float_format="{:.2g}".format))
print(res.select("fdr").selected_groups)

# %% [markdown]
# ## Single genes hide each other
#
# Both pathways are found, and no other. But a gene's own test asks whether it adds anything to all
# the others, and its neighbours carry nearly the same information. So none passes, though the
# pathways' signal is clear. That is usual with real genes, and it draws a warning.

# %%
print(res.select("fdr", level="coef").selected_groups)

# %% [markdown]
# The default criterion aims at prediction, and keeps many genes with no effect. It prefers
# `gene40`, which has none, to `gene44`, which has. The summary names such correlated genes, so
# read each selected gene as one of a set.

# %%
print(res.select(level="coef").summary())

# %% [markdown]
# `anova(groups=)` tests any set jointly, with no refit. Choose the sets before you look: one that
# is built around the best gene has too small a p-value.
#
# ## The estimates against the truth
#
# A gene's effect may go to its neighbours, but their sum is well determined.

# %%
print(res.summary_frame().loc[effects.index].drop(columns="label").assign(truth=effects).round(2))
sums = [" + ".join(pathways[name]) for name in ("pathway4", "pathway22")]
print(res.contrast(sums).set_axis(["pathway4", "pathway22"]).assign(truth=[1.8, -1.5]).round(2))
