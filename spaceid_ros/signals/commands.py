"""The commands of one device, and what its actuators make of them."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.devices.base.commanded import Actuator, Axis, CommandedDevice
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.buffer import Buffer
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.samples import SECOND, Sample
from spaceid_ros.signals.span import Firing

_ABSURD = 1e9  # in SI units: no command is so large
_SETTLING = 15  # time constants after which an actuator has forgotten its past


class Profile(NamedTuple):
    """One axis's command: `levels[i]` holds from `stamps[i]` on."""

    stamps: Array
    levels: Array


def _merge(commands: dict[Axis, float], other: dict[Axis, float]) -> bool:
    news = any(commands.get(key) != level for key, level in other.items())
    commands.update(other)
    return news


class CommandStream:
    """The commands of a device's actuators, in order. Each holds until that actuator's next."""

    def __init__(self, device: CommandedDevice, frames: Frames, log: FaultLog) -> None:
        self._device = device
        self._frames = frames
        self._log = log
        self._memory = round((_SETTLING * device.rise_time + device.minimum_pulse) * SECOND) + 1
        self._buffer: Buffer[dict[Axis, float]] = Buffer(log, _merge)
        self.first_firing: int | None = None

    def add(self, sample: Sample) -> None:
        """Take a command."""
        given = self._device.levels(sample)
        commands = {key: level for key, level in given.items() if abs(level) < _ABSURD}
        self._log.count("invalid", len(commands) < len(given))
        stamp = sample.stamp + round(self._device.delay * SECOND)
        if any(commands.values()) and (self.first_firing is None or stamp < self.first_firing):
            self.first_firing = stamp
        self._buffer.insert(stamp, commands)

    def forget_before(self, stamp: int) -> None:
        """Collapse the commands before a stamp into one that holds what they left standing."""
        count = self._buffer.index(stamp - self._memory) - 1
        if count > 0:
            self._buffer.items[count] = {
                a: level for old in self._buffer.items[: count + 1] for a, level in old.items()
            }
            self._buffer.drop(count)

    def clear(self) -> None:
        """Forget all commands."""
        self._buffer.drop(len(self._buffer.stamps))

    def profiles(self, start: int, end: int) -> dict[Axis, Profile]:
        """Return the commands of each axis that fires between `start` and `end`, with short pulses lengthened."""
        since = start - self._memory
        stamps, items = self._buffer.between(since, end)
        standing: dict[Axis, float] = {}
        for old in self._buffer.items[: self._buffer.index(since)]:
            standing.update(old)
        steps = {key: [(since, level)] for key, level in standing.items()}
        for stamp, commands in zip(stamps, items, strict=True):
            for key, level in commands.items():
                history = steps.setdefault(key, [(since, 0.0)])
                if level != history[-1][1]:
                    history.append((stamp, level))
        return {a: self._lengthened(history) for a, history in steps.items() if len(history) > 1 or history[0][1]}

    def _lengthened(self, history: list[tuple[int, float]]) -> Profile:
        stamps, levels = (np.array(column) for column in zip(*history, strict=True))
        if shortest := round(self._device.minimum_pulse * SECOND):
            opened = stamps[0] - shortest
            for index in range(1, len(stamps)):
                if not levels[index - 1]:
                    opened = stamps[index]
                elif not levels[index]:
                    following = stamps[index + 1] if index + 1 < len(stamps) else np.iinfo(np.int64).max
                    stamps[index] = min(max(stamps[index], opened + shortest), following)
        return Profile(stamps, levels.astype(float))

    def firings(self, profiles: dict[Axis, Profile], stamps: Array, kinematics: Kinematics) -> dict[Actuator, Firing]:
        """Return what each actuator does from each stamp to the next. Every switch must be among the stamps."""
        found: dict[Actuator, Firing] = {}
        for (actuator, axis), profile in profiles.items():
            if actuator not in found:
                link, transform_to_link = self._frames.locate(actuator.name, self._device.noun)
                pose = kinematics.placement(link)[:, :3] @ transform_to_link
                middle = (pose + np.concatenate([pose[1:], pose[-1:]])) / 2
                level, slope = np.zeros((2, len(stamps), 6))
                found[actuator] = Firing(level, slope, middle[:, :, :3], middle[:, :, 3])
            found[actuator].level[:-1, axis], found[actuator].slope[:-1, axis] = self._means(profile, stamps)
        return {actuator: each for actuator, each in found.items() if each.level.any() or each.slope.any()}

    def _means(self, profile: Profile, stamps: Array) -> tuple[Array, Array]:
        """The mean level over each step, and its mean rate of change. Both are exact under a first-order lag."""
        piece = np.searchsorted(profile.stamps, stamps[:-1], "right") - 1
        steps = np.maximum(np.diff(stamps), 1)
        lasts = np.diff(stamps) > 0
        if not (lag := self._device.rise_time * SECOND):
            before = profile.levels[np.maximum(np.searchsorted(profile.stamps, stamps[:-1], "left") - 1, 0)]
            return profile.levels[piece] * lasts, (profile.levels[piece] - before) * lasts * SECOND / steps
        shortfall = np.zeros(len(profile.stamps))  # command minus level, just after each switch
        for index, decay in enumerate(np.exp(-np.diff(profile.stamps) / lag), 1):
            shortfall[index] = shortfall[index - 1] * decay + profile.levels[index] - profile.levels[index - 1]
        remaining = shortfall[piece] * np.exp((profile.stamps[piece] - stamps[:-1]) / lag)
        slope = -remaining * np.expm1(-steps / lag) / steps
        return (profile.levels[piece] - lag * slope) * lasts, slope * lasts * SECOND
