"""The three-axis quantities that sensors measure, and the streams that carry them in pairs."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.model.spatial import Array, from_quaternion, norm
from spaceid_ros.settings import Settings
from spaceid_ros.signals.buffer import Buffer
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.robust import FINEST_NOISE
from spaceid_ros.signals.samples import AttitudeSample, CameraSample, ImuSample, PoseSample, SensorSample, TwistSample


class Channel(NamedTuple):
    sensor: str  # the section of the settings
    noise_key: str
    unit: str
    coarse_noise: float  # assumed until enough data show the real level
    absurd: float  # larger readings are dropped


# In the order of their use as the witness of the base's turning.
CHANNELS = {
    "gyro": Channel("imu", "noise", "rad/s", 0.01, 1e3),
    "orientation": Channel("odometry", "orientation_noise", "rad", 0.02, np.inf),
    "angular_velocity": Channel("odometry", "angular_velocity_noise", "rad/s", 0.02, 1e3),
    "camera_orientation": Channel("camera", "orientation_noise", "rad", 0.05, np.inf),
    "position": Channel("odometry", "position_noise", "m", 0.02, 1e12),
    "linear_velocity": Channel("odometry", "linear_velocity_noise", "m/s", 0.02, 1e5),
    "camera_position": Channel("camera", "position_noise", "m", 0.01, 1e5),
    "acceleration": Channel("imu", "acceleration_noise", "m/s²", 0.05, 1e4),
    "attitude": Channel("attitude", "noise", "rad", 0.02, np.inf),
}
PAIRS: dict[type, tuple[str, ...]] = {  # the channels of each kind of sample, in the order of its fields
    ImuSample: ("gyro", "acceleration"),
    PoseSample: ("position", "orientation"),
    TwistSample: ("linear_velocity", "angular_velocity"),
    CameraSample: ("camera_position", "camera_orientation"),
    AttitudeSample: ("attitude",),
}


class Measured(NamedTuple):
    stamps: Array
    values: Array  # (n, 3), or (n, 3, 3) for an orientation
    sigma: Array  # (n, 3); NaN where neither the settings nor the message give it
    dropped: Array  # the stamps of the readings that were invalid


class SensorStream:
    """One kind of sample. Its frame is the settings', or else that of its first sample."""

    def __init__(self, kind: type, settings: Settings, log: FaultLog) -> None:
        self.sensor = CHANNELS[PAIRS[kind][0]].sensor
        self._section, self._pair, self._log = getattr(settings, self.sensor), PAIRS[kind], log
        self.frame: str | None = self._section.frame or None
        self.buffer: Buffer[SensorSample] = Buffer(log)

    def add(self, sample: SensorSample) -> None:
        if self.frame is None:
            self.frame = sample.frame
        if sample.frame != self.frame and not self._section.frame:
            self._log.count("other_frame")
        elif not (isinstance(sample, TwistSample) and not any(sample.linear) and not any(sample.angular)):
            self.buffer.insert(sample.stamp, sample)  # a twist of six exact zeros is one that nobody filled in

    def between(self, start: int, end: int) -> dict[str, Measured]:
        """The valid readings of each channel that is in use."""
        listed, samples = self.buffer.between(start, end)
        if not samples:
            return {}
        stamps, found = np.array(listed, np.int64), {}
        unstated = (0.0,) * 3 * len(self._pair)
        variance = np.array([unstated if sample.variance is None else sample.variance for sample in samples], float)
        for index, name in enumerate(self._pair):
            declared = getattr(self._section, CHANNELS[name].noise_key)
            if name == "acceleration" and declared is None:
                continue
            values, stated = np.array([sample[2 + index] for sample in samples], float), variance[:, 3 * index :][:, :3]
            valid = (abs(values) < min(CHANNELS[name].absurd, 1e12)).all(axis=1) & (stated[:, 0] != -1)
            if is_orientation := values.shape[1] == 4:
                valid[valid] = abs(norm(values[valid]) - 1) < 0.1
            values, stated = values[valid], stated[valid]
            sigma = np.sqrt(np.where(stated > 0, np.minimum(stated, 1e12), np.nan))
            if declared is not None:
                sigma[:] = declared
            if name == "attitude" and self._section.boresight_noise is not None:
                sigma[:, 2] = self._section.boresight_noise
            sigma = np.maximum(sigma, FINEST_NOISE)
            found[name] = Measured(
                stamps[valid], from_quaternion(values) if is_orientation else values, sigma, stamps[~valid]
            )
        return found
