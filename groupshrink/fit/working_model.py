"""The linear model that tests and selection work on."""

from dataclasses import dataclass

from groupshrink.support.aliases import Array


@dataclass(frozen=True)
class WorkingModel:
    """A regression on the residual columns, with its rows reduced to a triangle."""

    root: Array
    marginal_root: Array
