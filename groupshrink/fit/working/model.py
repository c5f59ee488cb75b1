"""The linear model that tests and selection work on."""

from dataclasses import dataclass

import numpy as np

from groupshrink.fit.margins import Margins
from groupshrink.fit.posterior import Posterior
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks


@dataclass(frozen=True)
class Integrated:
    """The working model with the random effects integrated out."""

    #: `WorkingModel.root` with `target` as a last column: at the effects' typical covariance, and
    #: then at some of its draws.
    roots: Array
    #: For each factor, as (level, column, coefficient): how its effects would make up for a
    #: coefficient that was one unit too small.
    uptake: list[Array]
    variance: float  #: that the effects add to a weighted row, over sigma^2
    draws: Array  #: the numbers of those draws
    positions: Array  #: where each of them lies in `Posterior.variances`, from 0 to 1
    probabilities: Array  #: the share of the posterior that each of them stands for

    def at_typical_covariance(self, root: Array) -> "Integrated":
        """Return it with this root, and with none at any draw."""
        none = np.empty(0)
        return Integrated(root[None], self.uptake, self.variance, none.astype(int), none, none)


@dataclass(frozen=True)
class WorkingModel:
    """A regression on the residual columns, with its rows reduced to a triangle.

    For normal noise it is the model itself. Otherwise its weights and scores are those of the
    likelihood, averaged over the draws.
    """

    #: root' root is the weighted Gram matrix of the centred columns. Its first rows, one for each
    #: unpenalised column, span those columns; the other rows are what they leave.
    root: Array
    target: Array | None  #: the response, reduced as `root` is; without it there are no tests
    total_squares: float  #: of the response, once the unpenalised columns are projected out
    column_scales: Array  #: the root mean square of each centred column
    #: Added to a margin's coefficients, these slopes times the coefficients of the terms above it
    #: give its average effect.
    averaging: Margins | None = None
    integrated: Integrated | None = None
    dispersion_df: float = np.inf  #: how well alpha is known, as the denominator's df in an F test
    #: Under robust errors, what the log likelihood was divided by while sampling, and the
    #: design effect that is reported.
    tempered_by: float = 1.0
    design_effect: float = 1.0

    @property
    def with_target(self) -> Array:
        """The root, with the response as a last column."""
        assert self.target is not None
        return np.column_stack([self.root, self.target])

    @property
    def marginal_root(self) -> Array:
        """The root, with any random effects integrated out."""
        return self.integrated.roots[0, :, :-1] if self.integrated else self.root

    @property
    def tempered_root(self) -> Array:
        """The `marginal_root` of the likelihood that the prior met."""
        return (
            self.marginal_root
            if self.tempered_by == 1
            else self.marginal_root / np.sqrt(self.tempered_by)
        )

    def signal(self, posterior: Posterior) -> Array:
        """Return draws of the variance of the fitted values."""
        first, flat = int(posterior.intercept), posterior.on_residuals.flat
        root = self.root[first:, first:].T / np.sqrt(posterior.nobs)
        parts = blocks(*flat.shape)
        return np.concatenate([np.sum((flat[part, first:] @ root) ** 2, axis=1) for part in parts])

    def rsquared(self, posterior: Posterior) -> float:
        """Return the Bayesian R-squared of a plain linear model."""
        signal = self.signal(posterior)
        return float(np.mean(signal / (signal + posterior.sigma2.ravel())))
