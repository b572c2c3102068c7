"""A manoeuvre: a smooth joint motion from rest to rest, and thruster firings."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from spaceid_ros.errors import InputError
from spaceid_ros.model.spatial import Array

DEGREE = 5
MAX_DURATION = 86_400.0  # s
_LARGEST = 1e9  # of any number in a plan, which keeps the spline finite
_CLOSEST_KNOTS = 1e-3  # s, likewise


def rest_to_rest_spline(knots: Array, points: Array) -> BSpline:
    """Return the clamped quintic B-spline with one row of `points` per knot. With `np.eye` as points, it is the basis.

    The first and last point count three times, so the curve starts and ends on them without speed or acceleration.
    """
    return BSpline(np.pad(knots, DEGREE, mode="edge"), np.pad(points, ((2, 2), (0, 0)), mode="edge"), DEGREE)


@dataclass(frozen=True, eq=False)
class Plan:
    """Times are seconds from the start. Outside the plan the joints rest and no thruster fires."""

    joints: tuple[str, ...]
    knots: Array  # rising times, from 0
    points: Array  # (knots, joints): control points. The motion stays within their range.
    thrusters: tuple[str, ...] = ()
    firing_times: Array = field(default_factory=lambda: np.zeros(0))  # rising
    firings: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (firing times, thrusters): N, until the next

    def __post_init__(self) -> None:
        def require(condition: object, rule: str) -> None:
            if not condition:
                raise InputError(f"In a plan, {rule}.")

        arrays = (self.knots, self.points, self.firing_times, self.firings)
        require(all((abs(array) < _LARGEST).all() for array in arrays), "every number must be finite")
        for kind, names in (("joint", self.joints), ("thruster", self.thrusters)):
            require(len(set(names)) == len(names), f"no {kind} may be named twice")
        require(self.joints, "'joints' must name at least one joint")
        require(self.knots.ndim == 1 and len(self.knots) >= 2, "'knots' must list at least two times")
        is_rising = self.knots[0] == 0 and (np.diff(self.knots) >= _CLOSEST_KNOTS).all()
        require(is_rising, f"'knots' must rise from 0, by {1e3 * _CLOSEST_KNOTS:g} ms or more")
        require(self.duration <= MAX_DURATION, f"the last knot must be at most {MAX_DURATION:g} s")
        require(
            self.points.shape == (len(self.knots), len(self.joints)),
            "'points' must have one row per knot, with one position per joint",
        )
        times = self.firing_times
        require(
            times.ndim == 1 and (np.diff(times) > 0).all() and ((times >= 0) & (times <= self.duration)).all(),
            "'firing_times' must rise, between 0 and the last knot",
        )
        require(
            self.firings.shape == (len(times), len(self.thrusters)) or not (self.firings.size or len(times)),
            "'firings' must have one row per firing time, with one thrust per thruster",
        )
        require((self.firings >= 0).all(), "no thrust may be negative")

    @property
    def duration(self) -> float:
        """The plan's length, in s."""
        return float(self.knots[-1])

    @property
    def impulse(self) -> float:
        """The impulse of all thrusters together, in N s."""
        held_for = np.diff(self.firing_times, append=self.duration)
        return float(held_for @ self.firings.sum(axis=1)) if self.firings.size else 0.0

    @cached_property
    def _spline(self) -> BSpline:
        return rest_to_rest_spline(self.knots, self.points)

    def positions(self, times: ArrayLike) -> Array:
        """Return the joints' positions in rad or m: (times, joints), or (joints,) for a single time."""
        return self._spline(np.clip(times, 0.0, self.duration))

    def velocities(self, times: ArrayLike) -> Array:
        """Return the joints' velocities, in rad/s or m/s, in the shape of `positions`."""
        return self._spline(np.clip(times, 0.0, self.duration), 1)

    def accelerations(self, times: ArrayLike) -> Array:
        """Return the joints' accelerations, in rad/s² or m/s², in the shape of `positions`."""
        return self._spline(np.clip(times, 0.0, self.duration), 2)

    def thrust(self, time: float) -> Array:
        """Return each thruster's command, in N."""
        row = int(np.searchsorted(self.firing_times, time + 1e-9)) - 1
        return self.firings[row] if row >= 0 and time < self.duration else np.zeros(len(self.thrusters))
