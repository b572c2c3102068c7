"""Thruster commands, and the wrench that they deliver."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.spatial import Array, cross
from spaceid_ros.settings.sensors import ThrusterSettings
from spaceid_ros.signals.buffer import Buffer
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.samples import SECOND, ThrustSample, WrenchSample

Actuator = tuple[str, int]  # a frame, and which of its three forces and three torques; a thruster is (link, 2)
_ABSURD = 1e9
_SETTLING = 15  # time constants after which a thruster has forgotten its past


class Profile(NamedTuple):
    """One actuator's command: `levels[i]` holds from `stamps[i]` on."""

    stamps: Array
    levels: Array


def _merge(commands: dict[Actuator, float], other: dict[Actuator, float]) -> bool:
    news = any(commands.get(actuator) != level for actuator, level in other.items())
    commands.update(other)
    return news


class ThrustStream:
    def __init__(self, settings: ThrusterSettings, frames: Frames, log: FaultLog) -> None:
        if settings.gain_sigma and not settings.names:
            raise InputError("'thrusters.gain_sigma' needs 'thrusters.names': the links whose gains are unknown.")
        self._settings, self._frames, self._log = settings, frames, log
        self.gains = settings.names if settings.gain_sigma else ()
        self._memory = round((_SETTLING * settings.rise_time + settings.minimum_pulse) * SECOND) + 1
        self._buffer: Buffer[dict[Actuator, float]] = Buffer(log, _merge)
        self.first_firing: int | None = None

    def add(self, sample: ThrustSample | WrenchSample) -> None:
        if isinstance(sample, ThrustSample):
            given = {(name, 2): level for name, level in zip(sample.names, sample.thrust, strict=False)}
        else:
            frame = self._settings.frame or sample.frame
            given = {(frame, axis): level for axis, level in enumerate([*sample.force, *sample.torque])}
        commands = {actuator: level for actuator, level in given.items() if abs(level) < _ABSURD}
        self._log.count("invalid", len(commands) < len(given))
        stamp = sample.stamp + round(self._settings.delay * SECOND)
        if any(commands.values()) and (self.first_firing is None or stamp < self.first_firing):
            self.first_firing = stamp
        self._buffer.insert(stamp, commands)

    def forget_before(self, stamp: int) -> None:
        """Old commands collapse into one that holds what they left standing."""
        count = self._buffer.index(stamp - self._memory) - 1
        if count > 0:
            self._buffer.items[count] = {
                a: level for old in self._buffer.items[: count + 1] for a, level in old.items()
            }
            self._buffer.drop(count)

    def clear(self) -> None:
        self._buffer.drop(len(self._buffer.stamps))

    def profiles(self, start: int, end: int) -> dict[Actuator, Profile]:
        """The commands of each actuator that fires between `start` and `end`, with short pulses lengthened."""
        since = start - self._memory
        stamps, items = self._buffer.between(since, end)
        standing: dict[Actuator, float] = {}
        for old in self._buffer.items[: self._buffer.index(since)]:
            standing.update(old)
        steps = {actuator: [(since, level)] for actuator, level in standing.items()}
        for stamp, commands in zip(stamps, items, strict=True):
            for actuator, level in commands.items():
                history = steps.setdefault(actuator, [(since, 0.0)])
                if level != history[-1][1]:
                    history.append((stamp, level))
        return {a: self._lengthened(history) for a, history in steps.items() if len(history) > 1 or history[0][1]}

    def _lengthened(self, history: list[tuple[int, float]]) -> Profile:
        stamps, levels = (np.array(column) for column in zip(*history, strict=True))
        if shortest := round(self._settings.minimum_pulse * SECOND):
            opened = stamps[0] - shortest
            for index in range(1, len(stamps)):
                if not levels[index - 1]:
                    opened = stamps[index]
                elif not levels[index]:
                    following = stamps[index + 1] if index + 1 < len(stamps) else np.iinfo(np.int64).max
                    stamps[index] = min(max(stamps[index], opened + shortest), following)
        return Profile(stamps, levels.astype(float))

    def mean_wrenches(self, profiles: dict[Actuator, Profile], stamps: Array, kinematics: Kinematics) -> Array:
        """(stamps, 6, 1 + gains): the mean force and torque, about the base's origin, up to the next stamp.

        Column 0 is the commanded total; the others are the parts that each unknown gain scales.
        """
        wrenches = np.zeros((len(stamps), 6, 1 + len(self.gains)))
        for (frame, axis), profile in profiles.items():
            link, transform_to_link = self._frames.locate(frame, "thruster")
            pose = kinematics.placement(link)[:, :3] @ transform_to_link
            direction = pose[:, :, axis % 3]
            unit = np.hstack([direction, cross(pose[:, :, 3], direction)] if axis < 3 else [0 * direction, direction])
            mean = self._mean_levels(profile, stamps)[:, None] * (unit[1:] + unit[:-1]) / 2
            wrenches[:-1, :, 0] += mean
            if link in self.gains:
                wrenches[:-1, :, 1 + self.gains.index(link)] += mean
            elif self.gains:
                self._log.warn(f"The gain of '{link}' is not estimated, as 'thrusters.names' does not list it.")
        return wrenches

    def _mean_levels(self, profile: Profile, stamps: Array) -> Array:
        """Exact under a first-order lag, given that every switch is among `stamps`."""
        piece = np.searchsorted(profile.stamps, stamps[:-1], "right") - 1
        if not (lag := self._settings.rise_time * SECOND):
            return profile.levels[piece]
        shortfall = np.zeros(len(profile.stamps))  # command minus thrust, just after each switch
        for index, decay in enumerate(np.exp(-np.diff(profile.stamps) / lag), 1):
            shortfall[index] = shortfall[index - 1] * decay + profile.levels[index] - profile.levels[index - 1]
        steps = np.maximum(np.diff(stamps), 1) / lag
        remaining = shortfall[piece] * np.exp((profile.stamps[piece] - stamps[:-1]) / lag)
        return profile.levels[piece] + remaining * np.expm1(-steps) / steps
