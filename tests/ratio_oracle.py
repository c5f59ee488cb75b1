"""Likelihood ratios by maximum likelihood, with no code in common with the package."""

import numpy as np
from scipy import optimize, special, stats

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


def _rows(family, y, linear, alpha):
    """Return each row's log density, its score, and its information."""
    if family == "binomial":
        risk = special.expit(linear)
        return y * linear - np.logaddexp(0, linear), y - risk, risk * (1 - risk)
    linear = np.minimum(linear, 30)
    mean = np.exp(linear)
    if family == "poisson":
        return y * linear - mean, y - mean, mean
    size = 1 / alpha
    density = y * np.log(alpha) - special.betaln(size, y + 1) - np.log(size + y)
    density = density + y * linear - (y + size) * np.log1p(alpha * mean)
    return (
        density,
        (y - mean) / (1 + alpha * mean),
        mean * (1 + alpha * y) / (1 + alpha * mean) ** 2,
    )


def _adaptive_quadrature(family, y, linear, alpha, clusters, sd):
    """Integrate out a normal intercept for each cluster, with nodes about its mode."""
    mode = np.zeros(clusters.max() + 1)
    for _ in range(60):
        _, score, information = _rows(family, y, linear + mode[clusters], alpha)
        curvature = np.bincount(clusters, information) + sd**-2
        step = (np.bincount(clusters, score) - mode / sd**2) / curvature
        mode += np.clip(step, -1, 1)
        if np.abs(step).max() < 1e-9:
            break
    effects = mode + NODES[:, None] / np.sqrt(curvature)
    densities = _rows(family, y, linear + effects[:, clusters], alpha)[0]
    terms = np.array([np.bincount(clusters, each) for each in densities])
    terms += stats.norm.logpdf(effects, 0, sd) + (np.log(WEIGHTS) + NODES**2 / 2)[:, None]
    return np.sum(special.logsumexp(terms, axis=0) - np.log(curvature) / 2)


def _maximum(family, y, X, clusters):
    def loss(values):
        linear, (alpha, sd) = X @ values[2:], np.exp(values[:2])
        if clusters is None:
            return -_rows(family, y, linear, alpha)[0].sum()
        return -_adaptive_quadrature(family, y, linear, alpha, clusters, sd)

    bounds = [(-8, 4)] * 2 + [(-40, 40)] * X.shape[1]
    return -optimize.minimize(loss, np.zeros(len(bounds)), bounds=bounds, tol=1e-10).fun


def ratio_z(family, y, X, column, clusters=None):
    """Return the root of the likelihood ratio statistic for one column of X."""
    y, X = np.asarray(y, dtype=float), np.asarray(X)
    full, null = (_maximum(family, y, each, clusters) for each in (X, np.delete(X, column, axis=1)))
    return np.sqrt(max(2 * (full - null), 0))
