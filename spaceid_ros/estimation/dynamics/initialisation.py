"""First values for the states of new shooting intervals, read straight off the sensors."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from spaceid_ros.estimation.dynamics.floating_base import ATTITUDE, MOMENTUM, POSITION, VELOCITY
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.sensor import Observed
from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory
from spaceid_ros.estimation.dynamics.variables import Restart
from spaceid_ros.estimation.significance import ABOVE_NOISE, FEWEST_READINGS
from spaceid_ros.model.spatial import EYE, Array, apply, exp, log, middle_rotation, norm, transposed
from spaceid_ros.signals.robust import FIRST_GUESS_READINGS, median, running_median
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.span import Span

_SPIKE = 10.0  # times the median miss
_DENSE = 2  # readings in an interval, beyond which a median of neighbours does not blur the motion


def measured_rates(configuration: Configuration) -> Observed | None:
    """Return the base's angular velocity, from the best sensor that shows it."""
    found = (sensor.base_rates(configuration) for sensor in configuration.problem.sensors)
    return next((each for each in found if each is not None), None)


def rate_noise(configuration: Configuration) -> float:
    """Return the median step that noise makes from one measured rate to the next, in rad/s. They must be dense."""
    measured = measured_rates(configuration)
    if measured is None or len(measured.nodes) < FEWEST_READINGS:
        return np.inf
    return float(median(norm(np.diff(measured.values, 3, axis=0))) / np.sqrt(10))


def rate_offset(trajectory: Trajectory, noise: float | None = None) -> Array | None:
    """Return the measured minus the predicted rate at each node, if that is well above the noise.

    Far from the answer, momentum is nearly linear in π at the measured rate, and not at the predicted one. Near it, the
    predicted rate must serve: the measured one's noise would bias the fit.
    Thinned readings show neither their `noise` nor their spikes by their neighbours; see `rate_noise`.
    """
    measured = measured_rates(trajectory)
    if measured is None or len(measured.nodes) < FEWEST_READINGS:
        return None
    misses = measured.values - trajectory.rate[measured.nodes]
    if noise is None:
        noise = float(median(norm(np.diff(misses, axis=0))))
        misses = running_median(misses, 3)
    else:
        largest = _SPIKE * median(norm(misses))
        misses = np.clip(misses, -largest, largest)
    if not median(norm(misses)) >= ABOVE_NOISE * noise:
        return None
    return interpolated(np.arange(len(trajectory.rate)), measured.nodes, misses)


def interpolated(wanted: Array, given: Array, vectors: Array) -> Array:
    """Return, at the wanted times or nodes, the vectors that are known at the given ones."""
    return np.column_stack([np.interp(wanted, given, axis) for axis in vectors.T])


class Start:
    """The knots of an unbroken span that follows the state `before`, and the entries that restart at the first.

    Each interval is made to agree with its own data under the present inertials, however wrong those are. The fit's
    first step is then close to the papers' linear least squares. `last_seen` has the latest stamp of each channel.
    """

    def __init__(
        self, problem: Problem, span: Span, constants: Array, before: Array, afresh: bool, last_seen: Mapping[str, int]
    ) -> None:
        self.span = span
        self.afresh = afresh
        self._problem = problem
        self._constants = constants
        self._last_seen = last_seen
        self.all_knots = np.tile(before, (len(span), 1))
        self.restart_sigma = np.full(self.all_knots.shape, np.nan)
        self.restart_mean = np.zeros(self.all_knots.shape)
        self.rotation = exp(self.knots(ATTITUDE))[span.interval]  # the base's at each node, roughly
        if afresh or len(span) > 1:
            self._guess_motion(before)
        for state in problem.states if afresh else ():
            if state.restart is Restart.MOTION:
                self.restart(state.name)
        for component in problem.components:
            component.initialise(self)

    @cached_property
    def configuration(self) -> Configuration:
        """The robot at the present constants."""
        return Configuration(self._problem, self.span, self._constants)

    def knots(self, name: str) -> Array:
        """Return a view of one state in every knot."""
        return self.all_knots[:, self._problem.place[name]]

    def silence(self, channel: str) -> float:
        """Return the seconds since a channel's last reading; infinite if it has had none since the motion restarted."""
        stamp = self._last_seen.get(channel)
        return np.inf if stamp is None else (int(self.span.edges[0, 0]) - stamp) / SECOND

    def restart(self, name: str, sigma: float | None = None) -> None:
        """Let a state start afresh, with its own prior sigma or with another."""
        state = next(each for each in self._problem.states if each.name == name)
        place = self._problem.place[name]
        self.restart_sigma[0, place] = state.sigmas if sigma is None else sigma
        if state.diffuse:
            self.restart_mean[0, place] = self.all_knots[0, place]
        else:
            self.all_knots[:, place] = 0.0

    def _guess_motion(self, before: Array) -> None:
        span = self.span
        rates = self._interval_rates()
        attitude = exp(self.knots(ATTITUDE))
        for index, turn in enumerate(exp(rates[:-1] * span.durations[:-1, None])):
            attitude[index + 1] = attitude[index] @ turn
        rotation = attitude[span.interval] @ exp(rates[span.interval] * span.elapsed[:, None])
        correction = self._attitude_correction(rotation)
        self.rotation = correction[span.interval] @ rotation
        self.knots(ATTITUDE)[:] = log(correction @ attitude)
        momentum = apply(self.rotation, self.configuration.body.momentum(rates[span.interval]))
        self.knots(MOMENTUM)[:] = np.add.reduceat(momentum, span.firsts) / span.lengths[:, None]
        if self.afresh:
            shown = [sensor.centre_motion(self) for sensor in self._problem.sensors]
            for name, values in zip((POSITION, VELOCITY), zip(*shown, strict=True), strict=True):
                self.knots(name)[:] = next((each for each in reversed(values) if each is not None), 0.0)
        else:
            self.knots(ATTITUDE)[0] = before[self._problem.place[ATTITUDE]]
        self.knots(POSITION)[:] += (span.clock[span.firsts] - span.clock[0])[:, None] * self.knots(VELOCITY)

    def _attitude_correction(self, rotation: Array) -> Array:
        """Return the turn of each interval that takes the integrated rates onto the measured attitude."""
        found = (sensor.base_rotations(self.configuration) for sensor in self._problem.sensors)
        seen = next((each for each in found if each is not None), None)
        if seen is None:
            return np.tile(EYE, (len(self.span), 1, 1))
        misses = seen.values @ transposed(rotation[seen.nodes])
        overall = middle_rotation(misses[:FIRST_GUESS_READINGS]) if self.afresh else EYE
        wander = running_median(log(misses @ overall.T), FIRST_GUESS_READINGS) * (len(misses) >= FIRST_GUESS_READINGS)
        return exp(interpolated(self.span.firsts, seen.nodes, wander)) @ overall

    def _interval_rates(self) -> Array:
        """Return the base's mean angular velocity in each interval."""
        span = self.span
        if (measured := measured_rates(self.configuration)) is None:
            return np.zeros((len(span), 3))
        is_dense = len(measured.nodes) > _DENSE * len(span)
        rates = running_median(measured.values, FIRST_GUESS_READINGS) if is_dense else measured.values
        present, firsts, counts = np.unique(span.interval[measured.nodes], return_index=True, return_counts=True)
        return interpolated(np.arange(len(span)), present, np.add.reduceat(rates, firsts) / counts[:, None])
