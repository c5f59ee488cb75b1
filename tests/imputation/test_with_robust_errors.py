"""Imputation beside robust errors, in data that need them. Each study has a planted slope of x."""

import numpy as np
import pandas as pd
import pytest
from helpers import model
from scipy.special import expit

import groupshrink as gs

IMPUTE = {"missing": "impute", "imputations": 5}
RUN = {"draws": 250, "warmup": 100, "chains": 2, "n_jobs": 1, "seed": 0}


def overdispersed_counts(rng, x, z):
    y = rng.poisson(20 * np.exp(0.2 * x + 0.3 * z) * rng.gamma(1, 1, len(x)))
    return {"y": y}, {"family": "poisson", "robust": True}, 0.2


def a_risk_ratio(rng, x, z):
    x = 1.0 * (x > 0)
    y = 1 * (rng.random(len(x)) < 0.3 * 3**x)
    return {"y": y, "x": x}, {"family": "poisson", "robust": True}, np.log(3)


def overdispersed_trials(rng, x, z):
    y = rng.binomial(200, expit(0.3 * z + rng.normal(size=len(x)))) / 200
    return {"y": y, "n": 200}, {"family": "binomial", "robust": True, "weights": "n"}, 0.0


def a_variable_of_clinics(rng, x, z):
    clinic = np.arange(len(x)) // 12
    y = rng.normal(size=len(x))[clinic] + 0.3 * x[clinic] + z + rng.normal(size=len(x)) / 3
    return {"y": y, "x": x[clinic], "clinic": clinic}, {"cluster": "clinic"}, 0.3


def a_slope_that_varies_with_the_weights(rng, x, z):
    is_rare = rng.random(len(x)) < 0.4
    y = 2 * is_rare * x + rng.normal(size=len(x)) / 2
    return {"y": y, "w": np.where(is_rare, 13.5, 1)}, {"sampling_weights": "w"}, 1.8


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::groupshrink.AssumptionWarning")
@pytest.mark.parametrize(
    "study",
    [
        overdispersed_counts,
        a_risk_ratio,
        overdispersed_trials,
        a_variable_of_clinics,
        a_slope_that_varies_with_the_weights,
    ],
)
@pytest.mark.sampled(2)
def test_the_planted_slope_is_recovered(study):
    errors = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x, z = rng.normal(size=(2, 600))
        columns, options, truth = study(rng, x, z)
        data = pd.DataFrame({"x": x, "z": z} | columns)
        data["x"] = data.x.mask((rng.random(600) < 0.4)[data.get("clinic", data.index)])
        res = model("y ~ x + z", data, unpenalized=["x", "z"], **options, **IMPUTE).fit(**RUN)
        errors.append((res.params["x"] - truth) / res.bse["x"])
    # Three standard normal errors exceed this about once in a thousand times.
    assert np.sum(np.square(errors)) < 16


@pytest.mark.long
def test_weights_do_not_give_a_held_out_response_away():
    rng = np.random.default_rng(0)
    y = np.repeat([1, 0], 200)
    data = pd.DataFrame({"y": y, "x": rng.normal(size=400) + y, "z": rng.normal(size=400)})
    data["w"], lost = np.where(y, 1.0, 10.0), rng.random(400) < 0.6
    fitted = model(
        "y ~ x + z",
        data.assign(x=data.x.mask(lost)),
        family="binomial",
        sampling_weights="w",
        **IMPUTE,
    )
    risks = fitted.cross_validate(2, **RUN).predictions["posterior mean"].to_numpy()
    # Nothing that was observed in these rows says whether they are cases.
    assert abs(np.corrcoef(risks[lost], y[lost])[0, 1]) < 4 / np.sqrt(lost.sum())


def test_few_clusters_are_still_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(220, 2)), columns=["x", "y"]).assign(
        clinic=np.arange(220) // 20
    )
    data["arm"], data.loc[::9, "x"] = 1 * (data.clinic == 0), np.nan
    fitted = model("y ~ arm + x", data, cluster="clinic", unpenalized="arm", **IMPUTE)
    with pytest.warns(gs.AssumptionWarning, match="'arm' rests on a handful"):
        assert "few_clusters" in set(fitted.fit(**RUN).warnings["code"])
