"""Intervals follow Rubin's rules for any number of frames, and the frames can be had back."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, quick
from scipy import stats

import groupshrink as gs

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.GroupShrinkWarning")


@pytest.mark.parametrize("count", [2, 3, 5, 20])
def test_intervals_are_rubins(count):
    rng = np.random.default_rng(count)
    data = pd.DataFrame({"x": rng.normal(size=400), "y": rng.normal(size=400)})
    frames = [
        data.assign(x=data.x.mask(data.index < 250, rng.normal(size=400))) for _ in range(count)
    ]
    each = [smf.ols("y ~ x", frame).fit() for frame in frames]
    means, within = [e.params.x for e in each], np.mean([e.bse.x**2 for e in each])
    total = within + (1 + 1 / count) * np.var(means, ddof=1)
    exact = stats.t((count - 1) / (1 - within / total) ** 2, np.mean(means), np.sqrt(total))
    res = model("y ~ x", frames, unpenalized="x").fit(10000, 50, 4, seed=0)
    width = np.ptp(exact.interval(0.95))
    for ends in (
        res.conf_int().loc["x"],
        res.summary_frame().loc["x", ["lower", "upper"]],
        res.contrast("x").iloc[0][["lower", "upper"]],
        res.effect("x", [0, 1]).iloc[0][["lower", "upper"]],
        res.select().conf_int().loc["x"],
    ):
        np.testing.assert_allclose(ends.astype(float), exact.interval(0.95), atol=0.06 * width)
    assert res.bse.x == pytest.approx(np.sqrt(total), rel=0.02)
    assert res.cov_params().x.x == pytest.approx(res.bse.x**2)
    assert res.contrast("x").prob_positive.item() == pytest.approx(exact.sf(0), abs=0.015)


def test_the_completed_frames_give_the_same_fit(births, tmp_path):
    births = births.set_axis(births.index + 100).assign(w=1.0 + births.ftv.to_numpy())
    lost = births.assign(
        lwt=births.lwt.mask(births.index % 5 == 0),
        race=births.race.mask(births.index % 7 == 0),
        bwt=births.bwt.mask(births.index == 101),
    )
    before, options = lost.copy(), {"unpenalized": "lwt + race", "sampling_weights": "w"}
    res = quick(model("bwt ~ lwt + race", lost, missing="impute", imputations=3, **options))
    res.save(tmp_path / "fit")
    for frames in res.imputed_data(), gs.load(tmp_path / "fit").imputed_data():
        assert len(frames) == 3 and frames[0].index.equals(lost.index.drop(101))
        assert frames[1].lwt.notna().all() and frames[1].race.dtype == births.race.dtype
        again = quick(model("bwt ~ lwt + race", frames, **options))
        np.testing.assert_allclose(again.params, res.params)
    assert again.imputed_data()[2].equals(frames[2])
    assert list(res.imputed_data()[0]) == list(lost) and lost.equals(before)
    with pytest.raises(ValueError, match="Nothing was imputed"):
        quick(model("bwt ~ lwt", births)).imputed_data()


def test_the_completed_frames_of_arrays(births):
    X = births[["lwt", "age"]].assign(lwt=births.lwt.mask(births.index % 5 == 0))
    frames = quick(gs.GroupShrink(births.bwt, X, missing="impute", imputations=2)).imputed_data()
    assert list(frames[0]) == ["lwt", "age", "bwt"] and frames[0].notna().all(axis=None)
    assert frames[1].lwt[X.lwt.notna()].equals(X.lwt.dropna())
