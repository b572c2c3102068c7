"""What a device reads from a table, and the search for its columns among those of a recording."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spaceid_ros.devices.base.fields import Floats
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.schema import setting

QUATERNION = ("ratio",) * 4
POSE_LAYOUTS = (("length",) * 3 + QUATERNION, ("length", "length", "angle"))
POSE_COLUMNS = "x, y, z and a quaternion's x, y, z, w; or x, y and yaw"
_AXIS = re.compile(r"[xyzw]|\d+|yaw|theta|psi|heading|roll|pitch")
_OTHER_NAMES = {"theta": "yaw", "psi": "yaw", "heading": "yaw"}
_NO_READING = re.compile(r"\b(err|bias|cov|sigma|std|var\b|target|goal|ref\b|reference|desired|setpoint|temp)")
_COMMAND = re.compile(r"\b(cmd|command)")
_UNIT_LENGTH = 0.02  # by which a quaternion of three digits may miss it


class Columns(NamedTuple):
    """The columns that one setting names. A quantity may be "angle or length", and then the column's unit decides."""

    key: str
    quantities: Sequence[str]  # of each value, in order
    is_scaled: bool = False  # a setting gives the size of a value of 1, so they may be percentages


def columns_setting(meaning: str) -> Any:
    """Declare a setting that names columns."""
    return setting((), f"For a [table](tables.md): the columns of {meaning}.")


def layout_of(section: str, columns: Sequence[str], layouts: Sequence[Sequence[str]]) -> Sequence[str]:
    """Return the layout that has as many values as there are columns. One column holds lists, of the first layout."""
    for layout in layouts:
        if len(columns) in (1, len(layout)):
            return layout
    counts = " or ".join(str(len(layout)) for layout in layouts)
    raise InputError(f"For a table, '{section}.columns' must name {counts} columns, not {len(columns)}.")


def pose_of_row(values: Floats) -> tuple[Floats, Floats]:
    """Return the position and the quaternion of values in one of `POSE_LAYOUTS`."""
    if len(values) > 3:
        return values[:3], values[3:]
    x, y, yaw = values
    return (x, y, 0.0), (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


class Column(NamedTuple):
    """One column of numbers. `read` gives the stamps and the values in SI units, with NaN for an empty cell."""

    topic: str
    label: str
    words: tuple[str, ...]  # of its header, without the unit
    unit: str
    quantities: tuple[str, ...]  # that have this unit
    width: int  # how many numbers each cell holds
    read: Callable[[], tuple[Array, Array]]


class Group(NamedTuple):
    """Columns of one table whose names differ only in an axis or a number."""

    name: str  # what their names share, and their table's name where that may tell more
    axes: dict[str, Column]

    def ordered(self, count: int) -> list[Column]:
        """Return the columns in the order of x, y, z and w or of their numbers, if there are this many."""
        for names in ("xyzw"[:count], ("roll", "pitch", "yaw")):
            if len(names) == count and self.axes.keys() == set(names):
                return [self.axes[name] for name in names]
        if len(self.axes) == count and all(map(str.isdigit, self.axes)):
            return [self.axes[name] for name in sorted(self.axes, key=int)]
        return []


def values_of(columns: Sequence[Column]) -> tuple[Array, Array]:
    """Return the stamps and the values of the rows in which all of these columns are filled, in order of time."""
    stamps = columns[0].read()[0]
    values = np.hstack([each.read()[1] for each in columns])
    rows = np.flatnonzero(np.isfinite(values).all(axis=1))
    rows = rows[np.argsort(stamps[rows], kind="stable")]
    return stamps[rows], values[rows]


class ColumnSearch:
    """The columns that no device has taken yet. `doubts` has each guess that the tables cannot confirm."""

    def __init__(self, robot: Robot, columns: Iterable[Column]) -> None:
        self.robot = robot
        self.free = list(columns)
        self.taken: dict[str, list[Column]] = {}  # by section
        self.general: dict[str, Any] = {}  # settings outside the devices' sections
        self.doubts: list[str] = []
        self._several_tables = len({each.topic for each in self.free}) > 1

    def groups(self, commands: bool = False) -> list[Group]:
        """Return the groups that may be readings, or commands. A column of lists is a group by itself."""
        found: dict[tuple[str, str], dict[str, Column]] = {}
        for each in self.free:
            stem, axis = (" ".join(each.words), "") if each.width > 1 else _split_axis(each.words)
            if not _NO_READING.search(stem):
                found.setdefault((each.topic, stem), {}).setdefault(axis, each)
        groups = [
            Group(f"{stem} {topic.lower().replace('_', ' ')}" if self._several_tables or not stem else stem, axes)
            for (topic, stem), axes in found.items()
        ]
        return [each for each in groups if commands or not _COMMAND.search(each.name)]

    def vector(
        self, count: int, quantity: str, named: str, shunned: str = "$^", commands: bool = False
    ) -> list[Column]:
        """Return the columns of `count` values that best suit a quantity and a pattern of names, or none."""
        ranked = []
        for group in self.groups(commands):
            lists = [each for each in group.axes.values() if each.width == count > 1]
            if not (columns := group.ordered(count) or lists) or re.search(shunned, group.name):
                continue
            is_named = bool(re.search(named, group.name))
            has_unit = all(quantity in each.quantities for each in columns)
            has_other_unit = not has_unit and any(set(each.quantities) - {"ratio"} for each in columns)
            if (is_named or has_unit) and not has_other_unit:
                ranked.append((2 * is_named + has_unit, columns))
        ranked.sort(key=lambda each: -each[0])
        if len(ranked) > 1 and ranked[0][0] == ranked[1][0]:
            self.doubts.append(f"{listed(ranked[0][1])} are taken, but {listed(ranked[1][1])} suit as well.")
        return ranked[0][1] if ranked else []

    def quaternion(self, topic: str = "") -> list[Column]:
        """Return four columns whose squares add up to one, in the order x, y, z, w, or none."""
        for group in self.groups():
            columns = group.ordered(4)
            if not columns or any(each.unit for each in columns) or topic not in ("", columns[0].topic):
                continue
            lengths = np.linalg.norm(values_of(columns)[1], axis=1)
            if not len(lengths) or np.median(abs(lengths - 1)) > _UNIT_LENGTH:
                continue
            return columns[1:] + columns[:1] if "0" in group.axes else columns
        return []

    def take(self, section: str, columns: Sequence[Column], key: str = "columns") -> dict[str, Any]:
        """Return the settings that give these columns to a device, which no other can then have."""
        if not columns:
            return {}
        self.free = [each for each in self.free if each not in columns]
        self.taken.setdefault(section, []).extend(columns)
        return {"topic": columns[0].topic, key: [each.label for each in columns]}

    def doubt_unit(self, section: str, columns: Sequence[Column], assumed: str, other: str) -> None:
        """Say that columns without a unit are taken in SI."""
        if columns and not any(each.unit for each in columns):
            self.doubts.append(
                f"{listed(columns)} have no unit, and reach {abs(values_of(columns)[1]).max(initial=0):.3g}. They are "
                f"taken to be in {assumed}. If they are in {other}, say so in '{section}.column_units'."
            )

    def doubt_scalar(self, columns: Sequence[Column]) -> None:
        """Say which term of a quaternion is taken for the scalar, where its name does not."""
        if columns and _split_axis(columns[-1].words)[1] != "w":
            self.doubts.append(f"'{columns[-1].label}' is taken to be the quaternion's scalar, which is listed last.")


def listed(columns: Sequence[Column]) -> str:
    """Return the columns' names for a message."""
    names = [f"'{each.label}'" for each in columns]
    return (
        f"The columns {', '.join(names) if len(names) <= 4 else f'{names[0]} to {names[-1]}'} of '{columns[0].topic}'"
    )


def _split_axis(words: tuple[str, ...]) -> tuple[str, str]:
    """A name without its axis, and that axis: the last word that is one, or the last letter, as in `gx`."""
    for index in reversed(range(len(words))):
        if _AXIS.fullmatch(words[index]):
            return " ".join(words[:index] + words[index + 1 :]), _OTHER_NAMES.get(words[index], words[index])
    name = " ".join(words)
    return (name[:-1], name[-1]) if name.endswith(tuple("xyzw")) else (name, "")
