"""A normal regression that stands in for a likelihood: the pseudo-data of Fisher scoring.

The posterior mean is not a mode, least of all for random effects, so the weights and scores are
averaged over the draws. The log posterior's gradient has a mean of zero, which keeps this
regression's solution near the posterior mean.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from groupshrink.design.records import Block
from groupshrink.families.likelihood import Likelihood
from groupshrink.families.parameters import Dispersion
from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.predictor import LinearDraws
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced, triangular_root
from groupshrink.support.resources import blocks

# Many rows leave each row's predictor nearly certain, so few draws will do.
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 2000, 100, 10**7


@dataclass(frozen=True)
class PseudoData:
    """Columns and a response z, with information I about z's mean, in units of sigma^2."""

    matrix: Array  #: the columns, and last z
    weights: Array  #: the diagonal of I, or a bound on it
    #: Where I is not diagonal, this multiplies by it. Then I has no inverse to find z with, so the
    #: last column is the linear predictor, and the `score` is kept apart.
    information: Callable[[Array], Array] | None = None
    score: Array | None = None

    def reduce(self, residuals: Array | None = None, prior_rows: Array | None = None) -> Array:
        """Return the R of a QR decomposition of I^(1/2) [X z], or of residuals and more rows."""
        matrix = self.matrix if residuals is None else residuals
        if self.information is None:
            rows = np.sqrt(self.weights)[:, None] * matrix
        else:
            basis, triangle = np.linalg.qr(matrix)
            sizes, axes = np.linalg.eigh(basis.T @ self.information(basis))
            informed = sizes > 1e-12 * sizes.max()
            roots = np.sqrt(np.where(informed, sizes, 0))
            rows = roots[:, None] * (axes.T @ triangle)
            rows[informed, -1] += (self.score @ basis @ axes)[informed] / roots[informed]
        return triangular_root(rows if prior_rows is None else np.vstack([rows, prior_rows]))


def pseudo_data(model: Model, posterior: Posterior, centred: Array, columns: Array) -> PseudoData:
    """Average the likelihood's expansion. `columns` are the `centred` ones, in any form."""
    sample, family = model.training("fit"), model.family
    if family.has_normal_noise:
        response = sample.y - sample.offset - posterior.centred_intercept_mean
        return PseudoData(np.column_stack([columns, response]), sample.weights * sample.multipliers)

    draws = posterior.on_residuals.linear
    draws = replace(draws, center=np.zeros(len(draws.center)))
    likelihood, block = family.likelihood(sample), sample.block()._replace(X=centred)
    linear, score, weights = average_expansion(likelihood, draws, block, posterior.has_sigma)
    floored = np.maximum(weights, 1e-14 * weights.max())
    response = linear - sample.offset - posterior.centred_intercept_mean
    information = family.averaged_information(sample, linear, weights, posterior.ancillary)
    if information is None:
        return PseudoData(np.column_stack([columns, response + score / floored]), floored)
    return PseudoData(np.column_stack([columns, response]), floored, information, score)


def average_expansion(
    likelihood: Likelihood, draws: LinearDraws, block: Block, has_sigma: bool
) -> Array:
    """Return each row's mean linear predictor, score and Fisher weight."""
    rows = len(block.X)
    wanted = int(np.clip(_MOST_VALUES // rows, _FEWEST_DRAWS, _MOST_DRAWS))
    chosen, totals = evenly_spaced(len(draws.intercept_draws), wanted), np.zeros((3, rows))
    # Each block copies the design, so a wide design is worth more draws at a time.
    for part in blocks(len(chosen), min(8 * rows, 32 * rows // max(block.X.shape[1], 1))):
        some = draws.subset(chosen[part])
        linear = some.draws(block)
        score = likelihood.evaluate(linear, some.ancillary)[1]
        weights = likelihood.weights(linear, some.ancillary)
        if has_sigma:
            score, weights = score * some.ancillary**2, weights * some.ancillary**2
        totals += [linear.sum(axis=0), score.sum(axis=0), weights.sum(axis=0)]
    return totals / len(chosen)


def dispersion_df(model: Model, posterior: Posterior) -> float:
    """Match the information, over a dispersion's draws, to a chi-squared (Satterthwaite)."""
    names = [each.name for each in model.family.parameters if isinstance(each, Dispersion)]
    if not names:
        return np.inf
    draws = np.sort(posterior.own[names[0]].ravel())
    sample = model.training("fit")
    likelihood, linear = model.family.likelihood(sample), posterior.linear.mean(sample.block())
    alphas = draws[evenly_spaced(len(draws), _FEWEST_DRAWS)]
    totals = np.array([likelihood.weights(linear, each).sum() for each in alphas[:, None]])
    return 2 / max(float(np.var(totals / totals.mean())), 1e-12)
