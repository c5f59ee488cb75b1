"""The posterior, as arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from groupshrink.fit.linear import LinearDraws, RandomDraws
from groupshrink.fit.margins import Margins
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks


@dataclass(frozen=True)
class Integrated:
    """The working linear model, on the residual columns, with the random effects integrated out."""

    #: `Posterior.root` with `target` as a last column: at the effects' mean covariance, and then
    #: at some of its draws, which are spread evenly over those of `variances`.
    roots: Array
    #: For each factor, as (level, column, coefficient): how its effects would make up for a
    #: coefficient that was one unit too small.
    uptake: list[Array]
    variance: float  #: that the effects add to a weighted row, over sigma^2


@dataclass(frozen=True)
class Posterior:
    """Draws and means on the user's scale, and the linear model that selection works on.

    For normal noise that is the model itself. Otherwise it has the Fisher information and the
    score at the posterior mean.
    """

    nobs: int  #: the n of the criteria: repeated rows and trials count, and for Cox only events
    intercept: bool
    penalized: Array  #: for each column, whether it is shrunk
    params: Array  #: (chain, draw, column)
    mean: Array
    sigma2: Array  #: (chain, draw); 1 in a family that has none
    sigma2_mean: float
    tau: Array  #: (chain, draw); NaN if nothing is shrunk
    variances: Array  #: thinned draws of v, for the penalised residual columns
    center: Array
    level: Array  #: (chain, draw) of the regression at `center`
    level_mean: float
    #: root' root is the weighted Gram matrix about `center`. Its first rows, one for each
    #: unpenalised column, span those columns; the other rows are what they leave.
    root: Array
    mean_weight: float
    total_squares: float  #: of the response, once the unpenalised columns are projected out
    target: Array | None = None  #: the response, folded as `root` is; format 1 did not keep it
    margins: Margins | None = None
    has_sigma: bool = True
    alpha: Array | None = None  #: (chain, draw)
    random: list[RandomDraws] = field(default_factory=list)
    integrated: Integrated | None = None
    #: R-squared and the columns' standard deviations, where `root` does not give them.
    explained: float | None = None
    deviations: Array | None = None
    rows: int | None = None  #: of the sample, if that is not `nobs`

    @property
    def flat(self) -> Array:
        """The draws as (draw, column)."""
        return self.params.reshape(-1, len(self.mean))

    @property
    def free_count(self) -> int:
        """The number of unpenalised columns, the intercept among them."""
        return int(np.sum(~self.penalized))

    @property
    def on_residuals(self) -> "Posterior":
        return self.working

    @cached_property
    def working(self) -> "Posterior":
        """The same posterior on the residual columns, which the prior and selection use."""
        if not (margins := self.margins):
            return self
        return replace(
            self,
            params=margins.residual_params(self.params),
            mean=margins.residual_params(self.mean),
            center=margins.residual_columns(self.center),
            root=margins.residual_columns(self.root),
            margins=None,
            deviations=None,
        )

    @property
    def selection_root(self) -> Array:
        """The root of a `working` posterior, with any random effects integrated out."""
        return self.integrated.roots[0, :, :-1] if self.integrated else self.root

    @cached_property
    def linear(self) -> LinearDraws:
        """The posterior of the linear predictor."""
        first = int(self.intercept)
        dispersion = np.sqrt(self.sigma2) if self.alpha is None else self.alpha
        return LinearDraws(
            np.arange(first, len(self.mean)),
            self.center[first:],
            self.level_mean,
            self.mean[first:],
            self.level.ravel(),
            self.flat[:, first:],
            dispersion.reshape(-1, 1),
            self.random,
        )

    @property
    def dispersion(self) -> Array:
        """A single value of sigma, alpha, or else 1."""
        return np.array(
            [np.sqrt(self.sigma2_mean) if self.alpha is None else np.median(self.alpha)]
        )

    @property
    def spreads(self) -> Array:
        """Each column's standard deviation; zero for the intercept."""
        if self.deviations is not None:
            return self.deviations
        lengths = np.linalg.norm(self.root[int(self.intercept) :], axis=0)
        return lengths / np.sqrt(self.nobs * self.mean_weight)

    @cached_property
    def signal(self) -> Array:
        """Draws of the variance of the fitted values."""
        first = int(self.intercept)
        parts = blocks(len(self.flat), len(self.mean))
        root = self.root[first:, first:].T / np.sqrt(self.nobs)
        return np.concatenate([np.sum((self.flat[p, first:] @ root) ** 2, axis=1) for p in parts])

    @property
    def rsquared(self) -> float:
        """The posterior mean of var(fit) / (var(fit) + noise)."""
        if self.explained is not None:
            return self.explained
        return float(np.mean(self.signal / (self.signal + self.sigma2.ravel())))

    @property
    def scalars(self) -> dict[str, Array]:
        """Draws of the family's own parameter, if it has one, and of tau."""
        own = {"sigma2": self.sigma2} if self.has_sigma else {}
        return own | ({} if self.alpha is None else {"alpha": self.alpha}) | {"tau": self.tau}
