"""The posterior, as arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from groupshrink.families.parameters import Thresholds
from groupshrink.fit.margins import Margins
from groupshrink.fit.predictor import LinearDraws, RandomDraws
from groupshrink.support.aliases import Array


@dataclass(frozen=True)
class Posterior:
    """Draws and means, on the user's scale."""

    nobs: int  #: the n of the criteria: repeated rows and trials count, and for Cox only events
    intercept: bool
    penalized: Array  #: for each column, whether it is shrunk
    params: Array  #: (chain, draw, column)
    mean: Array
    sigma2: Array  #: (chain, draw); 1 in a family that has none
    sigma2_mean: float
    tau: Array  #: (chain, draw); NaN if nothing is shrunk
    #: Thinned draws of v, for the penalised residual columns. With random effects, they are in
    #: the `stratified_order` of those effects' variances.
    variances: Array
    center: Array
    centred_intercept: Array  #: (chain, draw) of the regression at `center`
    centred_intercept_mean: float
    column_sds: Array  #: of each of the design's columns; 0 for the intercept
    margins: Margins | None = None
    has_sigma: bool = True
    #: The family's own parameters but for sigma^2, by name, as (chain, draw) or (..., value).
    own: dict[str, Array] = field(default_factory=dict)
    random: list[RandomDraws] = field(default_factory=list)
    rsquared: float = np.nan  #: the posterior mean of var(fit) / (var(fit) + noise)
    rows: int | None = None  #: of the sample, if that is not `nobs`

    @property
    def flat(self) -> Array:
        """The draws as (draw, column)."""
        return self.params.reshape(self.tau.size, len(self.mean))

    @property
    def row_count(self) -> int:
        """The number of rows of the sample."""
        return self.rows or self.nobs

    @property
    def free_count(self) -> int:
        """The number of unpenalised columns, the intercept among them."""
        return int(np.sum(~self.penalized))

    @property
    def about_center(self) -> Array:
        """The mean, with the regression's value at the centre as its intercept."""
        params = self.mean.copy()
        if self.intercept:
            params[0] = self.centred_intercept_mean
        return params

    @cached_property
    def on_residuals(self) -> "Posterior":
        """The coefficients of the residual columns, which the prior and selection use."""
        if not (margins := self.margins):
            return self
        return replace(
            self,
            params=margins.residual_params(self.params),
            mean=margins.residual_params(self.mean),
            center=margins.residual_columns(self.center),
            margins=None,
        )

    @cached_property
    def linear(self) -> LinearDraws:
        """The posterior of the linear predictor."""
        first = int(self.intercept)
        return LinearDraws(
            np.arange(first, len(self.mean)),
            self.center[first:],
            self.centred_intercept_mean,
            self.mean[first:],
            self.centred_intercept.ravel(),
            self.flat[:, first:],
            self._ancillary_draws(),
            self.random,
        )

    def _ancillary_draws(self) -> Array:
        values = list(self.own.values()) or [np.sqrt(self.sigma2)]
        return np.hstack([each.reshape(self.sigma2.size, -1) for each in values])

    @cached_property
    def ancillary(self) -> Array:
        """One set of values of the family's own parameters, as its methods take them."""
        if self.own:
            return np.median(self._ancillary_draws(), axis=0)
        return np.array([np.sqrt(self.sigma2_mean)])

    @property
    def other_draws(self) -> dict[str, Array]:
        """Draws of the family's own parameters, and of tau."""
        draws = {"sigma2": self.sigma2} if self.has_sigma else {}
        draws |= self.own
        if Thresholds.name in draws:  # for users, on the design's own columns
            draws[Thresholds.name] = draws[Thresholds.name] + (self.params @ self.center)[..., None]
        return draws | {"tau": self.tau}
