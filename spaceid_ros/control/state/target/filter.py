"""An extended Kalman filter for a torque-free target, its centre of mass and the ratios of its moments.

The state holds the grasp point's position and velocity, not the centre's. Those are seen linearly from the first
sighting on, and the unknown centre only enters through the small acceleration of a point that circles it.

A sighting is also off by errors that move with the arm: the camera's mount and range, and the shift of the robot's own
centre of mass. They are states too, or they would be taken for the target's motion.

The position of a sighting depends on the robot's mass model, but only linearly: y = Y w. The filter carries ∂x/∂w, so
that all past sightings are read anew when the model changes.
"""

import copy
from math import ceil
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from spaceid_ros.control.state.target.motion import TargetMotion
from spaceid_ros.model import inertial, lapack
from spaceid_ros.model.spatial import EYE, Array, length
from spaceid_ros.signals.samples import SECOND

POSITION, VELOCITY, ANGLE, RATE, CENTRE = (slice(first, first + 3) for first in range(0, 15, 3))
SHAPE = slice(15, 21)  # the six terms of the inertia over its trace
CALIBRATION = slice(21, 29)  # the camera's shift and turn, its range, and the scale of the robot's centre's shift
_KINEMATIC = slice(0, 12)
_SIZE = 29
_IDENTITY = np.eye(_SIZE)
_POSE_ROWS = np.concatenate([_IDENTITY[POSITION], _IDENTITY[ANGLE]])

_FIRST_SPEED = 0.1  # m/s, one sigma before any sighting
_FIRST_RATE = 0.15  # rad/s
_TABLE_WOBBLE = 0.03  # the part of those that leaves an air table's plane, as seen from one noisy orientation
_SHAPE_SIGMA = 0.07  # of a term of the inertia over its trace: moments of 0.2, 0.35 and 0.45 are usual
_THINNEST = 0.02  # the least second moment along an axis over the largest, which keeps the inertia invertible
_CALIBRATION_SIGMAS = (*[2e-3] * 3, *[5e-3] * 3, 5e-3, 0.1)  # m, rad, and two parts of 1
_POSITION_WALK = 1e-4  # m/√s: the gyro's noise turns the frame
_ANGLE_WALK = 1e-4  # rad/√s
_TRAVEL_WALK = 1e-3  # m/√m of the camera's travel, for backlash and the joints' origins
_LINEARISATION_MEMORY = 2.0  # s for which an error of linearisation keeps its sign
_LONGEST_STEP = 0.3  # s
_NIS_BLEND = 0.2  # per sighting, of the running mean of the normalised innovation squared
_USUAL_NIS = 2.0  # per axis. Above this the motion's covariance is inflated,
_MOST_INFLATION = 2.0  # by this factor at most for each sighting
_KICK_MARGIN = 2.0  # times a change of the frame's velocity, since successive changes add up
_GATE = 10.0  # per axis, times that mean: a flip of 10 sigmas is beyond it, and noise never is
_INERTIA_BASIS = inertial.tensor(np.eye(6)).swapaxes(0, 1).reshape(18, 3)  # times ω, it is ∂(I ω)/∂terms
_DIAGONAL_TERMS = inertial.six_terms(EYE)


class TrackModel(NamedTuple):
    """What is assumed of a target before it is seen."""

    centre: Array  # of mass, in its frame, in m
    centre_sigma: float
    linear_disturbance: float = 2e-5  # m/s² per √Hz
    angular_disturbance: float = 1e-5  # rad/s² per √Hz
    planar: bool = False


class Viewpoint(NamedTuple):
    """The camera at one instant, in the inertial frame."""

    position: Array
    rotation: Array
    centre_shift: Array  # of the robot's centre of mass from the base's own


class Sighting(NamedTuple):
    """A pose of the grasp point in the inertial frame. Its position is `columns @ weights`."""

    stamp: int
    columns: Array
    rotation: Array
    noise: tuple[float, float]  # m and rad
    viewpoint: Viewpoint
    frame_speed: float = 0.0  # m/s: the sum of all changes so far of the frame's velocity, as by thrust


class TargetFilter:
    """One track. Errors of angle and rate are in the target's axes."""

    def __init__(self, first: Sighting, weights: Array, model: TrackModel) -> None:
        self._model = model
        self._weights = weights
        self._first_shift = first.viewpoint.centre_shift
        self._calibration = np.zeros(len(_CALIBRATION_SIGMAS))
        self._nis = 1.0
        self.last = first
        self.stamp = first.stamp  # that the state describes
        self.first_stamp = first.stamp
        self.count = 1
        still = np.zeros(3)
        self.motion = TargetMotion(first.columns @ weights, still, first.rotation, still, model.centre, EYE / 3)
        self._sensitivity = np.zeros((_SIZE, len(weights)))
        self._sensitivity[POSITION] = first.columns
        self.covariance = self._first_covariance(first)

    def _first_covariance(self, first: Sighting) -> Array:
        metres, radians = first.noise
        sigmas = np.repeat([metres, _FIRST_SPEED, radians, _FIRST_RATE, self._model.centre_sigma], 3)
        root = np.diag(np.r_[sigmas, np.full(6, _SHAPE_SIGMA), _CALIBRATION_SIGMAS])
        root[SHAPE, SHAPE] -= _SHAPE_SIGMA * np.outer(_DIAGONAL_TERMS, _DIAGONAL_TERMS) / 3
        if self._model.planar:
            root[VELOCITY, VELOCITY] *= [1, 1, _TABLE_WOBBLE]
            root[RATE, RATE] = first.rotation.T * [_TABLE_WOBBLE, _TABLE_WOBBLE, 1] * _FIRST_RATE
        seen = self._observation(first.viewpoint)[:, CALIBRATION] * _CALIBRATION_SIGMAS
        root[POSITION, CALIBRATION] = -seen[:3]
        root[ANGLE, CALIBRATION] = -seen[3:]
        return root @ root.T

    @property
    def inflation(self) -> float:
        """The factor on the covariance that the size of recent innovations calls for."""
        return max(self._nis, 1.0)

    def reweighed(self, weights: Array) -> "TargetFilter":
        """Return the track as it would be had the robot's mass model always had these weights."""
        if weights.tolist() == self._weights.tolist():
            return self
        other = copy.copy(self)
        other._correct(self._sensitivity @ (weights - self._weights))
        other._weights = weights
        return other

    def predicted(self, stamp: int) -> "TargetFilter":
        """Return the track carried on to a later time."""
        other = copy.copy(self)
        seconds = (stamp - self.stamp) / SECOND
        steps = ceil(seconds / _LONGEST_STEP)
        for _ in range(steps):
            other._advance(seconds / steps)
        other.stamp = stamp
        return other

    def updated(self, sighting: Sighting) -> "TargetFilter | None":
        """Return the track with a later sighting, or None if that does not belong to it."""
        other = self.predicted(sighting.stamp)
        return other if other._update(sighting) else None

    def apparent(self, viewpoint: Viewpoint) -> tuple[TargetMotion, tuple[float, float]]:
        """Return the motion as a camera at `viewpoint` would report it, which is what the hand is laid on.

        The sigmas that follow it are of that position and orientation on their worst axes, in m and rad.
        """
        observation = self._observation(viewpoint)
        variances = abs((observation @ self.covariance @ observation.T).diagonal()).tolist()
        return self._as_seen(observation), (max(variances[:3]) ** 0.5, max(variances[3:]) ** 0.5)

    def _as_seen(self, observation: Array) -> TargetMotion:
        offset = observation[:, CALIBRATION] @ self._calibration
        motion = self.motion
        return motion._replace(position=motion.position + offset[:3], rotation=motion.rotation @ pin.exp3(offset[3:]))

    def _observation(self, viewpoint: Viewpoint) -> Array:
        """Return H, from the state's error to that of the position and the orientation seen."""
        ray = self.motion.position - viewpoint.position
        matrix = _POSE_ROWS.copy()
        calibration = matrix[:, CALIBRATION]
        calibration[:3, 0:3] = viewpoint.rotation
        calibration[:3, 3:6] = pin.skew(-ray) @ viewpoint.rotation
        calibration[3:, 3:6] = self.motion.rotation.T @ viewpoint.rotation
        calibration[:3, 6] = ray
        calibration[:3, 7] = viewpoint.centre_shift - self._first_shift
        return matrix

    def _dynamics(self) -> Array:
        """Return A, with ẋ = A x for the state's error. The grasp point accelerates by −R ([ω]² + [ω̇]) c."""
        _, _, rotation, rate, centre, inertia = self.motion
        inverse = lapack.inverse(inertia)
        spin = pin.skew(rate)
        momentum_skew = pin.skew(inertia @ rate)
        spin_up = inverse @ (momentum_skew @ rate)
        centre_skew = pin.skew(centre)
        lever = spin @ spin + pin.skew(spin_up)
        matrix = np.zeros((_SIZE, _SIZE))
        matrix[POSITION, VELOCITY] = EYE
        matrix[ANGLE, ANGLE] = -spin
        matrix[ANGLE, RATE] = EYE
        matrix[RATE, RATE] = inverse @ (momentum_skew - spin @ inertia)
        matrix[RATE, SHAPE] = -inverse @ (
            spin @ (_INERTIA_BASIS @ rate).reshape(3, 6) + (_INERTIA_BASIS @ spin_up).reshape(3, 6)
        )
        matrix[VELOCITY] = rotation @ centre_skew @ matrix[RATE]
        matrix[VELOCITY, RATE] += rotation @ (pin.skew(spin @ centre) + spin @ centre_skew)
        matrix[VELOCITY, ANGLE] = rotation @ pin.skew(lever @ centre)
        matrix[VELOCITY, CENTRE] = -rotation @ lever
        return matrix

    def _process_noise(self) -> Array:
        """Return the density of each state's noise. It includes the products of errors that `_dynamics` leaves out."""
        variances = abs(self.covariance.diagonal())  # they overflow where a vague track is carried on for long
        rate_variance = sum(variances[RATE])
        centre_sigma = max(variances[CENTRE]) ** 0.5
        shape_sigma = 3 * max(variances[SHAPE]) ** 0.5  # over a mean moment
        lever = length(self.motion.centre)
        square_error = 2 * length(self.motion.body_rate) * rate_variance**0.5 + rate_variance
        angular = square_error * shape_sigma
        linear = square_error * centre_sigma + (rate_variance + angular) * lever
        densities = np.zeros(_SIZE)
        densities[POSITION] = _POSITION_WALK**2
        densities[ANGLE] = _ANGLE_WALK**2
        densities[VELOCITY] = self._model.linear_disturbance**2 + _LINEARISATION_MEMORY * linear**2 / 3
        densities[RATE] = self._model.angular_disturbance**2 + _LINEARISATION_MEMORY * angular**2 / 3
        return densities

    def _advance(self, seconds: float) -> None:
        step = seconds * self._dynamics()
        transition = _IDENTITY + step + step @ step / 2
        half_noise = seconds / 2 * self._process_noise() * _IDENTITY
        self.covariance = transition @ (self.covariance + half_noise) @ transition.T + half_noise
        self._sensitivity = transition @ self._sensitivity
        self.motion = self.motion.after(seconds)

    def _update(self, sighting: Sighting) -> bool:
        prior = self.covariance.copy()
        prior[_KINEMATIC, _KINEMATIC] *= min(max(self._nis / _USUAL_NIS, 1.0), _MOST_INFLATION)
        travel = length(sighting.viewpoint.position - self.last.viewpoint.position)
        prior[POSITION, POSITION] += _TRAVEL_WALK**2 * travel * EYE
        kick = sighting.frame_speed - self.last.frame_speed
        if kick:
            moved = np.zeros((_SIZE, 3))
            moved[POSITION] = (sighting.stamp - self.last.stamp) / SECOND * EYE
            moved[VELOCITY] = _KICK_MARGIN * EYE
            prior += kick**2 * moved @ moved.T
        observation = self._observation(sighting.viewpoint)
        expected = self._as_seen(observation)
        position_error = sighting.columns @ self._weights - expected.position
        innovation = np.concatenate([position_error, pin.log3(expected.rotation.T @ sighting.rotation)])
        metres, radians = sighting.noise
        noise = np.diag([metres**2] * 3 + [radians**2] * 3)
        information = lapack.inverse(observation @ prior @ observation.T + noise)
        nis = float(innovation @ information @ innovation) / 6
        if not nis < _GATE * self.inflation:
            return False
        gain = prior @ observation.T @ information
        remainder = _IDENTITY - gain @ observation
        self.covariance = remainder @ prior @ remainder.T + gain @ noise @ gain.T
        self._sensitivity = remainder @ self._sensitivity + gain[:, :3] @ sighting.columns
        self._correct(gain @ innovation)
        self._nis += _NIS_BLEND * (min(nis, _GATE) - self._nis)
        self.last = sighting
        self.count += 1
        return True

    def _correct(self, error: Array) -> None:
        motion = self.motion
        inertia = inertial.solid_tensor(motion.inertia + inertial.tensor(error[SHAPE]), _THINNEST)
        self.motion = TargetMotion(
            motion.position + error[POSITION],
            motion.velocity + error[VELOCITY],
            motion.rotation @ pin.exp3(error[ANGLE]),
            motion.body_rate + error[RATE],
            motion.centre + error[CENTRE],
            inertia / inertia.trace(),
        )
        self._calibration = self._calibration + error[CALIBRATION]
