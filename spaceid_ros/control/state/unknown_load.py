"""How much harder a load that has not been identified makes the robot to turn, as its answer to thrust shows.

A load on a long arm adds inertia mostly across the line to it, often ten times the robot's own. Detumbling by the
robot's own inertia would take as much longer, and so would finding a thruster that pushes the wrong way.
"""

import numpy as np

from spaceid_ros.control.state.snapshot import State
from spaceid_ros.model.spatial import EYE, Array, norm

_FIRST_INERTIA = 8.0  # times the robot's own. Too much is soon put right, as the large answer to thrust shows it
_FIRST_SIGMA = 0.3  # of the response a, over that of the robot alone
_LEAST_NOISE = 2e-4  # rad/s
_CORRELATION_TIME = 0.3  # s for which an error of the rate lasts, as in a swing
_MOST_INERTIA = 25.0  # times the robot's own
_TRUSTED_SHARE = 0.7  # of the inertia found, since the line to the load is only roughly known


class UnknownLoad:
    """Fits ω = ω₀ + a ∫ τ dt across that line, while the arm is locked. `centre` is the load's in the hand's frame."""

    def __init__(self, centre: Array) -> None:
        self._centre = centre
        self._impulse = np.zeros(3)
        self._seconds = 0.0
        self._sums = np.zeros((2, 3))  # over time, of the angular impulse and the rate
        self._products = np.zeros((2, 2))

    def extra_inertia(self, state: State, torque: Array, axes: Array) -> Array:
        """Take a step and its torque in inertial axes, and return the inertia to add to the model's, in base axes."""
        line = state.posture.hand_position + state.posture.hand_rotation @ self._centre
        across = (EYE - np.outer(line, line) / (norm(line) ** 2 + 1e-12)) * np.outer(axes, axes)
        self._impulse = self._impulse + state.period * torque @ state.attitude
        signals = np.array([self._impulse, state.base_rate]) @ across
        self._seconds += state.period
        self._sums += state.period * signals
        self._products += state.period * signals @ signals.T
        if not self._seconds:
            return np.zeros((3, 3))
        (impulses, mixed), (_, rates) = self._products - self._sums @ self._sums.T / self._seconds
        own = np.trace(across @ state.posture.locked_inertia) / np.trace(across)
        residual_variance = (rates - mixed**2 / max(impulses, 1e-30)) / (self._seconds * np.trace(across))
        prior_weight = max(residual_variance, _LEAST_NOISE**2) * _CORRELATION_TIME * (own / _FIRST_SIGMA) ** 2
        response = (mixed + prior_weight / (_FIRST_INERTIA * own)) / (impulses + prior_weight)
        inertia = 1 / max(response, 1 / (_MOST_INERTIA * own))
        return max(_TRUSTED_SHARE * inertia - own, 0.0) * across
