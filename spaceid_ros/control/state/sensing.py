"""Recent gyro and joint data, readable at any stamp. The attitude is the gyro's integral, from any start."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
import pinocchio as pin

from spaceid_ros.control.history import HISTORY, Reading, nearest_before
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import EYE, Array
from spaceid_ros.signals.repeats import LONGEST_RESEND, Repeats
from spaceid_ros.signals.samples import SECOND, Floats

_LARGEST = 1e6  # no real reading comes near this
_UNREPORTED_TRAVEL = 0.004  # rad or m at a reported speed of exactly zero: more than two steps of a coarse encoder


def usable(values: Floats, count: int) -> bool:
    """Say whether there are `count` values, all finite and of a plausible size."""
    return len(values) == count and all(abs(value) < _LARGEST for value in values)


def watch_repeats(count: int) -> Repeats:
    """Return the detector of repeats for a sensor that reads `count` numbers. The controller needs no step's size."""
    return Repeats([0.0] * count)


def changed_at(repeats: Repeats) -> int:
    """Return the stamp at which a sensor first gave its present value."""
    return repeats.stamp - repeats.age


def is_frozen(repeats: Repeats, patience: int = LONGEST_RESEND) -> bool:
    """Say whether a sensor has repeated itself for `patience` nanoseconds, although its noise rules that out."""
    return repeats.age >= patience and repeats.lacks_its_noise()


class Attitude:
    """The rotation from the base to the controller's inertial axes, and the base's rate in its own."""

    def __init__(self, timeout: int) -> None:
        self._history: deque[Reading] = deque(maxlen=HISTORY)
        self._timeout = timeout

    @property
    def stamp(self) -> int | None:
        """The stamp of the newest rate."""
        return self._history[-1].stamp if self._history else None

    def add(self, stamp: int, rate: Array) -> None:
        """Take the base's rate, in its own axes. One that is out of order is passed over."""
        rotation = EYE
        if self._history:
            last = self._history[-1]
            if stamp <= last.stamp:
                return
            rotation = last.value @ pin.exp3((last.rate + rate) * ((stamp - last.stamp) / (2 * SECOND)))
        self._history.append(Reading(stamp, rotation, rate))

    def rewind(self, stamp: int) -> None:
        """Drop the rates that came after `stamp`."""
        while len(self._history) > 1 and self._history[-1].stamp > stamp:
            self._history.pop()

    def covers(self, stamp: int) -> bool:
        """Say whether a gyro reading lies within the timeout of a stamp."""
        return bool(self._history) and abs(stamp - nearest_before(self._history, stamp).stamp) <= self._timeout

    def at(self, stamp: int) -> tuple[Array, Array]:
        """Return the rotation from the base to inertial axes, R exp(ω Δt), and ω in base axes."""
        near = nearest_before(self._history, stamp)
        return near.value @ pin.exp3(near.rate * ((stamp - near.stamp) / SECOND)), near.rate


class Encoder:
    """One joint's newest state. A speed that is missing, or is zero while the joint moves, is a difference."""

    def __init__(self, continuous: bool, is_wheel: bool) -> None:
        self._continuous = continuous
        self._is_wheel = is_wheel
        self._zero_since: float | None = None  # the position from which the reported speed has been exactly zero
        self._zero_is_filler = False
        self.repeats = watch_repeats(1)
        self.is_broken = False
        self.stamp: int | None = None
        self.position = 0.0
        self.velocity = 0.0

    def add(self, stamp: int, position: float, velocity: float) -> None:
        """Take a reading, in which either number may be NaN. A wheel's position is then its speed's integral."""
        if self.stamp is not None and stamp <= self.stamp:
            return
        seconds = 0.0 if self.stamp is None else (stamp - self.stamp) / SECOND
        has_velocity = abs(velocity) < _LARGEST
        if self._is_wheel and has_velocity and not abs(position) < _LARGEST:
            position = self.position + seconds * (self.velocity + velocity) / 2
        elif not abs(position) < _LARGEST:
            self.is_broken = True
            return
        else:
            self.repeats.add(stamp, (position,))
            if self._continuous and seconds:
                position = self.position + math.remainder(position - self.position, math.tau)
        if self._is_filler(position, velocity) or not has_velocity:
            velocity = (position - self.position) / seconds if seconds else 0.0
        self.is_broken = False
        self.stamp = stamp
        self.position = position
        self.velocity = velocity

    def _is_filler(self, position: float, velocity: float) -> bool:
        if velocity != 0:
            self._zero_since = None
            self._zero_is_filler = False
        elif self._zero_since is None:
            self._zero_since = position
        elif abs(position - self._zero_since) > _UNREPORTED_TRAVEL:
            self._zero_is_filler = True
        return self._zero_is_filler


class Joints:
    """Matched by name, from any number of publishers. A continuous joint that is not `commanded` is a wheel."""

    def __init__(self, robot: Robot, held: Sequence[str], timeout: int, commanded: Sequence[str] = ()) -> None:
        self._robot = robot
        self._timeout = timeout
        self._history: deque[Reading] = deque(maxlen=HISTORY)
        self.encoders = {
            joint.name: Encoder(joint.kind == "continuous", joint.kind == "continuous" and joint.name not in commanded)
            for joint in robot.joints
            if joint.name not in held
        }

    @property
    def has_data(self) -> bool:
        """Whether every joint has been heard."""
        return bool(self._history)

    def add(self, stamp: int, names: Sequence[str], positions: Floats, velocities: Floats) -> None:
        """Take one message of joint states. Joints that it does not name keep their last reading."""
        for index, name in enumerate(names):
            encoder = self.encoders.get(name)
            velocity = velocities[index] if index < len(velocities) else math.nan
            if encoder and index < len(positions):
                encoder.add(stamp, positions[index], velocity)
            elif encoder and abs(velocity) < _LARGEST:
                was_broken = encoder.is_broken
                encoder.add(stamp, math.nan, velocity)
                encoder.is_broken &= was_broken  # a message without positions says nothing against them
        stamps = [encoder.stamp for encoder in self.encoders.values() if encoder.stamp is not None]
        if stamps and len(stamps) == len(self.encoders):
            self._record(max(stamps))

    def _record(self, stamp: int) -> None:
        position, velocity = np.zeros((2, len(self._robot.joints)))
        for name, encoder in self.encoders.items():
            column = self._robot.joint_index[name]
            age = min(stamp - (encoder.stamp or 0), self._timeout) / SECOND
            position[column] = encoder.position + encoder.velocity * age
            velocity[column] = encoder.velocity
        self._history.append(Reading(stamp, position, velocity))

    def covers(self, stamp: int) -> bool:
        """Say whether a reading of the joints lies within the timeout of a stamp."""
        return bool(self._history) and abs(stamp - nearest_before(self._history, stamp).stamp) <= self._timeout

    def failed(self, now: int) -> list[str]:
        """Return the joints whose position is stale or not finite."""
        return [
            name
            for name, encoder in self.encoders.items()
            if encoder.is_broken or encoder.stamp is None or now - encoder.stamp > self._timeout
        ]

    def fault(self, now: int) -> str:
        """Return what is wrong with the joints' readings, in words, or nothing."""
        failed = self.failed(now)
        if broken := [name for name in failed if self.encoders[name].is_broken]:
            return f"the position of {', '.join(broken)} is not finite"
        return f"no recent position of {', '.join(failed)}" if failed else ""

    def at(self, stamp: int) -> tuple[Array, Array]:
        """Return the positions, carried forward at their rates, and those rates."""
        near = nearest_before(self._history, stamp)
        return near.value + near.rate * (min(stamp - near.stamp, self._timeout) / SECOND), near.rate
