"""A pooled fit is an ordinary result, with every family and every feature, or says why not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import model
from imputation.studies import RESPONSES, completed_frames, study

import groupshrink as gs

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.ConvergenceWarning")
COMPLETE, DATA = study()


def pooled(formula, data=DATA, seed=0, n_jobs=1, **options):
    imputing = model(formula, data, missing="impute", imputations=3, **options)
    return imputing.fit(draws=150, warmup=60, seed=seed, n_jobs=n_jobs)


@pytest.fixture(scope="module")
def plain():
    return pooled("y ~ x + z + g + flag + arm")


@pytest.mark.long
@pytest.mark.parametrize("random", ["", " + (1 | site)"])
@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.sampled(6)
def test_every_family_finds_the_effect_and_survives_saving(family, random, tmp_path):
    before = DATA.copy(deep=True)
    fit = pooled(f"{RESPONSES[family]} ~ x + z + g + flag + arm{random}", family=family)
    pd.testing.assert_frame_equal(DATA, before)
    assert fit.nobs == len(DATA)
    assert fit.anova().pvalue["x"] < 0.005 < fit.anova().pvalue[["z", "g", "flag"]].min()
    assert "x" in fit.select("fdr").selected_groups
    assert "imputed 3 times" in " ".join(str(fit.summary()).split())
    assert np.isfinite(fit.fittedvalues.to_numpy()).all()
    assert np.isfinite(fit.select().predict().to_numpy()).all()

    fit.save(tmp_path / "whole")
    whole = gs.load(tmp_path / "whole")
    assert str(whole.table()) == str(fit.table())
    assert np.allclose(whole.fittedvalues, fit.fittedvalues)
    fit.save(tmp_path / "light", remove_data=True)
    for opened in (whole, gs.load(tmp_path / "light")):
        pd.testing.assert_frame_equal(opened.group_table, fit.group_table)
        assert np.allclose(opened.predict(COMPLETE), fit.predict(COMPLETE))
        assert opened.converged == fit.converged


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*imputed")
@pytest.mark.parametrize(
    "terms", ["s(x) + arm", "x * arm + g", "poly(x, 2) + g:z + arm", "arm + x + (1 + x | site)"]
)
@pytest.mark.sampled(2)
def test_terms_built_on_imputed_variables_have_effects(terms):
    fit, truth = pooled(f"y ~ {terms}"), model(f"y ~ {terms}", COMPLETE).fit(draws=300, seed=0)
    for variable, values in (("arm", None), ("x", [-1, 1])):
        found, exact = (
            each.effect(variable, values, population=True).iloc[0] for each in (fit, truth)
        )
        assert abs(found["mean"] - exact["mean"]) < 2 * found["sd"]


@pytest.mark.sampled(2)
@pytest.mark.long
def test_a_seed_repeats_it_all_whoever_does_the_work(plain):
    formula = "y ~ x + z + g + flag + arm"
    assert np.array_equal(pooled(formula, n_jobs=2).draws["params"], plain.draws["params"])
    assert not np.allclose(pooled(formula, seed=1).fittedvalues, plain.fittedvalues)


def test_arrays_are_imputed_column_by_column():
    arrays = gs.GroupShrink(DATA.y, DATA[["x", "z"]], missing="impute", imputations=3)
    fit = arrays.fit(draws=300, seed=0)
    assert fit.nobs == len(DATA)
    assert np.isnan(arrays.exog).sum() == DATA[["x", "z"]].isna().to_numpy().sum()
    assert abs(fit.params.x - 0.8) < 3 * fit.bse.x


def test_the_table_counts_observed_values_and_says_how_many_are_missing(plain):
    text = str(plain.table())
    for count in (*DATA.g.value_counts(), DATA.g.isna().sum(), DATA.x.isna().sum()):
        assert str(count) in text
    assert "issing" in text


def test_rows_with_no_response_cluster_or_weight_are_dropped():
    data = DATA.assign(w=1.0, site=DATA.site.astype(float))
    data.iloc[0, data.columns.get_loc("y")] = np.nan
    data.iloc[1, data.columns.get_loc("site")] = np.nan
    data.iloc[2, data.columns.get_loc("w")] = np.nan
    fit = pooled("y ~ x + (1 | site)", data, weights="w")
    assert list(fit.fittedvalues.index) == list(data.index[3:])


def test_missing_information_asks_for_more_imputations():
    fit = pooled("y ~ x + arm", study(share=0.7)[1])
    with pytest.warns(UserWarning, match=r"information is up to .*'x'.*imputations=\d+0"):
        fractions = fit.missing_information
    assert fractions.between(0.1, 1).all()
    assert not model("y ~ x", COMPLETE).fit(draws=200, seed=0).missing_information.any()


@pytest.mark.long
def test_the_report_and_the_plot_show_the_imputations(plain, tmp_path):
    titles = [each.get_xlabel() for each in plain.plot_imputations().axes]
    assert sorted(filter(None, titles)) == ["flag", "g", "x", "z"]
    plain.report(tmp_path / "page.html")
    text = " ".join((tmp_path / "page.html").read_text().split())
    assert "missing at random" in text and "Bartlett" in text
    with pytest.raises(ValueError, match="'arm', which has no missing values"):
        plain.plot_imputations("arm")


def test_dropping_over_a_fifth_of_the_rows_names_the_option():
    with pytest.warns(UserWarning, match="missing='impute'"):
        model("y ~ x + z + g", DATA)
    with warnings.catch_warnings(action="error"):
        assert len(model("y ~ x", DATA).endog) == DATA.x.notna().sum()


FRAMES = completed_frames(COMPLETE, DATA)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (FRAMES[:1], {}, "list of one frame"),
        ([FRAMES[0], FRAMES[1].iloc[1:]], {}, r"data\[1\].*differ in their rows"),
        ([FRAMES[0], FRAMES[1].drop(columns="z")], {}, "differ in their columns: 'z'"),
        ([FRAMES[0], FRAMES[1].astype({"x": str})], {}, r"'x' holds numbers in data\[0\]"),
        ([FRAMES[0], DATA], {}, "'x' has different missing values"),
        (FRAMES, {"imputations": 5}, "has 3 frames"),
        (DATA, {"imputations": 5}, "only for missing='impute'"),
        (DATA, {"missing": "impute", "imputations": 1}, "imputations"),
        (DATA.assign(x=COMPLETE.x.iloc[:9]), {"missing": "impute"}, "'x' is missing in 231 of 240"),
        (DATA.assign(n=2), {"missing": "impute", "freq_weights": "n"}, "freq_weights"),
    ],
)
def test_unsound_input_is_refused_by_name(data, options, message):
    with pytest.raises(ValueError, match=message):
        model("y ~ x", data, **options)


def test_what_cannot_be_done_soundly_is_refused(plain):
    with pytest.raises(ValueError, match="cross_validate"):
        plain.loo()
    with pytest.raises(ValueError, match="pass the rows to predict"):
        plain.get_prediction()
    with pytest.raises(ValueError, match="Completed frames were imputed with every row's response"):
        model("y ~ x", FRAMES).cross_validate()


def test_a_warning_needs_more_than_one_imputation_to_support_it():
    spoiled = COMPLETE.assign(x=COMPLETE.x.mask(DATA.x.isna(), 40 * (COMPLETE.time - 0.3)))
    spoiled["x"] = spoiled.x.mask(COMPLETE.time < 0.1, -10.0)
    options = {"family": "cox", "unpenalized": ["x"]}
    with pytest.warns(UserWarning, match="not proportional for x.*first imputed"):
        frames = [spoiled, spoiled.assign(x=spoiled.x + 0.01 * DATA.x.isna())]
        model("Surv(time, event) ~ x", frames, **options).fit(draws=100, seed=0)
    model("Surv(time, event) ~ x", [spoiled, COMPLETE], **options).fit(draws=100, seed=0)
