"""Data frames as people really have them."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import statsmodels.api as sm
from helpers import model, new_design, quick

import groupshrink as gs


@pytest.mark.parametrize(
    "right", ["bs(x, 5)", "center(x)", "standardize(x)", "I(x > 2)", "poly(x, 2):g"]
)
def test_incomplete_rows_go_before_anything_is_learned(frame, right):
    frame.loc[[3, 8], "x"] = np.nan
    frame.loc[frame.x.idxmax(), "y"] = np.nan
    frame.loc[5, "z"] = np.nan  # not in the model
    fitted = model(f"y ~ {right}", frame)
    np.testing.assert_array_equal(
        fitted.exog, model(f"y ~ {right}", frame.dropna(subset=["x", "y"])).exog
    )
    assert quick(fitted).summary().tables[0].data[3][:2] == ["Rows dropped:", "3"]
    with pytest.raises(ValueError, match=r"missing in 'x' \(2\), 'y' \(1\)"):
        model(f"y ~ {right}", frame, missing="raise")


def test_terms_that_handle_gaps_keep_their_rows(frame):
    frame.loc[3, "x"] = np.nan
    for right in ("x.fillna(0)", "ifelse(is.na(x), 0, x)"):
        fitted = model(f"y ~ {right}", frame)
        assert fitted.exog[3, 1] == new_design(fitted, frame)[3, 1] == 0


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("ifelse(!is.na(a) & b > 1, 1, 0)", [0, 1, 0, None, 0, 0]),
        ("ifelse(a > 1 | b > 1, 1, 0)", [0, 1, 1, 1, None, None]),
        ("ifelse(a == 1, b, 0)", [1, 0, None, 0, None, None]),
        ("np.where(b > 1, 1, 0)", [0, 1, 1, None, 0, None]),
        ("I(a.fillna(b) > 1)", [0, 1, 1, 1, 0, None]),
        ("I(a.fillna(0) + b.between(2, 9))", [1, 3, 1, None, 0, None]),
    ],
)
@pytest.mark.filterwarnings("ignore:The response y takes only")
def test_unknown_is_never_read_as_false(right, expected):
    data = {"y": range(6), "a": [1, 2, None, 2, None, None], "b": [1, 2, 2, None, 1, None]}
    fitted, expected = model(f"y ~ {right}", data), np.array(expected, dtype=float)
    np.testing.assert_array_equal(fitted.exog[:, 1], expected[~np.isnan(expected)])
    np.testing.assert_array_equal(new_design(fitted, data)[:, 1], expected)
    for subset, rows in (("a > 1 | b > 1", [1, 2, 3]), ("!is.na(a) & b != 9", [0, 1])):
        assert model("y ~ 1", {**data, "y": np.arange(6) + 2}, subset=subset).endog.tolist() == [
            row + 2 for row in rows
        ]


def test_a_lag_after_dropping_rows_warns(frame):
    frame.loc[3, "z"] = np.nan
    with pytest.warns(UserWarning, match="computed after some were dropped"):
        model("y ~ x.shift(1).fillna(0) + z", frame)


def test_terms_that_make_gaps_say_so(frame):
    with pytest.warns(UserWarning, match="has no value in .* dropped"):
        res = quick(model("y ~ cut(x, c(2, 3, 9)) + z", frame))
    assert res.nobs == np.sum(frame.x > 2)
    assert res.predict(frame).isna().equals(frame.x <= 2)


def test_the_text_nan_is_a_level(frame):
    frame["g"] = frame.g.replace("c", "nan")
    assert model("y ~ g", frame).exog[:, 2].sum() == 20


@pytest.mark.parametrize(
    ("formula", "value", "message"),
    [
        ("y ~ x", np.inf, "x is infinite in row 107"),
        ("x ~ y", -np.inf, "x is infinite in row 107"),
        ("y ~ log(x)", 0, r"log\(x\) is infinite in row 107"),
        ("y ~ sqrt(x)", -1, r"sqrt\(x\) is undefined in row 107"),
        ("y ~ bs(log(x), 4)", 0, r"bs\(log\(x\), 4\) is undefined in row 107"),
        ("y ~ z + offset(log(x))", 0, "infinite in row 107"),
        ("y ~ x:I(x)", 1e200, r"x:I\(x\) is infinite in row 107"),
        ("y ~ I(log(x) > 1)", -1, r"I\(log\(x\) > 1\).*undefined"),
    ],
)
def test_values_that_are_not_finite(frame, formula, value, message):
    frame.loc[7, "x"] = value
    with pytest.raises(ValueError, match=message):
        model(formula, frame.set_axis(frame.index + 100))


STORAGES = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "object with NA": lambda d: d.astype(object).where(d.notna(), pd.NA),
    "decimal": lambda d: d.assign(z=d.z.map(Decimal)),
    "sparse": lambda d: d.astype({"z": pd.SparseDtype(float)}),
    "category": lambda d: d.astype({"g": "category"}),
    "polars": lambda d: polars.from_pandas(d.convert_dtypes()),
    "polars category": lambda d: polars.from_pandas(d.convert_dtypes()).cast(
        {"g": polars.Categorical}
    ),
    "arrow table": lambda d: pyarrow.Table.from_pandas(d.convert_dtypes()),
    "dict": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_dict("records"),
    "repeated index": lambda d: d.set_axis([0] * len(d)),
}


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("has_missing", [False, True])
def test_storage_makes_no_difference(frame, storage, has_missing):
    frame["b"] = frame.z > 0
    if has_missing:
        frame = frame.astype({"b": object})
        for row, name in enumerate("xkgb"):
            frame[name] = frame[name].where(frame.index != row)
    formula, stored = (
        "y ~ bs(x, 4) + z + I(k^2) + C(k) + g + b + I(x > 2)",
        STORAGES[storage](frame),
    )
    plain, fitted = model(formula, frame), model(formula, stored)
    assert len(plain.endog) == 60 - 4 * has_missing
    assert fitted.exog_names == plain.exog_names
    np.testing.assert_array_equal(fitted.exog, plain.exog)
    np.testing.assert_array_equal(new_design(plain, stored), new_design(plain, frame))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.map("{:.1f}".format).str.replace(".", ","), r"numbers as text.*'\d,\d'"),
        (lambda x: x.map("{:.0f} kg".format), r"numbers as text.*'\d kg'"),
        (lambda x: x.map("${:,.2f}".format), "numbers as text"),
        (lambda x: x.map("{:.0%}".format), "numbers as text"),
        (lambda x: x.round().astype(str).where(x.index != 4, "?"), r"numbers as text.*'\?'"),
        (lambda x: x.round().astype(object).where(x.index != 4, "<LOD"), "numbers as text.*'<LOD'"),
        (lambda x: pd.to_datetime(x.round(), unit="D"), "dates"),
        (lambda x: pd.to_datetime(x.round(), unit="D").dt.date, "dates"),
        (lambda x: pd.to_datetime(x.round(), unit="D").dt.strftime("%d/%m/%Y"), "dates"),
        (lambda x: pd.to_datetime(x.round(), unit="D").dt.to_period("D"), "dates"),
        (lambda x: pd.to_timedelta(x.round(), unit="D"), "dates"),
        (lambda x: "patient " + x.index.astype(str), "identifier"),
    ],
)
@pytest.mark.filterwarnings("ignore:C.x. has the level")
def test_text_that_is_no_factor(frame, spoil, message):
    frame["x"] = spoil(frame.x)
    for right in ("x", "bs(x, 4)", "log(x)"):
        with pytest.raises(ValueError, match=f"'x' .*{message}|'x' must hold numbers"):
            model(f"y ~ {right}", frame)
    assert len(model("y ~ C(x)", frame).exog_names) == frame.x.nunique()


@pytest.mark.parametrize(
    "levels", [["18-24", "25-34", "35+"], ["1st", "2nd", "3rd"], ["$5 to $9", "T1", "T2"]]
)
def test_labels_with_digits_are_levels(frame, levels):
    assert len(model("y ~ g", frame.assign(g=levels * 20)).exog_names) == 3


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["Yes", "yes", "yes "], "'Yes', 'yes', 'yes '"),
        ([" b", "a", "c"], "stray spaces"),
        (["a", "b", "?"], "missing value"),
        (["caf\xe9", "cafe\u0301", "tea"], "differ only in"),
        (["no", "no.", "yes"], "differ only in"),
        (["no", "\uff4e\uff4f", "yes"], "differ only in"),
        (["no", "no\u200b", "yes"], "differ only in"),
    ],
)
def test_suspicious_levels_warn(frame, levels, message):
    with pytest.warns(UserWarning, match=message):
        model("y ~ g", frame.assign(g=levels * 20))


@pytest.mark.parametrize("response", ["g", "C(k)", "I(x > 2)", "category", "flag"])
def test_responses_that_are_not_numbers(frame, response):
    frame = frame.assign(category=frame.k.astype("category"), flag=(frame.z > 0).astype("boolean"))
    with pytest.raises(ValueError, match="must be a continuous measurement"):
        model(f"{response} ~ y", frame)


def test_a_binary_response_warns(births):
    with pytest.warns(UserWarning, match="only the values 0 and 1"):
        model("low ~ age", births)


def test_unused_levels_go_quietly(frame):
    frame["g"] = pd.Categorical(frame.g, ["none", "c", "b", "a"])
    assert model("y ~ g", frame).exog_names == ["Intercept", "g[T.b]", "g[T.a]"]
    assert model("y ~ g", frame, subset=frame.g != "c").exog_names == ["Intercept", "g[T.a]"]


def test_constant_terms_go_with_a_warning(frame):
    frame = frame.assign(one="only", same=[0.1 + 0.2, 0.3] * 30)
    with pytest.warns(UserWarning, match="Left out.*'one', 'same'"):
        res = quick(model("y ~ one + x + same", frame, groups={"all": ["x", "same"]}))
    assert res.params.index.tolist() == ["Intercept", "x"]
    assert "as constant or of one level in the rows used: 'one'," in str(res.summary())
    assert len(res.predict({"x": [1, 2]})) == 2
    with pytest.warns(UserWarning, match=r"Left out.*g\[T.c\]:h\[T.v\]"):
        model("y ~ g * h", frame[(frame.g != "c") | (frame.h != "v")])


def test_duplicate_column_names(frame):
    with pytest.raises(ValueError, match="more than one column named 'x'"):
        model("y ~ x", frame.rename(columns={"z": "x"}))


def test_later_changes_to_the_data_do_not_reach_the_model(frame):
    fitted = model("y ~ x + g", frame)
    before = quick(fitted).params, fitted.cross_validate(2, draws=20, warmup=5, seed=0).errors
    frame.loc[:, ["x", "y"]] = 0.0
    frame.loc[:, "g"] = "a"
    assert quick(fitted).params.equals(before[0])
    assert fitted.cross_validate(2, draws=20, warmup=5, seed=0).errors.equals(before[1])


def test_subsets(frame):
    frame.index += 100
    expected = model("y ~ ns(x, 3)", frame[frame.k > 1]).exog
    mask = frame.k > 1
    for subset in (
        mask,
        mask.to_numpy(),
        mask.iloc[::-1],
        mask.astype("boolean"),
        frame.index[mask],
        "k > 1",
    ):
        np.testing.assert_array_equal(model("y ~ ns(x, 3)", frame, subset=subset).exog, expected)
    for subset, message in (
        (mask * 1, "0/1 column"),
        ("k + 1", "a condition"),
        ("k > 9", "no rows"),
    ):
        with pytest.raises(ValueError, match=message):
            model("y ~ x", frame, subset=subset)


def test_weights(frame):
    weights = (frame.k - 1.0).where(frame.index != 0)
    expected = quick(model("y ~ x", frame[weights > 0], weights=weights[weights > 0].to_numpy()))
    for given in ("w", weights, weights.iloc[::-1], weights.tolist()):
        assert quick(model("y ~ x", frame.assign(w=weights), weights=given)).params.equals(
            expected.params
        )
    for given, message in (
        (-frame.k, "not negative"),
        ([1, 2], "each of 60 rows"),
        ("g", "numbers"),
        ("w", "no column"),
    ):
        with pytest.raises(ValueError, match=message):
            model("y ~ x", frame, weights=given)


@pytest.mark.parametrize(
    ("rewrite", "message"),
    [
        (lambda d: d.to_csv(index=False, sep=";", decimal=","), "sep=';'"),
        (lambda d: d.to_csv(index=False, sep="\t"), "another separator"),
        (lambda d: "Trial data,,\n" + d.to_csv(index=False), "title or empty row"),
        (lambda d: "Trial data\n" + d.to_csv(index=False), "title or empty row"),
        (lambda d: d.to_csv(index=False).replace("g,", " g, ", 1), "stray spaces"),
        (lambda d: d.rename(columns=str.upper).to_csv(index=False), "Did you mean 'Y'"),
        (lambda d: d.to_csv(index=False, decimal=","), "numbers as text"),
        (lambda d: d.to_csv(index=False) * 2, "numbers as text"),
        (lambda d: d.to_csv(index=False).replace("\n", "\n(cm),,\n", 1), r"text.*'\(cm\)'"),
    ],
)
def test_misread_files_name_the_cause(frame, rewrite, message):
    with pytest.raises(ValueError, match=message):
        model("y ~ x + g", pd.read_csv(io.StringIO(rewrite(frame[["x", "g", "y"]]))))


def test_blank_rows_and_a_saved_index(frame):
    text = frame.to_csv(index=False).replace("\n", "\n,,,,,\n\n", 5)
    clean, read = (
        model("y ~ x + C(k) + g", frame),
        model("y ~ x + C(k) + g", pd.read_csv(io.StringIO(text))),
    )
    assert read._record.encoder.layout.labels == clean._record.encoder.layout.labels
    np.testing.assert_allclose(read.exog, clean.exog)
    with pytest.warns(UserWarning, match="Unnamed: 0.*row numbers"):
        model("y ~ .", pd.read_csv(io.StringIO(frame.to_csv())))


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("longley", "TOTEMP ~ ."),
        ("stackloss", "STACKLOSS ~ .^2"),
        ("statecrime", "log(violent) ~ . - murder"),
        ("grunfeld", "log(invest) ~ ns(log(value), 3) + log(capital) + firm + factor(year)"),
        ("anes96", "selfLR ~ bs(age, 5) + C(educ) + C(PID) * TVnews + log(popul + 1)"),
        ("fair", "rate_marriage ~ poly(age, 3) + C(occupation) + religious"),
        ("fertility", "`2010` ~ `1960` + `1980` + `2000`"),
    ],
)
@pytest.mark.filterwarnings("ignore:The residual variance differs")
def test_public_data_sets_fit_predict_and_reload(name, formula, tmp_path):
    data = getattr(sm.datasets, name).load_pandas().data
    res = quick(model(formula, data))
    res.save(tmp_path / "fit")
    loaded = gs.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(res.summary())
    pd.testing.assert_series_equal(
        loaded.predict(data).loc[res.fittedvalues.index], res.fittedvalues
    )
    assert res.resid.var() < res.model.endog.var(ddof=1)
