"""Bringing robot and load to rest (Zhang et al. 2020, equations 39 to 41).

The arm makes the base's attitude error e follow ë + K_D ė + K_P e = 0, by taking up the momentum: A q̇ = L − I ω.
The thrusters dump it: torque = −K L and force = −K P, each within its limit.

Holding the attitude needs a good model of the load. Where the base does not do as the model says, the arm locks
instead. The torque is then −K I ω, which takes energy out whatever the error in I.
"""

from collections.abc import Callable

import numpy as np
import pinocchio as pin

from spaceid_ros.control import task
from spaceid_ros.control.limits import JointLimits, bounded_rates
from spaceid_ros.control.task import Demand, Outcome, State
from spaceid_ros.control.thrusters import Thrusters
from spaceid_ros.model.spatial import Array, norm
from spaceid_ros.settings.controller import ControllerSettings

K_P, K_D, K_DUMP = 0.25, 0.5**0.5, 1.0  # the paper's, in 1/s², 1/s and 1/s
_FIRING_PERIOD = 0.2  # s between changes of thrust
_SMOOTHING = 1.0  # s over which gyro noise is averaged
_DAMPING = 0.02  # against the largest coupling, so that no joint races to turn the base about a weak axis
_ASTRAY = 0.002  # rad/s between the base's rate and the wanted one, beyond which the arm locks
_REVIEW_PERIOD = 10.0  # s in which the rates must fall, or it locks too
_REST_TIME = 2.0  # s
_REST_SPEED = 1e-4  # m/s


class Stabilise:
    """Phases: `detumbling`, `detumbling_locked`. `linear_momentum()` is P in inertial axes, which no sensor reads."""

    def __init__(
        self,
        limits: JointLimits,
        settings: ControllerSettings,
        thrusters: Thrusters,
        linear_momentum: Callable[[], Array],
    ) -> None:
        self._limits, self._settings, self._thrusters = limits, settings, thrusters
        self._linear_momentum = linear_momentum
        self._elapsed = self._next_firing = self._rested = 0.0
        self._held_attitude: Array | None = None
        self._thrust, self._torque = np.zeros(len(thrusters.names)), np.zeros(3)
        self._astray, self._next_review, self._reviewed_rate = np.zeros(3), _REVIEW_PERIOD / 2, np.inf
        self.phase = "detumbling"
        self.rates = (0.0, 0.0)  # of base and hand, smoothed

    def step(self, state: State) -> Demand | Outcome:
        posture, period, settings = state.posture, state.period, self._settings
        momentum = posture.momentum(state.base_rate, state.joint_rates)
        spins = np.array([state.base_rate, state.base_rate + posture.joint_jacobian[3:] @ state.joint_rates])
        if self._held_attitude is None:
            self._held_attitude, self._wanted_rate = state.attitude, state.base_rate
            self._momentum, self._spins = state.attitude @ momentum, spins
        blend = -np.expm1(-period / _SMOOTHING)
        predicted = self._momentum + period * self._torque
        self._momentum = predicted + blend * (state.attitude @ momentum - predicted)
        self._spins = self._spins + blend * (spins - self._spins)
        self.rates = tuple(norm(self._spins).tolist())
        self._elapsed += period
        self._rested = self._rested + period if self._is_still(state) else 0.0
        if self._rested >= _REST_TIME:
            return Outcome(task.AT_REST, f"Base and hand turn at under {np.degrees(settings.rest_rate):.3f}°/s.")
        if self._elapsed > settings.timeout:
            turning = f"turning at {np.degrees(max(self.rates)):.3f}°/s"
            return Outcome(task.TIMEOUT, f"Not at rest after {settings.timeout:g} s: {turning}.")
        if self._elapsed >= self._next_firing:
            self._next_firing = self._elapsed + _FIRING_PERIOD - 1e-6
            self._fire(state)
        self._astray = self._astray + blend * (state.base_rate - self._wanted_rate - self._astray)
        if self.phase == "detumbling" and self._is_holding():
            return Demand(self._hold_attitude(state, self._held_attitude), self._thrust)
        self.phase = "detumbling_locked"
        return Demand(None, self._thrust)

    def _is_holding(self) -> bool:
        if self._elapsed >= self._next_review:
            if max(self.rates) > max(0.8 * self._reviewed_rate, self._settings.rest_rate):
                return False
            self._next_review, self._reviewed_rate = self._elapsed + _REVIEW_PERIOD, max(self.rates)
        return bool(norm(self._astray) < _ASTRAY)

    def _hold_attitude(self, state: State, held: Array) -> Array:
        error = pin.log3(held.T @ state.attitude)
        self._wanted_rate = self._wanted_rate - state.period * (K_D * self._wanted_rate + K_P * error)
        columns = self._limits.columns
        coupling = state.posture.coupling[:, columns]
        excess = state.posture.locked_inertia @ (state.base_rate - self._wanted_rate)
        scale = abs(coupling).max() or 1.0
        wanted = coupling @ state.joint_rates[columns] + excess
        return bounded_rates(coupling / scale, wanted / scale, _DAMPING, state.low, state.high)

    def _fire(self, state: State) -> None:
        limits = np.array([self._settings.max_force, self._settings.max_torque])
        wanted = -K_DUMP * np.array([self._linear_momentum(), self._momentum]) @ state.attitude
        wanted *= np.minimum(limits / (norm(wanted) + 1e-30), 1.0)[:, None]
        wrench_map = self._thrusters.wrench_map(state.posture.centre)
        thrust = self._thrusters.allocate(wrench_map, wanted.ravel())
        reached = (wrench_map @ thrust).reshape(2, 3)  # the layout may not give quite what was wanted
        excess = max([1.0, *(size / limit for size, limit in zip(norm(reached), limits, strict=True) if limit)])
        self._thrust, self._torque = thrust / excess, state.attitude @ reached[1] / excess

    def _is_still(self, state: State) -> bool:
        if max(self.rates) > self._settings.rest_rate:
            return False
        locked_rate = np.linalg.solve(state.posture.locked_inertia, self._momentum @ state.attitude)
        drifts = self._settings.max_force > 0 and norm(self._linear_momentum()) > _REST_SPEED * state.posture.mass
        return bool(norm(locked_rate) < self._settings.rest_rate and not drifts)
