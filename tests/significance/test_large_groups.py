"""The tests of large groups, the marginal tests, and whom q-values are adjusted among."""

from itertools import chain

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import RESPONSES, Z, model, quick, read_json
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import groupshrink as gs
from groupshrink.significance.large_groups import _working_scores
from groupshrink.significance.scores import Scores, score_tests
from groupshrink.significance.tail_areas import cauchy_combination, chi_squared_mixture
from groupshrink.support.numerics import evenly_spaced

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.AssumptionWarning")


@given(st.integers(1, 200), st.floats(-12, -0.01))
def test_the_saddlepoint_is_near_exact_tail_areas(df, power):
    """Its error is at most that of Stirling's formula for the gamma function at df / 2."""
    error = 0.17 if df < 3 else 0.06
    area, one = 10.0**power, np.ones((1, 1))
    found = chi_squared_mixture(3 * one, np.array([df]), 3 * stats.chi2.isf([area], df))
    assert found[0] == pytest.approx(area, rel=error)
    weights = np.array([[1 / df, -stats.f.isf(max(area, 1e-9), df, 40) / 40]])
    found = chi_squared_mixture(weights, np.array([df, 40]), np.zeros(1))
    assert found[0] == pytest.approx(max(area, 1e-9), rel=error)


def test_the_saddlepoint_is_smooth_at_the_mean():
    found = chi_squared_mixture(np.ones((41, 1)), np.array([5]), 5 + np.linspace(-0.02, 0.02, 41))
    assert np.all(np.diff(found) < 0) and found[20] == pytest.approx(stats.chi2.sf(5, 5), abs=0.002)


def test_the_cauchy_rule():
    assert cauchy_combination(np.array([1e-30, np.nan, 1e-30])) == pytest.approx(1e-30)
    assert cauchy_combination(np.array([1e-6, 1.0])) == pytest.approx(2e-6, rel=0.01)
    found = cauchy_combination(np.random.default_rng(0).random((40_000, 30)))
    assert abs(np.mean(found < 0.05) - 0.05) < Z * np.sqrt(0.05 / 40_000)


@pytest.mark.parametrize("columns", [8, 60])
@pytest.mark.parametrize("has_sigma", [True, False])
def test_null_scores_have_the_right_size(columns, has_sigma):
    rng, count = np.random.default_rng(0), 4000
    X, y = (
        rng.normal(size=(20, columns)) + rng.normal(size=(20, 1)),
        rng.normal(size=(count, 1, 20)),
    )
    totals, df = (np.sum(y**2, axis=2), 20) if has_sigma else (None, np.inf)
    found = score_tests(Scores(y @ X, np.broadcast_to(X, (count, 1, *X.shape)), totals, df))
    error = Z * np.sqrt(0.05 / count)
    assert abs(np.mean(found.variance_component < 0.05) - 0.05) < error
    # Among correlated tests the Cauchy rule is exact only in the far tail.
    joined = cauchy_combination(np.column_stack(found[:2]))
    assert 0.05 - error < np.mean(joined < 0.05) < 0.065 + error
    assert abs(np.mean(joined < 0.01) - 0.01) < Z * np.sqrt(0.01 / count)


@pytest.mark.parametrize("size", [15, 40])
def test_scores_follow_their_definition(size):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(25, 70)) * rng.uniform(1, 9, 70)
    y = X[:, 0] / X[:, 0].std() + rng.normal(size=25)
    fit = quick(gs.GroupShrink(y, X))._fit
    _, _, scores = next(_working_scores(fit, [1 + np.arange(size)]))
    v = fit.posterior.variances[evenly_spaced(len(fit.posterior.variances), 40)[0]]
    X, y = X - X.mean(axis=0), y - y.mean()
    M = np.linalg.inv(np.eye(25) + X[:, size:] * v[size:] @ X[:, size:].T)
    own = X[:, :size] / X[:, :size].std(axis=0)
    np.testing.assert_allclose(scores.values[0, 0], own.T @ M @ y, rtol=1e-6)
    np.testing.assert_allclose(
        scores.roots[0, 0].T @ scores.roots[0, 0], own.T @ M @ own, atol=1e-6
    )
    assert scores.totals[0, 0] == pytest.approx(y @ M @ y)


def three_sets(rows, size, seed=0):
    """The genes of set0 share a factor, on which the linear predictor depends."""
    rng = np.random.default_rng(seed)
    data, shared = (
        pd.DataFrame(rng.normal(size=(rows, 3 * size))).add_prefix("g"),
        rng.normal(size=rows),
    )
    data.iloc[:, :size] += 0.7 * shared[:, None]
    sets = {f"set{k}": list(data.columns[size * k : size * (k + 1)]) for k in range(3)}
    age = rng.normal(size=rows)
    linear = 1.2 * shared + 0.5 * age
    responses = {
        "y": linear + rng.normal(size=rows),
        "ill": 1 * (rng.logistic(2 * linear) > 0),
        "count": rng.poisson(np.exp(linear)),
        "cost": rng.gamma(2, np.exp(linear)),
        "grade": np.digitize(rng.logistic(2 * linear), [-1, 1]),
        "time": rng.exponential(np.exp(-linear)),
    }
    return data.assign(age=age, event=1, site=np.arange(rows) % 12, **responses), sets


def fit_sets(data, sets, family="gaussian", extra="", **options):
    formula = f"{RESPONSES[family]} ~ age + {' + '.join(chain(*sets.values()))}{extra}"
    return quick(model(formula, data, groups=sets, family=family, unpenalized="age", **options))


def assert_finds_set0_alone(table, level=0.005):
    assert table["pvalue"]["set0"] < level and table["pvalue"][["set1", "set2"]].min() > 0.005
    assert table["method"].iloc[:3].str.contains("variance component").all()
    assert table["pvalue"].notna().all()


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.sampled(3)
@pytest.mark.long
def test_sets_with_more_genes_than_rows_are_tested_and_are_no_copies(family):
    res = fit_sets(*three_sets(70, 80), family)
    assert_finds_set0_alone(res.anova())
    # Without set0, counts are so overdispersed that a marginal test has less power.
    assert_finds_set0_alone(res.anova(marginal=True), 0.05 if family == "poisson" else 0.005)
    assert "tested_together" not in set(res.warnings["code"])


FEATURES = {
    "random effects": {"extra": " + (1 | site)"},
    "robust": {"robust": True},
    "fewer clusters than genes": {"cluster": "site"},
    "frequencies": {"freq_weights": "event"},
    "imputed": {"missing": "impute", "imputations": 3},
    "imputed and robust": {"missing": "impute", "imputations": 3, "robust": True},
}


@pytest.mark.filterwarnings("ignore:The file keeps the cross-products")
@pytest.mark.parametrize("family", ["gaussian", pytest.param("binomial", marks=pytest.mark.long)])
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.sampled(4)
@pytest.mark.long
def test_large_groups_beside_other_features(family, feature, tmp_path):
    data, sets = three_sets(240, 16)
    if "imputed" in feature:
        data.loc[::6, ["g0", "g20"]] = np.nan
    res = fit_sets(data, sets, family, **FEATURES[feature])
    assert_finds_set0_alone(table := res.anova())
    assert_finds_set0_alone(res.anova(marginal=True))
    for remove_data in False, True:
        res.save(tmp_path / "fit.gsfit", remove_data)
        pd.testing.assert_frame_equal(gs.load(tmp_path / "fit.gsfit").anova(), table)


def test_a_marginal_test_of_a_generalised_model_needs_the_rows(tmp_path):
    fit_sets(*three_sets(200, 3), "poisson").save(tmp_path / "fit.gsfit", remove_data=True)
    with pytest.raises(ValueError, match="A marginal test needs the training rows"):
        gs.load(tmp_path / "fit.gsfit").anova(marginal=True)


def test_small_groups_and_single_factors_keep_the_f_test():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(90, 15))).add_prefix("g").assign(f=np.arange(90) % 30)
    names = list(data.columns[1:15])
    formula = f"g0 ~ C(f) + {' + '.join(names)}"
    exact = smf.ols(formula, data).fit()
    res = quick(model(formula, data, unpenalized="f"))
    found = res.anova(groups={"all": names}).loc["all"]
    assert found["method"] == "F test"
    assert found["pvalue"] == pytest.approx(exact.f_test(", ".join(names)).pvalue)
    found = quick(model(formula, data, unpenalized=names)).anova().loc["C(f)"]
    assert found["pvalue"] == pytest.approx(exact.wald_test_terms(scalar=True).table.pvalue["C(f)"])


def test_one_strong_gene_among_many_is_found():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 135))
    table = quick(
        gs.GroupShrink(X[:, 0] + 0.8 * rng.normal(size=50), X, np.arange(135) // 45)
    ).anova()
    assert table["pvalue"].iloc[0] < 1e-4 and table["pvalue"].iloc[1:].min() > 0.005


@pytest.mark.long
def test_rare_alleles_and_rare_events_make_no_discoveries():
    """A lone carrier who is a case has z = 7, where the chance of that is 2%."""
    found = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        G = np.zeros((1000, 200))
        G[rng.integers(1000, size=(2, 200)), np.arange(200)] = 1
        y = rng.random(1000) < 0.02
        res = quick(gs.GroupShrink(y, G, np.arange(200) // 20, family="binomial"))
        found += [res.anova()["pvalue"], res.anova(marginal=True)["pvalue"]]
    assert np.min(found) > 0.01 / 80 and np.mean(np.less(found, 0.05)) < 0.05 + Z * np.sqrt(
        0.05 / 80
    )


def test_an_effect_that_is_left_out_does_not_make_null_counts_significant():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 401))).add_prefix("g")
    y = rng.poisson(np.exp(1 + 0.45 * data.g400))
    res = gs.GroupShrink(y, data, [*np.arange(400) // 40, 10], family="poisson").fit(20, 30, 1, 0)
    pvalues = res.anova(marginal=True)["pvalue"]
    assert pvalues["10"] < 1e-6 and pvalues.drop("10").min() > 0.001


SKAT = read_json("skat.json")


@pytest.mark.filterwarnings("ignore:The design is collinear")
@pytest.mark.parametrize(("family", "response"), [("gaussian", "y"), ("binomial", "ill")])
@pytest.mark.long
def test_the_marginal_test_is_skats(family, response):
    snps = gs.datasets.load_genotypes().iloc[:, :500]
    runs = {f"run{k}": list(snps.columns[25 * k : 25 * k + 25]) for k in range(20)}
    X = snps.fillna(snps.mean()).copy().assign(age=SKAT["people"]["age"])
    y = SKAT["people"][response]
    res = gs.GroupShrink(y, X, runs, family=family, unpenalized="age").fit(20, 30, 1, seed=0)
    # The saddlepoint is good to a tenth, and SKAT takes sigma as known.
    ours = res.anova(marginal=True)["pvalue"][list(runs)]
    np.testing.assert_allclose(ours, pd.Series(SKAT[family])[list(runs)], rtol=0.1)


@pytest.mark.filterwarnings("ignore:Some estimates are large partly")
@pytest.mark.long
def test_the_marginal_test_is_skats_on_the_p53_study():
    data, sets = gs.datasets.load_p53()
    study = gs.GroupShrink(data.pop("mutated"), np.log(data), sets, family="binomial")
    ours = study.fit(20, 30, 1, seed=0).anova(marginal=True)["pvalue"]
    # With 50 rows, SKAT's own two versions differ by more than ours does from either.
    plain, adjusted = (np.log(pd.Series(SKAT[each])) for each in ("p53", "p53_adjusted"))
    assert np.abs(np.log(ours) - plain).max() < np.log(1.5) < np.abs(adjusted - plain).max()


def test_marginal_tests_of_single_terms_are_those_of_least_squares(frame):
    table = quick(model("y ~ x + z + g", frame, unpenalized="x")).anova(marginal=True)
    for term, smaller in {"x": "y ~ 1", "z": "y ~ x", "g": "y ~ x"}.items():
        fits = (smf.ols(each, frame).fit() for each in (f"{smaller} + {term}", smaller))
        assert table["pvalue"][term] == pytest.approx(next(fits).compare_f_test(next(fits))[1])
    for text in repr(table.sort_values("pvalue").head(2)), table._repr_html_():
        assert "does not show" in " ".join(text.split())


def test_each_kind_of_candidate_has_its_own_q_values():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 30))).add_prefix("g")
    sets = {f"set{k}": [f"g{5 + 2 * k}", f"g{6 + 2 * k}"] for k in range(4)}
    y = X.iloc[:, :6].sum(axis=1) + rng.normal(size=200)
    res = quick(gs.GroupShrink(y, X, sets, unpenalized=list(X.columns[:5])))
    for table in res.anova(), res.anova(marginal=True):
        for names in X.columns[:5], list(sets), X.columns[13:]:
            own = table.loc[names]
            np.testing.assert_allclose(own["qvalue"], stats.false_discovery_control(own["pvalue"]))
