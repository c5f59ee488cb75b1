"""Responses as people write them, and what is said of those that do not suit their family."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import model, quick

import groupshrink as gs


@pytest.fixture
def data(frame):
    rng = np.random.default_rng(0)
    return frame.assign(
        sick=rng.integers(0, 2, 60),
        yes=rng.integers(0, 4, 60),
        no=rng.integers(1, 4, 60),
        time=rng.uniform(1, 9, 60),
    ).set_axis(range(100, 160))


def test_every_spelling_of_a_binary_response(data):
    labels = np.array(["well", "ill"])[data.sick]
    for column in (
        data.sick == 1,
        data.sick.astype("boolean"),
        np.array(["no", "yes"])[data.sick],
        pd.Categorical(labels, ["well", "ill"]),
        pd.Categorical(labels, ["unused", "well", "ill"]),
    ):
        fitted = model("outcome ~ x", data.assign(outcome=column), family="binomial")
        np.testing.assert_array_equal(fitted.endog, data.sick)


def test_counts_shares_and_single_trials_are_one_model(data):
    data["trials"] = data.yes + data.no
    counted = model("cbind(yes, no) ~ x + g", data)
    shares = model("I(yes / trials) ~ x + g", data, family="binomial", weights="trials")
    assert counted.family == "binomial"
    np.testing.assert_allclose(quick(counted).params, quick(shares).params)
    long = pd.concat([data.assign(sick=1, n=data.yes), data.assign(sick=0, n=data.no)])
    single = model("sick ~ x + g", long, family="binomial", freq_weights="n")
    first, second = (each.fit(draws=1000, seed=0) for each in (counted, single))
    error = np.hypot(*(each.diagnostics["mcse_mean"][:4] for each in (first, second)))
    assert np.all(np.abs(first.params - second.params) < 4.5 * error)
    assert first.df_resid == pytest.approx(second.df_resid, abs=0.2)


def test_frequencies_are_repeated_rows(data):
    repeated = data.iloc[np.repeat(np.arange(60), data.no)]
    first = quick(model("y ~ x * g + z", data, freq_weights="no", weights="time"))
    second = quick(model("y ~ x * g + z", repeated, weights="time"))
    np.testing.assert_allclose(first.params, second.params, rtol=1e-5)
    pd.testing.assert_frame_equal(first.group_table, second.group_table, rtol=1e-4)
    assert first.loo().elpd == pytest.approx(second.loo().elpd, rel=1e-4)


def test_every_coding_of_an_event(data):
    for event in ("sick", "sick == 1", "two", "text == 'dead'"):
        more = data.assign(two=data.sick + 1, text=np.array(["alive", "dead"])[data.sick])
        fitted = model(f"Surv(time, {event}) ~ x + g", more)
        assert fitted.family == "cox"
        assert fitted.exog_names == ["x", "g[T.b]", "g[T.c]"]
        np.testing.assert_array_equal(fitted.endog[:, 1:], data[["time", "sick"]])
    arrays = gs.GroupShrink(data[["time", "sick"]], sm.add_constant(data[["x"]]), family="cox")
    np.testing.assert_allclose(
        quick(arrays).params, quick(model("Surv(time, sick) ~ x", data)).params
    )


def test_families_of_statsmodels(data):
    families = sm.families
    for family, name in [
        (families.Binomial(), "binomial"),
        (families.Poisson, "poisson"),
        (families.NegativeBinomial(alpha=1), "negativebinomial"),
    ]:
        assert model("sick ~ x", data, family=family).family == name
    for family, message in [
        (families.Tweedie(), "Tweedie is not supported"),
        (families.Binomial(families.links.Probit()), "Probit is not supported"),
        ("logistic", "family must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            model("sick ~ x", data, family=family)


@pytest.mark.parametrize(
    ("left", "family", "spoilt", "message"),
    [
        ("yes", "poisson", {"yes": -1}, "yes must be a count of 0 or more, but row 107"),
        ("yes", "negativebinomial", {"yes": 0.5}, "yes must be a whole number, but row 107"),
        ("sick", "binomial", {"sick": 2}, "sick must be 0 or 1, but row 107"),
        ("sick", "binomial", {"sick": 0.5}, "row 107.*trials as weights"),
        ("h", "binomial", {"h": "w"}, "h must have two outcomes.*row 107"),
        ("cbind(yes, no)", None, {"no": -2}, "no must be a count.*row 107"),
        ("Surv(time, sick)", None, {"time": -1}, "time must be a time of 0 or more, but row 107"),
        ("Surv(z - 9, time, sick)", None, {"time": -20}, "time must be later.*row 107"),
        ("Surv(time, sick)", None, {"sick": 3}, "sick must be 0 and 1.*row 107"),
        ("Surv(time, 0 * sick)", None, {}, "no events"),
        ("I(0 * sick)", "binomial", {}, "no events"),
        ("I(0 * sick)", "poisson", {}, "no events"),
        ("Surv(time, sick)", "poisson", {}, "family='cox'"),
        ("time", "cox", {}, r"Surv\(time, event\)"),
        ("h", None, {}, "family='binomial'"),
    ],
)
def test_bad_responses_are_named(data, left, family, spoilt, message):
    for name, value in spoilt.items():
        data[name] = data[name].where(data.index != 107, value)
    with pytest.raises(ValueError, match=message):
        model(f"{left} ~ x", data, family=family)


def test_a_gaussian_fit_to_other_outcomes_warns(data):
    with pytest.warns(UserWarning, match="only the values 1 and 2.*family='binomial'"):
        assert model("I(sick + 1) ~ x", data).family == "gaussian"
    with pytest.warns(UserWarning, match="counts.*family='poisson'"):
        model("yes ~ x + offset(log(time))", data)


@pytest.fixture
def trial():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=400), "arm": rng.integers(0, 2, 400)})
    mean = np.exp(1 + data.x / 2)
    return data.assign(
        treated=data.arm,
        high=data.x > data.x.median(),
        count=rng.poisson(mean),
        spread=rng.poisson(mean * rng.gamma(2, 0.5, 400)),
        sick=rng.random(400) < mean / (4 + mean),
        steady=rng.exponential(1 / mean),
        crossing=rng.weibull(1 + 2 * data.arm),
    )


@pytest.mark.parametrize(
    ("family", "sound", "unsound", "message"),
    [
        ("poisson", "count", "spread", "overdispersion.*negativebinomial"),
        ("binomial", "sick", "I(sick & arm == 1)", "separated by 'arm'"),
        ("binomial", "sick", "high", "separated by 'x'"),
        ("poisson", "count", "I(count * arm)", "separated by 'arm'"),
        ("cox", "Surv(steady)", "Surv(steady, treated)", "separated by 'arm'"),
        ("cox", "Surv(steady)", "Surv(crossing)", "not proportional for arm.*strata"),
    ],
)
def test_warnings_come_only_when_they_are_due(trial, family, sound, unsound, message):
    quick(model(f"{sound} ~ x + arm", trial, family=family))
    with pytest.warns(UserWarning, match=message):
        res = quick(model(f"{unsound} ~ x + arm", trial, family=family))
    assert np.isfinite(res.summary_frame().iloc[:, 1:]).all(axis=None)


@pytest.mark.long
@pytest.mark.parametrize("hardship", ["separated", "rare", "thousands", "overdispersed", "wide"])
@pytest.mark.sampled(3)
def test_hard_data_mix(hardship):
    rng = np.random.default_rng(2)
    X = rng.normal(size={"rare": (3000, 5), "wide": (40, 130)}.get(hardship, (100, 5)))
    family, y = {
        "separated": ("binomial", X[:, 0] > 0),
        "rare": ("binomial", rng.logistic(size=len(X)) < X[:, 0] - 5),
        "thousands": ("poisson", rng.poisson(np.exp(8 + X[:, 0]))),
        "overdispersed": ("negativebinomial", rng.poisson(rng.gamma(2, np.exp(8 + X[:, 0])))),
        "wide": ("binomial", rng.logistic(size=len(X)) < 4 * X[:, 0]),
    }[hardship]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data are separated")
        res = gs.GroupShrink(y, X, family=family).fit(2500 if hardship == "wide" else 700, seed=0)
    assert res.converged
    assert res.params.iloc[1:].abs().idxmax() == "x1"
    assert res.select().params["x1"] > 0
    assert np.isfinite(res.get_prediction(X[:9]).summary_frame()).all(axis=None)
    assert res.anova()["pvalue"].idxmin() == "x1"


def test_separation_by_many_columns_is_told_apart():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(100, 45))
    with pytest.warns(UserWarning, match=r"separated by \d+ columns together, led by 'x1'"):
        quick(gs.GroupShrink(rng.logistic(5 * X[:, 0]) > 0, X, family="binomial"))


def test_totals_of_two_arms():
    totals = {"arm": ["control", "drug"], "events": [400, 100], "years": [5000, 2500]}
    formula = "events ~ arm + offset(log(years))"
    res = model(formula, totals, family="poisson", unpenalized=["arm"]).fit(500, seed=0)
    assert res.params.iloc[1] == pytest.approx(np.log(0.5), abs=0.02)
    assert res.bse.iloc[1] == pytest.approx(np.sqrt(1 / 400 + 1 / 100), rel=0.1)
