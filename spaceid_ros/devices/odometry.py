"""Odometry: the pose and the twist of the base."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace as Fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spaceid_ros.devices.base.cdr import Cursor, QuickReader, quaternion, vector
from spaceid_ros.devices.base.columns import (
    POSE_COLUMNS,
    POSE_LAYOUTS,
    ColumnSearch,
    columns_setting,
    pose_of_row,
    values_of,
)
from spaceid_ros.devices.base.conventions import (
    LENGTHS,
    RATES,
    SAME_AXES,
    Convention,
    Mend,
    axes_setting,
    check_axes,
    inverse_setting,
    order_setting,
    other_axes,
    other_quaternions,
    other_units,
    unit_setting,
)
from spaceid_ros.devices.base.device import Converters, Input, Sample, Written
from spaceid_ros.devices.base.fields import Floats, named, pose_fields, pose_of, variances, xyz
from spaceid_ros.devices.base.search import POSES, SEEN_BODY, Search, is_of_the_base
from spaceid_ros.devices.base.sensor import Blank, Carried, Channel, SensorDevice, noise_setting
from spaceid_ros.devices.base.survey import Inspection, Survey
from spaceid_ros.model.robot import Robot
from spaceid_ros.schema import setting

WORLD_FRAME = "odom"  # of the messages that are written
_NO_POSITION = r"orient|quat|euler|vel|rate|acc|gyr|mag|force|\b[vagmbq]\b|tag|marker"
_IN_ORBIT = 1e5  # m from the origin: such a position is an orbit's, and no odometry
_NED = "y x -z"
_TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"
_POSE = (
    Channel("position", "position_noise", "m", 0.02, 1e12, rank=4, steers=False, counts_gaps=True),
    Channel("orientation", "orientation_noise", "rad", 0.02, rank=1),
)
_TWIST = (
    Channel("linear_velocity", "linear_velocity_noise", "m/s", 0.02, 1e5, rank=5),
    Channel("angular_velocity", "angular_velocity_noise", "rad/s", 0.02, 1e3, rank=2),
)


class PoseSample(NamedTuple):
    """The pose of `frame` in a free-falling world."""

    stamp: int
    frame: str
    position: Floats
    xyzw: Floats
    variance: Floats | None = None


class TwistSample(NamedTuple):
    """The velocity of `frame`."""

    stamp: int
    frame: str
    linear: Floats
    angular: Floats
    variance: Floats | None = None


def _read_odometry(cursor: Cursor) -> Fields:
    header = cursor.header()
    child = cursor.text()
    values = cursor.floats(85)
    pose = Fields(position=vector(values[:3]), orientation=quaternion(values[3:7]))
    twist = Fields(linear=vector(values[43:46]), angular=vector(values[46:49]))
    return Fields(
        header=header,
        child_frame_id=child,
        pose=Fields(pose=pose, covariance=values[7:43]),
        twist=Fields(twist=twist, covariance=values[49:]),
    )


@dataclass(frozen=True)
class Odometry(SensorDevice):
    """The section `odometry`."""

    topic: str = setting(
        "", "Base pose and velocity: `nav_msgs/Odometry`, `PoseStamped`, `PoseWithCovarianceStamped` or `TwistStamped`."
    )
    columns: tuple[str, ...] = columns_setting(POSE_COLUMNS)
    frame: str = setting("", "Link that is tracked. Default: `child_frame_id`, or else the base link.")
    twist_topic: str = setting("", "A `TwistStamped` topic beside a `PoseStamped` one.")
    twist_frame: str = setting("body", "Axes of the twist.", choices=("body", "world"))
    position_noise: float | None = noise_setting("the position", "m")
    orientation_noise: float | None = noise_setting("the orientation", "rad")
    linear_velocity_noise: float | None = noise_setting("the linear velocity", "m/s")
    angular_velocity_noise: float | None = noise_setting("the angular velocity", "rad/s")
    unit: str = unit_setting("the position and the linear velocity", LENGTHS)
    rate_unit: str = unit_setting("the angular velocity", RATES)
    axes: str = axes_setting("the tracked link")
    world_axes: str = setting(SAME_AXES, f"The same for the world. North-east-down is `{_NED}`.")
    quaternion: str = order_setting()
    inverse: bool = inverse_setting()

    def __post_init__(self) -> None:
        check_axes("odometry.axes", self.axes, may_mirror=False)
        check_axes("odometry.world_axes", self.world_axes, may_mirror=False)

    def _from_odometry(self, message: Any, stamp: int) -> list[Sample]:
        frame = message.child_frame_id
        pose = message.pose
        twist = message.twist
        return [
            PoseSample(stamp, frame, *pose_of(pose.pose), variances(pose.covariance)),
            TwistSample(stamp, frame, xyz(twist.twist.linear), xyz(twist.twist.angular), variances(twist.covariance)),
        ]

    def _from_pose(self, message: Any, stamp: int) -> list[Sample]:
        return [PoseSample(stamp, "", *pose_of(message.pose))]

    def _from_pose_with_covariance(self, message: Any, stamp: int) -> list[Sample]:
        return [PoseSample(stamp, "", *pose_of(message.pose.pose), variances(message.pose.covariance))]

    def _from_twist(self, message: Any, stamp: int) -> list[Sample]:
        frame = message.header.frame_id if self.twist_frame == "body" else ""
        return [TwistSample(stamp, frame, xyz(message.twist.linear), xyz(message.twist.angular))]

    section = "odometry"
    samples: ClassVar[Mapping[type, Carried]] = {
        PoseSample: Carried(_POSE, Blank.LOST_ONCE_FOUND),
        TwistSample: Carried(_TWIST, Blank.UNFILLED),
    }
    messages: ClassVar[Converters] = {
        "nav_msgs/msg/Odometry": _from_odometry,
        "geometry_msgs/msg/PoseStamped": _from_pose,
        "geometry_msgs/msg/PoseWithCovarianceStamped": _from_pose_with_covariance,
        _TWIST_STAMPED: _from_twist,
    }
    quick: ClassVar[Mapping[str, QuickReader]] = {"nav_msgs/msg/Odometry": _read_odometry}
    layouts = POSE_LAYOUTS
    tracks_place = True

    def inputs(self) -> dict[str, Input]:
        return {**super().inputs(), "twist": Input("twist_topic", {_TWIST_STAMPED: self.messages[_TWIST_STAMPED]})}

    def mends(self) -> dict[Channel, Mend]:
        world = self.world_axes
        of_twist = self.axes if self.twist_frame == "body" else world
        return {
            _POSE[0]: Mend.of_vector(world, self.unit),
            _POSE[1]: Mend.of_quaternion(self.quaternion, self.inverse, world, self.axes, errors=world),
            _TWIST[0]: Mend.of_vector(of_twist, self.unit),
            _TWIST[1]: Mend.of_vector(of_twist, self.rate_unit),
        }

    def conventions(self, robot: Robot, active: Sequence[str]) -> Iterator[Convention]:
        other = "world" if self.twist_frame == "body" else "body"
        yield Convention(f"The odometry's twist is in {other} axes", "twist_frame", other)
        yield from other_units("The odometry is", "unit", self.unit, LENGTHS)
        yield from other_units("The odometry's angular velocity is", "rate_unit", self.rate_unit, RATES)
        yield from other_quaternions("The odometry", self.quaternion, self.inverse)
        yield from other_axes("The odometry", self.axes, may_mirror=False)
        if self.world_axes == SAME_AXES:
            yield Convention("The odometry's world has z down, as north-east-down (NED) has", "world_axes", _NED)

    def written(self, sample: PoseSample | TwistSample, latest: Mapping[type, Any]) -> Written | None:
        """A pose and the twist that follows it make one message."""
        if isinstance(sample, PoseSample) or PoseSample not in latest:
            return None
        return WORLD_FRAME, {
            "child_frame_id": sample.frame,
            "pose": {"pose": pose_fields(latest[PoseSample])},
            "twist": {"twist": {"linear": named(sample.linear), "angular": named(sample.angular)}},
        }

    def propose(self, search: Search) -> dict[str, Any]:
        def is_pose_of_the_base(each: Survey) -> bool:
            """A pose in a frame on the robot is of something else, and so is one in a camera's frame."""
            in_a_world = search.link(each.frame) in ("", search.robot.base_link) and "cam" not in each.frame.lower()
            return in_a_world and is_of_the_base(each) and not SEEN_BODY.search(each.topic)

        if whole := search.pick(["Odometry"], is_of_the_base):
            return {"topic": whole.topic, **search.frame(whole, self.section)}
        pose = search.pick(POSES, is_pose_of_the_base)
        twist = search.pick(["TwistStamped"], is_of_the_base)
        topics = [each.topic for each in (pose, twist) if each]
        section: dict[str, Any] = dict(zip(("topic", "twist_topic"), topics, strict=False))
        if twist and not search.link(twist.frame):  # as from motion capture
            section["twist_frame"] = "world"
            search.doubt(f"'{twist.topic}' is in the frame '{twist.frame}', which is taken to be the world's.")
        return section

    def from_row(self, stamp: int, values: list[float]) -> Sample:
        return PoseSample(stamp, "", *pose_of_row(values))

    def propose_columns(self, search: ColumnSearch) -> dict[str, Any]:
        """Propose x, y and a yaw, or a position that has a quaternion beside it."""
        groups = [each for each in search.groups() if {"x", "y"} <= each.axes.keys() and "w" not in each.axes]
        for group in (each for each in groups if not re.search(_NO_POSITION, each.name)):
            x, y = group.axes["x"], group.axes["y"]
            if x.unit and "length" not in x.quantities:
                continue
            own = [each for each in search.groups() if "yaw" in each.axes and each.axes["yaw"].topic == x.topic]
            own = [each for each in own if each.name == group.name or not re.search(_NO_POSITION, each.name)]
            is_named = x.unit or x.words == ("x",) or re.search("pos|mocap|odom", group.name)
            if "z" in group.axes and is_named and (quaternion := search.quaternion(x.topic)):
                if np.median(np.linalg.norm(values_of([x, y])[1], axis=1)) > _IN_ORBIT:
                    continue
                search.doubt_unit(self.section, [x, y, group.axes["z"]], "m", "mm")
                search.doubt_scalar(quaternion)
                return search.take(self.section, [x, y, group.axes["z"], *quaternion])
            if "yaw" in group.axes or (own and is_named):
                columns = [x, y, group.axes.get("yaw") or own[0].axes["yaw"]]
                search.doubt_unit(self.section, columns, "m and rad", "mm or deg")
                search.general["table"] = {"enabled": True}
                return search.take(self.section, columns)
        return {}

    def frames_named(self, survey: Survey) -> list[str]:
        in_world = "Pose" in survey.type_name or ("Twist" in survey.type_name and self.twist_frame == "world")
        return [self.frame or ("" if in_world else survey.frame)]

    def idealised(self, inspection: Inspection) -> SensorDevice:
        """Give no noise to a pose or a twist that its topics lack."""
        kinds = " ".join(each.type_name for source, each in inspection.surveys.items() if source in self.inputs())
        is_whole = not kinds or "Odometry" in kinds
        lacking = [] if is_whole else [*_POSE * ("Pose" not in kinds), *_TWIST * ("Twist" not in kinds)]
        unknown: dict[str, Any] = dict.fromkeys(each.noise_key for each in lacking)
        return replace(super().idealised(inspection), **unknown)
