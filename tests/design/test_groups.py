import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import model, quick

import groupshrink as gs


def members(fitted, level):
    names = np.array(fitted.exog_names)
    groups = fitted._record.grouping.groups(level, fitted._record.encoder.layout)
    return {group.name: names[group.columns].tolist() for group in groups}


def test_kinds_of_member_and_levels(frame):
    levels = {
        "gene": {"column": ["x"], "term": ["C( g )"], "coefficient": ["C(g)[T.b]", "z"]},
        "pathway": {"both": ["column", "term"]},
    }
    fitted = model("y ~ log(x) + I(x^2) + x:z + C(g) + z", frame, groups=levels)
    assert members(fitted, "gene") == {
        "column": ["log(x)", "I(x ^ 2)"],
        "term": ["C(g)[T.b]", "C(g)[T.c]"],
        "coefficient": ["C(g)[T.b]", "z"],
        "x:z": ["x:z"],
    }
    assert members(fitted, "pathway")["both"] == ["log(x)", "I(x ^ 2)", "C(g)[T.b]", "C(g)[T.c]"]
    res = quick(fitted)
    assert res.select().level == "gene"
    assert "both" in res.select(level="pathway").selected_groups
    assert "C(g)" in res.select(level="term").selected_groups


def test_a_name_that_is_a_term_and_a_column_says_which_it_took(frame):
    with pytest.warns(UserWarning, match=r"'x' is that term alone.*I\(x \^ 2\)"):
        fitted = model("y ~ x + I(x^2) + z", frame, groups={"a": ["x", "z"]})
    assert members(fitted, "group")["a"] == ["x", "z"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"a": ["x", "zz"]}}, "'a' has the member 'zz'.*mean 'z'"),
        ({"groups": {"a": []}}, "'a' is empty"),
        ({"groups": {"a": [0]}}, "members are names"),
        ({"groups": {"a": ["k"]}}, "only together with other"),
        ({"groups": {"a": ["x"], "b": {"c": ["z"]}}}, "mixes groups with levels"),
        ({"groups": {"term": {"a": ["x"]}}}, "'term' is taken"),
        ({"groups": {"one": {"a": ["b"]}, "two": {"b": ["x"]}}}, "member 'b'"),
        ({"groups": ["a", "b"]}, "must be a dict"),
        ({"unpenalized": ["treatment"]}, "unpenalized has the member 'treatment'"),
    ],
)
def test_bad_groups(frame, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model("y ~ x + z + z:k", frame, **options)


def test_arrays_equal_the_formula(frame):
    by_formula = model("y ~ x + g + z", frame)
    X = by_formula.exog
    expected = quick(by_formula).draws["params"]
    for fitted in (
        gs.GroupShrink(frame.y, X[:, 1:], [None, "g", "g", None]),
        gs.GroupShrink(frame.y.tolist(), X, [0, 1, 2, 2, 3]),
        gs.GroupShrink(frame.y, sm.add_constant(X[:, 1:], prepend=False), [1, 2, 2, 3]),
        gs.GroupShrink(frame[["y"]], X, {"g": [2, 3]}),
        gs.GroupShrink(
            frame.y, sm.add_constant(pd.DataFrame(X[:, 1:], columns=list("abcd"))), {"g": ["b", 3]}
        ),
    ):
        assert fitted.exog_names[0] == "Intercept"
        np.testing.assert_allclose(quick(fitted).draws["params"], expected, rtol=1e-8)


def test_labels_in_a_series_go_by_name(frame):
    labels = pd.Series({"k": "a", "x": "a", "z": "b"})
    assert members(gs.GroupShrink(frame.y, frame[["x", "z", "k"]], labels), "group") == {
        "a": ["x", "k"],
        "b": ["z"],
    }


def test_bad_arrays(frame):
    X = frame[["x", "z"]]
    for arguments, message in [
        ((frame.y, X, [1, 2, 3]), "one label for each of the 2 columns"),
        ((frame.y, X, pd.Series({"z": "a", "w": "b"})), "'w', which is not a column"),
        ((frame.y, X, {"x": 0, "z": 0}), "pass a Series"),
        ((frame.y, X, {"a": [2]}), "from 0 to 1"),
        ((frame.y, X.set_axis([1, 0], axis=1), {"a": [1]}), "position and another's name"),
        ((frame.y.to_numpy()[1:], X), "endog needs a value for each of 60 rows"),
        ((frame.y.set_axis(range(1, 61)), X), "index of endog"),
        ((frame.y, frame[["x", "g"]]), "'g' must hold numbers.*from_formula"),
        ((frame.y, X.assign(x=np.inf)), "x is infinite in row 0"),
        ((frame.y, np.zeros((60, 2, 2))), "exog must be a matrix"),
    ]:
        with pytest.raises(ValueError, match=message):
            gs.GroupShrink(*arguments)


def test_array_prediction(frame):
    X = frame[["x", "z"]]
    res = quick(gs.GroupShrink(frame.y.iloc[::-1], X))
    np.testing.assert_array_equal(res.model.endog, frame.y)
    for new in (X, frame[["z", "g", "x"]], X.to_numpy()):
        np.testing.assert_allclose(res.predict(new), res.fittedvalues)
    for row in (X.iloc[3], X.to_numpy()[3], {"x": X.x[3], "z": X.z[3]}):
        assert res.predict(row).tolist() == pytest.approx([res.fittedvalues[3]])
    with pytest.raises(ValueError, match="1 columns, but the model was given 2"):
        res.predict(np.ones((4, 1)))
    with pytest.raises(ValueError, match="no column 'z'"):
        res.predict(X[["x"]])


@pytest.mark.parametrize(
    "formula, member, terms",
    [
        ("y ~ z + g * x", "g * x", "g, x, g:x"),
        ("y ~ z + g * x", "x*g", "g, x, g:x"),
        ("y ~ z + g * x", "x:g", "g:x"),
        ("y ~ z + g * x", "g / x", "g, g:x"),
        ("y ~ z + g * x", "z + `x`", "z, x"),
        ("y ~ (z + g + x)^2", "(z + x)^2", "z, x, z:x"),
        ("y ~ (z + g + x)^2", "g * (x + z) - z", "g, x, g:x, z:g"),
        ("y ~ z + C(k) * log(x)", "k * x", "C(k), log(x), C(k):log(x)"),
        ("y ~ z + h * s(x, k=4)", "s(x, k=4, by=h)", "h, x, s(x, k=4), h:x, h:s(x, k=4)"),
        ("Surv(x, k > 1) ~ y + z * strata(g)", "z * strata(g)", "z, z:strata(g)"),
    ],
)
def test_a_member_may_be_a_sum_or_a_product(frame, formula, member, terms):
    record = model(formula, frame, groups={"both": [member]}, unpenalized=[member])._record
    columns = {term.name: term.columns for term in record.layout.terms}
    expected = sorted(j for name in re.split(r", (?!k=)", terms) for j in columns[name])
    assert record.grouping.levels["group"]["both"].tolist() == expected
    free = np.flatnonzero(~record.grouping.penalized)
    assert free[int(record.layout.intercept) :].tolist() == expected


@pytest.mark.parametrize("member, absent", [("g * z", "g:z"), ("x^2", "x^2"), ("x + w", "w")])
def test_a_product_must_be_in_the_model(frame, member, absent):
    with pytest.raises(ValueError, match=re.escape(f"{absent!r}, which is not in the model")):
        model("y ~ z + g * x", frame, unpenalized=[member])
