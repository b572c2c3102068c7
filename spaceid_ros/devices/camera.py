"""A camera that sees a free target."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from spaceid_ros.devices.base.columns import POSE_COLUMNS, POSE_LAYOUTS, columns_setting, pose_of_row
from spaceid_ros.devices.base.conventions import (
    LENGTHS,
    SAME_AXES,
    Convention,
    Mend,
    check_axes,
    inverse_setting,
    order_setting,
    other_axes,
    other_quaternions,
    other_units,
    unit_setting,
)
from spaceid_ros.devices.base.device import Converters, Sample, Written
from spaceid_ros.devices.base.fields import Floats, pose_fields, pose_of, stamp_of, variances, xyz, xyzw
from spaceid_ros.devices.base.search import POSES, SEEN_BODY, WISH, Search
from spaceid_ros.devices.base.sensor import Blank, Carried, Channel, SensorDevice, noise_setting
from spaceid_ros.devices.base.survey import Inspection, Survey
from spaceid_ros.model.robot import Robot
from spaceid_ros.schema import setting

_POSITION = Channel("camera_position", "position_noise", "m", 0.01, 1e5, rank=6, counts_gaps=True)
_ORIENTATION = Channel("camera_orientation", "orientation_noise", "rad", 0.05, rank=3)


class CameraSample(NamedTuple):
    """The pose of the target in the camera's `frame`."""

    stamp: int
    frame: str
    position: Floats
    xyzw: Floats
    variance: Floats | None = None


@dataclass(frozen=True)
class Camera(SensorDevice):
    """The section `camera`."""

    topic: str = setting("", "Pose of a free target: `PoseStamped`, `PoseWithCovarianceStamped`, or `/tf`.")
    columns: tuple[str, ...] = columns_setting(POSE_COLUMNS)
    frame: str = setting("", "Link that the camera sits on. Default: the message's frame.")
    target_frame: str = setting("", "With `camera.topic: /tf`, the frame of the target. Its parent is the camera's.")
    position_noise: float | None = noise_setting("the target's position", "m")
    orientation_noise: float | None = noise_setting("the target's orientation", "rad")
    unit: str = unit_setting("the target's position", LENGTHS)
    axes: str = setting(
        SAME_AXES, "The message's axes that are x, y and z of its frame. Optical axes in a body frame are `z -x -y`."
    )
    quaternion: str = order_setting()
    inverse: bool = inverse_setting()

    def __post_init__(self) -> None:
        check_axes("camera.axes", self.axes, may_mirror=False)

    def _from_pose(self, message: Any, stamp: int) -> list[Sample]:
        return [CameraSample(stamp, message.header.frame_id, *pose_of(message.pose))]

    def _from_pose_with_covariance(self, message: Any, stamp: int) -> list[Sample]:
        pose = message.pose
        return [CameraSample(stamp, message.header.frame_id, *pose_of(pose.pose), variances(pose.covariance))]

    def _from_transforms(self, message: Any, received: int) -> list[Sample]:
        """The message has no header of its own: each of its transforms has one."""
        samples: list[Sample] = []
        for each in message.transforms:
            if each.child_frame_id.lstrip("/") == self.target_frame.lstrip("/"):
                pose = xyz(each.transform.translation), xyzw(each.transform.rotation)
                samples.append(CameraSample(stamp_of(each.header) or received, each.header.frame_id, *pose))
        return samples

    section = "camera"
    samples: ClassVar[Mapping[type, Carried]] = {CameraSample: Carried((_POSITION, _ORIENTATION), Blank.LOST)}
    messages: ClassVar[Converters] = {
        "geometry_msgs/msg/PoseStamped": _from_pose,
        "geometry_msgs/msg/PoseWithCovarianceStamped": _from_pose_with_covariance,
        "tf2_msgs/msg/TFMessage": _from_transforms,
    }
    layouts = POSE_LAYOUTS
    frame_key = "target_frame"
    watches_target = True

    def mends(self) -> dict[Channel, Mend]:
        return {
            _POSITION: Mend.of_vector(self.axes, self.unit),
            _ORIENTATION: Mend.of_quaternion(self.quaternion, self.inverse, self.axes, SAME_AXES, errors=self.axes),
        }

    def conventions(self, robot: Robot, active: Sequence[str]) -> Iterator[Convention]:
        yield from other_units("The camera's positions are", "unit", self.unit, LENGTHS)
        yield from other_quaternions("The camera", self.quaternion, self.inverse)
        yield from other_axes("The camera", self.axes, may_mirror=False)

    def written(self, sample: CameraSample, latest: Mapping[type, Any]) -> Written:
        return sample.frame, {"pose": pose_fields(sample)}

    def from_row(self, stamp: int, values: list[float]) -> Sample:
        return CameraSample(stamp, "", *pose_of_row(values))

    def propose(self, search: Search) -> dict[str, Any]:
        def is_seen_from_the_robot(each: Survey) -> bool:
            link = each.frame and search.link(each.frame)
            is_target = link != search.robot.base_link or SEEN_BODY.search(each.topic)
            return bool(link and is_target and not WISH.search(each.topic))

        if found := search.pick(POSES, is_seen_from_the_robot):
            return {"topic": found.topic}
        seen = [
            (len(each.received), child, each.topic)
            for transforms in search.surveys
            for child, each in transforms.children.items()
            if SEEN_BODY.search(child) and each.frame and search.link(each.frame) and search.shares_the_clock(each)
            if len(each.positions) > 1  # a frame that stands still is the URDF's, or a mount
        ]
        return {"topic": max(seen)[2], "target_frame": max(seen)[1]} if seen else {}

    def idealised(self, inspection: Inspection) -> SensorDevice:
        """Put it where the settings or its messages do, or else on the link that most joints move."""
        robot = inspection.robot
        survey = inspection.surveys.get(self.section)
        places = {self.frame, *(survey.frames if survey else ())} & robot.links.keys()
        hand = max(robot.links, key=lambda link: len(robot.movers(link)))
        return replace(super().idealised(inspection), frame=min(places, default=hand))
