"""The commanded joints and their limits."""

import numpy as np

from spaceid_ros.errors import InputError, unknown
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import Settings

POSITION_MARGIN = 0.005  # the joints stop this far short of their limits, in rad or m
_HEADROOM = 0.97  # of the speed and acceleration limits, as a servo overshoots a little
SERVO_LAG = 0.15  # the most by which a joint is taken to lag behind its command, in s
_LEAST_REACTION_TIME = 3 * SERVO_LAG  # s in which a lagging joint settles, however short the sensor timeout is


class JointLimits:
    """Arrays are in the order of `names`; `columns` finds those joints among the robot's."""

    def __init__(self, robot: Robot, settings: Settings) -> None:
        own = settings.controller
        free = [joint.name for joint in robot.joints if joint.name not in settings.joints.held]
        movers = robot.movers(robot.link(own.hand_link, "controller.hand_link").name) if own.hand_link else free
        self.names = own.joints or tuple(name for name in free if name in movers)
        for name in set(self.names) - set(free):
            raise unknown("joint in 'controller.joints':", name, free)
        if not self.names or len(set(self.names)) < len(self.names):
            raise InputError(
                "The controller needs joints to move, each once. Check 'controller.hand_link' and '.joints'."
            )
        self.columns = np.array([robot.joint_index[name] for name in self.names])
        joints = [robot.joints[column] for column in self.columns]
        self.lower, self.upper = np.array([(joint.lower, joint.upper) for joint in joints]).T
        self.velocity = np.minimum([abs(joint.max_velocity) for joint in joints], own.max_velocity)
        self.acceleration = min(own.max_acceleration, *(joint.max_acceleration for joint in joints))
        self.reaction_time = max(own.sensor_timeout + SERVO_LAG, _LEAST_REACTION_TIME)

    def rate_bounds(self, position: Array, previous: Array, period: float) -> tuple[Array, Array]:
        """Return the rates that may follow the command `previous`.

        Towards a limit at distance d, the speed v keeps v T + v² / 2a ≤ d, so the joint stops in time even if its
        encoder falls silent for the reaction time T.
        """
        room = np.maximum(np.array([position - self.lower, self.upper - position]) - POSITION_MARGIN, 0.0)
        acceleration = _HEADROOM * self.acceleration
        coasting = acceleration * self.reaction_time
        step = acceleration * period
        speed = np.minimum(np.sqrt(coasting**2 + 2 * acceleration * room) - coasting, _HEADROOM * self.velocity)
        speed[0] *= -1
        low, high = np.minimum(np.maximum(speed, previous - step), previous + step)
        return low, high

    def braked(self, previous: Array, period: float) -> Array:
        """Return the next command on the quickest way to rest that keeps the direction of motion."""
        fastest = abs(previous).max()
        step = _HEADROOM * self.acceleration * period
        return previous * (1 - step / fastest) if fastest > step else np.zeros_like(previous)
