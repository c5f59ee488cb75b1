"""Summaries and ArviZ, for every family."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable

import groupshrink as gs

RATIOS = {"binomial": "odds ratio", "poisson": "rate ratio", "cox": "hazard ratio"}
EXPORTS = ("as_html", "as_latex", "as_csv")


def words(summary):
    return " ".join(str(summary).split())


def header(summary):
    cells = [cell for row in summary.tables[0].data for cell in row]
    return dict(zip(cells[::2], cells[1::2], strict=True))


def by_label(table):
    return {row[0].strip(): row[1:] for row in table.data}


@pytest.mark.sampled(2)
@pytest.mark.long
def test_a_summary_says_the_same_after_saving_without_the_data(fitted, family):
    res, bare = fitted(family), fitted(family, bare=True)
    assert str(bare.summary()) == str(res.summary())
    for criterion in ("bic", "fdr"):
        assert str(bare.select(criterion).summary()) == str(res.select(criterion).summary())
    for summary in (bare.summary(), bare.summary(slim=True), bare.select("fdr").summary()):
        assert max(map(len, str(summary).splitlines())) <= 100
        assert "Dropped 3 rows with missing values, in 'x' (3)." in words(summary)
        assert header(summary)["Family:"].startswith(res.model.family)
        assert header(summary)["Global scale:"] == "1"
        assert ("Sigma:" in header(summary)) == (family in ("gaussian", "student"))


def test_the_response_is_described(fitted, used_rows):
    data = used_rows
    expected = {
        "binomial": {"No. Events:": (data.status == "ill").sum(), "No. Observations:": 147},
        "trials": {"No. Events:": data.cases.sum(), "No. Trials:": data.n.sum()},
        "poisson": {
            "No. Events:": data["count"] @ data.repeats,
            "With repeats:": data.repeats.sum(),
        },
        "cox": {"No. Events:": data.died.sum(), "No. Strata:": 2, "No. Observations:": 147},
    }
    for name, counts in expected.items():
        shown = header(fitted(name).summary())
        assert {key: shown[key] for key in counts} == {k: f"{n:,}" for k, n in counts.items()}
    assert "The event is status = 'ill', against 'healthy'" in words(fitted("binomial").summary())
    assert "taken as precisions" in words(fitted("student").summary())
    res = fitted("negativebinomial")
    alpha = float(header(res.summary())["Alpha:"])
    assert alpha == pytest.approx(res.draws["alpha"].mean(), rel=1e-3)


@pytest.mark.parametrize("name", RATIOS)
def test_ratios(fitted, name):
    res = fitted(name)
    np.testing.assert_allclose(res.summary_frame(exponentiate=True)["mean"], np.exp(res.params))
    for each in (res, res.select("fdr")):
        frame, summary = (
            each.summary_frame(0.1, exponentiate=True),
            each.summary(0.1, exponentiate=True),
        )
        ends = np.exp(each.conf_int(0.1).loc[frame.index])
        np.testing.assert_allclose(frame[["lower", "upper"]], ends)
        assert frame.columns.tolist() == ["label", "mean", "lower", "upper", "sparse"]
        rows = by_label(summary.tables[-1])
        assert rows[""] == [RATIOS[name], "[0.05", "0.95]", "sparse"]
        assert list(map(float, rows["x"])) == pytest.approx(frame.loc["x"].iloc[1:].tolist(), 1e-3)


@pytest.mark.parametrize("method", ["summary", "summary_frame", "plot_forest"])
def test_differences_are_not_exponentiated(fitted, method):
    for each in (fitted("student"), fitted("gaussian").select()):
        with pytest.raises(ValueError, match="exponentiate=True gives odds"):
            getattr(each, method)(exponentiate=True)
    with pytest.raises(ValueError, match="exponentiate must be True or False"):
        getattr(fitted("cox"), method)(exponentiate="no")


def test_each_group_has_its_test(fitted, family):
    res = fitted(family)
    rows, selected = by_label(res.summary().tables[2]), words(res.select("aic").summary())
    assert rows["group"][-3:] == ["fdr", "combined", "p-value"]
    for name, p in res.anova()["pvalue"].items():
        assert rows[name][-1] == ("<0.001" if p < 0.001 else f"{p:.3f}")
        assert (f"{name} ({rows[name][-1]})" in selected) == (
            name in res.select("aic").selected_groups
        )


def test_smooths_random_effects_and_unpenalised_terms(fitted):
    res = fitted("gaussian")
    summary = res.summary()
    assert re.search(r"x: (straight|curved) \(p < 0.001\)", words(summary))
    assert "basis" not in summary.as_csv()
    assert "x (straight part)" in by_label(summary.tables[3])
    assert "x" in by_label(res.select(size=1).summary().tables[2])
    assert set(by_label(summary.tables[2])["arm"][5:-1]) == {"kept"}
    assert "arm, against control (unpenalised)" in by_label(summary.tables[3])
    assert "arm" not in re.search(r"Selected by.*\n(.*)", str(summary))[1]
    rows = by_label(summary.tables[4])
    assert list(rows)[1:] == ["site: 10 levels", "sd(Intercept)", "sd(z)", "corr(Intercept, z)"]
    expected = res.random_sd.iloc[1, :4].tolist()
    assert list(map(float, rows["sd(z)"])) == pytest.approx(expected, rel=1e-3)


def test_main_effects_under_an_interaction_are_explained(fitted):
    res, note = fitted("student"), "the coefficients of x, arm hold only where the other variable"
    assert note in words(res.summary(slim=True))
    assert "Under an interaction" not in words(res.select(size=1).summary())
    assert "Under an interaction" not in words(fitted("gaussian").summary())


def test_warnings_stay_with_the_fit(frame, tmp_path):
    with pytest.warns(UserWarning, match="separated"):
        res = quick(model("a ~ g + x", frame.assign(a=frame.g == "a"), family="binomial"))
    res.save(tmp_path / "fit", remove_data=True)
    summary = gs.load(tmp_path / "fit").summary(exponentiate=True)
    summary.add_extra_txt(["Mine"])
    assert "WARNING: The data are separated" in words(summary)


def test_only_the_terminal_is_cut_short(many_groups_fit):
    summary = many_groups_fit.summary()
    assert "The global scale is 1/p" in words(summary)
    assert header(summary)["Global scale:"] == "0.0005"
    for export in EXPORTS:
        text = getattr(summary, export)()
        assert "Left out" not in text
        assert len(set(re.findall(r"gene \d+", text))) == 200
        assert len(set(re.findall(r"x\d+", text))) == 2000
    assert str(pickle.loads(pickle.dumps(summary))) == str(summary)
    assert re.search(r"No clear evidence[^.]*: \d+ groups", words(summary))
    assert not re.search(r"and \d+ more", summary.as_csv())


@pytest.mark.parametrize("form", ["as_text", *EXPORTS])
def test_edits_show_in_every_form(fitted, form):
    summary = fitted("cox").summary()
    summary.tables[0].title, summary.tables[2].title = "Retitled", "Captioned"
    summary.tables[3][1][1].data = 123.25
    del summary.tables[3][-1], summary.tables[1]
    summary.tables.append(SimpleTable([[7.5, "R&D"]], ["Extra", "heads"], ["Stub"]))
    summary.add_extra_txt(["Appended"])
    text = getattr(summary, form)()
    for word in ("Retitled", "Captioned", "123.25", "Extra", "Stub", "7.5", "Appended"):
        assert word in text
    assert "Selected by" not in text
    assert ("R&D" in text) == (form in ("as_text", "as_csv"))


def test_a_selection_stands_in_summary_col(fitted):
    res = fitted("cox")
    sparse = res.select(size=1).refine(size=1)
    table = summary_col([res, sparse], stars=True, info_dict={"N": lambda each: str(each.nobs)})
    column = table.tables[0].iloc[:, 1]
    assert column["x"] == f"{sparse.params['x']:.4f}***"
    assert (column["z"], column["N"]) == ("0.0000", "147")
    assert sparse.pvalues.isna().tolist() == sparse.tvalues.isna().tolist() == [False, True, True]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_latex_stays_on_the_page(fitted, frame, tmp_path, size):
    name = "systolic_blood_pressure_at_the_second_visit_MMHG" + "W" * 40
    data = frame.assign(**{name: frame.x * 1e-9, "id": [f"Hospital {j}" for j in range(60)]})
    long = quick(
        model(
            f"y ~ {name} * g + id",
            pd.concat(
                [
                    data,
                    data.assign(id=np.roll(data.id, 1), y=data.y + data.z),
                    data.assign(id=np.roll(data.id, 7)),
                ]
            ),
        )
    )
    fits = [long, long.select(), fitted("gaussian"), fitted("trials"), fitted("cox").select("fdr")]
    body = "\n\n".join(each.summary().as_latex() for each in fits)
    (tmp_path / "a.tex").write_text(
        rf"\documentclass[{size}]{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "a.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert not re.findall("Overfull.*", (tmp_path / "a.log").read_text("latin-1"))


def test_fits_of_format_1_summarise(old_fit):
    for summary in (old_fit.summary(), old_fit.select().summary()):
        assert "Selected by mmlu" in words(summary)
        assert ("p-value:" in words(summary)) != ("Fit the model again" in words(summary))


def test_arviz_has_every_parameter(fitted, family):
    pytest.importorskip("arviz")
    res = fitted(family)
    data = res.to_arviz()
    for name, draws in res.draws.items():
        np.testing.assert_array_equal(data.posterior[name], draws)
    assert data.observed_data.sizes["row"] == 147
    for factor, effects in res.random_effects.items():
        draws = data.posterior[f"{factor}_effects"]
        assert draws[f"{factor}_level"].to_numpy().tolist() == effects.index.tolist()
        means = data.posterior["random_sd"].mean(("chain", "draw")).to_series()
        assert means.to_dict() == pytest.approx(res.random_sd["mean"].to_dict())


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_arviz_leaves_out_one_repeat_at_a_time(fitted, used_rows):
    arviz = pytest.importorskip("arviz")
    res = fitted("poisson")
    data = res.to_arviz(log_likelihood=True)
    assert data.log_likelihood.sizes["row"] == used_rows.repeats.sum()
    np.testing.assert_array_equal(
        data.observed_data["y"], used_rows["count"].repeat(used_rows.repeats)
    )
    theirs = arviz.loo(data)
    elpd = theirs["elpd_loo" if arviz.__version__.startswith("0.") else "elpd"]
    assert elpd == pytest.approx(res.loo().elpd, abs=0.5)
    with pytest.raises(ValueError, match="Use model.cross_validate"):
        fitted("cox").to_arviz(log_likelihood=True)


def test_a_ratio_too_large_to_write_is_explained(frame):
    res = quick(model("I(y > 7) ~ I(z / 1e9) + x", frame, family="binomial"))
    assert "per unit of I(z / 1e9) is extreme" in words(res.summary(exponentiate=True))
