"""What the error of the joints' smoothed velocities does to the fit.

The joints are inputs, so their error is noise in the predicted rates. It also lies in the derivatives by π, and so
biases the fit by an amount that no longer recording makes smaller.
"""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.partials import Ahead, Quantity
from spaceid_ros.estimation.sensors.base import Residual
from spaceid_ros.estimation.solver.shooting import Configuration, Trajectory
from spaceid_ros.model.spatial import Array, apply, transposed

_PROBES = 6  # joints whose errors are followed apart; any more share these


class InputNoise:
    """`sigmas` has, by channel, the noise that the joints add to each reading of a rate.

    It is found with probes: each interval's first pose, with one joint's error as the only velocity.
    """

    def __init__(self, trajectory: Trajectory, residuals: dict[str, Residual]) -> None:
        self._span = span = trajectory.span
        self._problem = trajectory.problem
        self._turning: list[str] = []  # the channels that read the base's angular velocity
        self.sigmas: dict[str, Array] = {}
        if not span.joint_noise.any():
            return
        joints = span.joint_noise.shape[1]
        self._probes = min(joints, _PROBES)
        errors = span.joint_noise[:, None] * (np.arange(joints) % self._probes == np.arange(self._probes)[:, None])
        poses = np.repeat(span.positions[span.firsts], self._probes, axis=0)
        probes = replace(span, positions=poses, velocities=errors.reshape(len(poses), joints))
        self._probed = Configuration(self._problem, probes, trajectory.constants)
        self._body = self._probed.body
        self._recoil = self._body.angular_velocity(np.zeros(3))
        effects = {Quantity.RATE: self._recoil, Quantity.CENTRE_VELOCITY: self._body.centre_velocity}
        for name, (_, partials, *_) in residuals.items():
            if Quantity.RATE not in partials or any(isinstance(key, Ahead) for key in partials):
                continue
            intervals = span.segment[span.readings[name].node]
            errors = sum(
                partials[quantity] @ transposed(effect.reshape(len(span), self._probes, 3))[intervals]
                for quantity, effect in effects.items()
                if quantity in partials
            )
            self.sigmas[name] = np.sqrt(np.square(errors).sum(axis=(1, 2)) * self._rates(name)[intervals])
            self._turning += [name] * (Quantity.CENTRE_VELOCITY not in partials)

    def _rates(self, name: str) -> Array:
        """Return a channel's readings per second in each interval. The error lasts, so more do not average it away."""
        span = self._span
        counts = np.bincount(span.segment[span.readings[name].node], minlength=len(span))
        return counts / np.maximum(span.durations, 1e-3)

    def gradient(self, weights: dict[str, Array]) -> Array:
        """Return the expected gradient by θ of the cost that it adds. The covariance turns this into the bias."""
        problem = self._problem
        gradient = np.zeros(problem.constant_count)
        if not self._turning:
            return gradient
        span = self._span
        information = np.zeros(len(span))
        for name in self._turning:
            squares = np.square(weights[name]).mean(axis=1)
            bandwidth = np.minimum(self._rates(name), span.joint_rate)  # the error has no power beyond the joints' rate
            information += np.bincount(span.segment[span.readings[name].node], squares, len(span)) * bandwidth
        pushed = apply(self._body.inverse_inertia, self._recoil) * np.repeat(information, self._probes)[:, None]
        by_terms = pushed[:, None] @ self._body.momentum_sensitivity(self._recoil)
        constants = {each.name for each in problem.constants}
        for model in problem.mass_models:
            for name, block in model.term_partials(self._probed, constants):
                if name in constants:
                    gradient[problem.place[name]] = (by_terms @ block).sum(axis=(0, 1))
        return gradient
