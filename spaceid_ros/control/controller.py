"""The controller: one goal at a time, within the joint limits, and a gentle stop whatever ends it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spaceid_ros.control import follow, task
from spaceid_ros.control.capture import Capture
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.limits import JointLimits
from spaceid_ros.control.perception import Perception
from spaceid_ros.control.plan import Plan
from spaceid_ros.control.stabilise import Stabilise
from spaceid_ros.control.task import Demand, Outcome, State, Task
from spaceid_ros.control.thrusters import Thrusters
from spaceid_ros.control.tuning import SelfTuning
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, cross
from spaceid_ros.settings import Settings
from spaceid_ros.signals.samples import SECOND, Sample

MAX_SURVEY = 3600.0  # s
_FIRST_DATA_WAIT = 3.0  # s that a new goal waits for the sensors
_WINDUP = 0.1  # rad or m by which the commanded position may lead the measured one


class Command(NamedTuple):
    """For the joints in `limits.names` and the thrusters in `thrusters.names`."""

    velocity: Array
    position: Array | None  # the integral of `velocity`; None until the joints have been heard
    thrust: Array
    close_gripper: bool  # true once; reply with `gripper_answered`


class Controller:
    """Feed it with `add` and `tuning.take_up`, give it a goal, and call `step` until `outcome` is set.

    The three `start_` methods raise `InputError` for a goal that cannot be served. Stamps are in nanoseconds.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self._robot, self._settings = robot, settings.controller
        self._has_camera = bool(settings.camera.topic)
        if not (settings.imu.topic and settings.joints.topic):
            raise InputError("The controller needs the settings 'imu.topic' and 'joints.topic'.")
        self.limits = JointLimits(robot, settings)
        if not robot.mass > 0:
            raise InputError("The controller needs a first guess of the robot's mass, and the URDF has none.")
        self.model = FloatingModel(robot, self._settings.hand_link or robot.base_link)
        names = [robot.link(name, "thruster").name for name in settings.thrusters.names]
        self.thrusters = Thrusters(self.model, names, self._settings.max_thrust)
        self.tuning = SelfTuning(robot, self.model, self._settings)
        self.perception = Perception(robot, self.model, settings)
        self.outcome: Outcome | None = None  # of the last goal, once the arm has stopped
        self._tasks: list[Task] = []
        self._ending: Outcome | None = None
        self._stamp: int | None = None
        self._patience = 0.0  # seconds of bad input left before the goal fails
        self._velocity, self._thrust = np.zeros(len(self.limits.names)), np.zeros(len(names))
        self._position: Array | None = None
        self._impulse, self._force = np.zeros(3), np.zeros(3)  # of the thrusters, in inertial axes
        self._load_momentum: Callable[[], Array] = partial(np.zeros, 3)

    @property
    def task(self) -> Task | None:
        return self._tasks[0] if self._tasks else None

    @property
    def is_busy(self) -> bool:
        return bool(self._tasks)

    @property
    def phase(self) -> str:
        return "stopping" if self._ending else self._tasks[0].phase if self._tasks else "idle"

    def add(self, sample: Sample, now: int) -> None:
        self.perception.add(sample, now, self.tuning.gyro_bias)

    def start_capture(self) -> None:
        if not (self._settings.hand_link and self._has_camera):
            raise InputError("A capture needs the settings 'controller.hand_link' and 'camera.topic'.")
        seen = self.perception
        self._start(Capture(self._robot, self.limits, self._settings, seen.tracker, seen.grasp_point))

    def start_plan(self, plan: Plan) -> None:
        follow.check_plan(plan, self.limits, self.thrusters)
        to_start = self._follow("moving_to_start", partial(follow.transfer, plan, self.limits))
        self._start(to_start, self._follow("executing", lambda _: plan))

    def start_survey(self, seconds: float) -> None:
        self._start(self._survey(seconds))

    def start_stabilising(self, survey: float = 0.0) -> None:
        """Come to rest, after `survey` seconds of motion from which the estimator can identify the load."""
        if not self.thrusters.names:
            raise InputError("Dumping momentum needs thrusters. List their links in 'thrusters.names'.")
        rest = Stabilise(self.limits, self._settings, self.thrusters, lambda: self._load_momentum() + self._impulse)
        self._start(*([self._survey(survey)] if survey else []), rest)

    def stop(self, outcome: Outcome) -> None:
        """End the goal, if there is one that is not ending already."""
        if self._tasks and not self._ending:
            self._ending = outcome

    def gripper_answered(self, success: bool, message: str = "") -> None:
        """A grasp counts even where its goal has ended meanwhile."""
        if success:
            self._note_load()
        if isinstance(self.task, Capture):
            if success:
                self._ending = Outcome(task.CAPTURED, "The gripper holds the target.")
            else:
                self.stop(Outcome(task.GRIPPER_FAILED, f"The gripper failed: {message or 'it gave no reason'}"))

    def step(self, now: int) -> Command | None:
        """The command for this instant; None while there is no goal."""
        period = 1 / self._settings.rate
        if self._stamp is not None and now < self._stamp:
            self.perception.restart()
            self.stop(Outcome(task.BAD_INPUT, "The clock stepped back."))
        elif self._stamp is not None:
            period = min((now - self._stamp) / SECOND, self._settings.sensor_timeout)
        self._stamp = now
        self.tuning.advance(period)
        if not self._tasks:
            return None
        self._impulse = self._impulse + period * self._force
        state = self._state(now, period)
        demand = self._demand(state) if state and not self._ending else Demand()
        if state is None or demand.rates is None:
            velocity = self.limits.braked(self._velocity, period)
        else:
            velocity = np.minimum(np.maximum(demand.rates, state.low), state.high)
        self._integrate(state, period)
        self._velocity = velocity
        self._fire(state, demand.thrust)
        if self._ending and not velocity.any():
            self.outcome, self._ending, self._tasks = self._ending, None, []
        return Command(velocity, self._position, self._thrust, demand.close_gripper)

    def _start(self, *tasks: Task) -> None:
        if self._tasks:
            raise InputError("Another goal is running. Cancel it first.")
        self._tasks, self.outcome, self._patience, self._position = list(tasks), None, _FIRST_DATA_WAIT, None

    def _follow(self, phase: str, make: Callable[[Array], Plan]) -> Task:
        return follow.Follow(phase, make, self.limits, self.thrusters.names, self._settings.gain)

    def _survey(self, seconds: float) -> Task:
        if not 1 <= seconds <= MAX_SURVEY:
            raise InputError(f"A survey must last between 1 and {MAX_SURVEY:g} s, not {seconds:g}.")
        return self._follow("surveying", partial(follow.survey, seconds, self._settings.survey_swing, self.limits))

    def _state(self, now: int, period: float) -> State | None:
        """None on bad input. The arm then brakes at once, and the goal fails unless the input soon recovers."""
        if fault := self.perception.fault(now):
            self._patience -= period
            if self._patience < 0:
                self.stop(Outcome(task.BAD_INPUT, f"Stopped: {fault}."))
            return None
        self._patience = self._settings.sensor_timeout
        positions, rates = self.perception.joints.at(now)
        self.model.place(positions)
        bounds = self.limits.rate_bounds(positions[self.limits.columns], self._velocity, period)
        return State(now, period, positions, rates, *self.perception.attitude.at(now), self.model.posture(), *bounds)

    def _demand(self, state: State) -> Demand:
        try:
            result = self._tasks[0].step(state)
        except (np.linalg.LinAlgError, RuntimeError) as error:  # the second is a solver's that did not converge
            result = Outcome(task.BAD_INPUT, f"No command can be worked out ({error}). Check the URDF's inertials.")
        if isinstance(result, Demand):
            if all(part is None or np.isfinite(part).all() for part in (result.rates, result.thrust)):
                return result
            result = Outcome(task.BAD_INPUT, "The inputs lead to a command that is not finite.")
        if result.reason == task.AT_REST:  # from here on, momentum is counted against this state
            self._load_momentum, self._impulse = partial(np.zeros, 3), np.zeros(3)
        if result.success and len(self._tasks) > 1:
            del self._tasks[0]
        else:
            self.stop(result)
        return Demand()

    def _integrate(self, state: State | None, period: float) -> None:
        if self._position is not None:
            self._position = self._position + period * self._velocity
        if state:
            measured = state.joint_positions[self.limits.columns]
            low = np.maximum(measured - _WINDUP, np.minimum(self.limits.lower, measured))
            high = np.minimum(measured + _WINDUP, np.maximum(self.limits.upper, measured))
            self._position = measured if self._position is None else np.minimum(np.maximum(self._position, low), high)

    def _fire(self, state: State | None, thrust: Array | None) -> None:
        if state is None or thrust is None or not thrust.any():
            self._thrust, self._force = np.zeros_like(self._thrust), np.zeros(3)
            return
        self._thrust = np.minimum(thrust, self.thrusters.max_thrust)
        self._force = state.attitude @ (self.thrusters.wrench_map(state.posture.centre)[:3] @ self._thrust)
        self.perception.tracker.forget()  # its frame drifts with the robot, and is inertial no more

    def _note_load(self) -> None:
        """P = m v + ω × m c: the target's last seen motion, times whatever mass the hand is later found to gain."""
        if self._stamp is not None and self.perception.tracker.is_trusted(self._stamp):
            point, before = self.perception.grasp_point(self._stamp), self.model.hand_moments()

            def load_momentum() -> Array:
                gained = self.model.hand_moments() - before
                return gained[0] * point.velocity + cross(point.angular_velocity, point.rotation @ gained[1:])

            self._load_momentum, self._impulse = load_momentum, np.zeros(3)
        self.perception.tracker.forget()
