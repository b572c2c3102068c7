"""What the joints were told, and how long they take to do it."""

from collections import deque
from math import expm1

import numpy as np

from spaceid_ros.control.history import HISTORY, Reading, nearest_before
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND

LONGEST_LAG = 0.4  # s: a joint that is further behind is not following
_FIRST_LAG = 0.05  # s
_FIRST_WEIGHT = 2e-5  # (rad/s)² s: as much evidence as a fraction of a second of gentle motion gives
_HIGH_PASS = 1.0  # s, which removes the offset between the commands' integral and the positions
_MEMORY = 30.0  # s


class Servos:
    """The commanded rates and their integral. Their lag T is fitted to ∫ q̇_commanded − q = T q̇_commanded."""

    def __init__(self, joint_count: int) -> None:
        self._history = deque([Reading(0, np.zeros(joint_count), np.zeros(joint_count))], maxlen=HISTORY)
        self._means: Array | None = None  # of the commanded rates, and of the travel that is still owed
        self._products = np.zeros(2)  # the rates' with themselves, and with that travel
        self.lag = _FIRST_LAG

    def command(self, stamp: int, rates: Array) -> None:
        """Note the rates that hold from `stamp` on."""
        self._history.append(Reading(stamp, self.travel(stamp), rates))

    def travel(self, stamp: int) -> Array:
        """Return the integral of the commands up to a time."""
        near = nearest_before(self._history, stamp)
        return near.value + near.rate * (max(stamp - near.stamp, 0) / SECOND)

    def expected(self, stamp: int) -> tuple[Array, Array]:
        """Return the travel and the rates that obedient joints show at a time."""
        earlier = stamp - round(self.lag * SECOND)
        return self.travel(earlier), nearest_before(self._history, earlier).rate

    def learn(self, stamp: int, period: float, positions: Array) -> None:
        """Refine the lag with the measured positions."""
        signals = np.array([self._history[-1].rate, self.travel(stamp) - positions])
        if self._means is None:
            self._means = signals
        self._means = self._means - expm1(-period / _HIGH_PASS) * (signals - self._means)
        changes = signals - self._means
        self._products += period * (changes @ changes[0] - self._products / _MEMORY)
        lag = (self._products[1] + _FIRST_WEIGHT * self.lag) / (self._products[0] + _FIRST_WEIGHT)
        self.lag = min(max(float(lag), 0.0), LONGEST_LAG)

    def pause(self) -> None:
        """Allow for joints that someone else moves until the next call of `learn`."""
        self._means = None
