"""What *blur*, the error of the joints' smoothed velocities, does to the fit.

The joints are inputs, so their error is noise in the predicted rates. It also lies in the derivatives by π, and
so biases the fit by an amount that no longer recording makes smaller.
"""

import numpy as np

from spaceid_ros.estimation.noise import Trust
from spaceid_ros.model.momentum import Centroidal, terms_of
from spaceid_ros.model.spatial import Array, apply, norm, rms
from spaceid_ros.signals.robust import white_noise
from spaceid_ros.signals.span import Span

_TURNING = ("gyro", "angular_velocity")
_OVER_NOISE, _OF_MOTION = 10.0, 0.01  # blur beyond both is what limits the result


class Blur:
    """`linear` is the unknown links' π in each segment. `sigmas` has, by channel, the noise added to each reading."""

    def __init__(self, span: Span, linear: Array, planar: bool) -> None:
        self._span, self._probes = span, span.blur.shape[1]
        self._body = Centroidal(terms_of(self._basis(), np.repeat(linear, self._probes, axis=0)), planar)
        self._recoil = self._body.angular_velocity(np.zeros(3))
        turning = norm(self._recoil.reshape(len(span), -1))
        swinging = norm(self._body.centre_velocity.reshape(len(span), -1))
        self.sigmas = {
            name: (density * np.sqrt(self._rates(name)))[span.segment[span.readings[name].node]]
            for name, density in {**dict.fromkeys(_TURNING, turning), "linear_velocity": swinging}.items()
            if name in span.readings
        }

    def _rates(self, name: str) -> Array:
        """A channel's readings per second, in each segment. The error lasts, so more of them do not average it away."""
        span = self._span
        counts = np.bincount(span.segment[span.readings[name].node], minlength=len(span))
        return counts / np.maximum(span.durations, 1e-3)

    def _basis(self) -> Array:
        pose = np.repeat(self._span.basis[self._span.firsts, :10], self._probes, axis=0)
        return np.concatenate([pose, self._span.blur.reshape(len(pose), 6, -1)], axis=1)

    def dominates(self) -> bool:
        """Whether the joints, and not the gyro, limit what can be known."""
        gyro = self._span.readings.get("gyro")
        if gyro is None or len(gyro) < 100:
            return False
        noise = rms(white_noise((np.cumsum(self._span.steps) - self._span.steps)[gyro.node], gyro.value))
        return rms(self.sigmas["gyro"]) > max(_OVER_NOISE * noise, _OF_MOTION * rms(gyro.value.std(axis=0)))

    def pull(self, trust: dict[str, Trust]) -> Array:
        """The expected gradient by π of the cost that it adds. The covariance turns this into the bias."""
        span, weights = self._span, np.zeros(len(self._span))
        for name in trust.keys() & _TURNING:
            squares = np.square(trust[name].weights).mean(axis=1)
            weights += np.bincount(span.segment[span.readings[name].node], squares, len(span)) * self._rates(name)
        pushed = apply(self._body.mobility, self._recoil) * np.repeat(weights, self._probes)[:, None]
        by_terms = pushed[:, None] @ self._body.momentum_sensitivity(self._recoil)
        return (by_terms @ self._basis()[:, :, :-1]).sum(axis=(0, 1))
