"""Whether the joints follow their commands, and their encoders follow the joints."""

from collections import deque

import numpy as np

from spaceid_ros.control.actuators.servos import LONGEST_LAG
from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.state.navigation import Navigation
from spaceid_ros.control.state.sensing import changed_at, is_frozen
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND

_WINDOW = 2 * SECOND  # over which travel is compared
_SLACK = 0.03  # rad or m, for backlash and for a servo that gives under load
_GAIN_ERROR = 0.3  # of the commanded travel
_UNSEEN_TRAVEL = 0.02  # rad or m: far more than any encoder's step
_LAG_ERROR = LONGEST_LAG / 2  # s by which the fitted lag may be wrong


class JointCheck:
    """Each method names the commanded joints that are at fault."""

    def __init__(self, limits: JointLimits, navigation: Navigation, sensor_timeout: float) -> None:
        self._limits = limits
        self._navigation = navigation
        self._timeout = round(sensor_timeout * SECOND)
        self._history: deque[tuple[int, Array]] = deque()  # positions, and the travel and rates that were commanded

    def all_repeat(self) -> bool:
        """Return whether no commanded joint's last reading differed from the one before."""
        encoders = self._navigation.joints.encoders
        return all(encoders[name].repeats.copies for name in self._limits.names)

    def frozen(self, now: int) -> list[str]:
        """Return the joints whose encoders repeat themselves although noise or a command should have changed them.

        One quiet encoder that reports no speed may as well be right about a joint that is blocked.
        """
        navigation = self._navigation
        found = []
        for index, name in enumerate(self._limits.names):
            encoder = navigation.joints.encoders[name]
            if encoder.repeats.age < self._timeout:
                continue
            earlier = now - round(LONGEST_LAG * SECOND)
            since = min(changed_at(encoder.repeats), earlier)
            travel = (navigation.servos.travel(earlier) - navigation.servos.travel(since))[index]
            was_moved = abs(travel) > _UNSEEN_TRAVEL and (encoder.velocity != 0 or self.all_repeat())
            if is_frozen(encoder.repeats, self._timeout) or was_moved:
                found.append(name)
        return found

    def astray(self, state: State) -> list[str]:
        """Return the joints whose recent travel is not what was commanded. Call it at every step."""
        travel, rates = self._navigation.servos.expected(state.stamp)
        present = np.array([state.joint_positions[self._limits.columns], travel, rates])
        self._history.append((state.stamp, present))
        while state.stamp - self._history[0][0] > _WINDOW:
            self._history.popleft()
        moved, commanded, speed_change = present - self._history[0][1]
        allowed = _SLACK + _GAIN_ERROR * abs(commanded) + _LAG_ERROR * abs(speed_change)
        return [self._limits.names[index] for index in (abs(moved - commanded) > allowed).nonzero()[0]]
