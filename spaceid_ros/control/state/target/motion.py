"""A rigid body on which no force or torque acts."""

from math import ceil
from typing import NamedTuple

import pinocchio as pin

from spaceid_ros.model import lapack
from spaceid_ros.model.spatial import Array, length

_LARGEST_TURN = 0.1  # rad in one step of the midpoint rule, which then errs by a part in ten thousand
_MOST_STEPS = 200  # in one prediction, which bounds the time of the controller's step


class TargetMotion(NamedTuple):
    """The frame of a target's grasp point at one instant, in an inertial frame. Units are SI."""

    position: Array
    velocity: Array
    rotation: Array  # from the target's axes to inertial ones
    body_rate: Array  # in the target's axes
    centre: Array  # of mass, in the target's frame
    inertia: Array  # about that centre, in the target's axes, with a trace of 1

    @property
    def angular_velocity(self) -> Array:
        """The angular velocity, in inertial axes."""
        return self.rotation @ self.body_rate

    @property
    def centre_position(self) -> Array:
        """The centre of mass, in the inertial frame."""
        return self.position + self.rotation @ self.centre

    @property
    def centre_velocity(self) -> Array:
        """The drift of the centre of mass, in inertial axes."""
        return self.velocity + self.rotation @ (pin.skew(self.body_rate) @ self.centre)

    def velocity_at(self, points: Array) -> Array:
        """Return the velocity of the target's material at these inertial points."""
        return self.velocity + (points - self.position) @ pin.skew(self.angular_velocity).T

    def after(self, seconds: float) -> "TargetMotion":
        """Return the motion some time later, by Euler's equations I ω̇ = I ω × ω."""
        inverse = lapack.inverse(self.inertia)
        rate = self.body_rate
        rotation = self.rotation
        steps = min(max(ceil(abs(seconds) * length(rate) / _LARGEST_TURN), 1), _MOST_STEPS)
        step = seconds / steps
        for _ in range(steps):
            middle = rate + step / 2 * (inverse @ (pin.skew(self.inertia @ rate) @ rate))
            rate = rate + step * (inverse @ (pin.skew(self.inertia @ middle) @ middle))
            rotation = rotation @ pin.exp3(step * middle)
        lever = self.rotation @ self.centre
        later_lever = rotation @ self.centre
        drift = self.velocity - pin.skew(lever) @ self.angular_velocity
        position = self.position + seconds * drift + (lever - later_lever)
        velocity = drift + pin.skew(later_lever) @ (rotation @ rate)
        return TargetMotion(position, velocity, rotation, rate, self.centre, self.inertia)
