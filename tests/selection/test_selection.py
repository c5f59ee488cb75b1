import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import FIVE_GROUPS, PUBLISHED, model, quick

import groupshrink as gs
from groupshrink.selection.criteria import INFORMATION, Candidates
from groupshrink.selection.sparse import select

FOUR = ["bic", "aic", "aicc", "mmlu"]


@pytest.mark.parametrize("seed", range(10))
def test_published_selection(births, seed):
    res = model(PUBLISHED, births).fit(seed=seed)
    assert [res.select(each).selected_groups for each in FOUR] == [FIVE_GROUPS] * 4


def test_orthogonal_cubics_select_otherwise(births):
    res = model(PUBLISHED.replace(", raw=True", ""), births).fit(seed=0)
    assert res.select("bic").selected_groups == FIVE_GROUPS[1:]
    assert res.select("aic").selected_groups == ["poly(age, 3)", "poly(lwt, 3)", *FIVE_GROUPS[1:]]


@pytest.mark.parametrize("df", ["posterior", "yuan-lin"])
def test_path_table_against_the_formulas_on_raw_rows(birth_fit, df):
    res, n = birth_fit, 189
    X, y = (each - each.mean(axis=0) for each in (res.model.exog, res.model.endog))
    fits = res.draws["params"].reshape(-1, 14) @ X.T
    sigma, table = np.sqrt(res.draws["sigma2"].ravel()), res.group_table
    for step, row in res.select(df=df).path.iterrows():
        selection = res.select(size=row["groups"])
        assert selection.step == step
        # size= gives the projection, and the path scores the garrotte's own estimate.
        garrotte = replace(selection._sparse, is_projected=False)
        b = pd.Series(garrotte.params, res.params.index)
        chosen = table.loc[selection.selected_groups]
        d = np.array(
            [(b / res.params)[b.index.str.startswith(name)].iloc[0] for name in chosen.index]
        )
        k = chosen["df"].sum() if df == "posterior" else 2 * len(d) + d @ (chosen["size"] - 2)
        misfit = np.sum((X @ (b - res.params)) ** 2)

        def divergence(s2, misfit=misfit):
            return n / 2 * np.log(s2 / res.scale) - n / 2 + (n * res.scale + misfit) / (2 * s2)

        plain, s2 = divergence(res.scale + misfit / n), res.scale + misfit / (n - k)
        length = (
            (k + 1) / 2 * np.log(y @ y / (2 * s2)) - math.lgamma((k + 3) / 2) + np.log(k + 1) / 2
        )
        signal, error = np.mean(fits**2, axis=1), np.mean((fits - X @ b) ** 2, axis=1)
        explained, excess = signal / (signal + sigma**2 + error), np.sqrt(error + sigma**2) - sigma
        expected = {
            "df": k,
            "bic": plain + k / 2 * np.log(n),
            "aic": plain + k,
            "aicc": plain + k * n / (n - k - 1),
            "mmlu": divergence(s2) + length,
            "varexp": explained.mean(),
            "varexp_upper": np.quantile(explained, 0.95),
            "excerr": excess.mean(),
            "excerr_lower": np.quantile(excess, 0.05),
        }
        assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_heuristics_take_the_smallest_model_that_holds_the_full_ones_value(birth_fit):
    path = birth_fit.select().path
    for name in ("varexp", "excerr"):
        holds = (path[f"{name}_lower"] <= path[name].iloc[-1]) & (
            path[name].iloc[-1] <= path[f"{name}_upper"]
        )
        assert birth_fit.select(name).step == holds.idxmax()
    assert birth_fit.select("varexp").selected_groups == []


def test_criteria_skip_models_that_are_too_large():
    candidates = Candidates(np.ones(3), np.array([8.9, 9, 10]), 10, 1.0, 50.0)
    assert np.isnan(INFORMATION["aicc"](candidates)).tolist() == [False, True, True]
    assert np.isnan(INFORMATION["mmlu"](candidates)).tolist() == [False, False, True]


def test_runner_up(birth_fit):
    selection = birth_fit.select("bic")
    scores = selection.path["bic"].sort_values()
    assert selection.margin == pytest.approx(scores.iloc[1] - scores.iloc[0])
    assert selection.runner_up == FIVE_GROUPS[1:]
    assert birth_fit.select("excerr").margin is None


def test_single_coefficients_solve_the_adaptive_lasso(birth_fit):
    X, mean = birth_fit.model.exog[:, 1:], birth_fit.params.iloc[1:].to_numpy()
    X = X - X.mean(axis=0)
    selection = birth_fit.select("aic", level="coef")
    b, kappa = selection.params.iloc[1:].to_numpy(), selection.path["kappa"][selection.step]
    pull = X.T @ X @ (mean - b) * np.abs(mean)
    np.testing.assert_allclose(pull[b != 0], kappa * np.sign(b[b != 0]), rtol=1e-6)
    assert np.abs(pull).max() <= kappa * (1 + 1e-6)
    assert selection.formula is None


def test_refining_finds_the_coefficients_within_groups():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 20))
    y = 2 * X[:, 1] - 2 * X[:, 12] + rng.normal(size=300)
    selection = quick(gs.GroupShrink(y, X, np.repeat(list("abcd"), 5))).select("bic")
    assert selection.selected_groups == ["a", "c"]
    assert selection.refine(size=2).selected_groups == ["x2", "x13"]
    assert selection.refine().criterion == "bic"
    assert not selection.refine(size=10).params[selection.params == 0].any()


def test_overlapping_groups_find_the_active_ones():
    windows = {f"w{j}": list(range(4 * j, 4 * j + 6)) for j in range(8)}
    right = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(150, 34))
        y = X[:, windows["w1"] + windows["w5"]].sum(axis=1) + rng.normal(size=150)
        res = quick(gs.GroupShrink(y, X, windows))
        right.append(res.select(size=2).selected_groups == ["w1", "w5"])
        assert {"w1", "w5"} <= set(res.selected_groups)
        np.testing.assert_allclose(res.select(size=8).params, res.params, atol=1e-9)
    assert all(right)


def test_unpenalised_terms_are_refitted_around_a_selection(frame):
    frame = frame.assign(t=frame.x + frame.z, o=frame.k / 2)
    res = quick(model("y ~ t + x + g + offset(o)", frame, unpenalized="t", weights="k"))
    empty = res.select(size=0)
    exact = sm.WLS(frame.y - frame.o, sm.add_constant(frame.t), frame.k).fit()
    assert empty.selected_groups == ["t"]
    assert empty.formula == "y ~ t + offset(o)"
    np.testing.assert_allclose(empty.params.iloc[:2], exact.params)
    np.testing.assert_allclose(empty.predict(frame), exact.fittedvalues + frame.o)
    assert res.group_table.loc["t", ["df", "selected", "unpenalized"]].tolist() == [1, True, True]


def test_projection_intervals_against_least_squares_on_each_draw(birth_fit):
    selection, X = birth_fit.select(), birth_fit.model.exog
    used = (selection.params != 0).to_numpy()
    norms = np.linalg.norm(X[:, used], axis=0)
    fits = X @ birth_fit.draws["params"].reshape(-1, 14).T
    draws = np.linalg.lstsq(X[:, used] / norms, fits)[0] / norms[:, None]
    np.testing.assert_allclose(
        selection.conf_int(0.1)[used], np.quantile(draws, [0.05, 0.95], axis=1).T, rtol=1e-6
    )
    np.testing.assert_allclose(selection.bse[used], draws.std(axis=1, ddof=1), rtol=1e-6)
    assert not selection.conf_int()[~used].any(axis=None)


def test_reduced_formula_builds_the_selected_columns(birth_fit, births, frame):
    selection = birth_fit.select()
    assert model(selection.formula, births).exog_names == list(
        selection.params[selection.params != 0].index
    )
    assert birth_fit.select(size=0).formula == "bwt ~ 1"
    odd = frame[["y", "x"]].rename(columns={"x": "a b"})
    assert model(quick(model("y ~ .", odd)).select().formula, odd).exog.shape == (60, 2)


def test_variance_shares_against_raw_rows(birth_fit):
    X, draws = birth_fit.model.exog, birth_fit.draws["params"].reshape(-1, 14)
    signal = np.var(draws @ X.T, axis=1)
    total = signal + birth_fit.draws["sigma2"].ravel()
    share = np.var(draws[:, 7:9] @ X[:, 7:9].T, axis=1) / total
    row = birth_fit.group_table.loc["C(race)", ["share", "share_lower", "share_upper"]]
    assert row.tolist() == pytest.approx([share.mean(), *np.quantile(share, [0.025, 0.975])])
    assert birth_fit.rsquared == pytest.approx(np.mean(signal / total))


@pytest.mark.parametrize(
    "options", [{"criterion": "BIC"}, {"df": "yl"}, {"level": "gene"}, {"size": 99}, {"size": -1}]
)
def test_bad_arguments(birth_fit, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        birth_fit.select(**options)


@pytest.mark.parametrize(("term", "formula"), [("x:z", "y ~ x:z"), ("g:h", None)])
def test_a_fit_without_heredity_has_the_formula_that_it_had(frame, term, formula):
    frame["y"] = frame.k + 30 * (frame.x * frame.z if formula else (frame.g.add(frame.h) == "bv"))
    fit = quick(model(f"y ~ {term.replace(':', ' * ')}", frame))._fit
    as_in_format_1 = replace(fit, posterior=replace(fit.posterior, margins=None))
    selection = select(as_in_format_1, size=1)
    assert (selection.selected, selection.formula) == ([term], formula)
