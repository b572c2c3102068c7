"""The derivatives of a trajectory by the variables, and the chain rule from named partials to a Jacobian.

A name that starts with `d_` is a derivative, (nodes, rows, columns), by the start state of the node's own interval and
by the constants. Its columns are the problem's dynamic ones.
"""

import numpy as np

from spaceid_ros.estimation.floating_base import ATTITUDE, MOMENTUM, POSITION, VELOCITY
from spaceid_ros.estimation.partials import Ahead, Partials, Quantity
from spaceid_ros.estimation.solver.shooting import Trajectory, between
from spaceid_ros.model.spatial import EYE, Array, apply, exp, left_jacobian, log, skew, transposed

_MOTION = (Quantity.ATTITUDE, Quantity.RATE, Quantity.POSITION, Quantity.VELOCITY)
_TRANSLATION = _MOTION[2:]
_FEWEST_SWEEPS = 2  # the second brings in the gyroscopic term
_MOST_SWEEPS = 8  # enough for a turn of a radian in one interval
_SWEEPS_SPARED = 3  # a derivative need not be as exact as the motion itself


class Sensitivity:
    """How the inertials matter is taken at the predicted angular velocity plus `rate_offset`."""

    def __init__(self, trajectory: Trajectory, rate_offset: Array | float = 0.0) -> None:
        self._trajectory = trajectory
        self._problem = trajectory.problem
        torques = Partials()
        accelerations = Partials()
        for effector in self._problem.effectors:
            torque, acceleration = effector.load_partials(trajectory.midpoints)
            torques += torque
            accelerations += acceleration
        body = trajectory.body
        rate_by_terms = -body.inverse_inertia @ body.momentum_sensitivity(trajectory.rate + rate_offset)
        by_terms = np.concatenate([rate_by_terms, *body.centre_sensitivity()], axis=1)
        if trajectory.swaying_terms is not None:  # they grow with the mass, which is the first term
            by_terms[:, :, 0] += apply(by_terms, trajectory.swaying_terms) / body.mass[:, None]
        inertials = 10 if Quantity.INERTIALS in torques or Quantity.INERTIALS in accelerations else 1
        self._d_recoil, d_centre, d_centre_velocity, d_inertials = np.split(
            self._through_terms(by_terms, inertials), [3, 6, 9], axis=1
        )
        self._by_mass = {
            Quantity.CENTRE: d_centre,
            Quantity.CENTRE_VELOCITY: d_centre_velocity,
            Quantity.MASS: d_inertials[:, :1],
            Quantity.INERTIALS: d_inertials,
        }
        self._by_motion: dict[Quantity, Array] = {}
        self._integrate(torques, accelerations)

    def _through_terms(self, by_terms: Array, count: int) -> Array:
        """Return the derivatives by the mass variables: of what has these partials, and of the first `count` terms."""
        problem = self._problem
        first = problem.mass_columns.start
        rows = by_terms.shape[1]
        found = np.zeros((len(by_terms), rows + count, problem.mass_columns.stop - first))
        for model in problem.mass_models:
            for name, block in model.term_partials(self._trajectory, problem.dynamic_column):
                columns = problem.dynamic_column[name]
                own = found[:, :, columns.start - first : columns.stop - first]
                own[:, :rows] = by_terms @ block
                own[:, rows:] = block[..., :count, :]
        return found

    def _direct(self, load: Partials) -> Array:
        """Return the derivative of what a load adds in each step, at a fixed motion."""
        problem = self._problem
        steps = self._trajectory.span.steps[:-1, None, None]
        gains = np.zeros((len(steps), 3, problem.dynamic_count))
        for key, block in load.items():
            if isinstance(key, Quantity) and key in self._by_mass:
                gains[:, :, problem.mass_columns] += (steps * block) @ between(self._by_mass[key])
            elif isinstance(key, str) and key in problem.dynamic_column:
                gains[:, :, problem.dynamic_column[key]] = steps * block
        return gains

    def _gained(self, state: str, load: Partials, direct: Array) -> Array:
        """Return the derivative of the state that a load changes, given the motion's derivatives so far."""
        span = self._trajectory.span
        for quantity in (each for each in self._by_motion if each in load):
            direct = direct + (span.steps[:-1, None, None] * load[quantity]) @ between(self._by_motion[quantity])
        return self._from_start(state, span.accumulated(direct))

    def _from_start(self, state: str, derivative: Array) -> Array:
        derivative[:, :, self._problem.dynamic_column[state]] += EYE
        return derivative

    def _integrate(self, torque: Partials, acceleration: Partials) -> None:
        """Sweep as the trajectory did. The attitude changes the rate through Rᵀ L, and the loads follow the motion."""
        trajectory = self._trajectory
        span = trajectory.span
        motion = self._by_motion
        direct_torque = self._direct(torque)
        direct_acceleration = self._direct(acceleration)
        torque_follows = any(quantity in torque for quantity in _MOTION)
        place_matters = any(each in load for each in _TRANSLATION for load in (torque, acceleration))
        to_rate = trajectory.body.inverse_inertia @ transposed(trajectory.rotation)
        gyroscopic = to_rate @ skew(trajectory.momentum)
        sweeps = int(np.clip(trajectory.sweeps - _SWEEPS_SPARED, _FEWEST_SWEEPS, _MOST_SWEEPS)) + place_matters
        for sweep in range(sweeps + 1):
            if not sweep or (torque_follows and (place_matters or sweep in (1, sweeps))):
                self._d_momentum = self._gained(MOMENTUM, torque, direct_torque)
                d_free_rate = to_rate @ self._d_momentum
                d_free_rate[:, :, self._problem.mass_columns] += self._d_recoil
            if sweep:
                d_rate = gyroscopic @ motion[Quantity.ATTITUDE]
                d_rate += d_free_rate
            else:
                d_rate = d_free_rate.copy()
                d_rate[:, :, self._problem.dynamic_column[ATTITUDE]] += gyroscopic
            motion[Quantity.RATE] = d_rate
            if sweep < sweeps:
                motion[Quantity.ATTITUDE] = self._from_start(ATTITUDE, span.trapezoid(trajectory.rotation @ d_rate))
            if sweep == sweeps or place_matters:
                motion[Quantity.VELOCITY] = self._gained(VELOCITY, acceleration, direct_acceleration)
                motion[Quantity.POSITION] = self._from_start(POSITION, span.trapezoid(motion[Quantity.VELOCITY]))

    def jacobian(self, partials: Partials, nodes: Array, rows: int = 3) -> Array:
        """Return the Jacobian, (nodes, rows, x and θ), of a vector that has these partials at these nodes."""
        problem = self._problem
        dynamic = np.zeros((len(nodes), rows, problem.dynamic_count))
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
        jacobian = self._widened(dynamic)
        for name in own.keys() & problem.column.keys():
            jacobian[:, :, problem.column[name]] += own[name]
        return jacobian

    def _widened(self, dynamic: Array) -> Array:
        problem = self._problem
        constants = problem.dynamic_count - problem.dynamic_states
        width = problem.state_count + problem.constant_count
        jacobian = np.zeros((*dynamic.shape[:2], width))
        jacobian[:, :, : problem.dynamic_states] = dynamic[:, :, constants:]
        jacobian[:, :, width - constants :] = dynamic[:, :, :constants]
        return jacobian

    def ends(self) -> tuple[Array, Array]:
        """Return the state at each interval's end, and its Jacobian: (intervals, x, x and θ)."""
        problem = self._problem
        trajectory = self._trajectory
        span = trajectory.span
        lasts = span.lasts
        ends = trajectory.knots.copy()
        jacobian = np.tile(np.eye(problem.state_count, problem.state_count + problem.constant_count), (len(span), 1, 1))
        for state in problem.states:
            if state.correlation_time < np.inf:
                kept = np.exp(-span.durations / max(state.correlation_time, 1e-300))
                ends[:, problem.place[state.name]] *= kept[:, None]
                jacobian[:, problem.place[state.name]] *= kept[:, None, None]
        for name, value, derivative in (
            (ATTITUDE, log(trajectory.rotation[lasts]), self._by_motion[Quantity.ATTITUDE]),
            (MOMENTUM, trajectory.momentum[lasts], self._d_momentum),
            (POSITION, trajectory.position[lasts], self._by_motion[Quantity.POSITION]),
            (VELOCITY, trajectory.velocity[lasts], self._by_motion[Quantity.VELOCITY]),
        ):
            ends[:, problem.place[name]] = value
            jacobian[:, problem.place[name]] = self._widened(derivative[lasts])
        rotations = {state.name for state in problem.states if state.rotation}
        for component in problem.components:
            for name, (change, partials) in component.increments(trajectory).items():
                place = problem.place[name]
                d_change = self.jacobian(partials, lasts, change.shape[1])
                if name in rotations:
                    ends[:, place] = log(exp(change) @ exp(ends[:, place]))
                    jacobian[:, place] = exp(change) @ jacobian[:, place] + left_jacobian(change) @ d_change
                else:
                    ends[:, place] += change
                    jacobian[:, place] += d_change
        return ends, jacobian
