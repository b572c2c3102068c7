"""Joint states: matched by name, whatever their order and however many publishers share them."""

from array import array
from collections.abc import Callable, MutableSequence
from math import nan
from operator import sub

import numpy as np

from spaceid_ros.devices.joints import JointSample
from spaceid_ros.errors import InputError, unknown
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings
from spaceid_ros.signals.buffer import Buffer
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.joint_track import JointTrack
from spaceid_ros.signals.samples import SECOND

_ABSURD = 1e9  # in SI units: no joint reads so much
_CONTEXT = SECOND // 3  # the time that is smoothed beyond each end of a span,
_CONTEXT_SAMPLES = 12  # and the samples beyond that,
_FURTHEST = 15 * SECOND  # as far as this
_LAPSE = SECOND  # of silence, after which a joint that carries little is taken to stand still
SILENT_PERIODS = 3  # without a reading, before a slow joint counts as silent
_PERIOD_SAMPLES = 8  # whose median step is the period


def _merge(row: MutableSequence[float], other: MutableSequence[float]) -> bool:
    news = [index for index, (old, new) in enumerate(zip(row, other, strict=True)) if old != old and new == new]
    for index in news:
        row[index] = other[index]
    return bool(news)


class JointStream:
    """Rows of position, velocity, and the position that the velocities add up to; NaN where there is none."""

    def __init__(self, robot: Robot, settings: Settings, log: FaultLog) -> None:
        self._robot = robot
        self._settings = settings.joints
        self._log = log
        for name in settings.joints.held:
            if name not in robot.joint_index:
                raise unknown("joint in 'joints.held':", name, robot.joint_index)
        self._count = len(robot.joints)
        self._columns = {name: index for name, index in robot.joint_index.items() if name not in settings.joints.held}
        if self._columns and not settings.joints.topic:
            raise InputError(
                f"The URDF has moving joints ({', '.join(self._columns)}): set 'joints.topic', or 'joints.held'."
            )
        self._dispensable = self._columns.keys() - settings.joints.needed(robot, settings.identify)
        self._may_lapse = {
            column
            for name, column in self._columns.items()
            if name in self._dispensable and robot.joints[column].kind != "continuous"
        }
        self._delay = round(settings.joints.delay * SECOND)
        self._buffer: Buffer[array[float]] = Buffer(log, _merge)
        self._names = sorted(self._columns, key=self._columns.__getitem__)
        self._newest = 0  # of any message
        self._first: dict[int, int] = {}
        self._noted: dict[int, tuple[int, float, float]] = {}
        self._whole: list[float] = []  # the newest message's numbers, if `_noted` does not have them yet
        # Of a joint's position and velocity; the feed's screen knows it.
        self.rounding_noise: Callable[[str], tuple[float, float]] = lambda _: (0.0, 0.0)

    def add(self, sample: JointSample) -> None:
        """Take one message of joint states, with the settings' delay taken off its stamp."""
        stamp = sample.stamp - self._delay
        if not self._took_whole(stamp, sample):
            self._add_part(stamp, sample)

    def _took_whole(self, stamp: int, sample: JointSample) -> bool:
        """Take the usual message at once: the newest, with a sound position and velocity of every joint, in order."""
        _, names, positions, velocities = sample
        is_whole = len(positions) == len(velocities) == self._count == len(self._first) and list(names) == self._names
        row = [*positions, *velocities]
        if not (is_whole and stamp > self._newest and sum(map(abs, row)) < _ABSURD):
            return False
        self._newest = stamp
        self._whole = row
        self._buffer.insert(stamp, array("d", row + row[: self._count]))
        return True

    @property
    def _latest(self) -> dict[int, tuple[int, float, float]]:
        """By column: the newest stamp, position and velocity."""
        if row := self._whole:
            self._noted = {column: (self._newest, row[column], row[self._count + column]) for column in self._first}
            self._whole = []
        return self._noted

    def _add_part(self, stamp: int, sample: JointSample) -> None:
        count = self._count
        noted = self._latest
        self._newest = max(self._newest, stamp)
        row = [nan] * (3 * count)
        positions = sample.position
        velocities = sample.velocity
        used = False
        for place, name in enumerate(sample.names):
            if (column := self._columns.get(name)) is None:
                continue
            position = positions[place] if place < len(positions) and abs(positions[place]) < _ABSURD else nan
            velocity = velocities[place] if place < len(velocities) and abs(velocities[place]) < _ABSURD else nan
            row[column] = position
            row[count + column] = velocity
            latest = noted.get(column)
            if position != position:
                if velocity != velocity:
                    self._log.count("invalid")
                    continue
                then, before, rate = latest or (stamp, 0.0, 0.0)
                position = before + (stamp - then) / SECOND * ((rate + velocity) / 2 if rate == rate else velocity)
            row[2 * count + column] = position
            used = True
            if latest is None:
                self._first[column] = stamp
            if latest is None or stamp > latest[0]:
                noted[column] = (stamp, position, velocity)
        if used:
            self._buffer.insert(stamp, array("d", row))

    def missing(self) -> list[str]:
        """Return the joints that matter and have not been heard of."""
        return [n for n, column in self._columns.items() if column not in self._latest and n not in self._dispensable]

    def _heeded(self) -> dict[int, tuple[int, float, float]]:
        """The published joints, but for light ones that have fallen silent. A wheel is never taken to have stopped."""
        newest = self._buffer.stamps[-1] if self._buffer.stamps else 0
        lapse = max(_LAPSE, SILENT_PERIODS * self.period())
        return {
            column: latest
            for column, latest in self._latest.items()
            if column not in self._may_lapse or newest - latest[0] < lapse
        }

    def known(self) -> tuple[int, int] | None:
        """Return the first and last stamp at which every joint is known, or None where no joint moves."""
        if not (heeded := self._heeded()):
            return None
        return max(self._first[column] for column in heeded), min(stamp for stamp, _, _ in heeded.values())

    def silent_since(self, stamp: int) -> list[str]:
        """Return the joints that matter and have had no reading since a stamp."""
        return [self._robot.joints[column].name for column, latest in self._heeded().items() if latest[0] < stamp]

    def stamp_near(self, stamp: int) -> int | None:
        """Return the first sample at or after `stamp`."""
        index = self._buffer.index(stamp)
        return self._buffer.stamps[index] if index < len(self._buffer.stamps) else None

    def period(self) -> int:
        """Return the recent time between samples."""
        recent = self._buffer.stamps[-_PERIOD_SAMPLES:]
        steps = sorted(map(sub, recent[1:], recent))
        return int(steps[len(steps) // 2]) if steps else SECOND

    def forget_before(self, stamp: int) -> None:
        """Free the readings that no smoothing from this stamp on will need."""
        self._buffer.drop(self._buffer.index(stamp - _CONTEXT) - _CONTEXT_SAMPLES)

    def clear(self) -> None:
        """Forget all readings."""
        self._buffer.drop(len(self._buffer.stamps))
        self._latest.clear()
        self._first.clear()
        self._newest = 0

    def track(self, start: int, end: int, widest: int, rate_period: float) -> JointTrack:
        """Return the joints' motion from `start` to `end`. `JointTrack` explains the other arguments."""
        listed, rows = self._buffer.between(start - _CONTEXT, end + _CONTEXT, _CONTEXT_SAMPLES)
        stamps = np.array(listed, np.int64)
        near = (stamps > start - _FURTHEST) & (stamps < end + _FURTHEST)
        table = np.frombuffer(b"".join(rows)).reshape(len(rows), 3, self._count)[near]
        heeded = self._heeded()
        resting = np.zeros(self._count)
        for name in self._dispensable:
            if (column := self._columns[name]) not in heeded:
                resting[column] = self._latest.get(column, (0, 0.0))[1]
                self._log.warn(
                    f"Joint '{name}' is not being published. It carries little, and is taken to stand still."
                )
        columns = sorted(heeded)
        floors = np.reshape([self.rounding_noise(self._robot.joints[column].name) for column in columns], (-1, 2))
        return JointTrack(
            self._robot,
            columns,
            resting,
            start,
            stamps[near],
            table,
            self._settings,
            self._log,
            floors,
            widest,
            rate_period,
        )
