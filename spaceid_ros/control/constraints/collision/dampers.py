"""Velocity dampers: no two shapes may close in faster than the arm could stop before their clearance is used up."""

from typing import Protocol

import numpy as np

from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.constraints.collision.proximity import Proximity
from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.constraints.step import Inequalities
from spaceid_ros.control.floating import FloatingModel, Posture, lines
from spaceid_ros.model.spatial import Array, norm, transform

_WEIGHT = 30.0  # per m/s: far above any task's, so that a damper gives way only to the joint limits
_BRAKING_SHARE = 0.5  # of the acceleration limit; the rest is for the task and for the other dampers
_LOOKOUT = 0.03  # m beyond the clearance within which even shapes at rest get a damper
_SHORTEST_PERIOD = 1e-4  # s
_PARTING_SPEED = 0.05  # m/s at which shapes within their clearance are moved apart


class Placed(Protocol):
    """A body's pose in the inertial frame."""

    @property
    def position(self) -> Array:
        """The position of its origin."""

    @property
    def rotation(self) -> Array:
        """The rotation from its axes to inertial ones."""


class Moment(Protocol):
    """What the dampers need of the controller's `State`, which says what each part means."""

    period: float
    joint_rates: Array
    attitude: Array
    posture: Posture

    @property
    def target(self) -> Placed | None:
        """The free target, where one is known."""

    def target_twist(self) -> Array:
        """Return the free target's twist."""

    def idle_speeds(self, lines: Array, rows: Array, columns: Array) -> Array:
        """Return the speeds along lines on the robot while the joints in `columns` stand still."""


class Dampers:
    """Turns the distances of one model's shapes into conditions on the commanded joint rates."""

    def __init__(self, geometry: Geometry, model: FloatingModel, limits: JointLimits) -> None:
        self._geometry = geometry
        self._model = model
        self._limits = limits
        self._proximity = Proximity(geometry)
        self.least_room = np.inf  # m by which the tightest pair of the last call exceeded its clearance

    def at(self, state: Moment, held: bool = False, gripping: bool = False, margin: float = 0.0) -> Inequalities:
        """Return the dampers for the placed model. A free target is kept further off by `margin`, in m."""
        geometry = self._geometry
        columns = self._limits.columns
        if not len(geometry.pairs):
            return Inequalities.none(len(columns))
        target = None if held else state.target
        pose = None
        if target is not None:
            position = target.position @ state.attitude + state.posture.centre
            pose = transform(state.attitude.T @ target.rotation, position)
        fastest = max(map(abs, state.joint_rates[columns].tolist()))
        stopping_time = self._limits.reaction_time + fastest / self._limits.acceleration
        steps = stopping_time / max(state.period, _SHORTEST_PERIOD)
        gaps = self._proximity.measure(self._model, held, pose, gripping, margin + _LOOKOUT, steps)
        if not len(gaps.pairs):
            self.least_room = np.inf
            return Inequalities.none(len(columns))
        first, second = geometry.pair_bodies[gaps.pairs].T
        along = lines(gaps.points, gaps.normals)
        jacobians = state.posture.body_jacobians
        first_rows = (along[:, None] @ jacobians[first])[:, 0]
        second_rows = (along[:, None] @ jacobians[second])[:, 0]
        opening = np.zeros(len(along))  # the speed at which each gap opens while the commanded joints stand still
        room = gaps.room
        steerable: Array | slice = slice(None)
        if target is not None:
            free = geometry.when_free[gaps.pairs]
            second_rows[free] = 0.0
            opening = free * (along @ state.target_twist() - state.idle_speeds(along, first_rows, columns))
            room = room - margin * free
            steerable = ~free | (first > 0)
        self.least_room = min(room.tolist())
        rows = (second_rows - first_rows).take(columns, axis=1)
        floors = (-self._closing_speed(room, norm(rows)) - opening)[steerable]
        return Inequalities(rows[steerable], floors, np.full(len(floors), _WEIGHT))

    def _closing_speed(self, room: Array, levers: Array) -> Array:
        """Return the v with v T + v² / 2a = room, for the reaction time T. It is negative where there is no room."""
        reaction_time = self._limits.reaction_time
        braking = _BRAKING_SHARE * self._limits.acceleration * levers
        coasting = braking * reaction_time
        allowed = np.sqrt(coasting**2 + 2 * braking * np.maximum(room, 0.0)) - coasting
        return np.where(room > 0, allowed, np.maximum(room / reaction_time, -_PARTING_SPEED))
