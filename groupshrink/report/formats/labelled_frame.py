"""DataFrames that print what a reader needs: whole labels, or a note."""

from typing import Any

import pandas as pd

from groupshrink.report.formats.markup import INDENT, wrap


class LabelledFrame(pd.DataFrame):
    """A DataFrame with long labels, for which pandas would cut the labels and hide columns."""

    @property
    def _constructor(self) -> type["LabelledFrame"]:
        return LabelledFrame

    def _repr_html_(self) -> Any:
        with pd.option_context("display.max_colwidth", None):
            return pd.DataFrame(self)._repr_html_()

    def __repr__(self) -> str:
        frame = pd.DataFrame(self)
        width = pd.get_option("display.width") or 80
        flat = frame.index.nlevels == frame.columns.nlevels == 1
        if frame.empty or not flat or (frame.index.name is None and frame.columns.name):
            return repr(frame)
        most = pd.get_option("display.max_rows") or len(frame)
        heads, *rows = frame.iloc[:most].to_string(index=False).split("\n")
        if len(heads) + len(INDENT) > width or len(rows) != len(frame.index[:most]):
            return repr(frame)
        labels = list(map(str, frame.index[:most]))
        room = max(map(len, labels)) + len(INDENT)
        beside = room + len(heads) <= width
        lines = [] if frame.index.name is None else wrap(str(frame.index.name), width)
        lines.append(heads.rjust(room + len(heads) if beside else width))
        for label, row in zip(labels, rows, strict=True):
            if beside:
                lines.append(label.ljust(room) + row)
            else:
                lines += [*wrap(label, width), row.rjust(width)]
        if most < len(frame):
            lines.append(f"[the first {most} of {len(frame):,} rows]")
        return "\n".join(lines)


class MarginalFrame(pd.DataFrame):
    """The marginal tests, which print what they do and do not show."""

    _NOTE = (
        "Marginal tests: each group is tested beside the unpenalised terms alone. A small p-value "
        "shows that it is associated with the response. It does not show that the group has an "
        "effect of its own, since one that is only correlated with a true group passes too."
    )

    @property
    def _constructor(self) -> type["MarginalFrame"]:
        return MarginalFrame

    def _repr_html_(self) -> Any:
        table = pd.DataFrame(self)._repr_html_()
        return table and f"{table}<p>{self._NOTE}</p>"

    def __repr__(self) -> str:
        note = wrap(self._NOTE, pd.get_option("display.width") or 80)
        return "\n".join([repr(pd.DataFrame(self)), *note])
