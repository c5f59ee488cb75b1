"""Means and contrasts against emmeans, and against predictions made by hand."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from effects.test_effects import TRIAL, predicted_difference, reloaded
from helpers import Z, model, quick, read_json
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from groupshrink.effects.averages import average
from groupshrink.effects.contrasts import simultaneous_intervals
from groupshrink.effects.subgroups import read_subgroups

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.ConvergenceWarning")

STORED = read_json("emmeans.json")
DRAWS = 3000
MODELS = {
    "linear": ("birthwt", "bwt ~ race * smoke + lwt", "race smoke race:smoke lwt", None),
    "logged": ("birthwt", "log(bwt) ~ race + smoke + lwt", "race smoke lwt", None),
    "logistic": ("birthwt", "low ~ smoke * lwt + race", "smoke lwt smoke:lwt race", "binomial"),
    "rates": ("ships", "incidents ~ type + offset(log(service))", "type", "poisson"),
    "mixed": ("chicks", "weight ~ Diet * Time + (1 | Chick)", "Diet Time Diet:Time", None),
}


@cache
def unpenalised(name):
    data, formula, terms, family = MODELS[name]
    with warnings.catch_warnings(action="ignore"):
        built = model(
            formula, pd.DataFrame(STORED["data"][data]), unpenalized=terms.split(), family=family
        )
        return built.fit(DRAWS // 2, warmup=150, chains=2, seed=0, n_jobs=1)


@pytest.mark.parametrize(
    ("stored", "name", "method", "variable", "options"),
    [
        ("means", "linear", "means", "race", {}),
        ("cells", "linear", "means", "race", {"at": {"smoke": [0, 1]}}),
        ("pairs", "linear", "effect", "race", {"pairs": True}),
        ("geometric", "logged", "effect", "smoke", {"kind": "ratio"}),
        ("odds", "logistic", "effect", "smoke", {"kind": "odds_ratio", "at": {"lwt": [110, 140]}}),
        ("risks", "logistic", "means", "smoke", {}),
        ("rates", "rates", "means", "type", {}),
        ("last_visit", "mixed", "means", "Diet", {"at": {"Time": 21}}),
    ],
)
@pytest.mark.long
def test_against_emmeans(stored, name, method, variable, options):
    expected = pd.DataFrame(STORED["values"][stored])
    found = getattr(unpenalised(name), method)(variable, **options)[list(expected)]
    if stored in ("odds", "geometric"):
        errors = expected["sd"] / expected["mean"]
        found, expected = np.log(found), np.log(expected).assign(sd=errors)
    gaps = (found.reset_index(drop=True) - expected).div(expected["sd"], axis=0).abs()
    # A 2.5% quantile of independent draws has an error of 2.7 sd / sqrt(draws). Beyond the linear
    # model, the draws are correlated, and R's Wald interval only approximates the posterior's.
    is_exact = name in ("linear", "logged")
    assert gaps["mean"].max() < (1e-3 if is_exact else 0.25)
    assert gaps[["lower", "upper"]].max(axis=None) < Z * 2.7 / DRAWS**0.5 * (1 if is_exact else 2)


def test_icc_and_residual_sd_against_lmer():
    _, spreads, shares, *_ = unpenalised("mixed").table().tables
    assert float(shares.data[1][1]) == pytest.approx(STORED["values"]["icc"], abs=0.03)
    assert float(spreads.data[2][2]) == pytest.approx(STORED["values"]["sigma"], abs=0.3)


@pytest.fixture(scope="module")
def risks():
    formula = "sick ~ arm * (base + stage) + time"
    return quick(model(formula, TRIAL, family="binomial", freq_weights="repeats"))


@pytest.mark.long
@given(
    base=st.integers(115, 165),
    by=st.sampled_from([["stage"], ["stage", "sick"], ["repeats", "stage"]]),
    size=st.integers(2, 5),
)
def test_any_setting_and_subgroups_match_predictions(risks, base, by, size):
    selection, groups = risks.select(size=size), [TRIAL[each] for each in by]
    expected = [
        (selection.predict(TRIAL.assign(arm=arm, base=base)) * TRIAL.repeats).groupby(groups).sum()
        / TRIAL.repeats.groupby(groups).sum()
        for arm in ("control", "drug")
    ]
    options = {"by": by, "at": {"base": base}}
    np.testing.assert_allclose(selection.means("arm", **options)["mean"], np.ravel(expected))
    effect = selection.effect("arm", **options)["mean"]
    np.testing.assert_allclose(effect, expected[1] - expected[0], atol=1e-12)


def test_rows_are_labelled_in_order(risks):
    assert list(risks.means("arm", at={"base": [130, 150]}).index) == [
        f"arm = {arm} | base = {base}" for arm in ("control", "drug") for base in (130, 150)
    ]
    pairs = risks.effect("stage", pairs=True, kind="odds_ratio")
    assert list(pairs.index) == ["stage: b vs a", "stage: c vs a", "stage: c vs b"]
    assert "simultaneous" in pairs.index.name and "conditional" in pairs.index.name
    alone = risks.effect("stage", ["b", "c"], kind="odds_ratio").iloc[0]
    assert pairs["mean"].iloc[2] == pytest.approx(alone["mean"])
    assert pairs["lower"].iloc[2] < alone["lower"] < alone["upper"] < pairs["upper"].iloc[2]
    assert risks.means("arm", by="repeats").index.name.endswith("no effect of repeats")
    assert "no interaction of arm with time" in risks.effect("arm", at={"time": 2}).index.name


def test_simultaneous_intervals_are_sidaks_for_independent_draws():
    draws = np.random.default_rng(0).normal(size=(40_000, 6))
    ends = simultaneous_intervals(np.exp(draws / 4), [0.025, 0.975])
    inside = np.all((ends[0] <= np.exp(draws / 4)) & (np.exp(draws / 4) <= ends[1]), axis=1)
    assert inside.mean() == pytest.approx(0.95, abs=1e-3)
    limit = stats.norm.isf((1 - 0.95 ** (1 / 6)) / 2)
    np.testing.assert_allclose(np.abs(simultaneous_intervals(draws, [0.025, 0.975])), limit, 0.03)


@pytest.mark.parametrize(
    "response", ["log(y)", "np.log(y)", "log2(y)", "I(log10(y))", "log(y, 3)", "log1p(y - 1)"]
)
def test_a_doubling_is_a_ratio_of_two(response, tmp_path):
    noise = TRIAL.noise - TRIAL.noise.groupby(TRIAL.arm).transform("mean")
    data = TRIAL.assign(y=np.exp(3 + noise / 2) * (1 + (TRIAL.arm == "drug")))
    res = quick(model(f"{response} ~ arm", data, unpenalized="arm"))
    for each in res, res.select(), reloaded(res, tmp_path):
        effect = each.effect("arm", kind="ratio")
        assert effect["mean"].item() == pytest.approx(2) and "geometric" in effect.index.name


def test_other_logs_get_no_silent_ratio():
    with pytest.raises(ValueError, match="on a log scale"):
        quick(model("I(100 * log(y)) ~ arm", TRIAL)).effect("arm", kind="ratio")
    with pytest.warns(UserWarning, match="holds logs"):
        quick(model("log_y ~ arm", TRIAL.assign(log_y=np.log(TRIAL.y)))).effect("arm", kind="ratio")


def test_means_of_clusters_and_of_their_population(tmp_path):
    data = TRIAL.assign(y=TRIAL.y + 4 * TRIAL.site)
    res = reloaded(quick(model("y ~ arm + base + (1 | site)", data)), tmp_path, remove_data=False)
    wide, narrow = res.means("arm"), res.means("arm", population=False)
    assert (wide["sd"] > 4 * narrow["sd"]).all() and "these levels" in narrow.index.name
    expected = res.predict(data.assign(arm="drug")).groupby(data.site).mean()
    np.testing.assert_allclose(res.means("arm", "drug", by="site")["mean"], expected)


def test_held_partners_and_exposures(tmp_path):
    res = quick(model("count ~ arm * base + offset(log(time))", TRIAL, family="poisson"))
    options = {"kind": "ratio", "at": {"base": 150}}
    assert reloaded(res, tmp_path).effect("arm", **options).equals(res.effect("arm", **options))
    selection = res.select()
    rows = predicted_difference(selection, TRIAL.assign(time=2), "arm", "control", "drug")
    assert selection.effect("arm", at={"time": 2})["mean"].item() == pytest.approx(rows.mean())
    rates = selection.means("arm", at={"time": 2})["mean"]
    assert rates.diff().iloc[1] == pytest.approx(rows.mean() / 2)
    with (
        pytest.warns(UserWarning, match="extrapolation"),
        pytest.raises(ValueError, match="time = 0"),
    ):
        res.means("arm", at={"time": 0})
    with pytest.raises(ValueError, match="remove_data=True"):
        reloaded(res, tmp_path).means("arm")


def test_the_averaging_step_takes_a_function_with_several_values(risks):
    fit = risks._fit
    arguments = fit, fit.posterior.linear, {"arm": "drug"}, read_subgroups(fit, ["stage"]), False
    found = average(*arguments, lambda linear, _: linear[..., None] * [1, 2], (2,))
    np.testing.assert_allclose(found, average(*arguments)[..., None] * [1, 2], atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"bse": 1}}, "at cannot hold 'bse'.*Did you mean 'base'"),
        ({"at": {"stage": "d"}}, "at has 'd', but the levels of 'stage'"),
        ({"at": {"base": np.nan}}, "finite numbers for 'base'"),
        ({"at": {"base": []}}, "one or more"),
        ({"at": {"arm": "drug"}}, "already names"),
        ({"at": {"stage": "a"}, "by": "stage"}, "already names"),
        ({"by": ["stage", "sex"]}, "sex"),
        ({"by": []}, "one or more different columns"),
    ],
)
def test_bad_arguments(risks, options, message):
    for method in risks.effect, risks.means:
        with pytest.raises(ValueError, match=message):
            method("arm", **options)


def test_families_that_lack_a_measure():
    res = quick(model("Surv(wait, sick) ~ arm", TRIAL))
    with pytest.raises(ValueError, match="no mean"):
        res.means("arm")
    with pytest.raises(ValueError, match="for family='binomial'"):
        res.effect("arm", kind="odds_ratio")
