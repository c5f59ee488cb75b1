"""Robust errors agree with statsmodels, with R and with a plain jackknife, and all else follows."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, read_json
from hypothesis import given, settings
from hypothesis import strategies as st

import groupshrink as gs
from groupshrink.fit.robust.jackknife import Units

pytestmark = pytest.mark.filterwarnings("ignore:The hazards are", "ignore:The fitted risk")
SAVED = read_json("robust.json")
DATA = pd.DataFrame(SAVED["data"])
MODELS = {
    "gaussian": ("y ~ x + arm", None),
    "student": ("y ~ x + arm", "student"),
    "binomial": ("case ~ x + arm", "binomial"),
    "poisson": ("count ~ x + arm", "poisson"),
    "risk ratio": ("case ~ x + arm", "poisson"),
    "negativebinomial": ("count ~ x + arm", "negativebinomial"),
    "gamma": ("cost ~ x + arm", "gamma"),
    "ordinal": ("grade ~ x + arm", "ordinal"),
    "cox": ("Surv(time, event) ~ x + arm", None),
    "matched": ("first ~ x + strata(set)", "binomial"),
}
OPTIONS = {
    "rows": {"robust": True},
    "clusters": {"cluster": "site"},
    "survey": {"cluster": "site", "sampling_weights": "w"},
}


def fitted(formula, data=DATA, draws=250, **options):
    return model(formula, data, **options).fit(draws, 60, 2, seed=0, n_jobs=1)


def words(printed):
    return " ".join(str(printed).split())


@pytest.mark.parametrize("case", SAVED["results"])
def test_estimates_and_errors_are_those_of_r(case):
    name, design = case.split(", ")
    (formula, family), expected = MODELS[name], SAVED["results"][case]
    terms = ["x", "arm"][: len(expected["errors"])]
    res = fitted(formula, family=family, unpenalized=terms, **OPTIONS[design])
    errors = np.array(expected["errors"])
    assert np.all(np.abs(res.params[terms] - expected["estimates"]) < 0.2 * errors)
    # Ours allow for leverage and for t tails, which R's do not, except under HC3.
    ratios = res.bse[terms] / errors
    assert ratios.between(0.96, 1.03 if design == "rows" else 1.12).all(), ratios


def test_a_linear_model_has_the_covariance_and_the_tests_of_hc3():
    exact = smf.ols("y ~ x * arm", DATA).fit(cov_type="HC3")
    res = fitted("y ~ x * arm", robust=True, unpenalized="x * arm")
    np.testing.assert_allclose(res.params, exact.params)
    np.testing.assert_allclose(res.bse, exact.bse, rtol=0.01)
    assert res.anova().pvalue["x:arm"] == pytest.approx(exact.pvalues["x:arm"], abs=0.003)
    assert set(res.anova()["method"]) == {"robust Wald test"}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(0, 3))
def test_the_jackknife_is_that_of_leaving_each_cluster_out(seed, columns, ridge):
    rng = np.random.default_rng(seed)
    codes = np.repeat(np.arange(12), rng.integers(1, 7, 12))
    X, y = rng.normal(size=(len(codes), columns)), rng.normal(size=len(codes))

    def estimate(rows):
        return np.linalg.solve(X[rows].T @ X[rows] + ridge * np.eye(columns), X[rows].T @ y[rows])

    whole = estimate(codes >= 0)
    changes = np.array([estimate(codes != each) - whole for each in range(12)])
    units = Units(codes, X * y[:, None], X, np.ones(12), None)
    inverse = np.linalg.inv(X.T @ X + ridge * np.eye(columns))
    found = units.covariance(units.leave_out(inverse, whole).changes)
    np.testing.assert_allclose(found, 11 / 12 * changes.T @ changes, rtol=1e-5, atol=1e-10)


def test_equal_clusters_have_nearly_all_their_degrees_of_freedom():
    units = Units(np.arange(60) // 3, np.zeros((60, 1)), np.ones((60, 1)), np.ones(20), None)
    assert units.degrees_of_freedom(units.roots) == 19
    roots = np.where(np.arange(60) < 12, 1.0, 0)[:, None]
    units = Units(np.arange(60) // 3, 0 * roots, roots, np.ones(20), None)
    assert units.degrees_of_freedom(units.roots) == pytest.approx(4)


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.sampled(3)
def test_every_family_works_with_all_that_follows(name, tmp_path):
    (formula, family), data = (
        MODELS[name],
        DATA.assign(noise=np.random.default_rng(0).normal(size=900)),
    )
    res = fitted(formula + " + noise", data, family=family, **OPTIONS["survey"])
    assert res.anova().pvalue["x"] < 1e-3 < res.anova().pvalue["noise"]
    assert "x" in res.select("combined").selected_groups
    assert res.design_effect > 1
    assert (
        "150 clusters of site, with sampling weights w; the median design effect is "
        f"{res.design_effect:.2f}" in words(res.summary())
    )
    assert "Estimates use sampling weights." in words(res.table())
    assert "clustering by site (n = 150)" in words(res.table())
    for remove_data in False, True:
        res.save(tmp_path / "fit", remove_data)
        opened = gs.load(tmp_path / "fit")
        assert str(opened.table()) == str(res.table())
        pd.testing.assert_frame_equal(opened.group_table, res.group_table)
    with pytest.raises(ValueError, match="new robust test needs the training rows"):
        opened.anova(groups={"both": ["x", "noise"]})
    with pytest.raises(ValueError, match="cross_validate"):
        res.loo()
    if name in ("risk ratio", "cox"):
        res.report(tmp_path / "page.html")
        assert "not an exact posterior" in (tmp_path / "page.html").read_text()


@pytest.mark.long
@pytest.mark.parametrize("name", ["gaussian", "poisson", "cox"])
def test_the_scale_of_the_weights_changes_nothing(name):
    formula, family = MODELS[name]
    first, second = (fitted(formula, family=family, sampling_weights=DATA.w * e) for e in (1, 4096))
    assert np.array_equal(first.draws["params"], second.draws["params"])


def test_splitting_follow_up_changes_nothing():
    early = DATA.assign(start=0.0, time=DATA.time / 2, event=0)
    split = pd.concat([early, DATA.assign(start=DATA.time / 2)], ignore_index=True)
    whole, halves = (
        fitted("Surv(start, time, event) ~ x + arm", data, cluster="site", unpenalized="x + arm")
        for data in (DATA.assign(start=0.0), split)
    )
    np.testing.assert_allclose(halves.bse, whole.bse, rtol=1e-4)
    np.testing.assert_allclose(halves.anova().pvalue, whole.anova().pvalue, rtol=1e-3)


def test_means_and_effects_average_with_the_weights():
    res = fitted("y ~ x * arm", sampling_weights="w", unpenalized="x * arm")
    each = [np.average(res.predict(DATA.assign(arm=arm)), weights=DATA.w) for arm in (0, 1)]
    np.testing.assert_allclose(res.means("arm")["mean"], each)
    assert res.effect("arm")["mean"].item() == pytest.approx(each[1] - each[0])
    assert re.search(r"0 450 \S+ reference 1 450", words(res.table()))


def test_overdispersion_gives_its_design_effect_and_no_false_finding():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 10))
    counts = 6 * rng.poisson(np.exp(0.3 * X[:, 0]))  # whose variance is six times their mean
    res = gs.GroupShrink(counts, X, family="poisson", robust=True).fit(250, 100, 2, seed=0)
    assert res.design_effect == pytest.approx(6, rel=0.2)
    assert (
        res.select("aicc").selected_groups[0] == "x1"
        and len(res.select("bic").selected_groups) == 1
    )
    with pytest.warns(gs.AssumptionWarning, match="robust=True"):
        assert (
            gs.GroupShrink(counts, X, family="poisson").fit(100, 100, 2, seed=0).design_effect == 1
        )


def test_a_binary_response_under_poisson_gives_risk_ratios():
    data = DATA.assign(case=DATA.case == 1)
    res = fitted("case ~ arm", data, family="poisson", robust=True, unpenalized="arm")
    risks = data.groupby("arm").case.mean()
    assert (
        "Risk ratio" in str(res.table())
        and "risk ratio" in res.effect("arm", kind="ratio").index.name
    )
    assert np.exp(res.params.arm) == pytest.approx(risks[1] / risks[0], rel=0.02)
    with pytest.warns(gs.AssumptionWarning, match="fitted risk is over 1"):
        fitted("high ~ x", DATA.assign(high=DATA.x > -0.3), family="poisson", robust=True)


def test_cluster_may_be_written_in_the_formula():
    named = fitted("y ~ x + arm", cluster="site")
    for formula in "y ~ x + cluster(site) + arm", "y ~ cluster(factor(site)) + .":
        res = fitted(formula, DATA[["y", "x", "arm", "site"]])
        assert np.array_equal(res.draws["params"], named.draws["params"])
    assert res.select("combined").formula.endswith("+ cluster(site)")
    arrays = gs.GroupShrink(DATA.y, DATA[["x", "arm"]], cluster=DATA.site).fit(250, 60, 2, seed=0)
    np.testing.assert_allclose(arrays.bse, named.bse)


def test_imputation_and_completed_frames():
    lost = DATA.assign(x=DATA.x.mask(DATA.index % 5 == 0))
    whole = fitted("y ~ x + arm", **OPTIONS["survey"])
    res = fitted("y ~ x + arm", lost, missing="impute", imputations=4, **OPTIONS["survey"])
    assert abs(res.params.x - whole.params.x) < res.bse.x
    assert res.bse.arm == pytest.approx(whole.bse.arm, rel=0.15)
    assert set(res.anova()["method"]) == {"robust Wald test, pooled over imputations"}
    frames, options = (
        [DATA, DATA.assign(w=1 / DATA.w)],
        {"sampling_weights": "w", "unpenalized": "arm"},
    )
    each = [fitted("y ~ arm", frame, **options).params.arm for frame in frames]
    assert fitted("y ~ arm", frames, **options).params.arm == pytest.approx(np.mean(each))


def test_cross_validation_keeps_clusters_whole_and_weighs_its_errors():
    built, run = model("y ~ x", DATA, **OPTIONS["survey"]), {"draws": 50, "warmup": 50, "seed": 0}
    found = built.cross_validate(3, n_jobs=1, **run)
    squares = (found.predictions["posterior mean"] - DATA.y) ** 2
    assert found.errors["mse"].iloc[0] == pytest.approx(np.average(squares, weights=DATA.w))
    with pytest.raises(ValueError, match="each of the clusters whole"):
        built.cross_validate(DATA.index % 2, **run)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + (1 | site)", {"robust": True}, "random effects.*cluster='site'"),
        ("y ~ x", {"cluster": DATA.site % 9}, "at least 10 clusters, and there are 9"),
        (
            "y ~ C(set) + C(set):x",
            {"robust": True, "subset": "site < 30"},
            "two rows for each",
        ),
        ("y ~ x", {"sampling_weights": "x"}, "sampling_weights must be finite and not negative"),
        ("y ~ x", {"robust": "HC1"}, "True or False"),
        ("y ~ x + cluster(site)", {"cluster": "set"}, "leave cluster= out"),
        ("y ~ x:cluster(site)", {}, "on its own"),
        (
            "first ~ x + strata(set)",
            {"family": "binomial", "cluster": DATA.index % 50},
            "matched sets lie in",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out")
def test_what_is_not_sound_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        model(formula, DATA, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"sampling_weights": np.where(DATA.index == 3, 200, 1)},
            "Row 3 has 18% of all the sampling",
        ),
        ({"cluster": DATA.site.clip(lower=60)}, "cluster of row 0 has 40%"),
        ({"robust": True, "unpenalized": "rare"}, "'rare' rests on a handful"),
    ],
)
def test_a_dominant_weight_or_cluster_is_named(options, message):
    with pytest.warns(gs.AssumptionWarning, match=message):
        fitted("y ~ x + rare", DATA.assign(rare=DATA.index < 2), **options)


def test_unequal_variances_point_to_robust_errors():
    with pytest.warns(
        gs.AssumptionWarning, match="variance differs between the levels of 'arm'.*robust"
    ):
        fitted("y ~ x + arm")
    assert fitted("y ~ x + arm", robust=True).warnings.query("code == 'unequal_variances'").empty
