"""What the controller's tasks are given, and what they hand back."""

from typing import NamedTuple, Protocol

from spaceid_ros.control.floating import Posture
from spaceid_ros.control.step import Inequalities
from spaceid_ros.control.target.motion import TargetMotion
from spaceid_ros.model.spatial import Array

CAPTURED, FINISHED, AT_REST = "captured", "finished", "at_rest"
CANCELLED, SHUTDOWN, BAD_INPUT, TIMEOUT = "cancelled", "shutdown", "bad_input", "timeout"
TARGET_LOST, UNREACHABLE, GRIPPER_FAILED = "target_lost", "unreachable", "gripper_failed"
OFF_PLAN, REFUSED, REST_UNCONFIRMED = "off_plan", "refused", "rest_unconfirmed"
GYRO_FROZEN, JOINTS_FROZEN, CAMERA_FROZEN = "gyro_frozen", "joints_frozen", "camera_frozen"
SENSORS_DISAGREE, JOINT_FAULT, THRUSTER_FAULT = "sensors_disagree", "joint_fault", "thruster_fault"
CONTACT, TARGET_SLIPPED = "contact", "target_slipped"
BASE_RATE_LIMIT, PROPELLANT_LIMIT = "base_rate_limit", "propellant_limit"


class Outcome(NamedTuple):
    """Why a goal ended: one of the words above, and a sentence."""

    reason: str
    message: str

    @property
    def success(self) -> bool:
        return self.reason in (CAPTURED, FINISHED, AT_REST)


class State(NamedTuple):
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

    @property
    def momentum(self) -> Array:
        """The angular momentum about the centre of mass, in base axes."""
        return self.posture.momentum(self.base_rate, self.joint_rates)

    @property
    def hand_position(self) -> Array:
        """The hand's origin, in the inertial frame."""
        return self.attitude @ self.posture.hand_position

    @property
    def hand_rotation(self) -> Array:
        """The rotation from the hand to inertial axes."""
        return self.attitude @ self.posture.hand_rotation


class Demand(NamedTuple):
    rates: Array | None = None  # None: slow to a stop
    thrust: Array | None = None  # None: thrusters off
    close_gripper: bool = False


class Task(Protocol):
    phase: str

    def step(self, state: State) -> Demand | Outcome: ...
