"""A magnetometer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from spaceid_ros.devices.base.columns import ColumnSearch, columns_setting
from spaceid_ros.devices.base.conventions import Convention, Mend, axes_setting, check_axes, other_axes, unit_setting
from spaceid_ros.devices.base.device import Converters, Sample, Written
from spaceid_ros.devices.base.fields import Floats, named, variances, xyz
from spaceid_ros.devices.base.search import Search
from spaceid_ros.devices.base.sensor import Blank, Carried, Channel, SensorDevice, noise_setting
from spaceid_ros.model.robot import Robot
from spaceid_ros.schema import setting, tolerance_setting

MAGNETOMETER_SCALE = 0.01  # the usual tolerance, as is the next
MAGNETOMETER_MISALIGNMENT = 0.01  # rad
_NAMES = r"magnetom|\bmag\b|\bmtm\b|field|^b$"
# A rod close by gives a few mT. The Earth's field, in any other unit than the tesla, gives over 0.02.
_FIELD = Channel("magnetic_field", "noise", "T", 1e-6, absurd=0.01, counts_gaps=True)


class MagneticFieldSample(NamedTuple):
    """The magnetic field in tesla, in the axes of `frame`."""

    stamp: int
    frame: str
    field: Floats
    variance: Floats | None = None


@dataclass(frozen=True)
class Magnetometer(SensorDevice):
    """The section `magnetometer`."""

    topic: str = setting("", "`sensor_msgs/MagneticField` topic. It also needs a sensor of the base's motion.")
    columns: tuple[str, ...] = columns_setting("the field along x, y and z")
    frame: str = setting("", "Link that the sensor sits on. Default: the message's frame, or else the base link.")
    noise: float | None = noise_setting("the field", "T")
    bias: float = setting(1e-6, "Prior sigma of its unknown offset.", "T", 0.0, 1e-3)
    scale_sigma: float | None = tolerance_setting(MAGNETOMETER_SCALE, "Tolerance of its scale, as a part of it.")
    misalignment_sigma: float | None = tolerance_setting(MAGNETOMETER_MISALIGNMENT, "Of each of its axes.", "rad")
    dipole_sigma: float | None = setting(
        None,
        "Prior sigma of the spacecraft's own dipole, which is estimated. Default: 0.05 for each kg of the URDF's mass.",
        "A m²", 0.0, 1e6,
    )  # fmt: skip
    unit: str = unit_setting("the field", ("T", "uT", "nT", "gauss"))
    axes: str = axes_setting("its frame")

    def __post_init__(self) -> None:
        check_axes("magnetometer.axes", self.axes, may_mirror=True)

    def _from_field(self, message: Any, stamp: int) -> list[Sample]:
        variance = variances(message.magnetic_field_covariance)
        return [MagneticFieldSample(stamp, message.header.frame_id, xyz(message.magnetic_field), variance)]

    section = "magnetometer"
    samples: ClassVar[Mapping[type, Carried]] = {MagneticFieldSample: Carried((_FIELD,), Blank.UNFILLED)}
    messages: ClassVar[Converters] = {"sensor_msgs/msg/MagneticField": _from_field}
    layouts = (("magnetic field",) * 3,)
    shows_motion = False
    of_spacecraft = True

    def mends(self) -> dict[Channel, Mend]:
        return {_FIELD: Mend.of_vector(self.axes, self.unit)}

    def conventions(self, robot: Robot, active: Sequence[str]) -> Iterator[Convention]:
        return other_axes("The magnetometer", self.axes, may_mirror=True)

    def written(self, sample: MagneticFieldSample, latest: Mapping[type, Any]) -> Written:
        return sample.frame, {"magnetic_field": named(sample.field)}

    def propose(self, search: Search) -> dict[str, Any]:
        """Propose none beside odometry: in a laboratory, the field changes as the robot moves."""
        return {} if search.sections["odometry"] else super().propose(search)

    def propose_columns(self, search: ColumnSearch) -> dict[str, Any]:
        columns = [] if "odometry" in search.taken else search.vector(3, "magnetic field", _NAMES, shunned="model|igrf")
        search.doubt_unit(self.section, columns, "T", "µT or nT")
        return search.take(self.section, columns)
