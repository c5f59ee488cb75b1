"""Bayesian grouped shrinkage regression: which groups of predictors matter, and how sure are we?

The names exported here, and the public attributes of what they return, are the whole interface.
"""

from groupshrink import datasets
from groupshrink.messages import ConvergenceWarning
from groupshrink.model import GroupShrink
from groupshrink.results import GroupShrinkResults
from groupshrink.selected import Selection
from groupshrink.storage.fits import load
from groupshrink.version import VERSION as __version__

__all__ = [
    "ConvergenceWarning",
    "GroupShrink",
    "GroupShrinkResults",
    "Selection",
    "__version__",
    "datasets",
    "load",
]
