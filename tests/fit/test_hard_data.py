"""Hard data gives a right answer or a clear error."""

import re

import numpy as np
import pytest
from helpers import Z, model, quick
from hypothesis import given, settings
from hypothesis import strategies as st

import groupshrink as gs

PRIORS = ["horseshoe", "horseshoe+", "lasso"]


@pytest.fixture
def X():
    return np.random.default_rng(0).normal(size=(40, 6))


@pytest.fixture
def noise():
    return np.random.default_rng(1).normal(size=40)


def fit(y, X, groups=None, **options):
    res = gs.GroupShrink(y, X, groups, **options).fit(draws=400, warmup=300, chains=2, seed=0)
    assert "nan" not in str(res.summary()).lower()
    assert np.isfinite(res.select(level="coef").conf_int()).all(axis=None)
    return res


@pytest.mark.parametrize("shift", [0, 1e7])
def test_no_noise_is_refused(X, shift):
    with pytest.raises(ValueError, match="no noise"):
        fit(shift + X[:, 0] - 2 * X[:, 1], X)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("sigma", [1e-4, 1e-7, 1e-10])
@pytest.mark.sampled(2)
@pytest.mark.long
def test_nearly_no_noise(X, noise, sigma, prior):
    res = fit(X[:, 0] - 2 * X[:, 1] + sigma * noise, X, [0, 0, 1, 1, 2, 2], prior=prior)
    assert np.all(np.abs(res.params - [0, 1, -2, 0, 0, 0, 0]) < Z * res.bse)
    assert np.sqrt(res.scale) == pytest.approx(sigma * noise.std(), rel=0.3)
    assert res.selected_groups[0] == "0"


def test_wide_data_with_nearly_no_noise(noise):
    X = np.random.default_rng(0).normal(size=(40, 120))
    res = gs.GroupShrink(3 * X[:, 0] + 1e-7 * noise, X).fit(draws=200, warmup=800, chains=1, seed=0)
    assert res.params["x1"] == pytest.approx(3, abs=1e-6)
    assert res.selected_groups[0] == "x1"
    with pytest.raises(ValueError, match="no noise"):
        gs.GroupShrink(3 * X[:, 0], X).fit(warmup=5000, chains=1, seed=0)


@pytest.mark.parametrize("sigma", [1, 1e-9])
def test_duplicate_and_collinear_columns(X, noise, sigma):
    X = np.column_stack([X, X[:, 0], X[:, 1] + X[:, 2]])
    with pytest.warns(UserWarning, match="collinear.*'x7', 'x8'"):
        res = fit(3 * X[:, 0] + sigma * noise, X, [0, 1, 1, 2, 2, 2, 0, 1])
    total = res.contrast("x1 + x7").iloc[0]
    assert abs(total["mean"] - 3) < Z * total["sd"] < 2 * sigma
    assert res.group_table.loc["0", "df"] == pytest.approx(1, abs=0.05)


def test_collinear_unpenalised_columns_are_named(X, noise):
    X = np.column_stack([X, 2 * X[:, 0]])
    with pytest.raises(ValueError, match="unpenalised column 'x7'"):
        fit(noise, X, unpenalized=[0, 6])
    with pytest.raises(ValueError, match="already account for 'x7'"):
        fit(noise, X, unpenalized=[0])


def test_three_rows_are_refused_and_four_fit(X, noise):
    with pytest.raises(ValueError, match="3 rows.*at least 4"):
        fit(noise[:3], X[:3])
    assert fit(noise[:4], X[:4]).nobs == 4


def test_pure_noise_selects_nothing(X, noise):
    assert fit(noise, X).selected_groups == []


def test_constant_response(X):
    with pytest.raises(ValueError, match="response y is constant"):
        fit(np.full(40, 0.1), X)


def test_huge_mean_with_small_changes(X, noise):
    X = np.round(X * 8) / 8  # exact after adding 1e13
    y, shift = X[:, 0] + noise, np.array([1e13, 0, 0, 0, 0, 0])
    near, far = fit(y, X), fit(y, X + shift)
    np.testing.assert_allclose(far.params.iloc[1:], near.params.iloc[1:], rtol=1e-6)
    np.testing.assert_allclose(far.predict(X + shift), near.predict(X), atol=1e-8)
    np.testing.assert_allclose(far.select().predict(), near.select().predict(), atol=1e-8)
    for first, second in ((far, near), (far.select(), near.select())):
        frames = [each.get_prediction().summary_frame() for each in (first, second)]
        np.testing.assert_allclose(*frames, atol=1e-7)


@pytest.mark.long
@settings(max_examples=12)
@given(st.integers(-30, 30), st.integers(-30, 30), st.integers(-9, 9), st.sampled_from(PRIORS))
def test_units_change_nothing_else(y_power, x_power, weight_power, prior):
    data, by = gs.datasets.load_birthwt(), 10.0**y_power
    formula, weights = "bwt ~ poly(age, 2) + lwt + race + ui", data.ftv + 1
    first = quick(model(formula, data, prior=prior, weights=weights))
    changed = data.assign(bwt=data.bwt * by, lwt=data.lwt * 10.0**x_power)
    second = quick(model(formula, changed, prior=prior, weights=weights * 10.0**weight_power))
    factor = np.where(first.params.index == "lwt", by / 10.0**x_power, by)
    np.testing.assert_allclose(second.params / factor, first.params, rtol=1e-6)
    np.testing.assert_allclose(second.select().params / factor, first.select().params, rtol=1e-6)
    np.testing.assert_allclose(
        second.group_table.astype(float), first.group_table.astype(float), rtol=1e-5
    )
    assert second.scale / by**2 / 10.0**weight_power == pytest.approx(first.scale)
    np.testing.assert_allclose(second.diagnostics["ess_bulk"], first.diagnostics["ess_bulk"])


def test_extreme_units_are_refused(X, noise):
    with pytest.raises(ValueError, match="The response varies on a scale"):
        fit(noise * 1e200, X)


@pytest.mark.long
def test_a_wide_fit_says_when_its_noise_vanishes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 200))
    y = X @ rng.normal(size=200) + rng.normal(size=30)
    loose = gs.GroupShrink(y, X, prior="lasso", global_scale=1)
    advice = "almost no noise.*global_scale, such as 0.005"
    with pytest.warns(gs.ConvergenceWarning, match=advice):
        loose.fit(draws=20, seed=0)
    results = loose.fit(draws=1000, seed=0)
    assert results.converged
    assert re.search(advice, " ".join(str(results.summary()).split()))
    firm = quick(gs.GroupShrink(rng.normal(size=30), X, prior="lasso", global_scale=1e-4))
    assert "no noise" not in " ".join(str(firm.summary()).split())


def test_the_default_scale_is_not_offered_as_a_remedy():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 60))
    res = gs.GroupShrink(X[:, :3].sum(axis=1) + rng.normal(size=20) / 1e4, X, prior="lasso").fit(
        seed=0
    )
    text = " ".join(str(res.summary()).split())
    assert "almost no noise" in text
    assert "use a horseshoe prior. While" in text
