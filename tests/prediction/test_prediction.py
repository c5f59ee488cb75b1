import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import Z, model, quick

import groupshrink as gs


@pytest.fixture(params=["posterior", "selection"])
def predictor(request, frame):
    res = quick(model("y ~ bs(x, 4) + scale(z) + g", frame))
    return res if request.param == "posterior" else res.select()


def test_a_row_alone_gives_what_it_gives_in_a_batch(predictor, frame):
    batch = predictor.get_prediction(frame).summary_frame()
    assert list(batch) == [
        "mean",
        "mean_se",
        "mean_ci_lower",
        "mean_ci_upper",
        "obs_ci_lower",
        "obs_ci_upper",
    ]
    np.testing.assert_allclose(batch["mean"], predictor.predict())
    one = frame.iloc[[4]]
    for row in (
        one,
        frame.iloc[4],
        frame.iloc[4].to_dict(),
        one.to_dict("list"),
        one.astype({"g": "category"}),
    ):
        np.testing.assert_allclose(
            predictor.get_prediction(row).summary_frame(), batch.iloc[[4]], rtol=1e-12
        )
    assert predictor.get_prediction(frame.iloc[:0]).summary_frame().shape == (0, 6)


def test_missing_values_stay_in_place(predictor, frame):
    new = frame.head(5).set_axis(list("abbcd"))
    new.iloc[1, 0], new.iloc[3, 3] = np.nan, None
    table = predictor.get_prediction(new).summary_frame()
    assert table.index.equals(new.index)
    assert table.isna().all(axis=1).tolist() == table.isna().any(axis=1).tolist() == [0, 1, 0, 1, 0]
    np.testing.assert_allclose(table["mean"].iloc[::2], predictor.predict().iloc[:5:2])
    assert predictor.predict({"x": None, "z": 0, "g": "a"}).isna().all()
    assert np.isnan(predictor.get_prediction(new).sample(3)).all(axis=0).tolist() == [0, 1, 0, 1, 0]


def test_bad_new_rows(predictor, frame):
    x = frame.x  # noqa: F841 (a variable of this name must not stand in for the column)
    for new, message in [
        (frame.assign(g="d"), "g has the level 'd'.*knows 'a', 'b', 'c'"),
        (frame.drop(columns="x"), "no column 'x'"),
        (frame.assign(x="1,5"), "'x' holds numbers as text"),
        (frame.assign(x=np.inf), "is (infinite|undefined) in row 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            predictor.predict(new)
    with pytest.raises(TypeError, match="DataFrame or a dict"):
        predictor.predict(np.ones((2, 3)))
    with pytest.warns(UserWarning, match=r"outside .* bs\(\)"):
        assert np.isfinite(predictor.predict({"x": 9, "z": 0, "g": "a"})).all()


def by_group(values, groups):
    return values - values.groupby(groups).transform("mean")


@pytest.mark.parametrize(
    "right",
    [
        "x.rank()",
        "pd.qcut(x, 3)",
        "cut(x, 3)",
        "np.cumsum(z)",
        "by_group(x, g)",
        "bs(x.rank(), 4)",
    ],
)
def test_terms_that_depend_on_other_rows_fit_but_do_not_predict(frame, right):
    res = quick(model(f"y ~ {right}", frame))
    assert len(res.fittedvalues) == 60
    with pytest.raises(ValueError, match=r"center\(\)"):
        res.predict(frame.head())


@pytest.mark.filterwarnings("ignore:Pareto k")
def test_offsets(frame):
    shifted = quick(model("I(y - z) ~ x + g", frame))
    by_numbers = quick(model("y ~ x + g", frame, offset=frame.z))
    for res, options in (
        (quick(model("y ~ x + offset(z) + g", frame)), {}),
        (quick(model("y ~ x + g", frame, offset="z")), {}),
        (by_numbers, {"offset": frame.z}),
    ):
        np.testing.assert_allclose(res.resid, shifted.resid)
        np.testing.assert_allclose(
            res.select().predict(frame, **options), shifted.select().predict() + frame.z
        )
        ours, theirs = res.get_prediction(frame, **options), shifted.get_prediction()
        np.testing.assert_allclose(
            ours.summary_frame().obs_ci_upper, theirs.summary_frame().obs_ci_upper + frame.z
        )
        assert res.loo().elpd == pytest.approx(shifted.loo().elpd)
    with pytest.raises(ValueError, match="pass offset="):
        by_numbers.predict(frame)
    with pytest.raises(ValueError, match="offset= is only for"):
        shifted.predict(frame, offset=frame.z)


def test_new_columns_take_their_training_type(frame):
    ordered = pd.Categorical(frame.g, ["c", "a", "b"], ordered=True)
    frame = frame.assign(o=ordered, t=pd.to_datetime(frame.k, unit="D"))
    res = quick(model("y ~ I(o >= 'a') + o.cat.codes + I(t > '1970-01-03') + I(k == 1)", frame))
    for row in range(3):
        assert res.predict(frame.iloc[row].to_dict())[0] == pytest.approx(res.fittedvalues[row])
    for change, message in ({"t": "1/2/1970"}, "dates"), ({"o": "d"}, "order"):
        with pytest.raises(ValueError, match=message):
            res.predict(frame.assign(**change))
    with pytest.warns(gs.DataWarning), pytest.raises(ValueError, match="as text"):
        res.predict(frame.assign(k="1"))


def test_weights_set_the_noise_of_new_rows(frame):
    res = quick(model("y ~ x", frame, weights="k"))
    expected = res.get_prediction().summary_frame()
    np.testing.assert_allclose(res.get_prediction(frame).summary_frame(), expected)
    with pytest.warns(UserWarning, match="weight 1"):
        unweighted = res.get_prediction(frame[["x"]]).summary_frame()
    np.testing.assert_allclose(unweighted[frame.k == 1], expected[frame.k == 1])
    assert (unweighted.obs_ci_upper > expected.obs_ci_upper)[frame.k > 1].all()


def test_predictive_draws(birth_fit, births):
    prediction = birth_fit.get_prediction(births.head(3))
    draws, table = prediction.sample(10_000, seed=0), prediction.summary_frame()
    assert np.array_equal(draws, prediction.sample(10_000, seed=0))
    variance = birth_fit.scale + table.mean_se**2
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=Z * np.sqrt(2 / 10_000))
    assert np.all(np.abs(draws.mean(axis=0) - table["mean"]) < Z * np.sqrt(variance / 10_000))


@pytest.mark.long
def test_prediction_intervals_cover_held_out_rows():
    covered = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(400, 12))
        y = X[:, 0] - X[:, 5] / 2 + rng.normal(size=400)
        res = gs.GroupShrink(y[:100], X[:100], np.arange(12) // 3).fit(
            draws=250, warmup=100, seed=seed
        )
        tables = [each.get_prediction(X[100:]).summary_frame() for each in (res, res.select())]
        covered.append(
            [np.mean((t.obs_ci_lower < y[100:]) & (y[100:] < t.obs_ci_upper)) for t in tables]
        )
    assert np.all(
        np.abs(np.mean(covered, axis=0) - 0.95) < Z * np.std(covered, axis=0, ddof=1) / np.sqrt(20)
    )


def test_many_new_rows_never_meet_all_draws_at_once(frame):
    res = model("y ~ x + g", frame).fit(draws=250, warmup=50, seed=0)
    new = pd.DataFrame({"x": np.linspace(1, 5, 40_000), "g": "a"})
    tracemalloc.start()
    res.get_prediction(new).summary_frame()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 40_000 * 1000 / 5


@pytest.mark.long
def test_threads_give_what_one_thread_gives(birth_fit, births):
    many = births.iloc[np.arange(12_000) % 189]
    table = birth_fit.get_prediction(many).summary_frame()
    np.testing.assert_allclose(table, birth_fit.get_prediction().summary_frame().loc[many.index])
