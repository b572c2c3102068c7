"""The robot and its target at one step, as the tasks and the supervisor are given them."""

from dataclasses import dataclass, field

import numpy as np

from spaceid_ros.control.constraints.step import Inequalities
from spaceid_ros.control.floating import Posture
from spaceid_ros.control.state.target.motion import TargetMotion
from spaceid_ros.model.spatial import Array


@dataclass
class State:
    """The robot now. Joint vectors hold all its joints; `commanded`, the bounds and the dampers only commanded ones.

    The inertial frame drifts with the robot's centre of mass.
    """

    stamp: int
    period: float  # seconds since the last step
    joint_positions: Array
    joint_rates: Array
    attitude: Array  # from the base to inertial axes
    base_rate: Array  # in base axes
    posture: Posture
    commanded: Array  # the rates of the last command
    low: Array  # the bounds on the joint rates to command
    high: Array
    servo_lag: float  # seconds by which the joints follow their commands
    target: TargetMotion | None  # a free target, where one is known
    target_sigmas: tuple[float, float]  # of its position and orientation, in m and rad
    dampers: Inequalities  # on the joint rates to command, which keep the clearance
    momentum: Array = field(init=False)  # angular, about the centre of mass, in base axes
    hand_position: Array = field(init=False)  # in the inertial frame
    hand_rotation: Array = field(init=False)  # from the hand to inertial axes

    def __post_init__(self) -> None:
        self.momentum = self.posture.momentum(self.base_rate, self.joint_rates)
        self.hand_position = self.attitude @ self.posture.hand_position
        self.hand_rotation = self.attitude @ self.posture.hand_rotation

    def other_rates(self, columns: Array) -> Array:
        """Return the rates of all joints, with those in `columns` at zero."""
        rates = self.joint_rates.copy()
        rates[columns] = 0.0
        return rates

    def idle_speeds(self, lines: Array, rows: Array, columns: Array) -> Array:
        """Return the inertial speeds along lines on the robot while the joints in `columns` stand still.

        `rows` are those lines times their bodies' J*.
        """
        return lines @ (self.posture.twist_per_momentum @ self.momentum) + rows @ self.other_rates(columns)

    def target_twist(self) -> Array:
        """Return the free target's twist at the base's origin, in base axes."""
        assert self.target is not None
        velocity = self.target.velocity_at(-(self.attitude @ self.posture.centre))
        return (np.array([velocity, self.target.angular_velocity]) @ self.attitude).ravel()
