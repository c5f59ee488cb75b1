"""Summaries of the random effects."""

import numpy as np
import pandas as pd

from groupshrink.design.records import RandomTerm
from groupshrink.fit.records import Fit
from groupshrink.formula.labels import label_text
from groupshrink.support.aliases import Array


def sd_draws(fit: Fit) -> dict[str, Array]:
    """Return the draws of each standard deviation, in the order typed."""
    found = [
        (bracket, f"{column} | {term.name}", np.linalg.norm(each.spreads[:, j], axis=1))
        for term, each in zip(fit.model.layout.random, fit.posterior.random, strict=True)
        for j, (column, bracket) in enumerate(zip(term.columns, term.brackets, strict=True))
    ]
    return {name: draws for _, name, draws in sorted(found, key=lambda each: each[0])}


def correlation_draws(fit: Fit) -> dict[str, Array]:
    """Return the draws of each correlation that the model has."""
    found = {}
    for term, each in zip(fit.model.layout.random, fit.posterior.random, strict=True):
        unit = each.spreads / np.linalg.norm(each.spreads, axis=2, keepdims=True)
        for j, k in np.argwhere(np.triu(np.equal.outer(term.brackets, term.brackets), 1)):
            name = f"{term.columns[j]}, {term.columns[k]} | {term.name}"
            found[name] = np.vecdot(unit[:, j], unit[:, k])
    return found


def level_index(term: RandomTerm) -> pd.Index:
    """Label a term's levels by their own values, or as a:b."""
    single = len(term.levels[0]) == 1
    labels = [each[0] if single else label_text(each) for each in term.levels]
    return pd.Index(labels, name=term.name, tupleize_cols=False)


def effect_frames(fit: Fit) -> dict[str, pd.DataFrame]:
    """Return each factor's posterior mean effects, by level."""
    return {
        term.name: pd.DataFrame(each.mean, level_index(term), term.columns, copy=True)
        for term, each in zip(fit.model.layout.random, fit.posterior.random, strict=True)
    }
