"""Plots for every family, and on axes that are the caller's."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick
from matplotlib.figure import Figure
from report.test_plots import assert_readable, visible_texts
from scipy import stats

from groupshrink.diagnostics import residuals as residual_checks

PANELS = {"dss": 2, "path": 1, "criteria": 1, "forest": 1, "residuals": 3, "random_effects": 1}


def intervals(ax):
    """Return the ends of each horizontal line, by the label of the nearest row."""
    labels = dict(
        zip(
            ax.get_yticks(),
            ax.yaxis.get_major_formatter().format_ticks(ax.get_yticks()),
            strict=True,
        )
    )
    segments = [segment for each in ax.collections for segment in each.get_segments()]
    return {labels[min(labels, key=lambda at: abs(at - s[0, 1]))]: s[:, 0] for s in segments}


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("student", "Posterior predictive check"),
        ("binomial", "Discrimination"),
        ("trials", "Normal quantiles"),
        ("poisson", "Rootogram"),
        ("cox", "least proportional of 3"),
    ],
)
def test_each_family_has_its_own_checks(fitted, name, title):
    figure = fitted(name).plot_residuals()
    assert title in figure.axes[2].get_title()
    assert_readable(figure)


def test_quantile_residuals_are_normal_only_if_the_model_holds(fitted):
    def residuals(fit):
        rng = np.random.default_rng(0)
        return residual_checks.quantile_residuals(
            fit, residual_checks.observations(fit.model.sample, 10**4, rng), rng
        )

    assert stats.kstest(residuals(fitted("trials")._fit), "norm").pvalue > 1e-4
    counts = pd.DataFrame({"y": np.random.default_rng(0).negative_binomial(1, 0.1, 200)})
    with pytest.warns(UserWarning, match="overdispersion"):
        assert residuals(quick(model("y ~ 1", counts, family="poisson"))._fit).std() > 2


def test_the_rootogram_counts_repeats(fitted, used_rows):
    res, data = fitted("poisson"), used_rows
    starts, observed, expected = residual_checks.count_frequencies(res._fit, res._fit.model.sample)
    means = np.exp(res.predict(which="linear"))
    assert (starts[0], observed[0]) == (0, data.repeats[data["count"] == 0].sum())
    assert expected[0] == pytest.approx(np.exp(-means) @ data.repeats)
    assert expected.sum() == pytest.approx(observed.sum()) == data.repeats.sum()


def test_an_effect_that_reverses_over_time_is_the_one_shown():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"steady": rng.normal(size=300), "crossing": rng.integers(2, size=300)})
    time = rng.exponential(np.exp(-data.steady)) ** np.where(data.crossing, 3, 1)
    with pytest.warns(UserWarning, match="not proportional"):
        res = quick(model("Surv(time) ~ steady + crossing", data.assign(time=time)))
    _, martingale, drift = res.plot_residuals().axes
    assert drift.get_title().startswith("crossing")
    np.testing.assert_allclose(
        np.sort(martingale.collections[0].get_offsets()[:, 1]), np.sort(res.resid)
    )


def test_a_forest_of_ratios(fitted, used_rows):
    res = fitted("binomial")
    figure = res.plot_forest(exponentiate=True)
    (ax,), ends = figure.axes, res.conf_int()
    drawn = intervals(ax)
    np.testing.assert_allclose(drawn["arm=drug"], np.exp(ends.loc["arm[T.drug]"]))
    np.testing.assert_allclose(drawn["x"], np.exp(ends.loc["x"] * used_rows.x.std(ddof=0)))
    assert ax.get_xscale() == "log"
    assert "unpenalised" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert_readable(figure)
    sparse = res.select(size=1)
    drawn = intervals(sparse.plot_forest(standardized=False, exponentiate=True).axes[0])
    assert set(drawn) == {"x", "z"}
    np.testing.assert_allclose(drawn["x"], np.exp(sparse.conf_int().loc["x"]))


def test_a_forest_clips_nothing_and_has_no_basis_functions(fitted, family):
    (ax,) = fitted(family, bare=True).plot_forest(standardized=False).axes
    drawn, (low, high) = intervals(ax), ax.get_xlim()
    assert low < np.min(list(drawn.values())) and np.max(list(drawn.values())) < high
    assert {"x", "x (straight part)"} & set(drawn) and not any("basis" in label for label in drawn)


def test_every_level_keeps_a_label_of_its_own(frame):
    names = [
        f"Regional teaching hospital number {j} of the northern health board" for j in range(30)
    ]
    (ax,) = quick(model("y ~ place", frame.assign(place=names * 2))).plot_forest().axes
    assert len(intervals(ax)) == 29
    assert_readable(ax.figure)


def test_selection_plots_explain_themselves(fitted):
    note = " ".join(fitted("gaussian").plot_dss().get_suptitle().split())
    assert "even the empty model is above zero" in note
    assert "share of what the unpenalised terms and random effects leave" in note
    res = fitted("cox")
    sparse = res.select("fdr", q=0.2)
    threshold, points = sparse.plot_criteria().axes[0].lines
    assert threshold.get_xdata()[0] == 0.2
    np.testing.assert_allclose(points.get_xdata(), np.unique(res.anova()["qvalue"]).clip(1e-4))
    for figure in (sparse.plot_dss(), sparse.plot_path()):
        assert "chosen by fdr at q=0.2" in [text.get_text() for text in visible_texts(figure)]
        assert_readable(figure)


def test_random_effects(fitted):
    res = fitted("gaussian", bare=True)
    figure = res.plot_random_effects("site", alpha=0.5)
    for ax, (_, means) in zip(figure.axes, res.random_effects["site"].items(), strict=True):
        order = means.sort_values(ascending=False)
        assert list(intervals(ax)) == order.index.tolist()
        np.testing.assert_allclose(ax.lines[1].get_xdata(), order)
    assert_readable(figure)
    assert "sd(z | site)" in [ax.get_title() for ax in res.plot_trace().axes]
    with pytest.raises(ValueError, match="factor must be one of 'site'"):
        res.plot_random_effects("sight")
    with pytest.raises(ValueError, match="no random effects"):
        fitted("cox").plot_random_effects()


def test_thousands_of_levels():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat([f"$\\p{j}$" for j in range(2000)], 2)})
    data["y"] = np.repeat(rng.normal(size=2000), 2) + rng.normal(size=4000)
    res = model("y ~ (1 | id)", data).fit(draws=20, warmup=20, chains=1, seed=0)
    (ax,) = res.plot_random_effects().axes
    assert len(ax.collections[0].get_segments()) == 2000
    assert res.random_effects["id"]["Intercept"].idxmax() in ax.texts[0].get_text()
    assert_readable(ax.figure)


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("plot", PANELS)
@pytest.mark.sampled(2)
@pytest.mark.long
def test_the_callers_axes_are_not_damaged(fitted, plot, scale):
    figure = Figure(dpi=30)
    axes = figure.subplots(1, PANELS[plot], sharey=True, squeeze=False)[0]
    for ax in axes:
        ax.plot([1, 2], [1, 3], label="mine")
        ax.set(xscale=scale, yscale=scale, title="Title", xlabel="Across")
    legend = axes[0].legend()
    for _ in range(2):
        getattr(fitted("trials"), f"plot_{plot}")(ax=axes if len(axes) > 1 else axes[0])
    figure.draw_without_rendering()
    assert legend in axes[0].get_children()
    for ax in axes:
        assert (ax.get_xscale(), ax.get_yscale()) == (scale, scale)
        assert (ax.get_title(), ax.get_xlabel()) == ("Title", "Across")
        assert ax.get_ylim()[0] <= 1 and ax.get_ylim()[1] >= 3
        assert len(ax.lines) + len(ax.collections) > 1


def test_forests_of_different_models_share_rows_by_label(fitted):
    left, right = Figure().subplots(1, 2, sharey=True)
    fits = {left: fitted("trials"), right: fitted("student")}
    for ax, res in fits.items():
        res.plot_forest(standardized=False, ax=ax)
    for ax, res in fits.items():
        expected = res.summary_frame().set_index("label").drop("Intercept")
        assert set(intervals(ax)) == set(expected.index)
        for label, ends in intervals(ax).items():
            np.testing.assert_allclose(ends, expected.loc[label, ["lower", "upper"]])
