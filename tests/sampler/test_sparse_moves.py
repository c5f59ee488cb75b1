"""Each move for wide designs, on its own, keeps the joint law of the parameters and the data.

Parameters from the prior are an exact posterior draw for data simulated from them. So a valid
move changes no function of the two on average (Geweke, 2004).
"""

import numpy as np
import pytest
from helpers import Z

from groupshrink.families.binomial import Binomial
from groupshrink.families.likelihood import Pointwise
from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.sparse import swaps
from groupshrink.sampler.general.sparse.chain import Chain, Columns
from groupshrink.sampler.general.sparse.joint import JointMove
from groupshrink.sampler.general.sweep import GeneralKernel
from groupshrink.sampler.general.updates import OtherLikelihood
from groupshrink.sampler.hierarchy import build_hierarchy
from groupshrink.sampler.scales import Scales

ROWS, COLUMNS, SLAB = 12, 16, 0.3
GROUPS = [np.arange(5), np.arange(3, 9), np.arange(10, 16)]


def chains(prior, count, local=True):
    """Yield one chain, each time at a new draw of the prior with new data."""
    rng, ones = np.random.default_rng(0), np.ones(ROWS)
    X = (rng.normal(size=(ROWS, COLUMNS)) + rng.normal(size=(ROWS, 1))) * rng.uniform(
        0.5, 1, COLUMNS
    )
    design, y = Design(X, 0 * ones, 0, 0, SLAB, []), np.arange(ROWS) % 2.0
    # The last columns have no local scale, as a smooth's have none.
    curves = np.arange(COLUMNS) > (13 if local else -1)
    hierarchy = build_hierarchy(COLUMNS, GROUPS, prior, prior, 0.4, curves)
    likelihood = OtherLikelihood(Pointwise(Binomial(), y, ones, ones), 0 * ones, None, False)
    state = GeneralKernel(design, likelihood, hierarchy).start(1, rng)
    state.quadratic = likelihood.first_quadratic()
    scales, columns = Scales(hierarchy, 1, state.scales, rng), Columns(design, ones / 4)
    while count:
        for layer in *scales.local, *scales.grouped, scales.overall:
            layer.precision[:] = layer.distribution.sample(rng, layer.precision.shape)
        b = rng.standard_normal(COLUMNS) / np.sqrt(scales.precision())
        if rng.standard_exponential() > SLAB * b @ b / 2:
            state.coefficients, y[:], count = b[None], rng.logistic(X @ b) > 0, count - 1
            point = likelihood.evaluate(state, state.linear(design))
            yield Chain(design, columns, likelihood, state, scales, point)


def statistics(chain):
    scales, b = chain.scales, chain.shrunk
    assert np.allclose(chain.point.linear, chain.design.X @ b)
    largest, logs = np.abs(b).argmax(), np.log(scales.precision())
    return [
        chain.point.value[0],
        b @ b,
        np.log(b @ b),
        np.mean(b**2 * scales.precision()),
        logs.mean(),
        logs[largest],
        np.log(scales.overall.precision[0]),
        chain.columns.information[largest],
        largest,
        *(np.abs(np.log(e.precision)).mean() for e in (*scales.local, *scales.grouped)),
        *(np.log(e.precision).mean() for e in (*scales.local, *scales.grouped)),
    ]


def worst_drift(move, prior="horseshoe", count=700, local=True):
    changes = []
    for chain in chains(prior, count, local):
        before = statistics(chain)
        for _ in range(3):
            move(chain)
        changes.append(np.subtract(statistics(chain), before))
    assert np.mean(np.abs(changes).max(axis=1) > 1e-9) > 0.5
    errors = np.std(changes, axis=0) / np.sqrt(count)
    return np.max(np.abs(np.mean(changes, axis=0)) / (errors + 1e-9))


def joint(chain):
    JointMove(chain.design, chain.columns, chain.scales, 1.5)(chain, adapting=False)


MOVES = {"swap": lambda chain: swaps.swap_columns(chain, 3), "joint": joint}


@pytest.mark.long
@pytest.mark.parametrize("prior", ["horseshoe", "horseshoe+", "lasso"])
@pytest.mark.parametrize("move", MOVES)
@pytest.mark.sampled(2)
def test_the_move_keeps_the_posterior(move, prior):
    assert worst_drift(MOVES[move], prior) < Z


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.long
def test_ignoring_the_likelihood_is_caught(move, monkeypatch):
    accept = Chain.accept

    def blind(chain, proposed, gain):
        return accept(chain, proposed, gain + chain.point.value[0] - proposed.value[0])

    monkeypatch.setattr(Chain, "accept", blind)
    assert worst_drift(MOVES[move]) > Z


@pytest.mark.long
def test_the_joint_move_keeps_the_posterior_with_no_local_scales():
    assert worst_drift(joint, local=False) < Z


@pytest.mark.parametrize("prior", ["horseshoe", "horseshoe+", "lasso"])
def test_short_steps_lose_no_energy(prior):
    """A wrong force would leave the move exact, but have it refused."""
    for chain in chains(prior, 10):
        before, chain.state.angles["joint"] = chain.shrunk.copy(), 0.02
        joint(chain)
        assert np.all(chain.shrunk != before)
