# %% [markdown]
# # What does selection cost in prediction?
#
# A sparse model is easier to report, but may predict worse. Xu, Schmidt, Makalic, Qian and Hopper
# (2017, arXiv:1709.04333) measure the loss for their [model of birth weight](birthweight.md). This
# page repeats that study, which takes a minute or two.

# %%
import os

import pandas as pd

import groupshrink as gs

model = gs.GroupShrink.from_formula(
    "bwt ~ poly(age, 3, raw=True) + poly(lwt, 3, raw=True) + C(race) + smoke + ptl + ht + ui + ftv",
    gs.datasets.load_birthwt(),
)

# %% [markdown]
# ## One hundred splits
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
