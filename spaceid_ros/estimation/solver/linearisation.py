"""A batch of data with the states that it is linearised about, and that linearisation."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from spaceid_ros.estimation.dynamics.input_noise import InputNoise
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.sensitivity import Wanted, derivatives
from spaceid_ros.estimation.dynamics.sensor import Residual, Sensor
from spaceid_ros.estimation.dynamics.shooting import Trajectory
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.smoother import Chain, Transitions, condensed
from spaceid_ros.estimation.solver.tuning import Levels, Weighted
from spaceid_ros.estimation.work import Work, work_of
from spaceid_ros.model.spatial import Array, apply
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.span import Span

Errors = dict[str, Array]  # by channel: (readings, 3)
_NUMBERS_AT_A_TIME = 200_000  # of weighted data, which stay in a processor's cache


@dataclass(frozen=True, eq=False)
class Batch:
    """Shooting intervals. Each array has a row for each."""

    span: Span
    knots: Array  # the state at its start
    restart_sigma: Array  # for an entry that owes nothing to the interval before, its prior sigma; or else NaN
    restart_mean: Array
    ignored: Array  # by channel: its readings are left out

    def __len__(self) -> int:
        return len(self.span)

    @cached_property
    def restarted(self) -> Array:
        """Which entries of each knot start afresh."""
        return ~np.isnan(self.restart_sigma)

    def part(self, start: int, stop: int | None = None) -> "Batch":
        """Return some consecutive intervals."""
        arrays = (getattr(self, each.name)[start:stop] for each in fields(self)[1:])
        return Batch(self.span.part(start, stop), *arrays)

    def followed_by(self, other: "Batch") -> "Batch":
        """Return the two batches as one."""
        arrays = (np.concatenate([getattr(self, each.name), getattr(other, each.name)]) for each in fields(self)[1:])
        return Batch(self.span.followed_by(other.span), *arrays)

    def trajectory(self, problem: Problem, constants: Array) -> Trajectory:
        """Return the motion from the knots."""
        return Trajectory(problem, self.span, constants, self.knots, self.restarted)


def linearise(
    batch: Batch, trajectory: Trajectory, prior: Belief, withheld: bool = False, rate_offset: Array | float = 0.0
) -> Work["Linearisation"]:
    """With `withheld`, the sensors that need a close start are left out. For `rate_offset`, see `derivatives`."""
    problem = trajectory.problem
    span = batch.span
    yield work_of(2 * len(span.stamps), problem.constant_count)
    owners = {name: each for each in problem.sensors for name in each.channels if name in span.readings}
    sensors = {
        name: owners[name] for name in CHANNELS if name in owners and not (withheld and owners[name].needs_close_start)
    }
    residuals = {name: sensor.residual(trajectory, name) for name, sensor in sensors.items()}
    input_noise = InputNoise(trajectory, residuals)
    yield work_of(len(span.stamps), problem.constant_count)
    wanted = [Wanted(each.partials, span.readings[name].node) for name, each in residuals.items()]
    of_residuals, ends, of_ends = yield from derivatives(trajectory, wanted, rate_offset)
    arriving = np.where(batch.restarted, batch.restart_mean, np.vstack([prior.state, ends[:-1]]))
    transitions = Transitions(of_ends, 1.0 * ~batch.restarted, problem.minus(arriving, batch.knots))
    jacobians = dict(zip(residuals, of_residuals, strict=True))
    return Linearisation(batch, trajectory, prior, sensors, residuals, jacobians, input_noise, ends[-1], transitions)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A batch's residuals and transitions, with their Jacobians, about its knots and the constants of `prior`."""

    batch: Batch
    trajectory: Trajectory
    prior: Belief
    sensors: dict[str, Sensor]  # by channel, as are the next two
    residuals: dict[str, Residual]
    jacobians: dict[str, Array]  # of the predictions by x and θ: (readings, 3, columns)
    input_noise: InputNoise
    end: Array  # the state at the last interval's end
    transitions: Transitions

    @property
    def span(self) -> Span:
        """The batch's data."""
        return self.batch.span

    @property
    def problem(self) -> Problem:
        """The variables by which it is linearised."""
        return self.trajectory.problem

    @cached_property
    def unit_sigmas(self) -> dict[str, Array]:
        """The sigmas that each process noise has at unit level, in the shape of the knots."""
        found = {}
        for noise in self.problem.process_noises:
            found[noise.name] = np.zeros(self.batch.knots.shape)
            found[noise.name][:, self.problem.place[noise.state]] = noise.sigmas(self.trajectory)
        return found

    def process_sigmas(self, levels: Levels) -> Array:
        """Return the sigma of all that enters each knot anew, given the process noises' levels."""
        variances = np.nan_to_num(self.batch.restart_sigma) ** 2
        for noise in self.problem.process_noises:
            variances = variances + (levels.get(noise.name, noise.floor) * self.unit_sigmas[noise.name]) ** 2
        return np.sqrt(variances)

    def intervals(self, channel: str) -> Array:
        """Return the interval of each of a channel's readings."""
        return self.span.interval[self.span.readings[channel].node]

    def errors(self, constants: Array, changes: Array | None = None) -> Errors:
        """Return the residuals, to first order, at other constants and with the knots changed."""
        size = self.problem.state_count
        offsets = constants - self.prior.constants
        found = {}
        for name, jacobian in self.jacobians.items():
            found[name] = self.residuals[name].error - jacobian[:, :, size:] @ offsets
            if changes is not None:
                found[name] -= apply(jacobian[:, :, :size], changes[self.intervals(name)])
        return found

    def chain(self, weighted: dict[str, Weighted]) -> Work[Chain]:
        """Weigh the residuals, and sort them by interval."""
        weights = {name: each.weights for name, each in weighted.items()}
        intervals = {name: self.intervals(name) for name in weights}
        errors = {name: self.residuals[name].error * weight for name, weight in weights.items()}
        width = self.transitions.jacobians.shape[2] + 1

        def rows_of(first: int, stop: int) -> list[Array]:
            readings = {name: slice(*np.searchsorted(each, (first, stop))) for name, each in intervals.items()}
            inside = np.concatenate([np.zeros(0, int), *(intervals[name][own] for name, own in readings.items())])
            places = np.argsort(np.argsort(inside, kind="stable"))
            rows = np.empty((len(inside), 3, width))
            for name, own in readings.items():
                taken, places = np.split(places, [own.stop - own.start])
                rows[taken, :, :-1] = self.jacobians[name][own] * weights[name][own, :, None]
                rows[taken, :, -1] = errors[name][own]
            bounds = 3 * np.cumsum(np.bincount(inside - first, minlength=stop - first))
            return np.split(rows.reshape(-1, width), bounds[:-1])

        readings_each = sum(map(len, weights.values())) / len(self.span)
        stride = max(int(_NUMBERS_AT_A_TIME / (3 * readings_each * width + 1)), 1)
        return condensed(rows_of, self.transitions, stride)
