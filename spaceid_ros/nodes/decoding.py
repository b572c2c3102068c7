"""Serialised messages to objects with a message's attributes.

rclpy builds every field as a checked Python object, which at 200 Hz costs a sixth of the estimator node's CPU. So of
the three types that come at such rates, only the fields that become samples are read, straight from the CDR bytes.
"""

import struct
from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from spaceid_ros.model.spatial import Array

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_ORIGIN = 4  # the encapsulation header's size; values are aligned from its end
_COUNT = struct.Struct("<I")
_STAMP = struct.Struct("<iI")


def decoded(data: bytes, kind: type) -> Any:
    """Another type, another encoding, or bytes that do not parse are left to rclpy."""
    if (read := _READERS.get(kind.__name__)) and data.startswith(_LITTLE_ENDIAN_CDR):
        with suppress(struct.error, ValueError):
            return read(_Cursor(data))
    return deserialize_message(data, kind)


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = _ORIGIN

    def header(self) -> Fields:
        seconds, nanoseconds = _STAMP.unpack_from(self._data, self._at)
        self._at += _STAMP.size
        return Fields(stamp=Fields(sec=seconds, nanosec=nanoseconds), frame_id=self.text())

    def count(self) -> int:
        self._at += -self._at % 4 + 4
        return int(_COUNT.unpack_from(self._data, self._at - 4)[0])

    def text(self) -> str:
        size = self.count()
        self._at += size
        return self._data[self._at - size : self._at - 1].decode()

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
    names = [cursor.text() for _ in range(cursor.count())]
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


_READERS: dict[str, Callable[[_Cursor], Fields]] = {"Imu": _imu, "JointState": _joint_state, "Odometry": _odometry}
