"""One step's command as a position or a short trajectory, for a driver that gets a new one at every step.

A trajectory controller joins the measured state to a trajectory's first point, if that point is still to come. A
stream of such trajectories pulls the reference back to the lagging joint at every step, and the arm crawls. So the
first point lies in the past, and the reference is the commanded motion alone. The start is a stamp, not "on receipt",
so that the reference does not jump with the jitter of the transport.
"""

from typing import NamedTuple

import numpy as np

from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND

CLOCK_SKEW = 0.05  # s by which the driver's clock may be behind ours, and still find the first point in its past
COASTING_TIME = 0.1  # s for which the next trajectory may be late before this one starts to brake
_SHORTEST_BRAKING = 0.1  # s, which keeps the times of the last two points apart when the arm is at rest
_BRAKING_SHARE = 0.9  # of the acceleration limit, as a lagging servo overshoots a step in acceleration


class Waypoint(NamedTuple):
    """The joints' positions and velocities, `time` seconds after the trajectory's start."""

    time: float  # seconds from the trajectory's start
    position: Array
    velocity: Array


class Trajectory(NamedTuple):
    """Waypoints that count from the stamp `start`, in nanoseconds."""

    start: int  # a stamp, in nanoseconds
    points: tuple[Waypoint, ...]


def held_position(position: Array, velocity: Array, period: float) -> Array:
    """Return what to send to a driver that holds a position for `period` seconds: where the joints shall be by then."""
    return position + period * velocity


def stopping_trajectory(stamp: int, position: Array, velocity: Array, max_acceleration: float) -> Trajectory:
    """Return the motion that passes `position` at `stamp` with `velocity`, coasts, and then brakes evenly to rest.

    As it ends at rest, the arm also stops if no other trajectory follows.
    """
    start = max(stamp - round(CLOCK_SKEW * SECOND), 0)
    past = (stamp - start) / SECOND
    braking_time = max(float(abs(velocity).max()) / (_BRAKING_SHARE * max_acceleration), _SHORTEST_BRAKING)
    first = Waypoint(0.0, position - past * velocity, velocity)
    coasted = Waypoint(past + COASTING_TIME, position + COASTING_TIME * velocity, velocity)
    rest_position = coasted.position + braking_time / 2 * velocity
    at_rest = Waypoint(coasted.time + braking_time, rest_position, np.zeros_like(velocity))
    return Trajectory(start, (first, coasted, at_rest))
