"""Gene sets as people have them, and genotypes too."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import DATA, model, quick
from hypothesis import given
from hypothesis import strategies as st

import groupshrink as gs

GENES = ["TP53", "BAX", "MDM2", "HLA-A", "NA"]
SETS = {"death": ["BAX", "TP53"], "immune": ["HLA-A", "NA"]}
TEXT = "death\tna\tBAX\tTP53\nimmune\t\tHLA-A\tNA\n"
ROWS = [(name, gene) for name, genes in SETS.items() for gene in genes]


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        "\ufeff" + TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\t\t\r"),
        "\n\t\t\n" + TEXT.replace("TP53", " TP53 \tBAX").rstrip(),
        TEXT.replace("death\tna", '"death"\t"cells, dying"'),
    ],
)
def test_files_as_people_save_them(content, tmp_path):
    (tmp_path / "a.gmt").write_bytes(content.encode())
    (tmp_path / "a.gmt.gz").write_bytes(gzip.compress(content.encode()))
    assert gs.gene_sets(tmp_path / "a.gmt", GENES) == SETS
    assert gs.gene_sets(str(tmp_path / "a.gmt.gz"), pd.Index(GENES)) == SETS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT + "lonely\tna\n", "Line 3 of .* is not a gene set: 'lonely"),
        (TEXT.replace("\t", ","), "Line 1 .*separated by tabs"),
        (TEXT + TEXT, "Line 3 .*'death' again"),
        ("", "no gene sets"),
    ],
)
def test_a_bad_line_is_named(content, words, tmp_path):
    (tmp_path / "a.gmt").write_text(content)
    with pytest.raises(ValueError, match=words):
        gs.gene_sets(tmp_path / "a.gmt", GENES)


@pytest.mark.parametrize(
    "source",
    [
        ROWS,
        pd.DataFrame([*ROWS, ("death", None)], columns=["pathway", "symbol"]),
        pd.DataFrame(ROWS, columns=["set", "gene"]).assign(score=1).iloc[:, ::-1],
        pl.DataFrame(ROWS, orient="row"),
        pd.Series(SETS),
        {name: set(genes) for name, genes in SETS.items()},
    ],
)
def test_tables_and_dicts(source):
    assert gs.gene_sets(source, GENES) == SETS


def test_the_real_file_says_once_what_was_lost():
    data, sets = gs.datasets.load_p53()
    with pytest.warns(gs.DataWarning, match="Left out 1,776 of the sets' 15,013 members") as caught:
        found = gs.gene_sets(DATA.parent.parent / "datasets" / "p53_pathways.gmt", data, 20, 50)
    assert found == {name: each for name, each in sets.items() if 20 <= len(each) <= 50}
    assert len(caught) == 1 and f"Kept {len(found)} of 308 sets" in str(caught[0].message)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"a": ["Tp53", "Bax"]}, "upper and lower case"),
        ({"a": [7157, 581]}, "Entrez numbers, and the other gene symbols"),
        ({"a": ["TP53.2", "BAX.1"]}, "version numbers"),
        ([row[::-1] for row in ROWS], "Put the set first"),
        ({"a": ["ENSG01"]}, "Ensembl"),
    ],
)
def test_it_says_why_nothing_matches(source, words):
    with pytest.raises(ValueError, match=f"Almost nothing matches.*{words}"):
        gs.gene_sets(source, GENES)


@pytest.mark.filterwarnings("ignore::groupshrink.DataWarning")
@given(st.dictionaries(st.text("ab", min_size=1), st.lists(st.integers(0, 9))), st.integers(1, 3))
def test_exactly_the_measured_genes_are_kept(sets, least):
    sets["whole"] = [0, 1, 2]
    measured = {name: {str(e) for e in each if e < 6} for name, each in sets.items()}
    found = gs.gene_sets(sets, range(6), min_size=least)
    assert {name: sorted(each) for name, each in found.items()} == {
        name: sorted(each) for name, each in measured.items() if len(each) >= least
    }


def test_entrez_numbers_reach_the_model():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 4)), columns=[7157, 581, 4193, 1])
    y, given = X[581] + rng.normal(size=60), {"a": [7157.0, 581], "b": [4193, 1]}
    table = quick(gs.GroupShrink(y, X, gs.gene_sets(given, X.columns))).group_frame()
    assert table.loc["a", "leading"] == ("581",) and table.loc["a", "pvalue"] < 1e-4
    with pytest.raises(ValueError, match="as text: '7157'.*gene_sets"):
        gs.GroupShrink(y, X, {"a": [7157, 581]})


def test_absent_members_are_counted():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 6)), columns=["y", *GENES])
    assert "HLA-A" in quick(model("y ~ .", data, groups=SETS)).group_frame()["leading"].sum()
    with pytest.raises(ValueError, match="'FAS'.* 2 members that the model lacks.*gs.gene_sets"):
        model("y ~ .", data, groups={"a": ["BAX", "FAS"], "b": ["FAS", "RB1"]})


@pytest.fixture
def genotypes():
    rng = np.random.default_rng(0)
    return rng.normal(size=300), rng.integers(3, size=(300, 60)), rng.random((300, 60)) < 0.03


@pytest.mark.parametrize(("code", "kind"), [(-1, "i1"), (-9, "i1"), (-127, "i1"), (255, "u1")])
def test_codes_for_missing_genotypes_draw_one_warning(genotypes, code, kind):
    y, G, missing = genotypes
    with pytest.warns(gs.DataWarning, match=f"60 variables.*have the value {code},") as caught:
        gs.GroupShrink(y, np.where(missing, code, G).astype(kind))
    assert len(caught) == 1


def test_centred_genotypes_draw_none(genotypes):
    y, G, _ = genotypes
    assert gs.GroupShrink(y, G - 1)._record.warnings == []


@pytest.mark.parametrize("holder", [np.asarray, pd.DataFrame])
def test_small_integers_are_copied_once_and_give_the_same_fit(holder):
    rng = np.random.default_rng(0)
    y, G = rng.normal(size=20_000), rng.integers(3, size=(20_000, 40), dtype=np.int8)
    given = holder(G)
    tracemalloc.start()
    fitted = gs.GroupShrink(y, given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 8 * G.size
    small, large = quick(fitted), quick(gs.GroupShrink(y, holder(G.astype(float))))
    np.testing.assert_array_equal(small.predict(given), large.predict(given))


@pytest.mark.filterwarnings("error:Missing values cost")
@pytest.mark.parametrize("copies", [1, 10])
def test_the_line_that_fills_missing_genotypes_works(genotypes, copies):
    y, G, missing = genotypes
    missing = np.hstack([np.roll(missing, shift, axis=0) for shift in range(copies)])
    X = pd.DataFrame(np.where(missing, np.nan, np.tile(G, copies)))
    with pytest.raises((gs.DataWarning, ValueError), match=r"X = X.fillna\(X.mean\(\)\)"):
        gs.GroupShrink(y, X)
    assert len(gs.GroupShrink(y, X.fillna(X.mean())).endog) == 300


def test_constant_snps_go_in_one_message(genotypes):
    y, G, _ = genotypes
    G[:, :25] = 0
    with pytest.warns(gs.DataWarning, match="as constant.* and 13 more") as caught:
        assert len(gs.GroupShrink(y, G, np.arange(60) // 10).exog_names) == 36
    assert len(caught) == 1
