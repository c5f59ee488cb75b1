"""Summaries of the random effects."""

import numpy as np
import pandas as pd

from groupshrink.design.records import INTERCEPT, RandomTerm
from groupshrink.families.links import LOGIT
from groupshrink.fit.records import Fit
from groupshrink.formula.cluster_labels import label_text
from groupshrink.support.aliases import Array


def sd_draws(fit: Fit) -> dict[str, Array]:
    """Return the draws of each standard deviation, in the order typed."""
    found = [
        (bracket, f"{column} | {term.name}", np.linalg.norm(each.roots[:, j], axis=1))
        for term, each in zip(fit.model.layout.random, fit.posterior.random, strict=True)
        for j, (column, bracket) in enumerate(zip(term.columns, term.brackets, strict=True))
    ]
    return {name: draws for _, name, draws in sorted(found, key=lambda each: each[0])}


def correlation_draws(fit: Fit) -> dict[str, Array]:
    """Return the draws of each correlation that the model has."""
    found = {}
    for term, each in zip(fit.model.layout.random, fit.posterior.random, strict=True):
        unit = each.roots / np.linalg.norm(each.roots, axis=2, keepdims=True)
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


def noise_variance(fit: Fit) -> Array | None:
    """Return draws of a row's own variance on the scale of the linear predictor, if it has one."""
    family = fit.model.family
    if family.link is LOGIT:
        return np.array(np.pi**2 / 3)  # of the logistic variable that lies behind an event
    if not family.noise:
        return None
    sigma = np.sqrt(fit.posterior.sigma2.ravel())
    variance = family.variance(np.zeros(1), np.ones(1), sigma)
    return variance if np.isfinite(variance).all() else None


def intraclass_correlations(fit: Fit) -> dict[str, Array]:
    """Return draws of each grouping factor's share of the variance left by the fixed terms.

    Beside a random slope there is no one such share, as it depends on the slope's variable.
    """
    terms, noise = fit.model.layout.random, noise_variance(fit)
    if noise is None or any(term.columns != [INTERCEPT] for term in terms):
        return {}
    sds = sd_draws(fit)
    variances = {term.name: sds[f"{INTERCEPT} | {term.name}"] ** 2 for term in terms}
    total = noise + sum(variances.values())
    return {name: variance / total for name, variance in variances.items()}
