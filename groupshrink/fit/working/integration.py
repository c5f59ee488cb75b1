"""Integrates the random effects out of the working model, by Henderson's equations."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.stats import rankdata

from groupshrink.fit.posterior import Posterior
from groupshrink.fit.random_design import RandomDesign
from groupshrink.fit.working.model import Integrated
from groupshrink.fit.working.pseudo_data import PseudoData
from groupshrink.sampler.general.problem import GroupingFactor
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import stratified_order

# Among many levels the covariance is well determined, and each of its draws is costly.
MOST_DRAWS, _FEWEST_DRAWS, _MANY_LEVELS = 40, 4, 1000


def integrate(
    data: PseudoData, designs: list[RandomDesign], posterior: Posterior, most: int
) -> Integrated:
    """Integrate at the typical covariance and at up to `most` draws of it."""
    factors, draws = [each.factor for each in designs], covariance_roots(designs, posterior)
    # A median, since the mean of a variance among few clusters may not exist.
    typical = [np.tril(np.median(each, axis=0)) for each in draws]
    first, effects, variance = _integrated(data, factors, typical)
    ends = np.cumsum([each.levels * each.width for each in factors])
    uptake = [
        to_units @ root @ each.reshape(factor.levels, factor.width, -1)
        for each, (factor, to_units), root in zip(
            np.split(effects[:, :-1], ends[:-1]), designs, typical, strict=True
        )
    ]
    count = min(most, _affordable_draws(data.matrix.shape, ends[-1]))
    chosen, positions, probabilities = _favouring_large_variances(draws, count)
    others = [_integrated(data, factors, [each[j] for each in draws])[0] for j in chosen]
    return Integrated(
        np.array([first, *others]),
        uptake,
        variance / posterior.nobs,
        chosen,
        positions,
        probabilities,
    )


def covariance_roots(designs: list[RandomDesign], posterior: Posterior) -> list[Array]:
    """Return each factor's draws of the root of its covariance, standardised and over sigma."""
    sigma = np.sqrt(posterior.sigma2).reshape(-1, 1, 1)
    return [
        np.linalg.solve(design.to_units, random.roots) / sigma
        for design, random in zip(designs, posterior.random, strict=True)
    ]


def _affordable_draws(shape: tuple[int, ...], effects: int) -> int:
    if effects >= _MANY_LEVELS:
        return _FEWEST_DRAWS
    return int(np.clip(10**7 // (min(shape) * shape[1]), _FEWEST_DRAWS, MOST_DRAWS))


def _favouring_large_variances(draws: list[Array], count: int) -> tuple[Array, Array, Array]:
    """Choose draws by systematic importance sampling; give their positions and weights too.

    Among few clusters, a small p-value comes almost wholly from the largest variances.
    """
    variances = np.hstack([np.sum(each**2, axis=2) for each in draws])
    order = stratified_order(variances)
    upper_tails = (rankdata(-variances[order], axis=0) - 0.5) / len(order)
    chances = np.mean(upper_tails**-0.5, axis=1)
    places = np.searchsorted(chances.cumsum() / chances.sum(), (np.arange(count) + 0.5) / count)
    weights = 1 / chances[places]
    return order[places], (places + 0.5) / len(order), weights / weights.sum()


def _integrated(
    data: PseudoData, factors: list[GroupingFactor], roots: list[Array]
) -> tuple[Array, Array, float]:
    """Regress each column on whitened effects, with a ridge of 1, and reduce what is left.

    The effects come too, and the total variance that they add to the weighted rows.
    """
    whitened = [
        replace(factor, values=factor.values @ root).matrix
        for factor, root in zip(factors, roots, strict=True)
    ]
    Z = sparse.hstack(whitened, format="csr")
    weighted = Z.T.multiply(data.weights).tocsr()
    system = weighted @ Z
    variance = float(system.diagonal().sum())
    # Ordered by minimum degree, the largest factor's levels are eliminated one by one.
    system = (system + sparse.eye_array(Z.shape[1])).tocsc()
    solve = splu(system, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
    if (information := data.information) is None:
        effects = solve(weighted @ data.matrix)
    else:
        sides = Z.T @ information(data.matrix)
        sides[:, -1] += Z.T @ data.score
        effects = _conjugate_gradients(lambda u: Z.T @ information(Z @ u) + u, solve, sides)
    return data.reduce(data.matrix - Z @ effects, effects), effects, variance


def _conjugate_gradients(
    multiply: Callable[[Array], Array], nearly_solve: Callable[[Array], Array], sides: Array
) -> Array:
    """Solve for many right sides at once, which SciPy's `cg` does not."""
    solution, residual, direction = np.zeros_like(sides), sides.copy(), nearly_solve(sides)
    first = size = np.sum(residual * direction, axis=0) + 1e-300
    for _ in range(200):
        image = multiply(direction)
        length = size / (np.sum(direction * image, axis=0) + 1e-300)
        solution += length * direction
        residual -= length * image
        step, before = nearly_solve(residual), size
        size = np.sum(residual * step, axis=0) + 1e-300
        if np.all(size < 1e-13 * first + 1e-200):
            break
        direction = step + size / before * direction
    return solution
