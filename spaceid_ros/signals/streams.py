"""All of a robot's inputs, held in order, and aligned into spans on demand."""

import numpy as np

from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import Settings
from spaceid_ros.signals.channels import PAIRS, Measured, SensorStream
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.grid import Grid
from spaceid_ros.signals.joints import JointStream
from spaceid_ros.signals.samples import SECOND, JointSample, Sample, StaticFrame, ThrustSample, WrenchSample
from spaceid_ros.signals.span import Readings, Span
from spaceid_ros.signals.thrust import ThrustStream

_INSTANT = 10_000  # ns over which a velocity is differenced to give an acceleration
_KEPT = SECOND  # of earlier readings, since a delay may shift them into a span


class Streams:
    """The joints, the thrust and each sensor. `shifts` has each sensor's delay, in nanoseconds."""

    def __init__(self, robot: Robot, settings: Settings, log: FaultLog) -> None:
        self._robot = robot
        self._log = log
        self.frames = Frames(robot)
        self.joints = JointStream(robot, settings, log)
        self.thrust = ThrustStream(settings.thrusters, self.frames, log)
        used = {"odometry" if source == "twist" else source for source in settings.topics}
        streams = {kind: SensorStream(kind, settings, log) for kind in PAIRS}
        self.sensors = {kind: stream for kind, stream in streams.items() if stream.sensor in used}
        self._thrusting = "thrusters" in used
        self.shifts = {
            s.sensor: round((getattr(settings, s.sensor).delay or 0) * SECOND) for s in self.sensors.values()
        }
        self._joints_end: Array | None = None
        self.muted: set[str] = set()  # sensors whose readings are left out of spans

    def add(self, sample: Sample) -> None:
        """Pass a sample to its stream. One that the settings do not ask for is dropped."""
        if isinstance(sample, JointSample):
            self.joints.add(sample)
        elif isinstance(sample, ThrustSample | WrenchSample):
            if self._thrusting:
                self.thrust.add(sample)
        elif isinstance(sample, StaticFrame):
            self.frames.add(sample)
        elif stream := self.sensors.get(type(sample)):
            stream.add(sample)

    def measured(self) -> tuple[int, int] | None:
        """Return the first and last instant at which any sensor has a reading."""
        held = [(s.buffer.stamps, self.shifts[s.sensor]) for s in self.sensors.values() if s.buffer.stamps]
        if not held:
            return None
        return min(stamps[0] - shift for stamps, shift in held), max(stamps[-1] - shift for stamps, shift in held)

    def forget_before(self, stamp: int) -> None:
        """Free the samples that no span from this stamp on will need."""
        self.joints.forget_before(stamp)
        self.thrust.forget_before(stamp)
        for stream in self.sensors.values():
            stream.buffer.drop(stream.buffer.index(stamp - _KEPT))

    def clear_motion(self) -> None:
        """Forget the joints' and the sensors' readings. Thrust commands still hold."""
        self.joints.clear()
        for stream in self.sensors.values():
            stream.buffer.drop(len(stream.buffer.stamps))

    def span(self, edges: Array, origin: int, continues: int | None, final: bool = False) -> Span | None:
        """Return the intervals `edges` in which the joints are known. `continues` is where the motion so far has ended.

        A `final` span is not asked for again: its faults are counted, and the next one starts from its end.
        """
        track = self.joints.track(int(edges[0, 0]), int(edges[-1, 1]))
        edges = edges[track.covers(edges)]
        if not len(edges):
            return None
        start = int(edges[0, 0])
        end = int(edges[-1, 1])
        profiles = self.thrust.profiles(start, end)
        switches = np.concatenate([edges[:0, 0], *(profile.stamps for profile in profiles.values())])
        found = self._measurements(start, end)
        wanted = [switches, *(measured.stamps for _, measured in found.values())]
        if "acceleration" in found:
            wanted.append(found["acceleration"][1].stamps + _INSTANT)
        grid = Grid(edges, wanted)
        firsts = np.cumsum(grid.lengths) - grid.lengths
        joints = track.at(grid.stamps, firsts, self._joints_end if start == continues else None)
        firings = self.thrust.firings(
            profiles, grid.stamps, Kinematics(self._robot, joints.positions, joints.velocities)
        )
        fired = np.zeros(len(grid.stamps), bool)
        for firing in firings.values():
            firing.level[firsts + grid.lengths - 1] = 0.0
            fired |= firing.level.any(axis=1)
        if final:
            self._joints_end = joints.positions[-1].copy()
            self._log.count("outliers", track.spikes(start, end))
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
            since_switch=_since(
                np.concatenate([edges[:0, 0], *(p.stamps[1:] for p in profiles.values())]), grid.stamps
            ),
            firings=firings,
            readings={name: each for name, each in readings.items() if len(each)},
            frames={name: self.frames.locate(s.frame or "", f"{s.sensor} frame") for name, (s, _) in found.items()},
        )

    def _measurements(self, start: int, end: int) -> dict[str, tuple[SensorStream, Measured]]:
        found = {}
        for stream in self.sensors.values():
            if stream.sensor not in self.muted:
                shift = self.shifts[stream.sensor]
                for name, measured in stream.between(start + shift, end + shift).items():
                    found[name] = stream, measured._replace(stamps=measured.stamps - shift)
        return found

    def _readings(self, stream: SensorStream, measured: Measured, grid: Grid) -> Readings:
        inside = grid.holds(measured.stamps)
        nodes = grid.nodes(measured.stamps[inside])
        shift = np.full(len(nodes), self.shifts[stream.sensor] / SECOND)
        return Readings(nodes, measured.values[inside], measured.sigma[inside], shift)


def _since(events: Array, stamps: Array) -> Array:
    """The seconds from the latest event to each stamp; infinite before the first."""
    events = np.sort(events)
    latest = np.searchsorted(events, stamps, "right") - 1
    return np.where(latest >= 0, (stamps - events[latest]) / SECOND, np.inf) if len(events) else np.inf + 0.0 * stamps
