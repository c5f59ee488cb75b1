"""Swaps between near copies and sweeps by blocks, against independent truth."""

import numpy as np
import pytest
from helpers import Z, mcse
from oracle import exact_posterior, squared_scales
from scipy import stats

import groupshrink as gs
from groupshrink.sampler import near_copies
from groupshrink.sampler.gaussian import blocks, plan, rescaling, sweep
from groupshrink.sampler.gaussian.likelihood import ReducedRegression
from groupshrink.sampler.hierarchy import build_hierarchy
from groupshrink.sampler.scales import Scales, starting_state

PRIORS = ["horseshoe", "horseshoe+", "lasso"]
#: Columns 0, 1 and 3 are near copies, in two groups; so are 2, 4 and 5, of which 5 is in none.
GROUPS = [[0, 1, 2], [2, 3, 4]]


def copies(rng, rows):
    X = rng.normal(size=(rows, 2))[:, [0, 0, 1, 0, 1, 1]] + rng.normal(size=(rows, 6)) / 5
    return X * [1, 1, 1, -1, 1, -1]


@pytest.fixture(autouse=True)
def swap_among_few_columns(monkeypatch):
    monkeypatch.setattr(near_copies, "_FEWEST_COLUMNS", 2)


def use_sweep(kind, monkeypatch):
    monkeypatch.setattr(plan, "_blocks_pay", lambda *_: kind == "blocks")
    monkeypatch.setattr(blocks, "SIZE", 2)
    monkeypatch.setattr(sweep, "SIZE", 3)
    monkeypatch.setattr(sweep, "pair_proposals", lambda *_: [])
    if kind == "wide":
        monkeypatch.setattr(plan.Plan, "choose", lambda *_: plan.Plan(wide=True, seconds=1e-3))


def worst_miss(prior, unpenalized, draws=1000):
    """Return the largest gap between the sampler and the oracle, in standard errors."""
    rng = np.random.default_rng(0)
    X, free = copies(rng, 12), rng.normal(size=(12, unpenalized))
    y = 1.5 * X[:, 0] + free.sum(axis=1) + rng.normal(size=12)
    groups = {f"g{k}": [j + unpenalized for j in each] for k, each in enumerate(GROUPS)}
    options = {"prior": prior, "unpenalized": list(range(unpenalized))}
    res = gs.GroupShrink(y, np.hstack([free, X]), groups, **options).fit(draws, 100, 4, 0, 1)
    params = res.draws["params"]
    cuts = np.quantile(params[0], 0.25, axis=0)
    ours = np.dstack([np.log(res.draws["sigma2"]), np.log(res.draws["tau"]), params < cuts])
    free = np.column_stack([np.ones(12), free])
    exact, error = exact_posterior(y, X, free, GROUPS, np.ones(12), prior, prior, 1.0, cuts, 60_000)
    misses = np.abs(ours.mean(axis=(0, 1)) - exact) / np.hypot(mcse(ours), error)
    # The reported means come from formulas of their own, which must agree with the draws.
    params, reported = np.dstack([params, res.draws["sigma2"]]), np.append(res.params, res.scale)
    return max(*misses, *np.abs(params.mean(axis=(0, 1)) - reported) / mcse(params))


@pytest.mark.long
@pytest.mark.parametrize("kind", ["narrow", "wide", "blocks"])
@pytest.mark.parametrize(("prior", "unpenalized"), [(each, j % 2) for j, each in enumerate(PRIORS)])
@pytest.mark.sampled(4)
def test_sweeps_with_swaps_agree_with_the_oracle(kind, prior, unpenalized, monkeypatch):
    use_sweep(kind, monkeypatch)
    assert worst_miss(prior, unpenalized) < Z


def test_swaps_that_ignore_the_data_are_caught(monkeypatch):
    use_sweep("narrow", monkeypatch)
    monkeypatch.setattr(near_copies, "ddot", lambda *_: 0.0)
    assert worst_miss("horseshoe", 0) > Z


def prior_draws(move, prior, count=1500):
    """Parameters from the prior are an exact posterior draw for data simulated from them.

    Returns the log precisions, the standardised coefficients and the noise: before and after.
    """
    rng = np.random.default_rng(1)
    columns, curves = np.vstack([copies(rng, 5).T, rng.normal(size=5)]), np.arange(7) == 6
    groups = [np.array(each) for each in ([0, 1, 2], [2, 3, 4], [5, 6])]
    hierarchy = build_hierarchy(7, groups, prior, prior, 0.7, curves)
    scales = Scales(hierarchy, 1, starting_state(hierarchy, 1, rng), rng)
    step, found = move(hierarchy, scales, columns, rng), []
    kind = "lasso" if prior == "lasso" else "horseshoe"
    for _ in range(count):
        for layer in *scales.local, *scales.grouped:
            layer.precision[:] = 1 / squared_scales(rng, kind, len(layer.precision))
        scales.overall.precision[:] = 1 / squared_scales(rng, "horseshoe", 1)
        scaled, misfit = rng.normal(size=7) / np.sqrt(scales.precision()), rng.normal(size=5)
        y, pair = scaled @ columns + misfit, []
        for turns in 3, 0:
            pair.append([*np.log(scales.state), *scaled * np.sqrt(scales.precision()), *misfit])
            for _ in range(turns):
                step(scaled, misfit)
        np.testing.assert_allclose(scaled @ columns + misfit, y, atol=1e-9 * np.abs(y).max())
        found.append(pair)
    return np.swapaxes(found, 0, 1)


def swaps(hierarchy, scales, columns, rng):
    found = near_copies.find_near_copies(columns.T, hierarchy)
    swap = near_copies.Swaps(found, columns, scales, rng)
    return lambda scaled, misfit: swap(0, scaled, misfit, 5.0)


def rescalings(hierarchy, scales, columns, rng):
    def step(scaled, misfit):
        for layer in scales.overall, *scales.grouped:
            lengths = np.sum(columns**2, axis=1)
            rescaling.rescale_layer(layer, scales, columns, lengths, scaled, misfit, rng, 2)

    return step


@pytest.mark.long
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("move", [swaps, rescalings])
@pytest.mark.sampled(2)
def test_each_move_keeps_the_joint_law(move, prior):
    before, after = prior_draws(move, prior, 1500 if move is swaps else 700)
    assert np.mean(np.any(before != after, axis=1)) > 0.5
    changes = np.hstack([after - before, np.abs(after) - np.abs(before)])
    assert np.all(np.abs(changes.mean(axis=0)) <= Z * stats.sem(changes) + 1e-12)


@pytest.fixture(scope="module")
def snps():
    genotypes = gs.datasets.load_genotypes().iloc[:, :400]
    return genotypes.fillna(genotypes.mean()).to_numpy()


def chosen_plan(X, y):
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    root = np.linalg.qr(np.column_stack([X, (y - y.mean()) / y.std()]), mode="r")
    likelihood = ReducedRegression.build(root[:, :-1], root[:, -1], len(X) - 1)
    hierarchy = build_hierarchy(X.shape[1], [], "horseshoe", "horseshoe", 1.0)
    return plan.Plan.for_data(likelihood, hierarchy)


def test_the_plan_is_chosen_from_the_data(snps):
    rng = np.random.default_rng(0)
    found = chosen_plan(snps, snps[:, 50] + rng.normal(size=574))
    assert found.blocks and found.near_copies
    assert not chosen_plan(rng.normal(size=(574, 400)), rng.normal(size=574)).near_copies
    # Spectra with little noise tie distant columns together, so blocks would barely move.
    spectra = (
        rng.normal(size=(574, 8)) @ rng.normal(size=(8, 400)) + rng.normal(size=(574, 400)) / 100
    )
    assert not chosen_plan(spectra, spectra[:, 9] + rng.normal(size=574) / 100).blocks


@pytest.mark.filterwarnings("ignore:The data are separated")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.long
def test_identical_columns_share_an_effect_equally(snps, family, grouped):
    """By symmetry, each holds it half the time. Without swaps a chain stays on one."""
    rng, X = np.random.default_rng(0), snps[:, 100:160].copy()
    X[:, 10] = X[:, 50] = rng.binomial(2, 0.4, 574)
    y = X[:, 10] + rng.normal(size=574)
    groups = np.arange(60) // 6 if grouped else None
    with pytest.warns(gs.DataWarning, match="collinear"):
        model = gs.GroupShrink(
            1 * (y > 0.8) if family == "binomial" else y, X, groups, family=family
        )
        draws = model.fit(400, 100, 2, seed=0).draws["params"]
    holds = draws[:, :, 11] > draws[:, :, 51]
    assert np.count_nonzero(np.diff(holds)) > 40
    assert abs(holds.mean() - 0.5) < Z * mcse(holds)


@pytest.mark.long
def test_a_sweep_by_blocks_gives_the_same_draws_on_workers(snps):
    model = gs.GroupShrink(snps[:, 50] + np.random.default_rng(0).normal(size=574), snps)
    with pytest.warns(gs.DataWarning, match="collinear"):
        first, second = (model.fit(20, 20, 2, seed=0, n_jobs=each) for each in (1, 2))
    assert np.array_equal(first.draws["params"], second.draws["params"])
