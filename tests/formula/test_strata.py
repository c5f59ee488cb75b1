"""Interactions with strata(), and predictors that are made from the response."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import model, new_design, quick, same_span

import groupshrink as gs


@pytest.fixture
def trial(frame):
    rng = np.random.default_rng(4)
    frame = frame.assign(time=rng.exponential(3, 60), dead=rng.binomial(1, 0.8, 60), n=frame.k + 5)
    return frame.assign(exit=frame.x + frame.time, arm=rng.choice(["control", "drug"], 60))


def split(data, cuts):
    edges = [0, *cuts, np.inf]
    parts = [
        data.assign(start=a, stop=data.time.clip(upper=b), event=data.dead * (data.time <= b))
        for a, b in pairwise(edges)
    ]
    return pd.concat(parts, ignore_index=True).query("start < stop")


@pytest.mark.parametrize(
    "terms, within, by",
    [
        ("z:strata(g)", "z", ["g"]),
        ("arm:strata(g)", "drug", ["g"]),
        ("strata(g):arm", "drug", ["g"]),
        ("arm * strata(g)", "drug", ["g"]),
        ("strata(k) / arm - 1", "drug", ["k"]),
        ("arm + arm:strata(g) + strata(g)", "drug", ["g"]),
        ("z * strata(g, h)", "z", ["g", "h"]),
        ("arm:strata(h, k > 2)", "drug", ["h", "high"]),
        ("arm:strata(g):strata(h)", "drug", ["g", "h"]),
    ],
)
def test_an_interaction_has_one_effect_in_each_stratum(trial, terms, within, by):
    trial = trial.assign(drug=trial.arm == "drug", high=trial.k > 2)
    fitted, strata = model(f"Surv(time, dead) ~ {terms}", trial), trial.groupby(by).ngroup()
    expected = pd.get_dummies(strata).mul(trial[within], axis=0).to_numpy(float)
    assert fitted.exog.shape == expected.shape and same_span(fitted.exog, expected)
    np.testing.assert_array_equal(fitted._record.sample.strata, strata)
    np.testing.assert_array_equal(new_design(fitted, trial[7:9]), fitted.exog[7:9])


@pytest.mark.filterwarnings("ignore:.*not proportional")
@pytest.mark.parametrize("strata", ["strata(g)", "strata(g, h)"])
def test_an_interaction_with_strata_is_saved_and_selected(trial, strata, tmp_path):
    res = quick(model(f"Surv(time, dead) ~ z * {strata}", trial, unpenalized=[f"z:{strata}"]))
    res.save(tmp_path / "fit")
    np.testing.assert_array_equal(gs.load(tmp_path / "fit").predict(trial), res.predict(trial))
    assert model(res.select().formula, trial).exog_names == res.model.exog_names


@pytest.mark.parametrize(
    "formula, variable",
    [
        ("Surv(time, dead) ~ z + z:log(time)", "time"),
        ("Surv(time / 12, dead) ~ I(time > 2)", "time"),
        ("Surv(time, dead == 1 & k < 4) ~ z:dead", "dead"),
        ("Surv(exit - x, dead) ~ exit", "exit"),
        ("Surv(x, exit, dead) ~ z:log(exit)", "exit"),
        ("Surv(time, dead) ~ z + strata(time > 2)", "time"),
        ("log(x) ~ z + x", "x"),
        ("y ~ z + z:y", "y"),
        ("I(y - x) ~ x + y", "y"),
        ("cbind(k, n - k) ~ log(k)", "k"),
    ],
)
def test_a_predictor_made_from_the_response_is_named(trial, formula, variable):
    with pytest.warns(UserWarning, match=f"'{variable}' on both sides"):
        model(formula, trial)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(x, exit, dead) ~ z * log(x)",
        "Surv(x, x + time, dead) ~ x",
        "Surv(exit - x, dead) ~ x",
        "I(y - x) ~ x",
        "I(x - y) ~ x",
        "cbind(k, n - k) ~ log(n)",
        "cbind(k, n) ~ log(k + n)",
        "y ~ I(x - mean(y))",
        "y ~ y.shift(1).fillna(0)",
    ],
)
def test_fair_uses_of_the_responses_variables_pass(trial, formula, recwarn):
    model(formula, trial)
    assert not recwarn.list


def test_the_end_of_a_row_is_fair_only_if_follow_up_is_split_for_it(trial):
    model("Surv(start, stop, event) ~ z + z:I(stop > 2)", split(trial, [2]))
    events = np.sort(trial.time[trial.dead == 1])
    model("Surv(start, stop, event) ~ z + z:log(stop)", split(trial, events))
    with pytest.warns(UserWarning, match="'stop' on both sides"):
        model("Surv(start, stop, event) ~ z + z:log(stop)", split(trial, [2]))
