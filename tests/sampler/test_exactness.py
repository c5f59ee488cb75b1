"""The sampler against independent truth."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import Z, mcse, model, read_json
from oracle import exact_posterior
from scipy import stats

import groupshrink as gs
from groupshrink.sampler import priors
from groupshrink.sampler.gaussian import marginal, narrow, wide
from groupshrink.selection.degrees import posterior_df

REFERENCE = read_json("posteriors.json")


@pytest.mark.long
@pytest.mark.parametrize(
    "case", REFERENCE["cases"], ids=lambda case: f"{case['prior']}-{bool(case['groups'])}"
)
@pytest.mark.sampled(3)
def test_birth_weight_moments(case, births):
    fitted = model(REFERENCE["formula"], births, prior=case["prior"], groups=case["groups"])
    res = fitted.fit(draws=3000, chains=24, seed=1)
    assert res.summary_frame()["label"].tolist()[1:] == REFERENCE["columns"]
    draws, effective = res.draws["params"][:, :, 1:], case["effective_draws"]

    error = np.hypot(mcse(draws), case["mean_mcse"])
    assert np.all(np.abs(res.params.iloc[1:] - case["mean"]) < Z * error)
    error = np.hypot(mcse(res.draws["sigma2"]), case["sigma2_mcse"])
    assert abs(res.scale - case["sigma2"]) < Z * error
    squares = (draws - case["mean"]) ** 2
    error = np.hypot(mcse(squares), squares.std(axis=(0, 1)) / np.sqrt(effective))
    assert np.all(np.abs(res.bse.iloc[1:] ** 2 - np.square(case["sd"])) < Z * error)

    # The stored variances run in order of sweep, so batches of them give a standard error.
    posterior, table = res._posterior, res.group_frame(level="term")
    for term, ours, exact in zip(
        fitted._record.encoder.layout.terms, table["df"], case["group_df"], strict=True
    ):
        batches = np.array_split(posterior.variances[:, term.columns - 1], 40)
        means = [posterior_df(res._fit.working.root[1:, term.columns], each) for each in batches]
        assert abs(ours - exact) < Z * np.hypot(stats.sem(means), 0.5 / np.sqrt(effective))


def worst_miss(
    n=14, p=5, groups=([0, 1, 2], [3, 4]), prior="horseshoe", local_prior="same",
    unpenalized=0, weighted=False, global_scale=1.0,
):  # fmt: skip
    """Return the largest gap between the sampler and the oracle, in standard errors."""
    rng = np.random.default_rng(3)
    X = (rng.normal(size=(n, p + unpenalized)) + rng.normal(size=(n, 1)) / 2 + 1) * 3
    weights = rng.uniform(0.2, 5, n) if weighted else np.ones(n)
    y = 5 + 0.4 * X[:, unpenalized] + 0.2 * X[:, 0] + rng.normal(size=n) / np.sqrt(weights)
    res = gs.GroupShrink(
        y, X, {f"g{k}": [j + unpenalized for j in group] for k, group in enumerate(groups)},
        prior=prior, local_prior=local_prior, global_scale=global_scale,
        unpenalized=list(range(unpenalized)), weights=weights,
    ).fit(draws=800 if p > 50 else 2500, warmup=200, chains=8, seed=0)  # fmt: skip
    draws = res.draws["params"][:, :, : 1 + unpenalized + 5]
    cuts = np.quantile(draws[0], 0.25, axis=0)
    ours = np.dstack([np.log(res.draws["sigma2"]), np.log(res.draws["tau"]), draws < cuts])
    exact, error = exact_posterior(
        y, X[:, unpenalized:], np.column_stack([np.ones(n), X[:, :unpenalized]]), groups, weights,
        prior, prior if local_prior == "same" else local_prior, global_scale, cuts, 60_000,
    )  # fmt: skip
    misses = np.abs(ours.mean(axis=(0, 1)) - exact) / np.hypot(mcse(ours), error)
    # The reported means come from formulas of their own, which must agree with the draws.
    reported = np.append(res.params.iloc[: draws.shape[2]], res.scale)
    draws = np.dstack([draws, res.draws["sigma2"]])
    return max(*misses, *np.abs(draws.mean(axis=(0, 1)) - reported) / mcse(draws))


WIDE = {"n": 8, "p": 64, "groups": [list(range(j, j + 8)) for j in range(0, 56, 8)]}
CASES = {
    "weights": {"weighted": True},
    "unpenalised": {"unpenalized": 2},
    "weights and unpenalised": {"unpenalized": 2, "weighted": True, "prior": "horseshoe+"},
    "lasso groups, horseshoe locals": {"prior": "lasso", "local_prior": "horseshoe"},
    "horseshoe+ groups, lasso locals": {"prior": "horseshoe+", "local_prior": "lasso"},
    "no locals": {"local_prior": None, "groups": ([0, 1], [2], [3, 4])},
    "no locals, loose columns": {"prior": "lasso", "local_prior": None, "groups": ([0, 2, 4], [1])},
    "no groups": {"groups": (), "prior": "lasso"},
    "ridge": {"groups": (), "local_prior": None},
    "overlap": {"groups": ([0, 1, 2], [2, 3], [0, 3], [0, 1, 2, 3])},
    "global scale": {"global_scale": 0.05},
    "slightly wide": {"n": 7, "p": 9},
    "wide": WIDE,
    "wide lasso": {**WIDE, "prior": "lasso", "n": 9, "unpenalized": 1, "weighted": True},
}


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
@pytest.mark.sampled(6)
def test_agrees_with_oracle(case):
    assert worst_miss(**CASES[case]) < Z


@pytest.mark.long
@pytest.mark.parametrize(("prior", "global_scale"), [("horseshoe", 0.01), ("lasso", 0.1)])
@pytest.mark.sampled(2)
def test_wide_fits_are_exact_wherever_the_quiet_columns_end(prior, global_scale, monkeypatch):
    """A high line leaves much of the signal in the columns that are not integrated out."""
    monkeypatch.setattr(wide, "_QUIET_SIGNAL", 10.0)
    assert worst_miss(**WIDE, prior=prior, global_scale=global_scale) < Z


def test_wrong_conditional_is_caught(monkeypatch):
    """The known fault: an inverse Gaussian for the lasso's groups, whatever their size."""
    right = priors.generalised_inverse_gaussian
    monkeypatch.setattr(
        priors,
        "generalised_inverse_gaussian",
        lambda rng, index, rate: right(rng, np.full_like(index, -0.5), rate),
    )
    assert worst_miss(prior="lasso", local_prior=None) > 2 * Z


@pytest.mark.parametrize(
    ("shape", "module", "limit", "value"),
    [((20, 6), narrow, "SMALLEST_PIVOT", 1e9), ((8, 70), marginal, "_LARGEST_KERNEL", 0)],
)
def test_stable_factorisations_give_the_same_draws(shape, module, limit, value, monkeypatch):
    rng = np.random.default_rng(0)
    fitted = gs.GroupShrink(rng.normal(size=shape[0]), rng.normal(size=shape))
    fast = fitted.fit(draws=10, warmup=5, seed=0)
    monkeypatch.setattr(module, limit, value)
    stable = fitted.fit(draws=10, warmup=5, seed=0)
    assert not np.array_equal(stable.draws["params"], fast.draws["params"])
    np.testing.assert_allclose(stable.draws["params"], fast.draws["params"], rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("formula", ["y ~ x + z + g", "y ~ 0 + x + g"])
@pytest.mark.parametrize("weighted", [False, True])
def test_no_penalty_is_least_squares(frame, formula, weighted):
    weights = frame.k.to_numpy() if weighted else None
    terms = [name for name in "xzg" if name in formula]
    res = model(formula, frame, unpenalized=terms, weights=weights).fit(draws=10_000, seed=0)
    exact = smf.wls(formula, frame, weights=1 if weights is None else weights).fit()
    names, dof = res.params.index, exact.df_resid
    np.testing.assert_allclose(res.params, exact.params[names], rtol=1e-9)
    assert res.scale == pytest.approx(exact.scale * dof / (dof - 2))
    assert res.df_resid == dof

    # The standard error of a sample quantile, in units of the distribution's scale.
    error = np.sqrt(0.025 * 0.975 / 40_000) / stats.t.pdf(stats.t.ppf(0.975, dof), dof)
    gap = (res.conf_int() - exact.conf_int().loc[names]).div(exact.bse[names], axis=0)
    assert np.abs(gap).max(axis=None) < Z * error
    ours = res.get_prediction(frame, weights=weights).summary_frame()
    theirs = exact.get_prediction(frame, weights=1 if weights is None else weights).summary_frame()
    for kind in ("mean", "obs"):
        ends = [f"{kind}_ci_lower", f"{kind}_ci_upper"]
        scale = (theirs[ends[1]] - theirs[ends[0]]) / (2 * stats.t.ppf(0.975, dof))
        assert np.abs((ours[ends] - theirs[ends]).div(scale, axis=0)).max(axis=None) < Z * error
    assert np.abs(res.pvalues - exact.pvalues[names]).max() < Z * np.sqrt(1 / 40_000)
    np.testing.assert_allclose(res.select().params, res.params)
    assert res.selected_groups == terms
