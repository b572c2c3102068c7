"""Recent gyro and joint data, readable at any stamp. The attitude is the gyro's integral, from any start."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import EYE, Array
from spaceid_ros.signals.samples import SECOND, Floats

HISTORY = 4096  # readings kept, for camera frames that arrive late
_LARGEST = 1e6  # no real reading comes near this


def usable(values: Floats, count: int) -> bool:
    return len(values) == count and all(abs(value) < _LARGEST for value in values)


class Reading(NamedTuple):
    stamp: int
    value: Array
    rate: Array


def _nearest_before(history: deque[Reading], stamp: int) -> Reading:
    return next((reading for reading in reversed(history) if reading.stamp <= stamp), history[0])


class Attitude:
    """The rotation from the base to the controller's inertial axes, and the base's rate in its own."""

    def __init__(self, timeout: int) -> None:
        self._history: deque[Reading] = deque(maxlen=HISTORY)
        self._timeout, self._broken = timeout, False

    def add(self, stamp: int, rate: Floats, bias: Array, rotation_gyro_to_base: Array) -> None:
        if self._history and stamp <= self._history[-1].stamp:
            return
        self._broken = not usable(rate, 3)
        if self._broken:
            return
        in_base, rotation = rotation_gyro_to_base @ (np.array(rate) - bias), EYE
        if self._history:
            last = self._history[-1]
            rotation = last.value @ pin.exp3((last.rate + in_base) * ((stamp - last.stamp) / (2 * SECOND)))
        self._history.append(Reading(stamp, rotation, in_base))

    def covers(self, stamp: int) -> bool:
        return bool(self._history) and abs(stamp - _nearest_before(self._history, stamp).stamp) <= self._timeout

    def fault(self, now: int) -> str:
        if self._broken:
            return "the gyro's rate is not finite"
        return "" if self._history and now - self._history[-1].stamp <= self._timeout else "no recent gyro data"

    def at(self, stamp: int) -> tuple[Array, Array]:
        near = _nearest_before(self._history, stamp)
        return near.value @ pin.exp3(near.rate * ((stamp - near.stamp) / SECOND)), near.rate


class Joints:
    """Matched by name, from any number of publishers. A missing velocity is a difference of positions."""

    def __init__(self, robot: Robot, held: Sequence[str], timeout: int) -> None:
        self._robot, self._timeout = robot, timeout
        self._history: deque[Reading] = deque(maxlen=HISTORY)
        self._needed = [joint.name for joint in robot.joints if joint.name not in held]
        self._latest: dict[str, tuple[int, float, float]] = {}  # stamp, position, velocity
        self._broken: set[str] = set()

    def add(self, stamp: int, names: Sequence[str], positions: Floats, velocities: Floats) -> None:
        for index, (name, position) in enumerate(zip(names, positions, strict=False)):
            last = self._latest.get(name)
            if name not in self._needed or (last and stamp <= last[0]):
                continue
            if not abs(position) < _LARGEST:
                self._broken.add(name)
                continue
            self._broken.discard(name)
            if last and self._robot.joints[self._robot.joint_index[name]].kind == "continuous":
                position = last[1] + math.remainder(position - last[1], math.tau)
            velocity = velocities[index] if index < len(velocities) else math.nan
            if not abs(velocity) < _LARGEST:
                velocity = (position - last[1]) * SECOND / (stamp - last[0]) if last else 0.0
            self._latest[name] = stamp, position, velocity
        if self._latest and len(self._latest) == len(self._needed):
            self._record(max(each[0] for each in self._latest.values()))

    def _record(self, stamp: int) -> None:
        position, velocity = np.zeros((2, len(self._robot.joints)))
        for name, (then, value, rate) in self._latest.items():
            column = self._robot.joint_index[name]
            position[column], velocity[column] = value + rate * min(stamp - then, self._timeout) / SECOND, rate
        self._history.append(Reading(stamp, position, velocity))

    def covers(self, stamp: int) -> bool:
        return bool(self._history) and abs(stamp - _nearest_before(self._history, stamp).stamp) <= self._timeout

    def fault(self, now: int) -> str:
        if self._broken:
            return f"the position of {', '.join(sorted(self._broken))} is not finite"
        latest = self._latest
        stale = [name for name in self._needed if name not in latest or now - latest[name][0] > self._timeout]
        return f"no recent position of {', '.join(stale)}" if stale else ""

    def at(self, stamp: int) -> tuple[Array, Array]:
        near = _nearest_before(self._history, stamp)
        return near.value + near.rate * ((stamp - near.stamp) / SECOND), near.rate
