"""Columns as they come from SAS, Stata and spreadsheets are read rightly, or refused by name."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, new_design

#: What pd.read_sas makes of a zero in a transport file.
SAS_ZERO = 5.397605346934028e-79


@pytest.fixture
def sas(frame):
    return frame.assign(g=[e.encode() for e in frame.g], n=np.resize([SAS_ZERO, 1, 2], 60))


@pytest.mark.parametrize(
    "term", ["g", "I(g != 'a')", "I(g %in% c('a', 'c'))", "C(g, Treatment('b'))", "I(g == b'a')"]
)
def test_bytes_are_text(frame, sas, term):
    fitted, right = model(f"y ~ {term}", sas), model(f"y ~ {term}", frame)
    assert fitted.exog_names == right.exog_names and len(right.exog_names) > 1
    for design in (fitted.exog, new_design(fitted, frame), new_design(right, sas)):
        np.testing.assert_array_equal(design, right.exog)
    assert model("y ~ x", sas, subset="g != 'a'").endog.tolist() == frame.y[frame.g != "a"].tolist()


def test_bytes_in_another_encoding_are_pointed_out(frame):
    data = frame.assign(town=np.resize(np.array([b"Bern", b"Z\xfcrich"], object), 60))
    with pytest.warns(UserWarning, match="'town'.*Latin-1"):
        assert model("y ~ town", data).exog_names[1] == "town[T.Zürich]"


def test_a_zero_from_sas_is_zero(sas):
    positive = np.arange(60) % 3 > 0
    np.testing.assert_array_equal(model("y ~ I(n > 0)", sas).exog[:, 1], positive)
    assert model("y ~ 0 + C(n)", sas).exog_names[0] == "C(n)[0.0]"
    assert model("y ~ x", sas, weights="n").endog.tolist() == sas.y[positive].tolist()
    assert model("n ~ x", sas).endog[0] == 0
    with pytest.raises(ValueError, match=r"log\(n\) is infinite"):
        model("y ~ log(n)", sas)
    assert sas.n[0] == SAS_ZERO


@pytest.fixture
def stata(frame, tmp_path):
    data = frame[["y"]].assign(
        age=np.r_[20:78, 99, 99],
        smokes=np.resize([3, 1, 2], 60),
        dose=np.resize(np.float32([0.1, 0.7, np.nan]), 60),
    )
    labels = {"age": {99: "refused"}, "smokes": {1: "1. Never", 2: "2. Some", 3: "3. Daily"}}
    data.to_stata(tmp_path / "survey.dta", value_labels=labels)
    return tmp_path / "survey.dta"


@pytest.mark.parametrize("term", ["age", "log(age)", "I(age > 50)", "s(age)", "as.numeric(age)"])
def test_a_number_with_a_value_label_is_refused(stata, term):
    with pytest.raises(ValueError, match="'age'.*'refused'.*convert_categoricals=False"):
        model(f"y ~ {term}", pd.read_stata(stata))


def test_statas_labels_floats_and_missing_codes(stata):
    data = pd.read_stata(stata)
    assert model("y ~ smokes", data).exog_names[1:] == ["smokes[T.2. Some]", "smokes[T.3. Daily]"]
    for term in (
        "I(dose >= 0.7)",
        "I(dose > 0.1)",
        "I(dose %in% 0.7)",
        "cut(dose, c(0, 0.1, 0.7))",
    ):
        assert model(f"y ~ {term}", data).exog[:, 1].tolist() == [0, 1] * 20
    coded = model("y ~ dose", pd.read_stata(stata, convert_missing=True))
    np.testing.assert_allclose(coded.exog[:, 1], [0.1, 0.7] * 20, 1e-7)


@pytest.mark.parametrize(
    "labels",
    [
        ["1. Never", "2. Sometimes", "3. Often"],
        ["0 years", "1-5 years", "6-9 years"],
        ["10 mg", "20 mg", "40 mg"],
        ["18-24", "25-44", "65+"],
        ["0", "1", "2 or more"],
        ["1st", "2nd", "3rd"],
    ],
)
def test_labels_that_start_with_digits_are_a_factor(frame, labels):
    fitted = model("y ~ v", frame.assign(v=np.resize(labels, 60)))
    assert fitted.exog_names[1:] == [f"v[T.{each}]" for each in labels[1:]]


@pytest.mark.parametrize("form", ["{},5", "{} kg", "${}", "{}%", "1,{}00", " {}"])
def test_numbers_as_text_are_refused(frame, form):
    with pytest.raises(ValueError, match="'amount' holds numbers as text"):
        model("y ~ amount", frame.assign(amount=[form.format(j % 25) for j in range(60)]))


@pytest.mark.parametrize(
    "cell", ["<i>a</i>", "a\t4.5", "a&nbsp;", "\x1b[31ma\x1b[0m", "#REF!", '"a"', "g", "Ã©"]
)
def test_a_spoilt_cell_is_pointed_out(frame, cell):
    with pytest.warns(UserWarning, match="spoilt cell") as caught:
        model("y ~ g", frame.assign(g=[cell, *frame.g[1:]]))
    assert repr(cell) in str(caught[0].message)


@pytest.mark.parametrize("formula", ["y ~ x + (1 | g)", "Surv(x, z > 0) ~ k + strata(g)"])
@pytest.mark.parametrize(("cell", "message"), [("a ", "differ only in"), ("", "missing value")])
def test_a_misspelt_cluster_or_stratum_is_pointed_out(frame, formula, cell, message):
    with pytest.warns(UserWarning, match=message):
        model(formula, frame.assign(g=[cell, *frame.g[1:]]))


@pytest.mark.parametrize(
    "term",
    ["C(v)", "C(v, Sum)", "C(v, levels=np.unique(v))", "factor(v, labels=np.arange(3.0))", "c",
     "relevel(factor(v), '21')", "pd.cut(v, 2)", "C(np.float32(v))", "0 + c"],
)  # fmt: skip
def test_levels_print_without_numpys_types(frame, term):
    values = np.resize([7.0, 14.0, 21.0], 60)
    held = pd.Categorical(values, pd.Index(list(np.unique(values)), object))
    fitted = model(f"y ~ {term}", frame.assign(v=values, c=held))
    levels = [name[name.rindex("[") :] for name in fitted.exog_names[1:]]
    assert levels and not any("np." in each for each in levels)
