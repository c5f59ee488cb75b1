"""The example data are those of R's packages, whose sums and estimates stand here."""

from pathlib import Path

import pytest
import statsmodels.formula.api as smf

import groupshrink as gs

CODEBOOK = (Path(__file__).parent.parent / "datasets" / "README.md").read_text("utf-8")


@pytest.mark.parametrize("name", sorted(set(gs.datasets.__all__) - {"load_genotypes", "load_p53"}))
def test_every_column_is_complete_and_described(name):
    load = getattr(gs.datasets, name)
    section = CODEBOOK.split(f"## {name.removeprefix('load_')}.csv")[1].split("\n## ")[0]
    assert "**Source.**" in section and "**Licence.**" in section
    for column, values in load().items():
        assert values.notna().all() or name == "load_pbc"
        assert f"`{column}`" in section and f"``{column}``" in load.__doc__


def test_birthwt():
    births = gs.datasets.load_birthwt()
    assert births.drop(columns="race").sum().tolist() == [
        59,
        4392,
        24535,
        74,
        37,
        12,
        28,
        150,
        556527,
    ]
    assert births["race"].value_counts().to_dict() == {"white": 96, "black": 26, "other": 67}
    assert (births["low"] == (births["bwt"] < 2500)).all()


def test_gbsg():
    women = gs.datasets.load_gbsg()
    assert len(women) == women["pid"].nunique() == 686
    sums = [662718, 36394, 396, 20120, 1452, 3437, 75457, 66029, 246, 771400, 299]
    assert women.sum().tolist() == sums
    cox = smf.phreg("rfstime ~ hormon + nodes", women, status=women["status"], ties="efron").fit()
    assert list(cox.params) == pytest.approx([-0.357011146, 0.057680262], abs=1e-6)


def test_sleepstudy():
    days = gs.datasets.load_sleepstudy()
    assert days["Subject"].dtype == "category"
    assert days.pivot(index="Subject", columns="Days", values="Reaction").dropna().shape == (18, 10)
    line = smf.ols("Reaction ~ Days", days).fit()
    assert list(line.params) == pytest.approx([251.405105, 10.467286], abs=1e-6)


def test_p53():
    data, sets = gs.datasets.load_p53()
    assert (
        data.shape == (50, 4302) and data["mutated"].sum() == 33 and data.min().iloc[1:].min() > 0
    )
    assert len(sets) == 308 and set().union(*sets.values()) == set(data.columns[1:])
    assert {"TP53", "BAX", "MDM2"} < set(sets["p53Pathway"])
    assert "## p53.csv" in CODEBOOK


def test_genotypes():
    snps = gs.datasets.load_genotypes()
    assert snps.shape == (574, 1001) and set(snps.stack().dropna()) == {0, 1, 2}
    assert snps.columns.str.removeprefix("chr19_").astype(int).is_monotonic_increasing
    assert "## genotypes.csv" in CODEBOOK
