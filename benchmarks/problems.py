"""The benchmarks' data sets, as (X, y, a group number for each column), and their measure."""

import numpy as np
from arviz_stats.base import array_stats

import groupshrink as gs


def grouped_design(rng, rows, sizes):
    """Each column is N(0, 1) plus half of an N(0, 1) that its group shares."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return rng.normal(size=(rows, len(labels))) + rng.normal(size=(rows, len(sizes)))[
        :, labels
    ] / 2, labels


def birth_weight():
    model = gs.GroupShrink.from_formula(
        "bwt ~ poly(age, 3, raw=True) + poly(lwt, 3, raw=True) "
        "+ race + smoke + ptl + ht + ui + ftv",
        gs.datasets.load_birthwt(),
    )
    return model.exog[:, 1:], model.endog, np.repeat(np.arange(8), [3, 3, 2, 1, 1, 1, 1, 1])


def example_1():
    rng = np.random.default_rng(0)
    X, labels = grouped_design(rng, 50, [5, 5, 10, 10, 15, 15])
    return X, X[:, [2, 10, 11, 30, 31]] @ [3.2, -2, 1, 1.5, -1.5] + 2 * rng.normal(size=50), labels


def example_2():
    rng = np.random.default_rng(0)
    X, labels = grouped_design(rng, 200, [10] * 10)
    active = np.arange(100) % 10 < np.array([10, 8, 6, 4, 2, 1, 0, 0, 0, 0])[labels]
    return X, X @ (active * rng.choice([-1, 1], 100)) + 4 * rng.normal(size=200), labels


def wide(rows, columns, seed=0):
    """Groups of ten, with three effects in each of the first four."""
    rng = np.random.default_rng(seed)
    X, labels = grouped_design(rng, rows, [10] * (columns // 10))
    active = np.flatnonzero((labels < 4) & (np.arange(columns) % 10 < 3))
    return X, X[:, active] @ np.tile([2, -1.5, 1], 4) + 2 * rng.normal(size=rows), labels


def spectra(seed=0):
    """100 wavelengths of smooth curves, in ten bands; the response depends on three."""
    rng = np.random.default_rng(seed)
    grid = np.linspace(0, 1, 100)
    peaks = np.exp(-(((grid - np.linspace(0, 1, 15)[:, None]) / 0.1) ** 2) / 2)
    X = rng.normal(size=(150, 15)) @ peaks + 1e-4 * rng.normal(size=(150, 100))
    return X, X[:, [20, 50, 75]] @ [2, -3, 2] + 0.05 * rng.normal(size=150), np.arange(100) // 10


def genes(rng, rows=80, count=2000):
    """Modules of 20 correlated genes, of which four genes matter; and 100 overlapping pathways."""
    X = rng.normal(size=(rows, count)) + 0.7 * rng.normal(size=(rows, 1))
    X += 1.2 * np.repeat(rng.normal(size=(rows, count // 20)), 20, axis=1)
    X /= X.std(axis=0)
    members = [np.union1d(j + np.arange(20), rng.choice(count, 5)) for j in range(0, count, 20)]
    pathways = {f"pathway{k}": [f"x{j}" for j in each] for k, each in enumerate(members)}
    return X, X[:, [0, 40, 41, 100]] @ [1.5, -1, -1, 1], pathways


def registry(rng, rows, clusters=0):
    """30 columns in groups, with three clear effects and a faint one; and each row's cluster."""
    X, site = grouped_design(rng, rows, [3] * 10)[0], rng.integers(max(clusters, 1), size=rows)
    linear = X[:, [0, 1, 3, 6]] @ [0.5, -0.4, 0.3, 6 / np.sqrt(rows)] - 1
    return X, linear + (rng.normal(0, 0.5, clusters)[site] if clusters else 0), site


def worst_ess(draws):
    """The least bulk effective sample size, from draws as (chain, draw, parameter)."""
    return array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk").min()


def coefficients_and_variance(results):
    return np.dstack([results.draws["params"][:, :, 1:], results.draws["sigma2"]])
