# %% [markdown]
# # Breast cancer: curves and subgroups in a Cox model
#
# Which prognostic factors have curved effects on recurrence-free survival, and does hormone
# therapy help some women more than others? The [data](../../datasets/README.md) are 686 women with
# node-positive breast cancer, from the German Breast Cancer Study Group's trial of 1984 to 1989.
# `status` is 1 for a recurrence or death, which 299 of them had.

# %%
import os

from matplotlib.figure import Figure

import groupshrink as gs

DRAWS = 300 if os.environ.get("GROUPSHRINK_QUICK") else 2500

women = gs.datasets.load_gbsg()

# %% [markdown]
# **Hormone therapy was randomised for only 473 women** of the study, and the file does not say
# which. So we adjust the therapy's effect, and read it as we would in a cohort study.
#
# ## A first model, and a warning
#
# Each measurement gets a smooth. The receptor levels run from 0 to over 1,000, so we take their
# logarithms. The therapy is unpenalised, and so are menopause and the linear part of age, which
# went with who was treated.

# %%
prognostic = "hormon + s(age) + meno + s(size) + C(grade) + s(nodes) + s(log1p(pgr))"


def fit(terms):
    formula = f"Surv(rfstime, status) ~ {terms}"
    model = gs.GroupShrink.from_formula(formula, women, unpenalized=["hormon", "meno", "age"])
    return model.fit(DRAWS, warmup=DRAWS // 5, seed=0)


first = fit(f"{prognostic} + s(log1p(er))")

# %% [markdown]
# The oestrogen receptor's effect changes over time, so a single hazard ratio for it would mislead.
# We give tumours with 10 fmol/l or more a baseline hazard of their own, and the warning goes.
#
# ## Which effects are curved?
#
# A smooth is a straight part, such as `age`, and a curved part, `s(age)`. Each has its own test.

# %%
women["er_positive"] = (women["er"] >= 10).astype(int)
res = fit(f"{prognostic} + strata(er_positive)")
print(res.anova().to_string(float_format="{:.2g}".format))

# %% [markdown]
# Age and the number of nodes are curved. Age has no clear straight trend, so a linear model would
# have missed it. The progesterone receptor is straight in its logarithm, and for tumour size the
# data are unclear. [mgcv](../reference.txt) agrees: it spends 4.9 degrees of freedom on age, 3.1
# on nodes and 1.6 on the receptor, and finds no clear effect of size.
#
# The plot leaves out the extremes, where a handful of women carry the curves.


# %%
def plot_curves():
    names = {
        "age": "Age (years)",
        "nodes": "Positive nodes",
        "pgr": "Progesterone receptor (fmol/l)",
    }
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    res.plot_effects(list(names), ax=axes)
    for ax, (name, label) in zip(axes, names.items(), strict=True):
        ax.set(xlabel=label, xlim=women[name].quantile([0.01, 0.99]), ylim=(0.18, 8))
        ax.set_yticks([0.25, 0.5, 1, 2, 4, 8], ["0.25", "0.5", "1", "2", "4", "8"])
        ax.minorticks_off()
        ax.label_outer()
    return figure


plot_curves()

# %%
print(res.effect("age", [45, 30, 35, 60], kind="ratio").round(2))

# %% [markdown]
# The hazard is lowest in the mid-forties, and much higher in the youngest women. It climbs with
# the number of nodes, steeply at first and then more slowly.
#
# ## Does the therapy's effect differ by subgroup?
#
# The model above assumes one hazard ratio for everyone, so it cannot say. We add four interactions
# at once; they are our choice, made long after the trial. They are penalised, which pulls the
# subgroups towards the common effect unless the data object.

# %%
modifiers = ["meno", "er_positive", "log1p(pgr)", "C(grade)"]
interactions = [f"hormon:{name}" for name in modifiers]
varying = fit(" + ".join([prognostic, "strata(er_positive)", *interactions]))
print(varying.anova().loc[interactions, ["df", "pvalue"]].round(2))

# %% [markdown]
# No interaction is established. The progesterone receptor comes nearest, with more benefit at
# higher levels. `coxph` [gives it](../reference.txt) p = 0.03 when it is the only interaction, but
# it is the best of several, and the test of all four has p = 0.18. It is a hypothesis for another
# study. Nor do 299 events show that the effect is the same for all.
#
# ## The table
#
# We report the model without interactions. Women given the therapy had about a third less hazard;
# mgcv's ratio is 0.64 (0.49, 0.82). **The randomised comparison is weaker:** among those 473 women,
# tamoxifen's relative risk was 0.81 (0.61 to 1.07) (Sauerbrei and others, 2000, *Journal of
# Clinical Oncology* 18, 94-101). Ours may owe something to who was chosen for it.
#
# The row for age compares two quartiles and misses the high hazard of the young, so print the
# curves beside it.

# %%
labels = {
    "Surv(rfstime, status)": "Recurrence or death",
    "hormon": "Hormone therapy",
    "age": "Age (years)",
    "meno": "Postmenopausal",
    "size": "Tumour size (mm)",
    "grade": "Grade",
    "nodes": "Positive nodes",
    "pgr": "Progesterone receptor",
}
for name in ["hormon", "meno"]:
    labels |= {f"{name}=0": "no", f"{name}=1": "yes"}
print(res.table(labels))

# %% [markdown]
# ## Adjusted survival
#
# A hazard ratio is hard to picture. These curves give every woman the therapy, and then none,
# and average their survival. The difference follows, at five years and in days free of recurrence
# up to then.

# %%
res.plot_survival("hormon", labels=labels | {"rfstime": "Days"})

# %%
print(res.effect("hormon", times=[1825]).round(3))
print(res.effect("hormon", times=[1825], kind="restricted_mean").round())

# %% [markdown]
# ## The subgroups
#
# Each row averages the log hazard ratio over the women in that subgroup, in the model with
# interactions. The two oestrogen groups therefore differ partly because their progesterone levels
# do. Compare each row with the overall ratio, not with 1: an interval that crosses 1 does not show
# that the therapy fails there.

# %%
labels["er_positive"] = "Oestrogen receptor of 10 or more"
varying.plot_subgroups("hormon", ["meno", "er_positive", "pgr", "grade"], labels=labels)
