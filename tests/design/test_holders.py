"""One table gives one design, whichever library holds it."""

import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import model, new_design
from hypothesis import given, settings
from hypothesis import strategies as st

from groupshrink.design.records import RowOptions
from groupshrink.formula.builder import design_from_formula

ROWS = 14
FORMULAS = [
    "y ~ x + k + on + text + level",
    "y ~ I(single >= 0.7) + C(k) + I(level > 'c') + ifelse(on, x, 0) + C(id)",
    "y ~ t.dt.hour + as.numeric(t - mean(t)) + as.numeric(day) + as.numeric(span / 7)",
    "Surv(span, on) ~ x + strata(level, day) + (1 | id)",
    "cbind(k, 9 - k) ~ s(y, k=3) + (x | text:level) + (1 | single)",
]


def in_polars(table):
    levels = pl.Enum(list(table.level.cat.categories))
    return pl.from_pandas(table).with_columns(pl.col("level").cast(pl.String).cast(levels))


def in_lists(table):
    return {**in_polars(table).to_dict(as_series=False), **table[["level", "single"]]}


HOLDERS = {
    "nullable": lambda d: d.convert_dtypes(convert_integer=False),
    "objects": lambda d: d.astype(dict.fromkeys(["x", "k", "on", "text", "t", "id"], object)),
    "bytes": lambda d: d.assign(text=d.text.astype(object).map(str.encode, na_action="ignore")),
    "Arrow table": lambda d: pa.table(d).replace_schema_metadata(),
    "Arrow columns": lambda d: dict(zip(d, pa.table(d).columns, strict=True)),
    "Arrow in pandas": lambda d: pa.table(d).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": in_polars,
    "polars columns": lambda d: in_polars(d).to_dict(),
    "polars in Arrow": lambda d: in_polars(d).to_arrow(),
    "lists": in_lists,
}


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    order = draw(st.permutations(["a", "b", "c", "unused"]))
    zone = draw(st.sampled_from([None, "UTC", "Asia/Kolkata", "America/New_York"]))
    seconds = pd.to_timedelta(rng.integers(1, 10**7, ROWS), "s")
    first = datetime.date(1969, 12, 31)
    table = pd.DataFrame(
        {
            "x": rng.normal(size=ROWS),
            "single": np.resize(np.float32([0.5, 0.7, 0.9]), ROWS),
            "k": pd.array(rng.integers(0, 4, ROWS)),
            "id": pd.array(draw(st.sampled_from([0, 2**60])) + np.arange(ROWS) % 4),
            "on": pd.array(rng.random(ROWS) < 0.5),
            "text": rng.choice(["é", "B", "a b"], ROWS),
            "level": pd.Categorical(np.resize(["a", "b", "c"], ROWS), order, ordered=True),
            "t": (pd.Timestamp("2021-03-01", tz=zone) + seconds).as_unit("ns"),
            "day": [first + datetime.timedelta(j % 2) for j in range(ROWS)],
            "span": seconds.as_unit("ns"),
        }
    )
    for name in draw(st.sets(st.sampled_from(list(table)), max_size=5)):
        table[name] = table[name].mask(table.index == draw(st.integers(0, ROWS - 1)))
    return table.assign(y=rng.normal(size=ROWS))


def numbers(rows):
    clusters = [part for each in rows.clusters for part in (each.codes, each.values)]
    strata = [] if rows.strata is None else [rows.strata]
    return np.column_stack([rows.X, rows.offset, *clusters, *strata])


@pytest.mark.long
@settings(max_examples=4)
@pytest.mark.parametrize("formula", FORMULAS)
@given(table=tables(), unit=st.sampled_from(["s", "ms", "us", "ns"]))
def test_one_table_in_every_holder_gives_one_design(formula, table, unit):
    other = table.assign(t=table.t.dt.as_unit(unit), span=table.span.dt.as_unit(unit))
    with warnings.catch_warnings(action="ignore"):
        encoder, sample, _ = design_from_formula(formula, table, {}, RowOptions())
        for name, hold in HOLDERS.items():
            data = hold(other)
            found, rows, _ = design_from_formula(formula, data, {}, RowOptions())
            assert found.layout.labels == encoder.layout.labels, name
            assert found.layout.random == encoder.layout.random, name
            np.testing.assert_array_equal(rows.rows, sample.rows, name)
            np.testing.assert_array_equal(rows.y, sample.y, name)
            # A row that was dropped may be the only one of its level or stratum.
            used = hold(other.iloc[sample.rows].reset_index(drop=True))
            for each in (rows, *encoder.encode(used, strata=True).blocks()):
                np.testing.assert_allclose(numbers(each), numbers(sample), 0, 1e-9, err_msg=name)


@pytest.mark.parametrize(
    "hold",
    [
        lambda codes: pa.DictionaryArray.from_arrays(codes, [30, 10, 20]),
        lambda codes: pd.arrays.ArrowExtensionArray(
            pa.DictionaryArray.from_arrays(codes, [30, 10, 20])
        ),
        lambda codes: pl.Series(np.array(["30", "10", "20"])[codes]).cast(
            pl.Enum(["30", "10", "20"])
        ),
    ],
)
def test_levels_keep_their_order(frame, hold):
    codes = np.arange(60) % 3
    fitted = model("y ~ dose", {"y": frame.y, "dose": hold(codes)})
    assert fitted.exog_names[1:] == ["dose[T.10]", "dose[T.20]"]
    np.testing.assert_array_equal(fitted.exog[:, 1:], np.c_[codes == 1, codes == 2])


def test_a_polars_categorical_of_digits_is_a_factor(frame):
    data = pl.from_pandas(frame).with_columns(pl.col("k").cast(pl.String).cast(pl.Categorical))
    np.testing.assert_array_equal(model("y ~ k", data).exog, model("y ~ C(k)", frame).exog)


def test_rarer_holders(frame):
    text = frame.g.mask(frame.g == "a")
    for held in (
        np.ma.masked_equal(np.array(frame.g, "U"), "a"),
        pd.arrays.ArrowExtensionArray(pa.array(text).cast(pa.string_view())),
    ):
        fitted = model("y ~ g", {"y": frame.y, "g": held})
        np.testing.assert_array_equal(fitted.exog[:, 1], text.dropna() == "c")
    wide = pl.from_pandas(frame).with_columns(pl.col("k").cast(getattr(pl, "Int128", pl.Int64)))
    np.testing.assert_array_equal(model("y ~ k", wide).exog[:, 1], frame.k)


def test_long_integers_with_gaps_are_still_numbers(frame):
    data = frame.assign(n=(frame.k * 2**58).astype("Int64").mask(frame.index == 0))
    fitted = model("y ~ n + log2(n) + ifelse(is.na(n), 1, n)", data)
    np.testing.assert_allclose(fitted.exog[:, 1], frame.k[1:] * 2.0**58)
    np.testing.assert_allclose(fitted.exog[:, 2], 58 + np.log2(frame.k[1:]))
    np.testing.assert_allclose(new_design(fitted, data)[1:], fitted.exog)
