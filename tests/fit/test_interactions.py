"""An interaction never stands in for its margins."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, quick
from hypothesis import given, settings
from hypothesis import strategies as st

CRITERIA = ["mmlu", "bic", "aic", "aicc", "varexp", "excerr", "fdr"]


def trial(seed=0, slope=0.3):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "base": rng.normal(140, 12, 400),
            "age": rng.normal(50, 10, 400),
            "arm": rng.choice(["control", "drug"], 400),
            "w": rng.uniform(0.5, 2, 400),
        }
    )
    effect = (data.arm == "drug") * (5 + slope * (data.base - 140))
    data["y"] = 0.8 * data.base - effect + rng.normal(0, 5, 400)
    return data.assign(high=data.y + rng.logistic(0, 6, 400) > 110)


@settings(max_examples=6)
@given(
    st.floats(-1e4, 1e4),
    st.sampled_from(["y ~ arm * base * age", "y ~ arm * s(base)", "high ~ arm * base"]),
)
def test_the_origin_changes_nothing(shift, formula):
    data, family = trial(), "binomial" if "high" in formula else None
    first, second = (
        model(formula, each, family=family).fit(draws=15, warmup=15, seed=0)
        for each in (data, data.assign(base=data.base + shift))
    )
    np.testing.assert_allclose(first.predict(), second.predict(), rtol=1e-4)
    pd.testing.assert_frame_equal(first.group_table, second.group_table, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(first.select().predict(), second.select().predict(), rtol=1e-4)


def test_with_nothing_penalised_it_is_least_squares():
    data, terms = trial(), ["arm", "base", "age", "arm:base", "arm:age", "base:age", "arm:base:age"]
    res = quick(model("y ~ arm * base * age", data, weights="w", unpenalized=terms))
    exact = smf.wls("y ~ arm * base * age", data, weights=data.w).fit().params
    np.testing.assert_allclose(res.params[exact.index], exact, rtol=1e-7)


def test_the_treatment_is_kept_and_the_shares_are_sensible():
    tables = [quick(model("y ~ arm * base", trial(seed, 0))).group_table for seed in range(10)]
    assert all(each.loc["arm", "selected"] and each["share"].sum() < 1 for each in tables)
    assert sum(each.loc["arm:base", "selected"] for each in tables) <= 3


@pytest.mark.parametrize("level", ["term", "coef"])
def test_heredity_on_every_path(level):
    data = trial()
    data["y"] += (data.age - 50) * (data.base - 140) / 10
    res = quick(model("y ~ (arm + base + age)^2", data))
    for selection in [res.select(each, level=level) for each in CRITERIA]:
        chosen = set(selection.selected_groups)
        assert {"base", "age", "base:age"} <= chosen
        assert all(set(name.split(":")) <= chosen for name in chosen)
        assert np.count_nonzero(selection.params) == len(chosen) + 1
        refitted = model(selection.formula, data).exog_names
        assert refitted == selection.params.index[selection.params != 0].tolist()
        np.testing.assert_allclose(selection.predict(), res.model.exog @ selection.params)


def test_an_unpenalised_interaction_keeps_its_margins():
    res = quick(model("y ~ arm * age + base", trial(), unpenalized="arm:age"))
    assert {"arm", "age"} <= set(res.select("bic").selected_groups)


def test_an_empty_cell_is_left_out_as_in_r(frame):
    with pytest.warns(UserWarning, match="empty cells"):
        fitted = model("y ~ g * h", frame.query("g != 'c' and not (g == 'a' and h == 'v')"))
    assert len(quick(fitted).params) == 3


def test_nested_factors_may_be_unpenalised(frame):
    frame["ward"] = frame.h + frame.g
    with pytest.warns(UserWarning, match="nested factors"):
        res = quick(model("y ~ h + ward + x", frame, unpenalized=["h", "ward", "x"]))
    np.testing.assert_allclose(res.predict(), smf.ols("y ~ ward + x", frame).fit().fittedvalues)
