"""Random numbers drawn in blocks, because one call per sweep would cost more than the sweep."""

from collections.abc import Callable, Iterator

from groupshrink.support.aliases import Array

Stream = Iterator[Array]


def stream(draw: Callable[[tuple[int, ...]], Array], *shape: int, least: int = 1) -> Stream:
    """Yield arrays of `shape` without end; `draw` makes a stack of them from its shape.

    The stack holds `least` arrays or more.
    """
    count = max(least, min(64, 32_768 // max(shape)))
    while True:
        yield from draw((count, *shape))
