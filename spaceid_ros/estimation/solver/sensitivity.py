"""The derivatives of a trajectory by the variables, and the chain rule from named partials to a Jacobian.

A name that starts with `d_` is a derivative, (nodes, rows, columns), by the start state of the node's own interval and
by the constants. Its columns are the problem's dynamic ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.floating_base import ATTITUDE, MOMENTUM, POSITION, VELOCITY
from spaceid_ros.estimation.partials import Ahead, Partials, Quantity
from spaceid_ros.estimation.solver.shooting import Trajectory, between
from spaceid_ros.model.spatial import EYE, Array, apply, exp, left_jacobian, log, skew, transposed
from spaceid_ros.signals.span import Span

_MOTION = (Quantity.ATTITUDE, Quantity.RATE, Quantity.POSITION, Quantity.VELOCITY)
_TRANSLATION = _MOTION[2:]
_BASE_STATES = {
    ATTITUDE: Quantity.ATTITUDE,
    MOMENTUM: Quantity.MOMENTUM,
    POSITION: Quantity.POSITION,
    VELOCITY: Quantity.VELOCITY,
}
_FEWEST_SWEEPS = 2  # the second brings in the gyroscopic term
_MOST_SWEEPS = 8  # enough for a turn of a radian in one interval
_SWEEPS_SPARED = 3  # a derivative need not be as exact as the motion itself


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


def derivatives(trajectory: Trajectory, wanted: Sequence[Wanted], rate_offset: Array | float = 0.0) -> Derivatives:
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
    drivers = _drivers(trajectory, rate_offset)
    for nodes, span in trajectory.span.blocks:
        motion = _MotionDerivatives(trajectory, drivers, nodes, span)
        for each, jacobian in zip(everything, jacobians, strict=True):
            inside = slice(*np.searchsorted(each.nodes, (nodes.start, nodes.stop)))
            if inside.stop > inside.start:
                motion.fill(jacobian[inside], each.partials.part(inside), each.nodes[inside] - nodes.start)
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


class _Drivers(NamedTuple):
    """What drives the motion's derivatives: the loads' partials in each step, and the mass variables at each node."""

    torque: Partials
    acceleration: Partials
    d_recoil: Array  # of the angular velocity at a fixed momentum, in the mass variables' columns alone
    by_mass: dict[Quantity, Array]  # likewise


def _drivers(trajectory: Trajectory, rate_offset: Array | float) -> _Drivers:
    torques = Partials()
    accelerations = Partials()
    for effector in trajectory.problem.effectors:
        torque, acceleration = effector.load_partials(trajectory.midpoints)
        torques += torque
        accelerations += acceleration
    body = trajectory.body
    rate_by_terms = -body.inverse_inertia @ body.momentum_sensitivity(trajectory.rate + rate_offset)
    by_terms = np.concatenate([rate_by_terms, *body.centre_sensitivity()], axis=1)
    if trajectory.swaying_terms is not None:  # they grow with the mass, which is the first term
        by_terms[:, :, 0] += apply(by_terms, trajectory.swaying_terms) / body.mass[:, None]
    inertials = 10 if Quantity.INERTIALS in torques or Quantity.INERTIALS in accelerations else 1
    d_recoil, d_centre, d_centre_velocity, d_inertials = np.split(
        _through_terms(trajectory, by_terms, inertials), [3, 6, 9], axis=1
    )
    by_mass = {
        Quantity.CENTRE: d_centre,
        Quantity.CENTRE_VELOCITY: d_centre_velocity,
        Quantity.MASS: d_inertials[:, :1],
        Quantity.INERTIALS: d_inertials,
    }
    return _Drivers(torques, accelerations, d_recoil, by_mass)


def _through_terms(trajectory: Trajectory, by_terms: Array, count: int) -> Array:
    """Return the derivatives by the mass variables: of what has these partials, and of the first `count` terms."""
    problem = trajectory.problem
    first = problem.mass_columns.start
    rows = by_terms.shape[1]
    found = np.zeros((len(by_terms), rows + count, problem.mass_columns.stop - first))
    for model in problem.mass_models:
        for name, block in model.term_partials(trajectory, problem.dynamic_column):
            columns = problem.dynamic_column[name]
            own = found[:, :, columns.start - first : columns.stop - first]
            own[:, :rows] = by_terms @ block
            own[:, rows:] = block[..., :count, :]
    return found


class _MotionDerivatives:
    """The derivatives of the motion over `span`, which is a few whole intervals: these `nodes` of the trajectory."""

    def __init__(self, trajectory: Trajectory, drivers: _Drivers, nodes: slice, span: Span) -> None:
        self._problem = trajectory.problem
        self._span = span
        self._by_mass = {quantity: each[nodes] for quantity, each in drivers.by_mass.items()}
        self._by_motion: dict[Quantity, Array] = {}
        steps = slice(nodes.start, nodes.stop - 1)
        torque = drivers.torque.part(steps)
        acceleration = drivers.acceleration.part(steps)
        self._integrate(trajectory, nodes, torque, acceleration, drivers.d_recoil[nodes])

    def _direct(self, load: Partials) -> Array:
        """Return the derivative of what a load adds in each step, at a fixed motion."""
        problem = self._problem
        steps = self._span.steps[:-1, None, None]
        gains = np.zeros((len(steps), 3, problem.dynamic_count))
        for key, block in load.items():
            if isinstance(key, Quantity) and key in self._by_mass:
                gains[:, :, problem.mass_columns] += (steps * block) @ between(self._by_mass[key])
            elif isinstance(key, str) and key in problem.dynamic_column:
                gains[:, :, problem.dynamic_column[key]] = steps * block
        return gains

    def _gained(self, state: str, load: Partials, direct: Array) -> Array:
        """Return the derivative of the state that a load changes, given the motion's derivatives so far."""
        span = self._span
        for quantity in (each for each in self._by_motion if each in load):
            direct = direct + (span.steps[:-1, None, None] * load[quantity]) @ between(self._by_motion[quantity])
        return self._from_start(state, span.accumulated(direct))

    def _from_start(self, state: str, derivative: Array) -> Array:
        derivative[:, :, self._problem.dynamic_column[state]] += EYE
        return derivative

    def _integrate(
        self, trajectory: Trajectory, nodes: slice, torque: Partials, acceleration: Partials, d_recoil: Array
    ) -> None:
        """Sweep as the trajectory did. The attitude changes the rate through Rᵀ L, and the loads follow the motion."""
        span = self._span
        motion = self._by_motion
        rotation = trajectory.rotation[nodes]
        direct_torque = self._direct(torque)
        direct_acceleration = self._direct(acceleration)
        torque_follows = any(quantity in torque for quantity in _MOTION)
        place_matters = any(each in load for each in _TRANSLATION for load in (torque, acceleration))
        to_rate = trajectory.body.inverse_inertia[nodes] @ transposed(rotation)
        gyroscopic = to_rate @ skew(trajectory.momentum[nodes])
        sweeps = int(np.clip(trajectory.sweeps - _SWEEPS_SPARED, _FEWEST_SWEEPS, _MOST_SWEEPS)) + place_matters
        for sweep in range(sweeps + 1):
            if not sweep or (torque_follows and (place_matters or sweep in (1, sweeps))):
                motion[Quantity.MOMENTUM] = self._gained(MOMENTUM, torque, direct_torque)
                d_free_rate = to_rate @ motion[Quantity.MOMENTUM]
                d_free_rate[:, :, self._problem.mass_columns] += d_recoil
            if sweep:
                d_rate = gyroscopic @ motion[Quantity.ATTITUDE]
                d_rate += d_free_rate
            else:
                d_rate = d_free_rate.copy()
                d_rate[:, :, self._problem.dynamic_column[ATTITUDE]] += gyroscopic
            motion[Quantity.RATE] = d_rate
            if sweep < sweeps:
                motion[Quantity.ATTITUDE] = self._from_start(ATTITUDE, span.trapezoid(rotation @ d_rate))
            if sweep == sweeps or place_matters:
                motion[Quantity.VELOCITY] = self._gained(VELOCITY, acceleration, direct_acceleration)
                motion[Quantity.POSITION] = self._from_start(POSITION, span.trapezoid(motion[Quantity.VELOCITY]))

    def fill(self, jacobian: Array, partials: Partials, nodes: Array) -> None:
        """Write into zeros the Jacobian, (nodes, rows, x and θ), of a vector that has these partials at these nodes."""
        problem = self._problem
        dynamic = np.zeros((*jacobian.shape[:2], problem.dynamic_count))
        own = {}
        for key, block in partials.items():
            if isinstance(key, str):
                own[key] = block
                continue
            quantity, at = (key.quantity, nodes + 1) if isinstance(key, Ahead) else (key, nodes)
            if quantity in self._by_mass:
                dynamic[:, :, problem.mass_columns] += block @ self._by_mass[quantity][at]
            else:
                dynamic += block @ self._by_motion[quantity][at]
        constants = problem.dynamic_count - problem.dynamic_states
        jacobian[:, :, : problem.dynamic_states] = dynamic[:, :, constants:]
        jacobian[:, :, jacobian.shape[2] - constants :] = dynamic[:, :, :constants]
        for name in own.keys() & problem.column.keys():
            jacobian[:, :, problem.column[name]] += own[name]
