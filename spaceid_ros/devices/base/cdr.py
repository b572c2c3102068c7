"""Reads messages that come at high rates straight from their CDR bytes.

rclpy and `rosbags` build every field as a Python object. At 200 Hz that costs a sixth of the estimator node's CPU, and
on a bag a fifth of the whole command. A quick reader reads only the fields that become samples.
"""

import struct
from collections.abc import Callable
from types import SimpleNamespace as Fields

import numpy as np

from spaceid_ros.model.spatial import Array

_ORIGIN = 4  # the encapsulation header's size; values are aligned from its end
_COUNT = struct.Struct("<I")
_STAMP = struct.Struct("<iI")


class Cursor:
    """A place in a little-endian message."""

    _known_names: tuple[bytes, list[str]] = bytes(4), []  # the last list that was read: it seldom changes

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = _ORIGIN

    @property
    def unread(self) -> int:
        """The number of bytes that are left."""
        return len(self._data) - self._at

    def header(self) -> Fields:
        """Read the header that a message begins with."""
        seconds, nanoseconds = _STAMP.unpack_from(self._data, self._at)
        self._at += _STAMP.size
        return Fields(stamp=Fields(sec=seconds, nanosec=nanoseconds), frame_id=self.text())

    def count(self) -> int:
        """Read a sequence's length."""
        start = self._at + -self._at % 4
        self._at = start + _COUNT.size
        return _COUNT.unpack_from(self._data, start)[0]

    def text(self) -> str:
        """Read a string."""
        size = self.count()
        if size > self.unread:
            raise ValueError("a text is cut short")
        self._at += size
        return self._data[self._at - size : self._at - 1].decode()  # without the closing zero

    def names(self) -> list[str]:
        """Read a sequence of strings."""
        start = self._at + -self._at % 4
        encoded, names = Cursor._known_names
        if self._data.startswith(encoded, start):
            self._at = start + len(encoded)
        else:
            names = [self.text() for _ in range(self.count())]
            Cursor._known_names = self._data[start : self._at], names
        return names.copy()

    def floats(self, count: int) -> Array:
        """Read so many doubles."""
        start = self._at + (_ORIGIN - self._at) % 8 * (count > 0)  # an empty sequence has no padding
        self._at = start + 8 * count
        return np.frombuffer(self._data, "<f8", count, start)


QuickReader = Callable[[Cursor], Fields]


def vector(values: Array) -> Fields:
    """Return three numbers as a vector's fields."""
    x, y, z = values.tolist()
    return Fields(x=x, y=y, z=z)


def quaternion(values: Array) -> Fields:
    """Return four numbers as a quaternion's fields."""
    x, y, z, w = values.tolist()
    return Fields(x=x, y=y, z=z, w=w)
