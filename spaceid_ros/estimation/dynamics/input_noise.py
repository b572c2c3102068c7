"""What the errors of the fit's inputs do to it: those of the joints' smoothed velocities, and backlash.

The joints are inputs, so their error is noise in the predicted rates. It also lies in the derivatives by π, and so
biases the fit by an amount that no longer recording makes smaller.
"""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.dynamics.partials import Ahead, Partials, Quantity
from spaceid_ros.estimation.dynamics.sensor import Residual
from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory
from spaceid_ros.model.body_partials import MOMENTUM
from spaceid_ros.model.spatial import Array, apply, transposed

_REVERSAL = 0.15  # s before and after a joint reverses, in which its gears may cross their backlash
_CHATTER = 2.0  # times its interval's mean: a larger acceleration is a servo's chatter, and no reversal
_PROBES = 6  # joints whose errors are followed apart; any more share these


def _reads_a_rate(partials: Partials) -> bool:
    return Quantity.RATE in partials and not any(isinstance(key, Ahead) for key in partials)


class InputNoise:
    """`variances` has, by channel, what the joints and the effectors' passing errors add to each axis of each reading.

    `smoothing` has the rms sigma that the joints' smoothing alone adds, for the channels that read a rate.
    """

    def __init__(self, trajectory: Trajectory, residuals: dict[str, Residual]) -> None:
        self._span = span = trajectory.span
        self._problem = trajectory.problem
        self._turning: dict[str, Array] = {}  # for a reading of the base's rate: each probe's squared direction
        self.smoothing: dict[str, float] = {}
        self.variances = {name: np.zeros((1, 3)) for name in residuals}
        rates = {name: each.partials for name, each in residuals.items() if _reads_a_rate(each.partials)}
        self.rates = set(rates)  # the channels that an error of the joints' velocities reaches at once
        if span.joint_noise.any():
            self._probe(trajectory, rates)
        for effector in self._problem.effectors:
            for quantity, sigma in effector.passing_errors(trajectory).items():
                for name in (name for name, partials in rates.items() if quantity in partials):
                    gain = np.square(rates[name][quantity]).sum(axis=(-2, -1)) / 3
                    added = gain * sigma[span.readings[name].node] ** 2
                    self.variances[name] = self.variances[name] + added[:, None]

    def _probe(self, trajectory: Trajectory, rates: dict[str, Partials]) -> None:
        """A probe is an interval's first pose, with one joint's error as the only velocity."""
        span = self._span
        joints = span.joint_noise.shape[1]
        self._probes = min(joints, _PROBES)
        shared = np.arange(joints) % self._probes == np.arange(self._probes)[:, None]
        smoothing = np.square(span.joint_noise)
        at_nodes = smoothing[span.interval] + self._backlash()
        largest = np.maximum.reduceat(at_nodes, span.firsts)
        errors = np.sqrt(largest)[:, None] * shared
        probed = np.maximum(largest @ shared.T, 1e-300)
        shares = at_nodes @ shared.T / probed[span.interval]  # of each probe's variance, that each node has
        self._smoothing_share = (smoothing @ shared.T / probed).ravel()
        poses = np.repeat(span.positions[span.firsts], self._probes, axis=0)
        probes = replace(span, positions=poses, velocities=errors.reshape(len(poses), joints))
        self._probed = Configuration(self._problem, probes, trajectory.constants)
        self._recoil = self._probed.body.angular_velocity(np.zeros(3))
        effects = {Quantity.RATE: self._recoil, Quantity.CENTRE_VELOCITY: self._probed.body.centre_velocity}
        for name, partials in rates.items():
            intervals = span.interval[span.readings[name].node]
            errors = sum(
                partials[quantity] @ transposed(effect.reshape(len(span), self._probes, 3))[intervals]
                for quantity, effect in effects.items()
                if quantity in partials
            )
            # An error e lies along one line, but weights are by axis. The diagonal |e| ‖e‖₁ covers e eᵀ.
            sizes = abs(np.asarray(errors))
            covering = sizes * sizes.sum(axis=1, keepdims=True) * self._rates(name)[intervals, None, None]
            self.variances[name] = apply(covering, shares[span.readings[name].node])
            smoothing_shares = self._smoothing_share.reshape(len(span), -1)[intervals]
            self.smoothing[name] = float(np.sqrt(apply(covering, smoothing_shares).mean()))
            if Quantity.CENTRE_VELOCITY not in partials:
                self._turning[name] = sizes**2 / np.maximum((sizes**2).sum(axis=1, keepdims=True), 1e-300)

    def _backlash(self) -> Array:
        """Return the squared density of each joint's error in velocity at each node, as its gears cross their play.

        How they cross is not known. So the whole play counts as noise, spread over the moments around a reversal.
        """
        span = self._span
        tolerance = self._problem.settings.tolerance
        play = [2 * tolerance.sigma("joint_backlash", name=joint.name) for joint in self._problem.robot.joints]
        accelerations = np.diff(span.velocities, axis=0) / np.where(span.steps, span.steps, np.inf)[:-1, None]
        gained = span.velocities[span.lasts] - span.velocities[span.firsts]
        overall = gained / np.maximum(span.durations, 1e-3)[:, None]
        steady = np.minimum(abs(accelerations), _CHATTER * abs(overall)[span.interval[:-1]])
        reversing = abs(span.velocities[:-1]) < _REVERSAL * steady
        return np.vstack([reversing, reversing[-1:]]) * np.square(play) / (2 * _REVERSAL)

    def _rates(self, name: str) -> Array:
        """Return a channel's readings per second in each interval. The error lasts, so more do not average it away."""
        span = self._span
        counts = np.bincount(span.interval[span.readings[name].node], minlength=len(span))
        return counts / np.maximum(span.durations, 1e-3)

    def gradient(self, weights: dict[str, Array]) -> Array:
        """Return the expected gradient by θ of the cost that it adds. The covariance turns this into the bias."""
        problem = self._problem
        if not self._turning:
            return np.zeros(problem.constant_count)
        span = self._span
        information = np.zeros((len(span), self._probes))
        for name, directions in self._turning.items():
            intervals = span.interval[span.readings[name].node]
            bandwidth = np.minimum(self._rates(name), span.joint_rate)  # the error has no power beyond the joints' rate
            along = apply(transposed(directions), np.square(weights[name]))
            np.add.at(information, intervals, along * bandwidth[intervals, None])
        shares = information.ravel() * self._smoothing_share
        pushed = apply(self._probed.body.inverse_inertia, self._recoil) * shares[:, None]
        d_momentum = self._probed.body_partials(problem.constant_place, self._recoil)[MOMENTUM]
        return np.einsum("icn,ni->c", d_momentum, pushed)
