"""The gyro's bias, from the estimator and from a sensor of the base's orientation, which also checks the gyro."""

from collections import deque
from math import hypot

import numpy as np
import pinocchio as pin

from spaceid_ros.model.lapack import inverse
from spaceid_ros.model.spatial import EYE, Array, length
from spaceid_ros.signals.robust import median
from spaceid_ros.signals.samples import SECOND

_INTERVAL = SECOND // 5 - SECOND // 100  # at least, between the orientations that are used
_CORRELATION_TIME = 1.0  # s for which an error of odometry lasts
_TIMING = 0.05  # s by which the two sensors' stamps may be off
_ANGLE_WALK = 5e-5  # rad/√s
_SCALE_WALK = 0.015  # √s: an error of 0.5% in the gyro's scale, over a turn that lasts 10 s
_BIAS_WALK = 1e-5  # rad/s per √s
_GATE = 25.0  # normalised innovation squared, of three axes
_REJECTIONS_TO_ANCHOR = 3  # after which the orientation is taken to have jumped for good
_COMPARED_INTERVALS = 9  # whose median is compared, so that a jump is no disagreement
_AGREEMENT = 0.02  # rad/s
_RELATIVE_AGREEMENT = 0.2  # of the rate, for delays
_AGREEMENT_SIGMAS = 3.0  # of the bias and of the other sensor's rate
_CONTRADICTION_SIGMAS = 5.0  # over three axes, which two sound values of the bias pass less than once in 10⁴ times


class GyroBias:
    """A Kalman filter for the base's orientation and the bias, in base axes. `sigma` is the bias's prior, in rad/s."""

    def __init__(self, sigma: float) -> None:
        self.value = np.zeros(3)
        self._covariance = np.diag(np.repeat([0.0, sigma**2], 3))
        self._prior_variance = sigma**2
        self._variance_walked = 0.0  # since the covariance was last brought up to date
        self._excess: deque[Array] = deque(maxlen=_COMPARED_INTERVALS)  # of the gyro's rate over the other sensor's
        self._stamp: int | None = None
        self._rejections = 0
        self._orientation = EYE
        self._measured = EYE
        self._integrated = EYE
        self.disagreement = 0.0  # rad/s, where it is more than the sensors' errors explain

    @property
    def sigma(self) -> float:
        """The bias's sigma on its worst axis."""
        return (max(self._covariance.diagonal()[3:].tolist()) + self._variance_walked) ** 0.5

    def walk(self, seconds: float) -> None:
        """Let time pass, in which the bias may wander, though never beyond its prior."""
        self._variance_walked += min(seconds * _BIAS_WALK**2, max(self._prior_variance - self.sigma**2, 0.0))

    def adopt(self, value: Array, sigma: float) -> None:
        """Go on from the estimator's bias, unless the present one is sharper and agrees with it.

        Each estimate rests on the data of the one before, and on this filter's too. Fusing would count them twice.
        """
        agrees = length(value - self.value) <= _CONTRADICTION_SIGMAS * hypot(sigma, self.sigma)
        if agrees and self.sigma <= sigma:
            return
        self.value = value
        self._covariance[3:] = 0.0
        self._covariance[:, 3:] = 0.0
        self._covariance[3:, 3:] = sigma**2 * EYE
        self._variance_walked = 0.0

    def is_due(self, stamp: int) -> bool:
        """Return whether an orientation with this stamp would be used."""
        return self._stamp is None or stamp - self._stamp >= _INTERVAL

    def interrupt(self) -> None:
        """Allow for a gap in the gyro's integral."""
        self._stamp = None
        self._excess.clear()
        self.disagreement = 0.0

    def add(self, stamp: int, measured: Array, noise: float, integrated: Array) -> None:
        """Take the base's orientation as `measured`, with its sigma, and as `integrated` from the raw gyro."""
        if self._stamp is None:
            self._anchor(measured, noise)
        else:
            seconds = (stamp - self._stamp) / SECOND
            turn = self._integrated.T @ integrated @ pin.exp3(-seconds * self.value)
            rate = length(pin.log3(turn)) / seconds
            self._compare(pin.log3(measured.T @ self._measured @ turn) / seconds, rate, noise / seconds)
            self._predict(turn, rate, seconds)
            self._update(measured, (noise**2 + (_TIMING * rate) ** 2) * max(_CORRELATION_TIME / seconds, 1.0))
        self._stamp = stamp
        self._measured = measured
        self._integrated = integrated

    def _anchor(self, measured: Array, noise: float) -> None:
        self._orientation = measured
        self._covariance[:3] = 0.0
        self._covariance[:, :3] = 0.0
        self._covariance[:3, :3] = noise**2 * _CORRELATION_TIME * SECOND / _INTERVAL * EYE
        self._rejections = 0

    def _compare(self, excess: Array, rate: float, rate_noise: float) -> None:
        self._excess.append(excess)
        if len(self._excess) == _COMPARED_INTERVALS:
            size = length(median(np.array(self._excess)))
            explained = _AGREEMENT + _RELATIVE_AGREEMENT * rate + _AGREEMENT_SIGMAS * (self.sigma + rate_noise)
            self.disagreement = size if size > explained else 0.0

    def _predict(self, turn: Array, rate: float, seconds: float) -> None:
        transition = np.eye(6)
        transition[:3, :3] = turn.T
        transition[:3, 3:] = -seconds * EYE
        turn_variance = seconds * (_ANGLE_WALK**2 + (_SCALE_WALK * rate) ** 2)
        growth = np.diag(np.repeat([turn_variance, self._variance_walked], 3))
        self._covariance = transition @ self._covariance @ transition.T + growth
        self._variance_walked = 0.0
        self._orientation = self._orientation @ turn

    def _update(self, measured: Array, variance: float) -> None:
        innovation = pin.log3(self._orientation.T @ measured)
        information = inverse(self._covariance[:3, :3] + variance * EYE)
        if innovation @ information @ innovation > _GATE:
            self._rejections += 1
            if self._rejections >= _REJECTIONS_TO_ANCHOR:
                self._anchor(measured, variance**0.5)
            return
        gain = self._covariance[:, :3] @ information
        correction = gain @ innovation
        covariance = self._covariance - gain @ self._covariance[:3]
        self._covariance = (covariance + covariance.T) / 2
        self._orientation = self._orientation @ pin.exp3(correction[:3])
        self.value = self.value + correction[3:]
        self._rejections = 0
