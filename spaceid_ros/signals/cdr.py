"""Reads the three message types that come at high rates straight from their CDR bytes.

rclpy and `rosbags` build every field as a Python object. At 200 Hz that costs a sixth of the estimator node's CPU, and
on a bag a fifth of the whole command. Here only the fields that become samples are read.
"""

import struct
from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace as Fields

import numpy as np

from spaceid_ros.model.spatial import Array

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_ORIGIN = 4  # the encapsulation header's size; values are aligned from its end
_MOST_PADDING = 15  # bytes: up to three of alignment, and four from Fast DDS for each of three empty arrays
_COUNT = struct.Struct("<I")
_STAMP = struct.Struct("<iI")


def quickly_decoded(data: bytes, type_name: str) -> Fields | None:
    """Return an object with the message's attributes; None for another type or encoding, or bytes that do not parse."""
    if (read := _READERS.get(type_name)) and data.startswith(_LITTLE_ENDIAN_CDR):
        with suppress(struct.error, ValueError):
            cursor = _Cursor(data)
            message = read(cursor)
            if cursor.unread <= _MOST_PADDING:
                return message
    return None


class _Cursor:
    _known_names: tuple[bytes, list[str]] = bytes(4), []  # the last list that was read: it seldom changes

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = _ORIGIN

    @property
    def unread(self) -> int:
        return len(self._data) - self._at

    def header(self) -> Fields:
        seconds, nanoseconds = _STAMP.unpack_from(self._data, self._at)
        self._at += _STAMP.size
        return Fields(stamp=Fields(sec=seconds, nanosec=nanoseconds), frame_id=self.text())

    def count(self) -> int:
        start = self._at + -self._at % 4
        self._at = start + _COUNT.size
        return _COUNT.unpack_from(self._data, start)[0]

    def text(self) -> str:
        size = self.count()
        if size > self.unread:
            raise ValueError("a text is cut short")
        self._at += size
        return self._data[self._at - size : self._at - 1].decode()  # without the closing zero

    def names(self) -> list[str]:
        start = self._at + -self._at % 4
        encoded, names = _Cursor._known_names
        if self._data.startswith(encoded, start):
            self._at = start + len(encoded)
        else:
            names = [self.text() for _ in range(self.count())]
            _Cursor._known_names = self._data[start : self._at], names
        return names.copy()

    def floats(self, count: int) -> Array:
        start = self._at + (_ORIGIN - self._at) % 8 * (count > 0)  # an empty sequence has no padding
        self._at = start + 8 * count
        return np.frombuffer(self._data, "<f8", count, start)


def _vector(values: Array) -> Fields:
    x, y, z = values.tolist()
    return Fields(x=x, y=y, z=z)


def _imu(cursor: _Cursor) -> Fields:
    header = cursor.header()
    values = cursor.floats(37)
    x, y, z, w = values[:4].tolist()
    return Fields(
        header=header,
        orientation=Fields(x=x, y=y, z=z, w=w),
        orientation_covariance=values[4:13],
        angular_velocity=_vector(values[13:16]),
        angular_velocity_covariance=values[16:25],
        linear_acceleration=_vector(values[25:28]),
        linear_acceleration_covariance=values[28:],
    )


def _joint_state(cursor: _Cursor) -> Fields:
    header = cursor.header()
    names = cursor.names()
    position, velocity, effort = [cursor.floats(cursor.count()) for _ in range(3)]
    return Fields(header=header, name=names, position=position, velocity=velocity, effort=effort)


def _odometry(cursor: _Cursor) -> Fields:
    header = cursor.header()
    child = cursor.text()
    values = cursor.floats(85)
    x, y, z, w = values[3:7].tolist()
    pose = Fields(position=_vector(values[:3]), orientation=Fields(x=x, y=y, z=z, w=w))
    twist = Fields(linear=_vector(values[43:46]), angular=_vector(values[46:49]))
    return Fields(
        header=header,
        child_frame_id=child,
        pose=Fields(pose=pose, covariance=values[7:43]),
        twist=Fields(twist=twist, covariance=values[49:]),
    )


_READERS: dict[str, Callable[[_Cursor], Fields]] = {
    "sensor_msgs/msg/Imu": _imu,
    "sensor_msgs/msg/JointState": _joint_state,
    "nav_msgs/msg/Odometry": _odometry,
}
