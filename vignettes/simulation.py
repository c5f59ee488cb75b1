# %% [markdown]
# # The paper's simulation study
#
# Xu, Schmidt, Makalic, Qian and Hopper (2017, arXiv:1709.04333) count how often ten selection
# rules find the active groups. This page repeats their three experiments on 1,000 data sets
# each, which takes about 30 minutes on two cores. Set `GROUPSHRINK_QUICK=1` for a short run.

# %%
import os
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import groupshrink as gs

DATA_SETS = 2 if os.environ.get("GROUPSHRINK_QUICK") else 1000

# As in the paper, a star means posterior degrees of freedom, and no star Yuan and Lin's.
CRITERIA = ["bic", "aic", "aicc", "mmlu"]
RULES = {
    **{name: (name, "posterior") for name in ("varexp", "excerr")},
    **{name: (name, "yuan-lin") for name in CRITERIA},
    **{f"{name}*": (name, "posterior") for name in CRITERIA},
    "combined": ("combined", "posterior"),  # ours, so the paper has no figures for it
}

# %% [markdown]
# ## The designs
#
# Each column is N(0, 1) plus half of an N(0, 1) that its group shares. The paper states this for
# Example 1. For Example 2 it used another study's data and gives no design, so we use the same
# one, which has the paper's ratio var(y) / sigma^2 of 3.42.


# %%
def design(rng, rows, sizes):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    shared = rng.normal(size=(rows, len(sizes)))
    return rng.normal(size=(rows, len(labels))) + shared[:, labels] / 2, labels + 1


def example_1(rng):
    """50 rows; groups 1, 3 and 5 of six are active."""
    b = np.zeros(60)
    b[[2, 10, 11, 30, 31]] = 3.2, -2, 1, 1.5, -1.5
    return *design(rng, 50, [5, 5, 10, 10, 15, 15]), b


def example_2(rng):
    """200 rows; six groups of ten are active, with fewer and fewer effects of size 1."""
    active = np.arange(10) < np.array([10, 8, 6, 4, 2, 1, 0, 0, 0, 0])[:, None]
    return *design(rng, 200, [10] * 10), active.ravel() * rng.choice([-1, 1], 100)


def one_data_set(example, sigma2, seed):
    """Return which groups each rule selects, which are active, and whether the fit converged."""
    rng = np.random.default_rng(seed)
    X, labels, b = example(rng)
    y = X @ b + np.sqrt(sigma2) * rng.normal(size=len(X))
    with warnings.catch_warnings(action="ignore", category=gs.ConvergenceWarning):
        res = gs.GroupShrink(y, X, labels).fit(draws=1250, warmup=200, chains=2, seed=rng)
    groups = np.unique(labels)
    chosen = [np.isin(groups.astype(str), res.select(*r).selected_groups) for r in RULES.values()]
    return chosen, np.isin(groups, labels[b != 0]), res.converged


def study(example, sigma2, published, published_totals):
    """Print our selection rates, with standard errors, above the published ones."""
    runs = Parallel(-1)(delayed(one_data_set)(example, sigma2, s) for s in range(DATA_SETS))
    chosen, active, converged = map(np.array, zip(*runs, strict=True))
    correct = np.sum(chosen == active[:, None], axis=2, keepdims=True)
    results = 100 * np.concatenate([chosen, correct], axis=2)
    mean, error = results.mean(axis=0).T, results.std(axis=0, ddof=1).T / np.sqrt(DATA_SETS)
    names = [f"{g} {'active' if on else 'null'}" for g, on in enumerate(active[0], start=1)]
    rows = {}
    for j, name in enumerate([*names, "correct"]):
        rows[name, "ours"] = [np.nan, *mean[j]]
        rows[name, "se"] = [np.nan, *error[j]]
        rows[name, "paper"] = [*[*published, published_totals][j], np.nan]
    rows["correct", "gap"] = np.subtract(rows["correct", "ours"], rows["correct", "paper"])
    table = pd.DataFrame(rows, index=["BSGS", *RULES]).T
    print(table.to_string(float_format="{:.1f}".format, na_rep=""))
    print(f"\n{converged.sum()} of {DATA_SETS} fits passed the convergence check.")


# %% [markdown]
# In each table, a group's rows give the percentage of data sets that select it. `correct` counts
# the groups rightly kept or dropped in 100 data sets. BSGS is the spike-and-slab method that the
# paper compares with; its column is the published one, and we do not run it.
#
# ## Example 1, sigma^2 = 4

# %%
study(
    example_1,
    4,
    [
        [100, 100.0, 100.0, 99.7, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0],
        [7, 1.8, 2.5, 0.4, 2.8, 0.1, 0.2, 8.4, 18.6, 8.5, 6.1],
        [100, 97.6, 97.3, 66.5, 96.9, 65.8, 77.1, 99.3, 99.8, 99.6, 99.1],
        [1, 1.4, 2.3, 0.1, 1.7, 0.0, 0.0, 5.5, 14.8, 5.2, 3.5],
        [97, 89.7, 90.3, 39.9, 87.3, 7.1, 41.7, 95.8, 98.5, 97.3, 94.8],
        [2, 1.1, 2.0, 0.1, 0.9, 0.0, 0.0, 3.9, 12.0, 3.4, 2.1],
    ],
    [587, 583.0, 580.9, 505.6, 578.8, 472.8, 518.6, 577.2, 552.8, 579.8, 582.1],
)

# %% [markdown]
# ## Example 1, sigma^2 = 2

# %%
study(
    example_1,
    2,
    [
        [100, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0],
        [2, 1.0, 1.8, 0.7, 2.6, 0.0, 0.0, 6.8, 16.8, 6.0, 3.2],
        [100, 100.0, 100.0, 98.0, 100.0, 79.6, 95.6, 100.0, 100.0, 100.0, 100.0],
        [1, 0.8, 1.7, 0.1, 1.7, 0.0, 0.0, 4.6, 13.7, 3.7, 1.8],
        [100, 99.7, 99.8, 94.1, 99.7, 20.6, 82.0, 99.9, 100.0, 100.0, 99.8],
        [0, 0.7, 1.6, 0.1, 0.9, 0.0, 0.0, 3.3, 11.5, 2.0, 0.8],
    ],
    [597, 597.1, 594.6, 591.2, 594.4, 500.2, 577.5, 585.3, 557.9, 588.2, 594.0],
)

# %% [markdown]
# ## Example 2, sigma^2 = 16
#
# The published figures here rest on 100 data sets, so their own standard errors are about three
# times ours. Those of Example 1 rest on 10,000.

# %%
study(
    example_2,
    16,
    [
        [100, 100, 100, 100, 100, 100, 100, 100, 100, 100, 100],
        [100, 100, 100, 96, 100, 100, 100, 100, 100, 100, 100],
        [100, 96, 99, 88, 99, 97, 96, 99, 100, 100, 100],
        [99, 90, 96, 72, 96, 93, 93, 97, 100, 99, 99],
        [94, 53, 70, 26, 71, 64, 56, 79, 88, 87, 83],
        [79, 19, 46, 3, 45, 24, 21, 57, 73, 66, 62],
        [10, 1, 3, 0, 3, 1, 1, 3, 14, 7, 5],
        [12, 2, 4, 0, 4, 2, 2, 6, 12, 8, 6],
        [11, 0, 2, 0, 1, 0, 0, 3, 18, 10, 7],
        [14, 0, 0, 0, 0, 0, 0, 4, 15, 6, 4],
    ],
    [925, 855, 902, 785, 903, 875, 863, 916, 902, 921, 922],
)

# %% [markdown]
# ## What agrees, and what does not
#
# - **`varexp` and `excerr` agree with the paper** in all three experiments, to within 4 points.
# - **`mmlu*` and `aicc*` come within 10 points everywhere**, and about match the spike-and-slab
#   method. In Example 1 the small differences are more than sampling error: our rules keep
#   fewer groups, both null and active.
# - **`aic*` does 20 to 32 points better than published**, because it keeps about half as many null
#   groups, or fewer.
# - **`bic*` does 69 points worse in Example 2.** With six active groups, the first few to enter
#   barely improve a poor fit, and it sometimes prefers the empty model.
# - **`combined`, our own rule, is level with `mmlu*` in the first experiment, 16 behind
#   in the second, and 8 ahead in the third.** It allows a tenth of its findings to be false, so
#   where every active group is obvious, it keeps more null ones.
# - **The Yuan-Lin columns do not reproduce.** All but one are far below the published ones, since
#   they drop large groups with few active columns even more often than the paper reports.
#
# We use the paper's formulas, with the misprints corrected that [the method](../../docs/method.md)
# lists, and have tuned nothing to its tables. We do not know what causes the differences. Its main
# finding stands: posterior degrees of freedom beat Yuan and Lin's, and `mmlu*` and `aicc*` are the
# rules to use. The fits here are short, and the few that miss the convergence check are counted
# like the others.
