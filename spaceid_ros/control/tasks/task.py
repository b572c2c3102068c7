"""What a task is, and what it hands back."""

from typing import NamedTuple, Protocol

from spaceid_ros.control.state.snapshot import State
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
