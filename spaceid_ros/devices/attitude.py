"""A sensor that gives the base's attitude alone, such as a star tracker."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import hypot
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spaceid_ros.devices.base.columns import QUATERNION, Column, ColumnSearch, columns_setting, listed, values_of
from spaceid_ros.devices.base.conventions import (
    SAME_AXES,
    Convention,
    Mend,
    axes_setting,
    check_axes,
    inverse_setting,
    order_setting,
    other_axes,
    other_quaternions,
)
from spaceid_ros.devices.base.device import Converters, Sample, Written
from spaceid_ros.devices.base.fields import SECOND, Floats, named, variances, xyzw
from spaceid_ros.devices.base.search import Search, is_of_the_base
from spaceid_ros.devices.base.sensor import Blank, Carried, Channel, SensorDevice
from spaceid_ros.devices.base.survey import Survey
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.schema import setting

_UNIT_LENGTH = 0.01  # by which a valid quaternion may miss it
_JUMP = 0.3  # rad, which neither noise nor a stamp's jitter explains
_ATTITUDE = Channel("attitude", "noise", "rad", 0.02, rank=8)


class AttitudeSample(NamedTuple):
    """The orientation of `frame` in an inertial frame. Its three variances are about the axes of `frame`."""

    stamp: int
    frame: str
    xyzw: Floats
    variance: Floats | None = None


@dataclass(frozen=True)
class Attitude(SensorDevice):
    """The section `attitude`."""

    topic: str = setting(
        "",
        "Attitude in an inertial frame: the `orientation` of a `sensor_msgs/Imu` (it may be the gyro's topic), a "
        "`QuaternionStamped` or a `PoseStamped`.",
    )
    columns: tuple[str, ...] = columns_setting("the quaternion's x, y, z and w")
    frame: str = setting("", "Link that the sensor sits on. Default: an `Imu` message's frame, or else the base link.")
    noise: float | None = setting(
        None,
        "Noise about the frame's x and y axes, across the boresight, one sigma per sample. Default: the message's "
        "covariance, or else estimated.",
        "rad", 0.0, 1e6,
    )  # fmt: skip
    boresight_noise: float | None = setting(
        None, "Noise about the frame's z axis, the boresight. Default: as `attitude.noise`.", "rad", 0.0, 1e6
    )
    axes: str = axes_setting("its frame")
    quaternion: str = order_setting()
    inverse: bool = inverse_setting()

    def __post_init__(self) -> None:
        check_axes("attitude.axes", self.axes, may_mirror=False)

    def _from_imu(self, message: Any, stamp: int) -> list[Sample]:
        variance = variances(message.orientation_covariance)
        return [AttitudeSample(stamp, message.header.frame_id, xyzw(message.orientation), variance)]

    def _from_quaternion(self, message: Any, stamp: int) -> list[Sample]:
        return [AttitudeSample(stamp, "", xyzw(message.quaternion))]

    def _from_pose(self, message: Any, stamp: int) -> list[Sample]:
        return [AttitudeSample(stamp, "", xyzw(message.pose.orientation))]

    section = "attitude"
    samples: ClassVar[Mapping[type, Carried]] = {AttitudeSample: Carried((_ATTITUDE,), Blank.LOST_ONCE_FOUND)}
    messages: ClassVar[Converters] = {
        "sensor_msgs/msg/Imu": _from_imu,
        "geometry_msgs/msg/QuaternionStamped": _from_quaternion,
        "geometry_msgs/msg/PoseStamped": _from_pose,
    }
    layouts = (QUATERNION,)
    of_spacecraft = True

    def stated_noise(self, channel: Channel) -> list[float | None]:
        return [self.noise, self.noise, self.noise if self.boresight_noise is None else self.boresight_noise]

    def mends(self) -> dict[Channel, Mend]:
        return {_ATTITUDE: Mend.of_quaternion(self.quaternion, self.inverse, SAME_AXES, self.axes, errors=self.axes)}

    def conventions(self, robot: Robot, active: Sequence[str]) -> Iterator[Convention]:
        yield from other_quaternions("The attitude sensor", self.quaternion, self.inverse)
        yield from other_axes("The attitude sensor", self.axes, may_mirror=False)

    def written(self, sample: AttitudeSample, latest: Mapping[type, Any]) -> Written:
        return sample.frame, {"orientation": named(sample.xyzw)}

    def note(self, survey: Survey, message: Any) -> None:
        """Keep up to two valid orientations of an `Imu`, which show that it fills them in."""
        if survey.type_name.endswith("/Imu") and len(seen := survey.facts.setdefault("orientations", set())) < 2:
            terms = xyzw(message.orientation)
            if message.orientation_covariance[0] != -1 and abs(hypot(*terms) - 1) < _UNIT_LENGTH:
                seen.add(terms)

    def propose(self, search: Search) -> dict[str, Any]:
        """Propose nothing beside a pose, which has the attitude too, and in a world of its own."""
        tracked = search.sections["odometry"].get("topic")
        if any(each.topic == tracked and "Twist" not in each.type_name for each in search.surveys):
            return {}
        if found := search.pick(["QuaternionStamped"], is_of_the_base):
            return {"topic": found.topic}
        found = search.pick(["Imu"], lambda each: len(each.facts.get("orientations", ())) > 1 and is_of_the_base(each))
        if found and found.topic == search.sections["imu"].get("topic"):
            search.doubt(
                f"The orientation on '{found.topic}' is proposed as 'attitude'. Take that out if it is only the "
                "gyro's integral, or is levelled by gravity, and not measured as by a star tracker."
            )
        return {"topic": found.topic, **search.frame(found, self.section)} if found else {}

    def propose_columns(self, search: ColumnSearch) -> dict[str, Any]:
        columns = [] if "odometry" in search.taken else search.quaternion()
        if columns and "imu" in search.taken and (jumps := _jumps(columns, search.taken["imu"])):
            search.doubts.append(
                f"{listed(columns)} are not proposed as 'attitude': they jump {jumps} times by more than the gyro "
                "allows, as an attitude does that is relative to a changing target."
            )
            return {}
        search.doubt_scalar(columns)
        return search.take(self.section, columns)

    def frames_named(self, survey: Survey) -> list[str]:
        return [self.frame or (survey.frame if survey.type_name.endswith("/Imu") else "")]


def _jumps(quaternion: list[Column], gyro: list[Column]) -> int:
    """How often the attitude turns further than the quickest rate could take it, and stays there."""
    stamps, terms = values_of(quaternion)
    terms = terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), _UNIT_LENGTH)
    quickest = np.linalg.norm(values_of(gyro)[1], axis=1).max(initial=0)

    def too_far(rows: int) -> Array:
        turns = 2 * np.arccos(np.minimum(abs((terms[rows:] * terms[:-rows]).sum(axis=1)), 1))
        return turns > quickest * (stamps[rows:] - stamps[:-rows]) / SECOND + _JUMP

    across = too_far(2)  # of a lone outlier's two steps, one is undone by the next and the other undoes the last
    return int((too_far(1)[1:-1] & across[1:] & across[:-1]).sum())
