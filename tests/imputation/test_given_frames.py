"""Completed frames are pooled as they are given, or the trouble with them is named."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import model
from imputation.studies import RESPONSES, completed_frames, study

import groupshrink as gs

COMPLETE, DATA = study()
FRAMES = completed_frames(COMPLETE, DATA)


def fitted(formula, data, **options):
    return model(formula, data, **options).fit(draws=300, warmup=100, seed=0, n_jobs=1)


def with_other_responses(count=3):
    """Give a third of the rows the responses of other rows, as an imputation might."""
    rng, frames = np.random.default_rng(0), []
    for _ in range(count):
        donors = np.where(
            np.arange(len(COMPLETE)) % 3, np.arange(len(COMPLETE)), rng.permutation(len(COMPLETE))
        )
        names = ["y", "cost", "case", "count", "grade", "time", "event"]
        frames.append(COMPLETE.assign(**{name: COMPLETE[name].array[donors] for name in names}))
    return frames


@pytest.mark.long
@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.filterwarnings("ignore::groupshrink.AssumptionWarning")
@pytest.mark.sampled(2)
def test_imputed_responses_give_the_mean_of_the_frames_estimates(family, tmp_path):
    frames, formula = with_other_responses(), f"{RESPONSES[family]} ~ x"
    options = {"family": family, "unpenalized": "x"}
    pooled, each = (
        fitted(formula, frames, **options),
        [fitted(formula, f, **options) for f in frames],
    )
    assert pooled.nobs == len(COMPLETE)
    assert abs(pooled.params.x - np.mean([e.params.x for e in each])) < 0.2 * pooled.bse.x
    for remove_data in False, True:
        pooled.save(tmp_path / "fit", remove_data)
        opened = gs.load(tmp_path / "fit")
        assert str(opened.table()) == str(pooled.table())
        if family == "cox":
            with pytest.raises(ValueError, match="follow-up to be the same"):
                opened.predict_survival(COMPLETE, 1)
    if family in ("binomial", "cox"):
        pooled.report(tmp_path / "page.html")


def test_weights_and_offsets_may_differ_too():
    frames = [COMPLETE.assign(w=1.0 + j * (COMPLETE.x > 0), shift=j * COMPLETE.x) for j in (0, 2)]
    for options in {"weights": "w"}, {"offset": "shift"}:
        each = [fitted("y ~ x", f, unpenalized="x", **options).params.x for f in frames]
        assert fitted("y ~ x", frames, unpenalized="x", **options).params.x == pytest.approx(
            np.mean(each)
        )


def test_the_table_gives_average_counts_and_claims_nothing_observed():
    frames = [COMPLETE.assign(flag=np.arange(len(COMPLETE)) < count) for count in (40, 60)]
    text = " ".join(str(fitted("y ~ flag", frames).table()).split())
    assert re.search(r"False 190 \S+ reference True 50 ", text)
    assert "Counts are averaged over the imputations" in text and "observed" not in text


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([COMPLETE, COMPLETE.copy()], "frames are identical"),
        ([*FRAMES, FRAMES[1]], "Some of the frames are identical"),
        (
            [each.assign(z=each.z.mask(each.site == 0)) for each in FRAMES],
            "still have missing.*'z'",
        ),
    ],
)
@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_frames_that_are_not_multiple_imputations_are_named(frames, message, missing):
    with pytest.warns(gs.DataWarning, match=message):
        model("y ~ x + z", frames, missing=missing)


def test_stacked_imputations_are_refused_with_code_that_works():
    data = pd.concat([each.assign(**{".imp": j}) for j, each in enumerate([DATA, *FRAMES])])
    with pytest.raises(ValueError, match="several imputations, one under another") as error:
        model("y ~ x", data)
    frames = eval(re.search(r"\[frame.*> 0\]", str(error.value))[0], {"data": data})
    pd.testing.assert_series_equal(fitted("y ~ x", frames).params, fitted("y ~ x", FRAMES).params)
    assert len(model("y ~ x", data, subset=(data[".imp"] == 1).to_numpy()).endog) == len(DATA)


def test_subgroups_do_not_follow_the_first_frame():
    frames = [each.assign(band=np.where(each.x > 0, "high", "low")) for each in FRAMES]
    found = []
    for order in frames, frames[::-1]:
        with pytest.warns(gs.InterpretationWarning, match="frames differ in 'band'"):
            found.append(fitted("y ~ x + arm", order).means("arm", by="band")["mean"])
    np.testing.assert_allclose(*found, atol=0.03)


def test_rows_with_an_unknown_subset_are_counted():
    unknown = DATA.z.isna().sum()
    assert f"Rows dropped: {unknown}" in " ".join(
        str(fitted("y ~ arm", DATA, subset="z > -9").summary()).split()
    )
    with pytest.warns(gs.DataWarning, match=f"Dropped {unknown} rows in which the condition"):
        model("y ~ x", DATA, subset="z > -9", missing="impute")


def test_imputation_is_advised_only_where_it_would_keep_rows():
    with pytest.warns(gs.DataWarning, match="Missing values cost") as said:
        model("y ~ x", COMPLETE.assign(y=COMPLETE.y.mask(COMPLETE.site < 4)))
    assert "impute" not in str(said[0].message)
