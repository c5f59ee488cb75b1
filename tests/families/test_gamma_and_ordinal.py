"""Gamma and graded responses: against R, and as users meet them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import Z, model, quick, read_json
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import groupshrink as gs
from groupshrink.families.cumulative import Grades, ProfiledGrades
from groupshrink.families.proportional_odds import departures

GRADES = ["none", "mild", "severe"]


@pytest.mark.long
@pytest.mark.parametrize("case", read_json("gamma_ordinal.json"), ids=lambda case: case["name"])
def test_against_glm_polr_and_clmm(case):
    data = pd.DataFrame(case["data"])
    for name, levels in dict(case["levels"]).items():
        data[name] = pd.Categorical(data[name], levels, ordered=case["formula"].startswith(name))
    res = model(
        case["formula"], data, family=case["family"], unpenalized=case["terms"],
        freq_weights=case.get("weights"),
    ).fit(400, 200, seed=0)  # fmt: skip
    # A posterior mean is not a mode, least of all with nine judges.
    assert np.all(np.abs(res.params - case["params"]) < 0.35 * np.array(case["bse"]))
    np.testing.assert_allclose(res.bse, case.get("bse_ml", case["bse"]), rtol=0.2)
    exact = stats.norm.isf(stats.chi2.sf(case["lr"], case["lr_df"]) / 2)
    np.testing.assert_allclose(
        stats.norm.isf(res.anova()["pvalue"] / 2), exact, rtol=0.12, atol=0.15
    )
    if case["family"] == "gamma":
        assert abs(np.mean(1 / res.draws["alpha"]) - case["shape"]) < case["shape_bse"]
        return
    gaps = res.draws["thresholds"].mean(axis=(0, 1)) - case["thresholds"]
    assert np.all(np.abs(gaps) < 0.5 * np.array(case["thresholds_bse"]))
    if "sd" not in case:
        np.testing.assert_allclose(res.predict(data[:3]), case["probabilities"], atol=0.015)


def trial(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(50, 10, rows), "arm": np.arange(rows) % 2})
    data["noise"], linear = rng.normal(size=rows), (data.x - 50) / 10 + 0.8 * data.arm
    data["code"] = np.digitize(rng.logistic(linear), [-0.5, 1.5])
    return data.assign(pain=np.array(GRADES)[data.code], cost=rng.gamma(2, np.exp(linear / 2)))


DATA = trial()
ORDERED = f"ordered(pain, levels=c{tuple(GRADES)})"


@pytest.fixture(scope="module")
def graded():
    data = DATA.assign(pain=pd.Categorical(DATA.pain, GRADES, ordered=True))
    return quick(model("pain ~ arm + x + noise", data, family="ordinal", unpenalized="arm"))


def test_each_form_of_the_response_gives_one_fit(graded):
    forms = {ORDERED: GRADES, "code": [0, 1, 2], "I(10 * code)": [0, 10, 20]}
    forms["ordered(code / 2)"] = [0, 0.5, 1]
    for response, grades in forms.items():
        res = quick(
            model(f"{response} ~ arm + x + noise", DATA, family="ordinal", unpenalized="arm")
        )
        np.testing.assert_array_equal(res.params, graded.params)
        assert res.predict(DATA[:2]).columns.tolist() == grades
    y = pd.Series(pd.Categorical(DATA.pain, GRADES, ordered=True))
    arrays = gs.GroupShrink(y, DATA[["arm", "x", "noise"]], family="ordinal", unpenalized="arm")
    np.testing.assert_allclose(quick(arrays).predict(), graded.predict(), atol=0.02)


@pytest.mark.parametrize(
    "response", ["pain", "ordered(pain)", "factor(pain)", "unordered", "ordered(unordered)"]
)
def test_no_order_is_guessed_from_the_alphabet(response):
    with pytest.raises(ValueError, match="no stated order"):
        model(
            f"{response} ~ x", DATA.assign(unordered=DATA.pain.astype("category")), family="ordinal"
        )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("cost ~ x", {}, "whole numbers.*row 0"),
        ("round(x * 10) ~ arm", {}, "the limit is 50"),
        ("code ~ x", {"subset": "code == 1"}, "one grade"),
        ("code ~ x", {"weights": "cost"}, "takes no weights"),
    ],
)
def test_other_bad_grades_are_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        model(formula, DATA, family="ordinal", **options)


def test_a_grade_with_no_rows_is_left_out():
    with pytest.warns(UserWarning, match="No row used has .* 'mild'"):
        fitted = model(f"{ORDERED} ~ x", DATA, family="ordinal", subset="code != 1")
    assert quick(fitted).predict().columns.tolist() == ["none", "severe"]


def test_probabilities_and_effects_follow_the_draws(graded):
    thresholds, slopes = (graded.draws[n].reshape(200, -1) for n in ("thresholds", "params"))

    def probabilities(data):
        linear = slopes @ data[["arm", "x", "noise"]].to_numpy().T
        return np.diff(special.expit(thresholds[:, None] - linear[..., None]), prepend=0, append=1)

    draws, table = probabilities(DATA[:4]), graded.get_prediction(DATA[:4]).summary_frame()
    np.testing.assert_allclose(table["mean"], draws.mean(axis=0).ravel(), atol=0.01)
    np.testing.assert_allclose(table["mean_ci_lower"], np.quantile(draws, 0.025, axis=0).ravel())
    np.testing.assert_allclose(graded.predict(which="linear"), graded.model.exog @ graded.params)
    treated, control = (probabilities(DATA.assign(arm=each)).mean(axis=1) for each in (1, 0))
    np.testing.assert_allclose(graded.effect("arm")["mean"], (treated - control).mean(axis=0))
    np.testing.assert_allclose(graded.means("arm")["mean"][3:], treated.mean(axis=0))
    assert graded.effect("arm").index[2] == "arm: 1 vs 0 | pain = severe"
    ratio = graded.effect("arm", kind="odds_ratio")["mean"].item()
    assert ratio == pytest.approx(np.exp(graded.params["arm"]))
    assert f"{ratio:.2f}" in graded.table().as_text()
    shares = pd.Series(graded.get_prediction(DATA[:1]).sample(4000, 0)[:, 0]).value_counts() / 4000
    np.testing.assert_allclose(shares[GRADES], draws[:, 0].mean(axis=0), atol=Z * 0.008)
    assert graded.predict(DATA[:2].assign(x=[np.nan, 1])).isna().all(axis=1).tolist() == [
        True,
        False,
    ]


def test_a_selection_refits_the_thresholds(graded):
    empty = graded.select(size=0)
    shares = DATA.pain.value_counts(normalize=True)[GRADES]
    np.testing.assert_allclose(empty.predict().mean(), shares, atol=0.01)
    assert empty.effect("noise")["mean"].eq(0).all()


def test_a_fold_may_lack_a_rare_grade():
    data = DATA.assign(code=DATA.code.where(DATA.index > 0, 3))
    found = model("code ~ x + arm", data, family="ordinal").cross_validate(
        3, draws=30, warmup=40, chains=1, seed=0
    )
    np.testing.assert_allclose(found.predictions["posterior mean"].sum(axis=1), 1)
    assert 1.7 < found.errors.loc["posterior mean", "deviance"] < 2.2


def test_odds_that_are_not_proportional_draw_a_warning():
    rng = np.random.default_rng(0)
    data = trial(600)
    data["code"] = np.digitize(rng.logistic(0, 1 + data.arm), [-1, 1])
    with pytest.warns(UserWarning, match=r"not proportional for arm \("):
        res = quick(model("code ~ arm + x", data, family="ordinal"))
    assert res.plot_residuals().axes[2].get_title().startswith("arm")


def test_the_check_of_proportional_odds_has_its_size():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(300):
        X = rng.normal(size=(200, 1))
        grades = Grades(np.digitize(rng.logistic(X[:, 0]), [-1, 0, 1.5]), np.ones(200))
        pvalues.append(departures(grades, X[:, 0], grades.best_thresholds(X[:, 0]), X).pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 1e-4


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_the_profile_likelihood_has_the_right_derivatives(seed, count):
    rng = np.random.default_rng(seed)
    y, counts = (
        np.append(np.arange(count), rng.integers(count, size=12)),
        rng.integers(1, 4, count + 12),
    )
    profile, (linear, step) = ProfiledGrades(Grades(y, counts * 1.0)), rng.normal(size=(2, len(y)))
    (above, up), (below, down) = (profile.evaluate(linear + h * step, None) for h in (1e-3, -1e-3))
    assert profile.evaluate(linear, None)[1] @ step == pytest.approx(
        (above - below) / 2e-3, abs=1e-3
    )
    curvature = profile.information(linear, None, step[:, None])[:, 0]
    np.testing.assert_allclose(curvature, (down - up) / 2e-3, atol=2e-3)


@pytest.mark.parametrize(("value", "advice"), [(0, "family='binomial'"), (-1, "family='student'")])
def test_gamma_refuses_zeros_and_negatives_by_row(value, advice):
    with pytest.raises(ValueError, match=f"row 7 has {value}.*{advice}"):
        model("cost ~ x", DATA.assign(cost=DATA.cost.mask(DATA.index == 7, value)), family="gamma")


def test_statsmodels_gamma_needs_the_log_link():
    assert (
        model("cost ~ x", DATA, family=sm.families.Gamma(sm.families.links.Log())).family == "gamma"
    )
    with pytest.raises(ValueError, match="InversePower is not supported"):
        model("cost ~ x", DATA, family=sm.families.Gamma)


@pytest.mark.parametrize("alpha", [1e-8, 8])
def test_gamma_noise_may_be_tiny_or_huge(alpha):
    rng = np.random.default_rng(0)
    data = DATA.assign(cost=1e6 * rng.gamma(1 / alpha, alpha * np.exp(DATA.x / 10)))
    res = model("cost ~ x + noise", data, family="gamma").fit(300, 300, seed=0)
    assert abs(res.params["x"] - 0.1) < Z * res.bse["x"]
    assert res.draws["alpha"].mean() == pytest.approx(alpha, rel=Z * np.sqrt(2 / 300))


@pytest.mark.long
@pytest.mark.parametrize("response", ["cost", "code"])
@pytest.mark.sampled(2)
def test_the_report_and_arviz(response, tmp_path):
    family = "gamma" if response == "cost" else "ordinal"
    data = DATA.assign(site=DATA.index % 12)
    res = quick(model(f"{response} ~ arm * x + (1 | site)", data, family=family))
    res.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Events" not in page
    assert ("mean ratio" if family == "gamma" else "Odds are of a higher grade") in page
    assert res.draws.keys() <= res.to_arviz(True).posterior.keys()
    assert res.plot_subgroups("arm", by="x").axes
