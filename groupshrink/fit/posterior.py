"""The posterior, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groupshrink.fit.linear import LinearDraws
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import read_only
from groupshrink.support.resources import blocks


@dataclass(frozen=True)
class Posterior:
    """Draws and means on the user's scale, and what selection needs of the design."""

    nobs: int
    intercept: bool
    penalized: Array  #: for each column, whether it is shrunk
    params: Array  #: (chain, draw, column)
    mean: Array
    sigma2: Array  #: (chain, draw)
    sigma2_mean: float
    tau: Array  #: (chain, draw); NaN if nothing is shrunk
    variances: Array  #: thinned draws of v, for the penalised columns
    center: Array
    level: Array  #: (chain, draw) of the regression at `center`
    level_mean: float
    #: root' root is the weighted Gram matrix about `center`. Its first rows, one for each
    #: unpenalised column, span those columns; the other rows are what they leave.
    root: Array
    mean_weight: float
    total_squares: float  #: of the response, once the unpenalised columns are projected out

    @property
    def flat(self) -> Array:
        """The draws as (draw, column)."""
        return self.params.reshape(-1, len(self.mean))

    @property
    def free_count(self) -> int:
        """The number of unpenalised columns, the intercept among them."""
        return int(np.sum(~self.penalized))

    @cached_property
    def linear(self) -> LinearDraws:
        """The posterior of the regression function."""
        first = int(self.intercept)
        return LinearDraws(
            np.arange(first, len(self.mean)),
            self.center[first:],
            self.level_mean,
            self.mean[first:],
            self.level.ravel(),
            self.flat[:, first:],
            np.sqrt(self.sigma2.ravel()),
        )

    @cached_property
    def signal(self) -> Array:
        """Draws of the variance of the fitted values."""
        first = int(self.intercept)
        parts = blocks(len(self.flat), len(self.mean))
        root = self.root[first:, first:].T / np.sqrt(self.nobs)
        return np.concatenate([np.sum((self.flat[p, first:] @ root) ** 2, axis=1) for p in parts])

    @property
    def rsquared(self) -> float:
        """The posterior mean of var(fit) / (var(fit) + sigma^2)."""
        return float(np.mean(self.signal / (self.signal + self.sigma2.ravel())))

    @property
    def draws(self) -> dict[str, Array]:
        """Read-only draws of the parameters, by name."""
        return {name: read_only(getattr(self, name)) for name in ("params", "sigma2", "tau")}
