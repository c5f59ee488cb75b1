"""The combined rule, the summary's answer, and the statements that must agree with it."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, quick
from hypothesis import given, settings
from hypothesis import strategies as st

import groupshrink as gs


def words(printed):
    return " ".join(str(printed).split())


@pytest.fixture(scope="module")
def sites():
    """A factor of 30 levels that least squares finds, and that mmlu finds too costly."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(120, 8))).add_prefix("x")
    codes = np.arange(120) % 30
    data["site"] = [f"s{each:02}" for each in codes]
    data["y"] = rng.normal(data.x0 + 0.3 * data.x1 + 0.8 * rng.normal(size=30)[codes])
    return model("y ~ .", data).fit(500, 250, 2, seed=0)


def test_the_default_warns_of_what_it_leaves_out(sites):
    with pytest.warns(gs.InterpretationWarning, match=r"leaves out 'site'.*'combined'"):
        assert "site" not in sites.selected_groups
    assert sites.select("mmlu").criterion == "mmlu"  # whoever names it is not warned
    assert {"x0", "site"} <= set(sites.select("combined").selected_groups)


@pytest.mark.long
def test_the_summary_the_table_and_the_report_say_so(sites, tmp_path):
    text = words(sites.summary())
    assert re.search(r"Which groups matter\? Discoveries[^:]*: x0 \(q .*site \(q ", text)
    assert text.index("Which groups") < text.index("Selected by mmlu") < text.index("size df")
    assert re.search(r"It leaves out [^.]*site despite the evidence", text)
    with pytest.warns(gs.InterpretationWarning, match="leaves out 'site'"):
        sites.table(selection=True)
    sites.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.index("Which groups matter?") < page.index("Dep. Variable")


def test_every_group_that_is_found_is_listed():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 60))
    res = quick(gs.GroupShrink(X[:, :40].sum(axis=1) + rng.normal(size=400), X))
    answer = words(res.summary()).split("No clear evidence")[0]
    assert {f"x{j + 1}" for j in range(40)} <= set(re.findall(r"x\d+", answer))


def forward_selection(res, X):
    """The rule as the manual states it, by least squares on the rows."""
    table, X = res.group_table, X - X.mean(axis=0)
    parts = X * res.params.to_numpy()[1:]
    inside = list(np.flatnonzero(table["qvalue"] <= 0.1))

    def misfit(columns):
        chosen, target = parts[:, columns], parts.sum(axis=1)
        return np.sum((target - chosen @ np.linalg.lstsq(chosen, target)[0]) ** 2)

    order = []
    while outside := [j for j in range(X.shape[1]) if j not in inside]:
        gains = [
            (misfit(inside) - misfit([*inside, j])) / max(1, table["df"].iloc[j]) for j in outside
        ]
        inside.append(outside[np.argmax(gains)])
        order.append(table.index[inside[-1]])
    return order


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_rule_is_forward_selection_from_the_tests(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80, 6)) + 2 * rng.normal(size=(80, 1))
    res = quick(gs.GroupShrink(X[:, :3] @ [0.6, 0.2, 0.2] + rng.normal(size=80), X))
    chosen, order = res.select("combined"), forward_selection(res, X)
    path = chosen.path
    assert list(path["enters"].iloc[len(path) - len(order) :]) == order
    assert path["mmlu"].iloc[len(path) - len(order) - 1 :].idxmin() == chosen.step
    assert set(chosen.selected_groups) >= set(res.group_table.query("fdr").index)
    used = np.column_stack([np.ones(80), X[:, res.group_table["combined"]]])
    projection = used @ np.linalg.lstsq(used, res.predict())[0]
    np.testing.assert_allclose(chosen.predict(), projection, atol=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_predictors_that_hide_each_other_are_kept_for_prediction(family):
    rng = np.random.default_rng(0)
    shared = rng.normal(size=200)
    data = pd.DataFrame(shared[:, None] + 0.1 * rng.normal(size=(200, 5))).add_prefix("x")
    data["y"] = rng.normal(shared / 2) if family == "gaussian" else rng.logistic(shared) > 0
    res = model("y ~ .", data, family=family).fit(300, 200, 2, seed=0, criterion="combined")
    assert res.anova()["qvalue"].min() > 0.1
    assert np.corrcoef(res.select("combined").predict(which="linear"), shared)[0, 1] > 0.99
    assert "Help prediction, but cannot be told apart" in words(res.summary())


def test_an_interaction_comes_with_its_margins():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(150, 3)), columns=list("abc"))
    res = quick(model("y ~ a * b * c", data.assign(y=rng.normal(data.a * data.b))))
    entered = set()
    for names in res.select("combined").path["enters"].iloc[1:]:
        entered |= set(names.split(", "))
        assert all(set(name.split(":")) <= entered for name in entered)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "ordinal"])
def test_a_selections_estimates_lie_in_their_intervals(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))
    linear = 0.6 * data.a + 0.59 * data.b
    responses = {
        "gaussian": rng.normal(linear),
        "poisson": rng.poisson(np.exp(linear)),
        "ordinal": np.digitize(rng.logistic(2 * linear), [-1, 1]),
    }
    res = quick(model("y ~ a + b + c", data.assign(y=responses[family]), family=family))
    one = res.select(size=1)
    (name,) = one.selected_groups
    assert one.conf_int().loc[name, 0] < one.params[name] < one.conf_int().loc[name, 1]
    for chosen in one, res.select("varexp"), res.select("bic"), res.select("combined"):
        for frame in chosen.effect(name), chosen.means(name):
            assert ((frame["lower"] <= frame["mean"]) & (frame["mean"] <= frame["upper"])).all()
        for cells in re.findall(r"([\d.]+) \(([\d.]+), ([\d.]+)\)", words(chosen.table())):
            assert float(cells[1]) <= float(cells[0]) <= float(cells[2])
        pd.testing.assert_frame_equal(
            pd.DataFrame(chosen.get_prediction().predicted_mean), pd.DataFrame(chosen.predict())
        )
    if family == "gaussian":
        data["y"] = responses[family]
        assert one.params[name] == pytest.approx(
            smf.ols(f"y ~ {name}", data).fit().params[name], 0.05
        )


def texts(figure):
    return words(" ".join(e.get_text() for e in figure.findobj(lambda a: hasattr(a, "get_text"))))


@pytest.mark.parametrize("unpenalized", [None, ["arm"]])
def test_a_shrunk_estimate_says_so(unpenalized):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": np.arange(80) % 2, "sex": np.arange(80) // 40})
    data["time"] = rng.exponential(np.exp(-data.arm))
    res = quick(model("Surv(time) ~ arm + sex", data, unpenalized=unpenalized))
    linear = quick(model("log(time) ~ arm + sex", data, unpenalized=unpenalized))
    shown = [
        res.effect("arm", kind="ratio"),
        res.effect("arm", times=0.5),
        res.means("arm", times=0.5),
        res.contrast("arm"),
        linear.means("arm"),
        texts(res.plot_effects("arm")),
        texts(res.plot_survival("arm")),
        texts(res.plot_subgroups("arm", "sex")),
    ]
    for each in map(words, shown):
        assert ("shrunk" in each and "unpenalized=" in each) == (unpenalized is None), each
    assert "unpenalized=" in texts(res.plot_forest())


def test_a_small_p_value_beside_an_interval_that_covers_zero_is_explained():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 12))).add_prefix("x")
    noise = smf.ols("e ~ x0", data.assign(e=rng.normal(size=200))).fit().resid
    res = model("y ~ .", data.assign(y=0.17 * data.x0 + noise)).fit(500, 200, 2, seed=0)
    assert res.anova().pvalue["x0"] < 0.05 and res.conf_int().loc["x0", 0] < 0
    assert re.search(r"x0, per unit \[a\].*\[a\] The p-value is small.*shrunk", words(res.table()))


def test_a_share_over_all_of_the_variance_is_explained():
    rng = np.random.default_rng(0)
    a = rng.normal(size=200)
    data = pd.DataFrame({"a": a, "b": 0.8 * a + 0.6 * rng.normal(size=200)})
    res = quick(model("y ~ a + b", data.assign(y=rng.normal(a - data.b / 2, 0.3))))
    assert res.group_table["share"].max() > 1
    assert "can exceed 100%" in words(res.summary())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("size", [0, 0.2, 0.4])
@pytest.mark.filterwarnings("ignore:.*k may be too small")
@pytest.mark.sampled(2)
@pytest.mark.long
def test_a_smooths_verdict_agrees_with_its_row(seed, size):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=200)
    mean = size * (np.cos(4 * np.pi * x) if seed % 2 else 3 * x)
    res = quick(model("y ~ s(x)", {"x": x, "y": rng.normal(mean)}))
    pvalue = res.anova(groups={"any": ["x", "s(x)"]}).pvalue["any"]
    shape = re.search(r"shape: ([^\n;]*)", str(res.table()))[1].strip()
    assert (shape in ("no effect found", "weak evidence of an effect")) == (pvalue >= 0.05)
    assert (shape == "curved") == (max(pvalue, res.anova().pvalue["s(x)"]) < 0.05)
    assert f"x: {shape} (p" in words(res.summary())
    effect = res.effect("x").iloc[0]
    if shape == "no effect found":
        assert effect["lower"] < 0 < effect["upper"]
    if shape == "straight":
        assert effect["mean"] * res.params["x"] > 0
