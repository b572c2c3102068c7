"""What the controller's tasks are given, and what they hand back."""

from typing import NamedTuple, Protocol

from spaceid_ros.control.floating import Posture
from spaceid_ros.model.spatial import Array

CAPTURED, FINISHED, AT_REST = "captured", "finished", "at_rest"
CANCELLED, SHUTDOWN, BAD_INPUT, TIMEOUT = "cancelled", "shutdown", "bad_input", "timeout"
TARGET_LOST, UNREACHABLE, GRIPPER_FAILED = "target_lost", "unreachable", "gripper_failed"
OFF_PLAN, REFUSED = "off_plan", "refused"


class Outcome(NamedTuple):
    """Why a goal ended: one of the words above, and a sentence."""

    reason: str
    message: str

    @property
    def success(self) -> bool:
        return self.reason in (CAPTURED, FINISHED, AT_REST)


class State(NamedTuple):
    """The robot now. Joint vectors hold all its joints; `low` and `high` only the commanded ones."""

    stamp: int
    period: float  # seconds since the last step
    joint_positions: Array
    joint_rates: Array
    attitude: Array  # from the base to inertial axes
    base_rate: Array  # in base axes
    posture: Posture
    low: Array  # the bounds on the joint rates to command
    high: Array


class Demand(NamedTuple):
    rates: Array | None = None  # None: slow to a stop
    thrust: Array | None = None  # None: thrusters off
    close_gripper: bool = False


class Task(Protocol):
    phase: str

    def step(self, state: State) -> Demand | Outcome: ...
