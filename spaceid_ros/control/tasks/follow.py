"""Executing a plan, and the two plans that the controller makes for itself."""

from collections.abc import Callable

import numpy as np

from spaceid_ros.control.actuators.thrusters import Pulses, Thrusters
from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.constraints.step import bounded_rates
from spaceid_ros.control.plan import Plan
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.tasks import task
from spaceid_ros.control.tasks.task import Demand, Outcome
from spaceid_ros.errors import InputError, unknown
from spaceid_ros.model.spatial import Array

CLEARANCE_SLACK = 0.9  # a plan that just keeps the clearance is not refused for being checked at other instants
_CHECKS_PER_SPAN = 50  # instants between two knots, at which a plan's limits are checked
_SLACK = 1 + 1e-3  # a plan that just touches a limit is not refused for rounding
_LOST = 0.2  # rad or m off the plan
_ARRIVED = 0.01  # rad or m from a plan's end,
_SETTLING_TIME = 5.0  # and the seconds allowed to get there
_GENTLE = 0.5  # the part of the speed and acceleration limits that the controller's own plans use
_SURVEY_SPAN = 2.0  # s between knots
_GOLDEN = (5**0.5 - 1) / 2
_SLOWEST_SURVEY = 0.5  # rad/s of the joints' swing,
_SURVEY_BAND = 0.6  # and the band above it, over which the golden ratio spreads them
_SURVEY_PHASE = 2.0  # rad from joint to joint, so that they do not start together
_SURVEY_ROOM = 0.5  # of the way to a joint's limit
_FEWEST_SURVEY_SPANS = 3  # so that two knots can swing
_SHORTEST_TRANSFER = 0.1  # s, where the arm is at the start already


def _check_times(plan: Plan) -> Array:
    return np.linspace(plan.knots[:-1], plan.knots[1:], _CHECKS_PER_SPAN).ravel()


def check_plan(plan: Plan, limits: JointLimits, thrusters: Thrusters) -> None:
    """Raise `InputError` where the plan names what the controller does not command, or breaks a limit."""
    for name in set(plan.joints) - set(limits.names):
        raise unknown("joint in the plan:", name, limits.names)
    for name in set(plan.thrusters) - set(thrusters.names):
        raise unknown("thruster in the plan (see 'thrusters.names'):", name, thrusters.names)
    times = _check_times(plan)
    positions = plan.positions(times)
    velocities = plan.velocities(times)
    accelerations = plan.accelerations(times)
    for index, name in enumerate(plan.joints):
        column = limits.names.index(name)
        speed = _SLACK * limits.velocity[column]
        acceleration = _SLACK * limits.acceleration
        for what, values, low, high in (
            ("position", positions[:, index], limits.lower[column] - 1e-9, limits.upper[column] + 1e-9),
            ("velocity", velocities[:, index], -speed, speed),
            ("acceleration", accelerations[:, index], -acceleration, acceleration),
        ):
            worst = np.maximum(low - values, values - high).argmax()
            if not low <= values[worst] <= high:
                raise InputError(
                    f"The plan breaks the {what} limit of '{name}': {values[worst]:.3g} at {times[worst]:.1f} s, "
                    f"outside {low:.3g} to {high:.3g}."
                )
    if plan.firings.max(initial=0.0) > _SLACK * thrusters.max_thrust:
        raise InputError(
            f"The plan fires {plan.firings.max():g} N; 'controller.max_thrust' is {thrusters.max_thrust:g}."
        )


def transfer(plan: Plan, limits: JointLimits, positions: Array) -> Plan:
    """Return a gentle straight move, from the commanded joints' `positions` to the start of `plan`."""
    columns = [limits.names.index(name) for name in plan.joints]
    move = Plan(plan.joints, np.array([0.0, 1.0]), np.array([positions[columns], plan.points[0]]))
    speed, acceleration = _strain(move, limits.velocity[columns], limits.acceleration)
    return Plan(plan.joints, move.knots * max(speed, acceleration**0.5, _SHORTEST_TRANSFER), move.points)


def survey(seconds: float, amplitude: float, limits: JointLimits, positions: Array) -> Plan:
    """Return a plan in which each joint swings about `positions` at a pace of its own, and comes back."""
    knots = np.linspace(0.0, seconds, max(round(seconds / _SURVEY_SPAN), _FEWEST_SURVEY_SPANS) + 1)
    order = np.arange(1, len(positions) + 1)
    paces = _SLOWEST_SURVEY + _SURVEY_BAND * (order * _GOLDEN % 1)
    swing = amplitude * np.sin(knots[:, None] * paces + _SURVEY_PHASE * order)
    swing[[0, -1]] = 0.0
    room = np.minimum(limits.lower - positions, 0), np.maximum(limits.upper - positions, 0)
    swing = np.clip(swing, _SURVEY_ROOM * room[0], _SURVEY_ROOM * room[1])
    strain = max(1.0, *_strain(Plan(limits.names, knots, swing), limits.velocity, limits.acceleration))
    return Plan(limits.names, knots, positions + swing / strain)


def _strain(plan: Plan, velocity: Array, acceleration: float) -> tuple[float, float]:
    """The plan's highest speed and acceleration, over the gentle ones."""
    times = _check_times(plan)
    fastest = (abs(plan.velocities(times)) / velocity).max()
    hardest = abs(plan.accelerations(times)).max()
    return fastest / _GENTLE, hardest / acceleration / _GENTLE


class Follow:
    """q̇ = q̇_plan + K (q_plan − q). The plan is made at the first step, from where the commanded joints are then."""

    def __init__(
        self, phase: str, make: Callable[[Array], Plan], limits: JointLimits, thrusters: Thrusters, gain: float
    ) -> None:
        self.phase = phase
        self._make = make
        self._limits = limits
        self._thrusters = thrusters.names
        self._gain = gain
        self._pulses = Pulses(thrusters)
        self._plan: Plan | None = None
        self._time = 0.0
        self._is_obstructed = False
        self.progress = 0.0

    def step(self, state: State) -> Demand | Outcome:
        """Return the joint rates and the thrust that follow the plan, or how it has ended."""
        positions = state.joint_positions[self._limits.columns]
        if (plan := self._plan) is None:
            plan = self._plan = self._make(positions)
        else:
            self._time += state.period
        self.progress = min(self._time / plan.duration, 1.0)
        columns = [self._limits.names.index(name) for name in plan.joints]
        error = plan.positions(self._time) - positions[columns]
        worst = abs(error).argmax()
        if self.progress == 1 and abs(error[worst]) < _ARRIVED:
            return Outcome(task.FINISHED, "The plan has been carried out.")
        if abs(error[worst]) > _LOST or self._time > plan.duration + _SETTLING_TIME:
            cause = " The clearance stands in its way." if self._is_obstructed else ""
            message = f"Joint '{plan.joints[worst]}' is {abs(error[worst]):.3f} off the plan.{cause}"
            return Outcome(task.OFF_PLAN, message)
        rates = np.zeros(len(positions))
        rates[columns] = plan.velocities(self._time + state.period) + self._gain * error
        self._is_obstructed = bool((state.dampers.rows @ rates < state.dampers.floors).any())
        rates = bounded_rates(np.eye(len(rates)), rates, 0.0, state.low, state.high, state.dampers)
        firing = dict(zip(plan.thrusters, plan.thrust(self._time), strict=True))
        thrust = np.array([firing.get(name, 0.0) for name in self._thrusters])
        return Demand(rates, self._pulses.step(thrust, state.period))
