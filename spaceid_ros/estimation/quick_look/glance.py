"""A span averaged to a few Hz, and read under any conventions."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from spaceid_ros.devices.base.commanded import Actuator, CommandedDevice
from spaceid_ros.devices.base.sensor import SensorDevice
from spaceid_ros.devices.joints import Joints
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.model.spatial import Array, apply, cross, from_quaternion, norm, to_quaternion
from spaceid_ros.signals.robust import running_median
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.span import Firing, Readings, Span

_STEP = 0.2  # s: an arm's motion bends little in this time, and the noise averages out
_STEPS_AN_INTERVAL = 2.5  # which lengthens the step as a spacecraft's slow motion lengthens the intervals
_FEWEST_STEPS = 50  # a shorter recording is cut more finely
_MOST_STEPS = 400  # of a longer one, the liveliest stretch is taken, which bounds the cost
_LAG = 15  # steps over which a quantity is differenced: over fewer the noise counts, over more a gyro's drift
_GAP = 3.0  # steps, and periods of a sensor, without a reading, that are not bridged
_NEIGHBOURS = 7  # readings, whose median three wild ones do not move
_WILD = 10.0  # times the usual change from one reading to the next, which neither noise nor motion gives


class Averaged(NamedTuple):
    """One channel's mean over each step."""

    value: Array  # a quaternion, for an orientation
    valid: Array


class _Actuator(NamedTuple):
    level: Array  # (steps, 6)
    axes: Array
    place: Array


def _is_wild(values: Array) -> Array:
    """Say which readings lie far from their neighbours. Nearly all are kept, and always two."""
    distances = norm(values - running_median(values, _NEIGHBOURS))
    usual_change = np.quantile(norm(np.diff(values, axis=0)), 0.75)
    return distances > max(_WILD * usual_change, np.quantile(distances, 0.75), np.sort(distances)[1])


class Glance:
    """Means over equal steps of time. The readings are as the problem's settings have mended them."""

    def __init__(self, problem: Problem, span: Span) -> None:
        self.problem = problem
        self.frames = span.frames
        self._times = np.cumsum(span.steps) - span.steps  # without the gaps, which are marked instead
        self._breaks = self._times[span.firsts[1:][span.fresh[1:]]]
        seconds = max(float(self._times[-1]), 1e-9)
        period = seconds / max([1, *map(len, span.readings.values())])
        usual = max(_STEP, float(np.median(span.durations)) / _STEPS_AN_INTERVAL)
        self.step = max(min(usual, seconds / _FEWEST_STEPS), period)
        self.is_short = seconds < usual * _FEWEST_STEPS  # too short to bear a search of all pairs of slips
        self._edges = self.step * np.arange(int(seconds / self.step) + 1)
        if len(self._edges) > _MOST_STEPS + 1:
            self._edges = self._liveliest(span)
        self.count = len(self._edges) - 1
        self.lag = min(_LAG, self.count // 6)
        self.stamps = np.interp(self._edges[1:] - self.step / 2, self._times, span.stamps / SECOND)  # s, of the middles
        self._positions = self._means(self._times, span.positions)
        self._velocities = self._means(self._times, span.velocities)
        self._actuators = {name: self._actuator(span, each) for name, each in span.firings.items()}
        found = {name: self._averaged(each) for name, each in span.readings.items()}
        self.channels = {name: each for name, each in found.items() if each is not None}
        self._stated = {c.name: mend for each in problem.settings.sensors for c, mend in each.mends().items()}

    def _liveliest(self, span: Span) -> Array:
        """Return the edges of the steps in which the most joints and actuators are at work."""
        efforts = np.column_stack([abs(span.velocities), *(norm(each.level) for each in span.firings.values())])
        efforts = self._means(self._times, efforts / np.maximum(efforts.max(axis=0), 1e-300))
        total = np.cumsum(np.r_[np.zeros((1, efforts.shape[1])), efforts], axis=0)
        start = int(np.sqrt(abs(total[_MOST_STEPS:] - total[:-_MOST_STEPS])).sum(axis=1).argmax())
        return self._edges[start : start + _MOST_STEPS + 1]

    def _means(self, times: Array, values: Array, holds: bool = False) -> Array:
        """Return the mean over each step of values that change linearly, or that each hold until the next."""
        flat = values.reshape(len(values), -1)
        steps = np.diff(times)[:, None]
        slopes = 0 * flat[1:] if holds else np.diff(flat, axis=0) / np.maximum(steps, 1e-12)
        areas = steps * (flat[:-1] + slopes * steps / 2)
        before = np.clip(np.searchsorted(times, self._edges, "right") - 1, 0, len(times) - 2)
        since = (self._edges - times[before])[:, None]
        sloped = np.clip(since, 0, steps[before])
        integral = (np.cumsum(areas, axis=0) - areas)[before] + since * flat[before]
        integral += slopes[before] * sloped * (since - sloped / 2) * (since > 0)
        return (np.diff(integral, axis=0) / self.step).reshape(len(integral) - 1, *values.shape[1:])

    def _actuator(self, span: Span, firing: Firing) -> _Actuator:
        strongest = norm(firing.level).argmax()
        is_placed = norm(firing.axes[:, 0]) > 0  # it has no pose in a part of the span where it never fired
        rows = np.where(is_placed, np.arange(len(is_placed)), strongest)
        middles = rows[np.searchsorted(self._times, self._edges[1:] - self.step / 2)]
        return _Actuator(
            self._means(self._times, firing.level, holds=True), firing.axes[middles], firing.place[middles]
        )

    def _averaged(self, readings: Readings) -> Averaged | None:
        unmeasured = np.isinf(readings.sigma)
        if self.problem.settings.table.enabled:  # what is never measured there does not move either
            unmeasured &= ~unmeasured.all(axis=0)
        readings = readings.select(~unmeasured.any(axis=1))
        if len(readings) < 2 or not self.count:
            return None
        readings = readings.select(~_is_wild(readings.value.reshape(len(readings), -1)))
        values = readings.value
        if values.ndim == 3:
            values = to_quaternion(values)
            values[1:] *= np.cumprod(np.where((values[1:] * values[:-1]).sum(axis=1) < 0, -1, 1))[:, None]
        times = self._times[readings.node]
        silences = np.diff(times)
        is_gap = silences > _GAP * max(self.step, float(np.median(silences)))
        starts = np.r_[-np.inf, times[-1], times[:-1][is_gap], self._breaks]
        ends = np.r_[times[0], np.inf, times[1:][is_gap], self._breaks]
        valid = ~((self._edges[1:, None] > starts) & (self._edges[:-1, None] <= ends)).any(axis=1)
        return Averaged(self._means(times, values), valid)

    @cached_property
    def active(self) -> dict[str, list[str]]:
        """The joints that move and the links that fire, by section."""
        robot = self.problem.robot
        moves = abs(self._velocities).sum(axis=0)
        found = {"joints": [joint.name for joint, each in zip(robot.joints, moves, strict=True) if each]}
        for actuator in self._actuators:
            if not actuator.is_net and actuator.name in robot.links:
                found.setdefault(actuator.device, []).append(actuator.name)
        return found

    def read(self, device: SensorDevice) -> dict[str, Averaged]:
        """Return a sensor's channels as they would be with these settings. Orientations become matrices."""
        mends = device.mends()
        found = {}
        for channel in device.channels:
            if channel.name in self.channels:
                value, valid = self.channels[channel.name]
                if mends:
                    value = value @ (mends[channel].matrix @ np.linalg.inv(self._stated[channel.name].matrix)).T
                found[channel.name] = Averaged(from_quaternion(value) if channel.is_orientation else value, valid)
        return found

    def joints(self, device: Joints) -> tuple[Array, Array]:
        """Return the joints' positions and velocities as they would be with these settings."""
        robot = self.problem.robot
        stated = self.problem.settings.joints.wiring(robot)
        positions = np.empty_like(self._positions)
        velocities = np.empty_like(self._velocities)
        for name, (joint, of_position, of_speed) in device.wiring(robot).items():
            source = robot.joint_index[stated[name][0]]
            positions[:, robot.joint_index[joint]] = self._positions[:, source] * of_position / stated[name][1]
            velocities[:, robot.joint_index[joint]] = self._velocities[:, source] * of_speed / stated[name][2]
        return positions, velocities

    def effort(self, device: CommandedDevice) -> Array:
        """Return the sum of a device's efforts in base axes, and their moment about its origin: (steps, 6)."""
        robot = self.problem.robot
        before = getattr(self.problem.settings, device.section).wiring(robot)
        meant = {before[name][0]: (link, sign * before[name][1]) for name, (link, sign) in device.wiring(robot).items()}
        total = np.zeros((self.count, 6))
        for actuator, (level, *_) in self._actuators.items():
            if actuator.device == device.section:
                link, sign = (None if actuator.is_net else meant.get(actuator.name)) or (actuator.name, 1.0)
                _, axes, place = self._actuators[Actuator(link, actuator.is_net, actuator.device)]
                force = apply(axes, level[:, :3])
                total += sign * np.hstack([force, apply(axes, level[:, 3:]) + cross(place, force)])
        return total

    def change(self, values: Array) -> Array:
        """Return by how much values change over each stretch of `lag` steps."""
        return values[self.lag :] - values[: -self.lag]

    def integral(self, rates: Array) -> Array:
        """Return the integral of these means up to the middle of each step."""
        return self.step * (np.cumsum(rates, axis=0) - rates / 2)

    def whole(self, valid: Array) -> Array:
        """Return which stretches of `lag` steps are valid from end to end."""
        return (self.change(np.cumsum(~valid)) == 0) & valid[: -self.lag]
