"""A gyro, and perhaps an accelerometer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import hypot
from types import SimpleNamespace as Fields
from typing import Any, ClassVar, NamedTuple

from spaceid_ros.devices.base.cdr import Cursor, QuickReader, quaternion, vector
from spaceid_ros.devices.base.columns import Columns, ColumnSearch, columns_setting
from spaceid_ros.devices.base.conventions import (
    RATES,
    Convention,
    Mend,
    axes_setting,
    check_axes,
    other_axes,
    other_units,
    unit_setting,
)
from spaceid_ros.devices.base.device import Converters, Sample, Written
from spaceid_ros.devices.base.fields import Floats, named, xyz
from spaceid_ros.devices.base.search import Search, is_of_another_body
from spaceid_ros.devices.base.sensor import Blank, Carried, Channel, SensorDevice, noise_setting
from spaceid_ros.devices.base.survey import NOTE, WARNING, Finding, Inspection, Survey
from spaceid_ros.devices.joints import WHEEL_NAMES
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.schema import setting, tolerance_setting

GYRO_SCALE = 0.002  # the usual tolerance
_GRAVITY = 5.0  # m/s²: an accelerometer that reads more is not in free fall
_GYRO_NAMES = r"gyr|\brates?\b|omega|ang(ular)? ?(vel|rate)|^[gw]\b"
_GYRO = Channel("gyro", "noise", "rad/s", 0.01, 1e3, rank=0, counts_gaps=True)
_ACCELERATION = Channel("acceleration", "acceleration_noise", "m/s²", 0.05, 1e4, rank=7, steers=False, is_change=True)


class ImuSample(NamedTuple):
    """The angular velocity in rad/s and the specific force in m/s², both in the axes of `frame`."""

    stamp: int
    frame: str
    angular_velocity: Floats
    acceleration: Floats
    variance: Floats | None = None


def _read_imu(cursor: Cursor) -> Fields:
    header = cursor.header()
    values = cursor.floats(37)
    return Fields(
        header=header,
        orientation=quaternion(values[:4]),
        orientation_covariance=values[4:13],
        angular_velocity=vector(values[13:16]),
        angular_velocity_covariance=values[16:25],
        linear_acceleration=vector(values[25:28]),
        linear_acceleration_covariance=values[28:],
    )


@dataclass(frozen=True)
class Imu(SensorDevice):
    """The section `imu`."""

    topic: str = setting("", "`sensor_msgs/Imu` topic.")
    columns: tuple[str, ...] = columns_setting("the rates about x, y and z, and then perhaps the accelerations")
    noise: float | None = noise_setting("the gyro", "rad/s")
    bias: float = setting(0.01, "Prior sigma of the gyro's unknown offset.", "rad/s", 0.0, 10.0)
    scale_sigma: float | None = tolerance_setting(GYRO_SCALE, "Tolerance of the gyro's scale, as a part of it.")
    acceleration_noise: float | None = setting(
        None, "Noise of the accelerometer, which is used only where this is set.", "m/s²", 0.0, 1e6
    )
    acceleration_bias: float = setting(0.01, "Prior sigma of the accelerometer's unknown offset.", "m/s²", 0.0, 100.0)
    unit: str = unit_setting("the rates", RATES)
    axes: str = axes_setting("its frame")
    acceleration_axes: str = setting("", "The same for the accelerometer. Default: as `imu.axes`.")

    def __post_init__(self) -> None:
        check_axes("imu.axes", self.axes, may_mirror=True)
        check_axes("imu.acceleration_axes", self.acceleration_axes or self.axes, may_mirror=True)

    def _from_imu(self, message: Any, stamp: int) -> list[Sample]:
        variance = message.angular_velocity_covariance[::4].tolist()
        variance += message.linear_acceleration_covariance[::4].tolist()
        rate = xyz(message.angular_velocity)
        acceleration = xyz(message.linear_acceleration)
        return [ImuSample(stamp, message.header.frame_id, rate, acceleration, variance if any(variance) else None)]

    section = "imu"
    samples: ClassVar[Mapping[type, Carried]] = {ImuSample: Carried((_GYRO, _ACCELERATION), Blank.READING)}
    messages: ClassVar[Converters] = {"sensor_msgs/msg/Imu": _from_imu}
    quick: ClassVar[Mapping[str, QuickReader]] = {"sensor_msgs/msg/Imu": _read_imu}
    layouts = (("angular rate",) * 3, ("angular rate",) * 3 + ("acceleration",) * 3)
    needs_high_rate = True

    @property
    def channels(self) -> list[Channel]:
        return [_GYRO] if self.acceleration_noise is None else [_GYRO, _ACCELERATION]

    def mends(self) -> dict[Channel, Mend]:
        return {
            _GYRO: Mend.of_vector(self.axes, self.unit),
            _ACCELERATION: Mend.of_vector(self.acceleration_axes or self.axes),
        }

    def conventions(self, robot: Robot, active: Sequence[str]) -> Iterator[Convention]:
        yield from other_units("The gyro is", "unit", self.unit, RATES)
        yield from other_axes("The gyro", self.axes, may_mirror=True)

    def written(self, sample: ImuSample, latest: Mapping[type, Any]) -> Written:
        return sample.frame, {
            "angular_velocity": named(sample.angular_velocity),
            "linear_acceleration": named(sample.acceleration),
            "orientation_covariance": [-1.0] + [0.0] * 8,
        }

    def table_columns(self) -> list[Columns]:
        if self.acceleration_noise is not None and len(self.columns) < 6:
            raise InputError("'imu.acceleration_noise' needs the accelerometer's three columns in 'imu.columns' too.")
        return super().table_columns()

    def from_row(self, stamp: int, values: list[float]) -> Sample:
        return ImuSample(stamp, "", values[:3], values[3:] or (0.0, 0.0, 0.0))

    def propose_columns(self, search: ColumnSearch) -> dict[str, Any]:
        columns = search.vector(3, "angular rate", _GYRO_NAMES, shunned=WHEEL_NAMES)
        search.doubt_unit(self.section, columns, "rad/s", "deg/s")
        return search.take(self.section, columns)

    def note(self, survey: Survey, message: Any) -> None:
        survey.facts["felt"] = survey.facts.get("felt", 0.0) + hypot(*xyz(message.linear_acceleration))
        if message.angular_velocity_covariance[0] != -1 and any(xyz(message.angular_velocity)):
            survey.facts["has_rates"] = True

    def propose(self, search: Search) -> dict[str, Any]:
        def has_rates(each: Survey) -> bool:
            return "has_rates" in each.facts and not is_of_another_body(each)

        found = search.pick(["Imu"], lambda each: has_rates(each) and search.link(each.frame))
        found = found or search.pick(["Imu"], has_rates)
        return {"topic": found.topic, **search.frame(found, self.section)} if found else {}

    def findings(self, survey: Survey, inspection: Inspection) -> Iterator[Finding]:
        topic = f"'{survey.topic}'"
        felt = survey.facts.get("felt", 0.0) / max(len(survey.received), 1)
        if felt > _GRAVITY and not inspection.on_table:
            yield Finding(
                WARNING, f"{topic} feels gravity, so the robot does not float. On an air table, set 'table.enabled'."
            )
        if len(survey.facts.get("orientations", ())) > 1 and "attitude" not in inspection.surveys:
            yield Finding(NOTE, f"The orientation on {topic} is not used. 'attitude.topic' can name it.")
        if felt and self.acceleration_noise is None:
            yield Finding(NOTE, f"The accelerometer on {topic} is not used. Set 'imu.acceleration_noise' for it.")
