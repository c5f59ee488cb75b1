"""Effects against g-computation by hand, from the draws and from statsmodels."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import DATA, model, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import groupshrink as gs
from groupshrink.fit.variables.summaries import repeated_quantiles

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.ConvergenceWarning")


def make_trial(n=400):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"base": rng.normal(140, 12, n), "arm": rng.choice(["control", "drug"], n)})
    drug, z = data.arm == "drug", (data.base - 140) / 12
    linear, time = 0.4 * z - drug * (0.6 + 0.3 * z), rng.uniform(1, 4, n)
    return data.assign(
        y=0.8 * data.base - drug * (5 + 0.3 * (data.base - 140)) + rng.normal(0, 5, n),
        sick=rng.binomial(1, expit(linear)),
        count=rng.poisson(time * np.exp(linear)),
        wait=rng.exponential(np.exp(-linear)),
        time=time,
        repeats=1 + 3 * (z > 0),
        site=rng.integers(0, 12, n),
        stage=rng.choice(list("abc"), n),
        noise=rng.normal(size=n),
    )


TRIAL = make_trial()


@pytest.fixture(scope="module")
def trial_fit():
    return quick(model("y ~ arm * base + noise", TRIAL, unpenalized=["arm", "base"]))


def predicted_difference(res, data, name, low, high, **options):
    before, after = (res.predict(data.assign(**{name: each}), **options) for each in (low, high))
    return after - before


def reloaded(res, tmp_path, remove_data=True):
    res.save(tmp_path / "fit.gsfit", remove_data=remove_data)
    return gs.load(tmp_path / "fit.gsfit")


def test_the_drug_lowers_y_by_five(trial_fit):
    effect = trial_fit.effect("arm")
    assert list(effect) == list(trial_fit.contrast("base"))
    assert list(effect.index) == ["arm: drug vs control"]
    assert effect["lower"].item() < -5 < effect["upper"].item() < -3
    same = trial_fit.contrast(f"arm[T.drug] + {TRIAL.base.mean()} * arm[T.drug]:base")
    np.testing.assert_allclose(effect, same, rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "family", "mean", "measures"),
    [
        ("y ~", "gaussian", lambda x: x, ["difference in mean y", "ratio of mean y"]),
        ("y ~", "student", lambda x: x, ["difference in mean y", "ratio of mean y"]),
        ("sick ~", "binomial", expit, ["risk difference", "risk ratio"]),
        *(
            (
                "count ~ offset(log(time)) +",
                each,
                lambda x: TRIAL.time.to_numpy() * np.exp(x),
                names,
            )
            for each in ("poisson", "negativebinomial")
            for names in [["difference in expected count per row", "rate ratio"]]
        ),
        ("Surv(wait, sick) ~", "cox", lambda x: x, ["log hazard ratio", "hazard ratio"]),
    ],
)
def test_each_family_against_its_draws(formula, family, mean, measures, tmp_path):
    res = quick(model(f"{formula} arm * base", TRIAL, family=family, freq_weights="repeats"))
    draws = pd.DataFrame(np.concatenate(res.draws["params"]), columns=res.params.index)

    def average(drug):
        level = draws.get("Intercept", 0) + drug * draws["arm[T.drug]"]
        slope = draws["base"] + drug * draws["arm[T.drug]:base"]
        linear = level.to_numpy()[:, None] + np.outer(slope, TRIAL.base)
        return np.average(mean(linear), axis=1, weights=TRIAL.repeats)

    difference = average(1) - average(0)
    ratio = np.exp(difference) if family == "cox" else average(1) / average(0)
    for kind, expected, name in zip(
        ("difference", "ratio"), (difference, ratio), measures, strict=True
    ):
        effect, null = res.effect("arm", kind=kind, alpha=0.2), kind == "ratio"
        assert effect.index.name.startswith(name)
        summary = [
            expected.std(ddof=1),
            *np.quantile(expected, [0.1, 0.9]),
            np.mean(expected > null),
        ]
        np.testing.assert_allclose(effect.iloc[0, 1:], summary, rtol=1e-7)
        # The estimate may use conditional means, which are steadier than the draws.
        assert effect["mean"].item() == pytest.approx(expected.mean(), abs=expected.std() / 2)

    selection = res.select()
    rows = predicted_difference(
        selection, TRIAL, "arm", "control", "drug", which="linear" if family == "cox" else "mean"
    )
    expected = np.average(rows, weights=TRIAL.repeats)
    assert selection.effect("arm")["mean"].item() == pytest.approx(expected)
    saved = reloaded(res, tmp_path, remove_data=False)
    pd.testing.assert_frame_equal(saved.select().effect("base"), selection.effect("base"))
    with pytest.raises(ValueError, match="remove_data=True"):
        reloaded(res, tmp_path).effect("arm")


def test_trials_count_as_rows_and_precisions_do_not():
    data = TRIAL.assign(trials=5 * TRIAL.repeats)
    risk = expit((data.arm == "drug") * (data.base - 140) / 10)
    data["yes"] = np.random.default_rng(1).binomial(data.trials, risk)
    terms = ["arm", "base", "arm:base"]
    res = quick(model("cbind(yes, trials - yes) ~ arm * base", data, unpenalized=terms))
    truth = smf.glm("yes + I(trials - yes) ~ arm * base", data, family=sm.families.Binomial()).fit()
    rows, effect = predicted_difference(truth, data, "arm", "control", "drug"), res.effect("arm")
    expected = np.average(rows, weights=data.trials)
    assert abs(rows.mean() - expected) > 2 * effect["sd"].item()
    assert effect["mean"].item() == pytest.approx(expected, abs=effect["sd"].item() / 2)

    res = quick(model("y ~ arm * base", data, weights="repeats", unpenalized=terms))
    truth = smf.wls("y ~ arm * base", data, weights=data.repeats).fit()
    expected = predicted_difference(truth, data, "arm", "control", "drug").mean()
    assert res.effect("arm")["mean"].item() == pytest.approx(expected)


@given(st.lists(st.tuples(st.floats(-1e6, 1e6), st.integers(1, 5)), min_size=1, max_size=12))
def test_quantiles_count_repeats(pairs):
    values, repeats = map(np.array, zip(*pairs, strict=True))
    points = [0, 0.1, 0.25, 0.5, 0.75, 1]
    method = "linear" if np.any(values % 1) else "nearest"
    expected = np.quantile(np.repeat(values, repeats), points, method=method)
    np.testing.assert_allclose(repeated_quantiles(values, repeats, points), expected, atol=1e-6)


@given(
    values=st.lists(st.integers(115, 165), min_size=2, max_size=3, unique=True),
    by=st.sampled_from(["stage", "arm", "sick"]),
    sparse=st.booleans(),
)
def test_any_values_and_subgroups_match_predictions(trial_fit, values, by, sparse):
    res = trial_fit.select("combined") if sparse else trial_fit
    expected = [
        predicted_difference(res, TRIAL, "base", values[0], each).groupby(TRIAL[by]).mean()
        for each in values[1:]
    ]
    np.testing.assert_allclose(res.effect("base", values, by)["mean"], np.concatenate(expected))


def test_default_comparisons():
    data = TRIAL.assign(cigarettes=np.where(TRIAL.noise > 1, 10 * TRIAL.time, 0))
    right = "C(stage, Treatment('b')) + sick + s(base) + cigarettes + cut(time, c(0, 2, 3, 5))"
    res = quick(model(f"y ~ {right} + factor(repeats, labels=c('one', 'four'))", data))
    low, high = data.base.quantile([0.25, 0.75])
    cases = {
        "stage": ("stage: a vs b", "b", "a"),
        "sick": ("sick: 1 vs 0", 0, 1),
        "base": (f"base: {high:.1f} vs {low:.1f} (quartiles)", low, high),
        "cigarettes": ("(90th vs 10th percentile)", 0, data.cigarettes.quantile(0.9)),
        "time": ("(2.0, 3.0] vs (0.0, 2.0]", 1, 2.5),
        "repeats": ("repeats: four vs one", 1, 4),
    }
    for name, (label, reference, other) in cases.items():
        effect = res.effect(name)["mean"]
        assert label in effect.index[0]
        expected = predicted_difference(res, data, name, reference, other).mean()
        assert effect.iloc[0] == pytest.approx(expected)
    assert res.effect("repeats", ["one", "four"]).equals(res.effect("repeats", [1, 4]))
    assert list(res.effect("stage", ["c", "a"]).index) == ["stage: a vs c"]
    assert len(res.effect("sick", by="time")) == 3


def test_subgroups_of_numbers_gaps_and_dropped_rows():
    data = TRIAL.assign(y=TRIAL.y.mask(TRIAL.index < 20), tag=TRIAL.stage.mask(TRIAL.stage == "c"))
    res, used = quick(model("y ~ arm * base", data)), data[20:]
    rows = predicted_difference(res, used, "arm", "control", "drug")
    effect = res.effect("arm", by="base")["mean"]
    np.testing.assert_allclose(effect, rows.groupby(pd.qcut(used.base, 4), observed=True).mean())
    assert effect.index[0].endswith(f"base <= {used.base.quantile(0.25):.2f}")
    effect = res.effect("arm", by=data.tag)["mean"]
    np.testing.assert_allclose(effect, rows.groupby(used.stage).mean())
    assert effect.index[-1].endswith("tag missing")


def test_subgroups_that_are_alike_by_assumption_say_so(trial_fit):
    assert trial_fit.effect("arm", by="stage").index.name.endswith("of arm with stage")
    assert trial_fit.effect("noise", by=TRIAL.stage).index.name.endswith("interaction with noise")
    assert trial_fit.effect("arm", by="base").index.name.startswith("difference in mean y")


def test_random_slopes_in_these_clusters_and_in_all():
    slopes = np.random.default_rng(3).normal(0, 10, 12)
    data = TRIAL.assign(y=TRIAL.y + slopes[TRIAL.site] * TRIAL.noise)
    res = quick(model("y ~ base + noise + (noise | site)", data, unpenalized="noise"))
    here, everywhere = (res.effect("noise", [0, 1], population=each) for each in (False, True))
    rows = predicted_difference(res, data, "noise", 0, 1)
    assert here["mean"].item() == pytest.approx(rows.mean())
    assert "these clusters only" in here.index[0] and "these levels of site" in here.index.name
    with pytest.warns(UserWarning, match="too narrow .* population=True"):
        assert res.effect("noise", [0, 1]).equals(here)
    np.testing.assert_allclose(everywhere, res.contrast("noise"))
    assert everywhere["sd"].item() > 3 * here["sd"].item()
    by_site = res.effect("noise", [0, 1], "site")["mean"]
    np.testing.assert_allclose(by_site, rows.groupby(data.site).mean())
    unfixed = quick(model("y ~ base + (0 + noise | site)", data)).effect("noise", population=True)
    assert "no fixed term" in unfixed.index[0] and not unfixed.to_numpy().any()
    with pytest.raises(ValueError, match="names clusters"):
        res.effect("site")


@pytest.mark.parametrize("population", [False, True])
def test_risks_with_random_effects(population):
    selection = quick(model("sick ~ arm + base + (arm | site)", TRIAL, family="binomial")).select()
    rows = predicted_difference(selection, TRIAL, "arm", "control", "drug", population=population)
    effect = selection.effect("arm", population=population)
    assert effect["mean"].item() == pytest.approx(rows.mean())


def test_offsets():
    res = quick(model("count ~ arm + time + offset(log(time))", TRIAL, family="poisson"))
    assert f"mean exposure {TRIAL.time.mean():.4g}" in res.effect("arm").index[0]
    effect = res.select().effect("time", [1.5, 3], kind="ratio")
    assert effect["mean"].item() == pytest.approx(2 * np.exp(1.5 * res.select().params["time"]))
    assert "offset included" in effect.index[0] and "rate" not in effect.index.name
    with pytest.raises(ValueError, match="only in an offset"):
        quick(model("y ~ arm + offset(base)", TRIAL)).effect("base")


def test_strata():
    res = quick(model("Surv(wait, sick) ~ arm + strata(stage)", TRIAL))
    ratio = res.effect("arm", kind="ratio")["mean"].item()
    assert ratio == pytest.approx(np.exp(res.params["arm[T.drug]"]))
    with pytest.raises(ValueError, match="own baseline hazard"):
        res.effect("stage")


def test_a_variable_that_is_not_selected_says_so(trial_fit):
    effect = trial_fit.select(size=1).effect("noise")
    assert "not selected" in effect.index[0] and not effect.to_numpy().any()


def test_without_the_data(tmp_path):
    res = quick(model("count ~ arm + s(base)", TRIAL, family="poisson"))
    saved = reloaded(res, tmp_path)
    for name in ("arm", "base"):
        assert saved.effect(name, kind="ratio").equals(res.effect(name, kind="ratio"))
    for options in ({}, {"kind": "ratio", "by": "arm"}):
        with pytest.raises(ValueError, match="remove_data=True"):
            saved.effect("arm", **options)


def test_format_1():
    functions = {"dose": np.sqrt}
    whole, bare = (
        gs.load(DATA / f"format1_{name}.gsfit", functions=functions)
        for name in ("formula", "no_data")
    )
    assert "quartile" in whole.effect("x").index[0]
    with pytest.raises(ValueError, match="Pass values="):
        bare.effect("x")
    new = pd.DataFrame({"x": [2, 3], "z": 0, "k": 2, "g": "a", "o": "low"})
    with pytest.raises(ValueError, match="depends on k"):
        bare.effect("x", [2, 3])
    expected = predicted_difference(bare, new, "g", "a", "b").mean()
    assert bare.effect("g")["mean"].iloc[0] == pytest.approx(expected)


def test_tall_arrays_never_meet_all_the_draws():
    rng = np.random.default_rng(4)
    X = np.column_stack([rng.integers(0, 2, 400), rng.normal(size=400)])
    y = rng.binomial(1, expit(X.sum(axis=1)))
    res = quick(gs.GroupShrink(np.tile(y, 50), np.tile(X, (50, 1)), family="binomial"))
    intercept, first, second = res.params
    expected = np.mean(
        expit(intercept + first + second * X[:, 1]) - expit(intercept + second * X[:, 1])
    )
    tracemalloc.start()
    effect = res.effect(res.params.index[1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert effect["mean"].item() == pytest.approx(expected, abs=effect["sd"].item() / 2)
    assert peak < 8 * 20_000 * 200 / 2


def test_warnings(trial_fit):
    with pytest.warns(UserWarning, match="extrapolation"):
        trial_fit.effect("base", [0, 140])
    with pytest.warns(UserWarning, match="Left out"):
        res = quick(model("y ~ arm * stage", TRIAL.query("arm == 'drug' or stage != 'c'")))
    with pytest.warns(UserWarning, match="not in the data"):
        res.effect("arm")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "bse"}, "Did you mean 'base'"),
        ({"variable": "arm:base"}, "by='base'"),
        ({"values": ["control", "dug"]}, "'dug', but the levels"),
        ({"values": "drug"}, "two or more"),
        ({"values": {"drug", "control"}}, "reference first"),
        ({"variable": "base", "values": [1, np.nan]}, "finite numbers"),
        ({"by": "sex"}, "sex"),
        ({"by": [1, 2]}, "by needs a label"),
        ({"kind": "odds"}, "kind must be"),
        ({"alpha": 95}, "alpha must"),
    ],
)
def test_bad_arguments(trial_fit, options, message):
    with pytest.raises(ValueError, match=message):
        trial_fit.effect(**{"variable": "arm", **options})


def test_a_ratio_needs_positive_means():
    with pytest.raises(ValueError, match="zero or less"):
        quick(model("noise ~ arm", TRIAL)).effect("arm", kind="ratio")
