"""Thrusters."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from spaceid_ros.devices.thrusters import THRUSTER_GAIN
from spaceid_ros.estimation.components.effectors.commanded import Commanded, Tolerances
from spaceid_ros.estimation.components.effectors.disturbance import Disturbance, SlowDisturbance
from spaceid_ros.estimation.dynamics.effector import Load, LoadPartials
from spaceid_ros.estimation.dynamics.partials import Partials, Quantity
from spaceid_ros.estimation.dynamics.shooting import Midpoints, Trajectory
from spaceid_ros.estimation.dynamics.variables import ProcessNoise
from spaceid_ros.model.spatial import Array, apply, cross, norm, skew, times

_DEVICE = "thrusters"
_SETTLING_NODES = 16  # after a switch, over which the error of its shape is followed
_MOST_PULSE_ERROR = 0.5  # of the thrust


class Thrusters(Commanded):
    """They give a force and a torque, and each pulse errs a little."""

    section = _DEVICE
    gives = "thrust"
    net = "wrench"
    net_axes = ("force_x", "force_y", "force_z", "torque_x", "torque_y", "torque_z")
    lag_limit = 0.4

    @property
    def tolerances(self) -> Tolerances:
        tolerance = self.settings.tolerance
        gains = tolerance.of(THRUSTER_GAIN), tolerance.of(THRUSTER_GAIN, self.settings.thrusters.gain_sigma)
        return Tolerances(*gains, tolerance.sigma("thruster_direction"), tolerance.sigma("thruster_lag"))

    def process_noises(self) -> Iterator[ProcessNoise]:
        """Yield the noise of the thrust.

        A built valve's thrust varies from pulse to pulse, and on a table also slowly, with its tank's pressure.
        Each level is that error as a part of the thrust.
        """
        if not self.settings.tolerance.level:
            return
        kinds = (Disturbance, SlowDisturbance) if self.settings.table.enabled else (Disturbance,)
        for kind in (each(self.setup) for each in kinds):
            for state, is_angular in ((kind.angular, True), (kind.linear, False)):
                name = f"{kind.kind} error of the thrusters' {'torque' if is_angular else 'force'}"
                sigmas = partial(_pulse_sigmas, is_angular, kind.correlation_time)
                yield ProcessNoise(name, state, f"a {name}", highest=_MOST_PULSE_ERROR, sigmas=sigmas)

    def passing_errors(self, trajectory: Trajectory) -> dict[Quantity, Array]:
        """Return the errors of the momentum that pass soon after a switch.

        The lag is right in the impulse that a switch has given in the end, but not in how it builds up.
        A step ΔF leaves an error of about ΔF τ exp(−t / τ) in the momentum, whether the lag τ is a delay or a rise.
        """
        span = trajectory.span
        body = trajectory.body
        lag = np.hypot(trajectory.values[self.lag][0], self.tolerances.lag)
        if not (lag and span.firings_of(_DEVICE)):
            return {}
        steps = np.zeros((len(span.steps), 6))
        for firing in span.firings_of(_DEVICE).values():
            force = apply(firing.axes, firing.slope[:, :3])
            torque = apply(firing.axes, firing.slope[:, 3:]) + cross(firing.place - body.centre, force)
            steps += np.hstack([force, torque])
        steps *= span.steps[:, None]
        left = np.zeros_like(steps)
        for back in range(1, min(_SETTLING_NODES, len(steps))):
            seconds = abs(span.clock[back:] - span.clock[:-back])
            left[back:] += steps[:-back] * (lag * np.exp(-seconds / lag))[:, None]
        rate = norm(apply(body.inverse_inertia, left[:, 3:]))
        return {Quantity.RATE: rate, Quantity.VELOCITY: norm(left[:, :3]) / body.mass}

    def load(self, at: Midpoints) -> Load | None:
        if not at.span.firings_of(_DEVICE):
            return None
        force = self.delivered(at)[:, :3] * at.body.free_axes
        torque = self.delivered(at)[:, 3:] - cross(at.centre, force)
        return Load(apply(at.rotation, torque), apply(at.rotation, force) / at.body.mass[:, None])

    def load_partials(self, at: Midpoints) -> LoadPartials:
        if (load := self.load(at)) is None:
            return LoadPartials(Partials(), Partials())
        mass = at.body.mass
        force = self.delivered(at)[:, :3] * at.body.free_axes
        to_force = np.eye(3, 6) * at.body.free_axes[:, None]
        to_torque = at.rotation @ (np.eye(3, 6, 3) - times(skew(at.centre), to_force))
        to_acceleration = times(at.rotation / mass[:, None, None], to_force)
        both = self.delivered_partials(at, np.concatenate([to_torque, to_acceleration], axis=1))
        torque = Partials({name: block[:, :3] for name, block in both.items()})
        acceleration = Partials({name: block[:, 3:] for name, block in both.items()})
        torque[Quantity.CENTRE] = at.rotation @ skew(force)
        torque[Quantity.ATTITUDE] = -skew(load.torque)
        acceleration[Quantity.ATTITUDE] = -skew(load.acceleration)
        acceleration[Quantity.MASS] = -(load.acceleration / mass[:, None])[:, :, None]
        return LoadPartials(torque, acceleration)


def _pulse_sigmas(is_angular: bool, seconds: float, trajectory: Trajectory) -> Array:
    """Return the acceleration that each interval's thrust gives, with its actuators added as independent errors.

    A force errs in its torque too, by a lever of about the robot's radius of gyration.
    """
    span = trajectory.span
    body = trajectory.body
    squares = np.zeros(len(span))
    for firing in span.firings_of(_DEVICE).values():
        size = norm(firing.level[:, :3]) / body.mass
        if is_angular:
            size = np.hypot(size * np.sqrt(body.mass / body.mean_moment), norm(firing.level[:, 3:]) / body.mean_moment)
        squares += (np.add.reduceat(size * span.steps, span.firsts) / np.maximum(span.durations, 1e-3)) ** 2
    renewed = -np.expm1(-2 * span.durations / seconds) if seconds else 1.0
    return np.sqrt(squares * renewed)[:, None] * body.free(is_angular)
