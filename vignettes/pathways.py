# %% [markdown]
# # Which pathways matter: the p53 study
#
# Subramanian and others (2005) measured gene expression in 50 cancer cell lines, of which 33 carry
# a mutation of p53. We ask which of 308 gene sets tell those lines from the others, and through
# which genes. The sets overlap heavily, and many have more genes than there are cell lines.

# %%
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import groupshrink as gs

data, sets = gs.datasets.load_p53()
mutated = data["mutated"]
genes = np.log(data.drop(columns="mutated"))

DRAWS, FOLDS, FOLD_DRAWS = "auto", 5, 600
if os.environ.get("GROUPSHRINK_QUICK"):  # a small part of the study, to check that this runs
    sets = {name: members for name, members in sets.items() if "p53" in name}
    genes, DRAWS, FOLDS, FOLD_DRAWS = genes[sorted(set().union(*sets.values()))], 100, 2, 50

# %% [markdown]
# Each set gets a scale of its own, so a gene is shrunk hard unless one of its sets shows
# something. The fit takes a minute or two on one core.

# %%
model = gs.GroupShrink(mutated, genes, groups=sets, family="binomial")
res = model.fit(DRAWS, seed=0)
print(f"converged: {res.converged}")
res.plot_groups(top=15)

# %% [markdown]
# Take the warning seriously. Among thousands of genes in 50 rows, some follow each other closely,
# and the prior then favours the one that more sets list. That is a use of outside knowledge, and
# not a finding of this study.
#
# ## Several discoveries, and one explanation
#
# Several sets pass at a false discovery rate of 0.1, and the p53 pathway is among the strongest.
# They are not separate findings. They all hold the same few genes, which p53 is known to switch on.
# `leading` names the genes that carry a set's effect, and `accounted_for_by` the set that makes it
# redundant.

# %%
table = res.group_frame().sort_values("pvalue")
columns = ["size", "qvalue", "leading", "accounted_for_by"]
print(table.loc[table["qvalue"] <= 0.1, columns].to_string(float_format="{:.2g}".format))
print(res.select("combined").selected_groups)

# %% [markdown]
# The data show that these genes matter. They cannot show that one set's name is the right name for
# them: `"combined"` keeps the smallest set that holds nearly all of the effect.
#
# ## The field's usual question
#
# Each test above asks whether a set adds to all the other genes. SKAT and globaltest ask only
# whether it is associated with the response, and `marginal=True` does the same.

# %%
marginal = res.anova(marginal=True).sort_values("pvalue")
print(marginal[["pvalue", "qvalue"]].head(8).round(5))

# %% [markdown]
# ## How well does it predict?
#
# Cross-validation repeats the fit and the selection without each fifth of the cell lines. Guessing
# the share of mutated lines would give an AUC of 0.5, and a deviance of 1.28, which is twice the
# log loss. With 50 rows, small differences between the rules mean nothing.

# %%
scores = model.cross_validate(FOLDS, draws=FOLD_DRAWS, warmup=150, chains=2, seed=0)
print(scores.errors.loc[["posterior mean", "combined"]].round(2).to_string())
print(scores.frequency["combined"].nlargest(3))

# %% [markdown]
# ## Your own files
#
# Expression usually comes with a row for each gene, and gene sets as a GMT file. These lines write
# two such files, in which one member was not measured.

# %%
folder = Path(tempfile.mkdtemp())
genes.T.to_csv(folder / "expression.tsv", sep="\t")
lines = ["\t".join([name, "na", *members, "UNMEASURED"]) for name, members in sets.items()]
(folder / "sets.gmt").write_text("\n".join(lines))

# %% [markdown]
# Turn the table so that each gene is a column. `gene_sets` then keeps the genes that you measured,
# and says what it left out. Pass the result as `groups=`, and list covariates such as age in
# `unpenalized=`.

# %%
expression = pd.read_csv(folder / "expression.tsv", sep="\t", index_col=0).T
mine = gs.gene_sets(folder / "sets.gmt", genes=expression.columns, min_size=15, max_size=200)
print(mine["p53Pathway"])
