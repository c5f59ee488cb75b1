"""Recognises data that another program has imputed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from groupshrink.design.frames import Table
from groupshrink.support.messages import listing

#: The column that numbers the imputations, in the stacked data of mice, Stata, SAS and SPSS.
_STACKING = (".imp", "_mi_m", "_Imputation_", "Imputation_")


def _is_frame(item: Any) -> bool:
    if isinstance(item, Mapping):  # as against the record of one row
        return bool(item) and all(np.ndim(each) > 0 for each in item.values())
    return hasattr(item, "columns")


def completed_frames(data: Any) -> list[Table]:
    """Read a list of completed frames; nothing if the data are anything else."""
    if not isinstance(data, (list, tuple)) or not data or not _is_frame(data[0]):
        return []
    first, *others = tables = [Table(each, f"data[{j}]") for j, each in enumerate(data)]
    if not others:
        raise ValueError(
            "data is a list of one frame. Pooling needs two completed frames or more; one "
            "imputation alone gives intervals that are too narrow. For complete data, pass the "
            "frame itself."
        )
    for table in others:
        if odd := sorted(set(table.names) ^ set(first.names)):
            raise ValueError(
                f"{table.argument} and data[0] differ in their columns: {listing(odd)}. Completed "
                "frames must have the same ones."
            )
        if not table.index.equals(first.index):
            raise ValueError(
                f"{table.argument} ({len(table):,} rows) and data[0] ({len(first):,}) differ in "
                "their rows or their index. Completed frames must have the same rows in the same "
                "order."
            )
    return tables


def refuse_stacked(table: Table) -> None:
    """Refuse imputations that lie one under another, as each person would count many times."""
    for name in _STACKING:
        if name in table and table.column(name).nunique() > 1:
            raise ValueError(
                f"The column {name!r} shows that the data hold several imputations, one under "
                "another. Fitted as they are, each person would count many times. Pass them as a "
                "list, without the original rows: "
                f"[frame.drop(columns={name!r}).reset_index(drop=True) for number, frame in "
                f"data.groupby({name!r}) if number > 0]. Each frame must have its rows in the "
                "same order."
            )
