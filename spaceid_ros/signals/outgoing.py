"""Samples to ROS messages, as plain nested fields that rclpy and `rosbags` can each fill a message from."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from spaceid_ros.signals.samples import (
    SECOND,
    AttitudeSample,
    CameraSample,
    Floats,
    ImuSample,
    JointSample,
    PoseSample,
    Sample,
    ThrustSample,
    TwistSample,
)

WORLD_FRAME = "odom"


class Outgoing(NamedTuple):
    """One message for a source's topic."""

    source: str  # a key of `Settings.topics`
    type_name: str
    stamp: int
    fields: dict[str, Any]


def _named(values: Floats) -> dict[str, float]:
    return dict(zip("xyzw", map(float, values), strict=False))


def _pose(sample: PoseSample | CameraSample) -> dict[str, Any]:
    return {"position": _named(sample.position), "orientation": _named(sample.xyzw)}


def _message(source: str, type_name: str, stamp: int, frame: str, **fields: Any) -> Outgoing:
    header = {"stamp": {"sec": stamp // SECOND, "nanosec": stamp % SECOND}, "frame_id": frame}
    return Outgoing(source, type_name, stamp, {"header": header, **fields})


def to_messages(samples: Iterable[Sample]) -> Iterator[Outgoing]:
    """Yield the standard message for each sample. A pose and the twist that follows it make one odometry message."""
    pose = None
    for s in samples:
        if isinstance(s, ImuSample):
            rate = _named(s.angular_velocity)
            acceleration = _named(s.acceleration)
            yield _message(
                "imu", "sensor_msgs/msg/Imu", s.stamp, s.frame,
                angular_velocity=rate, linear_acceleration=acceleration, orientation_covariance=[-1.0] + [0.0] * 8,
            )  # fmt: skip
        elif isinstance(s, JointSample):
            arrays = {"name": list(s.names), "position": list(s.position), "velocity": list(s.velocity)}
            yield _message("joints", "sensor_msgs/msg/JointState", s.stamp, "", **arrays)
        elif isinstance(s, ThrustSample):
            arrays = {"name": list(s.names), "effort": list(s.thrust)}
            yield _message("thrusters", "sensor_msgs/msg/JointState", s.stamp, "", **arrays)
        elif isinstance(s, CameraSample):
            yield _message("camera", "geometry_msgs/msg/PoseStamped", s.stamp, s.frame, pose=_pose(s))
        elif isinstance(s, AttitudeSample):
            yield _message("attitude", "sensor_msgs/msg/Imu", s.stamp, s.frame, orientation=_named(s.xyzw))
        elif isinstance(s, PoseSample):
            pose = s
        elif isinstance(s, TwistSample) and pose is not None:
            twist = {"linear": _named(s.linear), "angular": _named(s.angular)}
            yield _message(
                "odometry", "nav_msgs/msg/Odometry", s.stamp, WORLD_FRAME,
                child_frame_id=s.frame, pose={"pose": _pose(pose)}, twist={"twist": twist},
            )  # fmt: skip
