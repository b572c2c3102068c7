"""The thrusters: which of them give a wrench, and how a valve with a least thrust gives a smaller one."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from spaceid_ros.control.constraints.step import NNLS_STEPS
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.errors import InputError
from spaceid_ros.model.spatial import Array, cross

FIRING_PERIOD = 0.2  # s between changes of thrust
_THRIFT = 0.01  # weight of the thrusts themselves, so that no two push against each other
_NEGLIGIBLE = 1e-6  # of the largest thrust
_CLOSE_ENOUGH = 0.2  # of the wanted wrench: feedback makes up for a smaller error more cheaply than opposed thrust
_ON_A_TABLE = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])
_PULSE_DUE = 0.5  # of a pulse's impulse, that must be owed before it starts


class Thrusters:
    """Each pushes along +z of its link, with nothing or with `min_thrust` to `max_thrust`. The model must be placed."""

    def __init__(self, model: FloatingModel, names: Sequence[str], max_thrust: float, min_thrust: float = 0.0) -> None:
        if min_thrust > max_thrust:
            raise InputError("'controller.min_thrust' must not exceed 'controller.max_thrust'.")
        self._model = model
        self.names = tuple(names)
        self.max_thrust = max_thrust
        self.min_thrust = min(min_thrust * (1 + _NEGLIGIBLE), max_thrust)  # a driver's rounding must not drop it

    def wrench_map(self, centre: Array) -> Array:
        """Return the map from thrusts to force and torque about `centre`, in base axes: (6, thrusters).

        A table takes up the rest.
        """
        frames = np.array([self._model.transform_to_base(name) for name in self.names])
        directions = frames[:, :3, 2]
        wrenches = np.hstack([directions, cross(frames[:, :3, 3] - centre, directions)])
        return (wrenches * _ON_A_TABLE if self._model.planar else wrenches).T

    def allocate(self, wrench_map: Array, wrench: Array) -> Array:
        """Return the thrusts that come nearest to `wrench`, scaled down together where one would pass its limit."""
        thrust = _nearest(wrench_map, wrench, np.zeros(len(self.names)))
        return np.minimum(thrust / max(thrust.max() / self.max_thrust, 1.0), self.max_thrust)

    def without_weak(self, wrench_map: Array, thrust: Array, may_oppose: bool) -> Array | None:
        """Return thrusts that the valves can carry out, with about the same wrench, or None if there are none.

        Weak thrusts are left out. With `may_oppose` they are instead raised one by one to the least thrust, and other
        thrusters cancel the excess, which costs propellant but gives any small wrench.
        """
        wrench = wrench_map @ thrust
        floors = np.zeros(len(thrust))
        for _ in range(len(thrust) + 1):
            weak = thrust < self.min_thrust
            candidate = np.minimum(np.where(weak, 0.0, thrust), self.max_thrust)
            if np.linalg.norm(wrench_map @ candidate - wrench) <= _CLOSE_ENOUGH * np.linalg.norm(wrench):
                return candidate
            if not may_oppose:
                break
            floors[np.where(weak, thrust, -1.0).argmax()] = self.min_thrust
            thrust = _nearest(wrench_map, wrench, floors)
        return None


def _nearest(wrench_map: Array, wrench: Array, floors: Array) -> Array:
    count = len(floors)
    rows = np.vstack([wrench_map, _THRIFT * np.eye(count)])
    wanted = np.concatenate([wrench - wrench_map @ floors, np.zeros(count)])
    return floors + nnls(rows, wanted, maxiter=NNLS_STEPS * count)[0]


class Pulses:
    """Gives a thrust below the least one as pulses of the least one, with the same impulse."""

    def __init__(self, thrusters: Thrusters) -> None:
        self._least = thrusters.min_thrust
        self._owed = np.zeros(len(thrusters.names))  # N s
        self._time_left = np.zeros(len(thrusters.names))  # of each pulse

    def step(self, thrust: Array, period: float) -> Array:
        """Return the command for a step in which `thrust` is wanted."""
        weak = thrust < self._least
        self._owed += period * thrust * weak
        starts = weak & (self._time_left <= 1e-9) & (self._owed > _PULSE_DUE * self._least * FIRING_PERIOD)
        self._time_left = np.where(starts, FIRING_PERIOD, self._time_left)
        pulses = self._least * (weak & (self._time_left > 1e-9))
        self._time_left -= period
        self._owed -= period * pulses
        return np.where(weak, pulses, thrust)
