import csv
import html
import io
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, quick
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import groupshrink as gs
from groupshrink.report.formats.summary_classes import number

NASTY = ["<i>R&D</i>", "$5 to $9", "a_b^2", "=1+1", "[50%] {x} ~\\ #", '@a, "b"', "-- ≥ µg"]


@pytest.fixture
def nasty_fit(frame):
    data = frame.assign(**{"=g": (NASTY * 9)[:60], "+x": frame.x, "<b>y": frame.y})
    with pytest.warns(UserWarning, match="spoilt cell"):
        return quick(model("`<b>y` ~ . - y - x", data, groups={each: ["+x"] for each in NASTY}))


def test_summary(birth_fit):
    summary = birth_fit.summary()
    text = str(summary)
    assert isinstance(summary, Summary)
    assert max(map(len, text.splitlines())) <= 100
    assert (
        "Selected by mmlu: 5 of 8 groups.\n  poly(lwt, 3, raw=True), C(race), smoke, ht, ui" in text
    )
    assert "The runner-up adds ptl" in text
    assert re.search(r"C\(race\), against white\n  race=black +-3\d\d\.\d", text)
    printed = re.search(r"lwt\^3 (.*)", text)[1].split()
    expected = birth_fit.summary_frame().iloc[6, 1:].tolist()
    assert list(map(float, printed)) == pytest.approx(expected, rel=1e-3)
    assert summary._repr_html_().count("<table") == 5


def test_summary_options(birth_fit):
    text = str(birth_fit.summary(alpha=0.1, yname="Weight", title="Births", slim=True))
    assert all(each in text for each in ("[0.05", "0.95]", "Weight", "Births"))
    assert "aicc" not in text
    with pytest.raises(ValueError, match="alpha"):
        birth_fit.summary(alpha=5)
    with pytest.warns(UserWarning, match="5% interval"):
        birth_fit.conf_int(0.95)


@given(st.floats(-1e30, 1e30, allow_subnormal=False))
def test_numbers_keep_four_digits(value):
    assert float(number(value)) == pytest.approx(value, rel=5.1e-4, abs=0)


def test_long_labels_wrap_and_lose_nothing(frame):
    name = "".join(f"w{j}_" for j in range(40))
    text = str(
        quick(
            model(
                f"{name}y ~ {name} * g", frame.assign(**{name: frame.x * 1e-9, name + "y": frame.y})
            )
        ).summary()
    )
    assert max(map(len, text.splitlines())) <= 100
    assert "w39_" in text


def test_a_large_fit_prints_about_a_page(many_groups_fit):
    text = str(many_groups_fit.summary())
    assert len(text.splitlines()) < 80
    assert max(map(len, text.splitlines())) <= 100
    assert "Left out: 188 groups with weaker evidence" in text
    assert "Left out: 1,986 coefficients" in text
    assert "convergence check covers sigma^2, tau and 20 coefficients" in text
    assert many_groups_fit.summary_frame().shape == (2001, 6)


@pytest.mark.long
@pytest.mark.parametrize("formula", ["y ~ z + h", "y ~ 1", "z ~ 0 + h"])
def test_an_empty_selection_prints_and_reports(frame, formula, tmp_path):
    res = quick(model(formula, frame))
    assert res.selected_groups == []
    # A model of the intercept alone has no penalised term, so no word of selection.
    assert ("none of" in str(res.summary())) == (formula != "y ~ 1")
    for summary in res.select().summary(), res.select().refine().summary():
        assert re.search("none of|nothing to select", str(summary))
    res.report(tmp_path / "page.html")
    assert "<img" in (tmp_path / "page.html").read_text()


def test_statsmodels_surface(birth_fit, births):
    res, flat = birth_fit, birth_fit.draws["params"].reshape(-1, 14)
    np.testing.assert_allclose(res.conf_int(0.2), np.quantile(flat, [0.1, 0.9], axis=0).T)
    assert res.conf_int().columns.tolist() == [0, 1]
    np.testing.assert_allclose(np.diag(res.cov_params()), res.bse**2)
    np.testing.assert_allclose(res.fittedvalues, res.model.exog @ res.params)
    np.testing.assert_allclose(res.resid + res.fittedvalues, births.bwt)
    assert res.nobs == 189
    X = res.model.exog[:, 1:] - res.model.exog[:, 1:].mean(axis=0)
    traces = [
        np.trace(np.linalg.solve(X.T @ X + np.diag(1 / v), X.T @ X))
        for v in res._posterior.variances
    ]
    assert res.df_model == pytest.approx(np.mean(traces))
    with pytest.raises(ValueError, match="read-only"):
        res.draws["params"][0] = 0


def test_summary_col_puts_us_beside_ols(birth_fit, births):
    ols = smf.ols("bwt ~ C(race) + smoke", births).fit()
    table = summary_col([birth_fit, ols], stars=True).tables[0]
    assert table.loc["C(race)[T.black]"].str.contains(r"^-\d{3}\.").all()
    assert table.loc["ui"].iloc[0].endswith("***")


def test_contrasts(birth_fit):
    flat = pd.DataFrame(birth_fit.draws["params"].reshape(-1, 14), columns=birth_fit.params.index)
    table = birth_fit.contrast(["2 * ht = C(race)[T.black] + 10", "poly(lwt, 3, raw=True)[^2]"])
    draws = 2 * flat["ht"] - flat["C(race)[T.black]"] - 10
    expected = [draws.std(), *draws.quantile([0.025, 0.975]), (draws > 0).mean()]
    assert table.iloc[0, 1:].tolist() == pytest.approx(expected)
    assert table["mean"].iloc[1] == birth_fit.params.iloc[5]
    np.testing.assert_allclose(birth_fit.contrast(np.eye(14))["sd"], birth_fit.bse)
    assert birth_fit.contrast(pd.Series({"ui": 1}))["mean"].item() == birth_fit.params["ui"]
    with pytest.raises(ValueError, match="Cannot read the contrast 'smok'"):
        birth_fit.contrast("smok")


@pytest.mark.long
def test_html_keeps_labels_as_text(nasty_fit, tmp_path):
    nasty_fit.report(tmp_path / "page.html")
    summary, page = nasty_fit.summary(title="<i>title"), (tmp_path / "page.html").read_text("utf-8")
    for text in (summary.as_html(), summary.tables[2].as_html(), page):
        assert "<i>" not in text
        assert "<b>" not in text
        assert all(html.escape(each) in text for each in NASTY)
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert all(
        each in page for each in ("arXiv:1709.04333", "seed 0", "2 chains of 100 draws", "bulk ESS")
    )


def test_csv_keeps_labels_as_text(nasty_fit, birth_fit):
    cells = [cell for row in csv.reader(io.StringIO(nasty_fit.summary().as_csv())) for cell in row]
    assert all(each in cells or f"'{each}" in cells for each in NASTY)
    for cell in cells:
        assert not cell.startswith(("=", "+", "@"))
        assert not cell.startswith("-") or float(cell) < 0
    rows = list(csv.reader(io.StringIO(birth_fit.summary().tables[2].as_csv())))
    assert {len(row) for row in rows} == {15}


def test_latex_escapes_labels(nasty_fit):
    latex = nasty_fit.summary().as_latex()
    for escaped in (
        r"R\&D",
        r"\$5 to \$9",
        r"a\_b\textasciicircum{}2",
        r"95\%",
        r"\textbackslash{}",
    ):
        assert escaped in latex
    assert not re.search(r"(?<!\\)[%#_]|[<>^~]", latex)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(nasty_fit, birth_fit, tmp_path):
    body = "\n\n".join(
        each.summary().as_latex() for each in (nasty_fit, birth_fit, birth_fit.select())
    )
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout[-600:]


def test_public_names():
    assert set(gs.__all__) == {
        "ConvergenceWarning", "GroupShrink", "GroupShrinkResults", "Selection",
        "GroupShrinkWarning", "DataWarning", "AssumptionWarning", "InterpretationWarning",
        "compare", "datasets", "gene_sets", "load", "__version__",
    }  # fmt: skip
    births = gs.datasets.load_birthwt()
    assert births.shape == (189, 10)
    assert births.race.value_counts(sort=False).to_dict() == {"white": 96, "black": 26, "other": 67}


def test_a_shared_column_is_listed_under_the_group_that_is_selected():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 4)), columns=list("abcd"))
    groups = {"idle": ["a", "b"], "busy": ["b", "c", "d"]}
    results = quick(gs.GroupShrink(5 * X.c + 5 * X.d + rng.normal(size=200), X, groups))
    for each, expected in [
        (results.select(size=1), "Intercept busy b c d"),
        (results.select(size=2), "Intercept idle a b busy c d"),
    ]:
        assert [row[0].strip() for row in each.summary().tables[-1].data[1:]] == expected.split()
