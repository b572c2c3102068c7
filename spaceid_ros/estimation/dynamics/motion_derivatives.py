"""The derivatives of the base's motion, integrated along a few shooting intervals.

A name that starts with `d_` is a derivative, (nodes, rows, columns), by the start state of the node's own interval and
by the constants. Its columns are the last of the problem's dynamic ones, as many as it needs: without thrust, the
momentum and the translation depend on the states alone, which come last.
"""

import numpy as np

from spaceid_ros.estimation.dynamics.effector import LoadPartials
from spaceid_ros.estimation.dynamics.floating_base import ATTITUDE, MOMENTUM, POSITION, VELOCITY
from spaceid_ros.estimation.dynamics.partials import Ahead, Partials, Quantity
from spaceid_ros.estimation.dynamics.shooting import Trajectory, between
from spaceid_ros.model import body_partials
from spaceid_ros.model.spatial import EYE, Array, skew, transposed
from spaceid_ros.signals.span import Span

_MOTION = (Quantity.ATTITUDE, Quantity.RATE, Quantity.POSITION, Quantity.VELOCITY)
_TRANSLATION = _MOTION[2:]
_BODY_ROWS = {
    Quantity.MASS: body_partials.MASS,
    Quantity.CENTRE: body_partials.CENTRE,
    Quantity.CENTRE_VELOCITY: body_partials.CENTRE_VELOCITY,
    Quantity.LOCKED_INERTIA: body_partials.LOCKED_INERTIA,
}
_FEWEST_SWEEPS = 2  # the second brings in the gyroscopic term
_MOST_SWEEPS = 8  # enough for a turn of a radian in one interval
_SWEEPS_SPARED = 3  # a derivative need not be as exact as the motion itself


def load_partials(trajectory: Trajectory) -> LoadPartials:
    """Return the partials of all effectors' torque and acceleration, in each step."""
    loads = [effector.load_partials(trajectory.midpoints) for effector in trajectory.problem.effectors]
    torque = sum((each.torque for each in loads), Partials())
    return LoadPartials(torque, sum((each.acceleration for each in loads), Partials()))


def _added(first: Array, second: Array) -> Array:
    """Return the sum of two derivatives. It is written over the wider one."""
    narrow, wide = (first, second) if first.shape[2] <= second.shape[2] else (second, first)
    wide[:, :, -narrow.shape[2] :] += narrow
    return wide


class MotionDerivatives:
    """The derivatives over `span`, which is a few whole intervals: these `nodes` of the trajectory.

    How the inertials matter is taken at the angular velocity `rate`, given for all the trajectory's nodes.
    """

    def __init__(self, trajectory: Trajectory, loads: LoadPartials, rate: Array, nodes: slice, span: Span) -> None:
        self._problem = trajectory.problem
        self._span = span
        steps = slice(nodes.start, nodes.stop - 1)
        torque = loads.torque.part(steps)
        acceleration = loads.acceleration.part(steps)
        with_inertia = Quantity.LOCKED_INERTIA in torque or Quantity.LOCKED_INERTIA in acceleration
        d_body = trajectory.body_partials(self._problem.mass_column, rate, nodes, with_inertia).transpose(2, 0, 1)
        # These have the mass variables' columns alone.
        self._of_body = {quantity: d_body[:, rows] for quantity, rows in _BODY_ROWS.items()}
        if trajectory.body.planar:
            self._of_body[Quantity.CENTRE][:, 2] = 0.0
            self._of_body[Quantity.CENTRE_VELOCITY][:, 2] = 0.0
        d_recoil = -trajectory.body.inverse_inertia[nodes] @ d_body[:, body_partials.MOMENTUM].copy()
        self._of_motion: dict[Quantity, Array] = {}
        self._integrate(trajectory, nodes, torque, acceleration, d_recoil)

    def _direct(self, load: Partials) -> Array:
        """Return the derivative of what a load adds in each step, at a fixed motion."""
        problem = self._problem
        steps = self._span.steps[:-1, None, None]
        gains = np.zeros((len(steps), 3, problem.dynamic_count))
        first = problem.mass_columns.stop
        for key, block in load.items():
            if isinstance(key, Quantity) and key in self._of_body:
                gains[:, :, problem.mass_columns] += (steps * block) @ between(self._of_body[key]).copy()
                first = min(first, problem.mass_columns.start)
            elif isinstance(key, str) and key in problem.dynamic_column:
                gains[:, :, problem.dynamic_column[key]] = steps * block
                first = min(first, problem.dynamic_column[key].start)
        return gains[:, :, first:]

    def _gained(self, state: str, load: Partials, d_direct: Array) -> Array:
        """Return the derivative of the state that a load changes, given the motion's derivatives so far."""
        span = self._span
        d_gains = d_direct.copy()
        for quantity in (each for each in self._of_motion if each in load):
            by_quantity = span.steps[:-1, None, None] * load[quantity]
            d_gains = _added(d_gains, by_quantity @ between(self._of_motion[quantity]))
        return self._from_start(state, span.accumulated(d_gains))

    def _from_start(self, state: str, derivative: Array) -> Array:
        start = self._problem.dynamic_column[state].start - self._problem.dynamic_count + derivative.shape[2]
        derivative[:, :, start : start + 3] += EYE
        return derivative

    def _integrate(
        self, trajectory: Trajectory, nodes: slice, torque: Partials, acceleration: Partials, d_recoil: Array
    ) -> None:
        """Sweep as the trajectory did. The attitude changes the rate through Rᵀ L, and the loads follow the motion.

        `d_recoil` is of the angular velocity at a fixed momentum, by the mass variables.
        """
        problem = self._problem
        span = self._span
        motion = self._of_motion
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
                d_free_rate = np.zeros((len(rotation), 3, problem.dynamic_count))
                d_free_rate[:, :, problem.mass_columns] = d_recoil
                d_free_rate = _added(to_rate @ motion[Quantity.MOMENTUM], d_free_rate)
            if sweep:
                d_rate = gyroscopic @ motion[Quantity.ATTITUDE]
                d_rate += d_free_rate
            else:
                d_rate = d_free_rate.copy()
                d_rate[:, :, problem.dynamic_column[ATTITUDE]] += gyroscopic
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
            if quantity in self._of_body:
                dynamic[:, :, problem.mass_columns] += block @ self._of_body[quantity][at]
            else:
                dynamic = _added(block @ self._of_motion[quantity][at], dynamic)
        constants = problem.dynamic_count - problem.dynamic_states
        jacobian[:, :, : problem.dynamic_states] = dynamic[:, :, constants:]
        jacobian[:, :, jacobian.shape[2] - constants :] = dynamic[:, :, :constants]
        for name in own.keys() & problem.column.keys():
            jacobian[:, :, problem.column[name]] += own[name]
