"""Files in format 2 give what they gave when they were saved."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, quick, read_json

import groupshrink as gs


def readings(res, new):
    """Return all that a user could read off a fit, as numbers."""
    found = {
        "params": res.summary_frame().iloc[:, 1:],
        "groups": res.group_table[["df", "share", "selected", "pvalue", "fdr"]],
        "random": res.random_sd,
        "prediction": res.get_prediction(new).summary_frame(),
        "sparse": res.select("fdr").get_prediction(new).summary_frame(),
        "scalars": [res.nobs, res.scale, res.rsquared, res.df_resid],
    }
    if res.model.family == "cox":
        found["survival"] = res.predict_survival(new, [0.2, 1])
    return {name: np.asarray(each, dtype=float).ravel().tolist() for name, each in found.items()}


@pytest.mark.parametrize(
    "name", ["gaussian", "student", "binomial", "negativebinomial_no_data", "cox", "cox_no_data"]
)
def test_format_2_still_opens(name):
    path, saved = DATA / f"format2_{name}.gsfit", read_json("format2.json")
    with zipfile.ZipFile(path) as file:
        assert json.loads(file.read("manifest.json"))["version"] == 2
    res, new = gs.load(path), pd.DataFrame(saved["new"]).astype({"day": "datetime64[s]"})
    for key, values in readings(res, new).items():
        np.testing.assert_allclose(values, saved[name][key], rtol=1e-6, err_msg=key)
    assert "Dropped 1 row" in str(res.summary())
    assert "g" in res.table().as_text()
    if "no_data" not in name:
        assert quick(res.model).params.index.equals(res.params.index)
