"""The controller: one goal at a time, within the limits and the clearance, and a safe stop whatever ends it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spaceid_ros.control.actuators.servos import LONGEST_LAG
from spaceid_ros.control.actuators.thrusters import Thrusters
from spaceid_ros.control.constraints.collision.dampers import Dampers
from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.constraints.collision.paths import PathCheck
from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.constraints.step import Inequalities
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.plan import Plan
from spaceid_ros.control.state.load import Load
from spaceid_ros.control.state.perception import Perception
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.state.tuning import SelfTuning, gyro_bias
from spaceid_ros.control.supervisor.goal import Budget, Firing, Supervisor
from spaceid_ros.control.tasks import follow, task
from spaceid_ros.control.tasks.capture import Capture
from spaceid_ros.control.tasks.interception.hand import Hand
from spaceid_ros.control.tasks.interception.keep_clear import KeepClear, Retreat
from spaceid_ros.control.tasks.rest import RestCheck
from spaceid_ros.control.tasks.stabilise import Stabilise
from spaceid_ros.control.tasks.survey import Survey
from spaceid_ros.control.tasks.task import Demand, Outcome, Task
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.dynamics.priors import TargetPrior
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, length
from spaceid_ros.settings import Settings
from spaceid_ros.signals.samples import SECOND, Sample

MIN_SURVEY = 1.0  # s
MAX_SURVEY = 3600.0  # s
_FIRST_DATA_WAIT = 3.0  # s that a new goal waits for the sensors
_WINDUP = 0.1  # rad or m by which the commanded position may lead the measured one
_MAY_BE_BLOCKED = (task.JOINT_FAULT, task.OFF_PLAN, task.CONTACT)
_PLAN_RATE_MARGIN = 2.0  # of `plan.max_base_rate`, since a plan is made about inertials that are only a guess
_POSE_SIGMAS = 2.0  # of the target's pose, by which the clearance from it grows, to twice its size at most


class Command(NamedTuple):
    """For the joints in `joint_names` and the thrusters in `thruster_names`."""

    velocity: Array
    position: Array | None  # the integral of `velocity`; None until the joints have been heard
    thrust: Array
    close_gripper: bool  # true once; reply with `gripper_answered`


class Controller:
    """Feed it with `add` and `take_up`, give it a goal, and call `step` until `outcome` is set.

    The `start_` methods raise `InputError` for a goal that cannot be served. Stamps are in nanoseconds.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        own = settings.controller
        if not (settings.imu.topic and settings.joints.topic):
            raise InputError("The controller needs the settings 'imu.topic' and 'joints.topic'.")
        self.limits = JointLimits(robot, settings)
        if not robot.mass > 0:
            raise InputError("The controller needs a first guess of the robot's mass, and the URDF has none.")
        self._robot = robot
        self._settings = settings
        self.model = FloatingModel(robot, own.hand_link or robot.base_link, settings.table.enabled)
        names = [robot.link(name, "thruster").name for name in settings.thrusters.names]
        self.thrusters = Thrusters(self.model, names, own.max_thrust, own.min_thrust)
        self.tuning = SelfTuning(robot, self.model, own)
        self.geometry = Geometry(robot, settings)
        self.perception = Perception(robot, self.model, self.limits, self.geometry, settings)
        self.joint_names = self.limits.names
        self.thruster_names = self.thrusters.names
        self.warnings = tuple(self.geometry.warnings)
        self.outcome: Outcome | None = None  # of the last goal, once the arm has stopped
        self._navigation = self.perception.navigation
        self._hand = Hand(robot, self.limits, self.geometry, settings)
        self._dampers = Dampers(self.geometry, self.model, self.limits)
        self._load = Load(self.model, self.tuning, self.perception, self.geometry, own)
        self._supervisor = Supervisor(self.limits, self.perception, own.sensor_timeout, Budget(0.0, 0.0))
        self._tasks: list[Task] = []
        self._ending: Outcome | None = None
        self._retreat: Retreat | None = None
        self._may_retreat = False
        self._home: Array | None = None  # the commanded joints as the last capture began
        self._stamp: int | None = None
        self._patience = 0.0  # seconds of bad input left before the goal fails
        self._velocity = np.zeros(len(self.joint_names))
        self._position: Array | None = None
        self._firing = Firing(np.zeros(len(names)), np.zeros(3), np.zeros(3))

    @property
    def task(self) -> Task | None:
        """The running goal's present task, or None without a goal."""
        return self._tasks[0] if self._tasks else None

    @property
    def is_busy(self) -> bool:
        """Whether a goal is running or still ending."""
        return bool(self._tasks)

    @property
    def phase(self) -> str:
        """The name of what the controller is doing, as in the actions' feedback."""
        if self._ending:
            return self._retreat.phase if self._retreat else "stopping"
        return self._tasks[0].phase if self._tasks else "idle"

    def add(self, sample: Sample, now: int) -> None:
        """Take a sensor's sample as it arrives. Raises `InputError` if its frame is not on the robot."""
        self.perception.add(sample, now)

    def take_up(self, estimate: Estimate) -> str:
        """Tune the model to an estimate, and return why it was left aside, or nothing."""
        if self._ending and self._ending.reason == task.TARGET_SLIPPED:
            return "the target has just slipped"
        cause = self.tuning.take_up(estimate.status, estimate.bodies)
        if not cause:
            self._navigation.tell_bias(*gyro_bias(estimate.extras))
        return cause

    def target_prior(self) -> TargetPrior | None:
        """Return what the free target's motion has shown of its mass, in the frame of the link that takes it."""
        return self._load.prior()

    def start_capture(self) -> None:
        """Meet the target that the camera sees, and close the gripper on it."""
        if not (self._settings.controller.hand_link and self._settings.camera.topic):
            raise InputError("A capture needs the settings 'controller.hand_link' and 'camera.topic'.")
        self._start(Capture(self._hand, self.geometry, self.model, self.perception))
        self._load.release()
        self._home = None

    def start_plan(self, plan: Plan) -> None:
        """Move gently to a plan's start, and carry the plan out."""
        follow.check_plan(plan, self.limits, self.thrusters)
        joints = self._navigation.joints
        others = joints.at(self._stamp)[0] if joints.has_data and self._stamp is not None else None
        held = self._load.may_be_held(self._stamp)
        tightest = PathCheck(self._robot, self.geometry, held).tightest(plan, others)
        if tightest.distance < follow.CLEARANCE_SLACK * tightest.required:
            raise InputError(f"The plan breaks the clearance at {tightest.time:.1f} s: {tightest}.")
        budget = self._settings.controller.max_impulse
        if budget is not None and plan.impulse > budget:
            raise InputError(f"The plan takes {plan.impulse:.4g} N s; 'controller.max_impulse' is {budget:g}.")
        to_start = self._follow("moving_to_start", partial(follow.transfer, plan, self.limits))
        self._start(to_start, self._follow("executing", lambda _: plan), planned_impulse=plan.impulse)
        if self._load.has_slipped:  # between two goals, so it may have been let go on purpose
            self._load.release()

    def start_survey(self, seconds: float) -> None:
        """Swing the joints, so that the estimator can identify the load."""
        self._start(self._survey(seconds))

    def start_stabilising(self, survey: float = 0.0) -> None:
        """Come to rest, after `survey` seconds of motion from which the estimator can identify the load."""
        if not self.thrusters.names:
            raise InputError("Dumping momentum needs thrusters. List their links in 'thrusters.names'.")
        own = self._settings.controller
        rest = RestCheck(own.rest_rate, self.model.planar, lambda: self._navigation.bias.sigma, self._load.unseen_spin)
        stabilise = Stabilise(self.limits, own, self.thrusters, rest, self._load)
        self._start(*([self._survey(survey)] if survey else []), stabilise)

    def cancel(self) -> None:
        """End the goal safely. Go on calling `step` until `outcome` is set."""
        self.stop(Outcome(task.CANCELLED, "The goal was cancelled, and the arm has stopped."))

    def stop(self, outcome: Outcome) -> None:
        """End the goal, if there is one that is not ending already."""
        if self._tasks and not self._ending:
            self._ending = outcome
            self._may_retreat = not outcome.success and self.geometry.has_target
            if outcome.reason == task.TARGET_SLIPPED:
                self._load.release()

    def forgo_retreat(self) -> None:
        """Let a goal that is ending only brake."""
        self._retreat = None
        self._may_retreat = False

    def gripper_answered(self, success: bool, message: str = "") -> None:
        """Take the gripper's answer. A grasp counts even where its goal has ended meanwhile."""
        self._load.gripper_answered(success, self._stamp)
        if isinstance(self.task, Capture):
            if success:
                self._ending = Outcome(task.CAPTURED, "The gripper holds the target.")
                self.forgo_retreat()
            else:
                self.stop(Outcome(task.GRIPPER_FAILED, f"The gripper failed: {message or 'it gave no reason'}"))

    def step(self, now: int) -> Command | None:
        """Return the command for this instant, or None while there is no goal."""
        period = self._advance_clock(now)
        self.tuning.advance(period)
        self._load.advance(period, self._firing.force)
        self._correct_gyro()
        if not self._tasks:
            return None
        state, demand = self._work_out(now, period)
        if state is None or demand.rates is None:
            velocity = self.limits.braked(self._velocity, period)
        else:
            velocity = np.minimum(np.maximum(demand.rates, state.low), state.high)
        self._integrate(state, period)
        self._velocity = velocity
        self._navigation.servos.command(now, velocity)
        self._fire(state, demand.thrust)
        self._load.is_gripping |= demand.close_gripper
        if self._ending and not (self._may_retreat or self._retreat or velocity.any()):
            self._finish(self._ending)
        return Command(velocity, self._position, self._firing.thrust, demand.close_gripper)

    def _start(self, *tasks: Task, planned_impulse: float = 0.0) -> None:
        if self._tasks:
            raise InputError("Another goal is running. Cancel it first.")
        own = self._settings.controller
        base_rate = own.max_base_rate
        if isinstance(tasks[0], follow.Follow | Survey):
            base_rate = max(base_rate, _PLAN_RATE_MARGIN * self._settings.plan.max_base_rate)
        impulse = own.max_thrust * own.timeout + planned_impulse if own.max_impulse is None else own.max_impulse
        self._supervisor = Supervisor(self.limits, self.perception, own.sensor_timeout, Budget(base_rate, impulse))
        self._navigation.servos.pause()
        self._tasks = list(tasks)
        self._patience = _FIRST_DATA_WAIT
        self._position = None
        self.outcome = None

    def _finish(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self._ending = None
        self._tasks = []
        self._navigation.trust_sensors()

    def _follow(self, phase: str, make: Callable[[Array], Plan]) -> Task:
        return follow.Follow(phase, make, self.limits, self.thrusters, self._settings.controller.gain)

    def _survey(self, seconds: float) -> Task:
        if not MIN_SURVEY <= seconds <= MAX_SURVEY:
            raise InputError(f"A survey must last between {MIN_SURVEY:g} and {MAX_SURVEY:g} s, not {seconds:g}.")
        return Survey(seconds, self.limits, self._settings)

    def _advance_clock(self, now: int) -> float:
        """Return the seconds since the last step."""
        own = self._settings.controller
        period = 1 / own.rate
        if self._stamp is not None and now < self._stamp:
            self.perception.restart()
            self.stop(Outcome(task.BAD_INPUT, "The clock stepped back."))
            self.forgo_retreat()
        elif self._stamp is not None:
            period = min((now - self._stamp) / SECOND, own.sensor_timeout)
        self._stamp = now
        return period

    def _correct_gyro(self) -> None:
        change = self._navigation.apply_bias(always=isinstance(self.task, Stabilise))
        if change and (track := self.perception.tracker.track):
            self.perception.disturb_frame(change * length(track.motion.position))

    def _work_out(self, now: int, period: float) -> tuple[State | None, Demand]:
        """Return the state and what the goal demands. Where the numbers fail, the goal ends and the arm brakes."""
        try:
            with np.errstate(all="ignore"):
                state = self._state(now, period) if self._has_data(now, period) else None
                demand = self._demand(state) if state else Demand()
            if all(part is None or np.isfinite(part).all() for part in (demand.rates, demand.thrust)):
                return state, demand
            message = "The inputs lead to a command that is not finite."
        except (ValueError, ArithmeticError, RuntimeError) as error:  # such as a singular matrix, or a failed solver
            message = f"No command can be worked out ({error}). Check the URDF's inertials."
        self.stop(Outcome(task.BAD_INPUT, message))
        self.forgo_retreat()
        return None, Demand()

    def _has_data(self, now: int, period: float) -> bool:
        """On bad input the arm brakes at once, and the goal fails unless the input soon recovers.

        A goal that is ending goes on by dead reckoning.
        """
        navigation = self._navigation
        if not (fault := navigation.fault(now)):
            self._patience = self._settings.controller.sensor_timeout
            return True
        self._patience -= period
        if self._patience < 0:
            self.stop(Outcome(task.BAD_INPUT, f"Stopped: {fault}."))
        if not (navigation.can_reckon and self._position is not None):  # the robot was never seen during this goal
            self.forgo_retreat()
        elif self._may_retreat or self._retreat:
            navigation.reckon_joints(navigation.joints.failed(now))
            if navigation.gyro_fault(now):
                navigation.reckon_attitude()
            return True
        return False

    def _state(self, now: int, period: float) -> State:
        navigation = self._navigation
        positions, rates = navigation.joints_at(now)
        commanded = positions[self.limits.columns]
        if not self._ending:
            navigation.servos.learn(now, period, commanded)
        if self._home is None:
            self._home = commanded
        self.model.place(positions)
        posture = self.model.posture()
        attitude, base_rate = navigation.attitude_now(now, posture.inverse_inertia, posture.coupling @ rates)
        low, high = self.limits.rate_bounds(commanded, self._velocity, period)
        target = None
        sigmas = (np.inf, np.inf)
        if not isinstance(self.task, Capture):
            self._load.look_for_load(now)
        if self.perception.tracker.remembers(now):
            target, sigmas = self.perception.target(now, attitude, posture.centre)
        none = Inequalities.none(len(low))
        motion = now, period, positions, rates, attitude, base_rate, posture
        state = State(*motion, self._velocity, low, high, navigation.servos.lag, target, sigmas, none)
        state.dampers = self._clearance(state)
        return state

    def _clearance(self, state: State) -> Inequalities:
        """Return the dampers. A gripper that has not answered may hold the target or not, so both count."""
        if state.target is None:
            return self._dampers.at(state, held=self.perception.holding or not isinstance(self.task, Capture))
        doubt = state.target_sigmas[0] + state.target_sigmas[1] * length(state.target.centre)
        margin = float(np.fmin(_POSE_SIGMAS * doubt, self.geometry.clearance))  # also if the sigmas have overflowed
        dampers = self._dampers.at(state, gripping=self.phase in ("aligning", "gripping"), margin=margin)
        if self._load.is_gripping and self._ending:
            return dampers.joined(self._dampers.at(state, held=True))
        return dampers

    def _demand(self, state: State) -> Demand:
        if self._ending:
            return self._draw_back(state, self._ending)
        fault = self._supervisor.check(state, self._firing, self.phase, self._load.grasp)
        result = fault or self._tasks[0].step(state)
        if isinstance(result, Demand):
            return result
        if result.reason == task.AT_REST:
            self._load.note_rest()
        if result.success and len(self._tasks) > 1:
            del self._tasks[0]
        else:
            self.stop(result)
        return Demand()

    def _draw_back(self, state: State, ending: Outcome) -> Demand:
        seconds = self._settings.controller.retreat_time
        if self._may_retreat and seconds and state.target is not None and self._home is not None:
            keep_clear = KeepClear(self._hand, self.geometry, self.model, self.perception.tracker, self._home)
            most_rate = length(state.base_rate) + self._settings.controller.max_base_rate
            self._retreat = Retreat(keep_clear, seconds, most_rate)
        self._may_retreat = False
        if self._retreat is None:
            return Demand()
        self._supervisor.check_sensors(state.stamp)
        result = self._retreat.step(state)
        if isinstance(result, Demand):
            return result
        self._ending = ending._replace(message=f"{ending.message} {result.message}".strip())
        self._retreat = None
        return Demand()

    def _integrate(self, state: State | None, period: float) -> None:
        if self._position is not None:
            self._position = self._position + period * self._velocity
        if state:
            measured = state.joint_positions[self.limits.columns]
            lead: Array | float = _WINDUP
            if self._ending and self._ending.reason in _MAY_BE_BLOCKED:  # a position servo would go on pushing
                lead = np.minimum(lead, LONGEST_LAG * abs(self._velocity))
            low = np.maximum(measured - lead, np.minimum(self.limits.lower, measured))
            high = np.minimum(measured + lead, np.maximum(self.limits.upper, measured))
            self._position = measured if self._position is None else np.minimum(np.maximum(self._position, low), high)

    def _fire(self, state: State | None, thrust: Array | None) -> None:
        if state is None or thrust is None or not thrust.any():
            self._firing = Firing(np.zeros(len(self.thruster_names)), np.zeros(3), np.zeros(3))
            return
        thrust = np.minimum(thrust, self.thrusters.max_thrust)
        force, torque = (self.thrusters.wrench_map(state.posture.centre) @ thrust).reshape(2, 3) @ state.attitude.T
        self._firing = Firing(thrust, force, torque)
        self.perception.disturb_frame(state.period * length(force) / state.posture.mass)
