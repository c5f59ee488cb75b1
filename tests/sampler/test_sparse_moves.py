"""Each move for wide designs, on its own, keeps the joint law of the parameters and the data.

Parameters from the prior are an exact posterior draw for data simulated from them. So a valid
move changes no function of the two on average (Geweke, 2004).
"""

import numpy as np
import pytest
from helpers import Z

from groupshrink.families.binomial import Binomial
from groupshrink.families.family import Pointwise
from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.sparse import noncentred, swaps
from groupshrink.sampler.general.sparse.chain import Chain, ShrunkColumns
from groupshrink.sampler.general.sparse.moves import draw_active
from groupshrink.sampler.general.sweep import GeneralKernel
from groupshrink.sampler.general.updates import OtherLikelihood
from groupshrink.sampler.hierarchy import build_hierarchy
from groupshrink.sampler.scales import Scales

ROWS, COLUMNS, SLAB = 12, 16, 0.3
GROUPS = [np.arange(5), np.arange(3, 9), np.arange(10, 16)]


def chains(prior, count):
    """Yield one chain, each time at a new draw of the prior with new data."""
    rng, ones = np.random.default_rng(0), np.ones(ROWS)
    X = (rng.normal(size=(ROWS, COLUMNS)) + rng.normal(size=(ROWS, 1))) * rng.uniform(
        0.5, 1, COLUMNS
    )
    design, y = Design(X, 0 * ones, 0, 0, SLAB, []), np.arange(ROWS) % 2.0
    # The last columns have no local scale, as a smooth's have none.
    hierarchy = build_hierarchy(COLUMNS, GROUPS, prior, prior, 0.4, np.arange(COLUMNS) > 13)
    likelihood = OtherLikelihood(Pointwise(Binomial(), y, ones, ones), 0 * ones, None, False)
    state = GeneralKernel(design, likelihood, hierarchy).start(1, rng)
    state.quadratic = likelihood.first_quadratic()
    scales, columns = Scales(hierarchy, 1, state.scales, rng), ShrunkColumns(design, ones / 4)
    while count:
        for layer in *scales.local, *scales.grouped, scales.overall:
            layer.precision[:] = layer.law.sample(rng, layer.precision.shape)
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
        chain.columns.information[largest],
        largest,
        *(np.abs(np.log(e.precision)).mean() for e in (*scales.local, *scales.grouped)),
        *(np.log(e.precision).mean() for e in (scales.local[0], scales.grouped[0], scales.overall)),
    ]


def worst_drift(move, prior="horseshoe", count=700):
    changes = []
    for chain in chains(prior, count):
        before = statistics(chain)
        for _ in range(3):
            move(chain)
        changes.append(np.subtract(statistics(chain), before))
    assert np.mean(np.abs(changes).max(axis=1) > 1e-9) > 0.5
    errors = np.std(changes, axis=0) / np.sqrt(count)
    return np.max(np.abs(np.mean(changes, axis=0)) / (errors + 1e-9))


def walk(chain, layer):
    rng, count = chain.state.rng, len(layer.precision)
    noncentred.walk_layer(chain, layer, 2 * rng.normal(size=count), rng.exponential(size=count))


MOVES = {
    "swap": lambda chain: swaps.swap_columns(chain, 3),
    "locals": lambda chain: noncentred.redraw_locals(chain, chain.scales.local[-1]),
    "groups": lambda chain: [walk(chain, layer) for layer in chain.scales.grouped],
    "tau": lambda chain: walk(chain, chain.scales.overall),
    "active": lambda chain: draw_active(chain, adapting=False),
}


@pytest.mark.parametrize("prior", ["horseshoe", "horseshoe+", "lasso"])
@pytest.mark.parametrize("move", MOVES)
def test_the_move_keeps_the_posterior(move, prior):
    assert worst_drift(MOVES[move], prior) < Z


@pytest.mark.parametrize("move", ["swap", "locals", "groups", "tau"])
def test_ignoring_the_likelihood_is_caught(move, monkeypatch):
    accept = Chain.accept

    def blind(chain, proposed, gain):
        return accept(chain, proposed, gain + chain.point.value[0] - proposed.value[0])

    monkeypatch.setattr(Chain, "accept", blind)
    assert worst_drift(MOVES[move]) > Z
