"""Warnings are records, and every output draws on the one list of them."""

import ast
import html
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, model, quick

import groupshrink as gs
from groupshrink.significance.likelihood_ratio import LikelihoodRatio
from groupshrink.storage.old_warnings import from_text
from groupshrink.support.warning_codes import CATEGORIES

PACKAGE = Path(gs.__file__).parent


def flat(text):
    return " ".join(html.unescape(str(text)).split())


@pytest.fixture(scope="module")
def troubled():
    """Overdispersed counts, with a constant column and a missing value."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "same": 1.0})
    data["y"] = rng.poisson(np.exp(data.x + rng.normal(size=200)))
    data.loc[0, "x"] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        built = gs.GroupShrink.from_formula("y ~ x + same", data, family="poisson")
        res = built.fit(draws=10, chains=2, seed=0)
    return res, caught


def test_what_is_raised_is_recorded_with_its_class(troubled):
    res, caught = troubled
    table = res.warnings.set_index("code")
    assert list(res.warnings) == ["code", "category", "terms", "message"]
    assert table["category"].to_dict() == {
        "not_converged": "ConvergenceWarning",
        "overdispersion": "AssumptionWarning",
        "dropped_rows": "DataWarning",
        "constant_columns": "DataWarning",
    }
    assert table.loc["constant_columns", "terms"] == ("same",)
    raised = {(each.category.__name__, str(each.message)) for each in caught}
    assert raised == set(table.drop("dropped_rows")[["category", "message"]].itertuples(False))
    assert all(issubclass(each.category, gs.GroupShrinkWarning) for each in caught)
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.long
@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_fit_keeps_them_and_every_output_gives_them(troubled, remove_data, tmp_path):
    troubled[0].save(tmp_path / "fit", remove_data=remove_data)
    res = gs.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(res.warnings, troubled[0].warnings)
    res.report(tmp_path / "page.html")
    with pytest.warns(gs.GroupShrinkWarning) as caught:
        res.table()
    raised = " ".join(str(each.message) for each in caught)
    outputs = res.summary(), raised, (tmp_path / "page.html").read_text("utf-8")
    for message in res.warnings.query("code != 'dropped_rows'")["message"]:
        assert all(message in flat(each) for each in outputs)


def test_a_clean_fit_has_none(births):
    assert model("bwt ~ lwt + ui", births).fit(seed=0).warnings.empty


@pytest.mark.long
def test_every_code_is_listed_used_and_documented():
    used = {"imputation_understates"}  # which only the files of 0.3 hold
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_warning = getattr(getattr(node, "func", None), "id", "") in ("warn", "Notice")
            if is_warning and isinstance(node.args[0], ast.Constant):
                used.add(node.args[0].value)
    assert used == set(CATEGORIES)
    manual = (DATA.parent.parent / "docs" / "warnings.md").read_text("utf-8")
    assert used <= set(re.findall(r"`(\w+)`", manual))


def test_the_text_of_an_old_file_gets_todays_code(troubled):
    for code, message in troubled[0].warnings[["code", "message"]][1:].itertuples(False):
        assert from_text(message, []).code == code
    old = gs.load(DATA / "format2_cox_no_data.gsfit").warnings
    assert {"dropped_rows", "outdated_tests"} <= set(old["code"])


def test_anova_names_its_method(births):
    assert set(quick(model("bwt ~ lwt + ui", births)).anova()["method"]) == {"F test"}
    table = quick(model("low ~ ht + lwt + ftv", births, family="binomial")).anova()
    assert list(table["method"]) == ["likelihood ratio", "likelihood ratio", "Wald test"]
    births.loc[:5, "lwt"] = np.nan
    pooled = quick(model("bwt ~ lwt + ui", births, missing="impute", imputations=2)).anova()
    assert set(pooled["method"]) == {"Wald test, pooled over imputations"}


def test_a_likelihood_ratio_that_fails_says_so(births, monkeypatch):
    monkeypatch.setattr(LikelihoodRatio, "__call__", lambda *_: np.nan)
    res = quick(model("low ~ ht + ftv", births, family="binomial"))
    with pytest.warns(gs.ConvergenceWarning, match="likelihood ratio of 'ht' failed"):
        table = res.anova()
    assert table.loc["ht", "method"] == "Wald test, as the likelihood ratio failed"
    assert 0.01 < table.loc["ht", "pvalue"] < 0.1
    assert res.warnings.set_index("code").loc["likelihood_ratio_failed", "terms"] == ("ht",)
    with pytest.warns(gs.ConvergenceWarning) as caught:
        res.table()
    assert any("likelihood ratio of 'ht' failed" in str(each.message) for each in caught)


def test_every_form_of_the_table_has_all_its_footnotes(births):
    births.loc[0, "lwt"] = np.nan
    formula = "low ~ s(age) + lwt * smoke + offset(log(lwt) / 100) + (1 | race)"
    table = quick(model(formula, births, family="binomial", subset="age > 14 | ui == 0")).table()
    assert "restricted to age > 14 or ui = 0." in flat(table)
    for export in table, table.as_html(), table.as_latex(), table.as_csv():
        assert all(
            each in flat(export) for each in ("offset for lwt", "1 observation with missing values")
        )
