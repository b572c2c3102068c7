"""The three-axis quantities that sensors measure, and the streams that carry them."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spaceid_ros.devices import DEVICES
from spaceid_ros.devices.base.sensor import Channel, SensorDevice
from spaceid_ros.model.spatial import Array, from_quaternion, norm
from spaceid_ros.signals.buffer import Buffer
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.robust import FINEST_NOISE

_COARSE_STEP = 0.1  # of a channel's coarse noise
_UNIT_LENGTH = 0.1  # by which a quaternion's length may miss 1, and it still be a rotation
_LARGEST = 1e12  # of any number, which also drops an infinite quaternion

_SENSORS = [device for device in DEVICES if isinstance(device, SensorDevice)]
_EVERY = [channel for device in _SENSORS for each in device.samples.values() for channel in each.channels]
# In the order of their use as the witness of the base's turning.
CHANNELS = {channel.name: channel for channel in sorted(_EVERY, key=lambda channel: channel.rank)}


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

    def __init__(self, kind: type, device: SensorDevice, log: FaultLog) -> None:
        self.device = device
        self._width = 3 * len(device.samples[kind].channels)
        self.channels = [each for each in device.samples[kind].channels if each in device.channels]
        self.frame: str | None = device.frame or None
        self.buffer: Buffer[Any] = Buffer(log)
        self.shown: Callable[[str], Shown] = lambda _: Shown()  # by channel; the feed's screen knows it

    def add(self, sample: Any) -> None:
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
        if not self.device.frame:
            frames = [sample.frame.lstrip("/") for sample in samples]
            self.frame = Counter(frames).most_common(1)[0][0]
            stamps = stamps[[frame == self.frame for frame in frames]]
            samples = [sample for sample, frame in zip(samples, frames, strict=True) if frame == self.frame]
        unstated = (0.0,) * self._width
        variances = np.array([unstated if sample.variance is None else sample.variance for sample in samples], float)
        found = {}
        for index, channel in enumerate(self.channels):
            values = np.array([sample[2 + index] for sample in samples], float)
            variance = variances[:, 3 * index : 3 * index + 3]
            shown = self.shown(channel.name)
            for axis, limit in shown.limits:
                variance[values[:, axis] == limit, axis] = np.inf
            unused = variance == np.inf
            if not channel.is_orientation:
                values[unused & ~np.isfinite(values)] = 0.0
            measured = ~unused.all(axis=1)
            valid = measured & (abs(values) < min(channel.absurd, _LARGEST)).all(axis=1)
            if channel.is_orientation:
                valid[valid] = abs(norm(values[valid]) - 1) < _UNIT_LENGTH
            values = from_quaternion(values[valid]) if channel.is_orientation else values[valid]
            sigma = self._sigma(channel, variance[valid], shown.rounding_noise)
            found[channel.name] = Measured(stamps[valid], values, sigma, stamps[measured & ~valid])
        return found

    def _sigma(self, channel: Channel, variance: Array, rounding: float) -> Array:
        """The declared noise, or else the messages', and at least what the rounding is worth."""
        sigma = np.sqrt(np.where(variance > 0, variance, np.nan))
        for axis, declared in enumerate(self.device.stated_noise(channel)):
            if declared is not None:
                sigma[:, axis] = declared
        if rounding:
            # A fine step is no level for a noise that nobody has declared. That is learned, with the rounding in it.
            is_coarse = rounding > _COARSE_STEP * channel.coarse_noise
            sigma = (np.fmax if is_coarse else np.maximum)(sigma, rounding)
        sigma[variance == np.inf] = np.inf
        return np.maximum(sigma, FINEST_NOISE)
