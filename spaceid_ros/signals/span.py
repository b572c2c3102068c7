"""A batch of aligned data, cut into the shooting intervals of the fit."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from spaceid_ros.devices import DEVICES
from spaceid_ros.devices.base.commanded import Actuator, CommandedDevice
from spaceid_ros.model.spatial import Array, apply, cross, norm
from spaceid_ros.signals.samples import SECOND

T = TypeVar("T", "Readings", "Firing", "Span")
_WIDE = 40  # numbers per node, beyond which a matrix product for each interval is quicker than `np.cumsum`,
_LONG = 160  # in intervals of up to this many nodes
_BLOCK_NODES = 400  # whose derivatives, of some hundred columns, stay in a processor's cache
_BY_INTERVAL = ("edges", "lengths", "fresh", "excited", "joint_noise", "joint_rate")
BY_NODE = ("stamps", "clock", "positions", "velocities", "since_switch")
_PUSHING = {each.section for each in DEVICES if isinstance(each, CommandedDevice) and each.pushes}
_LEAST_STEP_SHARE = 0.01  # of two steps together: a shorter one gives no usable second difference


@dataclass(frozen=True, eq=False)
class Readings:
    """One channel's readings, in time order."""

    node: Array  # the span's node at which each was taken
    value: Array
    sigma: Array
    shift: Array  # the delay, in seconds, that was taken off the stamp
    count: Array  # its white noise is that of a mean of so many of the sensor's readings, of which each has `sigma`

    def __len__(self) -> int:
        return len(self.node)

    def select(self, rows: Any) -> "Readings":
        """Return some of the readings."""
        return Readings(*(getattr(self, item.name)[rows] for item in fields(self)))


@dataclass(frozen=True, eq=False)
class Firing:
    """One actuator's commands, as means over the step from each node to the next."""

    level: Array  # (nodes, 6): up to two vectors in its own axes, such as a force and a torque
    slope: Array  # the rate of change of that
    axes: Array  # (nodes, 3, 3): from its frame to the base
    place: Array  # in the base frame

    @classmethod
    def idle(cls, nodes: int) -> "Firing":
        """Return an actuator that never fires."""
        return cls(np.zeros((nodes, 6)), np.zeros((nodes, 6)), np.zeros((nodes, 3, 3)), np.zeros((nodes, 3)))

    def select(self, rows: slice) -> "Firing":
        """Return a copy of some of the nodes."""
        return Firing(*(getattr(self, item.name)[rows].copy() for item in fields(self)))


def _joined(first: T, second: T, **others: Any) -> T:
    names = [item.name for item in fields(first) if item.name not in others]
    others.update({name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in names})
    return replace(first, **others)


@dataclass(frozen=True, eq=False)
class Span:
    """Nodes are the instants at which the model is evaluated. Where two intervals meet, each has its own node."""

    edges: Array  # (intervals, 2) stamps
    lengths: Array  # nodes in each interval
    fresh: Array  # per interval: its motion does not continue that of the one before
    excited: Array  # per interval: a joint moves or an actuator fires
    joint_noise: Array  # (intervals, joints): the density of the smoothed velocities' error, per √Hz
    joint_rate: Array  # per interval: how often the joints are read, in Hz
    stamps: Array  # per node, as are the next four
    clock: Array  # seconds since the timeline began
    positions: Array  # (nodes, joints), as is the next
    velocities: Array
    since_switch: Array  # seconds since an actuator last switched; infinite if none has
    firings: dict[Actuator, Firing]  # of the actuators that fire
    readings: dict[str, Readings]
    frames: dict[str, tuple[str, Array]]  # by channel: the link that carries its sensor, and the transform into it

    @classmethod
    def at_rest(cls, positions: Array) -> "Span":
        """Return one short interval without readings, in which the joints stand still in this pose."""
        stamps = np.array([0, 1])
        poses = np.tile(positions, (2, 1))
        interval = stamps[None], np.array([2]), np.ones(1, bool), np.zeros(1, bool), 0 * poses[:1], np.zeros(1)
        return cls(*interval, stamps, stamps / SECOND, poses, 0 * poses, np.full(2, np.inf), {}, {}, {})

    def __len__(self) -> int:
        return len(self.edges)

    @cached_property
    def firsts(self) -> Array:
        """The first node of each interval."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def lasts(self) -> Array:
        """The last node of each interval."""
        return np.cumsum(self.lengths) - 1

    @cached_property
    def interval(self) -> Array:
        """The index of the interval that each node lies in."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def durations(self) -> Array:
        """The length of each interval, in s."""
        return (self.edges[:, 1] - self.edges[:, 0]) / SECOND

    @cached_property
    def elapsed(self) -> Array:
        """The seconds from the start of each node's interval to that node."""
        return (self.stamps - self.edges[self.interval, 0]) / SECOND

    @cached_property
    def steps(self) -> Array:
        """The seconds from each node to the next of its interval, and 0 at an interval's end."""
        steps = np.diff(self.stamps, append=self.stamps[-1]) / SECOND
        steps[self.lasts] = 0.0
        return steps

    def firings_of(self, device: str) -> dict[Actuator, Firing]:
        """Return the firings of the device that has this section."""
        return {actuator: each for actuator, each in self.firings.items() if actuator.device == device}

    @property
    def _pushes(self) -> list[Firing]:
        return [each for actuator, each in self.firings.items() if actuator.device in _PUSHING]

    @cached_property
    def wrench(self) -> Array:
        """The commanded force and torque about the base's origin, in its axes, from each node to the next."""
        total = np.zeros((len(self.stamps), 6))
        for firing in self._pushes:
            force = apply(firing.axes, firing.level[:, :3])
            total += np.hstack([force, apply(firing.axes, firing.level[:, 3:]) + cross(firing.place, force)])
        return total

    @cached_property
    def impulses(self) -> Array:
        """The impulse that all actuators are commanded in each interval, in N s."""
        force = sum(norm(firing.level[:, :3]) for firing in self._pushes)
        return np.add.reduceat(force * self.steps, self.firsts)

    def newest_reading(self, otherwise: tuple[Array, int]) -> tuple[Array, int]:
        """Return the joints' positions at the newest reading and its stamp, or `otherwise` if there is no reading."""
        node = max((each.node[-1] for each in self.readings.values()), default=None)
        return otherwise if node is None else (self.positions[node].copy(), int(self.stamps[node]))

    def part(self, start: int, stop: int | None = None) -> "Span":
        """Return some consecutive intervals, as a copy that keeps nothing else alive."""
        intervals = slice(start, stop)
        low = int(self.lengths[:start].sum())
        nodes = slice(low, low + int(self.lengths[intervals].sum()))
        readings = {}
        for name, each in self.readings.items():
            inside = each.select((each.node >= low) & (each.node < nodes.stop))
            if len(inside):
                readings[name] = replace(inside, node=inside.node - low)
        firings = {
            actuator: each.select(nodes)
            for actuator, each in self.firings.items()
            if each.level[nodes].any() or each.slope[nodes].any()
        }
        arrays = {name: getattr(self, name)[intervals].copy() for name in _BY_INTERVAL}
        arrays |= {name: getattr(self, name)[nodes].copy() for name in BY_NODE}
        return Span(**arrays, firings=firings, readings=readings, frames=self.frames)

    @property
    def blocks(self) -> list[tuple[slice, "Span"]]:
        """The span in parts of a few whole intervals, each with its nodes.

        They are for integrating, and may lack the readings.
        """
        return self._blocks if len(self.stamps) > 2 * _BLOCK_NODES else [(slice(0, len(self.stamps)), self)]

    @cached_property
    def _blocks(self) -> list[tuple[slice, "Span"]]:
        starts = np.unique(self.firsts // _BLOCK_NODES, return_index=True)[1].tolist()
        bare = replace(self, firings={}, readings={})
        return [
            (slice(self.firsts[start], self.lasts[stop - 1] + 1), bare.part(start, stop))
            for start, stop in pairwise([*starts, len(self)])
        ]

    def followed_by(self, other: "Span") -> "Span":
        """Return the two spans as one."""
        readings = dict(self.readings)
        for name, each in other.readings.items():
            later = replace(each, node=each.node + len(self.stamps))
            readings[name] = _joined(readings[name], later) if name in readings else later
        firings = {
            actuator: _joined(*(span.firings.get(actuator) or Firing.idle(len(span.stamps)) for span in (self, other)))
            for actuator in self.firings | other.firings
        }
        return _joined(self, other, firings=firings, readings=readings, frames=self.frames | other.frames)

    def accumulated(self, increments: Array) -> Array:
        """Return, at each node, the sum of the increments of the earlier steps of its interval."""
        if self._suits_products(increments):
            return self._products(self._summing, increments)
        total = np.empty((len(self.stamps), *increments.shape[1:]))
        total[0] = 0.0
        np.cumsum(increments[: len(total) - 1], axis=0, out=total[1:])
        if len(self) > 1:
            total -= np.repeat(total[self.firsts], self.lengths, axis=0)
        return total

    def trapezoid(self, rates: Array) -> Array:
        """Return the integral from each interval's start, to second order."""
        if self._suits_products(rates):
            return self._products(self._integrating, rates)
        increments = rates[1:] + rates[:-1]
        increments *= (self.steps[:-1] / 2).reshape(-1, *[1] * (rates.ndim - 1))
        return self.accumulated(increments)

    def _suits_products(self, values: Array) -> bool:
        return values[0].size > _WIDE and self.lengths.max() <= _LONG

    def _products(self, matrices: list[Array], values: Array) -> Array:
        """Each interval's matrix times its rows of `values`."""
        rows = values.reshape(len(values), -1)
        result = np.empty((len(self.stamps), rows.shape[1]))
        for first, matrix in zip(self.firsts.tolist(), matrices, strict=True):
            np.matmul(matrix, rows[first : first + matrix.shape[1]], out=result[first : first + len(matrix)])
        return result.reshape(-1, *values.shape[1:])

    @cached_property
    def _summing(self) -> list[Array]:
        by_length = {length: np.tri(length, length - 1, -1) for length in set(self.lengths.tolist())}
        return [by_length[length] for length in self.lengths.tolist()]

    @cached_property
    def _integrating(self) -> list[Array]:
        matrices = []
        for first, summing in zip(self.firsts.tolist(), self._summing, strict=True):
            halves = summing * (self.steps[first : first + summing.shape[1]] / 2)
            matrix = np.zeros((len(summing), len(summing)))
            matrix[:, :-1] = halves
            matrix[:, 1:] += halves
            matrices.append(matrix)
        return matrices

    def integral(self, rates: Array) -> Array:
        """Integrate (nodes, 3) to fourth order: each step loses h³ f″ / 12, with f″ from its smooth ends."""
        inverse, curvature, bend = self._quadrature
        second = np.zeros_like(rates)
        second[1:-1] = np.diff((rates[1:] - rates[:-1]) * inverse, axis=0) * curvature
        return self.accumulated(
            (rates[1:] + rates[:-1]) * self.steps[:-1, None] / 2 - bend * (second[1:] + second[:-1])
        )

    @cached_property
    def _quadrature(self) -> tuple[Array, Array, Array]:
        steps = self.steps[:-1]
        is_switch = self.since_switch == 0
        kink = is_switch[1:-1] | is_switch[:-2]  # an actuator's lag acts over the step after a switch
        smooth = np.zeros(len(self.stamps))
        smooth[1:-1] = (np.minimum(steps[1:], steps[:-1]) > _LEAST_STEP_SHARE * (steps[1:] + steps[:-1])) & ~kink
        curvature = 2 * smooth[1:-1] / np.maximum(steps[1:] + steps[:-1], 1e-9)
        bend = steps**3 / 12 / np.maximum(smooth[1:] + smooth[:-1], 1)
        return 1 / np.maximum(steps, 1e-9)[:, None], curvature[:, None], bend[:, None]
