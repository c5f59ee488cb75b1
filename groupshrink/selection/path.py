"""The exact solution path of the non-negative garrotte, by an active-set homotopy (as in LARS)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr_delete, qr_insert, solve_triangular

from groupshrink.support.aliases import Array

# Relative size below which a correlation, or the gap between two knots, is rounding error.
_ROUNDING = 1e-11


class _ActiveSet:
    """The columns in the model, with a QR decomposition that is updated as they change."""

    def __init__(self, rows: int) -> None:
        self.members: list[int] = []
        self.basis = np.empty((rows, 0))
        self.triangle = np.empty((0, 0))

    def residual(self, vector: Array) -> Array:
        """Return the residual of `vector` on the members, by Gram-Schmidt applied twice."""
        for _ in range(2):  # the second pass removes the first one's rounding error
            vector = vector - self.basis @ (vector @ self.basis)
        return vector

    def add(self, member: int, column: Array) -> None:
        if self.members:
            self.basis, self.triangle = qr_insert(
                self.basis, self.triangle, column, len(self.members), "col", check_finite=False
            )
        else:
            self.basis, self.triangle = np.linalg.qr(column[:, None])
        self.members.append(member)

    def remove(self, member: int) -> None:
        place = self.members.index(member)
        del self.members[place]
        basis, triangle = qr_delete(self.basis, self.triangle, place, 1, "col", check_finite=False)
        self.basis = basis[:, : len(self.members)]
        self.triangle = triangle[: len(self.members)]

    def solve(self, vector: Array, transposed: bool = False) -> Array:
        if not self.members:
            return vector
        return solve_triangular(
            self.triangle, vector, "T" if transposed else "N", check_finite=False
        )


class _Segment(NamedTuple):
    """A linear piece of the path.

    On it the members have d = end - kappa slope, and the correlations of all the columns with
    the residual are gap + kappa drift.
    """

    members: Array
    end: Array
    slope: Array
    gap: Array
    drift: Array


def _solve_segment(
    active: _ActiveSet,
    sign: Array,
    Z: Array,
    unit: Array,
    lengths: Array,
    penalty: Array,
    remainder: Array,
) -> _Segment:
    """Solve the Karush-Kuhn-Tucker conditions on the active set.

    Each segment is solved afresh, in terms of what is still left out. So errors do not build
    up, and a group 1e12 times weaker than the strongest still enters in its place.
    """
    members = np.array(active.members, dtype=int)
    missing = remainder + Z @ (sign == 0)
    direction = active.solve((sign * penalty)[members], transposed=True)
    return _Segment(
        members,
        end=1 + active.solve(missing @ active.basis) / lengths[members],
        slope=active.solve(direction) / lengths[members],
        gap=active.residual(missing) @ unit,
        drift=(active.basis @ direction) @ unit,
    )


def _events(segment: _Segment, sign: Array, side: Array, penalty: Array, noise: float) -> Array:
    """Return the kappa at which each group would enter or leave the active set, or else 0."""
    members, end, slope, gap, drift = segment
    events = np.zeros(len(sign))
    entering = (sign == 0) & (side * gap > noise)
    leaving = (sign[members] * end < -_ROUNDING) & (sign[members] * slope < 0)
    room = np.maximum(penalty - side * drift, _ROUNDING * penalty)
    events[entering] = (side * gap)[entering] / room[entering]
    events[members[leaving]] = end[leaving] / slope[leaving]
    return events


def _knot(segment: _Segment, sign: Array, events: Array, kappa: float) -> Array:
    """Return d at the knot `kappa`, with exact zeros for the groups that enter or leave there."""
    signs = sign[segment.members]
    d = np.zeros(len(sign))
    d[segment.members] = signs * np.maximum(signs * (segment.end - kappa * segment.slope), 0)
    d[events >= kappa * (1 - _ROUNDING) + np.finfo(float).tiny] = 0
    if kappa == 0:
        d[np.abs(d) < _ROUNDING] = 0
    return d


def garrotte_path(
    Z: Array, sizes: Array, remainder: Array | None = None, signed: bool = False
) -> tuple[Array, Array]:
    """Minimise |Z 1 + remainder - Z d|^2 / 2 + kappa sizes' |d| for every kappa.

    d is non-negative unless `signed`, which makes this the lasso. Returns the knots of the
    path from the empty model down to kappa = 0: their kappas, and d as (knot, group).
    """
    rows, count = Z.shape
    lengths = np.linalg.norm(Z, axis=0)
    unit = Z / np.where(lengths > 0, lengths, 1)
    penalty = sizes / np.where(lengths > 0, lengths, 1)
    remainder = np.zeros(rows) if remainder is None else remainder
    active = _ActiveSet(rows)
    sign = np.zeros(count)
    kappas: list[float] = []
    knots: list[Array] = []

    for _ in range(50 * count + 50):
        segment = _solve_segment(active, sign, Z, unit, lengths, penalty, remainder)
        side = np.sign(segment.gap) if signed else np.ones(count)
        noise = _ROUNDING * (np.linalg.norm(remainder) + lengths @ (sign == 0))
        events = _events(segment, sign, side, penalty, noise)

        kappa = float(events.max(initial=0))
        if kappas and kappa >= kappas[-1] * (1 - _ROUNDING):
            kappa = kappas[-1]
        else:
            kappas.append(kappa)
            knots.append(_knot(segment, sign, events, kappa))
        if kappa == 0:
            return np.array(kappas), np.array(knots)

        # Ties are taken one at a time by the least-index rule, which cannot cycle (Murty, 1974).
        group = int(np.argmax(events >= kappa * (1 - _ROUNDING)))
        if sign[group]:
            active.remove(group)
            sign[group] = 0
        else:
            active.add(group, unit[:, group])
            sign[group] = side[group]
    raise ValueError(
        "The selection path did not end, because some groups are almost exact copies of each "
        "other. Remove or merge the copies."
    )
