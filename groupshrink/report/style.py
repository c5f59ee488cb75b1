"""The look that all plots share. Nothing here touches pyplot's figures or rcParams."""

import io
from collections.abc import Sequence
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
_MOST_LABELS = 64
#: For users' text, where a dollar sign is a dollar sign.
TEXT: dict[str, Any] = {"fontsize": FONT, "parse_math": False, "usetex": False}


class Plot(Figure):
    """A figure that pyplot does not track, yet shows itself in a notebook or a window."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=120)
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        pyplot.figure(FigureClass=lambda *args, **keywords: self)  # type: ignore[arg-type]
        pyplot.show()


def panels(
    ax: Any, count: int, size: tuple[float, float], columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """Return the user's axes as they are, or a new figure of `count` in the common style."""
    if ax is None:
        columns = min(columns or count, count)
        figure: Any = Plot(figsize=size, dpi=150, layout="constrained")
        figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)
        axes = [figure.add_subplot(-(-count // columns), columns, j + 1) for j in range(count)]
    else:
        axes = list(np.ravel(ax))
        if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
            raise ValueError(
                f"ax must be {count} matplotlib Axes, one for each panel of this plot."
            )
        figure = axes[0].figure.figure
    for each in axes if ax is None else []:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=FONT - 1)
        for axis in (each.xaxis, each.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
            axis.get_offset_text().set_fontsize(FONT - 1)
        each.ticklabel_format(scilimits=(-3, 5))
    return figure, axes


def short(label: Any, most: int = 36) -> str:
    """Shorten a label in the middle, since both ends tend to tell labels apart."""
    text = " ".join(str(label).split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - (most + 1) // 2 :]}"


def label_rows(
    ax: Axes,
    labels: Sequence[str],
    bold: Sequence[int] = (),
) -> None:
    """Label rows from the top down; if they are too many, label some, the bold ones first."""
    stride = -(-len(labels) // _MOST_LABELS)
    rows = [
        row
        for row in range(len(labels))
        if row in bold or (row % stride == 0 and all(abs(row - each) >= stride for each in bold))
    ]
    ax.set_yticks(rows, [labels[row] for row in rows], **{**TEXT, "fontsize": FONT - 1})
    for row, text in zip(rows, ax.get_yticklabels(), strict=True):
        text.set_fontweight("bold" if row in bold else "normal")
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def height_for(rows: int) -> float:
    """Return the height of a figure with a labelled line for each row."""
    return 1.3 + max(1.2, min(rows * 0.27, 1.7 + 0.14 * min(rows, _MOST_LABELS)))


def legend(
    owner: Axes | Figure, handles: Sequence[Any], labels: Sequence[str], **options: Any
) -> None:
    """Add a legend that takes its labels literally."""
    box = owner.legend(handles, ["-"] * len(labels), frameon=False, fontsize=FONT - 1, **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)


def legend_below(figure: Figure, ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Put a legend under a figure of our own, or inside the user's axes."""
    if isinstance(figure, Plot):
        legend(figure, handles, labels, loc="outside lower center", ncols=len(labels))
    else:
        legend(ax, handles, labels, loc="best")
