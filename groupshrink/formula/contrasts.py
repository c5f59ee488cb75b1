"""Reads linear contrasts of the coefficients."""

from typing import Any

import pandas as pd
import patsy

from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing


def read_contrasts(contrasts: Any, names: list[str]) -> tuple[Array, Array]:
    """Return the weights, as (contrast, coefficient), and the value that each is set against."""
    if isinstance(contrasts, (pd.Series, pd.DataFrame)):
        frame = contrasts.to_frame().T if isinstance(contrasts, pd.Series) else contrasts
        if not isinstance(frame.columns, pd.RangeIndex):
            if unknown := [name for name in frame if name not in names]:
                raise ValueError(f"The contrast names {listing(unknown)}, which params does not.")
            contrasts = frame.reindex(columns=names, fill_value=0).to_numpy(float)
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(contrasts)
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(
            f"Cannot read the contrast {contrasts!r}: {error}\nWrite sums of multiples of the "
            f"names in params, which are {listing(names, 15)}."
        ) from None
    return constraint.coefs, constraint.constants[:, 0]
