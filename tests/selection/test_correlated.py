"""A reader is told of columns that hide each other."""

import numpy as np
import pandas as pd
import pytest
from helpers import model

import groupshrink as gs


def pairs(effect):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(150, 3)), columns=["a", "b", "c"])
    data["twin"] = -data.a + 0.06 * rng.normal(size=150)
    return data.assign(y=rng.normal(effect * data.a))


def text(summary):
    return " ".join(str(summary).split())


@pytest.mark.parametrize("remove_data", [False, True])
def test_an_empty_fdr_is_not_left_to_mean_no_signal(remove_data, tmp_path):
    fit = model("y ~ a + b + c + twin", pairs(0.6)).fit(seed=0)
    fit.save(tmp_path / "fit", remove_data=remove_data)
    fit = gs.load(tmp_path / "fit")
    one = text(fit.select(size=1).summary())
    assert "for a, twin (-1.00)" in one or "for twin, a (-1.00)" in one
    with pytest.warns(UserWarning, match=r"does not show that there is no signal.*anova\(groups"):
        assert "no signal" in text(fit.select("fdr").summary())
    assert fit.anova(groups={"both": ["a", "twin"]}).pvalue.item() < 1e-6


def test_nothing_is_said_where_there_is_nothing():
    fit = model("y ~ a + b + c + twin", pairs(0)).fit(seed=0)
    assert "stand" not in text(fit.select("fdr").summary())


def test_a_variables_own_terms_are_no_stand_ins():
    data = pairs(1).assign(a=lambda each: each.a + 10)
    assert "stand" not in text(
        model("y ~ a + I(a ** 2)", data).fit(seed=0).select(size=1).summary()
    )
