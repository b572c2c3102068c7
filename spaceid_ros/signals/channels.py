"""The three-axis quantities that sensors measure, and the streams that carry them in pairs."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spaceid_ros.model.spatial import Array, from_quaternion, norm
from spaceid_ros.settings import Settings
from spaceid_ros.signals.buffer import Buffer
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.robust import FINEST_NOISE
from spaceid_ros.signals.samples import AttitudeSample, CameraSample, ImuSample, PoseSample, SensorSample, TwistSample

_COARSE_STEP = 0.1  # of a channel's coarse noise
_UNIT_LENGTH = 0.1  # by which a quaternion's length may miss 1, and it still be a rotation
_LARGEST = 1e12  # of any number, which also drops an infinite quaternion


class Channel(NamedTuple):
    """What is fixed about one three-axis quantity. Its levels are in `unit`."""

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
ORIENTATIONS = ("orientation", "camera_orientation", "attitude")


def is_in_use(channel: str, settings: Settings) -> bool:
    """Return whether a channel is read once its sensor is. The accelerometer needs its noise to be set."""
    return channel != "acceleration" or settings.imu.acceleration_noise is not None


class Measured(NamedTuple):
    """One channel's readings over some time."""

    stamps: Array
    values: Array  # (n, 3), or (n, 3, 3) for an orientation
    sigma: Array  # (n, 3); NaN where neither the settings nor the message give it, and infinite on an unused axis
    dropped: Array  # the stamps of the readings that were invalid


class Shown(NamedTuple):
    """What a channel's readings have shown of its sensor. It holds for the earlier readings too."""

    rounding_noise: float = 0.0  # what the quantisation is worth, in the channel's unit
    limits: frozenset[tuple[int, float]] = frozenset()  # (axis, value) of each end of the range that was reached


class SensorStream:
    """One kind of sample, after screening. Its frame is the settings', or else that of most samples last read."""

    def __init__(self, kind: type, settings: Settings, log: FaultLog) -> None:
        self.sensor = CHANNELS[PAIRS[kind][0]].sensor
        self._settings = settings
        self._section = getattr(settings, self.sensor)
        self._pair = PAIRS[kind]
        self.frame: str | None = self._section.frame or None
        self.buffer: Buffer[SensorSample] = Buffer(log)
        self.shown: Callable[[str], Shown] = lambda _: Shown()  # by channel; the feed's screen knows it

    def add(self, sample: SensorSample) -> None:
        """Keep a sample, in the order of the stamps."""
        if self.frame is None:
            self.frame = sample.frame
        self.buffer.insert(sample.stamp, sample)

    def between(self, start: int, end: int) -> dict[str, Measured]:
        """Return the valid readings of each channel that is in use, all in `frame`."""
        listed, samples = self.buffer.between(start, end)
        if not samples:
            return {}
        stamps = np.array(listed, np.int64)
        if not self._section.frame:
            frames = [sample.frame.lstrip("/") for sample in samples]
            self.frame = Counter(frames).most_common(1)[0][0]
            stamps = stamps[[frame == self.frame for frame in frames]]
            samples = [sample for sample, frame in zip(samples, frames, strict=True) if frame == self.frame]
        unstated = (0.0,) * 3 * len(self._pair)
        variances = np.array([unstated if sample.variance is None else sample.variance for sample in samples], float)
        found = {}
        for index, name in enumerate(self._pair):
            if not is_in_use(name, self._settings):
                continue
            values = np.array([sample[2 + index] for sample in samples], float)
            variance = variances[:, 3 * index : 3 * index + 3]
            shown = self.shown(name)
            for axis, limit in shown.limits:
                variance[values[:, axis] == limit, axis] = np.inf
            unused = variance == np.inf
            if name not in ORIENTATIONS:
                values[unused & ~np.isfinite(values)] = 0.0
            measured = ~unused.all(axis=1)
            valid = measured & (abs(values) < min(CHANNELS[name].absurd, _LARGEST)).all(axis=1)
            if name in ORIENTATIONS:
                valid[valid] = abs(norm(values[valid]) - 1) < _UNIT_LENGTH
            values = from_quaternion(values[valid]) if name in ORIENTATIONS else values[valid]
            sigma = self._sigma(name, variance[valid], shown.rounding_noise)
            found[name] = Measured(stamps[valid], values, sigma, stamps[measured & ~valid])
        return found

    def _sigma(self, name: str, variance: Array, rounding: float) -> Array:
        """The declared noise, or else the messages', and at least what the rounding is worth."""
        sigma = np.sqrt(np.where(variance > 0, variance, np.nan))
        if (declared := getattr(self._section, CHANNELS[name].noise_key)) is not None:
            sigma[:] = declared
        if name == "attitude" and self._section.boresight_noise is not None:
            sigma[:, 2] = self._section.boresight_noise
        if rounding:
            # A fine step is no level for a noise that nobody has declared. That is learned, with the rounding in it.
            is_coarse = rounding > _COARSE_STEP * CHANNELS[name].coarse_noise
            sigma = (np.fmax if is_coarse else np.maximum)(sigma, rounding)
        sigma[variance == np.inf] = np.inf
        return np.maximum(sigma, FINEST_NOISE)
