"""Newton's method with step halving, for a concave function."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from groupshrink.support.aliases import Array

_MOST_HALVINGS, _ROUNDING = 60, 1e-12


class Iterate(NamedTuple):
    """A point, and the whole of Newton's step from it."""

    point: Array
    step: Array
    gain: float  #: the gradient times the step: twice the rise, if the function were quadratic


def ascend(
    value: Callable[[Array], Array | float],
    direction: Callable[[Array], tuple[Array, Array]],
    start: Array,
    most: int,
    reach: Callable[[Array], float] = lambda step: 1.0,
) -> Iterator[Iterate]:
    """Yield up to `most` iterates, of which the caller takes as many as it needs.

    `direction` returns the gradient at a point, and the step. A step is divided by its `reach` if
    that is over 1, and is then halved until the value does not fall.
    """
    point, height = start, value(start)
    for _ in range(most):
        gradient, step = direction(point)
        yield Iterate(point, step, float(gradient @ step))
        step = step / max(1, reach(step))
        for _ in range(_MOST_HALVINGS):
            if (found := value(point + step)) >= height - _ROUNDING * np.abs(height):
                break
            step = step / 2
        point, height = point + step, found


def maximum(iterates: Iterator[Iterate], tolerance: float) -> Array:
    """Return the first point from which less than `tolerance` is to be gained, or else the last."""
    for each in iterates:
        if not each.gain > tolerance:
            break
    return each.point
