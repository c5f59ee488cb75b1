"""The design of the random effects, on the standardised scale."""

from typing import NamedTuple

import numpy as np

from groupshrink.design.records import INTERCEPT, Clusters, RandomTerm
from groupshrink.fit.model import Model
from groupshrink.sampler.general.problem import GroupingFactor
from groupshrink.support.aliases import Array

# In units of sigma, clusters can differ far more than a link's scale would let them.
_PRIOR_SCALES_WITH_SIGMA = (1.0, 5.0, 25.0)


class RandomDesign(NamedTuple):
    """A factor with standardised slopes, and the matrix that takes effects back to their units."""

    factor: GroupingFactor
    to_units: Array


def random_designs(model: Model) -> list[RandomDesign]:
    """Standardise each factor's slopes."""
    pairs = zip(model.layout.random, model.training("fit").clusters, strict=True)
    return [_standardised(model, term, clusters) for term, clusters in pairs]


def _standardised(model: Model, term: RandomTerm, clusters: Clusters) -> RandomDesign:
    """Centre only the slopes that are correlated with an intercept.

    Elsewhere, centring would change the model and not just its prior.
    """
    sample = model.training("fit")
    weights, count = sample.weights * sample.counts, round(model.family.repeats(sample).sum())
    together, back = np.equal.outer(term.brackets, term.brackets), np.eye(len(term.columns))
    if INTERCEPT in term.columns:
        first = term.columns.index(INTERCEPT)
        means = weights @ clusters.values / weights.sum()
        back[first, together[first]] = -means[together[first]]
        back[first, first] = 1
    values = clusters.values @ back
    scale = np.sqrt(weights @ values**2 / count)
    # In a fold of a cross-validation, a slope's column may be constant.
    scale[scale <= 1e-12 * np.abs(clusters.values).max(axis=0)] = 1
    prior_scales = _PRIOR_SCALES_WITH_SIGMA if model.family.noise else (1.0,)
    factor = GroupingFactor(
        clusters.codes, values / scale, len(term.levels), together, prior_scales
    )
    return RandomDesign(factor, back / scale)
