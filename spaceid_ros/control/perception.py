"""From gyro, joint and camera samples to the robot's state and the target's track."""

import numpy as np

from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.sensing import Attitude, Joints, usable
from spaceid_ros.control.tracker import GraspPoint, Tracker
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, from_quaternion, transform
from spaceid_ros.settings import Settings
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.samples import SECOND, CameraSample, ImuSample, JointSample, Sample, StaticFrame

_USUAL_CAMERA = (1e-3, 0.0175)  # m and rad, where neither settings nor message give the noise
_SHARPEST_CAMERA = (1e-4, 1e-3)  # the track is never better than the kinematics and the gyro under it


def _pose(sample: CameraSample) -> Array | None:
    if usable(sample.position, 3) and usable(sample.xyzw, 4) and 0.5 < np.linalg.norm(sample.xyzw) < 2:
        return transform(from_quaternion(sample.xyzw), sample.position)
    return None


class Perception:
    def __init__(self, robot: Robot, model: FloatingModel, settings: Settings) -> None:
        self._robot, self._model, self._settings = robot, model, settings
        self._timeout = round(settings.controller.sensor_timeout * SECOND)
        self._frames = Frames(robot)
        self.tracker = Tracker(round(settings.controller.camera_timeout * SECOND))
        self.restart()

    def restart(self) -> None:
        self.attitude = Attitude(self._timeout)
        self.joints = Joints(self._robot, self._settings.joints.held, self._timeout)
        self.tracker.forget()

    def fault(self, now: int) -> str:
        """Why the robot's state is not known, or nothing."""
        return self.attitude.fault(now) or self.joints.fault(now)

    def grasp_point(self, stamp: int) -> GraspPoint:
        return self.tracker.at(stamp, self._weights())

    def add(self, sample: Sample, now: int, gyro_bias: Array) -> None:
        """Raises `InputError` for a frame that cannot be placed. A stamp from the future would block all later data."""
        settings = self._settings
        if isinstance(sample, StaticFrame):
            self._frames.add(sample)
        elif sample.stamp > now + self._timeout:
            return
        elif isinstance(sample, ImuSample):
            link, to_link = self._frames.locate(settings.imu.frame or sample.frame, "gyro frame")
            if not self._model.is_on_base(link):
                raise InputError(f"The controller needs a gyro that is fixed to the base; '{link}' is on a joint.")
            rotation = (self._model.transform_to_base(link) @ to_link)[:3, :3]
            self.attitude.add(_undelayed(sample, settings.imu.delay), sample.angular_velocity, gyro_bias, rotation)
        elif isinstance(sample, JointSample):
            self.joints.add(_undelayed(sample, settings.joints.delay), sample.names, sample.position, sample.velocity)
        elif isinstance(sample, CameraSample):
            self._sight(sample, _undelayed(sample, settings.camera.delay))

    def _sight(self, sample: CameraSample, stamp: int) -> None:
        link, to_link = self._frames.locate(self._settings.camera.frame or sample.frame, "camera frame")
        if (pose := _pose(sample)) is None or not (self.attitude.covers(stamp) and self.joints.covers(stamp)):
            return
        self._model.place(self.joints.at(stamp)[0])
        seen, attitude = self._model.transform_to_base(link) @ to_link @ pose, self.attitude.at(stamp)[0]
        columns = attitude @ np.hstack([seen[:3, 3:], -self._model.centre_basis()])
        self.tracker.add(stamp, columns, self._weights(), attitude @ seen[:3, :3], self._noise(sample))

    def _weights(self) -> Array:
        return np.concatenate([[1.0], self._model.centre_weights])

    def _noise(self, sample: CameraSample) -> tuple[float, float]:
        camera, variance = self._settings.camera, sample.variance
        told = [0.0, 0.0]
        if variance is not None and usable(variance, 6) and min(variance) >= 0:
            told = [max(variance[:3]) ** 0.5, max(variance[3:]) ** 0.5]
        choices = zip((camera.position_noise, camera.orientation_noise), told, _USUAL_CAMERA, strict=True)
        metres, radians = (given if given is not None else said or usual for given, said, usual in choices)
        return max(metres, _SHARPEST_CAMERA[0]), max(radians, _SHARPEST_CAMERA[1])


def _undelayed(sample: Sample, delay: float | None) -> int:
    return sample.stamp - round((delay or 0.0) * SECOND)
