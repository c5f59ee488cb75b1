"""A level with no events, one row or one cluster is no discovery, and hides none."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import groupshrink as gs
from groupshrink.fit.robust.expansion import expand
from groupshrink.fit.robust.updating import Solution

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.GroupShrinkWarning")
ROBUST_COUNTS = {"family": "poisson", "robust": True}


def test_rare_drugs_with_no_events_have_about_their_exact_pvalues():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": 1 * (np.arange(2000) < 100)})
    users = {"a": 16, "b": 40, "c": 60}
    for name, count in users.items():
        data[name] = np.isin(data.index, 100 + rng.choice(1900, count, replace=False)) * 1
    for unpenalized in None, list(users):
        res = quick(model("y ~ a + b + c", data, unpenalized=unpenalized, **ROBUST_COUNTS))
        for name, count in users.items():
            exact = stats.hypergeom.pmf(0, 2000, 100, count)  # the chance of so few events
            assert 0.7 * exact < res.anova().pvalue[name] < 3 * exact


@pytest.mark.parametrize(
    "options",
    [
        ROBUST_COUNTS,
        {"family": "binomial", "cluster": "clinic"},
        {"family": "binomial", "sampling_weights": "w"},
        {"family": "binomial", "missing": "impute", "imputations": 3},
    ],
)
def test_an_arm_with_no_events_is_a_discovery_and_three_people_are_not(options):
    rng = np.random.default_rng(1)
    rows = np.arange(320)
    data = pd.DataFrame({"arm": rows % 2, "clinic": rows % 40, "w": rng.uniform(1, 3, 320)})
    data["y"] = (1 - data.arm) * (rng.random(320) < 0.3)
    data["rare"] = 1 * data.index.isin(data.query("arm == 0 and y == 0").index[:3])
    data["age"] = np.where(rows % 9 == 0, np.nan, rng.normal(size=320))
    res = quick(model("y ~ arm + rare + age", data, unpenalized="arm + rare", **options))
    assert res.anova().pvalue["arm"] < 1e-3 and res.anova().pvalue["rare"] > 0.1
    assert str(res.table()).count("not estimable") >= 2 and "e-" not in str(res.table())
    kind = "ratio" if options["family"] == "poisson" else "odds_ratio"
    assert "not estimable" in res.effect("rare", kind=kind).index[0]


def test_a_level_in_which_all_have_the_event_is_judged_by_its_size():
    data = pd.DataFrame({"x": 1 * (np.arange(530) < 30), "y": 1 * (np.arange(530) < 480)})
    res = quick(model("y ~ x", data, unpenalized="x", **ROBUST_COUNTS))
    assert res.anova().pvalue["x"] > stats.hypergeom.pmf(30, 530, 480, 30)


@pytest.mark.parametrize("options", [{"robust": True}, {"cluster": "clinic"}])
def test_a_level_of_one_unit_neither_makes_a_discovery_nor_hides_one(options):
    rng = np.random.default_rng(2)
    clinic = np.arange(300) // 5
    is_lone = clinic == 0 if "cluster" in options else np.arange(300) == 0
    data = pd.DataFrame(
        {"clinic": clinic, "site": np.where(is_lone, "lone", np.array(list("abc"))[clinic % 3])}
    )
    data["y"] = rng.normal(size=300) + 8 * is_lone
    null = quick(model("y ~ site", data, unpenalized="site", **options))
    others = quick(model("y ~ site", data[~is_lone], unpenalized="site", **options))
    assert null.anova().df["site"] == 2
    assert null.anova().pvalue["site"] == pytest.approx(others.anova().pvalue["site"], rel=0.05)
    assert null.bse["site[T.lone]"] > 0.8 / np.sqrt(is_lone.sum())
    data["y"] += data.site == "b"
    assert (
        quick(model("y ~ site", data, unpenalized="site", **options)).anova().pvalue.item() < 1e-5
    )
    with pytest.warns(UserWarning, match="rests on one row or cluster"):
        alone = quick(model("y ~ x", data.assign(x=is_lone), unpenalized="x", **options)).anova()
    assert alone.pvalue.isna().all()


def test_a_level_with_no_events_does_not_flatten_the_plots():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"site": ["z"] * 3 + ["a", "b"] * 300, "x": rng.normal(size=603)})
    data["y"] = (rng.random(603) < 0.15) * (data.site != "z")
    res = quick(model("y ~ site + x", data, family="binomial", unpenalized="site"))
    forest = res.plot_forest(exponentiate=True).axes[0]
    assert forest.get_xlim()[0] > 0.2 and "not estimable" in [e.get_text() for e in forest.texts]
    effects = res.plot_effects().axes[0]
    assert effects.get_ylim()[0] > 0.1 and "not estimable: z" in effects.get_title()


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1, 4, 15]), st.sampled_from([0, 1e-3, 1e7]))
def test_a_change_of_prior_gives_the_jackknife_of_a_new_solution(seed, size, precision):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(180, 7)), columns=list("yabcdef"))
    fit = model("y ~ .", data, cluster=np.arange(180) // size).fit(20, 20, 1, seed=0)._fit
    expansion, places = expand(fit.model, fit.posterior, 1.0, 1), np.array([2, 5])
    changed = expansion.precisions[0].copy()
    changed[places] = precision
    found = Solution(expansion, expansion.precisions[0]).changed(places, changed)
    for each, exact in zip(found, Solution(expansion, changed).unchanged(places), strict=True):
        np.testing.assert_allclose(each, exact, rtol=1e-4, atol=1e-6 * np.abs(exact).max())


def test_a_level_of_one_row_is_warned_of_under_t_noise():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"site": ["a"] + ["b", "c"] * 30, "x": rng.normal(size=61)})
    data["y"] = data.x + rng.standard_t(5, 61)
    with pytest.warns(gs.AssumptionWarning, match="A level of 'site' has only one row"):
        gs.GroupShrink.from_formula("y ~ x + site", data, family="student").fit(50, 20, seed=0)
    merged = gs.GroupShrink.from_formula("y ~ x + site", data.replace("a", "b"), family="student")
    assert "lone_row" not in set(merged.fit(50, 20, seed=0).warnings.code)
