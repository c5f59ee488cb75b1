from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import model, quick
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

PLOTS = ["dss", "path", "criteria", "forest", "effects", "trace", "residuals"]


def visible_texts(figure):
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    for ax in figure.axes:
        texts += [ax.title, ax.xaxis.label, ax.yaxis.label]
        texts += ax.get_legend().get_texts() if ax.get_legend() else []
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            pairs = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)
            texts += [label for place, label in pairs if low <= place <= high]
    return [text for text in texts if text.get_text()]


def assert_readable(figure):
    FigureCanvasAgg(figure).draw()
    boxes = [
        (text.get_text(), text.get_window_extent().padded(-1)) for text in visible_texts(figure)
    ]
    for text, box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for (first, one), (second, other) in combinations(boxes, 2):
        assert not one.overlaps(other), (first, second)


@pytest.mark.long
@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize("fit", ["birth_fit", "many_groups_fit"])
@pytest.mark.sampled(3)
def test_labels_neither_overlap_nor_leave_the_page(plot, fit, request):
    before = dict.copy(matplotlib.rcParams)
    figure = getattr(request.getfixturevalue(fit), f"plot_{plot}")()
    assert isinstance(figure, Figure)
    assert_readable(figure)
    assert dict.copy(matplotlib.rcParams) == before
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("plot", PLOTS[:3])
@pytest.mark.long
def test_empty_and_long_selections(many_groups_fit, plot):
    for size in (0, many_groups_fit.select().path["groups"].max()):
        assert_readable(getattr(many_groups_fit.select(size=size), f"plot_{plot}")())


def test_dss_plot_shows_the_path(birth_fit):
    explained, excess = birth_fit.plot_dss().axes
    path = birth_fit.select().path
    assert [text.get_text() for text in explained.get_yticklabels()] == [
        "empty model",
        *("+ " + path["enters"][1:]),
    ]
    reference, means, chosen = excess.lines
    np.testing.assert_allclose(means.get_xdata(), path["excerr"])
    assert reference.get_xdata()[0] == pytest.approx(path["excerr"].iloc[-1])
    assert list(chosen.get_ydata()) == [5]


@pytest.mark.parametrize(("plot", "count"), list(zip(PLOTS, [2, 1, 1, 1, 8, 6, 3], strict=True)))
def test_plots_draw_on_given_axes(birth_fit, plot, count):
    figure = Figure()
    axes = figure.subplots(1, count)
    assert getattr(birth_fit, f"plot_{plot}")(ax=axes) is figure
    assert all(ax.has_data() for ax in np.ravel(axes))
    with pytest.raises(ValueError, match="ax must be"):
        getattr(birth_fit, f"plot_{plot}")(ax=Figure().subplots(1, 9))


def test_the_forest_is_per_standard_deviation_whatever_the_weights(frame):
    res = quick(model("y ~ x", frame, weights=np.full(60, 100)))
    (point,) = res.plot_forest().axes[0].lines[1].get_xdata()
    assert point == pytest.approx(res.params["x"] * frame.x.std(ddof=0))


def test_unknown_names(birth_fit):
    assert len(birth_fit.plot_effects(["lwt", "C(race)"]).axes) == 2
    with pytest.raises(ValueError, match="Did you mean 'lwt'"):
        birth_fit.plot_effects("lwtt")
    with pytest.raises(ValueError, match="Did you mean 'tau'"):
        birth_fit.plot_trace("taux")


@pytest.mark.parametrize("plot", PLOTS)
def test_labels_are_not_read_as_mathematics(frame, plot):
    data = pd.DataFrame(
        {r"$\y$": frame.y, r"_$\x$": frame.x, r"$\g$": frame.g.map(r"$\bad{}$".format)}
    )
    figure = getattr(quick(model(r"`$\y$` ~ .^2", data)), f"plot_{plot}")()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert not any(
        text.get_parse_math() for text in visible_texts(figure) if "$" in text.get_text()
    )
