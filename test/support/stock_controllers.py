"""The control laws of ros2_controllers 4.42 (Jazzy) with their default parameters, re-created from its source.

Each turns commands into the velocity that a joint's inner loop is asked for. Times are in seconds.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

UPDATE_PERIOD = 0.01  # of the controller manager
SERVO_LAG = 0.1  # of a joint behind its position command, as in gz_ros2_control


def position_servo(command, measured):
    return (command - measured) / SERVO_LAG


class ForwardController:
    """`ForwardCommandController`, on the interface `position` or `velocity`: the last array holds for ever."""

    def __init__(self, interface):
        self.interface = interface
        self.command = None

    def receive(self, values):
        if np.isfinite(values).all():
            self.command = np.array(values)

    def update(self, time, position, velocity):
        if self.command is None:
            return np.zeros_like(position)
        return self.command if self.interface == "velocity" else position_servo(self.command, position)


class Point(NamedTuple):
    time: float
    position: np.ndarray
    velocity: np.ndarray


class TrajectoryController:
    """`JointTrajectoryController`. On a velocity interface it needs `gain` as `p`, and `ff_velocity_scale` 1."""

    def __init__(self, interface="position", gain=0.0):
        self.interface, self.gain = interface, gain
        self._new = self._points = None

    def receive(self, start, points, time):
        """A start of zero means the first update after receipt. Raises where the controller would log an error."""
        assert not points[-1].velocity.any(), "the last point's velocity is not zero"
        assert (np.diff([point.time for point in points]) > 0).all(), "the times do not increase"
        assert not start or start + points[-1].time >= time, "it ends in the past"
        self._new = start, points

    def update(self, time, position, velocity):
        if self._new:
            start, points = self._new
            self._points = [Point((start or time) + point.time, *point[1:]) for point in points]
            if time < self._points[0].time:
                self._points.insert(0, Point(time, position, velocity))  # interpolate_from_desired_state is false
            self._spline = CubicHermiteSpline(*map(np.array, zip(*self._points, strict=True)))
            self._new = None
        if self._points is None:
            return np.zeros_like(position)
        now, following = np.minimum([time, time + UPDATE_PERIOD], self._points[-1].time)
        if self.interface == "position":
            return position_servo(self._spline(following), position)
        return self._spline(following, 1) + self.gain * (self._spline(now) - position)


class Closing(NamedTuple):
    position: float
    stalled: bool
    reached_goal: bool
    succeeded: bool


def gripper_controller(goal, blocked_at):
    """How either `GripperActionController` ends a goal, where the fingers close no further than `blocked_at`."""
    goal_tolerance, allow_stalling = 0.01, False
    position = max(goal, blocked_at)
    reached = abs(goal - position) < goal_tolerance
    return Closing(position, not reached, reached, reached or allow_stalling)
