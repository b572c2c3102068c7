"""Whether base and hand are truly at rest, for all that the gyro has a bias and a load can swing."""

from collections.abc import Callable

import numpy as np

from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.tasks import task
from spaceid_ros.control.tasks.task import Outcome
from spaceid_ros.model.spatial import norm

_SMOOTHING = 1.0  # s over which gyro noise is averaged
_QUICK_SMOOTHING = 0.06  # s: short against the period of a load that swings
_REST_TIME = 2.0  # s
_BIAS_SIGMAS = 2.0  # of the gyro's bias, that count as motion which may be hidden
_LEAST_SHARE = 0.25  # of the rest rate that the bias must leave for the motion
_NOISE_SIGMAS = 4.5  # over three axes, beyond which the quickly smoothed rate shows a swing
_PATIENCE = 30.0  # s of apparent rest in which the bias may yet become known, or a slip be ruled out
_SLIP_RATES = 1.5  # rest rates: ruling out a slower slip would take a usual camera minutes


class RestCheck:
    """On a table only turns about z count.

    `bias_sigma()` is the sigma of the bias that is left in the gyro's rate. `unseen_spin(stamp)` is the spin with which
    the target may have slipped without the camera's having shown it yet.
    """

    def __init__(
        self, rest_rate: float, planar: bool, bias_sigma: Callable[[], float], unseen_spin: Callable[[int], float]
    ) -> None:
        self._rest_rate = rest_rate
        self._bias_sigma = bias_sigma
        self._unseen_spin = unseen_spin
        self.axes = np.array([0.0, 0.0, 1.0]) if planar else np.ones(3)
        self._spins = np.zeros((0, 3))  # of base and hand, smoothed
        self._recent = np.zeros((3, 3))  # the base's last three rates
        self._quick_rate = np.zeros(3)
        self._noise_variance = 0.0  # of one reading, on one axis
        self._rested = 0.0
        self.rates = (0.0, 0.0)

    @property
    def allowed_rate(self) -> float:
        """The rate that the gyro may show at rest, in rad/s."""
        return max(self._rest_rate - _BIAS_SIGMAS * self._bias_sigma(), _LEAST_SHARE * self._rest_rate)

    def step(self, state: State, momentum_is_gone: bool) -> Outcome | None:
        """Return the outcome, once the robot has been still for long enough."""
        is_swinging = self._smooth(state)
        is_still = momentum_is_gone and max(self.rates) < self.allowed_rate and not is_swinging
        self._rested = self._rested + state.period if is_still else 0.0
        doubt = _BIAS_SIGMAS * self._bias_sigma()
        is_out_of_patience = self._rested >= _PATIENCE
        is_held = is_out_of_patience or self._unseen_spin(state.stamp) < _SLIP_RATES * self._rest_rate
        if self._rested >= _REST_TIME and is_held and max(self.rates) + doubt < self._rest_rate:
            return Outcome(task.AT_REST, f"Base and hand turn at under {np.degrees(self._rest_rate):.3f}°/s.")
        if is_out_of_patience:
            return Outcome(
                task.REST_UNCONFIRMED,
                f"The gyro shows rest, but its bias may hide {np.degrees(doubt):.3f}°/s. "
                "Give the controller odometry or an attitude, or state a smaller 'imu.bias'.",
            )
        return None

    def _smooth(self, state: State) -> bool:
        """Update the smoothed rates, and return whether the base swings faster than the rest rate."""
        jacobians = state.posture.body_jacobians
        hand_rate = state.base_rate + (jacobians[state.posture.hand_body] - jacobians[0])[3:] @ state.joint_rates
        spins = np.array([state.base_rate, hand_rate]) * self.axes
        if not len(self._spins):
            self._spins = spins
            self._recent[:] = spins[0]
            self._quick_rate = spins[0]
        blend = -np.expm1(-state.period / _SMOOTHING)
        quick_blend = -np.expm1(-state.period / _QUICK_SMOOTHING)
        self._spins = self._spins + blend * (spins - self._spins)
        self.rates = tuple(norm(self._spins).tolist())
        self._recent = np.vstack([self._recent[1:], spins[0]])
        roughness = self._recent[0] - 2 * self._recent[1] + self._recent[2]
        self._noise_variance += blend * (float(roughness @ roughness) / (6 * self.axes.sum()) - self._noise_variance)
        self._quick_rate = self._quick_rate + quick_blend * (spins[0] - self._quick_rate)
        quick_sigma = (self._noise_variance * quick_blend / (2 - quick_blend)) ** 0.5
        return bool(norm(self._quick_rate) > np.hypot(self._rest_rate, _NOISE_SIGMAS * quick_sigma))
