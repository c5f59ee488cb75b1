"""The penalised likelihood ratio, for a model with a link and no random effects.

With few events the log likelihood is far from quadratic, and a Wald statistic can err either way.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from groupshrink.fit.general import SLAB
from groupshrink.fit.records import Fit
from groupshrink.fit.residual_columns import centred_columns
from groupshrink.selection.hypotheses import Hypothesis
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


class LikelihoodRatio:
    """Twice the fall in the maximum of log likelihood plus log prior, under a hypothesis.

    What the hypothesis leaves flat has the slab for its prior. It is NaN if no maximum is found.
    """

    def __init__(self, fit: Fit) -> None:
        model, posterior = fit.model, fit.posterior
        sample = model.training("A likelihood ratio")
        self._X, self._likelihood = (
            centred_columns(model, posterior),
            model.family.likelihood(sample),
        )
        self._working, self._posterior = fit.working, posterior
        # The intercept is measured from its posterior mean.
        self._offset = sample.offset + posterior.level_mean

    def __call__(self, hypothesis: Hypothesis, variances: Array) -> float:
        prior = self._prior(hypothesis, variances)
        rows = prior.on_normal(self._working.root)
        whitening = _Whitening(rows)
        # From the working model's mode, under whose curvature the variables are whitened.
        start = whitening.push(whitening.pull(rows.T @ self._working.target))
        constraints = np.zeros((len(hypothesis.columns), self._X.shape[1]))
        constraints[np.arange(len(constraints)), hypothesis.columns] = 1
        if len(hypothesis.above):
            constraints[:, hypothesis.above] = hypothesis.slopes
        constraints = prior.on_normal(constraints)
        fixed, triangle = np.linalg.qr(whitening.pull(constraints.T))

        best, mode = self._maximise(prior, whitening, start, fixed[:, :0])
        start = mode - whitening.push(fixed @ np.linalg.solve(triangle.T, constraints @ mode))
        return float(np.maximum(2 * (best - self._maximise(prior, whitening, start, fixed)[0]), 0))

    def _prior(self, hypothesis: Hypothesis, variances: Array) -> _Prior:
        deviations = 1 / (np.sqrt(SLAB) * self._working.column_scales)
        shrunk = self._posterior.penalized.copy()
        shrunk[hypothesis.columns] = shrunk[hypothesis.margins] = False
        deviations[shrunk] = np.sqrt(variances[shrunk[self._posterior.penalized]])
        if self._posterior.intercept:
            deviations[0] = _INTERCEPT_SD
        return _Prior(deviations, hypothesis.above, hypothesis.directions / np.sqrt(SLAB))

    @np.errstate(all="ignore")  # a line search may overshoot, and then steps back
    def _maximise(
        self, prior: _Prior, whitening: _Whitening, start: Array, fixed: Array
    ) -> tuple[float, Array]:
        """Climb by L-BFGS in whitened coordinates, never along the axes that are `fixed`."""
        dispersion = self._posterior.dispersion

        def loss(white: Array) -> tuple[float, Array]:
            normal = start + whitening.push(white)
            linear = self._X @ prior.coefficients(normal) + self._offset
            value, score = self._likelihood.evaluate(linear, dispersion)
            gradient = whitening.pull(normal - prior.on_normal(score @ self._X))
            return float(normal @ normal / 2 - value), gradient - fixed @ (gradient @ fixed)

        found = minimize(loss, np.zeros(len(start)), method="L-BFGS-B", jac=True, options=_OPTIONS)
        if not np.abs(found.jac).max() < 0.1:
            return np.nan, start
        return -float(found.fun), start + whitening.push(found.x)
