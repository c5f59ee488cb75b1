"""Hundreds of terms, on data with gaps, against the rows and columns that R gives."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, new_design, read_json

STORED = read_json("r_expressions.json")
TABLE = pd.DataFrame(STORED["data"]).assign(
    day=lambda d: pd.to_datetime(d.day),
    end=lambda d: pd.to_datetime(d.end),
    f=lambda d: pd.Categorical(d.f, ["unused", "c", "a", "b"]),
    y=lambda d: d.index + 0.5,
)


@pytest.mark.filterwarnings("ignore:.*Those rows are dropped")
@pytest.mark.parametrize("case", STORED["terms"], ids=lambda case: case["term"])
def test_rows_and_columns_are_rs(case):
    fitted, rows = model(f"y ~ {case['term']}", TABLE), case["rows"]
    expected = np.transpose(case["columns"])
    assert (fitted.endog - 0.5).tolist() == rows
    assert len(fitted.exog_names) - ("Intercept" in fitted.exog_names) == expected.shape[1]
    np.testing.assert_allclose(fitted.exog[:, -expected.shape[1] :], expected, 1e-10, 1e-10)
    if case["term"] != "cut(x, 3)":
        new = new_design(fitted, TABLE.iloc[rows[:-4:-1]])
        np.testing.assert_allclose(new, fitted.exog[:-4:-1], 1e-12, 1e-12)
