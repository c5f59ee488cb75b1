"""Random weights for the independent units, from which a robust fit draws its baseline hazard.

This is the Bayesian bootstrap: each unit's weight is an exponential variable. The weights that
would have given a draw of the coefficients also move the baseline, so they are nudged to agree with
that draw. With z the standardised weights, the coefficients' standardised error is F'z plus noise,
where F = U S V' has each unit's influence. Given that error e, z becomes
z + F e - U (1 - sqrt(1 - S^2)) U'z.
"""

import numpy as np

from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array

_LEAST_WEIGHT = 1e-6


class Replicates:
    """Draws each row's weight, given draws of a Cox model's coefficients."""

    def __init__(self, fit: Fit, linear: LinearDraws) -> None:
        sample = fit.model.training("A survival curve's interval")
        assert sample.sampling is not None
        self._codes, self._repeats = np.arange(len(sample.y)), sample.counts
        X = sample.X[:, linear.columns] - linear.center
        X /= (scales := np.maximum(X.std(axis=0), np.finfo(float).tiny))
        parts = fit.model.family.contributions(sample, X, linear.mean(sample.block()), np.ones(1))
        scores = parts.scores * np.sqrt(sample.counts)[:, None]
        if sample.sampling.clusters is not None:
            self._codes = np.unique(sample.sampling.clusters, return_inverse=True)[1]
            self._repeats = np.ones(self._codes.max() + 1)
            scores = np.zeros((len(self._repeats), X.shape[1]))
            np.add.at(scores, self._codes, parts.scores * sample.counts[:, None])
        changes = (linear.slope_draws - linear.slope_draws.mean(axis=0)) * scales
        whitened, sds, axes = np.linalg.svd(changes / np.sqrt(len(changes)), full_matrices=False)
        varies = sds > 1e-9 * sds.max(initial=0)
        influence = scores @ np.linalg.pinv(np.asarray(parts.information), 1e-10, hermitian=True)
        self._axes, sizes, turn = np.linalg.svd(
            influence @ axes[varies].T / sds[varies], full_matrices=False
        )
        self._sizes = np.minimum(sizes, 1)
        self._errors = np.sqrt(len(changes)) * whitened[:, varies] @ turn.T

    def __call__(self, rng: np.random.Generator, numbers: Array) -> Array:
        """Return the weights of the numbered draws, as (draw, row)."""
        # Few units leave the variance itself in doubt, as in a t distribution.
        units, roots = self._repeats.sum(), np.sqrt(self._repeats)
        shapes = self._repeats * rng.chisquare(units - 1, (len(numbers), 1)) / (units + 2)
        weights = rng.standard_gamma(shapes) / shapes
        shared = (weights - 1) * roots @ self._axes * (1 - np.sqrt(1 - self._sizes**2))
        weights += (self._errors[numbers] * self._sizes - shared) @ self._axes.T / roots
        return np.maximum(weights, _LEAST_WEIGHT)[:, self._codes]
