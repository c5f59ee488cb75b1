"""Files in format 2 give what they gave when they were saved."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, quick, read_json
from scipy import stats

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


def opened(name):
    path, saved = DATA / f"format2_{name}.gsfit", read_json("format2.json")
    with zipfile.ZipFile(path) as file:
        assert json.loads(file.read("manifest.json"))["version"] == 2
    return gs.load(path), pd.DataFrame(saved["new"]).astype({"day": "datetime64[s]"}), saved[name]


@pytest.mark.parametrize("name", ["negativebinomial_no_data", "cox_no_data"])
def test_without_rows_it_gives_the_same_and_warns_of_its_tests(name, tmp_path):
    res, new, saved = opened(name)
    res.save(tmp_path / "again.gsfit")
    for each in res, gs.load(tmp_path / "again.gsfit"):
        each.predict(new)
        with pytest.warns(UserWarning, match="cannot be recomputed"):
            found, summary = readings(each, new), str(each.summary())
        for key, values in found.items():
            np.testing.assert_allclose(values, saved[key], rtol=1e-6, err_msg=key)
        assert "Dropped 1 row" in summary
        assert "recomputed" in summary


@pytest.mark.parametrize("name", ["gaussian", "student", "binomial", "cox"])
@pytest.mark.long
def test_with_rows_it_keeps_its_draws_and_its_tests_are_a_new_fits(name):
    res, new, saved = opened(name)
    found = readings(res, new)
    for key in found.keys() & {"random", "prediction", "survival"}:
        np.testing.assert_allclose(found[key], saved[key], rtol=1e-6, err_msg=key)
    posterior = np.reshape(saved["params"], (-1, 5))[:, :4]
    np.testing.assert_allclose(np.reshape(found["params"], (-1, 5))[:, :4], posterior, rtol=1e-6)
    np.testing.assert_allclose(found["scalars"][:3], saved["scalars"][:3], rtol=1e-6)
    assert "Dropped 1 row" in str(res.summary())
    assert "g" in res.table().as_text()
    z, fresh = (stats.norm.isf(each.anova()["pvalue"] / 2) for each in (res, quick(res.model)))
    np.testing.assert_allclose(z, fresh, rtol=0.15, atol=0.3)


def test_wrong_tests_are_recomputed():
    """0.2 gave these 0.074, and 0.97 on 4 df. The likelihood ratios give 0.0033 and 2e-6."""
    rare = gs.load(DATA / "format2_few_events.gsfit").anova()
    assert rare.loc["arm", "pvalue"] == pytest.approx(0.0033, rel=0.1)
    res = gs.load(DATA / "format2_absorbed.gsfit")
    assert len(res.params) == 5
    assert res.anova().loc["arm", "pvalue"] < 1e-3
    assert res.anova().loc["arm:site", "df"] == 2
    assert "arm" in res.select("fdr").selected_groups


def test_the_narrow_prior_of_few_clusters_draws_a_warning():
    with pytest.warns(UserWarning, match="among few clusters"):
        gs.load(DATA / "format2_few_clusters.gsfit").anova()
