"""From the sensors' samples to the robot's motion and the target's track."""

from math import hypot
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.state.navigation import Navigation
from spaceid_ros.control.state.sensing import usable, watch_repeats
from spaceid_ros.control.state.target.filter import Sighting, TrackModel, Viewpoint
from spaceid_ros.control.state.target.motion import TargetMotion
from spaceid_ros.control.state.target.tracker import Tracker
from spaceid_ros.devices.attitude import AttitudeSample
from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample
from spaceid_ros.errors import InputError
from spaceid_ros.model.lapack import inverse
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, transform
from spaceid_ros.settings import Settings
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.samples import SECOND, Floats, Sample, StaticFrame
from spaceid_ros.signals.screening import Screen

_USUAL_CAMERA = (1e-3, 0.0175)  # m and rad, where neither settings nor message give the noise
_SHARPEST_CAMERA = (1e-4, 1e-3)  # the track is never better than the kinematics and the gyro under it
_USUAL_ORIENTATION = 2e-3  # rad, likewise of odometry or a star tracker
_SHARPEST_ORIENTATION = 1e-4  # rad: no odometry or star tracker is trusted further
_USUAL_LEVER = 0.7  # m from a grasp point to its body's centre of mass, one sigma, where the shape is not known
_CENTRE_SIGMA = 0.15  # of the target's reach, by which its centre of mass may lie off the middle of its shapes
_STILL_SIGMAS = 3.0  # of the camera's noise, within which it has not moved
_QUATERNION_FACTOR = 2.0  # by which its length may miss 1, and it still be a rotation


class HandView(NamedTuple):
    """A sighting as the transform from the grasp point to the hand, with its sigmas in m and rad.

    The hand's pose is inertial, about the centre of mass that the robot has without a load.
    """

    stamp: int
    pose: Array
    noise: tuple[float, float]
    hand_position: Array
    hand_rotation: Array


def _rotation(xyzw: Floats) -> Array | None:
    if not (usable(xyzw, 4) and 1 / _QUATERNION_FACTOR < hypot(*xyzw) < _QUATERNION_FACTOR):
        return None
    return pin.Quaternion(np.array(xyzw, float)).normalized().matrix()


def _largest_sigma(variance: Floats | None, axes: slice) -> float:
    part = list(variance[axes]) if variance is not None else []
    return max(part) ** 0.5 if usable(part, 3) and min(part) >= 0 else 0.0


def _undelayed(sample: Sample, delay: float | None) -> int:
    return sample.stamp - round((delay or 0.0) * SECOND)


def _track_model(geometry: Geometry, settings: Settings) -> TrackModel:
    centre = geometry.target_middle() if geometry.has_target else np.zeros(3)
    sigma = _CENTRE_SIGMA * geometry.target_reach(centre) if geometry.has_target else _USUAL_LEVER
    return TrackModel(centre, sigma, settings.disturbance.linear, settings.disturbance.angular, settings.table.enabled)


class Perception:
    """Screens each sample, and keeps the robot's motion and the target's track up to date."""

    def __init__(
        self, robot: Robot, model: FloatingModel, limits: JointLimits, geometry: Geometry, settings: Settings
    ) -> None:
        self._model = model
        self._settings = settings
        self._hand = settings.controller.hand_link or robot.base_link
        self._timeout = round(settings.controller.sensor_timeout * SECOND)
        self._frames = Frames(robot)
        self._screen = Screen(robot, settings, self._frames, FaultLog())
        self._frame_speed = 0.0
        empty = model.parameters_with({geometry.target_link: np.zeros(10)} if geometry.target_link else {})
        self.empty_mass = float(empty[:, 0].sum()) or model.mass
        self._empty_weights = empty[:, [1, 2, 3, 0]].ravel() / self.empty_mass
        self.navigation = Navigation(robot, model, limits, settings)
        self.tracker = Tracker(round(settings.controller.camera_timeout * SECOND), _track_model(geometry, settings))
        self.camera_mount: tuple[str, Array] = (robot.base_link, np.eye(4))  # its link, and the transform into that
        self.holding = False
        self.restart()

    def restart(self) -> None:
        """Forget all readings, as after a step of the clock."""
        self.navigation.restart()
        self.tracker.forget()
        self.hand_view: HandView | None = None  # the newest
        self.camera_frozen_for = 0.0  # s for which the camera has repeated a pose that must have changed
        self._camera_repeats = watch_repeats(7)
        self._orientation_repeats = watch_repeats(4)
        self._sighting: Sighting | None = None  # the newest that was no repeat

    def hold(self) -> None:
        """Take the target to be in the hand from now on."""
        self.holding = True
        self.tracker.forget()

    def release(self) -> None:
        """Take the target to be free, where it was last seen."""
        if self.holding and self._sighting:
            self.tracker.add(self._sighting, self._weights())
        self.holding = False

    def disturb_frame(self, speed: float) -> None:
        """Note that the inertial frame's velocity at the target has changed by about so many m/s."""
        self._frame_speed += speed

    def target(self, stamp: int, attitude: Array, centre: Array) -> tuple[TargetMotion, tuple[float, float]]:
        """Return the free target's motion, and the sigmas of its pose. The model must be placed, and a track exist."""
        return self.tracker.at(stamp, self._weights(), self._viewpoint(attitude, centre))

    def add(self, sample: Sample, now: int) -> None:
        """Take a sample.

        Raises `InputError` for a frame that cannot be placed. A stamp from the future would block all later data.
        """
        settings = self._settings
        if (passed := self._screen.passed_for_control(sample)) is None:
            return
        sample = passed
        if isinstance(sample, StaticFrame):
            self._frames.add(sample)
        elif sample.stamp > now + self._timeout:
            return
        elif isinstance(sample, ImuSample):
            link, to_link = self._frames.locate(settings.imu.frame or sample.frame, "gyro frame")
            if not self._model.is_on_base(link):
                raise InputError(f"The controller needs a gyro that is fixed to the base; '{link}' is on a joint.")
            rotation = (self._model.transform_to_base(link) @ to_link)[:3, :3]
            self.navigation.add_gyro(_undelayed(sample, settings.imu.delay), sample.angular_velocity, rotation)
        elif isinstance(sample, JointSample):
            stamp = _undelayed(sample, settings.joints.delay)
            self.navigation.joints.add(stamp, sample.names, sample.position, sample.velocity)
        elif isinstance(sample, CameraSample):
            self._sight(sample, _undelayed(sample, settings.camera.delay))
        elif isinstance(sample, AttitudeSample) and settings.attitude.topic:
            own = settings.attitude
            noise = max(own.noise or 0.0, own.boresight_noise or 0.0) or _largest_sigma(sample.variance, slice(0, 3))
            self._orient(_undelayed(sample, own.delay), own.frame or sample.frame, sample.xyzw, noise)
        elif isinstance(sample, PoseSample) and not (settings.attitude.topic or settings.orbit.rate):
            odometry = settings.odometry
            noise = odometry.orientation_noise or _largest_sigma(sample.variance, slice(3, 6))
            self._orient(_undelayed(sample, odometry.delay), odometry.frame or sample.frame, sample.xyzw, noise)

    def _orient(self, stamp: int, frame: str, xyzw: Floats, noise: float) -> None:
        """Pass on an orientation of the base. The controller can do without, so one that is of no use is no error."""
        if not usable(xyzw, 4):
            return
        self._orientation_repeats.add(stamp, tuple(xyzw))
        if self._orientation_repeats.copies or not self.navigation.bias.is_due(stamp):
            return
        try:
            link, to_link = self._frames.locate(frame, "frame")
        except InputError:
            return
        if self._model.is_on_base(link) and (rotation := _rotation(xyzw)) is not None:
            to_base = (self._model.transform_to_base(link) @ to_link)[:3, :3]
            sigma = max(noise or _USUAL_ORIENTATION, _SHARPEST_ORIENTATION)
            self.navigation.add_orientation(stamp, rotation @ to_base.T, sigma)

    def _sight(self, sample: CameraSample, stamp: int) -> None:
        self.camera_mount = self._frames.locate(self._settings.camera.frame or sample.frame, "camera frame")
        rotation = _rotation(sample.xyzw)
        is_old = self._sighting is not None and stamp <= self._sighting.stamp
        if rotation is None or is_old or not usable(sample.position, 3) or not self.navigation.covers(stamp):
            return
        self._model.place(self.navigation.joints_at(stamp)[0])
        seen = self._camera_to_base() @ transform(rotation, sample.position)
        attitude = self.navigation.attitude.at(stamp)[0]
        basis = self._model.centre_basis()
        viewpoint = self._viewpoint(attitude, basis @ self._model.centre_weights)
        columns = attitude @ np.concatenate([seen[:3, 3:], -basis], axis=1)
        noise = self._noise(sample)
        sighting = Sighting(stamp, columns, attitude @ seen[:3, :3], noise, viewpoint, self._frame_speed)
        is_resent = self._camera_repeats.add(stamp, (*sample.position, *sample.xyzw))
        if self._camera_repeats.copies and self._sighting:
            self._take_repeat(sighting, self._sighting, is_resent or self._camera_repeats.lacks_its_noise())
            return
        self._sighting = sighting
        self.camera_frozen_for = 0.0
        hand = self._model.transform_to_base(self._hand)
        hand_position = attitude @ (hand[:3, 3] - basis @ self._empty_weights)
        self.hand_view = HandView(stamp, inverse(hand) @ seen, noise, hand_position, attitude @ hand[:3, :3])
        if not self.holding:
            self.tracker.add(sighting, self._weights())

    def _take_repeat(self, repeat: Sighting, first: Sighting, is_old: bool) -> None:
        """A camera without noise repeats itself rightly, but only while neither it nor the target moves."""
        moved = np.linalg.norm((repeat.columns - first.columns) @ self._weights())
        may_be_right = moved < _STILL_SIGMAS * repeat.noise[0] and not is_old
        if not (self.holding or (may_be_right and self.tracker.add(repeat, self._weights(), may_start=False))):
            self.camera_frozen_for = self._camera_repeats.age / SECOND

    def _camera_to_base(self) -> Array:
        link, to_link = self.camera_mount
        return self._model.transform_to_base(link) @ to_link

    def _viewpoint(self, attitude: Array, centre: Array) -> Viewpoint:
        camera = self._camera_to_base()
        base = self._model.parameters[0]
        shift = centre - base[1:4] / base[0] if base[0] > 0 else centre
        return Viewpoint(attitude @ (camera[:3, 3] - centre), attitude @ camera[:3, :3], attitude @ shift)

    def _weights(self) -> Array:
        return np.concatenate([[1.0], self._model.centre_weights])

    def _noise(self, sample: CameraSample) -> tuple[float, float]:
        camera = self._settings.camera
        told = _largest_sigma(sample.variance, slice(0, 3)), _largest_sigma(sample.variance, slice(3, 6))
        choices = zip((camera.position_noise, camera.orientation_noise), told, _USUAL_CAMERA, strict=True)
        metres, radians = (given if given is not None else said or usual for given, said, usual in choices)
        return max(metres, _SHARPEST_CAMERA[0]), max(radians, _SHARPEST_CAMERA[1])
