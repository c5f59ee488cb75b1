"""The penalised likelihood ratio, for generalised linear and Cox models.

With few events the log likelihood is far from quadratic, and a Wald statistic can err either way.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from groupshrink.fit.general import SLAB
from groupshrink.fit.random_design import random_designs
from groupshrink.fit.records import Fit
from groupshrink.fit.residual_columns import centred_columns
from groupshrink.fit.working.integration import covariance_roots
from groupshrink.sampler.general.problem import GroupingFactor
from groupshrink.significance.hypotheses import Hypothesis
from groupshrink.significance.smoothed_likelihood import smoothed_likelihood
from groupshrink.support.aliases import Array

_INTERCEPT_SD = 1000.0  # as good as flat
# The gradient is in standard errors, so this leaves the statistic right to about 1e-4.
_OPTIONS = {"gtol": 3e-3, "ftol": 0, "maxiter": 200}


class _Whitening:
    """Andrews' (1968) root F of (I + S'S)^-1, which needs only the factor L of I + S S'."""

    def __init__(self, S: Array) -> None:
        self._S, kernel = S, S @ S.T
        # The jitter is below the rounding error of a large kernel, and keeps its pivots positive.
        identity = np.eye(len(S))
        self._lower = cholesky(kernel * (1 + 1e-13 * identity) + identity, lower=True)
        self._shifted = self._lower + identity

    def push(self, white: Array) -> Array:
        """Multiply by F, which is I - S' L'^-1 (L + I)^-1 S."""
        return self._apply(white, self._shifted, self._lower)

    def pull(self, gradient: Array) -> Array:
        """Multiply by the transpose of F."""
        return self._apply(gradient, self._lower, self._shifted)

    def _apply(self, values: Array, first: Array, second: Array) -> Array:
        inner = solve_triangular(first, self._S @ values, lower=True, check_finite=False)
        inner = solve_triangular(second, inner, trans=1, lower=True, check_finite=False)
        return values - self._S.T @ inner


class _Prior(NamedTuple):
    """Writes the coefficients in terms of independent standard normal variables."""

    deviations: Array  #: of each column's own variable
    above: Array
    directions: Array  #: what each further variable adds to the coefficients `above`

    def coefficients(self, normal: Array) -> Array:
        result = self.deviations * normal[: len(self.deviations)]
        result[self.above] += self.directions @ normal[len(self.deviations) :]
        return result

    def on_normal(self, weights: Array) -> Array:
        """Turn weights on the coefficients, on the last axis, into weights on those variables."""
        further = weights[..., self.above] @ self.directions
        return np.concatenate([weights * self.deviations, further], axis=-1)


class _Effects:
    """The random effects as standard normal variables, under one draw of their covariance."""

    def __init__(self, factors: list[GroupingFactor], weights: Array, columns: Array) -> None:
        """`columns` are the design's, and last the mean linear predictor less its offset."""
        uptakes, roots = [], []
        for factor in factors:  # one pass of backfitting, which is exact for a single factor
            shape = factor.levels, factor.width, factor.width
            within = (factor.transposed @ (weights[:, None] * factor.values)).reshape(shape)
            blocks = np.linalg.inv(np.linalg.cholesky(within + np.eye(factor.width))).mT
            places = np.arange(factor.levels + 1)
            root = sparse.bsr_array((blocks, places[:-1], places)).tocsr()
            uptakes.append(root @ (root.T @ (factor.transposed @ (weights[:, None] * columns))))
            columns = columns - factor.matrix @ uptakes[-1]
            roots.append(root)
        #: The effects are about uptake @ (-coefficients, 1) + root @ (white noise).
        self.uptake, self.root = np.vstack(uptakes), sparse.block_diag(roots, format="csr")
        self.design = sparse.hstack([each.matrix for each in factors], format="csr")
        self.design_transposed, self.root_transposed = self.design.T.tocsr(), self.root.T.tocsr()


class LikelihoodRatio:
    """Twice the fall in the maximum of log likelihood plus log prior, under a hypothesis.

    What the hypothesis leaves flat has the slab for its prior. It is NaN if no maximum is found.
    """

    def __init__(self, fit: Fit) -> None:
        model, posterior = fit.model, fit.posterior
        sample, self._X = model.training("A likelihood ratio"), centred_columns(model, posterior)
        # The intercept is measured from its posterior mean.
        self._mean = (
            self._X @ posterior.on_residuals.about_center - posterior.centred_intercept_mean
        )
        for each, clusters in zip(posterior.random, sample.clusters, strict=True):
            self._mean += each.contribution(each.mean, clusters)
        self._likelihood = smoothed_likelihood(
            fit, self._mean + posterior.centred_intercept_mean + sample.offset
        )
        self._posterior, self._scales = posterior, fit.working.column_scales
        self._designs = random_designs(model)
        self._covariances = covariance_roots(self._designs, posterior)

    def __call__(self, hypothesis: Hypothesis, root: Array, variances: Array, draw: int) -> float:
        """`root` is the working model's under the numbered draw of any random covariance."""
        prior, effects = self._prior(hypothesis, variances), self._effects(draw)
        rows = prior.on_normal(root[:, :-1])
        whitening = _Whitening(rows)
        # From the working model's mode, under whose curvature the variables are whitened.
        start = whitening.push(whitening.pull(rows.T @ root[:, -1]))
        constraints = prior.on_normal(hypothesis.weights(self._X.shape[1]))
        fixed, triangle = np.linalg.qr(whitening.pull(constraints.T))

        best, mode = self._maximise(prior, whitening, effects, start, fixed[:, :0])
        start = mode - whitening.push(fixed @ np.linalg.solve(triangle.T, constraints @ mode))
        least, null = self._maximise(prior, whitening, effects, start, fixed)
        # The slab only keeps the tested coefficients finite, and is no evidence against them.
        slab = np.sum(mode[hypothesis.columns] ** 2 - null[hypothesis.columns] ** 2)
        return float(np.maximum(2 * (best - least) + slab, 0))

    def _prior(self, hypothesis: Hypothesis, variances: Array) -> _Prior:
        deviations = 1 / (np.sqrt(SLAB) * self._scales)
        shrunk = self._posterior.penalized.copy()
        shrunk[hypothesis.columns] = shrunk[hypothesis.margins] = False
        deviations[shrunk] = np.sqrt(variances[shrunk[self._posterior.penalized]])
        if self._posterior.intercept:
            deviations[0] = _INTERCEPT_SD
        return _Prior(deviations, hypothesis.above, hypothesis.directions / np.sqrt(SLAB))

    def _effects(self, draw: int) -> _Effects | None:
        if not self._designs:
            return None
        factors = [
            replace(design.factor, values=design.factor.values @ roots[draw])
            for design, roots in zip(self._designs, self._covariances, strict=True)
        ]
        return _Effects(factors, self._likelihood.weights, np.column_stack([self._X, self._mean]))

    def _log_posterior(
        self, coefficients: Array, effects: _Effects | None, white: Array
    ) -> tuple[Array, Array, Array]:
        """Return it without the coefficients' prior, and its gradients in them and in `white`."""
        change = self._X @ coefficients - self._mean
        if effects is None:
            value, score = self._likelihood.evaluate(change)
            return value, score @ self._X, white
        normal = effects.uptake @ np.append(-coefficients, 1) + effects.root @ white
        value, score = self._likelihood.evaluate(change + effects.design @ normal)
        pull = effects.design_transposed @ score - normal
        gradient = score @ self._X - pull @ effects.uptake[:, :-1]
        return value - normal @ normal / 2, gradient, effects.root_transposed @ pull

    @np.errstate(all="ignore")  # a line search may overshoot, and then steps back
    def _maximise(
        self,
        prior: _Prior,
        whitening: _Whitening,
        effects: _Effects | None,
        start: Array,
        fixed: Array,
    ) -> tuple[float, Array]:
        """Climb by L-BFGS in whitened coordinates, never along the axes that are `fixed`."""
        count = len(start)

        def loss(white: Array) -> tuple[float, Array]:
            normal = start + whitening.push(white[:count])
            value, slope, rest = self._log_posterior(
                prior.coefficients(normal), effects, white[count:]
            )
            slope = whitening.pull(prior.on_normal(slope) - normal)
            slope -= fixed @ (slope @ fixed)
            return float(normal @ normal / 2 - value), -np.concatenate([slope, rest])

        origin = np.zeros(count + len(effects.uptake) if effects else count)
        found = minimize(loss, origin, method="L-BFGS-B", jac=True, options=_OPTIONS)
        if not np.abs(found.jac).max() < 0.1:
            return np.nan, start
        return -float(found.fun), start + whitening.push(found.x[:count])
