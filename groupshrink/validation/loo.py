"""Leave-one-out predictive accuracy, estimated from a single fit."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from groupshrink.design.records import Sample
from groupshrink.diagnostics.convergence import relative_efficiency
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing
from groupshrink.support.notices import warn
from groupshrink.support.resources import blocks
from groupshrink.validation.psis import leave_one_out


def log_likelihood(fit: Fit, sample: Sample, rows: slice) -> Array:
    """Return the log density of some rows under each draw, as (row, chain, draw)."""
    if fit.imputed:
        raise ValueError(
            "Each row's response helped to impute its predictors, so leave-one-out estimates would "
            "flatter the fit. Use model.cross_validate(), which imputes within each fold."
        )
    if fit.model.robust:
        raise ValueError(
            "With robust errors the draws are not a posterior, and the likelihood is not trusted, "
            "so leave-one-out estimates have no meaning. Use model.cross_validate()."
        )
    linear = fit.posterior.linear
    density = fit.model.family.log_density(
        sample.y[rows],
        linear.draws(sample.block(rows)),
        sample.weights[rows],
        linear.ancillary,
    )
    return density.T.reshape(-1, *fit.posterior.sigma2.shape)


def _total(values: pd.Series, counts: Array) -> tuple[float, float]:
    variance = np.cov(values, fweights=counts.astype(int))
    return float(values @ counts), float(np.sqrt(counts.sum() * variance))


@dataclass(frozen=True, repr=False)
class LeaveOneOut:
    """The result of `GroupShrinkResults.loo`.

    Attributes
    ----------
    elpd : float
        Expected log predictive density, summed over rows. Higher is better.
    se : float
        Its standard error.
    p_loo : float
        The effective number of parameters.
    pointwise : pandas.DataFrame
        ``elpd``, ``pareto_k`` and ``reliable`` for each row. With `freq_weights`, they are
        for leaving out one of the row's repeats.
    """

    elpd: float
    se: float
    p_loo: float
    pointwise: pd.DataFrame
    _response: Array = field(compare=False)
    _counts: Array = field(compare=False)
    _steps: Array = field(compare=False)

    def __repr__(self) -> str:
        doubtful = int(np.sum(~self.pointwise["reliable"]))
        return (
            f"PSIS-LOO on {counted(len(self.pointwise), 'row')}: elpd {self.elpd:.1f} "
            f"(se {self.se:.1f}), p_loo {self.p_loo:.1f}\n"
            f"Largest Pareto k {self.pointwise['pareto_k'].max():.2f}; "
            f"{counted(doubtful, 'row')} unreliable"
        )

    def compare(self, other: "LeaveOneOut") -> pd.Series:
        """Compare with another fit to the same responses.

        Parameters
        ----------
        other : LeaveOneOut
            The other fit's ``loo()``.

        Returns
        -------
        pandas.Series
            ``elpd_diff``, positive if this fit predicts better, and its paired ``se``.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> simpler = gs.GroupShrink.from_formula("bwt ~ race", births).fit("auto", seed=0)
        >>> difference = res.loo().compare(simpler.loo())
        """
        if not isinstance(other, LeaveOneOut):
            raise TypeError("other must be the result of another fit's loo().")
        if not np.array_equal([self._response, self._counts], [other._response, other._counts]):
            raise ValueError(
                "The two fits have different rows or responses, so their elpd cannot be compared. "
                "Fit both to the same complete rows, with the response on the same scale."
            )
        if not np.array_equal(self._steps, other._steps):
            raise ValueError(
                "One fit gives probabilities and the other densities, or their trials differ, so "
                "their elpd cannot be compared. Compare families of the same kind."
            )
        difference = self.pointwise["elpd"] - other.pointwise["elpd"].to_numpy()
        return pd.Series(_total(difference, self._counts), ["elpd_diff", "se"])


def psis_loo(fit: Fit) -> LeaveOneOut:
    """Estimate by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017)."""
    posterior, sample = fit.posterior, fit.model.training("loo()")
    draws = posterior.sigma2.size
    if draws < 100:
        raise ValueError(f"loo() needs 100 draws or more, and this fit has {draws}. Raise draws=.")
    # The likelihood of a row mixes about as the fit does; this only sets the tail's length.
    efficiency = relative_efficiency(
        posterior.sigma2 if posterior.has_sigma else posterior.params[:, :, 0]
    )
    elpd, pareto_k, parameters = np.hstack(
        [
            leave_one_out(log_likelihood(fit, sample, rows).reshape(-1, draws), efficiency)
            for rows in blocks(len(sample.y), draws)
        ]
    )
    limit = min(0.7, 1 - 1 / np.log10(draws))
    pointwise = pd.DataFrame(
        {"elpd": elpd, "pareto_k": pareto_k, "reliable": pareto_k <= limit}, sample.index
    )
    if len(doubtful := sample.index[~pointwise["reliable"].to_numpy()]):
        warn(
            "influential_rows",
            f"Pareto k is over {limit:.2f} in {counted(len(doubtful), 'row')} "
            f"({listing(doubtful)}). Such rows sway the fit too much for loo() to be reliable. "
            "Check them for errors, or use model.cross_validate().",
        )
    counts, steps = sample.counts, fit.model.family.step(sample.weights)
    total = _total(pointwise["elpd"], counts)
    return LeaveOneOut(*total, float(parameters @ counts), pointwise, sample.y, counts, steps)
