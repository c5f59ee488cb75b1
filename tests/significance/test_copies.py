"""Copies of a predictor are tested together, and other relatives are not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, quick

import groupshrink as gs

pytestmark = pytest.mark.filterwarnings("ignore:The design is collinear")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"kg": RNG.normal(75, 15, 240), "z": RNG.normal(size=240)})
DATA["county"] = [f"c{each}" for each in np.arange(240) % 6]
DATA["region"] = [f"r{each}" for each in np.arange(240) % 3]
DATA = DATA.join(pd.get_dummies(DATA.region, dtype=float)).assign(
    lb=(DATA.kg * 2.2046).round(),
    area=DATA.region.str.upper(),
    other=1.0 * (DATA.region != "r0"),
    total=DATA.kg + DATA.z,
    year=RNG.uniform(1990, 2020, 240),
)
DATA["y"] = RNG.normal(0.03 * DATA.kg + 0.6 * DATA.r1 - 0.6 * DATA.r0)
DATA["sick"] = RNG.logistic(0.06 * (DATA.kg - 75)) > 0


def together(res):
    warnings = res.warnings.query("code == 'tested_together'")
    return set(warnings["terms"].iloc[0]) if len(warnings) else set()


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ kg + lb + z", {"kg", "lb"}),
        ("sick ~ kg + lb + z", {"kg", "lb"}),
        ("y ~ r0 + other + z", {"r0", "other"}),
        ("y ~ r0 + r1 + r2 + kg", {"r0", "r1", "r2"}),
        ("y ~ region + area + kg", {"region", "area"}),
        ("y ~ ns(kg, 2) + ns(lb, 2) + z", {"ns(kg, 2)", "ns(lb, 2)"}),
    ],
)
def test_copies_share_one_small_p_value(formula, names, tmp_path):
    fitted = quick(model(formula, DATA, family="binomial" if "sick" in formula else None))
    fitted.save(tmp_path / "fit", remove_data=True)
    for res in fitted, gs.load(tmp_path / "fit"):
        assert together(res) == names
        with pytest.warns(gs.InterpretationWarning, match="tested together"):
            pvalues = res.anova().pvalue[list(names)]
        assert pvalues.nunique() == 1 and pvalues.max() < 1e-4
        assert names <= set(res.select("fdr").selected_groups)
        with pytest.warns(gs.InterpretationWarning, match="tested together"):
            res.table()


def test_the_joint_test_is_that_of_least_squares():
    res = quick(model("y ~ r0 + r1 + r2 + z", DATA, unpenalized="z"))
    exact = smf.ols("y ~ r1 + r2 + z", DATA).fit().f_test("r1, r2").pvalue
    assert res.group_table.pvalue["r0"] == pytest.approx(exact, rel=1e-6)


def test_a_smooth_is_not_hidden_by_its_copy():
    res = quick(model("y ~ s(kg) + s(lb)", DATA))
    with pytest.warns(gs.InterpretationWarning, match="tested together"):
        assert "no effect found" not in str(res.table())


@pytest.mark.parametrize("terms", ["region + county", "year + I(year^2)", "kg + z + r0"])
def test_other_relatives_keep_their_own_tests(terms):
    assert not together(quick(model(f"y ~ {terms}", DATA)))


def test_copies_are_found_among_more_columns_than_rows():
    X = np.random.default_rng(0).normal(size=(40, 90))
    X[:, 1] = -2 * X[:, 0]
    res = quick(gs.GroupShrink(np.random.default_rng(1).normal(2 * X[:, 0]), X))
    assert together(res) == {"x1", "x2"}
    assert {"x1", "x2"} <= set(res.select("fdr").selected_groups)
