# %% [markdown]
# # Liver disease: a graded outcome, with missing values
#
# Staging primary biliary cholangitis takes a biopsy. Which signs and blood tests go with the stage?
# The [data](../../datasets/README.md) are 418 patients of the Mayo Clinic. A quarter of them were
# outside its trial, and had only the basic measurements.

# %%
import os

import groupshrink as gs

DRAWS, IMPUTATIONS = (200, 2) if os.environ.get("GROUPSHRINK_QUICK") else (2500, 40)

patients = gs.datasets.load_pbc()
missing = patients.drop(columns="trt").isna().sum()
print(missing[missing > 0].to_string())

# %% [markdown]
# ## The model
#
# The stages are whole numbers in order, so `family="ordinal"` fits proportional odds. Skewed tests
# are logged. Dropping incomplete rows would lose a third of the patients, so we impute. That
# assumes that, given what was measured, the patients outside the trial are like those within it.
# Six patients have no stage, and are dropped even so.

# %%
signs = "ascites + hepato + spiders + C(edema)"
tests = "log(bili) + albumin + log(protime) + platelet + log(chol) + log(copper) + log(ast)"
formula = f"stage ~ age + sex + {signs} + {tests}"
model = gs.GroupShrink.from_formula(
    formula, patients, family="ordinal", missing="impute", imputations=IMPUTATIONS
)
res = model.fit(DRAWS, seed=0)
print(res.anova().assign(missing=res.missing_information).round(3))

# %% [markdown]
# `missing` is the share of each term's information that is missing. It should be no more than
# about a hundredth of the number of imputations.
#
# ## Checks
#
# The imputed values should look like ones that could have been measured.

# %%
res.plot_imputations(["hepato", "chol", "copper"])

# %% [markdown]
# The third panel below shows whether one odds ratio serves at every cut between stages. It picks
# the worst of the 14 columns, so some departure is to be expected. This one is not clear enough for
# a warning.

# %%
res.plot_residuals()

# %% [markdown]
# ## The table
#
# An odds ratio above 1 goes with a later stage. An enlarged liver stands out. Age, ascites and
# platelets also pass at a false discovery rate of 0.1, and spider veins are on its border.

# %%
print(res.select("fdr").selected_groups)
labels = {
    "stage": "Histologic stage",
    "age": "Age (years)",
    "sex": "Sex",
    "ascites": "Ascites",
    "hepato": "Enlarged liver",
    "spiders": "Spider veins",
    "edema": "Oedema",
    "bili": "Bilirubin (mg/dl)",
    "albumin": "Albumin (g/dl)",
    "protime": "Clotting time",
    "platelet": "Platelets",
    "chol": "Cholesterol (mg/dl)",
    "copper": "Urine copper",
    "ast": "AST (U/ml)",
}
print(res.table(labels))

# %% [markdown]
# Odds are hard to picture, so here is what an enlarged liver does to the chance of each stage.

# %%
print(res.effect("hepato").round(2))
