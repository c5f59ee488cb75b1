# %% [markdown]
# # Which SNPs matter: fine-mapping a region
#
# These are the real genotypes of 574 people at 1,001 neighbouring SNPs (Wang and others, 2020).
# Many SNPs are nearly copies of each other. We plant three causes and an effect of age, so that we
# can see how well they are found.

# %%
import os

import numpy as np
import pandas as pd

import groupshrink as gs

DRAWS = 200 if os.environ.get("GROUPSHRINK_QUICK") else 2500

snps = gs.datasets.load_genotypes()
print(f"{snps.isna().any(axis=1).mean():.0%} of the people lack some genotype")
snps = snps.fillna(snps.mean())

rng = np.random.default_rng(0)
causes = sorted(rng.choice(snps.columns, 3, replace=False))
age = pd.Series(rng.normal(50, 10, len(snps)), snps.index, name="age")
genetic = (snps[causes] / snps[causes].std()) @ [0.35, -0.3, 0.25]
trait = (genetic + 0.03 * age + rng.normal(size=len(snps))).rename("trait")
print(*causes)

# %% [markdown]
# Covariates go in `unpenalized=`, so that they are fully adjusted for and are not candidates. The
# fit takes about half a minute on one core.

# %%
model = gs.GroupShrink(trait, snps.join(age), unpenalized=["age"])
res = model.fit(DRAWS, warmup=DRAWS // 5, seed=0)
print(f"converged: {res.converged}")

# %% [markdown]
# ## Single SNPs hide each other
#
# A SNP's own test asks whether it adds anything to all the others. Its near copies could take its
# place, so even a true cause may fail.

# %%
print(res.group_frame().loc[causes, ["pvalue", "qvalue"]].round(3))

# %% [markdown]
# ## Credible sets
#
# A credible set is a few correlated SNPs, of which at least one has an effect, with a probability
# of 0.95. `probability` is each SNP's own, and `purity` is the least correlation within the set.

# %%
found = res.credible_sets()
print(found.assign(planted=found["term"].isin(causes)).round(2).to_string(index=False))

# %%
figure = res.plot_credible_sets(positions=snps.columns.str.removeprefix("chr19_").astype(int))
for name in causes:  # where the truth is
    figure.axes[0].axvline(int(name.removeprefix("chr19_")), color="grey", linewidth=0.6, zorder=0)
figure  # noqa: B018

# %% [markdown]
# The grey lines mark the planted SNPs. Report the whole of each set: its first SNP is the likeliest
# cause, but often not the true one. A weak cause may get no set at all.
#
# ## The effect of a set
#
# The posterior divides an effect among near copies, so each one's own interval reaches zero. To
# estimate the effect, take one SNP from each set, and fit those without shrinkage. As the same data
# chose them, the estimates of weak effects will be somewhat too large.

# %%
leads = found.groupby("set")["term"].first().tolist()
refit = gs.GroupShrink(trait, snps[leads].join(age), unpenalized=[*leads, "age"]).fit(seed=0)
print(refit.summary_frame().loc[leads, ["mean", "lower", "upper"]].round(2))
