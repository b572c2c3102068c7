"""A device whose commands drive the robot from outside. Each command holds until the next."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any, ClassVar, NamedTuple

from spaceid_ros.devices.base.columns import Columns, ColumnSearch, layout_of, listed
from spaceid_ros.devices.base.conventions import Convention, Mender, other_wirings, wiring
from spaceid_ros.devices.base.device import Converters, Device, Sample, Written
from spaceid_ros.devices.base.fields import xyz
from spaceid_ros.devices.base.search import Search
from spaceid_ros.devices.base.survey import ERROR, Finding, Inspection, Survey
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.schema import setting

_JOINT_COMMAND = re.compile(r"joint|velocity|position|effort|wheel|gripper|(?<![a-z])arm", re.IGNORECASE)


class Actuator(NamedTuple):
    """A link that acts along its +z, or with `is_net` the frame in which the sum of a device's efforts is commanded."""

    name: str
    is_net: bool
    device: str = "thrusters"  # its section. A saved state may name none.


Axis = tuple[Actuator, int]  # which of up to six values of its command; a single link has only number 2


@dataclass(frozen=True)
class CommandedDevice(Device):
    """A subclass gives the class attributes, and declares as settings those of the fields that the user may set."""

    by_link: ClassVar[type]  # its sample of a stamp, links' names, and a level for each
    net: ClassVar[type]  # its sample of a stamp, a frame, and one or two vectors
    noun: ClassVar[str]  # what one of its links is called
    level: ClassVar[str]  # what a link is commanded, with the unit
    pattern: ClassVar[re.Pattern[str]]  # the usual names of its links and topics
    quantity: ClassVar[str]  # that of a level, among the units of tables
    pushes: ClassVar[bool] = False  # its commands are forces and torques, and use propellant
    holds = True
    takes_part_rows = True

    names: tuple[str, ...] = ()
    scale: tuple[float, ...] = (1.0,)
    frame: str = ""
    rise_time: float = 0.0
    minimum_pulse: float = 0.0
    delay: float = 0.0
    reversed: tuple[str, ...] = setting((), "Links that act along their −z axis.")
    swapped: tuple[str, ...] = setting((), "Pairs of links, each of which gets the other's command: `[a, b, c, d]`.")

    def _from_efforts(self, message: Any, stamp: int) -> list[Sample]:
        return [self.by_link(stamp, message.name, message.effort.tolist())]

    def _from_wrench(self, message: Any, stamp: int) -> list[Sample]:
        return [self.from_wrench(stamp, message.header.frame_id, xyz(message.wrench.force), xyz(message.wrench.torque))]

    def _from_array(self, message: Any, stamp: int) -> list[Sample]:
        names = self.names
        scale = self.scale
        if len(message.data) not in (0, len(names)) or len(scale) not in (1, len(names)):
            raise InputError(
                f"The {self.noun} topic carries {len(message.data)} values, but '{self.section}.names' lists "
                f"{len(names)} links and '{self.section}.scale' has {len(scale)} entries."
            )
        levels = [value * scale[index % len(scale)] for index, value in enumerate(message.data.tolist())]
        return [self.by_link(stamp, names, levels)]

    messages: ClassVar[Converters] = {
        "sensor_msgs/msg/JointState": _from_efforts,
        "geometry_msgs/msg/WrenchStamped": _from_wrench,
        "std_msgs/msg/Float64MultiArray": _from_array,
    }

    def from_wrench(self, stamp: int, frame: str, force: Any, torque: Any) -> Sample:
        """Return the net command that a `WrenchStamped` stands for."""
        return self.net(stamp, frame, force, torque)

    @property
    def sample_types(self) -> tuple[type, ...]:
        return self.by_link, self.net

    @property
    def actuators(self) -> list[Actuator]:
        """Those that the settings list."""
        return [Actuator(name, False, self.section) for name in self.names]

    def levels(self, sample: Any) -> dict[Axis, float]:
        """Return what a sample commands."""
        if hasattr(sample, "names"):
            pairs = zip(sample.names, sample[2], strict=False)
            return {(Actuator(name, False, self.section), 2): level for name, level in pairs}
        actuator = Actuator(self.frame or sample.frame, True, self.section)
        return {(actuator, axis): level for axis, level in enumerate(each for vector in sample[2:] for each in vector)}

    def written(self, sample: Any, latest: Mapping[type, Any]) -> Written | None:
        return ("", {"name": list(sample.names), "effort": list(sample[2])}) if hasattr(sample, "names") else None

    def wiring(self, robot: Robot) -> dict[str, tuple[str, float]]:
        """Return, for each link that a command can name, the link that then acts and its sign."""
        return wiring(self.section, list(robot.links), self.reversed, self.swapped)

    def conventions(self, robot: Robot, active: Sequence[str]) -> Iterator[Convention]:
        return other_wirings(self.noun, active, self.reversed, self.swapped)

    def menders(self, robot: Robot) -> dict[type, Mender]:
        if not (self.reversed or self.swapped):
            return {}
        meant = self.wiring(robot)

        def mended(sample: Any) -> Sample:
            links = [meant.get(name, (name, 1.0)) for name in sample.names]
            levels = [sign * level for (_, sign), level in zip(links, sample[2], strict=False)]
            return self.by_link(sample.stamp, [name for name, _ in links], levels)

        return {self.by_link: mended}

    def table_columns(self) -> list[Columns]:
        count = len(self.names)
        if not count or len(self.scale) not in (1, count):
            raise InputError(f"A table needs '{self.section}.names', and one '{self.section}.scale' for all or each.")
        quantities = layout_of(self.section, self.columns, [[self.quantity] * count])
        return [Columns("columns", quantities, is_scaled=self.scale != (1.0,))]

    def from_row(self, stamp: int, values: list[float]) -> Sample:
        """An empty cell leaves its link's command as it was."""
        given = [index for index, value in enumerate(values) if not isnan(value)]
        levels = [values[index] * self.scale[index % len(self.scale)] for index in given]
        return self.by_link(stamp, [self.names[index] for index in given], levels)

    def propose_columns(self, search: ColumnSearch) -> dict[str, Any]:
        links = list(self.names) or [name for name in search.robot.links if self.pattern.search(name)]
        named = f"(?i){self.pattern.pattern}|^(cmd|command)s?( vector)?$"
        if not links or not (columns := search.vector(len(links), self.quantity, named, commands=True)):
            return {}
        doubt = f"{listed(columns)} are taken to command {', '.join(links)}, in that order."
        if self.scale == (1.0,) and self.quantity not in columns[0].quantities:
            doubt += f" Unless they hold the {self.level}, set '{self.section}.scale' to that of a value of 1."
        search.doubts.append(doubt)
        return search.take(self.section, columns) | {"names": links}

    def suits(self, survey: Survey, search: Search) -> bool:
        """Say whether a topic may be this device's, by its name and those of the links that it commands."""
        return any(map(self.pattern.search, (survey.topic, *survey.names)))

    def propose(self, search: Search) -> dict[str, Any]:
        links = [name for name in search.robot.links if self.pattern.search(name)]

        def names_links(each: Survey) -> bool:
            return self.suits(each, search) and not search.names_joints(each) and any(map(search.link, each.names))

        def has_a_value_for_each(each: Survey) -> bool:
            is_named = self.pattern.search(each.topic) or not _JOINT_COMMAND.search(each.topic)
            return bool(is_named and self.suits(each, search) and each.widths - {0} == {len(links)})

        if found := search.pick(["JointState"], names_links):
            return {"topic": found.topic}
        if net := self.propose_net(search):
            return net
        if found := search.pick(["Float64MultiArray"], has_a_value_for_each):
            search.doubt(
                f"'{found.topic}' is taken to be each {self.noun}'s {self.level}, in the URDF's order. "
                f"Check '{self.section}.names', and set '{self.section}.scale' for duty cycles."
            )
            return {"topic": found.topic, "names": links}
        if found := search.pick(["Float64MultiArray"], lambda each: self.pattern.search(each.topic)):
            search.doubt(
                f"'{found.topic}' looks like {self.noun} commands, but its {max(found.widths)} values match no set of "
                f"links. Set '{self.section}.topic' and '{self.section}.names'."
            )
        return {}

    def propose_net(self, search: Search) -> dict[str, Any]:
        """Return the settings for a topic of net commands, where one can be told from a bag."""
        return {}

    def frames_named(self, survey: Survey) -> list[str]:
        return sorted(survey.names or (self.names if survey.widths else [self.frame or survey.frame]))

    def findings(self, survey: Survey, inspection: Inspection) -> Iterator[Finding]:
        if wrong := survey.widths - {0, len(self.names)}:
            text = f"'{survey.topic}' carries {max(wrong)} values; list as many links in '{self.section}.names'."
            yield Finding(ERROR, text)

    def links(self, inspection: Inspection) -> tuple[str, ...]:
        """Return the links that it is known to have: from the settings, or from its topic, or by their names."""
        survey = inspection.surveys.get(self.section)
        links = inspection.robot.links
        if named := self.names or sorted(survey.names if survey else ()):
            return tuple(name for name in named if name in links)
        return tuple(name for name in links if self.pattern.search(name))
