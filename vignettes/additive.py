# %% [markdown]
# # An additive model
#
# In the 1996 American National Election Study, 944 voters placed themselves on a scale from 1
# (extremely liberal) to 7 (extremely conservative). What goes with that placement, once party
# identification is allowed for? The data were collected by the American National Election
# Studies and ship with statsmodels.

# %%
import os

import pandas as pd
import statsmodels.api as sm

import groupshrink as gs

DRAWS = 300 if os.environ.get("GROUPSHRINK_QUICK") else 2500

voters = sm.datasets.anes96.load_pandas().data
parties = ["strong D", "weak D", "lean D", "independent", "lean R", "weak R", "strong R"]
schooling = ["grade 1-8", "some high", "high school", "some college", "college", "master", "PhD"]
voters["party"] = pd.Categorical.from_codes(voters["PID"].astype(int), parties)
voters["education"] = pd.Categorical.from_codes(voters["educ"].astype(int) - 1, schooling)

# %% [markdown]
# ## Smooths, factors and an unpenalised term
#
# Age, income band and the size of the home town (in thousands) get smooths. Each is a straight
# line and a curve, which are shrunk and selected as two terms. Party is the adjustment that we
# insist on, so it is never shrunk or dropped.

# %%
formula = "selfLR ~ party + s(age) + s(income) + s(log1p(popul)) + education + factor(TVnews)"
model = gs.GroupShrink.from_formula(formula, voters, unpenalized=["party"])
res = model.fit(DRAWS, seed=0)
print(res.summary())

# %% [markdown]
# The fit warns that voters vary more in some parties than in others. With that much data, and the
# party unpenalised, this matters mostly for the party's own intervals; `robust=True` would allow
# for it.
#
# No curve is needed. Beyond party, education matters most and age a little; income is a toss-up.
# The default criterion puts no bound on false findings. To hold their expected share to about 10%,
# select by the tests of `anova()`:

# %%
print(res.select("fdr", q=0.1).selected_groups)

# %% [markdown]
# Each effect is drawn on its variable's own scale. Curves are centred on their average, and
# factors are shown against their first level.

# %%
res.plot_effects()

# %% [markdown]
# The response has only seven values, which shows as stripes in the residuals and steps in the
# predictive check. The means are sound, but intervals for one voter are only rough.

# %%
res.plot_residuals()

# %% [markdown]
# ## Does the prior matter?
#
# `loo()` estimates how well each fit predicts a voter whom it has not seen. A difference means
# little unless it is more than about twice its standard error.

# %%
rivals = {
    prior: gs.GroupShrink.from_formula(formula, voters, unpenalized=["party"], prior=prior)
    for prior in ["horseshoe+", "lasso"]
}
rivals["party alone"] = gs.GroupShrink.from_formula("selfLR ~ party", voters, unpenalized=["party"])
ours = res.loo()
print(ours)
differences = {name: each.fit(DRAWS, seed=0).loo().compare(ours) for name, each in rivals.items()}
print(pd.DataFrame(differences).T.round(1))

# %% [markdown]
# The three priors predict equally well, and all do better than party alone.
#
# ## How stable is the selection?
#
# Cross-validation repeats everything in each fold, the knots and the selection too.

# %%
print(model.cross_validate(folds=5, draws=DRAWS, seed=0))

# %% [markdown]
# ## Saving and predicting
#
# With `remove_data=True` the file holds no voter's row, and still predicts.

# %%
res.save("placement.gsfit", remove_data=True)
loaded = gs.load("placement.gsfit")
new = {"age": [25, 70], "income": 17, "popul": 50, "TVnews": 3}
new |= {"party": "independent", "education": "college"}
print(loaded.get_prediction(new).summary_frame().round(2))
print(loaded.contrast("party[T.strong R] - party[T.lean R]").round(2))
