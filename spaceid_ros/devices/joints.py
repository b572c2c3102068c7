"""The joints' encoders and tachometers. They are the fit's input, and the clock that other devices are held against."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf, isnan
from types import SimpleNamespace as Fields
from typing import Any, ClassVar, NamedTuple

from spaceid_ros.devices.base.cdr import Cursor, QuickReader
from spaceid_ros.devices.base.columns import Column, Columns, ColumnSearch, columns_setting, listed
from spaceid_ros.devices.base.conventions import (
    LENGTHS,
    RATES,
    UNITS,
    Convention,
    Mender,
    other_units,
    other_wirings,
    unit_setting,
    wiring,
)
from spaceid_ros.devices.base.device import Converters, Device, Sample, Written
from spaceid_ros.devices.base.fields import Floats
from spaceid_ros.devices.base.search import WISH, Search
from spaceid_ros.devices.base.survey import ERROR, WARNING, Finding, Inspection, Survey
from spaceid_ros.errors import InputError, unknown
from spaceid_ros.model.robot import Robot
from spaceid_ros.schema import Spec, checked, setting

JOINT_NOISE_PREFIX = "joints.noise."
WHEEL_NAMES = r"wheel|\brwa?\b|rotor|tach"
_NO_SPEED = r"current|torque|volt|power|pos|angle|momentum|acc|gyr|pwm"
_QUANTITIES = {"position_columns": "angle or length", "velocity_columns": "angular rate or speed"}
_ANGLES = ("rad", "deg")
_NEGLIGIBLE_MASS = 0.005  # of the robot's, on a joint that nobody publishes


class JointSample(NamedTuple):
    """Either array may be empty or shorter than `names`."""

    stamp: int
    names: Sequence[str]
    position: Floats
    velocity: Floats


def _read_joint_state(cursor: Cursor) -> Fields:
    header = cursor.header()
    names = cursor.names()
    position, velocity, effort = [cursor.floats(cursor.count()) for _ in range(3)]
    return Fields(header=header, name=names, position=position, velocity=velocity, effort=effort)


@dataclass(frozen=True)
class Joints(Device):
    """The section `joints`."""

    topic: str = setting("", "`sensor_msgs/JointState` topic. Several publishers may share it.")
    names: tuple[str, ...] = setting((), "For a table: the joints, in the order of their columns.")
    position_columns: tuple[str, ...] = columns_setting("their positions")
    velocity_columns: tuple[str, ...] = columns_setting("their velocities, which are enough for wheels")
    position_noise: float | None = setting(
        None,
        "Noise of joint positions. For one joint: `joints.noise.NAME.position`. Default: estimated.",
        "rad or m", 0.0, 1e6,
    )  # fmt: skip
    velocity_noise: float | None = setting(
        None,
        "Noise of joint velocities. For one: `joints.noise.NAME.velocity`. Default: estimated.",
        "rad/s or m/s", 0.0, 1e6,
    )  # fmt: skip
    held: tuple[str, ...] = setting((), "Joints that are never published and stay at zero.")
    delay: float = setting(0.0, "How much later the stamps are than the moment they describe.", "s", -1.0, 1.0)
    unit: str = unit_setting("the joints that turn, and of their speeds,", _ANGLES)
    length_unit: str = unit_setting("the joints that slide, and of their speeds,", LENGTHS)
    wheel_unit: str = setting(
        "", "Unit of the reaction wheels' speeds. Default: as `joints.unit`.", choices=("", *RATES)
    )
    reversed: tuple[str, ...] = setting((), "Joints that count the other way than their axis in the URDF.")
    swapped: tuple[str, ...] = setting((), "Pairs of joints, each published under the other's name: `[a, b, c, d]`.")
    own_noise: tuple[tuple[str, str, float], ...] = ()  # of single joints: the name, `position` or `velocity`, a sigma

    def _from_joint_state(self, message: Any, stamp: int) -> list[Sample]:
        return [JointSample(stamp, message.name, message.position.tolist(), message.velocity.tolist())]

    section = "joints"
    messages: ClassVar[Converters] = {"sensor_msgs/msg/JointState": _from_joint_state}
    quick: ClassVar[Mapping[str, QuickReader]] = {"sensor_msgs/msg/JointState": _read_joint_state}
    needs_high_rate = True
    shares_stamps = True
    takes_part_rows = True

    @property
    def sample_types(self) -> tuple[type, ...]:
        return (JointSample,)

    def noise(self, joint: str, what: str) -> float | None:
        """Return the noise that is stated for a joint's `position` or `velocity`."""
        own = (sigma for name, kind, sigma in self.own_noise if (name, kind) == (joint, what))
        return next(own, getattr(self, f"{what}_noise"))

    def needed(self, robot: Robot, identify: Collection[str]) -> list[str]:
        """Return the joints that must be published: they are not held, and carry an unknown link or some mass."""
        carried = dict.fromkeys(robot.joint_index, 0.0)
        for name, link in robot.links.items():
            for mover in robot.movers(name) & carried.keys():
                carried[mover] += inf if name in identify else link.linear[0]
        return [
            name for name, mass in carried.items() if mass > _NEGLIGIBLE_MASS * robot.mass and name not in self.held
        ]

    def wiring(self, robot: Robot) -> dict[str, tuple[str, float, float]]:
        """Return, for each name in a message, the joint that is meant and the factors of its position and speed."""
        found = {}
        for name, (true, sign) in wiring(self.section, list(robot.joint_index), self.reversed, self.swapped).items():
            unit = self.length_unit if robot.joints[robot.joint_index[true]].kind == "prismatic" else self.unit
            speed_unit = self.wheel_unit if self.wheel_unit and true in robot.wheels else unit
            found[name] = true, sign * UNITS[unit].size, sign * UNITS[speed_unit].size
        return found

    def conventions(self, robot: Robot, active: Sequence[str]) -> Iterator[Convention]:
        sliding = {joint.name for joint in robot.joints if joint.kind == "prismatic"}
        if set(active) - sliding - set(robot.wheels):
            yield from other_units("The joints are", "unit", self.unit, _ANGLES)
        if sliding & set(active):
            yield from other_units("The sliding joints are", "length_unit", self.length_unit, LENGTHS)
        if set(robot.wheels) & set(active):
            yield from other_units("The wheels' speeds are", "wheel_unit", self.wheel_unit or f"{self.unit}/s", RATES)
        yield from other_wirings("joint", active, self.reversed, self.swapped)

    def menders(self, robot: Robot) -> dict[type, Mender]:
        meant = self.wiring(robot)
        if all(each == (name, 1.0, 1.0) for name, each in meant.items()):
            return {}

        def mended(sample: JointSample) -> JointSample:
            joints = [meant.get(name, (name, 1.0, 1.0)) for name in sample.names]
            position = [joint[1] * each for joint, each in zip(joints, sample.position, strict=False)]
            velocity = [joint[2] * each for joint, each in zip(joints, sample.velocity, strict=False)]
            return JointSample(sample.stamp, [joint[0] for joint in joints], position, velocity)

        return {JointSample: mended}

    def written(self, sample: JointSample, latest: Mapping[type, Any]) -> Written:
        return "", {"name": list(sample.names), "position": list(sample.position), "velocity": list(sample.velocity)}

    def propose(self, search: Search) -> dict[str, Any]:
        found = search.pick(["JointState"], search.names_joints)
        held = list(search.robot.joint_index)
        if found:
            held = [name for name in self.needed(search.robot, ()) if name not in found.names]
        if held:
            search.doubt(f"No topic names {', '.join(held)}, so 'joints.held' says that they stay at zero.")
        return {**({"topic": found.topic} if found else {}), **({"held": held} if held else {})}

    def table_columns(self) -> list[Columns]:
        count = len(self.names)
        sets = [Columns(key, [quantity] * count) for key, quantity in _QUANTITIES.items() if getattr(self, key)]
        if not (count and sets) or any(len(getattr(self, each.key)) not in (1, count) for each in sets):
            raise InputError(
                "A table needs 'joints.names', and a column for each of them in 'joints.position_columns', in "
                "'joints.velocity_columns' or in both."
            )
        return sets

    def from_row(self, stamp: int, values: list[float]) -> Sample:
        count = len(self.names)
        position = values[:count] if self.position_columns else []
        velocity = values[-count:] if self.velocity_columns else []
        given = [index for index in range(count) if not all(map(isnan, values[index::count]))]
        position, velocity = ([each[index] for index in given] if each else [] for each in (position, velocity))
        return JointSample(stamp, [self.names[index] for index in given], position, velocity)

    def propose_columns(self, search: ColumnSearch) -> dict[str, Any]:
        """Propose columns that have the joints' names, or else a wheel's speed for each joint."""
        names = list(self.names) or [name for name in search.robot.joint_index if name not in self.held]
        if not names:
            return {}
        found: dict[str, Any] = {}
        for key, kind in (("position_columns", "pos|angle"), ("velocity_columns", "vel|speed|rate")):
            own = [[each for each in search.free if _is_of(each, name, kind)] for name in names]
            if all(len(each) == 1 for each in own) and len({each[0].topic for each in own}) == 1:
                found |= search.take(self.section, [each[0] for each in own], key)
        if not found and (speeds := search.vector(len(names), "angular rate", WHEEL_NAMES, _NO_SPEED)):
            search.doubts.append(f"{listed(speeds)} are taken to be the speeds of {', '.join(names)}, in that order.")
            found = search.take(self.section, speeds, "velocity_columns")
        search.doubt_unit(self.section, search.taken.get(self.section, []), "rad or rad/s", "degrees or rpm")
        if not found:
            search.doubts.append(f"No columns are found for the joints {', '.join(names)}.")
        return found and found | {"names": names}

    def findings(self, survey: Survey, inspection: Inspection) -> Iterator[Finding]:
        robot = inspection.robot
        topic = f"'{survey.topic}'"
        movable = {link.joint.name for link in robot.links.values() if link.joint}
        if strangers := ", ".join(sorted(survey.names - movable)):
            yield Finding(WARNING, f"{topic} names joints that the URDF lacks, which are ignored: {strangers}.")
        if unplaced := ", ".join(sorted(survey.names & movable - survey.positioned)):
            yield Finding(
                WARNING, f"Joints without a position are taken to start at zero, as suits a wheel: {unplaced}."
            )
        if missing := ", ".join(name for name in self.needed(robot, inspection.identify) if name not in survey.names):
            yield Finding(ERROR, f"{topic} never names {missing}. If they stay at zero, list them in 'joints.held'.")


def _is_of(column: Column, joint: str, kind: str) -> bool:
    """Whether a column's name has that of a joint, and a word for what it holds."""
    name = " ".join(re.findall(r"[a-z]+|\d+", joint.lower()))
    words = " ".join(column.words)
    return bool(re.search(rf"\b{name}\b", words) and re.search(kind, words)) and not WISH.search(words)


def own_joint_noise(flat: Mapping[str, Any]) -> tuple[tuple[str, str, float], ...]:
    """Read the keys `joints.noise.NAME.position` and `joints.noise.NAME.velocity`."""
    found = []
    for key, raw in sorted(flat.items()):
        name, _, what = key.removeprefix(JOINT_NOISE_PREFIX).rpartition(".")
        if what not in ("position", "velocity"):
            raise unknown(f"noise in '{key}':", what, ("position", "velocity"))
        found.append((name, what, checked(Spec(key, float, False, None, "", "", 0.0, 1e6, ()), raw)))
    return tuple(found)
