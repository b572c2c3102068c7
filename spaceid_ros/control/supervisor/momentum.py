"""Whether the base turns as the arm's motion and the thrust say that it should.

The checks rest on the locked rate I⁻¹ L, which the arm's motion hardly changes. They hold for a model whose inertia is
far off, as it is while the load is unknown.
"""

import numpy as np
import pinocchio as pin

from spaceid_ros.control.state.snapshot import State
from spaceid_ros.model.spatial import Array, length, norm

_BLOCK = 0.1  # s over which the signals are averaged
_KEPT_BLOCKS = 100  # more than the longest window below
# The signals: the locked rate and the recoil I⁻¹ A q̇; then the integrals of how fast the locked rate may change by
# itself, of the torque, of the force, and of the angular acceleration that the torque should give.
_RATE, _RECOIL, _TURN, _IMPULSE, _PUSH, _KICK = range(6)
_CONTACT_BLOCKS = 3  # before and after a contact
_LEAST_CONTACT = 0.004  # rad/s by which the locked rate must jump: backlash rattles the base by less
_MODEL_ERROR = 1.0  # of the changes that the arm's recoil and the thrust should make, with an empty hand
_LEAST_RECOIL_ERROR = 0.25  # however well the model has done, since other joints may move next
_LOAD_FACTOR = 8.0  # on both of those, where the hand may hold an unknown load
_THRUST_BLOCKS = (10, 30, 80)  # windows: a strong wrong thrust shows soon, and a weak one later
_MEAN_BLOCKS = 5  # at each end of a window
_SIGMAS = 5.0  # of the noise, which a false alarm passes once in millions of tests
_PLAY = 0.005  # rad by which backlash and a soft grasp let the base swing against the load
_CENTRE_ERROR = 0.5  # m: a net force may give this much more torque than the model says
_THRUST_MARGIN = 2.0  # times the change of rate that the thrust should make, which is no jolt
_RECOIL_MARGIN = 2.0  # times the error of the recoil that earlier motion has shown, likewise


class MomentumCheck:
    """Keeps ten seconds of the base's motion and of the thrust, in inertial axes."""

    def __init__(self) -> None:
        self._blocks = np.zeros((0, 6, 3))
        self._sum = np.zeros((6, 3))
        self._seconds = 0.0
        self._totals = np.zeros((4, 3))
        self.expected_rate = np.zeros(3)  # of the base, up to a constant, from the recoil and the thrust alone

    def add(self, state: State, force: Array, torque: Array) -> bool:
        """Take a step, and the wrench that acted during it. Return whether there is news for the checks."""
        inverse = state.attitude @ state.posture.inverse_inertia
        momentum = state.momentum
        rate = inverse @ momentum
        recoil = inverse @ state.posture.coupling @ state.joint_rates
        turning = length(inverse @ (pin.skew(momentum) @ state.base_rate)) + length(rate) * length(state.commanded)
        changes = np.array([[turning] * 3, torque, force, inverse @ (torque @ state.attitude)])
        self._totals += state.period * changes
        self.expected_rate = self._totals[-1] - recoil
        self._sum += state.period * np.concatenate([[rate, recoil], self._totals])
        self._seconds += state.period
        if self._seconds < _BLOCK - 1e-6:
            return False
        self._blocks = np.concatenate([self._blocks[1 - _KEPT_BLOCKS :], [self._sum / self._seconds]])
        self._sum = np.zeros((6, 3))
        self._seconds = 0.0
        return True

    def jolt(self, hand_is_empty: bool) -> float:
        """Return by how much the locked rate has just jumped, in rad/s, if nothing commanded explains it."""
        if len(self._blocks) < 2 * _CONTACT_BLOCKS:
            return 0.0
        recent = self._blocks[-2 * _CONTACT_BLOCKS :]
        change = (recent[_CONTACT_BLOCKS:] - recent[:_CONTACT_BLOCKS]).sum(axis=0) / _CONTACT_BLOCKS
        jump = length(change[_RATE])
        if jump < _LEAST_CONTACT:
            return 0.0
        ranges = norm(np.ptp(recent, axis=0))
        modelled = _THRUST_MARGIN * ranges[_KICK] + change[_TURN, 0]
        commanded = self._recoil_error() * ranges[_RECOIL] + _MODEL_ERROR * modelled
        explained = _LEAST_CONTACT + commanded + _SIGMAS * self._noise()
        return jump if jump > explained * (1.0 if hand_is_empty else _LOAD_FACTOR) else 0.0

    def wrong_way(self) -> float:
        """Return the rate in rad/s that the base has gained against the commanded torque, if that is significant.

        Whatever the inertia, Δω · ∫τ dt is positive.
        """
        for blocks in _THRUST_BLOCKS:
            if len(self._blocks) < blocks + _MEAN_BLOCKS or not self._totals[_IMPULSE - _TURN].any():
                break
            window = self._blocks[-blocks - _MEAN_BLOCKS :]
            change = window[-_MEAN_BLOCKS:].mean(axis=0) - window[:_MEAN_BLOCKS].mean(axis=0)
            impulse = length(change[_IMPULSE])
            if impulse > _CENTRE_ERROR * norm(change[_PUSH]) + 1e-9:
                along = window[:, _RATE] @ change[_IMPULSE] / impulse
                against = float(along[:_MEAN_BLOCKS].mean() - along[-_MEAN_BLOCKS:].mean())
                explained = _MODEL_ERROR * (norm(np.ptp(window[:, _RECOIL], axis=0)) + change[_TURN, 0])
                explained += _PLAY / (blocks * _BLOCK)
                if against > explained and against > explained + _SIGMAS * max(self._noise(), _swing(along)):
                    return against
        return 0.0

    def _recoil_error(self) -> float:
        """Return the part of a recoil that may show in the locked rate: twice what earlier motion has shown."""
        earlier = self._blocks[: -2 * _CONTACT_BLOCKS]
        squares = np.square(earlier[_CONTACT_BLOCKS:] - earlier[:-_CONTACT_BLOCKS]).sum(axis=(0, 2))
        unexplained = _RECOIL_MARGIN**2 * squares[_RATE] + (_MODEL_ERROR * _LEAST_CONTACT) ** 2
        shown = unexplained / (squares[_RECOIL] + _LEAST_CONTACT**2)
        return max(float(shown) ** 0.5, _LEAST_RECOIL_ERROR)

    def _noise(self) -> float:
        """Return the sigma of a difference of two such means, from the scatter of the blocks, in rad/s."""
        second_differences = np.diff(self._blocks[-_THRUST_BLOCKS[1] :, _RATE], 2, axis=0)
        return float(np.median(norm(second_differences))) / 6**0.5 * (2 / _MEAN_BLOCKS) ** 0.5


def _swing(rates: Array) -> float:
    """Return the sigma of a difference of two means that a swinging load gives, from the scatter about a line."""
    times = np.linspace(-1.0, 1.0, len(rates))
    residuals = rates - rates.mean() - times * (times @ rates) / (times @ times)
    return float(residuals.std()) * (2 / _MEAN_BLOCKS) ** 0.5
