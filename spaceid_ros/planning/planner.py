"""The manoeuvre that makes the least certain parameter as certain as the limits allow.

The joints repeat one cycle of a spline, and a few burns and a brake make up each pass of about 30 s. SLSQP moves the
cycle's control points and the burns' thrusts, to minimise a high norm of the sigmas over their sizes.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from spaceid_ros.control.plan import Plan, rest_to_rest_spline
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.results.summary import covariance_factor
from spaceid_ros.estimation.solver.triangular import triangular
from spaceid_ros.model import inertial
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.planning.clearance import PlanClearance
from spaceid_ros.planning.envelope import Envelope
from spaceid_ros.planning.flight import Flight
from spaceid_ros.planning.forecast import INTERVAL_STEPS, Forecast
from spaceid_ros.planning.manoeuvre import Manoeuvre, within_limits, xu_schedule
from spaceid_ros.settings import PARAMETER_NAMES, Settings

SHORTEST = 2.0  # s of a whole plan
LONGEST = 1800.0  # s, likewise
_CYCLE = 8  # spans in a cycle
_MOST_CYCLES = 2  # in a pass
_BURNS = 3  # in a pass
_SHORTEST_SPAN = 0.5  # s between two knots
_LONGEST_ARM_SPAN = 4.0  # s, likewise for an arm,
_LONGEST_WHEEL_SPAN = 30.0  # and for wheels, whose slews are slow
_DIFFERENCE = 1e-3  # the step of a variable, for the search's derivatives
_NORM = 8  # of the relative sigmas: near their maximum, and still smooth
_SPAN_TURN = 1.0  # rad: the most that the base may turn in a span, for the forecast to follow it
_HARDEST_BURN = 3.0  # the spin that one thruster may give in a burn, over the limit; others must then oppose it
_STARTS = 12  # random manoeuvres, from the best of which the search starts
_WORK = 6e4  # forecasts in a search, times the size of the estimator's state
_UNSEEN = 1e-4  # a sigma that stays above this part of the vague prior's has met no information
_UNDONE = 0.01  # of a thruster's effect, that the others may leave when they brake it
_FEWEST_ROUNDS = 3  # of the search, however large the robot is,
_MOST_ROUNDS = 30  # and the most at an effort of 1


@dataclass(frozen=True, eq=False)
class Design:
    """A plan, its flight by the URDF's guess, and the estimate to expect of it."""

    plan: Plan
    flight: Flight
    expected: Estimate  # the URDF's guess, and the sigmas to expect


def _span_for(envelope: Envelope) -> float:
    """Return the seconds between two knots: about what a joint needs to reverse from its top speed."""
    reversals = 2 * envelope.velocity / envelope.acceleration
    if envelope.is_wheel.any() and not (envelope.moving & ~envelope.is_wheel).any():
        return float(np.clip(np.median(reversals[envelope.is_wheel]), _SHORTEST_SPAN, _LONGEST_WHEEL_SPAN))
    return float(np.clip(np.median(reversals[~envelope.is_wheel]), _SHORTEST_SPAN, _LONGEST_ARM_SPAN))


class Planner:
    """Designs manoeuvres of one duration, in s, within the settings' limits."""

    def __init__(self, robot: Robot, settings: Settings, duration: float, seed: int = 0) -> None:
        if not SHORTEST <= duration <= LONGEST:
            raise InputError(f"The duration must lie between {SHORTEST:g} and {LONGEST:g} s, not {duration:g}.")
        self.forecast = Forecast(robot, settings)
        self.problem = self.forecast.problem
        self.envelope = Envelope(robot, settings)
        self.notes = list(self.forecast.notes)
        self._rng = np.random.default_rng(seed)
        self._duration = duration
        envelope = self.envelope
        if unlisted := [name for name in robot.wheels if name in envelope.arm]:
            self.notes.append(f"To slew on {', '.join(unlisted)} within a wheel's limits, list them in 'plan.wheels'.")
        span = _span_for(envelope)
        self._passes = ceil(duration / (span * _CYCLE * _MOST_CYCLES))
        self._spans = _CYCLE * ceil(duration / self._passes / span / _CYCLE)
        self._span = duration / self._passes / self._spans
        self._burn_spans = self._spans // _CYCLE
        envelope.base_rate = min(envelope.base_rate, _SPAN_TURN / self._span)
        self._limit_thrusters()
        speed = np.minimum(envelope.velocity * self._span, envelope.acceleration * self._span**2)
        self._reach = np.minimum(speed, envelope.upper - envelope.lower)[envelope.moving]  # of a joint's variable
        self._push = min(envelope.thrust, envelope.impulse / (self._passes * _BURNS * self._burn_spans * self._span))
        self._joint_variables = _CYCLE * len(self._reach)
        self._find_the_unseen()

    @cached_property
    def clearance(self) -> PlanClearance:
        """What keeps the arm clear. Raises `InputError` for a start that is not."""
        clearance = PlanClearance(self.problem, self.envelope)
        clearance.check_start()
        return clearance

    def _limit_thrusters(self) -> None:
        """A thruster whose impulse the others cannot undo would leave the robot moving, and stays off."""
        envelope = self.envelope
        count = len(self.envelope.thrusters)
        if not count:
            return
        still = Manoeuvre(1.0, np.zeros((2, len(envelope.joints))), np.zeros((1, count)), np.zeros(1, bool))
        flight = still.flight(self.problem, envelope, 1)
        effects = flight.unit_effects[0]
        left = [np.linalg.norm(effect + flight.allocated(0, -effect) @ effects) for effect in effects]
        lone = [name for name, rest in zip(envelope.thrusters, left, strict=True) if rest > _UNDONE]
        if len(lone) == count:
            raise InputError("No thruster's impulse can be undone by the others, so a plan could not end at rest.")
        if lone:
            self.notes.append(f"The others cannot undo the impulse of {', '.join(lone)}, which the plan leaves off.")
        envelope.thrusters = tuple(name for name in envelope.thrusters if name not in lone)
        spin = flight.spin_per_impulse() * self._burn_spans * self._span
        envelope.thrust = min(envelope.thrust, _HARDEST_BURN * envelope.base_rate / spin)

    def _manoeuvre(self, variables: Array, passes: int) -> Manoeuvre:
        envelope = self.envelope
        spans = self._spans
        length = self._burn_spans
        swing = np.zeros((passes * spans + 1, len(envelope.joints)))
        cycle = variables[: self._joint_variables].reshape(len(self._reach), _CYCLE).T * self._reach
        swing[1:-1, envelope.moving] = cycle[np.arange(len(swing) - 2) % _CYCLE]
        thrust = np.zeros((spans, len(envelope.thrusters)))
        for index, burn in enumerate(variables[self._joint_variables :].reshape(_BURNS, len(envelope.thrusters))):
            thrust[index * spans // _BURNS :][:length] = np.maximum(burn, 0.0) * self._push
        braking = np.tile(np.arange(spans) >= spans - length, passes)
        return Manoeuvre(passes * spans * self._span, swing, np.tile(thrust, (passes, 1)), braking)

    def _variables(self, manoeuvre: Manoeuvre) -> Array:
        """The inverse of `_manoeuvre`."""
        cycle = manoeuvre.swing[1 : _CYCLE + 1, self.envelope.moving] / self._reach
        burns = manoeuvre.thrust[np.arange(_BURNS) * self._spans // _BURNS]
        return np.r_[cycle.T.ravel(), burns.ravel() / (self._push or 1.0)]

    def random(self) -> Manoeuvre:
        """Return a manoeuvre of random control points and burns, scaled to reach the limits."""
        count = _BURNS * len(self.envelope.thrusters)
        variables = np.r_[self._rng.standard_normal(self._joint_variables), self._rng.random(count) ** 4]
        return within_limits(self._manoeuvre(variables, self._passes), self.problem, self.envelope, grow=True)

    def _find_the_unseen(self) -> None:
        """The combinations of π that several random manoeuvres, under next to no noise, leave as vague as they were."""
        problem = self.problem
        vague = self.problem.prior_sigma[self.problem.bodies]
        self._starts = [self._variables(self.random()) for _ in range(_STARTS)]
        roots = [self.forecast.root(self._flight(each), noise_factor=1e-2) for each in self._starts[:4]]
        factor = covariance_factor(triangular(np.vstack(roots)), problem.guess, problem.stated)
        directions, relative_sigmas, _ = np.linalg.svd(factor / vague[:, None])
        bodies = problem.guess.reshape(-1, 10)
        self._to_relative = block_diag(
            *(inertial.values_jacobian(each) / inertial.sizes(inertial.to_values(each))[:, None] for each in bodies)
        )
        unseen = np.linalg.qr(self._to_relative @ (vague[:, None] * directions[:, relative_sigmas > _UNSEEN]))[0]
        self._pins = unseen.T @ self._to_relative * 1e6
        self.unseen_count = unseen.shape[1]
        hidden = (np.linalg.norm(unseen, axis=1) > _UNSEEN).reshape(-1, 10)
        self.unseen = {  # by link: the values that no manoeuvre within these limits determines
            link: [name for name, lost in zip(PARAMETER_NAMES, row, strict=True) if lost]
            for link, row in zip(problem.links, hidden, strict=True)
        }

    def relative_sigmas(self, flight: Flight) -> Array:
        """Return each value's sigma over its size, with the combinations that cannot be seen held fixed."""
        root = triangular(np.vstack([self.forecast.root(flight), self._pins]))
        factor = covariance_factor(root, self.problem.guess, self.problem.stated)
        return np.linalg.norm(self._to_relative @ factor, axis=1)

    def _flight(self, variables: Array) -> Flight:
        return self._manoeuvre(variables, 1).flight(self.problem, self.envelope, INTERVAL_STEPS)

    def _measures(self, variables: Array) -> Array:
        """The cost, and then the slack in each limit that is not linear in the variables."""
        envelope = self.envelope
        flight = self._flight(variables)
        slack = [1 - (flight.base_rate / (0.98 * envelope.base_rate)) ** 2]
        if envelope.thrusters:
            brake = flight.thrust[-self._burn_spans * INTERVAL_STEPS :].max(axis=0)
            slack.append(1 - np.r_[flight.impulse * self._passes / envelope.impulse, brake / envelope.thrust])
        return np.concatenate([[np.log(np.linalg.norm(self.relative_sigmas(flight), _NORM))], *slack])

    def _joint_limits(self, count: int) -> Array:
        """A with A x ≤ 1 where the joints keep their limits at a few instants of each span."""
        envelope = self.envelope
        knots = np.arange(self._spans + 1) * self._span
        points = np.zeros((len(knots), _CYCLE))
        points[1:-1] = np.eye(_CYCLE)[np.arange(len(knots) - 2) % _CYCLE]
        spline = rest_to_rest_spline(knots, points)
        times = np.linspace(0, knots[-1], 4 * self._spans + 1)
        position, velocity, acceleration = (np.unique(spline(times, order).round(9), axis=0) for order in range(3))
        rows = [position, -position, velocity, -velocity, acceleration, -acceleration]
        room = [envelope.upper - envelope.start, envelope.start - envelope.lower]
        limits = np.array([*room, *[envelope.velocity] * 2, *[envelope.acceleration] * 2])[:, envelope.moving]
        blocks = [np.vstack([r / each for r, each in zip(rows, own, strict=True)]) for own in (limits / self._reach).T]
        matrix = block_diag(*blocks, np.zeros((0, count - self._joint_variables)))
        return matrix[matrix.any(axis=1)]

    def optimised(self, effort: float = 1.0, progress: Callable[[float], None] = lambda part: None) -> Design:
        """Return the best manoeuvre that the search finds.

        The search has a fixed budget, which `effort` multiplies, so one seed always gives the same plan.
        """
        start = min(self._starts, key=lambda variables: self._measures(variables)[0])
        affordable = _WORK / self.problem.without_tolerances().dynamic_count / len(start)
        rounds = int(max(effort * min(affordable, _MOST_ROUNDS), _FEWEST_ROUNDS))
        search = _Differences(self._measures)
        linear = self._joint_limits(len(start))
        tried = [start]

        def note(variables: Array) -> None:
            tried.append(variables.copy())
            progress(len(tried) / (rounds + 1))

        most = self.envelope.thrust / (self._push or 1.0)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            minimize(
                lambda x: search.value(x)[0],
                start,
                jac=lambda x: search.slope(x)[0].copy(),
                method="SLSQP",
                bounds=[(-20.0, 20.0)] * self._joint_variables + [(0.0, most)] * (len(start) - self._joint_variables),
                constraints={
                    "type": "ineq",
                    "fun": lambda x: np.r_[search.value(x)[1:], 1 - linear @ x],
                    "jac": lambda x: np.vstack([search.slope(x)[1:], -linear]),
                },
                callback=note,
                options={"maxiter": rounds, "ftol": 1e-4},
            )
        # SLSQP's iterates break the limits by a little or a lot, so the last need not be the best within them.
        scaled = [
            within_limits(self._manoeuvre(x, self._passes), self.problem, self.envelope) for x in [start, *tried[-10:]]
        ]
        clear = map(self.clearance.kept, scaled)
        return self.design(min(clear, key=lambda each: self._measures(self._variables(each))[0]))

    def xu(self) -> Design:
        """Return the schedule of Xu et al., scaled to the limits and the clearance."""
        return self.design(self.clearance.kept(xu_schedule(self.problem, self.envelope, self._duration)))

    def design(self, manoeuvre: Manoeuvre) -> Design:
        """Fly a manoeuvre in the model, and forecast the estimate that it gives."""
        flight = manoeuvre.flight(self.problem, self.envelope)
        return Design(flight.flown_plan(), flight, self.forecast.estimate(flight))


class _Differences:
    """A vector function and its forward differences, each worked out once for a point."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function
        self._values: dict[bytes, Array] = {}
        self._slopes: dict[bytes, Array] = {}

    def value(self, point: Array) -> Array:
        if (key := point.tobytes()) not in self._values:
            self._values = {key: self._function(point)}
        return self._values[key]

    def slope(self, point: Array) -> Array:
        if (key := point.tobytes()) not in self._slopes:
            moved = np.array([self._function(each) for each in point + _DIFFERENCE * np.eye(len(point))])
            self._slopes = {key: (moved - self.value(point)).T / _DIFFERENCE}
        return self._slopes[key]
