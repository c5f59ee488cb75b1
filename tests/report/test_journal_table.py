"""The table goes to a journal as it is, alone or beside other models, under one rule."""

import re
import sys
import warnings

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import model, quick
from storage.recording import FAMILIES, cohort

import groupshrink as gs
from groupshrink.selection.criteria import RULES

BIRTHS = gs.datasets.load_birthwt()
LABELS = {"low": "Low weight", "smoke": "Smoker", "lwt": "Mother's weight", "race": "Ethnicity"}
CODE = re.compile(r"\w\(|\w=[ ,.)]|_|WARNING|unpenalized|Surv\b")
SHRINKAGE = re.compile(r"(?<!group)shr[iu]nk|select|penali|sparse|horseshoe", re.I)


def classical(formula, data=BIRTHS, draws=500, **options):
    return model(formula, data, unpenalized="all", **options).fit(draws, 100, 2, seed=0)


def rows(table):
    frame = table.to_frame()
    return frame.set_axis(frame.pop("Variable").str.replace(r" \[\w\]", "", regex=True).str.strip())


def words(text):
    return " ".join(str(text).split())


def page(res, folder, **options):
    res.report(folder / "page.html", **options)
    return re.sub(
        r"<style>.*?</style>|<[^>]*>", " ", (folder / "page.html").read_text(), flags=re.S
    )


@pytest.fixture(scope="module")
def adjusted():
    return classical("low ~ smoke + race + lwt", family="binomial")


@pytest.fixture(scope="module")
def crude():
    return classical("low ~ smoke", family="binomial")


def test_counts_have_percentages_and_footnotes_no_code(adjusted):
    table = adjusted.table(LABELS, terms=["race", "smoke"])
    assert list(table.to_frame()) == [
        "Variable",
        "N (%)",
        "Events (%)",
        "Odds ratio",
        "95% CrI",
        "p-value",
    ]
    assert list(rows(table).index) == ["Ethnicity", "white", "black", "other", "Smoker", "0", "1"]
    assert rows(table).loc["black"].tolist()[:2] == ["26 (13.8%)", "11 (42.3%)"]
    assert "variables shown, and for Mother's weight." in words(table)
    assert not CODE.search(table.extra_txt)
    # Programs find the plain counts where they were.
    assert table.tables[0].data[3][:3] == ["  black", "26", "11"]


def test_percentages_are_weighted_where_the_fit_is(tmp_path):
    data = BIRTHS.assign(w=1.0 + 3 * BIRTHS.ui + BIRTHS.smoke)
    res = classical("low ~ smoke", data, family="binomial", sampling_weights="w")
    res.save(tmp_path / "fit", remove_data=True)
    smokers = data.query("smoke == 1")
    share, risk = smokers.w.sum() / data.w.sum(), np.average(smokers.low, weights=smokers.w)
    for each in res, gs.load(tmp_path / "fit"):
        assert rows(each.table()).loc["1"].tolist()[:2] == [f"74 ({share:.1%})", f"30 ({risk:.1%})"]
        assert "percentages are weighted" in words(each.table())


@pytest.mark.parametrize("right", ["lwt", "I(lwt / 100)", "scale(lwt)", "lwt * smoke"])
def test_per_rescales_a_number_however_it_is_written(right):
    found = rows(classical(f"bwt ~ {right}").table(per={"lwt": 20})).loc["lwt, per 20 units"]
    exact = smf.ols("bwt ~ lwt" + " * smoke" * ("smoke" in right), BIRTHS).fit().params
    slope = exact.lwt + exact.get("lwt:smoke", 0) * BIRTHS.smoke.mean()
    assert float(found["Difference"]) == pytest.approx(20 * slope, abs=0.51)


def test_an_interaction_shows_the_effect_in_each_subgroup():
    found = rows(classical("bwt ~ lwt * smoke").table(per={"lwt": 10}))["Difference"]
    for level, own in BIRTHS.groupby("smoke"):
        slope = smf.ols("bwt ~ lwt", own).fit().params.lwt
        assert float(found[f"lwt, per 10 units (smoke: {level})"]) == pytest.approx(
            10 * slope, abs=0.51
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per": {"race": 2}}, "'race', which has levels"),
        ({"per": {"lwt": 10}}, "'lwt', which has a curve or a transform"),
        ({"per": {"agee": 10}}, "Did you mean 'age'"),
        ({"per": {"age": 0}}, "a positive number"),
        ({"terms": ["rase"]}, "Did you mean 'race'"),
        ({"selection": "bic"}, "a result of select"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quick(model("bwt ~ race + log(lwt) + age", BIRTHS)).table(**options)


def test_warnings_go_to_the_analyst_and_the_report(tmp_path):
    with pytest.warns(gs.AssumptionWarning, match="separated"):
        res = classical("low ~ I(ptl > 2) + smoke", family="binomial")
    with pytest.warns(gs.AssumptionWarning, match="separated"):
        assert "separated" not in res.table().as_csv()
    assert "separated" in page(res, tmp_path)


def test_models_stand_side_by_side(crude, adjusted):
    race = classical("low ~ race", family="binomial")
    table = gs.compare({"Crude": [crude, race], "Adjusted": adjusted}, ["smoke", "race"], LABELS)
    found = rows(table)
    for name, each, level in (
        ("Crude", crude, "1"),
        ("Crude", race, "black"),
        ("Adjusted", adjusted, "1"),
    ):
        own = rows(each.table()).loc[level]
        cell = found.loc[level, f"{name} (N = 189): Odds ratio (95% CrI)"]
        assert cell == f"{own['Odds ratio']} {own['95% CrI']}"
    assert found.loc["1", "N (%)"] == "74 (39.2%)" and not CODE.search(table.extra_txt)
    assert "Crude: Each variable is from a model of its own. Estimates are unadjusted." in words(
        table
    )
    for text in table.as_html(), table.as_latex(), table.as_csv():
        assert "Adjusted (N = 189)" in text


def test_other_rows_are_pointed_out_and_other_kinds_refused(crude):
    halves = [
        classical("low ~ smoke", BIRTHS[start::2][:90], family="binomial") for start in (0, 1)
    ]
    for pair in halves, [crude, halves[0]]:
        with pytest.warns(gs.InterpretationWarning, match="different rows"):
            table = gs.compare(dict(zip("AB", pair, strict=True)))
        assert "different observations" in words(table) and "N (%)" not in table.to_frame()
    with pytest.raises(ValueError, match="'A' gives odds ratios, and 'B' gives differences"):
        gs.compare({"A": crude, "B": classical("bwt ~ smoke")})
    with pytest.raises(ValueError, match="several estimates of 'smoke'"):
        gs.compare({"A": [crude, crude]})
    with pytest.raises(TypeError, match="a GroupShrink for 'A'"):
        gs.compare({"A": crude.model})


def test_word_has_the_frames_cells_and_labels_stay_text(crude, adjusted, tmp_path):
    labels = {"smoke": "<w:t>=A&B\x07</w:t>"}
    for table in adjusted.table(labels), gs.compare({"A": crude, "B": adjusted}, labels=labels):
        table.tables[0].title = "Table 2"
        table.to_docx(tmp_path / "table.docx")
        document, frame = docx.Document(tmp_path / "table.docx"), table.to_frame()
        written = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
        assert written[-len(frame) :] == frame.map(str.strip).to_numpy().tolist()
        assert written[-len(frame)][0] == "<w:t>=A&B </w:t>"
        assert [each.text for each in document.paragraphs] == ["Table 2", *frame.attrs["footnotes"]]


def test_without_python_docx_the_error_says_how_to_install_it(crude, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "docx", None)
    monkeypatch.delitem(sys.modules, "groupshrink.report.formats.word", raising=False)
    with pytest.raises(ImportError, match="pip install python-docx"):
        crude.table().to_docx(tmp_path / "table.docx")


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.long
def test_the_classical_analysis_has_no_word_of_shrinkage(name, tmp_path):
    left, more, family = FAMILIES[name]
    with warnings.catch_warnings(action="ignore"):
        res = classical(f"{left} ~ x * g + z{more}", cohort(), 50, family=family)
        texts = [res.summary(), res.summary().as_csv(), res.table(), res.effect("z"), res.model]
        if name in ("gaussian", "cox"):
            found = res.model.cross_validate(2, draws=30, warmup=30, chains=1, seed=0)
            texts += [found, page(res, tmp_path, validation=found)]
    assert not SHRINKAGE.findall(" ".join(map(str, texts)))
    assert not CODE.search(res.table().extra_txt + res.table().tables[0].title)


def test_the_classical_estimates_are_those_of_maximum_likelihood(adjusted):
    exact = sm.Logit(BIRTHS.low, adjusted.model.exog).fit(disp=False)
    assert ((adjusted.params - exact.params.array).abs() < 0.25 * exact.bse.array).all()
    assert ((adjusted.bse / exact.bse.array - 1).abs() < 0.12).all()


def test_a_column_named_all_keeps_its_meaning():
    res = quick(model("bwt ~ all + lwt", BIRTHS.assign(all=BIRTHS.ui), unpenalized="all"))
    assert res.group_table.unpenalized.to_dict() == {"all": True, "lwt": False}


@pytest.mark.parametrize("rule", ["combined", "bic"])
@pytest.mark.long
def test_one_rule_holds_throughout_and_is_saved(rule, tmp_path):
    built = model("bwt ~ smoke + age + lwt + race + ht + ui + ftv", BIRTHS, unpenalized="smoke")
    res, plain = built.fit(100, 50, 2, seed=0, criterion=rule), quick(built)
    assert np.array_equal(res.draws["params"], plain.draws["params"])
    assert plain.select().criterion == "mmlu" and plain.model is built
    res.save(tmp_path / "fit", remove_data=True)
    for each in res, gs.load(tmp_path / "fit"):
        assert each.selected_groups == plain.select(rule).selected_groups
        assert each.group_table.selected.equals(each.group_table[rule].rename("selected"))
    found = res.model.cross_validate(2, draws=30, warmup=30, chains=1, seed=0)
    assert len(found.errors) == 9 and "smoke" not in str(found)
    legend = " ".join(each.get_text() for each in res.plot_forest().legends[0].texts)
    for text in str(res.summary()), str(found), legend, page(res, tmp_path, validation=found):
        assert {each for each in RULES if re.search(rf"\b{each}\b", text)} == {rule}
    assert (
        "smoke"
        not in re.search(r"Discoveries, at a .* rate of 10%: (.*?)\. ", words(res.summary()))[1]
    )
    assert all(f" {each} " in str(res.summary(criteria=True)) for each in RULES)
    assert {*RULES, "p-value"} < set(res.summary().tables[2].data[0])
    assert rows(res.table(selection=True)).loc["smoke", "Selected"] == "unpenalised"
    with pytest.raises(ValueError, match="criterion"):
        built.fit(criterion="best")


@pytest.mark.long
def test_a_report_uses_its_labels_throughout(tmp_path):
    data = BIRTHS.assign(lwt=BIRTHS.lwt.mask(BIRTHS.index % 9 == 0))
    built = model(
        "low ~ smoke * race + lwt", data, family="binomial", missing="impute", imputations=2
    )
    with warnings.catch_warnings(action="ignore"):
        text = page(built.fit(200, 100, 4, seed=0), tmp_path, labels=LABELS)
    text = re.sub(r"low ~ [\w *+:]+|(WARNING|The fraction of missing).*?\n", "", text)
    assert not re.findall(r".{30}\b(?:smoke|race|lwt)\b", text)
    assert "Smoker by Ethnicity" in text


def test_the_rule_changes_only_what_is_selected(births):
    usual, combined = (
        gs.GroupShrink.from_formula("bwt ~ age + race + ui", births)
        .fit(100, seed=0, criterion=rule)
        .group_table.drop(columns="selected")
        for rule in (None, "combined")
    )
    pd.testing.assert_frame_equal(usual, combined)
