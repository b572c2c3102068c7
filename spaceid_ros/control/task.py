"""What the controller's tasks are given, and what they hand back."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from spaceid_ros.control.floating import Posture
from spaceid_ros.control.step import Inequalities
from spaceid_ros.control.target.motion import TargetMotion
from spaceid_ros.model.spatial import Array

CAPTURED = "captured"
FINISHED = "finished"
AT_REST = "at_rest"
CANCELLED = "cancelled"
SHUTDOWN = "shutdown"
BAD_INPUT = "bad_input"
TIMEOUT = "timeout"
TARGET_LOST = "target_lost"
UNREACHABLE = "unreachable"
GRIPPER_FAILED = "gripper_failed"
OFF_PLAN = "off_plan"
REFUSED = "refused"
REST_UNCONFIRMED = "rest_unconfirmed"
GYRO_FROZEN = "gyro_frozen"
JOINTS_FROZEN = "joints_frozen"
CAMERA_FROZEN = "camera_frozen"
SENSORS_DISAGREE = "sensors_disagree"
JOINT_FAULT = "joint_fault"
THRUSTER_FAULT = "thruster_fault"
CONTACT = "contact"
TARGET_SLIPPED = "target_slipped"
BASE_RATE_LIMIT = "base_rate_limit"
PROPELLANT_LIMIT = "propellant_limit"


class Outcome(NamedTuple):
    """Why a goal ended: one of the words above, and a sentence."""

    reason: str
    message: str

    @property
    def success(self) -> bool:
        """Whether the goal was reached."""
        return self.reason in (CAPTURED, FINISHED, AT_REST)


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


class Demand(NamedTuple):
    """What a task wants in this step. Without rates the arm brakes, and without thrust none fires."""

    rates: Array | None = None  # None: slow to a stop
    thrust: Array | None = None  # None: thrusters off
    close_gripper: bool = False


class Task(Protocol):
    """One part of a goal, such as a capture or a survey."""

    phase: str

    def step(self, state: State) -> Demand | Outcome:
        """Return what to do in this step, or how the task has ended."""
