"""A stretch of aligned data, cut into short segments, with all that does not depend on the unknowns worked out."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from spaceid_ros.model.kinematics import FrameMotion
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND

T = TypeVar("T", "Readings", "Span")


@dataclass(frozen=True, eq=False)
class Readings:
    """One channel's readings, in time order."""

    node: Array  # the span's node at which each was taken
    value: Array
    sigma: Array
    shift: Array  # the delay, in seconds, that was taken off the stamp
    mount: Array  # (n, 3, 6): the sensor's rotation, position, angular and linear velocity against the base
    ahead: Array  # the same at the next node, an instant later; only the accelerometer needs it

    def __len__(self) -> int:
        return len(self.node)

    def select(self, rows: Any) -> "Readings":
        return Readings(*(getattr(self, item.name)[rows] for item in fields(self)))


def packed(motion: FrameMotion) -> Array:
    return np.concatenate([motion.rotation, np.stack(motion[1:], axis=-1)], axis=-1)


def unpacked(mount: Array) -> FrameMotion:
    return FrameMotion(mount[:, :, :3], mount[:, :, 3], mount[:, :, 4], mount[:, :, 5])


def _joined(first: T, second: T, **others: Any) -> T:
    names = [item.name for item in fields(first) if item.name not in others]
    others.update({name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in names})
    return replace(first, **others)


@dataclass(frozen=True, eq=False)
class Span:
    """Nodes are the instants at which the model is evaluated. Where two segments meet, each has its own node."""

    edges: Array  # (segments, 2) stamps
    lengths: Array  # nodes in each segment
    fresh: Array  # per segment: its motion does not continue that of the one before
    excited: Array  # per segment: a joint moves or a thruster fires
    blur: Array  # per segment and joint: the basis's six momentum rows, with that joint's blur as the only velocity
    stamps: Array  # per node, as are the next four
    clock: Array  # seconds since the timeline began
    basis: Array  # see `momentum_basis`
    wrench: Array  # see `ThrustStream.mean_wrenches`
    kink: Array  # a thruster switches here
    readings: dict[str, Readings]

    def __len__(self) -> int:
        return len(self.edges)

    @cached_property
    def firsts(self) -> Array:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def lasts(self) -> Array:
        return np.cumsum(self.lengths) - 1

    @cached_property
    def segment(self) -> Array:
        """Of each node."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def durations(self) -> Array:
        return (self.edges[:, 1] - self.edges[:, 0]) / SECOND

    @cached_property
    def elapsed(self) -> Array:
        """Seconds from each node's segment start."""
        return (self.stamps - self.edges[self.segment, 0]) / SECOND

    @cached_property
    def steps(self) -> Array:
        """Seconds from each node to the next of its segment; 0 at a segment's end."""
        steps = np.diff(self.stamps, append=self.stamps[-1]) / SECOND
        steps[self.lasts] = 0.0
        return steps

    def newest_reading(self, otherwise: tuple[Array, int]) -> tuple[Array, int]:
        """The momentum basis at that instant, and its stamp."""
        node = max((each.node[-1] for each in self.readings.values()), default=None)
        return otherwise if node is None else (self.basis[node].copy(), int(self.stamps[node]))

    def part(self, start: int, stop: int | None = None) -> "Span":
        """Some consecutive segments, as a copy that keeps nothing else alive."""
        segments = slice(start, stop)
        low = int(self.lengths[:start].sum())
        high = low + int(self.lengths[segments].sum())
        readings = {}
        for name, each in self.readings.items():
            inside = each.select((each.node >= low) & (each.node < high))
            if len(inside):
                readings[name] = replace(inside, node=inside.node - low)
        by_segment = (each[segments].copy() for each in (self.edges, self.lengths, self.fresh, self.excited, self.blur))
        by_node = (each[low:high].copy() for each in (self.stamps, self.clock, self.basis, self.wrench, self.kink))
        return Span(*by_segment, *by_node, readings)  # type: ignore[call-arg,arg-type]

    def followed_by(self, other: "Span") -> "Span":
        readings = dict(self.readings)
        for name, each in other.readings.items():
            later = replace(each, node=each.node + len(self.stamps))
            readings[name] = _joined(readings[name], later) if name in readings else later
        return _joined(self, other, readings=readings)

    def accumulated(self, increments: Array) -> Array:
        """At each node, the sum of the increments of the earlier intervals of its segment."""
        total = np.empty((len(self.stamps), *increments.shape[1:]))
        total[0] = 0.0
        np.cumsum(increments[: len(total) - 1], axis=0, out=total[1:])
        if len(self) > 1:
            total -= np.repeat(total[self.firsts], self.lengths, axis=0)
        return total

    def trapezoid(self, rates: Array) -> Array:
        """The integral from each segment's start, to second order."""
        increments = rates[1:] + rates[:-1]
        increments *= (self.steps[:-1] / 2).reshape(-1, *[1] * (rates.ndim - 1))
        return self.accumulated(increments)

    def integral(self, rates: Array) -> Array:
        """The same to fourth order, for (nodes, 3): each interval loses h³ f″ / 12, with f″ from its smooth ends."""
        inverse, curvature, bend = self._quadrature
        second = np.zeros_like(rates)
        second[1:-1] = np.diff((rates[1:] - rates[:-1]) * inverse, axis=0) * curvature
        return self.accumulated(
            (rates[1:] + rates[:-1]) * self.steps[:-1, None] / 2 - bend * (second[1:] + second[:-1])
        )

    @cached_property
    def _quadrature(self) -> tuple[Array, Array, Array]:
        steps = self.steps[:-1]
        smooth = np.zeros(len(self.stamps))
        smooth[1:-1] = (np.minimum(steps[1:], steps[:-1]) > 0.01 * (steps[1:] + steps[:-1])) & ~self.kink[1:-1]
        curvature = 2 * smooth[1:-1] / np.maximum(steps[1:] + steps[:-1], 1e-9)
        bend = steps**3 / 12 / np.maximum(smooth[1:] + smooth[:-1], 1)
        return 1 / np.maximum(steps, 1e-9)[:, None], curvature[:, None], bend[:, None]
