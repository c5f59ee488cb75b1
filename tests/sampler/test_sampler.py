import numpy as np
import pytest
from helpers import Z, model, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import groupshrink as gs
from groupshrink.diagnostics.convergence import check_convergence
from groupshrink.sampler.gig import generalised_inverse_gaussian, inverse_gaussian
from groupshrink.sampler.hierarchy import build_hierarchy, pack
from groupshrink.sampler.reduction import reduce_rows
from groupshrink.sampler.scales import Scales, starting_state


def gig_p_value(draws, index, rate):
    """Test against the density itself, integrated numerically."""
    t = np.linspace(np.log(draws.min()) - 3, np.log(draws.max()) + 3, 200_001)
    log_density = index * t - rate * np.exp(t) - np.exp(-t)
    cdf = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), t, initial=0)
    return stats.kstest(np.log(draws), lambda x: np.interp(x, t, cdf / cdf[-1])).pvalue


@pytest.mark.parametrize("index", [-0.5, 0, 0.5, 4, 500])
@pytest.mark.parametrize("rate", [1e-30, 1e-4, 1, 1e6])
def test_generalised_inverse_gaussian(index, rate):
    rng = np.random.default_rng(0)
    draws = generalised_inverse_gaussian(rng, np.full(40_000, index), np.full(40_000, rate))
    assert gig_p_value(draws, index, rate) > 1e-5


@pytest.mark.parametrize("rate", [1e-30, 1e-4, 1, 1e6])
def test_inverse_gaussian(rate):
    rng = np.random.default_rng(0)
    draws = inverse_gaussian(np.full(40_000, rate), rng.chisquare(1, 40_000), rng.random(40_000))
    assert gig_p_value(draws, -0.5, rate) > 1e-5


GROUPS = st.lists(
    st.sets(st.integers(0, 7), min_size=1).map(lambda s: np.array(sorted(s))), max_size=6
)


@given(GROUPS)
def test_layers_hold_each_group_once(groups):
    found = [
        np.flatnonzero(owner == k) for owner in pack(groups, 8) for k in range(owner.max() + 1)
    ]
    assert sorted(map(tuple, found)) == sorted(map(tuple, groups))


@given(
    GROUPS, st.sampled_from(["horseshoe", "horseshoe+", "lasso"]), st.sampled_from(["lasso", None])
)
def test_exchanges_leave_the_variances_alone(groups, prior, local):
    rng, hierarchy = np.random.default_rng(0), build_hierarchy(8, groups, prior, local, 0.3)
    scales = Scales(hierarchy, 3, starting_state(hierarchy, 3, rng), rng)
    before = scales.precision()
    for sweep in range(30):
        scales.exchange(sweep, 2)
    np.testing.assert_allclose(scales.precision(), before, rtol=1e-12)


@pytest.mark.parametrize(("rows", "closeness"), [(5, 1), (30_000, 1), (30_000, 1e-9)])
def test_reduction_keeps_the_gram_matrix_and_small_residuals(rows, closeness):
    rng = np.random.default_rng(0)
    X, weights = (
        np.column_stack([np.ones(rows), rng.normal(3, 2, (rows, 49))]),
        rng.uniform(1, 2, rows),
    )
    y = X[:, 1] + closeness * rng.normal(size=rows)
    triangle, center, scale = reduce_rows(X, y, weights, np.arange(50), True)
    direct = (np.column_stack([X, y]) - center) * np.sqrt(weights)[:, None] / scale
    np.testing.assert_allclose(triangle.T @ triangle, direct.T @ direct, atol=1e-9 * rows)
    np.testing.assert_allclose(np.sum(direct**2, axis=0), rows)
    if rows > 50:
        residual = np.sqrt(np.linalg.lstsq(direct[:, :-1], direct[:, -1])[1][0])
        assert triangle[-1, -1] == pytest.approx(residual, rel=1e-6)


def test_a_seed_fixes_the_draws(frame):
    fitted = model("y ~ x + g", frame)
    first = quick(fitted, seed=None)
    assert np.array_equal(quick(fitted, first.seed).draws["params"], first.draws["params"])
    assert not np.array_equal(quick(fitted, first.seed + 1).draws["params"], first.draws["params"])
    generated = [quick(fitted, np.random.default_rng(3)).params for _ in range(2)]
    assert generated[0].equals(generated[1])


def test_chains_start_apart(frame):
    starts = model("y ~ x + g", frame).fit(draws=10, warmup=0, chains=50, seed=0).draws["tau"][:, 0]
    assert starts.max() / starts.min() > 10


def test_short_chains_warn_and_the_summary_says_so(frame):
    with pytest.warns(gs.ConvergenceWarning, match=r"not converged.*fit\(draws=") as caught:
        res = model("y ~ x + g", frame).fit(draws=15, warmup=0, seed=0)
    assert caught[0].filename == __file__
    assert not res.converged
    assert "WARNING: The fit has not converged" in str(res.summary())


def test_diagnostics_match_arviz(birth_fit):
    import arviz

    assert birth_fit.converged
    ours, theirs = birth_fit.diagnostics, birth_fit.to_arviz()
    assert list(ours.index) == [*birth_fit.params.index, "sigma2", "tau"]
    for column, values in {
        "r_hat": arviz.rhat(theirs),
        "ess_bulk": arviz.ess(theirs, method="bulk"),
        "ess_tail": arviz.ess(theirs, method="tail", prob=(0.05, 0.95)),
        "mcse_mean": arviz.mcse(theirs),
    }.items():
        np.testing.assert_allclose(ours[column].iloc[:-2], values["params"], rtol=1e-3)


def test_one_chain_has_an_r_hat(frame):
    res = model("y ~ x + g", frame).fit(draws=3001, chains=1, seed=0)
    assert res.diagnostics["r_hat"].between(0.99, 1.05).all()


def test_monte_carlo_error_is_honest(frame):
    fits = [model("y ~ x + z", frame).fit(draws=300, warmup=100, seed=seed) for seed in range(20)]
    spread = np.std([res.draws["params"][..., 2].mean() for res in fits], ddof=1)
    claimed = np.mean([res.diagnostics.loc["z", "mcse_mean"] for res in fits])
    assert abs(np.log(spread / claimed)) < Z / np.sqrt(2 * 19)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws"), ({"draws": 100.5}, "draws"), ({"draws": "9"}, "draws"),
        ({"warmup": -1}, "warmup"), ({"chains": 0}, "chains"), ({"chains": True}, "chains"),
        ({"seed": -1}, "seed"), ({"n_jobs": 0}, "n_jobs"), ({"progress": "yes"}, "progress"),
    ],
)  # fmt: skip
def test_bad_run_arguments(frame, options, message):
    with pytest.raises(ValueError, match=message):
        model("y ~ x", frame).fit(**options)


@pytest.mark.parametrize(
    "options",
    [{"prior": "horse"}, {"prior": None}, {"local_prior": "off"}, {"global_scale": 0},
     {"global_scale": np.nan}, {"missing": "none"}],
)  # fmt: skip
def test_bad_model_arguments(frame, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        model("y ~ x", frame, **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long
def test_nearly_collinear_columns_mix_or_warn(seed):
    """The automatic check looks at 20 of the 100 coefficients, and must find the stuck ones."""
    rng = np.random.default_rng(seed)
    peaks = np.exp(-50 * (np.linspace(0, 1, 100) - np.linspace(0, 1, 15)[:, None]) ** 2)
    X = rng.normal(size=(150, 15)) @ peaks + 1e-4 * rng.normal(size=(150, 100))
    y = X[:, [20, 50, 75]] @ [2, -3, 2] + 0.05 * rng.normal(size=150)
    with pytest.warns(gs.ConvergenceWarning, match="nearly identical predictors"):
        res = gs.GroupShrink(y, X, np.arange(100) // 10).fit(draws=300, warmup=200, seed=0)
    assert check_convergence(res._fit).ess < 2 * res.diagnostics["ess_bulk"].min()
