"""Labels of clusters, and responses in forms that other tools use."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick

import groupshrink as gs
from groupshrink.sklearn import GroupShrinkRegressor


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    clinic = np.repeat(np.arange(20), 15)
    y = rng.normal(size=20)[clinic] + rng.logistic(size=300)
    table = {"clinic": clinic, "x": rng.normal(size=300), "y": y, "time": rng.exponential(size=300)}
    return pd.DataFrame(table).assign(grade=np.digitize(y, [-1, 0, 1]), event=y > 0)


def test_cluster_labels_are_checked_as_a_random_effects_are(data):
    spelt = [f"Site {each}" if row % 2 else f"site {each} " for row, each in enumerate(data.clinic)]
    for cluster in "site", spelt:
        with pytest.warns(gs.DataWarning, match="differ only in case.*'Site 0'"):
            model("y ~ x", data.assign(site=spelt), cluster=cluster)
    typed = [each if row % 2 else str(each) for row, each in enumerate(data.clinic)]
    fits = (
        quick(model("y ~ x", data, cluster=e)) for e in ("clinic", pd.Series(typed, dtype=object))
    )
    pd.testing.assert_series_equal(*(each.bse for each in fits))


def test_two_way_clustering_is_refused_by_name(data):
    with pytest.raises(ValueError, match="one column.*no two-way clustering"):
        model("y ~ x", data, cluster=["clinic", "grade"])


def test_a_warning_made_an_error_keeps_its_class():
    data = pd.DataFrame({"y": np.arange(40.0), "g": ["a", "b", "A ", "b"] * 10})
    with pytest.raises(gs.DataWarning):
        model("y ~ ifelse(g == 'a', 1, 0)", data)


def test_a_structured_survival_response(data):
    y = data[["event", "time"]].to_records(index=False)
    found = gs.GroupShrink(np.asarray(y), data[["x"]], family="cox").endog
    np.testing.assert_array_equal(found, model("Surv(time, event) ~ x", data).endog)
    with pytest.raises(ValueError, match="structured array.*column_stack"):
        gs.GroupShrink(data[["time", "grade"]].to_records(index=False), data[["x"]], family="cox")


def test_an_ordinal_model_of_raters_alone(data):
    res = model("grade ~ 1 + (1 | clinic)", data, family="ordinal").fit(300, 150, 2, seed=0)
    assert res.random_sd["lower"].item() < 1 < res.random_sd["upper"].item()
    assert "clinic" in str(res.summary()) and "clinic" in str(res.table())
    np.testing.assert_allclose(res.predict(data).sum(axis=1), 1)


def test_a_missing_code_among_grades(data):
    data.loc[::20, "grade"] = -99
    with pytest.warns(gs.DataWarning, match="grade has the value -99"):
        model("grade ~ x", data, family="ordinal")


def test_split_follow_up_keeps_the_prior_of_a_wide_model():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(20, 50))).add_prefix("g")
    data = data.assign(start=0.0, stop=rng.exponential(size=20), event=1, person=range(20))
    split = pd.concat([data.assign(stop=data.stop / 2, event=0), data.assign(start=data.stop / 2)])
    for each in data, split:
        assert (
            model("Surv(start, stop, event) ~ .", each, id="person")._record.prior.global_scale
            == 1 / 50
        )


def test_a_file_without_data_has_no_labels_of_matched_sets(data, tmp_path):
    data = data.assign(set=[f"secret{row // 3}" for row in data.index], case=data.index % 3 == 0)
    res = quick(model("case ~ x + strata(set)", data, family="binomial"))
    res.save(tmp_path / "fit.gsfit", remove_data=True)
    with zipfile.ZipFile(tmp_path / "fit.gsfit") as file:
        assert not any(b"secret" in file.read(name) for name in file.namelist())
    again, new = gs.load(tmp_path / "fit.gsfit"), data.assign(x=data.y)
    assert again.validate(new).errors.equals(res.validate(new).errors)
    assert again.predict(new, which="linear").equals(res.predict(new, which="linear"))


def test_an_estimator_warns_of_a_position_that_is_also_a_label(data):
    X = data[["x", "time"]].set_axis([1, 2], axis=1)
    with pytest.warns(gs.DataWarning, match="position.*labelled 1"):
        GroupShrinkRegressor(unpenalized=[1], draws=20, warmup=10).fit(X, data.y)
    GroupShrinkRegressor(unpenalized=[1], draws=20, warmup=10).fit(
        X.set_axis([0, 1], axis=1), data.y
    )
