"""Bringing robot and load to rest (Zhang et al. 2020, equations 39 to 41).

The arm makes the base's attitude error e follow ë + K_D ė + K_P e = 0, by taking up the momentum: A q̇ = L − I ω.
The thrusters dump it: torque = −K L and force = −K P, each within its limit. What wheels store is left out of L, since
dumping that would turn the base against them.

Holding the attitude needs a good model of the load. Where there is none, or the base does not do as it says, the arm
locks instead. The torque is then −K I ω, which takes energy out whatever the error in I.

With backlash or a soft grasp the base swings against the load, and the gyro shows momentum that is not there. Firing on
it would feed the swing. So L is smoothed for longer, and K is lower, the more the swing outweighs it.
"""

import numpy as np
import pinocchio as pin

from spaceid_ros.control.actuators.thrusters import FIRING_PERIOD, Thrusters
from spaceid_ros.control.constraints.limits import JointLimits
from spaceid_ros.control.constraints.step import bounded_rates
from spaceid_ros.control.state.load import Load
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.state.unknown_load import UnknownLoad
from spaceid_ros.control.tasks import task
from spaceid_ros.control.tasks.rest import RestCheck
from spaceid_ros.control.tasks.task import Demand, Outcome
from spaceid_ros.model.spatial import Array, norm
from spaceid_ros.settings.controller import ControllerSettings

K_P = 0.25  # 1/s²: the paper's gain on the attitude's error,
K_D = 0.5**0.5  # 1/s: on its rate,
K_DUMP = 1.0  # 1/s: and on the momentum
_SMOOTHING = 1.0  # s over which gyro noise is averaged
_QUICK_SMOOTHING = 0.15  # s, which takes that noise out of a swing
_SWING_MEMORY = 3.0  # s
_SWING_SMOOTHING = 3.5  # s of smoothing where the swing is as fast as the locked robot turns
_LONGEST_SMOOTHING = 8.0  # s, in which a rest rate covers the play of usual gears
_DAMPING = 0.02  # against the largest coupling, so that no joint races to turn the base about a weak axis
_ASTRAY = 0.002  # rad/s between the base's rate and the wanted one, beyond which the arm locks
_REVIEW_PERIOD = 10.0  # s in which the rates must fall, or it locks too,
_LEAST_PROGRESS = 0.8  # to this part of what they were
_FIRST_REVIEW = 5.0  # s, when the first rates to compare with are taken
_SETTLING_TIME = 2.0  # s with a still base, after which the arm stops making up the last of the attitude
_REST_SPEED = 1e-4  # m/s
_DEADBAND = 0.5  # of the rate and the speed that count as rest, within which no thruster fires


class Stabilise:
    """Phases: `detumbling`, `detumbling_locked`."""

    def __init__(
        self, limits: JointLimits, settings: ControllerSettings, thrusters: Thrusters, rest: RestCheck, load: Load
    ) -> None:
        self._limits = limits
        self._settings = settings
        self._thrusters = thrusters
        self._rest = rest
        self._load = load
        self._unknown_load = UnknownLoad(load.centre())
        self._elapsed = 0.0
        self._settled = 0.0
        self._next_firing = 0.0
        self._saved_time = 0.0  # for which thrust has been wanted that was too weak for the valves
        self._held_attitude: Array | None = None
        self._wanted_rate = np.zeros(3)
        self._locked_rate = np.zeros(3)  # I⁻¹ L, smoothed, in inertial axes
        self._quick_excess = np.zeros(3)  # of the measured locked rate over that
        self._slow_excess = np.zeros(3)  # which a wrong inertia or thrust gives, and is no swing
        self._swing_variance = 0.0
        self._smoothing = _SMOOTHING
        self._thrust = np.zeros(len(thrusters.names))
        self._torque = np.zeros(3)
        self._astray = np.zeros(3)
        self._next_review = _FIRST_REVIEW
        self._reviewed_rate = np.inf
        self.phase = "detumbling"

    @property
    def rates(self) -> tuple[float, float]:
        """How fast base and hand turn, smoothed, in rad/s."""
        return self._rest.rates

    def step(self, state: State) -> Demand | Outcome:
        """Return the joint rates and the thrust that take the momentum out, or how the goal has ended."""
        if self._held_attitude is None:
            self._held_attitude = state.attitude
            self._wanted_rate = state.base_rate * self._rest.axes
        self._elapsed += state.period
        inertia = self._inertia(state)
        self._smooth(state, inertia)
        speed = norm(self._drift(state)) / state.posture.mass
        strains = np.array([speed / _REST_SPEED, norm(self._locked_rate) / self._rest.allowed_rate])
        if outcome := self._rest.step(state, bool((strains < 1).all())):
            return outcome
        if self._elapsed > self._settings.timeout:
            turning = f"turning at {np.degrees(max(self.rates)):.3f}°/s"
            return Outcome(task.TIMEOUT, f"Not at rest after {self._settings.timeout:g} s: {turning}.")
        momentum = inertia @ (self._locked_rate @ state.attitude)
        if self._elapsed >= self._next_firing:
            self._next_firing = self._elapsed + FIRING_PERIOD - 1e-6
            self._fire(state, np.array([self._drift(state), momentum]) * (strains > _DEADBAND)[:, None])
        if self._settled < _SETTLING_TIME:
            is_still = strains[1] < 1 and self.rates[0] < self._rest.allowed_rate
            self._settled = self._settled + state.period if is_still else 0.0
        if self._settled >= _SETTLING_TIME:
            return Demand(None, self._thrust)
        if self.phase == "detumbling" and self._is_holding(state):
            return Demand(self._hold_attitude(state, self._held_attitude, momentum), self._thrust)
        self.phase = "detumbling_locked"
        return Demand(None, self._thrust)

    def _inertia(self, state: State) -> Array:
        """Return the locked inertia in base axes. On a table it is diagonal, as the table takes up the rest."""
        inertia = state.posture.locked_inertia
        if not self._rest.axes.all():
            inertia = np.diag(inertia.diagonal())
        if not self._load.is_known and not state.commanded.any():
            inertia = inertia + self._unknown_load.extra_inertia(state, self._torque, self._rest.axes)
        return inertia

    def _smooth(self, state: State, inertia: Array) -> None:
        """Carry the locked rate on by the commanded torque, and draw it towards what the gyro and the joints show."""
        columns = self._limits.columns
        recoil = state.posture.inverse_inertia @ state.posture.coupling[:, columns] @ state.joint_rates[columns]
        measured = state.attitude @ (state.base_rate * self._rest.axes + recoil)
        spin_up = state.attitude @ np.linalg.solve(inertia, self._torque @ state.attitude)
        predicted = self._locked_rate + state.period * spin_up
        blend = max(-np.expm1(-state.period / self._smoothing), state.period / max(self._elapsed, 1e-9))
        self._locked_rate = predicted + blend * (measured - predicted)
        excess = measured - self._locked_rate
        self._quick_excess -= np.expm1(-state.period / _QUICK_SMOOTHING) * (excess - self._quick_excess)
        self._slow_excess -= np.expm1(-state.period / _SMOOTHING) * (excess - self._slow_excess)
        square = float(norm(self._quick_excess - self._slow_excess)) ** 2
        self._swing_variance -= np.expm1(-state.period / _SWING_MEMORY) * (square - self._swing_variance)
        dominance = self._swing_variance**0.5 / max(float(norm(self._locked_rate)), self._rest.allowed_rate)
        self._smoothing = min(max(_SWING_SMOOTHING * dominance, _SMOOTHING), _LONGEST_SMOOTHING)

    def _drift(self, state: State) -> Array:
        """Return the linear momentum that is to be dumped, in base axes."""
        free = np.array([1.0, 1.0, self._rest.axes[0]])  # a table, which lets nothing tilt, lets nothing rise
        return self._load.linear_momentum() @ state.attitude * free * (self._settings.max_force > 0)

    def _is_holding(self, state: State) -> bool:
        excess = state.base_rate * self._rest.axes - self._wanted_rate
        self._astray -= np.expm1(-state.period / _SMOOTHING) * (excess - self._astray)
        if self._elapsed >= self._next_review:
            if max(self.rates) > max(_LEAST_PROGRESS * self._reviewed_rate, self._rest.allowed_rate):
                return False
            self._next_review = self._elapsed + _REVIEW_PERIOD
            self._reviewed_rate = max(self.rates)
        return bool(norm(self._astray) < _ASTRAY) and self._load.is_known

    def _hold_attitude(self, state: State, held: Array, momentum: Array) -> Array:
        axes = self._rest.axes
        error = pin.log3(held.T @ state.attitude) * axes
        self._wanted_rate = self._wanted_rate - state.period * (K_D * self._wanted_rate + K_P * error)
        coupling = state.posture.coupling[:, self._limits.columns] * axes[:, None]
        wanted = (momentum - state.posture.locked_inertia @ self._wanted_rate) * axes
        scale = abs(coupling).max() or 1.0
        return bounded_rates(coupling / scale, wanted / scale, _DAMPING, state.low, state.high, state.dampers)

    def _fire(self, state: State, momenta: Array) -> None:
        """Dump the linear and angular momentum. Thrust that is too weak is saved up, until one pulse dumps them all."""
        gain = K_DUMP * _SMOOTHING / self._smoothing
        self._saved_time = min(self._saved_time + FIRING_PERIOD, 1 / gain) if momenta.any() else 0.0
        limits = np.array([self._settings.max_force, self._settings.max_torque])
        wanted = -gain * self._saved_time / FIRING_PERIOD * momenta
        wanted *= np.minimum(limits / (norm(wanted) + 1e-30), 1.0)[:, None]
        wrench_map = self._thrusters.wrench_map(state.posture.centre)
        thrust = self._thrusters.allocate(wrench_map, wanted.ravel())
        reached = norm((wrench_map @ thrust).reshape(2, 3))  # the layout may not give quite what was wanted
        excess = max([1.0, *(size / limit for size, limit in zip(reached, limits, strict=True) if limit)])
        possible = self._thrusters.without_weak(wrench_map, thrust / excess, self._saved_time == 1 / gain)
        if possible is not None:
            self._saved_time = 0.0
        self._thrust = np.zeros_like(thrust) if possible is None else possible
        self._torque = state.attitude @ (wrench_map[3:] @ self._thrust)
