"""Thrusters: their commands, and how the valves follow them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from spaceid_ros.devices.base.columns import columns_setting
from spaceid_ros.devices.base.commanded import CommandedDevice
from spaceid_ros.devices.base.fields import Floats
from spaceid_ros.devices.base.search import Search
from spaceid_ros.devices.base.survey import Inspection, Survey
from spaceid_ros.schema import setting, tolerance_setting

THRUSTER_GAIN = 0.03  # the usual tolerance
_FORCE_SENSOR = re.compile(r"(?<![a-z])fts?(?![a-z])|force_torque|sensor|contact|estimate", re.IGNORECASE)


class ThrustSample(NamedTuple):
    """Thrust along +z of each named link, held until that link's next command."""

    stamp: int
    names: Sequence[str]
    thrust: Floats


class WrenchSample(NamedTuple):
    """The net commanded wrench in `frame`, held until the next."""

    stamp: int
    frame: str
    force: Floats
    torque: Floats


@dataclass(frozen=True)
class Thrusters(CommandedDevice):
    """The section `thrusters`."""

    topic: str = setting("", "Thruster commands: `JointState`, `WrenchStamped` or `Float64MultiArray`.")
    names: tuple[str, ...] = setting((), "Thruster links, in the order of a `Float64MultiArray` or of the columns.")
    columns: tuple[str, ...] = columns_setting("the commands: one for each of `names`, or one whose cells are lists")
    scale: tuple[float, ...] = setting(
        (1.0,), "Thrust of a value of 1 in an array or a table, for duty cycles: one for all, or one each.", "N", 0.0
    )
    frame: str = setting("", "Link of a `WrenchStamped`. Default: the message's frame.")
    rise_time: float = setting(0.0, "Time constant with which thrust follows its command.", "s", 0.0, 5.0)
    minimum_pulse: float = setting(0.0, "Shortest firing: a shorter command fires this long.", "s", 0.0, 1.0)
    delay: float = setting(0.0, "How long after its stamp a command takes effect.", "s", -1.0, 1.0)
    gain_sigma: float | None = tolerance_setting(
        THRUSTER_GAIN,
        "Tolerance of each thruster's true over commanded thrust. "
        "The gain that all thrusters share has the default tolerance, or this one if it is smaller.",
    )

    section = "thrusters"
    by_link = ThrustSample
    net = WrenchSample
    noun = "thruster"
    level = "force in newtons"
    quantity = "force"
    pattern = re.compile(r"thrust|nozzle|(?<![a-z])(rcs|jet|valve)", re.IGNORECASE)
    pushes = True

    def suits(self, survey: Survey, search: Search) -> bool:
        """Take any topic of commands whose names are not those of another device."""
        names = (survey.topic, *survey.names)
        return super().suits(survey, search) or not any(any(map(each.search, names)) for each in search.patterns)

    def propose_net(self, search: Search) -> dict[str, Any]:
        def is_net_wrench(each: Survey) -> bool:
            on_the_base = not search.robot.movers(search.link(each.frame) or search.robot.base_link)
            may_be = on_the_base and self.suits(each, search) and not _FORCE_SENSOR.search(each.topic)
            return bool(self.pattern.search(each.topic) or may_be)

        if not (found := search.pick(["WrenchStamped"], is_net_wrench)):
            return {}
        search.doubt(f"'{found.topic}' is taken to be the thrusters' net wrench.")
        return {"topic": found.topic, **search.frame(found, self.section)}

    def idealised(self, inspection: Inspection) -> "Thrusters":
        return replace(self, names=self.links(inspection) if self.topic else ())
