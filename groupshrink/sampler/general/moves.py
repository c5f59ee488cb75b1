"""The moves from which `plan` makes a sweep.

Each leaves the posterior unchanged. It takes the workspace and the number of the sweep, which is
negative in warm-up, and then any settings of its own.
"""

import numpy as np

from groupshrink.sampler.general import covariance
from groupshrink.sampler.general.empty_levels import EmptyLevel, rescale_levels
from groupshrink.sampler.general.marginal_moves import jump_scales, random_walks
from groupshrink.sampler.general.nesting import Nest, trade
from groupshrink.sampler.general.sparse.joint import JointMove
from groupshrink.sampler.general.sparse.swaps import swap_columns
from groupshrink.sampler.general.state import adopt
from groupshrink.sampler.general.updates import OtherLikelihood
from groupshrink.sampler.general.workspace import Workspace
from groupshrink.sampler.near_copies import NearCopies, Swaps

_SWEEPS_UNTIL_FRESH = 32


def evaluate(work: Workspace, sweep: int) -> None:
    """Find the linear predictor afresh after delayed sweeps, and lest rounding errors add up."""
    if work.delayed or sweep % _SWEEPS_UNTIL_FRESH == 0:
        work.point = work.noise.evaluate(work.state, work.state.linear(work.design))
        work.delayed = None


def draw_parts(work: Workspace, sweep: int, tau_every: int) -> None:
    """Move the coefficients with each factor's effects in turn, and tau or their covariance."""
    state, noise, columns = work.state, work.noise, work.design.X.shape[1]
    for part, expansion in enumerate(work.expansions):
        conditional = noise.condition(state, part, expansion, work.point, work.shrinkage())
        with_tau = part == sweep % tau_every
        for name, move in random_walks(state, work.scales, conditional, part, with_tau):
            state.walk(name, move, sweep < 0)
        work.point, mean, sigma2 = noise.draw(state, part, conditional, sweep < 0)
        work.means |= {"coefficients": mean[:, :columns], "sigma2": sigma2}
        work.means[f"effects {part}"] = mean[:, columns:]


def draw_delayed(work: Workspace, sweep: int, by_cluster: bool) -> None:
    """Move all the parameters under the expansion, and then let one pass over the rows judge."""
    moves, judged = work.start_delayed(by_cluster)
    moves.sweep(judged, sweep < 0)


def take_values_as_means(work: Workspace, sweep: int) -> None:
    """Estimate the means by the draws themselves, which a delayed sweep overrelaxes."""
    columns, values = work.design.X.shape[1], work.state.values(0)
    work.means = {"coefficients": values[:, :columns], "effects 0": values[:, columns:]}
    work.means["sigma2"] = work.state.sigma


def take_newton_steps_as_means(work: Workspace, sweep: int) -> None:
    """Estimate each mean by a Newton step, which averages to zero as the gradient does."""
    values, precision = work.state.coefficients, work.design.precision(work.shrinkage())
    gradient = work.point.score @ work.design.X - precision * values
    means = values + gradient / (precision + work.columns.whole_information)
    work.means |= {"coefficients": means, "sigma2": work.state.sigma}


def draw_scales(work: Workspace, sweep: int, exchange_every: int, every: int = 1) -> None:
    """Draw the scales given the coefficients, and exchange them, once in `every` sweeps."""
    assert work.scales
    scaled = work.state.coefficients[:, work.design.free :] / work.state.sigma[:, None]
    work.scales.gibbs((scaled**2 * work.shrinkage() / 2).ravel())
    work.scales.exchange(sweep // every, exchange_every)


def jump(work: Workspace, sweep: int) -> None:
    """Let the scales jump as they would under the expansion, and correct for the rest."""
    assert work.scales
    state, expansion, before = work.state, work.expansions[0], work.state.scales.copy()
    gradient = expansion.gradient(state.values(0), work.point.linear)
    weights = state.quadratic.weights if work.noise.reweights else None
    change = jump_scales(state, work.scales, work.augmentation, gradient, weights)
    accepted = work.noise.shift(state, expansion, work.point, change)
    np.putmask(state.scales, ~accepted[work.owners], before)


def move_jointly(work: Workspace, sweep: int, length: float) -> None:
    """Move all the coefficients with all their scales, by Hamiltonian Monte Carlo."""
    chain = work.chain()
    if "joint" not in work.prepared:
        work.prepared["joint"] = JointMove(chain.design, chain.columns, chain.scales, length)
    work.prepared["joint"](chain, sweep < 0)


def swap_by_fit(work: Workspace, sweep: int, count: int) -> None:
    """Let large coefficients pass to any columns that would fit as well."""
    swap_columns(work.chain(), count)


def swap_near_copies(work: Workspace, sweep: int, copies: NearCopies) -> None:
    """Swap effects between near copies as the expansion would have it, and correct for the rest."""
    assert work.scales
    state, X, free = work.state, work.design.X, work.design.free
    (now, evaluate_at), (center, score, weights) = work.evaluated(), state.quadratic
    if "swaps" not in work.prepared:
        work.prepared["swaps"] = Swaps(copies, X[:, free:].T, work.scales, state.rng)
        work.prepared["swaps"].reweight(weights[0])
    swaps, sigma, before = work.prepared["swaps"], state.sigma[:, None], state.scales.copy()
    scaled, scores = (
        state.coefficients[:, free:] / sigma,
        (score - weights * (now[0] - center)) / sigma,
    )
    scaled, scores = np.ascontiguousarray(scaled), np.ascontiguousarray(scores)
    old, expected = scaled.copy(), np.empty(len(scaled))
    for chain in range(len(scaled)):
        if work.noise.reweights:
            swaps.reweight(weights[chain % len(weights)])
        expected[chain] = swaps(chain, scaled[chain], scores[chain], weights[0].sum())
    moved = free + np.flatnonzero(np.any(scaled != old, axis=0))
    change = ((scaled - old) * sigma)[:, moved - free]
    there, accepted = evaluate_at(now[0] + change @ X[:, moved].T), np.ones(len(old), dtype=bool)
    if isinstance(work.noise, OtherLikelihood):
        accepted = there[1] - now[1] - expected + state.rng.standard_exponential(len(old)) > 0
    adopt(now, there, accepted)
    state.coefficients = state.coefficients.copy()
    state.coefficients[:, moved] += change * accepted[:, None]
    np.putmask(state.scales, ~accepted[work.owners], before)


def stretch_empty_levels(work: Workspace, sweep: int, levels: list[EmptyLevel]) -> None:
    """Multiply the coefficients of levels with no events, which no expansion fits."""
    rescale_levels(levels, work.design, work.state, work.scales, *work.evaluated(), sweep < 0)


def trade_nested_effects(work: Workspace, sweep: int, nests: list[Nest]) -> None:
    """Trade effects between each factor and one that is nested in it."""
    state = work.state
    for nest in nests:
        trade(
            nest, work.design.factors, state.effects, state.covariance_roots, state.sigma, state.rng
        )


def draw_covariances(work: Workspace, sweep: int) -> None:
    """Draw each factor's covariance given its effects."""
    state = work.state
    for number, factor in enumerate(work.design.factors):
        effects = state.effects[number] / state.sigma[:, None, None]
        state.covariance_roots[number] = covariance.draw_given_effects(
            state.covariance_roots[number], effects, factor, state.rng
        )


def update_likelihood(work: Workspace, sweep: int) -> None:
    """Move alpha or the rows' precisions. In warm-up, let the expansion follow the chains."""
    if quadratic := work.noise.update(work.state, work.point, sweep):
        work.expand(quadratic)
