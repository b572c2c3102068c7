"""The parts of ROS messages as plain numbers, and back."""

from collections.abc import Sequence
from typing import Any

Floats = Sequence[float]
SECOND = 1_000_000_000


def stamp_of(header: Any) -> int:
    """Return a header's stamp in nanoseconds."""
    return header.stamp.sec * SECOND + header.stamp.nanosec


def xyz(vector: Any) -> Floats:
    """Return the entries of a vector or a point."""
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> Floats:
    """Return the terms of a quaternion."""
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def pose_of(pose: Any) -> tuple[Floats, Floats]:
    """Return a pose's position and quaternion."""
    return xyz(pose.position), xyzw(pose.orientation)


def variances(covariance: Any) -> Floats | None:
    """Return the diagonal of a covariance of three or six axes, or None where it is not filled in."""
    diagonal = covariance[:: 4 if len(covariance) == 9 else 7].tolist()
    return diagonal if any(diagonal) else None


def named(values: Floats) -> dict[str, float]:
    """Return the fields of a vector or a quaternion."""
    return dict(zip("xyzw", map(float, values), strict=False))


def pose_fields(sample: Any) -> dict[str, Any]:
    """Return the fields of a sample's pose."""
    return {"position": named(sample.position), "orientation": named(sample.xyzw)}
