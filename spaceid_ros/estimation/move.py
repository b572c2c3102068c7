"""One step of the unknown bodies' π: physical, and no longer than its linearisation can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.information import triangular
from spaceid_ros.estimation.physical import physical_fit, stated_rows
from spaceid_ros.estimation.problem import Problem, StatedValue
from spaceid_ros.estimation.reduced import Reduced
from spaceid_ros.model import inertial
from spaceid_ros.model.momentum import terms_of
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.span import Span

_TRUSTED, _LONGEST = 0.2, 20.0  # changes of the robot's inertia over its size
_SHORTEST_FRACTION = 1e-9
_MOST_REDUCED = 2  # more unknown links share directions that no data see, and those are straight only in π


class Move(NamedTuple):
    change: Array  # the best, as the linearised data see it
    fraction: float  # of it that is taken
    linear: Array  # where that leads


def trusted_move(
    problem: Problem, span: Span, root: Array, before: Array, start: Array, guess: Array, stated: Sequence[StatedValue]
) -> Move:
    """`root` is [R | z] about `before`, and `start` the estimate so far.

    The base's rate goes as 1 / I, so directions that the data hardly fix are held back. A step that is still too long
    is shortened whole, states and all, which keeps each segment close to its own data.
    """
    system = span.basis[-1, :10]
    whole = terms_of(system, before)
    damping = system / (_TRUSTED * inertial.linear_sizes(whole))[:, None]
    damping[:, -1] = damping[:, :-1] @ (start - before)
    held = np.array([link != problem.robot.base_link for link in problem.links], bool)
    rest = whole[0] - before[::10]
    reduced = Reduced(np.where(held & (held.sum() <= _MOST_REDUCED) & (rest > 1e-3 * whole[0]), rest, np.inf))
    origin, rows = reduced.of(before), np.vstack([root, damping])
    by_reduced = reduced.jacobian(origin)
    rows[:, :-1] = rows[:, :-1] @ by_reduced

    def priors(point: Array) -> Array:
        point = np.where(np.repeat(reduced.room(point) > 0, 10), point, origin)
        given = stated_rows(reduced.to_linear(point), stated)
        return np.column_stack([given[:, :-1] @ reduced.jacobian(point), given[:, -1]])

    best = physical_fit(triangular(rows)[:-1], origin, reduced.of(guess), reduced.of(start), priors if stated else None)
    fraction, point = 1.0, best
    while fraction > _SHORTEST_FRACTION and (
        (reduced.room(point) < reduced.room(origin) / _LONGEST).any()
        or relative_change(span, before, reduced.to_linear(point)) > _LONGEST
    ):
        fraction, point = fraction / 2, (point + origin) / 2
    return Move(by_reduced @ (best - origin), fraction, reduced.to_linear(point))


def relative_change(span: Span, before: Array, after: Array) -> float:
    """The largest change in the whole robot's mass, centre and inertia, each over its size, from one π to another."""
    basis = span.basis[:: len(span.basis) // 8 + 1, :10]
    old, new = (inertial.to_values(terms_of(basis, linear)) for linear in (before, after))
    mass, moment = (
        np.minimum(old[:, :1], new[:, :1]),
        np.minimum(*(v[:, 4:].max(axis=1, keepdims=True) for v in (old, new))),
    )
    sizes = np.repeat(np.hstack([mass, np.sqrt(abs(moment / mass)), moment]), [1, 3, 6], axis=1)
    return float(abs((new - old) / sizes).max())
