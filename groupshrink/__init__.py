"""Bayesian grouped shrinkage regression: which groups of predictors matter, and how sure are we?

The names exported here, and the public attributes of what they return, are the whole interface.
"""

from groupshrink import datasets
from groupshrink.api.gene_sets import gene_sets
from groupshrink.api.model import GroupShrink, load
from groupshrink.api.results import GroupShrinkResults
from groupshrink.api.selection import Selection
from groupshrink.api.tables import compare
from groupshrink.support.version import VERSION as __version__
from groupshrink.support.warning_codes import (
    AssumptionWarning,
    ConvergenceWarning,
    DataWarning,
    GroupShrinkWarning,
    InterpretationWarning,
)

__all__ = [
    "AssumptionWarning",
    "ConvergenceWarning",
    "DataWarning",
    "GroupShrink",
    "GroupShrinkResults",
    "GroupShrinkWarning",
    "InterpretationWarning",
    "Selection",
    "__version__",
    "compare",
    "datasets",
    "gene_sets",
    "load",
]
