# %% [markdown]
# # Genes and pathways
#
# Variants lie in genes, and genes take part in pathways. Here there are more variants than
# people, the groups overlap at both levels, and we know the truth because we made it.

# %%
import os

import numpy as np
import pandas as pd

import groupshrink as gs

DRAWS = 100 if os.environ.get("GROUPSHRINK_QUICK") else 2500

rng = np.random.default_rng(0)
people, variants = 150, 301

# Neighbouring variants are correlated, and each is a count of 0, 1 or 2 alleles.
latent = rng.normal(size=(2, people, variants + 1))
alleles = (latent[..., 1:] + latent[..., :-1] / 2 > 0.5).sum(axis=0)
genotypes = pd.DataFrame(alleles).add_prefix("v")

# Each gene shares its last variant with the next gene, and each pathway its last gene.
genes = {f"gene{g}": [f"v{j}" for j in range(5 * g, 5 * g + 6)] for g in range(60)}
pathways = {f"pathway{k}": [f"gene{g % 60}" for g in range(6 * k, 6 * k + 7)] for k in range(10)}

effects = pd.Series(
    {"v41": 1.0, "v42": -0.8, "v44": 0.8, "v52": 1.0, "v53": 0.8, "v222": -1.0, "v224": 0.9}
)
trait = (genotypes[effects.index] @ effects + rng.normal(size=people)).rename("trait")

# %% [markdown]
# A level's members may be groups of an earlier level. Every group gets a scale of its own, so a
# variant is shrunk hard unless its gene and its pathway also show something. With over twice as
# many columns as rows, `global_scale` defaults to 1/p, which keeps the columns from soaking up the
# noise. The true sigma is 1.

# %%
model = gs.GroupShrink(trait, genotypes, groups={"gene": genes, "pathway": pathways})
res = model.fit(DRAWS, warmup=DRAWS // 5, seed=0)
print(res.summary())

# %% [markdown]
# ## Selection at each level
#
# One fit serves all levels. `refine()` looks for single variants inside the selected genes.

# %%
true_genes = [name for name, members in genes.items() if effects.index.isin(members).any()]
true_pathways = [name for name, members in pathways.items() if set(members) & set(true_genes)]
for name, selection, truth in [
    ("pathways", res.select(level="pathway"), true_pathways),
    ("genes", res.select(level="gene"), true_genes),
    ("genes, by fdr", res.select("fdr", level="gene"), true_genes),
    ("variants", res.select(level="coef"), list(effects.index)),
    ("variants within genes", res.select(level="gene").refine(), list(effects.index)),
]:
    found = selection.selected_groups
    missed, false = [t for t in truth if t not in found], [f for f in found if f not in truth]
    print(f"{name}: {len(truth) - len(missed)} of {len(truth)} found; false: {false or 'none'}")

# %% [markdown]
# Every true pathway and gene is found. The null `gene45`, a neighbour of a true gene, is a toss-up
# for the default criterion: the summary calls it close, and another seed may let it in. A few
# null genes have p-values near 0.05, as some of 57 must; `"fdr"` allows for the number of tests,
# and keeps none of them. Single variants are harder, since a neighbour can stand in for a true one;
# looking only within the selected genes gives fewer false ones.

# %%
res.select(level="pathway").plot_dss()

# %%
res.plot_dss()

# %% [markdown]
# ## The estimates against the truth

# %%
print(res.summary_frame().loc[effects.index].drop(columns="label").assign(truth=effects).round(2))
