"""The three-axis quantities that sensors measure, and the streams that carry them."""

import struct
import sys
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
    counts: Array  # of the sensor's readings that each stands for; `sigma` is that of one
    dropped: Array  # the stamps of the readings that were invalid,
    gated: Array  # and of those that were outliers among dense ones


class Shown(NamedTuple):
    """What a channel's readings have shown of its sensor. It holds for the earlier readings too."""

    rounding_noise: float = 0.0  # what the quantisation is worth, in the channel's unit
    limits: frozenset[tuple[int, float]] = frozenset()  # (axis, value) of each end of the range that was reached


class SensorStream:
    """One kind of sample, after screening. Its frame is the settings', or else that of most samples last read."""

    def __init__(self, kind: type, device: SensorDevice, log: FaultLog) -> None:
        self.device = device
        self.channels = [each for each in device.samples[kind].channels if each in device.channels]
        self.frame: str | None = device.frame or None
        # A row is packed, as there may be minutes of them: the values of each channel, then their variances.
        self._starts = np.cumsum([0, *(4 if each.is_orientation else 3 for each in self.channels)]).tolist()
        self._unstated = (0.0,) * 3 * len(self.channels)
        self._fields = slice(2, 2 + len(self.channels))
        self._row = struct.Struct(f"{self._starts[-1] + len(self._unstated)}d")
        self.buffer: Buffer[tuple[str, bytes]] = Buffer(log)  # each row with its frame
        self.shown: Callable[[str], Shown] = lambda _: Shown()  # by channel; the feed's screen knows it

    def add(self, sample: Any) -> None:
        """Keep a sample, in the order of the stamps."""
        if self.frame is None:
            self.frame = sample.frame
        variance = self._unstated if sample.variance is None else sample.variance[: len(self._unstated)]
        numbers: list[float] = []
        for vector in sample[self._fields]:
            numbers.extend(vector)
        row = self._row.pack(*numbers, *variance)
        self.buffer.insert(sample.stamp, (sys.intern(str(sample.frame)), row))

    def near(self, stamp: int, count: int, channel: int) -> tuple[list[int], list[tuple[float, ...]]]:
        """Return the stamps and values of one of `channels`, for so many readings on each side of a stamp."""
        stamps, items = self.buffer.between(stamp, stamp, count)
        return stamps, [self._row.unpack(row)[self._starts[channel] : self._starts[channel + 1]] for _, row in items]

    def between(self, start: int, end: int) -> dict[str, Measured]:
        """Return the valid readings of each channel that is in use, all in `frame`."""
        listed, items = self.buffer.between(start, end)
        if not items:
            return {}
        stamps = np.array(listed, np.int64)
        table = np.frombuffer(bytearray().join([row for _, row in items])).reshape(len(items), -1)
        if not self.device.frame:
            frames = [frame.lstrip("/") for frame, _ in items]
            self.frame, count = Counter(frames).most_common(1)[0]
            if count < len(frames):
                is_usual = np.array([frame == self.frame for frame in frames])
                stamps, table = stamps[is_usual], table[is_usual]
        variances = table[:, self._starts[-1] :]
        found = {}
        for index, channel in enumerate(self.channels):
            values = table[:, self._starts[index] : self._starts[index + 1]]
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
            dropped = stamps[measured & ~valid]
            found[channel.name] = Measured(stamps[valid], values, sigma, np.ones(len(values)), dropped, stamps[:0])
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
