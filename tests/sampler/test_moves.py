"""Single moves of the Gaussian sampler against independent truth.

Parameters drawn from the prior, with data drawn given them, are a draw from the posterior of
those data. So after an exact move they must still follow the prior, whose laws are known.
"""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Z, mcse
from oracle import exact_posterior, squared_scales
from scipy import stats

import groupshrink as gs
from groupshrink.sampler.gaussian import collinear_pairs as pairs
from groupshrink.sampler.gaussian import marginal, sweep
from groupshrink.sampler.gaussian.likelihood import ReducedRegression
from groupshrink.sampler.gaussian.plan import Plan
from groupshrink.sampler.gaussian.scan import scan_local_scales
from groupshrink.sampler.hierarchy import Layer, build_hierarchy
from groupshrink.sampler.priors import PRIORS
from groupshrink.sampler.scales import LayerState, Scales, Slide, chain_of_state, starting_state

LEVEL = 2 * stats.norm.sf(Z)
SCALE_DISTRIBUTIONS = {"horseshoe": stats.halfcauchy, "lasso": stats.rayleigh(scale=0.5**0.5)}


def assert_follows(distribution, values):
    """Each column of `values` is a sample from `distribution`."""
    assert stats.ks_1samp(values, distribution.cdf, axis=0).pvalue.min() > LEVEL


def correlated(rng, rows, columns):
    return rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))


@pytest.mark.parametrize("prior", SCALE_DISTRIBUTIONS)
def test_scans_keep_the_prior(prior, monkeypatch):
    monkeypatch.setattr("groupshrink.sampler.gaussian.scan._SHIFTED_COLUMNS", 2)
    rng, count = np.random.default_rng(0), 2500
    columns, others = correlated(rng, 4, 5).T.copy(), np.array([30, 1, 1, 300, 0.3])
    lengths, promise = np.sum(columns**2, axis=1), np.array([5.0, 9, 0, 4, 0])
    layer = LayerState(Layer(PRIORS[prior][0], np.array([0, -1, 1, 2, 3])), np.ones(5), rng)
    starts = 1 / squared_scales(rng, prior, (count, 4))
    ends, standard = np.empty((count, 4)), np.empty((count, 9))
    for row, start in enumerate(starts):
        layer.precision[:] = start
        scaled = rng.normal(size=5) / np.sqrt(others * layer.padded[layer.owner])
        misfit = rng.normal(size=4)
        y = scaled @ columns + misfit
        for _ in range(3):
            precision = others * layer.padded[layer.owner]
            scan_local_scales(layer, columns, lengths, precision, promise, scaled, misfit, rng)
        assert np.abs(scaled @ columns + misfit - y).max() < 1e-8
        ends[row] = layer.precision
        standard[row] = [*scaled * np.sqrt(others * layer.padded[layer.owner]), *misfit]
    assert np.mean(ends != starts) > 0.5
    assert_follows(SCALE_DISTRIBUTIONS[prior], ends**-0.5)
    assert_follows(stats.norm, standard)


@pytest.mark.parametrize("move", [pairs.Redraw, pairs.Swap])
def test_twin_proposals_keep_the_prior_when_there_are_no_data(move):
    rng, chains = np.random.default_rng(0), 5000
    groups = [np.array([0, 1, 2]), np.array([3, 4]), np.array([4, 5, 6])]
    hierarchy = build_hierarchy(9, groups, "horseshoe", "lasso", 1.0, np.arange(9) == 3)
    scales = Scales(hierarchy, chains, starting_state(hierarchy, chains, rng), rng)
    layers = [(scales.local[0], "lasso"), *((each, "horseshoe") for each in scales.grouped)]
    for layer, prior in layers:
        layer.precision[:] = 1 / squared_scales(rng, prior, len(layer.precision))
    start, owners = scales.state.copy(), chain_of_state(hierarchy, chains)
    pairs = np.array([[0, 1, 2, 2, 2, 2, 6], [1, 2, 3, 4, 5, 7, 7]])
    propose = move(pairs, scales, chains, rng)
    for _ in range(20):
        state, _, odds = propose(scales.precision().reshape(chains, -1))
        np.putmask(scales.state, (odds > -rng.exponential(size=chains))[owners], state)
    assert np.mean(scales.state != start) > 0.4
    for layer, prior in layers:
        assert layer.padded[-1] == 1
        assert_follows(SCALE_DISTRIBUTIONS[prior], layer.precision.reshape(chains, -1) ** -0.5)


@pytest.mark.parametrize("local_prior", ["lasso", None])
def test_slides_keep_the_prior(local_prior):
    rng, chains = np.random.default_rng(0), 10_000
    groups = [np.array([0, 1, 2]), np.array([3, 4]), np.array([4, 5, 6])]
    hierarchy = build_hierarchy(9, groups, "horseshoe", local_prior, 1.0, np.arange(9) == 3)
    scales = Scales(hierarchy, chains, starting_state(hierarchy, chains, rng), rng)
    layers = [(each, "horseshoe") for each in (*scales.grouped, scales.overall)]
    layers += [(each, local_prior) for each in scales.local]
    for layer, prior in layers:
        layer.precision[:] = 1 / squared_scales(rng, prior, len(layer.precision))
    start, signal = scales.overall.precision.copy(), 1 / scales.precision()
    squares = (1 + signal) * rng.normal(size=len(signal)) ** 2
    deviance = np.log1p(signal) + squares / (1 + signal)
    slide = Slide(scales.overall, [*scales.grouped, *scales.local], squares, rng)
    for _ in range(20):
        slide(squares, signal, deviance)
    assert np.mean(scales.overall.precision != start) > 0.95
    np.testing.assert_allclose(signal, 1 / scales.precision())
    assert_follows(stats.chi2(1), (squares / (1 + signal)).reshape(chains, -1))
    for layer, prior in layers:
        assert_follows(SCALE_DISTRIBUTIONS[prior], layer.precision.reshape(chains, -1) ** -0.5)


@pytest.mark.parametrize("dof", [3, 200, 10**6])
def test_overrelaxed_sigma_keeps_its_distribution(dof):
    rng, likelihood = np.random.default_rng(0), ReducedRegression.build(np.eye(2), np.ones(2), dof)
    start = np.sqrt(rng.chisquare(dof, 20_000))
    chi = likelihood.overrelaxed_chi(start, rng.normal(size=len(start)))
    assert np.corrcoef(start, chi)[0, 1] < -0.7
    assert_follows(stats.chi(dof), chi)
    assert np.all(
        likelihood.overrelaxed_chi(np.array([0, 1e9, 0, 1e9]), np.array([-9, -9, 9, 9])) > 0
    )


@pytest.mark.parametrize("loud", [0, 3, 9])
def test_marginals_agree_with_the_covariance(loud):
    rng = np.random.default_rng(0)
    spread, y = 10 * correlated(rng, loud, 6), rng.normal(size=6)
    found = marginal.integrate_out(spread).rescaled(4.0)
    covariance = np.eye(6) + spread.T @ spread / 4
    white, solved = found.whiten(y), np.linalg.solve(covariance, y)
    assert white @ white == pytest.approx(y @ solved)
    assert 2 * found.half_log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])
    np.testing.assert_allclose(found.leave(white), solved)
    np.testing.assert_allclose(found.explain(white), spread @ solved / 2)


@pytest.mark.parametrize("most_redrawn", [6, 1], ids=["redraw", "swap"])
@pytest.mark.long
def test_a_narrow_sweep_with_every_move_agrees_with_the_oracle(most_redrawn, monkeypatch):
    plan = Plan(wide=False, seconds=1e-5)
    monkeypatch.setattr(Plan, "choose", lambda *_: plan)
    monkeypatch.setattr(pairs, "_MOST_REDRAWN", most_redrawn)
    rng, groups = np.random.default_rng(0), [[0, 1, 2], [3, 4]]
    X = rng.normal(size=(12, 2))[:, [0, 0, 1, 0, 1, 1]] + rng.normal(size=(12, 6)) / 6
    y = 1.5 * X[:, 0] + rng.normal(size=12)
    assert len(np.unique(pairs.find_collinear_pairs(X - X.mean(axis=0)))) == 6
    res = gs.GroupShrink(y, X, dict(zip("ab", groups, strict=True))).fit(1500, 100, 16, seed=0)
    draws = res.draws["params"]
    cuts = np.quantile(draws[0], 0.25, axis=0)
    ours = np.dstack([np.log(res.draws["sigma2"]), np.log(res.draws["tau"]), draws < cuts])
    exact, error = exact_posterior(
        y, X, np.ones((12, 1)), groups, np.ones(12), "horseshoe", "horseshoe", 1.0, cuts, 60_000
    )
    assert np.all(np.abs(ours.mean(axis=(0, 1)) - exact) < Z * np.hypot(mcse(ours), error))


def unaligned(values):
    buffer = np.empty(values.nbytes + 1, dtype=np.uint8)[1:]
    order = "F" if values.flags.f_contiguous else "C"
    copy = np.ndarray(values.shape, buffer=buffer, order=order)
    copy[...] = values
    return copy


@pytest.mark.parametrize(("rows", "columns", "chains"), [(151, 131, 2), (151, 1010, 1)])
def test_unaligned_arrays_give_the_same_draws(rows, columns, chains):
    """Dask may deliver them so."""
    rng = np.random.default_rng(0)
    likelihood = ReducedRegression.build(
        correlated(rng, rows, columns), rng.normal(size=rows), rows
    )
    groups = np.array_split(np.arange(columns), 10)
    hierarchy = build_hierarchy(columns, groups, "horseshoe", "horseshoe", 0.01)
    kernel = sweep.GaussianKernel(likelihood, hierarchy)
    moved = {name: unaligned(getattr(likelihood, name)) for name in ("root", "target", "damping")}
    other, batch = (
        sweep.GaussianKernel(replace(likelihood, **moved), hierarchy),
        kernel.start(chains, rng),
    )
    first, second = (each.advance(batch, range(-10, 10), 1)[1] for each in (kernel, other))
    assert np.array_equal(first.coefficients, second.coefficients)
