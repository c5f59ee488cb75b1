import numpy as np
import pandas as pd
import pytest
from effects.test_effects import TRIAL, reloaded
from helpers import model, quick
from matplotlib.figure import Figure
from report.test_plots import assert_readable

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.ConvergenceWarning")


@pytest.fixture(scope="module")
def trial_fit():
    return quick(model("y ~ arm * base + noise", TRIAL, unpenalized=["arm", "base"]))


def test_effects_are_differences_of_predictions(frame):
    res = quick(model("y ~ x + I(x^2) + g + z * h", frame))
    curve, points, _, _, interaction = res.plot_effects(partial_residuals=True).axes
    base = {"x": 2, "g": "a", "z": 0, "h": "u"}

    def predicted(**changes):
        return res.predict(pd.DataFrame({**base, **changes})).to_numpy()

    x, effect = curve.lines[1].get_data()
    np.testing.assert_allclose(effect, predicted(x=x) - predicted(x=frame.x).mean())
    np.testing.assert_allclose(
        points.lines[1].get_ydata(), predicted(g=list("abc")) - predicted(g=["a"]), atol=1e-12
    )
    (z, first), (_, second) = (line.get_data() for line in interaction.lines[1:])
    both = np.isfinite(second - first)
    assert both.sum() > 50
    np.testing.assert_allclose(
        (second - first)[both], (predicted(z=z, h="v") - predicted(z=z))[both]
    )
    assert [text.get_text() for text in interaction.get_legend().get_texts()] == ["h = u", "h = v"]
    x, partial = curve.collections[1].get_offsets().T
    expected = res.resid + predicted(x=frame.x) - predicted(x=frame.x).mean()
    np.testing.assert_allclose(partial[np.argsort(x)], expected.iloc[np.argsort(frame.x)])


@pytest.mark.parametrize(
    "right",
    [
        "g * h",
        "x * z",
        "x * z * g",
        "te(cr(x, df=3), cr(z, df=3))",
        "C(k) + cut(x, c(0, 2, 9))",
        "0 + g + C(k // 2)",
    ],
)
def test_effects_of_other_terms(frame, right):
    assert_readable(quick(model(f"y ~ {right}", frame)).plot_effects())


def test_the_drug_is_shown_lowering_y(trial_fit):
    axes = trial_fit.plot_effects().axes
    expected = trial_fit.effect("arm").iloc[0]
    np.testing.assert_allclose(axes[0].lines[1].get_ydata(), [0, expected["mean"]])
    interval = axes[0].collections[0].get_segments()[1][:, 1]
    np.testing.assert_allclose(interval, expected[["lower", "upper"]])
    assert interval[0] < -5 < interval[1] < 0
    assert len({ax.get_ylim() for ax in axes}) == 1


def test_a_selection_shows_its_own_terms(trial_fit):
    selection = trial_fit.select(size=1)
    axes = selection.plot_effects().axes
    assert [ax.get_xlabel() for ax in axes] == ["arm", "base", "base"]
    assert axes[0].lines[1].get_ydata()[1] == pytest.approx(selection.effect("arm")["mean"].item())


def test_without_data_only_what_needs_no_average(trial_fit, tmp_path):
    saved = reloaded(trial_fit, tmp_path)
    arm, _, both, noise = saved.plot_effects().axes
    assert not arm.has_data() and "remove_data=True" in arm.texts[0].get_text()
    assert len(both.lines) == 3 and noise.has_data()
    with pytest.raises(ValueError, match="remove_data=True"):
        saved.plot_effects("arm")


@pytest.mark.parametrize(
    ("response", "family"), [("sick", "binomial"), ("Surv(wait, sick)", "cox")]
)
def test_ratios_are_on_log_axes(response, family):
    res = quick(model(f"{response} ~ arm + base", TRIAL, family=family))
    figure = res.plot_effects(partial_residuals=True)
    assert [ax.get_yscale() for ax in figure.axes] == ["log", "log"]
    x, ratio = figure.axes[1].lines[1].get_data()
    np.testing.assert_allclose(ratio, np.exp(res.params["base"] * (x - TRIAL.base.median())))
    assert_readable(figure)


def test_one_far_row_does_not_set_the_scale():
    data = TRIAL.assign(noise=TRIAL.noise.mask(TRIAL.index == 0, 200))
    res = quick(model("y ~ arm + noise", data, unpenalized=["arm", "noise"]))
    arm, noise = res.plot_effects().axes
    (low, high), ends = arm.get_ylim(), res.effect("arm")[["lower", "upper"]].to_numpy()[0]
    assert low < ends[0] and high - low < 1.3 * -ends[0]
    assert np.ptp(noise.collections[1].get_paths()[0].vertices[:, 1]) > 2 * (high - low)
    np.testing.assert_allclose(arm.collections[1].get_offsets()[:, 1], ends)
    assert arm.lines[1].get_markerfacecolor() == "none"


def test_labels_are_those_of_the_table(trial_fit):
    labels = {"arm": "Therapy", "arm=drug": "Drug X", "base": "Entry", "y": "SBP", "stage=a": "I"}
    arm, _, both, _ = trial_fit.plot_effects(labels=labels).axes
    assert [text.get_text() for text in arm.get_xticklabels()] == ["control", "Drug X"]
    assert [arm.get_xlabel(), both.get_xlabel()] == ["Therapy", "Entry"]
    assert arm.get_ylabel() == "Effect on SBP" and "averaged over Entry" in arm.get_title()
    assert both.get_legend().get_texts()[1].get_text() == "Therapy = Drug X"
    with pytest.raises(ValueError, match="Did you mean 'arm=drug'"):
        trial_fit.plot_effects(labels={"arm=drugs": "Drug X"})


def test_a_surface_keeps_to_the_data():
    data = TRIAL.assign(twin=TRIAL.base + TRIAL.noise)
    (ax,) = quick(model("y ~ te(cr(base, df=3), cr(twin, df=3))", data)).plot_effects().axes
    for line, twin in zip(ax.lines[1:], data.twin.quantile([0.1, 0.5, 0.9]), strict=True):
        x, effect = line.get_data()
        assert 0 < np.abs(x[np.isfinite(effect)] - twin).max() < 12


@pytest.mark.parametrize("count", [9, 90])
def test_every_level_has_its_label(count):
    levels = [f"General hospital of district {j:02}" for j in range(count)]
    data = TRIAL.assign(place=np.resize(levels, len(TRIAL)))
    figure = quick(model("y ~ base + place", data)).plot_effects()
    assert [" ".join(t.get_text().split()) for t in figure.axes[1].get_xticklabels()] == levels
    assert_readable(figure)


def test_the_callers_axes(trial_fit):
    levels, curve = Figure().subplots(1, 2, sharex=True, sharey=True)
    curve.set_xscale("log")
    curve.plot([100, 300], [0, 500])
    trial_fit.plot_effects(["arm", "base"], ax=[levels, curve])
    assert curve.get_xscale() == "log" and curve.get_xlim()[0] > 50
    assert curve.get_ylim()[0] < -20 and curve.get_ylim()[1] > 500
    assert [t.get_text() for t in levels.child_axes[0].get_xticklabels()] == ["control", "drug"]
    assert "drug" not in [t.get_text() for t in curve.get_xticklabels()]


def test_a_second_plot_keeps_the_labels_of_the_first(trial_fit):
    ax = Figure().subplots()
    ax.set_title("Mine")
    for res in trial_fit, trial_fit.select():
        res.plot_effects("arm", ax=ax)
    first, second = (line for line in ax.lines if line.get_marker() == "o")
    assert first.get_color() != second.get_color() and not ax.child_axes
    quick(model("y ~ stage", TRIAL)).plot_effects(ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["control", "drug"]
    assert [text.get_text() for text in ax.child_axes[0].get_xticklabels()] == list("abc")
    assert ax.get_title() == "Mine"
