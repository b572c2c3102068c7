"""Where the grasp point is and how it moves, in the inertial frame that drifts with the robot's centre of mass.

Two Kalman filters: one for the orientation and its rate ω, and one for position, velocity and an acceleration that
turns with ω, as that of any point on a spinning body does.

A sighting's position depends on the mass model, through the centre of mass, but only linearly: y = Y w. So the
second filter runs on the columns of Y. When the model changes, all past sightings are read anew at no cost.
"""

from typing import NamedTuple

import numpy as np
import pinocchio as pin

from spaceid_ros.model.spatial import EYE, Array
from spaceid_ros.signals.samples import SECOND

_FIRST_SPEED = 0.1  # m/s: a sigma before any sighting, as are the next two
_FIRST_ACCELERATION = 0.005  # m/s²
_FIRST_RATE = 0.1  # rad/s
_WOBBLE = 0.8  # √s: precession changes ω by about this × |ω|² per √s
_LEVER = 0.7  # m: the usual distance from a grasp point to its body's centre
_LEAST_JERK = 1e-5  # m/s³ per √Hz
_LEAST_SPIN_UP = 3e-5  # rad/s² per √Hz
_GATE = 8.0  # sigmas, rms over the axes
_OUTLIERS_TO_RESTART = 3
_SIGHTINGS_TO_TRUST = 4
_SECONDS_TO_TRUST = 1.5


class GraspPoint(NamedTuple):
    """The pose that the hand shall take, and its velocities, in the inertial frame."""

    position: Array
    rotation: Array
    velocity: Array
    angular_velocity: Array


class _Filter:
    """The covariance of a chain of 3-vectors, of which the first is measured."""

    def __init__(self, sigmas: list[float]) -> None:
        self.covariance = np.diag(np.repeat(sigmas, 3) ** 2)
        self._surprise = 1.0  # the running mean square of the innovations, in sigmas

    def weigh(self, transition: Array, growth: Array, innovation: Array, noise: float) -> tuple[float, Array, Array]:
        """The innovation's mean square in sigmas, the gain, and the covariance that would follow.

        Memory fades while innovations are too large, as they are with a wrong mass model.
        """
        prior = min(max(self._surprise / 2, 1.0), 2.0) * transition @ self.covariance @ transition.T + growth
        weight = np.linalg.inv(prior[:3, :3] + noise**2 * EYE)
        gain = prior[:, :3] @ weight
        return float(innovation @ weight @ innovation) / 3, gain, prior - gain @ prior[:3]

    def accept(self, surprise: float, covariance: Array) -> None:
        self._surprise += 0.3 * (min(surprise, 9.0) - self._surprise)
        self.covariance = (covariance + covariance.T) / 2

    @property
    def sigma(self) -> float:
        return float(np.sqrt(abs(self.covariance.diagonal()[:3]).max()))


def _growth(density: float, order: int, seconds: float) -> Array:
    """What white noise on the last of `order` integrators adds to their covariance."""
    powers = np.arange(order - 1, -1, -1)
    reach = seconds**powers / np.maximum(powers, 1)
    chain = density**2 * seconds * np.outer(reach, reach) / (powers[:, None] + powers + 1)
    return (chain[:, None, :, None] * EYE[:, None]).reshape(3 * order, 3 * order)


class Tracker:
    """Kalman filters on the camera's poses, for a target of which no dynamics are assumed."""

    def __init__(self, timeout: int) -> None:
        self._timeout = timeout
        self._sightings = 0
        self._outliers = 0
        self.stamp = self.first_stamp = 0  # of the last and the first sighting of this track

    def _start(self, stamp: int, columns: Array, rotation: Array, noise: tuple[float, float]) -> None:
        self._states = np.vstack([columns, np.zeros((6, columns.shape[1]))])
        self._rotation = rotation
        self._rate = np.zeros(3)
        self._linear = _Filter([noise[0], _FIRST_SPEED, _FIRST_ACCELERATION])
        self._angular = _Filter([noise[1], _FIRST_RATE])
        self.stamp = stamp
        self.first_stamp = stamp
        self._sightings = 1
        self._outliers = 0

    def forget(self) -> None:
        """Drop the track. The next sighting starts a new one."""
        self._sightings = 0

    def sees(self, now: int) -> bool:
        """Say whether the last sighting is recent."""
        return self._sightings > 0 and now - self.stamp <= self._timeout

    def is_trusted(self, now: int) -> bool:
        """Say whether the target has been seen often and long enough to steer by."""
        watched = (self.stamp - self.first_stamp) / SECOND
        return self.sees(now) and self._sightings >= _SIGHTINGS_TO_TRUST and watched >= _SECONDS_TO_TRUST

    @property
    def sigmas(self) -> tuple[float, float]:
        """Of position and orientation at the last sighting, on the worst axis."""
        return self._linear.sigma, self._angular.sigma

    def add(self, stamp: int, columns: Array, weights: Array, rotation: Array, noise: tuple[float, float]) -> None:
        """A sighting at `columns @ weights`, with the sigmas of its position and orientation."""
        if self._sightings and stamp <= self.stamp:
            return
        if not self.sees(stamp) or self._outliers >= _OUTLIERS_TO_RESTART:
            self._start(stamp, columns, rotation, noise)
            return
        seconds = (stamp - self.stamp) / SECOND
        spin = max(self._rate @ self._rate - self._angular.covariance.diagonal()[3:].sum(), 0.0)  # |ω|², less noise
        shift = self._transition(seconds)
        turn = np.eye(6) + seconds * np.eye(6, k=3)
        states = shift @ self._states
        turned = pin.exp3(self._rate * seconds) @ self._rotation
        offsets = columns - states[:3]
        angle = pin.log3(rotation @ turned.T)
        jerk = _LEAST_JERK + _WOBBLE * _LEVER * spin**1.5
        spin_up = _LEAST_SPIN_UP + _WOBBLE * spin
        off, linear_gain, linear = self._linear.weigh(shift, _growth(jerk, 3, seconds), offsets @ weights, noise[0])
        askew, angular_gain, angular = self._angular.weigh(turn, _growth(spin_up, 2, seconds), angle, noise[1])
        if not max(off, askew) < _GATE**2:
            self._outliers += 1
            return
        self._linear.accept(off, linear)
        self._angular.accept(askew, angular)
        correction = angular_gain @ angle
        self._states = states + linear_gain @ offsets
        self._rotation = pin.exp3(correction[:3]) @ turned
        self._rate = self._rate + correction[3:]
        self.stamp = stamp
        self._sightings = self._sightings + 1
        self._outliers = 0

    def at(self, stamp: int, weights: Array) -> GraspPoint:
        """Return the grasp point as predicted for a stamp, with the filters mixed by `weights`."""
        seconds = (stamp - self.stamp) / SECOND
        state = self._transition(seconds) @ (self._states @ weights)
        return GraspPoint(state[:3], pin.exp3(self._rate * seconds) @ self._rotation, state[3:6], self._rate)

    def _transition(self, seconds: float) -> Array:
        matrix = np.eye(9)
        angle = self._rate * seconds
        matrix[:3, 3:6] = seconds * EYE
        matrix[:3, 6:] = seconds**2 / 2 * pin.exp3(angle / 3)
        matrix[3:6, 6:] = seconds * pin.exp3(angle / 2)
        matrix[6:, 6:] = pin.exp3(angle)
        return matrix
