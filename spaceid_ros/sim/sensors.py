"""Sensor models: rates, white noise, a bias, and the errors of their calibration."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spaceid_ros.devices.attitude import AttitudeSample
from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.model.spatial import Array, exp, to_quaternion
from spaceid_ros.signals.samples import SECOND, Sample
from spaceid_ros.sim.calibration import Calibration
from spaceid_ros.sim.plant import LinkState, Plant

_NOISELESS = 1e-7  # what the settings declare for a sensor without noise


@dataclass(frozen=True)
class SensorSuite:
    """Rates in Hz, where 0 leaves a sensor out; noise as one sigma per sample and axis. These are the demo's."""

    imu_rate: float = 50.0
    joint_rate: float = 50.0
    odometry_rate: float = 10.0
    camera_rate: float = 0.0
    attitude_rate: float = 0.0
    gyro_noise: float = 2e-4
    gyro_bias: float = 1e-4
    acceleration_noise: float | None = None  # None: no accelerometer
    joint_position_noise: float = 1e-5
    joint_velocity_noise: float = 1e-4
    position_noise: float = 2e-3
    orientation_noise: float = 1e-3
    linear_velocity_noise: float = 3e-3
    angular_velocity_noise: float = 2e-3
    camera_position_noise: float = 1e-3
    camera_orientation_noise: float = 0.0175
    attitude_noise: float = 3e-5  # across the star tracker's boresight
    boresight_noise: float = 2e-4
    gyro_bias_walk: float = 1e-5  # rad/s/√s, as built
    calibration_error: float = 0.0  # 1 for the errors of sensors as built, 0 for ideal ones
    imu_link: str = "base"
    camera_link: str = "camera"
    twist_frame: str = "body"

    def scaled(self, factor: float) -> "SensorSuite":
        """Return the same sensors with every noise and bias multiplied."""
        levels = {k: v * factor for k, v in vars(self).items() if k.endswith(("_noise", "_bias")) and v is not None}
        return replace(self, **levels)

    def settings(self) -> dict[str, Any]:
        """Return the sections of a settings file that describe these sensors, on the standard topics."""

        def section(topic: str, **noise: float | None) -> dict[str, Any]:
            return {"topic": topic, **{key: level or _NOISELESS for key, level in noise.items() if level is not None}}

        imu = section("imu", noise=self.gyro_noise, acceleration_noise=self.acceleration_noise)
        joints = section(
            "joint_states", position_noise=self.joint_position_noise, velocity_noise=self.joint_velocity_noise
        )
        odometry = section(
            "odom",
            position_noise=self.position_noise,
            orientation_noise=self.orientation_noise,
            linear_velocity_noise=self.linear_velocity_noise,
            angular_velocity_noise=self.angular_velocity_noise,
        )
        camera = section(
            "target_pose", position_noise=self.camera_position_noise, orientation_noise=self.camera_orientation_noise
        )
        every = (
            ("imu", self.imu_rate, {**imu, "bias": self.gyro_bias}),
            ("joints", self.joint_rate, joints),
            ("odometry", self.odometry_rate, {**odometry, "twist_frame": self.twist_frame}),
            ("camera", self.camera_rate, camera),
            (
                "attitude",
                self.attitude_rate,
                section("attitude", noise=self.attitude_noise, boresight_noise=self.boresight_noise),
            ),
        )
        return {name: values for name, rate, values in every if rate}


class Sensors:
    """Reads a plant. Each sensor answers at the first call at or after its next due time."""

    def __init__(self, suite: SensorSuite, rng: np.random.Generator) -> None:
        self.suite = suite
        self._rng = rng
        self.gyro_bias = self._noise(suite.gyro_bias)
        self.calibration = Calibration(rng.spawn(1)[0], suite.calibration_error)
        self._last: dict[str, int] = {}

    def read(self, plant: Plant, stamp: int, target: LinkState | None = None) -> list[Sample]:
        """Return the samples that are due at `stamp`. The camera sees `target`, where there is one."""
        suite = self.suite
        noise = self._noise
        calibration = self.calibration
        samples: list[Sample] = []
        if self._due("imu", suite.imu_rate, stamp):
            imu = plant.link(suite.imu_link)
            bias = self.gyro_bias + calibration.walked_bias(suite.gyro_bias_walk, 1 / suite.imu_rate)
            rate = calibration.gyro_matrix @ (imu.angular_velocity @ imu.rotation) + bias + noise(suite.gyro_noise)
            acceleration = np.zeros(3)
            if suite.acceleration_noise is not None:
                acceleration = calibration.accelerometer_matrix @ plant.acceleration(suite.imu_link)
                acceleration += noise(suite.acceleration_noise)
            samples.append(ImuSample(stamp, suite.imu_link, rate.tolist(), acceleration.tolist()))
        if self._due("joints", suite.joint_rate, stamp):
            count = len(plant.joint_names)
            position, velocity = calibration.at_motors(
                plant.joint_positions, plant.joint_velocities, plant.joint_accelerations
            )
            position = position + noise(suite.joint_position_noise, count)
            velocity = velocity + noise(suite.joint_velocity_noise, count)
            samples.append(JointSample(stamp, plant.joint_names, position.tolist(), velocity.tolist()))
        if self._due("odometry", suite.odometry_rate, stamp):
            base = calibration.odometry_mount.of(plant.link(plant.base_link))
            turn, shift, *twist = calibration.odometry_errors(noise(1.0, 12).reshape(4, 3), 1 / suite.odometry_rate)
            pose = _pose(base.position + suite.position_noise * shift, base.rotation, suite.orientation_noise * turn)
            axes = base.rotation if suite.twist_frame == "body" else np.eye(3)
            linear = base.linear_velocity @ axes + suite.linear_velocity_noise * twist[0]
            angular = base.angular_velocity @ axes + suite.angular_velocity_noise * twist[1]
            samples.append(PoseSample(stamp, plant.base_link, *pose))
            samples.append(TwistSample(stamp, plant.base_link, linear.tolist(), angular.tolist()))
        if self._due("attitude", suite.attitude_rate, stamp):
            tracker = calibration.tracker_mount.of(plant.link(plant.base_link))
            error = noise(1.0) * [suite.attitude_noise, suite.attitude_noise, suite.boresight_noise]
            samples.append(AttitudeSample(stamp, plant.base_link, _pose(tracker.position, tracker.rotation, error)[1]))
        if self._due("camera", suite.camera_rate, stamp) and target is not None:
            camera = calibration.camera_mount.of(plant.link(suite.camera_link))
            sight = calibration.camera_range * (target.position - camera.position) @ camera.rotation
            turn = noise(suite.camera_orientation_noise)
            pose = _pose(sight + noise(suite.camera_position_noise), camera.rotation.T @ target.rotation, turn)
            samples.append(CameraSample(stamp, suite.camera_link, *pose))
        return samples

    def _due(self, sensor: str, rate: float, stamp: int) -> bool:
        if not rate:
            return False
        period = stamp // round(SECOND / rate)
        previous = self._last.get(sensor)
        self._last[sensor] = period
        return period != previous

    def _noise(self, sigma: float, count: int = 3) -> Array:
        return sigma * self._rng.standard_normal(count)


def _pose(position: Array, rotation: Array, error: Array) -> tuple[list[float], list[float]]:
    return position.tolist(), to_quaternion(rotation @ exp(error)).tolist()
