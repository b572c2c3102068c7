"""The Jacobians of a trajectory's residuals and transitions, by the chain rule from their named partials."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.floating_base import ATTITUDE, MOMENTUM, POSITION, VELOCITY
from spaceid_ros.estimation.dynamics.motion_derivatives import MotionDerivatives, load_partials
from spaceid_ros.estimation.dynamics.partials import Partials, Quantity
from spaceid_ros.estimation.dynamics.shooting import Trajectory
from spaceid_ros.estimation.work import NODE_ROWS, Work, work_of
from spaceid_ros.model.spatial import Array, exp, left_jacobian, log

_BASE_STATES = {
    ATTITUDE: Quantity.ATTITUDE,
    MOMENTUM: Quantity.MOMENTUM,
    POSITION: Quantity.POSITION,
    VELOCITY: Quantity.VELOCITY,
}


class Wanted(NamedTuple):
    """A vector of so many rows, which has these partials at these nodes."""

    partials: Partials
    nodes: Array  # in rising order
    rows: int = 3


class Derivatives(NamedTuple):
    """All that a linearisation needs. The Jacobians' columns are those of x and θ."""

    jacobians: list[Array]  # of each wanted vector: (nodes, rows, columns)
    ends: Array  # the state at each interval's end
    end_jacobians: Array


def derivatives(
    trajectory: Trajectory, wanted: Sequence[Wanted], rate_offset: Array | float = 0.0
) -> Work[Derivatives]:
    """Differentiate a trajectory. How the inertials matter is taken at its angular velocity plus `rate_offset`.

    The intervals are independent, so they are taken a few at a time. That bounds the memory, and suits the cache.
    """
    problem = trajectory.problem
    lasts = trajectory.span.lasts
    increments = {name: each for part in problem.components for name, each in part.increments(trajectory).items()}
    base = Partials(zip(_BASE_STATES.values(), np.hsplit(np.eye(12), 4), strict=True))
    everything = [
        *wanted,
        Wanted(base, lasts, 12),
        *(Wanted(partials, lasts, change.shape[1]) for change, partials in increments.values()),
    ]
    width = problem.state_count + problem.constant_count
    jacobians = [np.zeros((len(each.nodes), each.rows, width)) for each in everything]
    loads = load_partials(trajectory)
    rate = trajectory.rate + rate_offset
    yield work_of(len(rate), width)
    for nodes, span in trajectory.span.blocks:
        motion = MotionDerivatives(trajectory, loads, rate, nodes, span)
        for each, jacobian in zip(everything, jacobians, strict=True):
            inside = slice(*np.searchsorted(each.nodes, (nodes.start, nodes.stop)))
            if inside.stop > inside.start:
                motion.fill(jacobian[inside], each.partials.part(inside), each.nodes[inside] - nodes.start)
        yield work_of(NODE_ROWS * len(span.stamps), width)
    d_base, *d_changes = jacobians[len(wanted) :]
    changes = {name: (increments[name][0], each) for name, each in zip(increments, d_changes, strict=True)}
    return Derivatives(jacobians[: len(wanted)], *_ends(trajectory, d_base, changes))


def _ends(trajectory: Trajectory, d_base: Array, changes: dict[str, tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return the state at each interval's end, and its Jacobian. `changes` has what states gain, with its Jacobian."""
    problem = trajectory.problem
    span = trajectory.span
    lasts = span.lasts
    ends = trajectory.knots.copy()
    jacobian = np.tile(np.eye(problem.state_count, problem.state_count + problem.constant_count), (len(span), 1, 1))
    for state in problem.states:
        if state.correlation_time < np.inf:
            kept = np.exp(-span.durations / max(state.correlation_time, 1e-300))
            ends[:, problem.place[state.name]] *= kept[:, None]
            jacobian[:, problem.place[state.name]] *= kept[:, None, None]
    attitude = log(trajectory.rotation[lasts])
    values = attitude, trajectory.momentum[lasts], trajectory.position[lasts], trajectory.velocity[lasts]
    for index, (name, value) in enumerate(zip(_BASE_STATES, values, strict=True)):
        ends[:, problem.place[name]] = value
        jacobian[:, problem.place[name]] = d_base[:, 3 * index : 3 * index + 3]
    rotations = {state.name for state in problem.states if state.rotation}
    for name, (change, d_change) in changes.items():
        place = problem.place[name]
        if name in rotations:
            ends[:, place] = log(exp(change) @ exp(ends[:, place]))
            jacobian[:, place] = exp(change) @ jacobian[:, place] + left_jacobian(change) @ d_change
        else:
            ends[:, place] += change
            jacobian[:, place] += d_change
    return ends, jacobian
