"""Multiple shooting: the base's motion that momentum predicts, over every shooting interval at once.

Within an interval the base turns little, so its attitude is found by fixed-point iteration on whole arrays:
φ = ∫ J⁻¹(φ) ω dt, with ω = I⁻¹ (Rᵀ L − L_joints).
"""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from spaceid_ros.estimation.dynamics.floating_base import ATTITUDE, MOMENTUM, POSITION, VELOCITY
from spaceid_ros.model.body_partials import MASS, BodyPartials
from spaceid_ros.model.kinematics import FrameMotion, Kinematics
from spaceid_ros.model.momentum import Centroidal, carried_moments, terms_of_moments
from spaceid_ros.model.spatial import Array, apply, cross, exp, transposed
from spaceid_ros.signals.span import Span

if TYPE_CHECKING:
    from spaceid_ros.estimation.dynamics.problem import Problem

_TOLERANCE = 1e-9  # rad
_MOST_SWEEPS = 25  # only a motion that no robot has needs more
_LARGEST_TURN = 2.0  # rad in one interval: only data that fit no robot come this far


class Configuration:
    """The robot of some constants θ, moving its joints as a span says. The base's motion has no part in it."""

    def __init__(self, problem: "Problem", span: Span, constants: Array, states: Array | None = None) -> None:
        self.problem = problem
        self._states = np.zeros(problem.state_count) if states is None else states
        self.span = span
        self.constants = constants
        self.values, robot = problem.built(constants)
        self.kinematics = Kinematics(robot, span.positions, span.velocities)
        self.memo: dict[object, Any] = {}  # what a mass model has worked out
        self.swaying_terms: Array | None = None  # only a motion has them
        self._anchor = 0.0  # kg; likewise

    @cached_property
    def carried(self) -> dict[str, Array]:
        """The moments of each link and of all that it carries, by the link's name."""
        return carried_moments(self.kinematics)

    @cached_property
    def rigid_terms(self) -> Array:
        """The sixteen momentum terms of the rigid robot, at each node."""
        return terms_of_moments(self.carried[self.kinematics.robot.base_link])

    @cached_property
    def body(self) -> Centroidal:
        """The robot about its centre of mass, at each node."""
        return Centroidal(self.terms_at_rest, self.problem.settings.table.enabled)

    @property
    def centre(self) -> Array:
        """The centre of mass in the base frame. On a table its height plays no part, and is zero."""
        return self.body.centre * self.body.free_axes

    @property
    def centre_velocity(self) -> Array:
        """The rate of change of `centre`."""
        return self.body.centre_velocity * self.body.free_axes

    def state(self, name: str, nodes: Array | slice = slice(None)) -> Array:
        """Return a state at each node. Without a motion, it is the same at all."""
        return np.tile(self._states[self.problem.place[name]], (len(self.kinematics), 1))[nodes]

    @property
    def terms_at_rest(self) -> Array:
        """The momentum terms without those that only a motion gives."""
        return self.rigid_terms + sum(model.added_terms(self) for model in self.problem.mass_models)

    def body_partials(
        self, columns: Mapping[str, slice], rate: Array, nodes: slice = slice(None), with_inertia: bool = False
    ) -> Array:
        """Return the whole robot's derivatives by the mass models' variables among `columns`; see `BodyPartials`."""
        at = BodyPartials(self.kinematics, self.body, rate, nodes, with_inertia)
        found = np.zeros((at.rows, max((each.stop for each in columns.values()), default=0), at.count))
        for model in self.problem.mass_models:
            for name, block in model.body_partials(self, at, columns):
                if name in columns:
                    found[:, columns[name]] = block
        if self.swaying_terms is not None:  # they grow with the mass
            own_mass = self.body.mass[nodes] - self._anchor
            found += at.of_terms(self.swaying_terms[nodes, :, None]) * found[MASS] / own_mass
        return found

    def mount(self, channel: str) -> FrameMotion:
        """Return the motion against the base of a channel's frame, at its readings."""
        return self.kinematics.frame(*self.span.frames[channel], self.span.readings[channel].node)


class Trajectory(Configuration):
    """The motion from each interval's start state in `knots`. `restarted` marks the entries that start afresh there."""

    def __init__(self, problem: "Problem", span: Span, constants: Array, knots: Array, restarted: Array) -> None:
        super().__init__(problem, span, constants)
        self.knots = knots
        self._restarted = restarted
        anchored = self.terms_at_rest
        self._anchor = sum(each.anchor for each in problem.effectors)
        anchored[:, 0] += self._anchor
        self._integrate(anchored)
        if swaying := [terms for model in problem.mass_models if (terms := model.swaying_terms(self)) is not None]:
            self.swaying_terms = np.asarray(sum(swaying))
            self._integrate(self.terms + self.swaying_terms)

    def knot(self, name: str) -> Array:
        """Return a state at the start of each interval."""
        return self.knots[:, self.problem.place[name]]

    def state(self, name: str, nodes: Array | slice = slice(None)) -> Array:
        """Return a state at the start of each node's interval."""
        return self.knot(name)[self.span.interval[nodes]]

    def restarts(self, name: str) -> Array:
        """Return, for each interval, whether a state starts afresh there."""
        return self._restarted[:, self.problem.place[name].start]

    def _integrate(self, terms: Array) -> None:
        span = self.span
        self.terms = terms
        self.body = Centroidal(self.terms, self.problem.settings.table.enabled)
        start = exp(self.knot(ATTITUDE))[span.interval]
        self.rotation = start
        self._move(np.zeros((len(start), 6)))
        self.rate = self.body.angular_velocity(apply(transposed(start), self.momentum))
        self.midpoints = Midpoints(self)
        turn = np.zeros((len(start), 3))
        for sweep in range(_MOST_SWEEPS):
            self.sweeps = sweep + 1
            loads = [load for each in self.problem.effectors if (load := each.load(self.midpoints)) is not None]
            if loads:
                self._move(span.accumulated(sum(np.hstack(load) for load in loads) * span.steps[:-1, None]))
            self.rate = self.body.angular_velocity(apply(transposed(self.rotation), self.momentum))
            across = cross(turn, self.rate)
            series = 1 / 12 + np.einsum("ni,ni->n", turn, turn)[:, None] / 720
            previous = turn
            turn = span.integral(self.rate + across / 2 + series * cross(turn, across))
            turn = np.clip(turn, -_LARGEST_TURN, _LARGEST_TURN)
            self.rotation = start @ exp(turn)
            self.midpoints.follow(self)
            if sweep and not abs(turn - previous).max() >= _TOLERANCE:
                break

    def _move(self, gained: Array) -> None:
        """Set the momentum, velocity and position, given what the loads have added to the first two."""
        self.momentum = self.state(MOMENTUM) + gained[:, :3]
        self.velocity = self.state(VELOCITY) + gained[:, 3:]
        self.position = self.state(POSITION) + self.span.trapezoid(self.velocity)


def between(at_nodes: Array) -> Array:
    """Return the mean of each node's value and the next one's."""
    return (at_nodes[1:] + at_nodes[:-1]) / 2


class Midpoints:
    """A trajectory in the middle of each step from one node to the next. This is all that an effector sees."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.span = trajectory.span
        self.values = trajectory.values
        self.wanted = trajectory.problem.column  # the variables whose derivatives count
        self.body = Centroidal(between(trajectory.terms), trajectory.body.planar)
        self.clock = between(trajectory.span.clock)  # s since the timeline began
        self.centre = between(trajectory.centre)
        self.centre_velocity = between(trajectory.centre_velocity)
        self.memo: dict[object, Any] = {}  # what an effector has worked out that the motion does not change
        self._knots = trajectory.knots
        self._place = trajectory.problem.place
        self.follow(trajectory)

    def follow(self, trajectory: Trajectory) -> None:
        """Take up the latest sweep's motion."""
        self.rotation = between(trajectory.rotation)
        self.rate = between(trajectory.rate)
        self.position = between(trajectory.position)
        self.velocity = between(trajectory.velocity)

    def state(self, name: str) -> Array:
        """Return a state at the start of each step's interval."""
        return self._knots[:, self._place[name]][self.span.interval[:-1]]
