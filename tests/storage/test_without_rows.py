"""A file without its data keeps only summaries."""

import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, model, quick

import groupshrink as gs

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.AssumptionWarning")


def cohort(count=200):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.normal(60, 10, count), "bmi": rng.normal(27, 4, count)})
    linear = 0.04 * (data.age - 60) + 0.1 * (data.bmi - 27)
    event, end = rng.exponential(np.exp(-linear)), rng.uniform(0.2, 2, count)
    data = data.assign(y=linear + rng.normal(size=count), noise=rng.normal(size=count))
    return data.assign(time=np.minimum(event, end), event=event < end, pair=np.arange(count) // 2)


def content(res, path):
    """Return a file's manifest, the fields of its records, and all its numbers."""
    res.save(path, remove_data=True)
    with zipfile.ZipFile(path) as file:
        manifest = json.loads(file.read("manifest.json"))
        arrays = [np.load(io.BytesIO(file.read(name))) for name in file.namelist()[1:]]
    nodes, records, numbers = [manifest], {}, [each.ravel() for each in arrays]
    for node in nodes:
        if isinstance(node, dict) and "record" in node:
            records[node["record"]] = node["fields"]
        if isinstance(node, (dict, list)):
            nodes += node.values() if isinstance(node, dict) else node
        elif isinstance(node, float):
            numbers.append([node])
    return records, np.concatenate(numbers)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ cut(age, c(0, 55, 65, 120)) + I(bmi > 30)",
        "y ~ s(age) + bmi + (1 | pair)",
        "Surv(time, event) ~ age + bmi + strata(pair)",
    ],
)
@pytest.mark.long
def test_it_holds_no_values_but_extremes_percentiles_and_event_times(formula, tmp_path):
    data = cohort()
    data.loc[[3, 17], "bmi"] = np.nan
    res = quick(model(formula, data, missing="impute", imputations=2))
    records, numbers = content(res, tmp_path / "fit")
    assert not np.isin([*data.y, *data.noise, *data.time[~data.event].nsmallest(50)], numbers).any()
    assert not np.isin(data.loc[:1, ["age", "bmi"]], numbers).any()
    assert np.isin(data.age, numbers).sum() <= 12  # the knots are among them
    assert records["Fit"]["imputed"] == records["Gaps"]["rows"]["parts"] == []
    assert gs.load(tmp_path / "fit").table().as_csv() == res.table().as_csv()


def test_the_manual_lists_every_field_that_is_kept(tmp_path):
    res = quick(model("Surv(time, event) ~ age + (1 | pair)", cohort()))
    records = content(res, tmp_path / "fit")[0]
    guide = (DATA.parents[1] / "CONTRIBUTING.md").read_text("utf-8")
    listed = set(re.findall(r"`(\w+)`", guide.split("a file without rows has")[1].split("##")[0]))
    assert {*records["Fit"], *records["Kept"], *records["Integrated"]} - listed == set()


def test_a_clusters_own_values_are_left_out(tmp_path):
    data = cohort().assign(visit=np.arange(200) % 10, patient=np.arange(200) // 10)
    data["age"] = data.groupby("patient").age.transform("first")
    res = quick(model("y ~ age + bmi + (1 | patient)", data))
    res.save(tmp_path / "fit", remove_data=True)
    loaded = gs.load(tmp_path / "fit")
    assert not loaded._fit.working.integrated.uptake[0][:, :, 1:].any()
    pd.testing.assert_series_equal(loaded.predict(data), res.predict(data))
    everyone = [each.select().predict(data, population=True) for each in (loaded, res)]
    pd.testing.assert_series_equal(*everyone)
    with pytest.warns(gs.InterpretationWarning, match="only approximately"):
        loaded.select().predict(data)


def test_a_selection_predicts_survival_from_a_summary_of_its_baseline(tmp_path):
    data, times = cohort(), [0.2, 0.5, 1, 1.5]
    res = quick(model("Surv(time, event) ~ age + bmi + noise", data))
    res.save(tmp_path / "fit", remove_data=True)
    loaded = gs.load(tmp_path / "fit")
    for criterion in "aicc", "bic", "fdr":
        curves = (each.select(criterion).predict_survival(data, times) for each in (res, loaded))
        np.testing.assert_allclose(*curves, atol=0.005)
    assert all(len(each.shifts) < data.event.sum() / 5 for each in loaded._fit.kept.baseline_shifts)


def test_a_new_joint_test_after_imputation_is_close_and_says_that_it_is_approximate(tmp_path):
    data = cohort()
    data.loc[::5, "bmi"] = np.nan
    res = quick(model("y ~ age + bmi + noise", data, missing="impute", imputations=10))
    res.save(tmp_path / "fit", remove_data=True)
    both = {"both": ["bmi", "noise"]}
    with pytest.warns(gs.InterpretationWarning, match="approximate"):
        found = gs.load(tmp_path / "fit").anova(groups=both)
    assert found["method"].item() == "Wald test, adjusted for missing information"
    assert np.log(found.pvalue.item()) == pytest.approx(
        np.log(res.anova(groups=both).pvalue.item()), rel=0.25
    )


def test_it_warns_where_cross_products_are_no_summary(tmp_path):
    data = cohort().assign(ward=["rare", *["a", "b"] * 99, "a"])
    with pytest.warns(gs.DataWarning, match="In 'ward', only one or two rows"):
        quick(model("y ~ age + ward", data)).save(tmp_path / "fit", remove_data=True)
    with pytest.warns(gs.DataWarning, match="so many columns for its rows"):
        quick(model("y ~ poly(age, 5)", data[:11])).save(tmp_path / "fit", remove_data=True)
