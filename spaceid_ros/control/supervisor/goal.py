"""The checks that run beside one goal, and the limits that it must keep."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.state.grasp import GraspCheck
from spaceid_ros.control.state.perception import Perception
from spaceid_ros.control.state.sensing import changed_at, is_frozen
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.supervisor.joints import JointCheck
from spaceid_ros.control.supervisor.momentum import MomentumCheck
from spaceid_ros.control.tasks import task
from spaceid_ros.control.tasks.task import Outcome
from spaceid_ros.model.spatial import Array, length
from spaceid_ros.signals.samples import SECOND

_UNSEEN_RATE = 0.01  # rad/s: far more than any gyro's step
_QUIET_GYRO_TIME = SECOND  # for which a gyro that often repeats itself must do so
_FROZEN_CAMERA_TIME = 1.5  # s: a slow detector's pose may be sent again for a while
_LARGEST_SKEW = 8 * SECOND // 100  # between the newest gyro and joint data, beyond which a recoil looks like a jolt
_JOLT_WINDOW = 7 * SECOND // 10  # for which such data stay in the check for a contact
_FIRST_RATE_MARGIN = 1.5  # a base that starts beyond its rate limit may turn this much faster than it started
_STEERED_BY_CAMERA = ("acquiring", "waiting", "approaching", "aligning")
_FOLLOWING = ("moving_to_start", "executing", "surveying")


class Budget(NamedTuple):
    """What one goal may use."""

    base_rate: float  # rad/s
    impulse: float  # N s


class Firing(NamedTuple):
    """The thrust of a step, and its wrench about the centre of mass in inertial axes."""

    thrust: Array
    force: Array
    torque: Array


class Supervisor:
    """It knows nothing of the control laws. Where a sensor is at fault, it turns dead reckoning on."""

    def __init__(self, limits: JointLimits, perception: Perception, sensor_timeout: float, budget: Budget) -> None:
        self._perception = perception
        self._navigation = perception.navigation
        self._timeout = round(sensor_timeout * SECOND)
        self._budget = budget
        self._joints = JointCheck(limits, perception.navigation, sensor_timeout)
        self._momentum = MomentumCheck()
        self._gyro_changed: tuple[int, Array] | None = None  # when its reading last did, and the expected rate then
        self._first_rate: float | None = None
        self._impulse = 0.0
        self._in_step_from = 0  # the stamp from which that check has only data that are in step

    def check(self, state: State, firing: Firing, phase: str, grasp: GraspCheck | None) -> Outcome | None:
        """Return why the goal must end, if it must. `firing` is what acted since the last step."""
        has_news = self._momentum.add(state, firing.force, firing.torque)
        if self._navigation.skew > _LARGEST_SKEW:
            self._in_step_from = state.stamp + _JOLT_WINDOW
        self._impulse += state.period * sum(firing.thrust.tolist())
        return (
            self.check_sensors(state.stamp)
            or self._check_camera(phase, grasp)
            or self._check_joints(state, phase)
            or (self._check_momentum(state, phase) if has_news else None)
            or self._check_budget(state)
        )

    def check_sensors(self, now: int) -> Outcome | None:
        """Return the fault of a gyro or an encoder that gives fresh stamps but no fresh data."""
        navigation = self._navigation
        found = None
        if frozen := self._joints.frozen(now):
            navigation.reckon_joints(frozen)
            found = Outcome(
                task.JOINTS_FROZEN, f"The position of {', '.join(frozen)} stays exactly the same under fresh stamps."
            )
        if self._gyro_is_frozen():
            navigation.reckon_attitude()
            found = Outcome(task.GYRO_FROZEN, "The gyro's rate stays exactly the same under fresh stamps.")
        elif navigation.bias.disagreement:
            navigation.reckon_attitude()
            difference = np.degrees(navigation.bias.disagreement)
            found = Outcome(
                task.SENSORS_DISAGREE, f"The gyro is {difference:.1f}°/s off the turning of the base's orientation."
            )
        return found

    def _gyro_is_frozen(self) -> bool:
        repeats = self._navigation.gyro_repeats
        expected = self._momentum.expected_rate
        if self._gyro_changed is None or self._gyro_changed[0] != changed_at(repeats):
            self._gyro_changed = changed_at(repeats), expected
        if is_frozen(repeats, self._timeout):
            return True
        return bool(repeats.age >= _QUIET_GYRO_TIME and length(expected - self._gyro_changed[1]) > _UNSEEN_RATE)

    def _check_camera(self, phase: str, grasp: GraspCheck | None) -> Outcome | None:
        if phase in _STEERED_BY_CAMERA and self._perception.camera_frozen_for >= _FROZEN_CAMERA_TIME:
            return Outcome(task.CAMERA_FROZEN, "The camera's pose stays exactly the same, although the view changes.")
        if grasp is not None and grasp.slip is not None:
            moved = f"{1e3 * grasp.slip[0]:.0f} mm and {np.degrees(grasp.slip[1]):.0f}°"
            return Outcome(task.TARGET_SLIPPED, f"The target has slipped by {moved} in the hand.")
        return None

    def _check_joints(self, state: State, phase: str) -> Outcome | None:
        if not (astray := self._joints.astray(state)):
            return None
        reason = task.OFF_PLAN if phase in _FOLLOWING else task.JOINT_FAULT
        return Outcome(reason, f"The motion of {', '.join(astray)} does not follow its command.")

    def _check_momentum(self, state: State, phase: str) -> Outcome | None:
        if against := self._momentum.wrong_way():
            return Outcome(
                task.THRUSTER_FAULT,
                f"The thrust turns the base the wrong way, by {np.degrees(against):.2f}°/s so far. "
                "Check the thrusters' order and directions.",
            )
        may_be_frozen = self._joints.all_repeat() and state.commanded.any()
        if phase == "gripping" or may_be_frozen or state.stamp < self._in_step_from:
            return None
        if jump := self._momentum.jolt(phase in _STEERED_BY_CAMERA):
            return Outcome(task.CONTACT, f"A jolt of {np.degrees(jump):.2f}°/s shows that the robot has hit something.")
        return None

    def _check_budget(self, state: State) -> Outcome | None:
        rate = length(state.base_rate)
        if self._first_rate is None:
            self._first_rate = rate
        if rate > max(self._budget.base_rate, _FIRST_RATE_MARGIN * self._first_rate):
            return Outcome(
                task.BASE_RATE_LIMIT, f"The base turns at {np.degrees(rate):.1f}°/s, beyond 'controller.max_base_rate'."
            )
        if self._impulse > self._budget.impulse:
            return Outcome(task.PROPELLANT_LIMIT, f"The goal has used its {self._budget.impulse:g} N s of propellant.")
        return None
