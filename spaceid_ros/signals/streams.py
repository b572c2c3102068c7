"""All of a robot's inputs, held in order, and aligned into spans on demand."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from spaceid_ros.devices.base.commanded import Actuator
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import Settings
from spaceid_ros.signals.cells import WIDEST, Cells, is_dense, widths_of
from spaceid_ros.signals.channels import CHANNELS, Measured, SensorStream
from spaceid_ros.signals.commands import CommandStream
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.grid import Grid
from spaceid_ros.signals.joints import JointStream
from spaceid_ros.signals.reduction import TERMS, reduced_channel
from spaceid_ros.signals.samples import SECOND, Sample, StaticFrame
from spaceid_ros.signals.span import Firing, Readings, Span

_INSTANT = 10_000  # ns over which a velocity is differenced to give an acceleration
_CELLS_PER_CYCLE = 10  # of the quickest soft mode that is stated, whose amplitude then loses under 0.01%
_KEPT = SECOND  # of earlier readings, since a delay may shift them into a span
_Found = dict[str, tuple[SensorStream, Measured]]  # by channel


class Streams:
    """The joints, the commands and each sensor. `shifts` has each sensor's delay, in nanoseconds."""

    def __init__(self, robot: Robot, settings: Settings, log: FaultLog) -> None:
        self._robot = robot
        self._log = log
        self.frames = Frames(robot)
        self.joints = JointStream(robot, settings, log)
        self.commands = [CommandStream(device, self.frames, log) for device in settings.commanded]
        self.sensors = {kind: SensorStream(kind, device, log) for device in settings.sensors for kind in device.samples}
        self.shifts = {device.section: round((device.delay or 0) * SECOND) for device in settings.sensors}
        self.holding = False  # whether the target is held, which silences the sensors that watch it
        self._joints_end: Array | None = None
        self._widest = min([WIDEST, *(int(SECOND / (_CELLS_PER_CYCLE * each)) for each in settings.modes.frequencies)])
        self._takers: dict[type, Callable[[Any], None]] = {JointSample: self.joints.add, StaticFrame: self.frames.add}
        self._takers |= {kind: stream.add for kind, stream in self.sensors.items()}
        for device, stream in zip(settings.commanded, self.commands, strict=True):
            self._takers |= dict.fromkeys(device.sample_types, stream.add)

    @property
    def first_firing(self) -> int | None:
        """The stamp of the first command to any actuator that was not zero."""
        return min((each.first_firing for each in self.commands if each.first_firing is not None), default=None)

    def add(self, sample: Sample) -> None:
        """Pass a sample to its stream. One that the settings do not ask for is dropped."""
        if take := self._takers.get(type(sample)):
            take(sample)

    def measured(self) -> tuple[int, int] | None:
        """Return the first and last instant at which any sensor has a reading."""
        held = [(s.buffer.stamps, self.shifts[s.device.section]) for s in self.sensors.values() if s.buffer.stamps]
        if not held:
            return None
        return min(stamps[0] - shift for stamps, shift in held), max(stamps[-1] - shift for stamps, shift in held)

    def forget_before(self, stamp: int) -> None:
        """Free the samples that no span from this stamp on will need."""
        self.joints.forget_before(stamp)
        for commands in self.commands:
            commands.forget_before(stamp)
        for stream in self.sensors.values():
            stream.buffer.drop(stream.buffer.index(stamp - _KEPT))

    def clear_motion(self) -> None:
        """Forget the joints' and the sensors' readings. Commands still hold."""
        self.joints.clear()
        for stream in self.sensors.values():
            stream.buffer.drop(len(stream.buffer.stamps))

    def span(self, edges: Array, origin: int, continues: int | None, final: bool = False) -> Span | None:
        """Return the intervals `edges` in which the joints are known. `continues` is where the motion so far has ended.

        A `final` span is not asked for again: its faults are counted, and the next one starts from its end.
        """
        widest = int(widths_of(edges, self._widest).max())
        track = self.joints.track(int(edges[0, 0]), int(edges[-1, 1]), widest, self._rate_period(edges))
        edges = edges[track.covers(edges)]
        if not len(edges):
            return None
        start = int(edges[0, 0])
        end = int(edges[-1, 1])
        profiles = {stream: stream.profiles(start, end) for stream in self.commands}
        switches = [profile.stamps for each in profiles.values() for profile in each.values()]
        found = self._measurements(start, end, self.sensors.values())
        switched = np.sort(np.concatenate([edges[:0, 0], *(each[1:] for each in switches)]))
        widest *= not track.outruns_rate
        dense = [name for name, (_, measured) in found.items() if is_dense(measured.stamps, widest)]
        cells = self._reduce(found, dense, edges, switched) if dense or track.is_dense else None
        wanted = [*switches, *(measured.stamps for _, measured in found.values())]
        wanted += [measured.stamps + _INSTANT for name, (_, measured) in found.items() if CHANNELS[name].is_change]
        grid = Grid(edges, wanted)
        firsts = np.cumsum(grid.lengths) - grid.lengths
        joints = track.at(grid.stamps, firsts, self._joints_end if start == continues else None, cells)
        kinematics = Kinematics(self._robot, joints.positions, joints.velocities)
        firings: dict[Actuator, Firing] = {}
        for stream, commanded in profiles.items():
            firings |= stream.firings(commanded, grid.stamps, kinematics)
        fired = np.zeros(len(grid.stamps), bool)
        for firing in firings.values():
            firing.level[firsts + grid.lengths - 1] = 0.0
            fired |= firing.level.any(axis=1)
        if final:
            self._joints_end = joints.positions[-1].copy()
            self._log.count("outliers", track.spikes(start, end))
            self._log.count("outliers", sum(grid.holds(found[name][1].gated).sum() for name in dense))
            self._log.count("invalid", sum(len(measured.dropped) for _, measured in found.values()))
        readings = {name: self._readings(*each, grid) for name, each in found.items()}
        return Span(
            edges,
            grid.lengths,
            fresh=np.r_[start != continues, edges[1:, 0] != edges[:-1, 1]],
            excited=joints.moving | np.logical_or.reduceat(fired, firsts),
            joint_noise=joints.noise,
            joint_rate=np.full(len(edges), SECOND / max(self.joints.period(), 1)),
            stamps=grid.stamps,
            clock=(grid.stamps - origin) / SECOND,
            positions=joints.positions,
            velocities=joints.velocities,
            since_switch=_since(switched, grid.stamps),
            firings=firings,
            readings={name: each for name, each in readings.items() if len(each)},
            frames={
                name: self.frames.locate(s.frame or "", f"{s.device.section} frame") for name, (s, _) in found.items()
            },
        )

    def _rate_period(self, edges: Array) -> float:
        """The time between two readings of the quickest sensor of a rate, up to a cell's width; 0 without any."""
        rates = (each.buffer for each in self.sensors.values() if any(channel.shows_rate for channel in each.channels))
        count = max((each.index(edges[-1, 1]) - each.index(edges[0, 0]) for each in rates), default=0)
        return min((edges[-1, 1] - edges[0, 0]) / count, self._widest) if count else 0.0

    def _reduce(self, found: _Found, dense: list[str], edges: Array, switches: Array) -> tuple[Cells, Array]:
        """Replace the `dense` channels by reduced ones. Return the cells, and those in which the joints may be quick.

        A rate and the joints that drive it must be averaged alike. So the joints follow where a rate is reduced.
        """
        sparse = [measured.stamps for name, (_, measured) in found.items() if name not in dense]
        cells = Cells.around(edges, widths_of(edges, self._widest), sparse)
        inside = (cells.centres >= edges[0, 0]) & (cells.centres <= edges[-1, 1])
        may_be_quick = np.full(len(inside), not any(CHANNELS[name].shows_rate for name in dense))
        reach = TERMS * self._widest
        streams = dict.fromkeys(found[name][0] for name in dense)
        for name, (stream, measured) in self._measurements(edges[0, 0] - reach, edges[-1, 1] + reach, streams).items():
            if name in dense and len(measured.stamps) >= len(found[name][1].stamps):
                fewer, halved = reduced_channel(measured, cells, switches)
                found[name] = stream, fewer._replace(dropped=found[name][1].dropped)
                may_be_quick[halved] |= CHANNELS[name].shows_rate
        return cells, may_be_quick & inside

    def _measurements(self, start: int, end: int, streams: Iterable[SensorStream]) -> _Found:
        found = {}
        for stream in streams:
            if not (self.holding and stream.device.watches_target):
                shift = self.shifts[stream.device.section]
                for name, measured in stream.between(start + shift, end + shift).items():
                    found[name] = stream, measured._replace(stamps=measured.stamps - shift)
        return found

    def _readings(self, stream: SensorStream, measured: Measured, grid: Grid) -> Readings:
        inside = grid.holds(measured.stamps)
        nodes = grid.nodes(measured.stamps[inside])
        shift = np.full(len(nodes), self.shifts[stream.device.section] / SECOND)
        return Readings(nodes, measured.values[inside], measured.sigma[inside], shift, measured.counts[inside])


def _since(events: Array, stamps: Array) -> Array:
    """The seconds from the latest of the sorted events to each stamp; infinite before the first."""
    latest = np.searchsorted(events, stamps, "right") - 1
    return np.where(latest >= 0, (stamps - events[latest]) / SECOND, np.inf) if len(events) else np.inf + 0.0 * stamps
