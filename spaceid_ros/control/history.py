"""Recent readings or commands, looked up by their stamps."""

from collections import deque
from typing import NamedTuple

from spaceid_ros.model.spatial import Array

HISTORY = 4096  # readings kept, for camera frames that arrive late


class Reading(NamedTuple):
    """A value and its rate of change at one stamp."""

    stamp: int
    value: Array
    rate: Array


def nearest_before(history: deque[Reading], stamp: int) -> Reading:
    """Return the last reading up to `stamp`, or else the oldest."""
    for reading in reversed(history):
        if reading.stamp <= stamp:
            return reading
    return history[0]
