"""Times and counts that are equal but for rounding error."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import groupshrink as gs
from groupshrink.families.binomial import Binomial
from groupshrink.support.rounding import merge_ties


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "x": rng.normal(size=80),
            "weeks": rng.integers(1, 8, 80),
            "dead": rng.integers(0, 2, 80),
            "entry": rng.uniform(1990, 2010, 80),
        }
    )


def test_differences_of_dates_are_tied(data):
    fitted = model("Surv((entry + weeks / 52) - entry, dead) ~ x", data)
    assert len(np.unique(fitted.endog[:, 1])) == 7
    with pytest.raises(ValueError, match="must be later than"):
        model("Surv(weeks / 10, weeks / 10 + 1e-15, dead) ~ x", data)
    nearly_zero = data.assign(weeks=np.where(data.weeks == 1, 0.3 - 0.2 - 0.1, data.weeks))
    assert model("Surv(weeks, dead) ~ x", nearly_zero).endog[:, 1].min() == 0


@given(st.integers(-12, 9), st.sampled_from([0, 1e3, 1e9]), st.booleans())
@settings(max_examples=40, derandomize=True, deadline=None)
def test_real_differences_stay(power, origin, with_outlier):
    times = origin + np.arange(1.0, 30) * 10.0 ** (abs(power) if origin else power)
    if with_outlier and not origin:
        times[-1] *= 1e12
    np.testing.assert_array_equal(merge_ties(times), times)


def test_single_precision(data):
    data["years"] = data.weeks / 52
    times, single = np.arange(1, 8) / 52, data.astype({"years": "float32"})
    mixed = pd.concat([single[:40], data[40:]])
    fits = [quick(model("Surv(years, dead) ~ x", each)) for each in (data, single, mixed)]
    right = fits[0].predict_survival(data[:2], times).to_numpy()
    for res in fits:
        for asked in times, times.astype("float32"), (2000 + times) - 2000:
            np.testing.assert_allclose(res.predict_survival(data[:2], asked), right, rtol=1e-6)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_nearly_whole_counts(data, precision):
    data["n"] = ((data.weeks / data.entry).astype(precision) * data.entry).astype(float)
    data["one"] = data.dead * data.n / data.weeks
    assert (data.n != data.weeks).any()
    np.testing.assert_array_equal(model("n ~ x", data, family="poisson").endog, data.weeks)
    np.testing.assert_array_equal(model("cbind(n, 7 - n) ~ x", data).endog, data.weeks / 7)
    for options in {}, {"weights": "n"}:
        fitted = model("one ~ x", data, family="binomial", **options)
        np.testing.assert_array_equal(fitted.endog, data.dead)
    np.testing.assert_array_equal(model("Surv(weeks, one) ~ x", data).endog[:, 2], data.dead)
    with pytest.raises(ValueError, match=r"whole number.*has 1000000\.4"):
        model("I(0 * n + 1000000.4) ~ x", data, family="poisson")


def test_rows_left_out_show_how_events_are_coded(data):
    data["status"] = data.dead + 1
    censored, pair = data.dead == 0, data[["weeks", "status"]]
    for build in (
        lambda: model("Surv(weeks, status) ~ x", data, subset=censored),
        lambda: model("Surv(weeks, dead + 1) ~ x", data, subset=censored),
        lambda: model("Surv(weeks, as.numeric(status)) ~ x", data, freq_weights=1 * censored),
        lambda: gs.GroupShrink(pair, data[["x"]], family="cox", subset=censored),
        lambda: gs.GroupShrink(pair.to_numpy(), data.x.where(censored), family="cox"),
    ):
        with pytest.raises(ValueError, match="no events"):
            build()


def test_errors_do_not_guess_the_event(data):
    data = data.assign(vital=np.where(data.dead, "deceased", "living"), code=data.weeks % 3)
    for formula, family, offer in [
        ("Surv(weeks, vital) ~ x", None, "vital == 'deceased' or vital == 'living'"),
        ("Surv(weeks, code) ~ x", None, "code == 0 or code == 1 or code == 2"),
        ("code ~ x", "binomial", "code == 0 or code == 1 or code == 2"),
    ]:
        with pytest.raises(ValueError, match=offer):
            model(formula, data, family=family)


@pytest.mark.parametrize("trials", [1, 7, 3e9, 1e13])
@pytest.mark.parametrize("risk", [0.01, 0.7])
def test_the_binomial_distribution_of_any_size(trials, risk):
    spread = np.sqrt(trials * risk * (1 - risk))
    events = np.append(np.round(trials * risk + spread * np.arange(-3, 4)), [-1, 0, trials])
    linear, weights = np.full(10, np.log(risk / (1 - risk))), np.full(10, float(trials))
    found = Binomial().cdf(events / trials, linear, weights, np.ones(1))
    right = stats.binom.cdf(events, trials, risk)
    if trials > 1e9:
        right = stats.norm.cdf(events + 0.5, trials * risk, spread)
    np.testing.assert_allclose(found, right, atol=1e-4 if trials > 1e9 else 1e-12)


def test_requested_times_have_a_limit(data):
    res = quick(model("Surv(weeks, dead) ~ x", data))
    for times, message in [
        (range(10**12), "limit is 100,000"),
        ([1.0] * 9999 + [np.nan], "position 9999 has nan"),
        (["a"] * 9999, r"not \['a', .{0,40}$"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.predict_survival(data, times)
