"""Values that are equal but for their type, rounding or spelling."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick
from hypothesis import given
from hypothesis import strategies as st

from groupshrink.formula.functions.spellings import as_meant, as_written

IDS = np.arange(60) % 6


def in_two_ways(first, second):
    return pd.Series([*map(first, IDS[:30].tolist()), *map(second, IDS[30:].tolist())])


@given(st.integers(-(2**53), 2**53))
def test_a_whole_number_is_the_same_however_it_is_written(n):
    assert as_written(n) == as_written(float(n)) == as_written(str(n)) != as_written(n + 1)
    assert {as_meant(e) for e in (n, float(n), f" {n:020d}", f"{n}.0")} == {str(n)}


@pytest.mark.parametrize(
    "labels",
    [
        in_two_ways(int, str),
        in_two_ways(float, str),
        in_two_ways(lambda j: j / 10, lambda j: j * 0.1),
        in_two_ways(lambda j: j / 10, lambda j: float(np.float32(j / 10))),
        in_two_ways(int, str).astype("category"),
        in_two_ways(lambda j: pd.Timestamp(2020, 1, j + 1), lambda j: f"2020-01-0{j + 1}"),
    ],
)
def test_labels_that_are_written_alike_are_one(frame, labels):
    frame["id"] = labels
    res = quick(model("y ~ x + (1 | id)", frame))
    np.testing.assert_array_equal(res.model._record.sample.clusters[0].codes, IDS)
    np.testing.assert_allclose(res.predict(frame), res.predict())
    assert len(model("Surv(x, z > 0) ~ y + strata(id, g)", frame)._record.layout.strata) == 6


@pytest.mark.parametrize(
    "formula", ["y ~ (1 | id)", "Surv(x, z > 0) ~ y + strata(id)", "y ~ C(id)"]
)
@pytest.mark.parametrize("other", ["{:02d}".format, "{}.0".format, " {}".format])
def test_labels_that_might_differ_are_kept_apart_with_a_warning(frame, formula, other):
    with pytest.warns(UserWarning, match="id.? has levels that differ only"):
        model(formula, frame.assign(id=in_two_ways(str, other)))


def test_long_labels_in_floats_are_pointed_out(frame):
    with pytest.warns(UserWarning, match="id holds labels .* float32"):
        model("y ~ (1 | id)", frame.assign(id=np.float32(123_456_789 + 4 * IDS)))


@pytest.mark.parametrize(
    "known, new, warns",
    [
        (int, str, False),
        (str, float, False),
        (lambda j: j / 10, lambda j: np.float32(j / 10), False),
        (lambda j: j / 10, lambda j: j * 0.1, False),
        ("{:03d}".format, int, True),
        (int, "{:03d}".format, True),
        ("P{}".format, "p{} ".format, True),
    ],
)
@pytest.mark.long
def test_a_known_label_is_known_in_another_spelling(frame, known, new, warns, recwarn):
    frame = frame.assign(id=in_two_ways(known, known), y=frame.y + 3 * IDS)
    other = frame.assign(id=in_two_ways(new, new))
    res = quick(model("y ~ x + (1 | id)", frame))
    np.testing.assert_array_equal(res.predict(other), res.predict(frame))
    assert any("taken as" in str(each.message) for each in recwarn) == warns
    cox = quick(model("Surv(x, z > 0) ~ k + strata(id)", frame))
    np.testing.assert_array_equal(*(cox.predict_survival(e, [2]) for e in (other, frame)))


def test_a_label_that_could_be_two_known_ones_is_new(frame):
    with pytest.warns(UserWarning, match="differ only"):
        res = quick(model("y ~ (1 | id)", frame.assign(id=np.resize(["01", "001", "2"], 60))))
    with pytest.warns(UserWarning, match="could be any of '001', '01', and is taken as new"):
        assert res.predict({"id": [1]})[0] == res.predict({"id": ["other"]})[0]


@pytest.mark.parametrize(
    "test",
    ["v == 'yes'", "'yes' != v", "v %in% c('yes', 'maybe')", "v.isin(['yes'])", "v.eq('yes')",
     "np.isin(v, ['yes'])", "v.map({'yes': 1, 'no': 0}).astype(float).fillna(0) > 0", "v == w"],
)  # fmt: skip
@pytest.mark.parametrize("kind", [object, "category"])
def test_a_comparison_names_the_spelling_that_it_misses(frame, test, kind):
    frame["w"] = np.resize(["yes", "no", "no", "yes"], 60)
    frame["v"] = pd.Series(np.resize(["yes", "no", "yes", "Yes ", "no"], 60), dtype=kind)
    for formula, subset in (
        (f"y ~ I({test})", None),
        (f"Surv(x, {test}) ~ z", None),
        ("y ~ x", test),
    ):
        with pytest.warns(UserWarning, match="takes 'Yes ' as different from 'yes'"):
            model(formula, frame, subset=subset)


@pytest.mark.parametrize(
    "values, test, message",
    [
        ([1, "1", 0], "v == 1", "takes '1' as different from 1"),
        ([0.3, 0.1 + 0.2, 0], "v == 0.3", "takes 0.30000000000000004 as different"),
        (["yes", "no", "<b>yes</b>"], "v == 'yes'", "looks like a spoilt cell"),
        (["yes", "no", "?"], "v == 'yes'", "takes '\\?' as a value"),
    ],
)
def test_other_near_misses(frame, values, test, message):
    with pytest.warns(UserWarning, match=message):
        model(f"y ~ I({test})", frame.assign(v=values * 20))


def test_a_comparison_is_checked_in_new_rows_too(frame):
    res = quick(model("y ~ I(g == 'a')", frame))
    with pytest.warns(UserWarning, match="takes 'A' as different"):
        res.predict({"g": ["A"]})


@pytest.mark.parametrize("test", ["v %in% c('yes', 'Yes')", "v == 'yes' | v == 'Yes'", "w == '+'"])
def test_a_comparison_that_misses_nothing_is_quiet(frame, test):
    fitted = model(f"y ~ I({test})", frame.assign(v=["yes", "Yes", "no"] * 20, w=list("++-") * 20))
    assert fitted.exog[:, 1].sum() == 40


@pytest.mark.parametrize("kind", [float, np.float32])
def test_frequencies_may_be_whole_but_for_rounding(frame, kind):
    counts = np.arange(1, 61)
    nearly = (counts / 49).astype(kind) * 49
    assert np.any(nearly != counts)
    found = model("y ~ x", frame, freq_weights=nearly)._record.sample.frequencies
    np.testing.assert_array_equal(found, counts)
    with pytest.raises(ValueError, match=r"has 1\.001"):
        model("y ~ x", frame, freq_weights=counts + 0.001)
