"""Magnetorquers: rods or coils that are commanded a magnetic dipole."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from spaceid_ros.devices.base.columns import ColumnSearch, columns_setting
from spaceid_ros.devices.base.commanded import CommandedDevice
from spaceid_ros.devices.base.fields import Floats
from spaceid_ros.devices.base.search import Search
from spaceid_ros.errors import InputError
from spaceid_ros.schema import setting, tolerance_setting

ROD_GAIN = 0.03  # the usual tolerance, as are the next two
ROD_DIRECTION = 0.01  # rad
ROD_LAG = 0.1  # s: about a rod's inductance over its resistance


class DipoleSample(NamedTuple):
    """The dipole in A m² along +z of each named link, held until that link's next command."""

    stamp: int
    names: Sequence[str]
    dipole: Floats


class NetDipoleSample(NamedTuple):
    """The dipole of all magnetorquers together, in A m² and in the axes of `frame`, held until the next."""

    stamp: int
    frame: str
    dipole: Floats


@dataclass(frozen=True)
class Magnetorquers(CommandedDevice):
    """The section `magnetorquers`."""

    topic: str = setting(
        "",
        "Commanded dipoles: the `effort` of a `JointState`, a `Float64MultiArray`, or their sum as the `force` of a "
        "`WrenchStamped`. They need `magnetometer.topic`.",
    )
    names: tuple[str, ...] = setting(
        (), "Links along whose z axes they lie, in the order of an array or of the columns."
    )
    columns: tuple[str, ...] = columns_setting("the commands: one for each of `names`, or one whose cells are lists")
    scale: tuple[float, ...] = setting(
        (1.0,), "Dipole of a value of 1 in an array or a table, for duty cycles: one for all, or one each.", "A m²", 0.0
    )
    frame: str = setting("", "Link of a `WrenchStamped`. Default: the message's frame.")
    rise_time: float = setting(0.0, "Time constant with which a dipole follows its command.", "s", 0.0, 5.0)
    delay: float = setting(0.0, "How long after its stamp a command takes effect.", "s", -1.0, 1.0)
    gain_sigma: float | None = tolerance_setting(
        ROD_GAIN,
        "Tolerance of each one's true over commanded dipole. "
        "The gain that all share has the default tolerance, or this one if it is smaller.",
    )
    direction_sigma: float | None = tolerance_setting(ROD_DIRECTION, "Of each one's direction.", "rad")
    lag_sigma: float | None = tolerance_setting(ROD_LAG, "Of how much later than stated a dipole follows.", "s")

    section = "magnetorquers"
    by_link = DipoleSample
    net = NetDipoleSample
    noun = "magnetorquer"
    level = "dipole in A m²"
    quantity = "magnetic dipole"
    pattern = re.compile(r"torquer|dipole|(?<![a-z])(mtq|mtb|rods?|coils?)(?![a-z])", re.IGNORECASE)

    def from_wrench(self, stamp: int, frame: str, force: Floats, torque: Floats) -> NetDipoleSample:
        if any(torque):
            raise InputError(
                "The magnetorquers' `WrenchStamped` has a torque. It must carry their dipole, in A m², as its force."
            )
        return NetDipoleSample(stamp, frame, force)

    def propose(self, search: Search) -> dict[str, Any]:
        found = super().propose(search)
        if found and not search.sections["magnetometer"]:
            search.doubt(f"'{found['topic']}' looks like magnetorquer commands, which need 'magnetometer.topic'.")
            return {}
        return found

    def propose_columns(self, search: ColumnSearch) -> dict[str, Any]:
        return super().propose_columns(search) if "magnetometer" in search.taken else {}
