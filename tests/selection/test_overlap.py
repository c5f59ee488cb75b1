"""Selection among overlapping sets, and what the output says of them."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import quick

import groupshrink as gs


def names(numbers):
    return [f"g{j}" for j in numbers]


SETS = {f"part{k}": names([k, *range(10 + 4 * k, 14 + 4 * k)]) for k in range(10)}
SETS |= {"wider": names(range(20)), "true <b>": names(range(10)), "apart": names(range(50, 54))}
SETS |= {f"other{k}": names(range(60 + 3 * k, 63 + 3 * k)) for k in range(20)}


def planted(family="gaussian", **options):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 120))).add_prefix("g")
    y = 0.5 * X.iloc[:, :10].sum(axis=1) + 0.7 * X.g50 + rng.normal(size=400)
    return quick(
        gs.GroupShrink(y if family == "gaussian" else y > 0, X, SETS, family=family, **options)
    )


@pytest.fixture(scope="module")
def res():
    return planted()


def words(summary):
    return " ".join(str(summary).split())


def test_the_true_sets_account_for_the_others(res):
    table, kept = res.group_frame(), set(res.select("combined").selected_groups)
    assert res.selected_groups == ["true <b>", "apart"] and kept >= {"true <b>", "apart"}
    # A part is kept only if its other members seem, by chance, to have an effect.
    for name in kept - {"true <b>", "apart"}:
        assert res.anova(groups={"rest": SETS[name][1:]})["pvalue"].item() < 0.01
    shared = {*(f"part{k}" for k in range(10)), "wider"}
    assert shared < set(res.select("fdr").selected_groups) and len(kept) <= 3
    assert set(table.index[table["accounted_for_by"] == "true <b>"]) == shared - kept
    assert table.loc["apart", "leading"] == ("g50",)
    assert set(table.loc["wider", "leading"]) <= set(names(range(10)))
    assert "leading" not in res.group_frame(level="coef")
    assert "true <b> accounts for these discoveries" in words(res.select("combined").summary())


def test_a_set_with_an_effect_of_its_own_is_kept_beside_one_that_it_overlaps():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 20))).add_prefix("g")
    y = 2 * X.g0 + X.g1 + 0.5 * X.g5 + rng.normal(size=300)
    sets = {"first": names(range(4)), "second": names([0, 5, 6]), "third": names([0, 7, 8])}
    chosen = quick(gs.GroupShrink(y, X, sets)).select("combined").selected_groups
    assert [each for each in chosen if each in sets] == ["first", "second"]


def test_the_summary_ranks_and_counts(res):
    text = words(res.summary())
    assert re.search(r"true <b> \(q < 0.001\): g\d.*It accounts for wider, part.*apart \(q", text)
    assert re.search(r"No clear evidence[^.]*: (\d+ groups|other)", text)
    table = res.summary().tables[2].data
    assert [row[0] for row in table[1:]] == res.anova().sort_values("pvalue").index.tolist()


@pytest.mark.long
@pytest.mark.sampled(2)
def test_the_plot_and_the_report(res, tmp_path):
    (axes,) = res.plot_groups(top=15).axes
    labels = [each.get_text() for each in axes.get_yticklabels()]
    assert len(labels) == 15 and labels[0] == "true <b>"
    assert {"g50", "through true <b>"} < {each.get_text() for each in axes.texts}
    res.report(tmp_path / "page.html", res.select("combined"))
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "true <b>" not in page and "true &lt;b&gt; (q" in page
    assert "strongest evidence" in page and "Liu, Y. and Xie, J." in page


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The data are separated")
@pytest.mark.parametrize("options", [{"family": "binomial"}, {"robust": True}], ids=str)
def test_a_fit_without_its_rows_selects_alike(options, tmp_path):
    res = planted(**options)
    res.save(tmp_path / "fit.gsfit", remove_data=True)
    chosen, again = (each.select("combined") for each in (res, gs.load(tmp_path / "fit.gsfit")))
    assert chosen.selected_groups == again.selected_groups
    assert {"true <b>", "apart"} <= set(chosen.selected_groups) and len(chosen.selected_groups) <= 3
    np.testing.assert_allclose(chosen.params, again.params)


@pytest.mark.parametrize(("listed", "is_warned"), [(1, True), (0, False)])
@pytest.mark.long
def test_a_much_listed_gene_that_takes_its_neighbours_effect_is_warned_of(
    listed, is_warned, recwarn
):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 122))).add_prefix("g")
    X["g1"] = X.g0 + (0.1 if is_warned else 0.6) * X.g1
    sets = {f"set{k}": names([listed, *range(2 + 4 * k, 6 + 4 * k)]) for k in range(30)}
    found = gs.GroupShrink(X.g0 + rng.normal(size=200), X, sets).fit(300, 100, 2, seed=0).warnings
    terms = found.loc[found["code"] == "annotation_decides", "terms"].tolist()
    assert terms == [("g1", "g0")] * is_warned


@pytest.mark.long
def test_a_report_of_thousands_of_genes_counts_the_rest(many_groups_fit, tmp_path):
    many_groups_fit.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Left out: 188 groups with weaker evidence" in page and page.count("<tr") < 200
