"""Formulas as people write them, coming from R or from statsmodels."""

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import model, new_design, quick, read_json, same_span
from hypothesis import given
from hypothesis import strategies as st

import groupshrink as gs

BASES = [
    {**each, "x": source["x"], "new_x": source["new_x"]}
    for source in map(read_json, ("r_bases.json", "more_r_bases.json"))
    for each in source["bases"]
]


def terms(fitted):
    return [term.name for term in fitted._record.encoder.layout.terms]


@pytest.mark.filterwarnings("ignore:Some values lie outside")
@pytest.mark.parametrize("basis", BASES, ids=lambda basis: basis["call"])
def test_bases_equal_rs(basis):
    fitted = model(f"y ~ {basis['call']}", {"x": basis["x"], "y": np.sin(basis["x"])})
    np.testing.assert_allclose(fitted.exog[:, 1:], basis["train"], rtol=0, atol=1e-9)
    new = new_design(fitted, {"x": basis["new_x"]})
    np.testing.assert_allclose(new[:, 1:], basis["new"], rtol=0, atol=1e-9)


def halve(values):
    return values / 2


@patsy.stateful_transform
class demean:
    def memorize_chunk(self, x):
        self.mean = np.mean(x)

    def memorize_finish(self):
        pass

    def transform(self, x):
        return x - self.mean


STATSMODELS = [
    "x * g", "g / x", "g:h", "g:h + x:g", "(x + z + g) ** 2 - x:z", "0 + g:h", "g + h - 1",
    "-1 + x", "1", "x + 0 + 1", "x - 0", "(x + 1) + z", "x * z * g * h", "np.log(x) + np.sqrt(k)",
    "C(g, Sum) * C(h, Helmert)", "C(k, Poly)", "C(k, Diff)", "C(g, Treatment('b'))",
    "C(g, Treatment(reference='c'))", "C(g, levels=['c', 'a', 'b'])", "C(g, [[1], [2], [4]])",
    "C(k, Poly(scores=[1, 2, 4, 8]))", "C(C(g), Sum(omit='a'))", "C(k // 2)", "I(x > 2)", "x > 2",
    "I((x > 2) & (z < 0))", "I((x > 2) | ~(z < 0))", "I(k & 1)", "I(g == 'a')", "I(g + h)", "I(-x)",
    "center(x) + standardize(z, ddof=1)", "scale(x, rescale=False)", "bs(x, df=5):g",
    "bs(x, 4, degree=1, include_intercept=True) - 1",
    "bs(x, knots=knots, lower_bound=0, upper_bound=6)", "bs(x, knots=np.percentile(x, [30, 60]))",
    "cr(x, df=4, constraints='center')", "0 + cr(x, df=4)", "0 + cc(x, df=5)",
    "cc(x, knots=knots, constraints='center')", "patsy.bs(x, df=4)",
    "te(cr(x, df=3), cc(z, df=3), constraints='center')", "Q('x') + Q(\"g\")", "halve(x)",
    "demean(x)", "I(x * factor)", "x.clip(2, 4)", "k.astype(str) == '1'", "g.isin(['a', 'b'])",
    "g.str.upper()", "g.map({'a': 1, 'b': 5, 'c': 2})", "x.apply(halve)",
    "np.array(list(map(halve, x)))", "np.array(list(map(str, k))) == '2'", "np.where(z > 0, x, 0)",
    "np.column_stack([x, z])", "abs(z)", "pd.cut(x, [0, 2, 3, 9])", "table[k]", "I(x - x.mean())",
    "I(x / np.max(x))", "I(1e-3 * x ** .5)", "np.power(x, 2)", "I(x if factor else z)",
    "C(k, levels=sorted(k.unique()))", "x +\n z",
]  # fmt: skip
# Here patsy prints a level as "np.int64(2)".
_SORTED = "C(k, levels=sorted(k.unique()))"
OWN_NAMES = {_SORTED: ["Intercept", f"{_SORTED}[T.2]", f"{_SORTED}[T.3]", f"{_SORTED}[T.4]"]}


@pytest.mark.parametrize("right", STATSMODELS)
def test_statsmodels_formulas_span_the_same_columns_and_predict(right, frame):
    knots, factor, table = [2, 3], 2.5, np.arange(5.0) ** 2  # noqa: F841
    fitted = model(f"y ~ {right}", frame)
    theirs = patsy.dmatrix(right, frame, return_type="dataframe")
    assert same_span(fitted.exog, theirs)
    assert sorted(fitted.exog_names) == sorted(OWN_NAMES.get(right, theirs.columns))
    np.testing.assert_allclose(new_design(fitted, frame.iloc[7:8]), fitted.exog[7:8], atol=1e-12)


@given(
    st.recursive(
        st.sampled_from(["x", "z", "g", "h"]),
        lambda parts: st.tuples(parts, st.sampled_from("+*:/"), parts).map(
            lambda t: f"({' '.join(t)})"
        ),
        max_leaves=5,
    ),
    st.sampled_from(["", " - 1", " - (x:g)"]),
)
def test_term_algebra_equals_patsys(right, ending):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(48, 3)), columns=["x", "z", "y"])
    data = data.assign(g=np.tile(list("abc"), 16), h=np.repeat(list("uv"), 24))
    fitted, theirs = (
        model(f"y ~ {right}{ending}", data),
        patsy.dmatrix(right + ending, data, return_type="dataframe"),
    )
    np.testing.assert_allclose(fitted.exog, theirs[fitted.exog_names])
    assert len(fitted.exog_names) == theirs.shape[1]


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        (".", ["x", "z", "g"]),
        (". - z", ["x", "g"]),
        (".-z", ["x", "g"]),
        (". - Q('z') - `g`", ["x"]),
        (".^2", ["x", "z", "g", "x:z", "x:g", "z:g"]),
        ("(x + z)^2", ["x", "z", "x:z"]),
        (". + bs(x, 4) - x", ["z", "g", "bs(x, 4)"]),
        ("z + x:g + g", ["z", "x:g", "g"]),
        ("g + x %in% g", ["g", "x:g"]),
        ("poly( x,3 ,raw = True )+C( g )", ["poly(x, 3, raw=True)", "C(g)"]),
        ("splines::ns(x, 3)  # a comment", ["ns(x, 3)"]),
    ],
)
def test_terms_in_the_order_typed(frame, right, expected):
    assert terms(model(f"log(y + 9) ~ {right}", frame[["x", "y", "z", "g"]])) == expected


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("I(k^2)", lambda d: d.k**2),
        ("x.apply(lambda x: np.log(x))", lambda d: np.log(d.x)),
        ("np.array([v ** 2 for v in x])", lambda d: d.x**2),
        ("np.power(k, 40) + k.pow(40)", lambda d: d.k**40.0),
        ("I(-k^2 + 2^-k)", lambda d: -(d.k**2) + 0.5**d.k),
        ("I((x + k)^2)", lambda d: (d.x + d.k) ** 2),
        ("I(small**2)", lambda d: (30 * d.k) ** 2),
        ("np.square(small)", lambda d: (30 * d.k) ** 2),
        ("I(small * small * k^40)", lambda d: 900 * d.k.astype(float) ** 42),
        ("small:I(small)", lambda d: (30 * d.k) ** 2),
        ("I((x > 2) + (z > 0))", lambda d: 1 * (d.x > 2) + (d.z > 0)),
        ("I(k > 1 & k < 4)", lambda d: d.k.between(2, 3)),
        ("I(!(k == 1) | z > 0)", lambda d: (d.k != 1) | (d.z > 0)),
        ("I(g %in% c('a', 'c'))", lambda d: d.g != "b"),
        ("I(k %% 2 + k %/% 2)", lambda d: d.k % 2 + d.k // 2),
        ("I(2 < x < 4L)", lambda d: d.x.between(2, 4)),
        ("I(k %/% 2 * 10)", lambda d: d.k // 2 * 10),
        ("cut(k, c(1, 3, 4), include.lowest=TRUE, right=FALSE)", lambda d: d.k >= 3),
        ("sqrt(exp(log(x)))", lambda d: np.sqrt(d.x)),
        ("ifelse(z > 0, x, 0)", lambda d: d.x * (d.z > 0)),
        ("pmax(x - 2, 0)", lambda d: (d.x - 2).clip(0)),
        ("as.numeric(g == 'a')", lambda d: d.g == "a"),
        ("cut(x, c(0, 2, Inf))", lambda d: d.x > 2),
        ("poly(x, 1, raw=TRUE)", lambda d: d.x),
        ("poly(x, 1, raw=T)", lambda d: d.x),
        ("I((x - mean(x)) / sd(x))", lambda d: (d.x - d.x.mean()) / d.x.std()),
    ],
)
def test_rs_expressions(frame, right, expected):
    frame["small"] = (30 * frame.k).astype(np.int8)
    fitted = model(f"y ~ {right}", frame)
    np.testing.assert_allclose(fitted.exog[:, 1], expected(frame))
    np.testing.assert_allclose(new_design(fitted, frame.head(2)), fitted.exog[:2])


@pytest.mark.parametrize(
    ("right", "labels"),
    [
        ("factor(k)", ["k=2", "k=3", "k=4"]),
        ("as.factor(k)", ["k=2", "k=3", "k=4"]),
        ("relevel(g, ref='b')", ["g=a", "g=c"]),
        ("relevel(factor(g), 3)", ["g=a", "g=b"]),
        ("relevel(factor(k + 4), ref='6')", ["k + 4=5", "k + 4=7", "k + 4=8"]),
        ("factor(h, levels=c('v', 'u'), labels=c('V', 'U'))", ["h=U"]),
        ("relevel(factor(h, labels=c('U', 'V')), 'V')", ["h=U"]),
    ],
)
def test_rs_factors(frame, right, labels):
    res = quick(model(f"y ~ {right}", frame))
    assert res.summary_frame()["label"].tolist()[1:] == labels
    np.testing.assert_allclose(res.predict(frame.tail(1)), res.fittedvalues.tail(1))


@pytest.mark.parametrize("power", ["x^2", "x**2"])
def test_a_bare_power_warns(frame, power):
    with pytest.warns(UserWarning, match=r"I\(x\^2\), or poly\(x, 2\)"):
        assert terms(model(f"y ~ {power}", frame)) == ["x"]


def test_removing_a_term_that_is_not_there_warns(frame):
    with pytest.warns(UserWarning, match="removes x, which is not among"):
        model("y ~ log(x) - x", frame)


@pytest.mark.parametrize(
    "typed",
    ["Solar.R", "`birth weight`", "µg", "class", "lambda", "Weight..kg.", "größe",
     "`a+b (%)`", "`2020`", "2020a", "C", "I", "poly", "np", "Q", "T", "c", "log", "in", "x.1"],
)  # fmt: skip
def test_odd_column_names(frame, typed):
    data = frame.rename(columns={"x": typed.strip("`")})
    right = (
        f"{typed} + I({typed}^2) + poly({typed}, 1):z + np.abs({typed} - 3) + log({typed}) + C(g)"
    )
    fitted = model(f"y ~ {right}", data)
    assert terms(fitted)[::4] == [typed, f"log({typed})"]
    np.testing.assert_array_equal(
        fitted.exog,
        model(f"y ~ {right.replace(typed + ' ', 'x ').replace('(' + typed, '(x')}", frame).exog,
    )
    np.testing.assert_array_equal(new_design(fitted, data), fitted.exog)


@pytest.mark.long
@given(st.text(min_size=1, max_size=8).filter(lambda name: name not in ("y", "Intercept")))
def test_any_column_name_works_with_q_and_the_dot(name):
    data = {"y": [1, 3, 2, 5], name: [1, 2, 4, 3]}
    assert model(f"y ~ Q({name!r})", data).exog[:, 1].tolist() == data[name]
    assert model("y ~ .", data).exog_names == ["Intercept", name]


def test_callers_variables(frame):
    outside, scale, other = frame.z.to_numpy().copy(), 2.0, frame.copy()  # noqa: F841
    frame.loc[0, "x"] = np.nan
    fitted = gs.GroupShrink.from_formula(
        "y ~ I(frame['x'] * scale) + scale(outside) + other.k", frame
    )
    outside[:] = 0
    np.testing.assert_allclose(fitted.exog[:, [1, 3]], np.column_stack([frame.x * 2, frame.k])[1:])
    assert fitted.exog[:, 2].std(ddof=1) == pytest.approx(1)
    with pytest.raises(ValueError, match="no column 'outside'"):
        new_design(fitted, frame)
    given = gs.GroupShrink.from_formula("y ~ f(z)", frame, eval_env={"f": np.cos})
    np.testing.assert_allclose(given.exog[:, 1], np.cos(frame.z))


def test_a_function_cannot_change_the_data(frame):
    def spoil(values):
        values.iloc[:] = values * 2
        return values

    before = frame.copy()
    np.testing.assert_allclose(
        model("y ~ spoil(x) + x", frame).exog[:, 1:], np.outer(before.x, [2, 1])
    )
    assert frame.equals(before)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x - zz", "no column 'zz'. Did you mean 'z'"),
        ("y ~ log(X)", "no column 'X'. Did you mean 'x'"),
        ("yy ~ x", "no column 'yy'"),
        ("y ~ Solar.R", "no column 'Solar.R'"),
        ("y ~ x + T", "no column 'T'"),
        ("y ~ x + id", "no column 'id'"),
        ("y ~ x + halve", "no column 'halve'"),
        ("y ~ pol(x, 2)", r"pol\(\).*Did you mean 'poly'"),
        ("y ~ as.logical(k)", r"as.logical\(\).*I\(x != 0\)"),
        ("y ~ ave(x, g)", "compute it as a column"),
        ("y ~ ifelse(cut(x, c(0, 2, 9)) == '(0,2]', z, k)", r"levels '\(0.0, 2.0\]'"),
        ("y ~ te(x, z)", r"te\(cr"),
        ("y + z ~ x", "more than one response"),
        ("poly(y, 2) ~ x", "2 columns"),
        ("y ~ y + x", "also a predictor"),
        ("x + z", "one ~"), ("~ x", "one ~"), ("y ~", "one ~"),
        ("y ~ x ~ z", "one ~"), ("", "one ~"),
        ("y ~ x +", "Cannot read"), ("y ~ x z", "Cannot read"), ("y ~ 2 * x", r"I\(2 \* x\)"),
        ("y ~ frame$x", "Cannot read"), ("y ~ (x + z)(g)", "Cannot read"),
        ("y ~ x^z", "Cannot read"),
        ("y ~ log(x", r"closing \)"), ("y ~ x)", "closes nothing"), ("y ~ `x", "never closed"),
        ("y ~ 0", "no intercept and no predictors"),
        ("y ~ poly(k, 4)", "less than the 4 distinct"),
        ("y ~ poly(x, z, 2)", "one variable"),
        ("y ~ poly(x, 2.5)", "degree must be a whole number"),
        ("y ~ bs(x, df=2)", "df must be a whole number of at least 3"),
        ("y ~ bs(x, knots=c(0, 2))", "knots must lie between"),
        ("y ~ bs(g)", "'g' must hold numbers"),
        ("y ~ log(g)", r"Cannot evaluate log\(g\)"),
        ("y ~ mean(x)", "one value for each row"),
        ("y ~ C(g, Treatment('q'))", r"Cannot code C\(g"),
        ("y ~ C(g, levels=['a', 'b'])", "'c', not in levels="),
        ("y ~ relevel(factor(k + 1), 2)", "a level or a position"),
        ("y ~ as.numeric(factor(g))", "outermost"),
        ("y ~ I(k & 2 > 0)", "add brackets"),
        ("y ~ I(k & x)", "join conditions"),
        ("y ~ I(k != '1')", "numbers with text"),
        ("y ~ I(g %in% c(1, 2))", "numbers with text"),
        ("y ~ C(k + 1, Treatment(1))", "names the level 1"),
        ("y ~ factor(k, nmax=3)", "the call got an unexpected keyword"),
        ("y ~ x:offset(z)", "cannot be part of an interaction"),
        ("y ~ x + offset(g)", "one column of numbers"),
    ],
)  # fmt: skip
def test_errors_name_the_cause(frame, formula, message):
    with pytest.raises(ValueError, match=message):
        model(formula, frame)


def test_arithmetic_in_the_response(frame):
    np.testing.assert_allclose(model("y - z ~ x", frame).endog, frame.y - frame.z)
    np.testing.assert_allclose(model("y / 100 ~ x", frame).endog, frame.y / 100)


@pytest.mark.parametrize("right", ["cr(x, df=4)", "cc(x, df=4)", "te(cr(x, df=3), cr(z, df=3))"])
def test_smooths_are_centred(frame, right):
    design = model(f"y ~ {right}", frame).exog
    np.testing.assert_allclose(
        design, patsy.dmatrix(right[:-1] + ", constraints='center')", frame), atol=1e-10
    )
    assert np.linalg.matrix_rank(design) == design.shape[1]


def test_knots_on_a_bound_are_reported(frame):
    frame["x"] = frame.x.clip(lower=3.5)
    with pytest.warns(UserWarning, match="knots on those bounds"):
        design = model("y ~ bs(x, df=6)", frame).exog
    assert np.linalg.matrix_rank(design) == design.shape[1]


@pytest.mark.parametrize("right", ["x - 1", "0 + x"])
def test_no_intercept_means_no_centring(frame, right):
    res = model(f"y ~ {right}", frame.assign(y=frame.y + 50)).fit(draws=300, seed=0)
    assert res.params.index.tolist() == ["x"]
    assert res.predict({"x": 0}).tolist() == [0]
    assert res.params["x"] == pytest.approx(
        frame.x @ (frame.y + 50) / (frame.x @ frame.x), rel=0.02
    )


@pytest.mark.long
def test_thousands_of_terms():
    values = np.random.default_rng(0).normal(size=(5, 2001))
    data = pd.DataFrame(values, columns=["y", *(f"v{j}" for j in range(2000))])
    np.testing.assert_array_equal(
        model("y ~ " + " + ".join(data.columns[1:]), data).exog[:, 1:], values[:, 1:]
    )
    assert len(model(f"y ~ ({' + '.join(data.columns[2:700])}):v0", data).exog_names) == 699


@pytest.mark.parametrize("right", [".^3", ". * . * .", ".^400"])
def test_a_huge_expansion_is_refused(right):
    data = pd.DataFrame(np.ones((10, 502))).add_prefix("v")
    with pytest.raises(MemoryError, match=r"expands to [\d,]+ columns.*GB.*limit"):
        model(f"v0 ~ {right}", data)


def test_a_huge_interaction_of_factors_is_refused():
    data = pd.DataFrame({"y": np.arange(700.0), "a": np.arange(700), "b": np.arange(700)})
    with pytest.raises(MemoryError, match="489,999 columns"):
        model("y ~ C(a):C(b)", data)


@pytest.mark.parametrize("right", ["x + (z - 1)", "(0 + x) * z", "x:(g - 1)"])
def test_an_intercept_that_r_would_remove_is_warned_of(frame, right):
    with pytest.warns(UserWarning, match="leaves the intercept in"):
        assert "Intercept" in model(f"y ~ {right}", frame).exog_names
