"""ROS messages to samples. Messages from rclpy and from `rosbags` have the same attributes."""

from collections.abc import Callable
from typing import Any

from spaceid_ros.errors import LISTED_CHOICES, InputError, unknown
from spaceid_ros.settings import Settings
from spaceid_ros.signals.samples import (
    SECOND,
    AttitudeSample,
    CameraSample,
    Floats,
    ImuSample,
    JointSample,
    PoseSample,
    Sample,
    StaticFrame,
    ThrustSample,
    TwistSample,
    WrenchSample,
)

STATIC_FRAMES_TOPIC = "/tf_static"
Convert = Callable[[Any, int, Settings], list[Sample]]


def _xyz(vector: Any) -> Floats:
    return vector.x, vector.y, vector.z


def _xyzw(quaternion: Any) -> Floats:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def _pose(pose: Any) -> tuple[Floats, Floats]:
    return _xyz(pose.position), _xyzw(pose.orientation)


def _twist(twist: Any) -> tuple[Floats, Floats]:
    return _xyz(twist.linear), _xyz(twist.angular)


def _diagonal(covariance: Any) -> Floats | None:
    diagonal = covariance[::7].tolist()
    return diagonal if any(diagonal) else None


def _imu(message: Any, stamp: int, _: Settings) -> list[Sample]:
    variance = message.angular_velocity_covariance[::4].tolist() + message.linear_acceleration_covariance[::4].tolist()
    rate = _xyz(message.angular_velocity)
    acceleration = _xyz(message.linear_acceleration)
    return [ImuSample(stamp, message.header.frame_id, rate, acceleration, variance if any(variance) else None)]


def _imu_attitude(message: Any, stamp: int, _: Settings) -> list[Sample]:
    variance = message.orientation_covariance[::4].tolist()
    frame = message.header.frame_id
    return [AttitudeSample(stamp, frame, _xyzw(message.orientation), variance if any(variance) else None)]


def _quaternion_attitude(message: Any, stamp: int, _: Settings) -> list[Sample]:
    return [AttitudeSample(stamp, "", _xyzw(message.quaternion))]


def _pose_attitude(message: Any, stamp: int, _: Settings) -> list[Sample]:
    return [AttitudeSample(stamp, "", _xyzw(message.pose.orientation))]


def _joints(message: Any, stamp: int, _: Settings) -> list[Sample]:
    return [JointSample(stamp, message.name, message.position.tolist(), message.velocity.tolist())]


def _odometry(message: Any, stamp: int, _: Settings) -> list[Sample]:
    frame = message.child_frame_id
    pose = message.pose
    twist = message.twist
    return [
        PoseSample(stamp, frame, *_pose(pose.pose), _diagonal(pose.covariance)),
        TwistSample(stamp, frame, *_twist(twist.twist), _diagonal(twist.covariance)),
    ]


def _base_pose(message: Any, stamp: int, _: Settings) -> list[Sample]:
    return [PoseSample(stamp, "", *_pose(message.pose))]


def _base_pose_with_covariance(message: Any, stamp: int, _: Settings) -> list[Sample]:
    return [PoseSample(stamp, "", *_pose(message.pose.pose), _diagonal(message.pose.covariance))]


def _base_twist(message: Any, stamp: int, settings: Settings) -> list[Sample]:
    frame = message.header.frame_id if settings.odometry.twist_frame == "body" else ""
    return [TwistSample(stamp, frame, *_twist(message.twist))]


def _camera(message: Any, stamp: int, _: Settings) -> list[Sample]:
    return [CameraSample(stamp, message.header.frame_id, *_pose(message.pose))]


def _camera_with_covariance(message: Any, stamp: int, _: Settings) -> list[Sample]:
    return [CameraSample(stamp, message.header.frame_id, *_pose(message.pose.pose), _diagonal(message.pose.covariance))]


def _camera_on_tf(message: Any, received: int, settings: Settings) -> list[Sample]:
    """The message has no header of its own: each of its transforms has one."""
    target = settings.camera.target_frame.lstrip("/")
    samples: list[Sample] = []
    for each in message.transforms:
        if each.child_frame_id.lstrip("/") == target:
            stamp = each.header.stamp.sec * SECOND + each.header.stamp.nanosec
            position = _xyz(each.transform.translation)
            xyzw = _xyzw(each.transform.rotation)
            samples.append(CameraSample(stamp or received, each.header.frame_id, position, xyzw))
    return samples


def _thrusts(message: Any, stamp: int, _: Settings) -> list[Sample]:
    return [ThrustSample(stamp, message.name, message.effort.tolist())]


def _wrench(message: Any, stamp: int, _: Settings) -> list[Sample]:
    return [WrenchSample(stamp, message.header.frame_id, _xyz(message.wrench.force), _xyz(message.wrench.torque))]


def _thrust_array(message: Any, stamp: int, settings: Settings) -> list[Sample]:
    names = settings.thrusters.names
    scale = settings.thrusters.scale
    if len(message.data) not in (0, len(names)) or len(scale) not in (1, len(names)):
        raise InputError(
            f"The thruster topic carries {len(message.data)} values, but 'thrusters.names' lists {len(names)} links "
            f"and 'thrusters.scale' has {len(scale)} entries."
        )
    return [
        ThrustSample(stamp, names, [value * scale[i % len(scale)] for i, value in enumerate(message.data.tolist())])
    ]


def _static_frames(message: Any, stamp: int, _: Settings) -> list[Sample]:
    return [
        StaticFrame(
            stamp, t.child_frame_id, t.header.frame_id, _xyz(t.transform.translation), _xyzw(t.transform.rotation)
        )
        for t in message.transforms
    ]


CONVERTERS: dict[str, dict[str, Convert]] = {
    "imu": {"sensor_msgs/msg/Imu": _imu},
    "joints": {"sensor_msgs/msg/JointState": _joints},
    "odometry": {
        "nav_msgs/msg/Odometry": _odometry,
        "geometry_msgs/msg/PoseStamped": _base_pose,
        "geometry_msgs/msg/PoseWithCovarianceStamped": _base_pose_with_covariance,
        "geometry_msgs/msg/TwistStamped": _base_twist,
    },
    "twist": {"geometry_msgs/msg/TwistStamped": _base_twist},
    "attitude": {
        "sensor_msgs/msg/Imu": _imu_attitude,
        "geometry_msgs/msg/QuaternionStamped": _quaternion_attitude,
        "geometry_msgs/msg/PoseStamped": _pose_attitude,
    },
    "camera": {
        "geometry_msgs/msg/PoseStamped": _camera,
        "geometry_msgs/msg/PoseWithCovarianceStamped": _camera_with_covariance,
        "tf2_msgs/msg/TFMessage": _camera_on_tf,
    },
    "thrusters": {
        "sensor_msgs/msg/JointState": _thrusts,
        "geometry_msgs/msg/WrenchStamped": _wrench,
        "std_msgs/msg/Float64MultiArray": _thrust_array,
    },
    "static_frames": {"tf2_msgs/msg/TFMessage": _static_frames},
}


class MessageReader:
    """Turns the messages of one topic into samples. A zero stamp gives way to the time of receipt."""

    ZERO_STAMPS_TO_WARN = 5  # a simulation's first few messages are rightly stamped zero

    def __init__(
        self, source: str, topic: str, type_name: str, settings: Settings, warn: Callable[[str], None]
    ) -> None:
        if type_name not in CONVERTERS[source]:
            raise InputError(
                f"Topic '{topic}' carries {type_name}, which cannot serve as {source}. "
                f"Valid choices: {', '.join(CONVERTERS[source])}."
            )
        self._picks_a_frame = CONVERTERS[source][type_name] is _camera_on_tf
        if self._picks_a_frame and not settings.camera.target_frame:
            raise InputError(
                f"The camera's topic '{topic}' carries transforms. Set 'camera.target_frame' to the target's."
            )
        self._other_frames: set[str] | None = set()  # None once the target's has come
        self._convert = CONVERTERS[source][type_name]
        self._topic = topic
        self._settings = settings
        self._warn = warn
        self._zero_stamps = 0
        self.stamp = 0  # the latest header stamp, or 0 where there was none

    def read(self, message: Any, received: int) -> list[Sample]:
        """Return a message's samples.

        `received` is the time of receipt in nanoseconds, on the clock that the stamps use.
        """
        if (header := getattr(message, "header", None)) is not None:
            self.stamp = header.stamp.sec * SECOND + header.stamp.nanosec
            if not self.stamp:
                self._zero_stamps += 1
                if self._zero_stamps == self.ZERO_STAMPS_TO_WARN:
                    self._warn(f"The stamps on '{self._topic}' are zero; the time of receipt is used instead.")
        samples = self._convert(message, self.stamp or received, self._settings)
        if self._picks_a_frame and self._other_frames is not None:
            if samples:
                self._other_frames = None
            elif len(self._other_frames) <= LISTED_CHOICES:
                self._other_frames.update(each.child_frame_id for each in message.transforms)
        return samples

    def lack(self) -> str:
        """Return why the messages so far have given no sample, if that is for want of the target's frame."""
        others = self._other_frames  # another thread may be reading messages
        if not others:
            return ""
        role = f"'camera.target_frame' (not on '{self._topic}'):"
        return str(unknown(role, self._settings.camera.target_frame, others.copy()))
