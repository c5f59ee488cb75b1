"""The look that all plots share. Nothing here touches pyplot's figures or rcParams."""

import io
import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED = COLOURS[:2]
GREY, PALE = "#666666", "#E6E6E6"
MARKERS = "osD^vP"
FONT = 9
OURS = "groupshrink"  #: the id of what a later plot may add to, unlike what the caller drew
MOST_LABELS = 200
LINE = 0.14  #: the least height of a labelled row, in inches
#: For users' text, where a dollar sign is a dollar sign.
TEXT: dict[str, Any] = {"fontsize": FONT, "parse_math": False, "usetex": False}
SMALL: dict[str, Any] = {**TEXT, "fontsize": FONT - 1}


class Plot(Figure):
    """A figure that pyplot does not track, yet shows itself in a notebook or a window."""

    is_fresh = True  #: until the user hands its axes back, for another plot

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=120)
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        pyplot.figure(FigureClass=lambda *args, **keywords: self)  # type: ignore[arg-type]
        pyplot.show()


def _apply_style(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=FONT - 1)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.get_offset_text().set_fontsize(FONT - 1)
    ax.ticklabel_format(scilimits=(-3, 5))


def panels(
    ax: Any, count: int, size: tuple[float, float], columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """Return the user's axes as they are, or a new figure of `count` in the common style."""
    if ax is None:
        columns = min(columns, count) if columns else count
        figure: Any = Plot(figsize=size, dpi=150, layout="constrained")
        figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)
        axes = [
            figure.add_subplot(math.ceil(count / columns), columns, j + 1) for j in range(count)
        ]
    else:
        axes = list(np.ravel(ax))
        if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
            raise ValueError(
                f"ax must be {count} matplotlib Axes, one for each panel of this plot."
            )
        figure = axes[0].figure.figure
        if isinstance(figure, Plot):
            figure.is_fresh = False
    if ax is None:
        for each in axes:
            _apply_style(each)
    return figure, axes


def short(label: Any, most: int = 36) -> str:
    """Shorten a label in the middle, since both ends tend to tell labels apart."""
    text = " ".join(str(label).split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - (most + 1) // 2 :]}"


def distinct(labels: Sequence[str], most: int = 40) -> list[str]:
    """Shorten labels. Those that would then look alike show the part in which they differ."""
    alike = defaultdict(set)
    for label in labels:
        alike[short(label, most)].add(label)
    result = []
    for label in labels:
        text = short(label, most)
        others = alike[text]
        if len(others) > 1:
            shared = takewhile(lambda marks: len(set(marks)) == 1, zip(*others, strict=False))
            start = max(8, len(list(shared)) - 8)
            text = f"{label[:8]}…{short(label[start:], most - 9)}"
        result.append(text)
    return result


def wrapped(text: str, width: int) -> str:
    """Break each line of some text at `width` characters."""
    return "\n".join(textwrap.fill(line, width) for line in text.split("\n"))


def caption(figure: Figure, ax: Axes, text: str) -> None:
    """Put a note above a figure of our own, or above the user's axes and clear of their title."""
    if not text or any(each.get_label() == text for each in ax.texts):
        return
    if isinstance(figure, Plot) and figure.is_fresh:
        figure.suptitle(wrapped(text, int(16 * figure.get_figwidth())), color=GREY, **SMALL)
        return
    lines = wrapped(text, max(30, int(16 * ax.bbox.width / figure.dpi)))
    lift = (0, 22 if ax.get_title() else 4)
    ax.annotate(
        lines, (0, 1), lift, "axes fraction", "offset points", label=text, color=GREY, **SMALL
    ).set_verticalalignment("bottom")


def height_for(rows: int) -> float:
    """Return the height of a figure with a labelled line for each row."""
    return 1.3 + max(1.2, min(rows * 0.27, 1.7 + LINE * min(rows, MOST_LABELS)))


def legend(
    owner: Axes | Figure, handles: Sequence[Any], labels: Sequence[str], **options: Any
) -> None:
    """Add a legend that takes its labels literally, beside any that the axes have."""
    earlier = owner.get_legend() if isinstance(owner, Axes) else None
    if earlier:
        if earlier.get_gid() == OURS:
            handles = [*earlier.legend_handles, *handles]
            labels = [*(text.get_text() for text in earlier.get_texts()), *labels]
        else:
            owner.add_artist(earlier).set_clip_on(False)  # a new legend would take its place
            options["loc"] = "center right"
    box = owner.legend(handles, ["-"] * len(labels), frameon=False, fontsize=FONT - 1, **options)
    box.set_gid(OURS)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)


def legend_below(
    figure: Figure, ax: Axes, handles: Sequence[Any], labels: Sequence[str], inside: str = "best"
) -> None:
    """Put a legend under a figure of our own, or inside the user's axes."""
    if isinstance(figure, Plot) and figure.is_fresh:
        legend(figure, handles, labels, loc="outside lower center", ncols=len(labels))
    else:
        legend(ax, handles, labels, loc=inside)
