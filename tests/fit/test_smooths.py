"""s(x): a line and a curve, which are tested and selected apart."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick

import groupshrink as gs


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


TAILS = {
    "a code for missing": lambda z: np.r_[9999999, z[1:]],
    "codes at both ends": lambda z: np.r_[-9999, 9999, z[2:]],
    "a long tail": lambda z: np.exp(3 * z),
    "a long left tail": lambda z: -np.exp(3 * z),
}


@pytest.mark.parametrize("name", TAILS)
@pytest.mark.filterwarnings("ignore:.*k may be too small", "ignore:v has the value")
def test_the_curve_survives_a_far_tail(name, tmp_path):
    rng = np.random.default_rng(1)
    z = rng.normal(size=400)
    data = pd.DataFrame({"v": TAILS[name](z), "y": np.sin(2 * z) + rng.normal(0, 0.5, 400)})
    with pytest.warns(UserWarning, match=r"rest on the few far ones.*s\(v\)"):
        res = quick(model("y ~ s(v)", data))
    # A flat line would err by 0.5, and the noise has variance 0.25.
    assert np.mean((res.predict() - np.sin(2 * z)) ** 2) < 0.05
    res.save(tmp_path / "fit")
    np.testing.assert_allclose(gs.load(tmp_path / "fit").predict(data[:9]), res.predict()[:9])
    with pytest.warns(UserWarning, match="outside"):
        beyond = res.predict({"v": data.v.max() + np.ptp(data.v) * np.arange(3)})
    assert abs(np.diff(beyond, 2)[0]) < 1e-6 * np.abs(beyond).max()


def test_a_straight_effect_of_a_skewed_variable_stays_straight(data):
    data["v"] = np.exp(1.5 * np.random.default_rng(2).normal(size=400))
    res = quick(model("I(y - truth + v) ~ s(v)", data))
    assert res.select("fdr", q=0.01).selected_groups == ["v"]


def test_values_in_two_distant_crowds_are_named(data):
    with pytest.warns(UserWarning, match=r"curve may be lost.*s\(v\)"):
        model("y ~ s(v)", data.assign(v=data.curved + 1e6 * (data.g == "a")))


def test_values_that_differ_by_rounding_share_a_knot(data):
    data["v"] = (np.arange(400) % 5 + 1) * np.where(data.g == "a", 0.1, np.nextafter(0.1, 1))
    with pytest.warns(UserWarning, match="only 5 distinct"):
        model("y ~ s(v)", data)
