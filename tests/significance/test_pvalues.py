"""The test of each group, and selection by the false discovery rate."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import DATA, model, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import groupshrink as gs
from groupshrink.significance.pvalues import benjamini_hochberg
from groupshrink.support.numerics import evenly_spaced


@pytest.mark.parametrize("unpenalized", [["x", "z", "h"], ["x", "z", "h", "g"]])
def test_with_the_others_unpenalised_it_is_the_f_test(frame, unpenalized):
    table = quick(model("y ~ x + z + h + g", frame, weights="k", unpenalized=unpenalized)).anova()
    exact = sm.stats.anova_lm(smf.wls("y ~ x + z + h + g", frame, weights=frame.k).fit(), typ=2)
    for name in unpenalized[:3] * ("g" in unpenalized) + ["g"]:
        assert table.loc[name, "pvalue"] == pytest.approx(exact.loc[name, "PR(>F)"], rel=1e-8)
        assert table.loc[name, "df"] == exact.loc[name, "df"]


@pytest.mark.filterwarnings("ignore:The design is collinear")
@pytest.mark.parametrize("columns", [9, 60])
def test_against_the_definition(columns):
    """Overlapping groups, one of them short of rank, with weights and an unpenalised column."""
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(25, columns)) * 10 ** rng.uniform(-3, 3, columns), rng.random(25)
    X[:, 3] = X[:, 1] / X[:, 1].std() + X[:, 2] / X[:, 2].std()
    y = X[:, 4] / X[:, 4].std() + rng.normal(size=25)
    groups = {"short": [1, 2, 3], "first": [4, 5, 6], "second": [6, 7]}
    res = quick(gs.GroupShrink(y, X, groups, weights=weights, unpenalized=[0]))
    root = np.sqrt(weights)[:, None]
    free = np.linalg.svd(np.column_stack([np.ones(25), X[:, 0]]) * root)[0][:, 2:]
    A, u, variances = (
        free.T @ (X[:, 1:] * root),
        free.T @ (y * root[:, 0]),
        res._posterior.variances,
    )
    for name, members in groups.items():
        own, tails = np.array(members) - 1, []
        basis = sm.tools.tools.fullrank(A[:, own] / np.linalg.norm(A[:, own], axis=0))
        for v in variances[evenly_spaced(len(variances), 160 if columns < 30 else 40)]:
            others = np.delete(A * np.sqrt(v), own, axis=1)
            M, rank = np.linalg.inv(np.eye(23) + others @ others.T), basis.shape[1]
            h = basis.T @ M @ u
            share = h @ np.linalg.solve(basis.T @ M @ basis, h) / (u @ M @ u)
            tails.append(stats.beta.sf(share, rank / 2, (23 - rank) / 2))
        assert res.anova().loc[name, ["df", "pvalue"]].tolist() == pytest.approx(
            [rank, np.mean(tails)]
        )
    assert res.anova().loc["short", "df"] == 2


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_with_many_rows_it_is_the_wald_test(family):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=2000), "g": rng.choice(list("abc"), 2000)})
    linear = data.x / 2 + 0.1 * (data.g == "b")
    data["y"] = (
        rng.poisson(np.exp(linear)) if family == "poisson" else 1 * (rng.logistic(linear) > 0)
    )
    table = quick(model("y ~ x + g", data, family=family, unpenalized="x")).anova()
    glm = smf.glm("y ~ x + g", data, family=getattr(sm.families, family.title())()).fit()
    wald = glm.wald_test_terms(scalar=True).table.loc["g", "statistic"]
    assert stats.chi2.isf(table.loc["g", "pvalue"], 2) == pytest.approx(wald, rel=0.05)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_qvalues_are_benjamini_and_hochbergs(pvalues):
    found = benjamini_hochberg(np.array([np.nan, *pvalues]))
    np.testing.assert_allclose(
        found, [np.nan, *stats.false_discovery_control(pvalues)], atol=1e-300
    )


@pytest.mark.parametrize("q", [0.001, 0.1, 0.6])
def test_fdr_projects_on_the_discoveries(birth_fit, q):
    table, selection = birth_fit.anova(), birth_fit.select("fdr", q=q)
    assert selection.selected_groups == table.index[table["qvalue"] <= q].tolist()
    X, used = birth_fit.model.exog, (selection.params != 0).to_numpy()
    projected = sm.OLS(birth_fit.fittedvalues, X[:, used]).fit().fittedvalues
    np.testing.assert_allclose(selection.predict(), projected, rtol=1e-7)
    interval = selection.conf_int()
    assert selection.params.between(interval[0], interval[1]).all()
    assert selection.path.query("chosen")["qvalue"].item() <= q


def test_bad_rates_are_refused(birth_fit):
    with pytest.raises(ValueError, match="q must lie between 0 and 1"):
        birth_fit.select("fdr", q=10)
    with pytest.raises(ValueError, match=r"select\('fdr'"):
        birth_fit.select("bic", q=0.1)


def test_a_factor_with_a_level_for_each_row_is_not_tested():
    data = pd.DataFrame({"y": np.random.default_rng(2).normal(size=12), "row": range(12)})
    res = quick(model("y ~ C(row, Poly)", data))
    with pytest.warns(UserWarning, match="cannot be told from their noise"):
        assert res.anova()["pvalue"].isna().all()


def test_old_files_are_tested_or_say_why_not():
    assert gs.load(DATA / "format1_arrays.gsfit").anova()["pvalue"].between(0, 1).all()
    old = gs.load(DATA / "format1_no_data.gsfit", functions={"dose": np.sqrt})
    with pytest.raises(ValueError, match="saved by groupshrink 0.1.*Fit the model again"):
        old.anova()
    assert old.group_table["pvalue"].isna().all()


@pytest.mark.parametrize(
    ("columns", "given", "used"), [(40, None, 1), (41, None, 1 / 41), (41, 1, 1), (41, 0.3, 0.3)]
)
def test_the_global_scale_of_a_wide_model(columns, given, used):
    rng = np.random.default_rng(3)
    y, X = rng.normal(size=20), rng.normal(size=(20, columns + 1))
    first, second = (
        quick(gs.GroupShrink(y, X, unpenalized=[0], global_scale=each)) for each in (given, used)
    )
    np.testing.assert_array_equal(first.draws["tau"], second.draws["tau"])
    assert first._fit.model.prior.global_scale == used
