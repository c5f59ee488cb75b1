"""s(x): a line and a curve, which are tested and selected apart."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (400, 3)), columns=["flat", "straight", "curved"])
    data["g"] = rng.choice(["a", "b"], 400)
    data["truth"] = data.straight + np.cos(3 * data.curved)
    return data.assign(y=data.truth + rng.normal(size=400) / 2)


def test_no_effect_a_straight_one_and_a_curved_one(data):
    res = quick(model("y ~ s(flat) + s(straight) + s(curved)", data))
    assert res.select("fdr", q=0.01).selected_groups == ["straight", "curved", "s(curved)"]
    assert res.anova()["df"].tolist() == [1, 8] * 3
    # Least squares on the true functions would err by 3 / 400 of the noise's variance.
    assert np.mean((res.predict() - data.truth) ** 2) < 20 / 400 / 4
    again = quick(model(res.select("fdr", q=0.01).formula, data))
    assert again.anova().index.tolist() == ["straight", "curved", "s(curved)"]


def test_a_curve_for_each_group(data):
    data["y"] += (data.g == "b") * np.sin(4 * data.curved)
    res = quick(model("y ~ straight + s(curved, by=g)", data))
    grid = np.linspace(-0.9, 0.9, 20)
    a, b = (res.predict(pd.DataFrame({"curved": grid, "g": g, "straight": 0})) for g in "ab")
    assert np.abs(b - a - np.sin(4 * grid)).max() < 0.45
    assert res.anova()["pvalue"].iloc[-1] < 1e-6


def test_it_extrapolates_in_a_straight_line(data):
    res = quick(model("y ~ s(curved)", data))
    with pytest.warns(UserWarning, match="outside"):
        ends = res.predict({"curved": [1.5, 2, 2.5, -1.5, -2, -2.5]}).to_numpy().reshape(2, 3)
    np.testing.assert_allclose(np.diff(ends, 2), 0, atol=1e-9)


def test_k_is_reduced_or_found_too_small(data):
    with pytest.warns(UserWarning, match="k"):
        assert len(model("y ~ s(few)", data.assign(few=np.arange(400) % 5)).exog_names) == 5
    data["y"] = np.sin(9 * data.curved) + (data.y - data.truth) / 5
    with pytest.warns(UserWarning, match="k may be too small"):
        quick(model("y ~ s(curved)", data))
    quick(model("y ~ s(curved, k=40)", data))


def test_the_users_own_s_comes_first(data):
    def s(values):
        return values**3

    np.testing.assert_allclose(model("y ~ s(curved)", data).exog[:, 1], s(data.curved))
