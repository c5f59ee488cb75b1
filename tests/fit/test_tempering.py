"""Robust errors change how sure a fit is, and must not undo what its model adjusts for."""

import numpy as np
import pandas as pd
import pytest
from helpers import model

RUN = {"draws": 300, "warmup": 150, "chains": 2, "seed": 0}


@pytest.mark.filterwarnings("ignore::groupshrink.AssumptionWarning")
def test_clustering_keeps_the_adjustment_for_firms():
    rng = np.random.default_rng(0)
    firm, level = np.arange(400) // 10, rng.normal(size=40)
    data = pd.DataFrame(
        {"firm": firm, "policy": 1 * (level[firm] > 0) * (np.arange(400) % 10 >= 3)}
    )
    data["y"] = 2 * level[firm] + rng.normal(size=400)
    plain, clustered = (
        model("y ~ policy + C(firm)", data, unpenalized="policy", **each).fit(**RUN)
        for each in ({}, {"cluster": "firm"})
    )
    assert abs(clustered.params["policy"] - plain.params["policy"]) < plain.bse["policy"]


def test_an_effect_within_clusters_is_not_shrunk_away():
    rng = np.random.default_rng(0)
    clinic = np.arange(2400) // 60
    data = pd.DataFrame(rng.normal(size=(40, 5))[clinic]).add_prefix("c")
    data = data.assign(clinic=clinic, x=rng.normal(size=2400))
    data["y"] = 1.5 * rng.normal(size=40)[clinic] + 0.27 * data.x + rng.normal(size=2400)
    res = model("y ~ .", data, cluster="clinic").fit(**RUN)
    assert abs(res.params["x"] - 0.27) < 3 * np.sqrt((1 + 1.5**2) / 2400)


@pytest.mark.filterwarnings("ignore:The design is collinear", "ignore:These groups are copies")
@pytest.mark.parametrize("seed", range(4))
def test_identical_columns_have_the_robust_test_of_one(seed):
    rng = np.random.default_rng(seed)
    x = rng.integers(3, size=200)
    data = pd.DataFrame({"z": rng.normal(size=200), "y": 0.3 * x + rng.normal(size=200), "x0": x})
    copies = data.assign(**{f"x{j}": x for j in range(1, 5)})
    one, five = (
        model("y ~ .", each, robust=True, unpenalized="z").fit(**RUN).anova().loc["x0"]
        for each in (data, copies)
    )
    assert five["df"] == 1 and five["pvalue"] == pytest.approx(one["pvalue"], rel=0.01)
