"""Decides when data are complete, and cuts them into shooting intervals."""

from dataclasses import replace
from math import hypot
from operator import sub
from statistics import median

import numpy as np

from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.joints import SILENT_PERIODS
from spaceid_ros.signals.samples import HELD, SECOND, Sample, StaticFrame
from spaceid_ros.signals.screening import Screen
from spaceid_ros.signals.span import Span
from spaceid_ros.signals.streams import Streams
from spaceid_ros.signals.timeline import EARLIEST, LATEST, Timeline

INTERVAL = SECOND // 2  # the longest interval, unless the joints are sampled more slowly
_SLOW_INTERVAL = 10 * SECOND  # the longest of a spacecraft, whose telemetry is sparse and whose motion is slow,
_SLOW_WITHOUT_RATES = 5 * SECOND  # the same where no sensor reads its rate,
_SLOW_READINGS = 25  # and the readings of its quickest sensor that such an interval holds
_INTERVAL_TURN = 0.2  # rad
_LEAST_WAIT = SECOND // 4  # for late samples, before an interval counts as complete
_NEARLY_LATE = 0.5  # of the wait: a later sample lengthens it,
_WAIT_MARGIN = 1.25  # to this many times its lateness
_WAIT_MEMORY = 100  # spans in which such an extra wait falls e times
_SILENCE = 2 * SECOND  # after which the joints are no longer waited for
_STAMP_RANGE = 2**62  # ns, so that sums of stamps fit into 64 bits
_KEPT_AT_START = 2 * EARLIEST  # of samples, until a first interval can be cut
_RETRY = SECOND // 20  # between two looks for a complete interval
_NEXT_DUE = 0.9  # of the last interval, after which the next may be complete
_EARLY_END = 0.02  # of an interval, by which it may end early to meet a joint sample,
_LATE_END = INTERVAL // 5  # or late by this long,
_LATE_END_PERIODS = 1.5  # or by so many of the joints' periods
_NEAR_READINGS = 3  # on each side of an interval's start, which show the period and the spin
_GAP = SECOND  # a sensor's longer silence is a gap,
_GAP_PERIODS = 5  # if it is also this many of its periods
_PERIOD_GROWTH = 2  # the most by which that period grows from one span to the next


class Feed:
    """Samples go in as they arrive; spans come out in order, each instant in exactly one."""

    def __init__(self, robot: Robot, settings: Settings, log: FaultLog) -> None:
        self.streams = Streams(robot, settings, log)
        self.streams.frames.warn = log.warn
        self._screen = Screen(robot, settings, self.streams.frames, log)
        self.streams.joints.rounding_noise = self._screen.joint_rounding_noise
        for stream in self.streams.sensors.values():
            stream.shown = self._screen.shown
        self._log = log
        sensors = settings.sensors
        self._is_spacecraft = any(each.of_spacecraft for each in sensors) and not any(s.tracks_place for s in sensors)
        self._is_spacecraft &= not settings.bearing.enabled  # a long interval would hold much of a swing
        self._rates = [  # each stream that reads a rate, that rate's place among its channels, and its absurd size
            (stream, index, channel.absurd)
            for stream in self.streams.sensors.values()
            for index, channel in enumerate(stream.channels)
            if channel.shows_rate
        ]
        self._timeline = Timeline(log)
        self._wait = _LEAST_WAIT
        self._cursor: int | None = None  # all before it has been handed out
        self._continues: int | None = None  # where the last span ended
        self._due = -_STAMP_RANGE
        self._heard: dict[str, tuple[int, int]] = {}  # by channel: the last stamp, and the period
        self._jump: list[Sample] = []
        self._went_back = False
        self._taken = 0
        self.origin = 0  # where this timeline's first interval begins

    @property
    def newest(self) -> int:
        """The latest stamp of this timeline, or 0 before any."""
        return self._timeline.newest or 0

    @property
    def backlog(self) -> int:
        """The time that the samples cover since the last `take`."""
        return self.newest - self._taken

    @property
    def jumped(self) -> bool:
        """Whether time has jumped. Take what is left with `take`, then call `follow_jump`."""
        return bool(self._jump)

    def add(self, sample: Sample) -> bool:
        """Take a sample, and return whether there may now be something to `take`.

        Raises `InputError` for a sample of the wrong shape.
        """
        passed = self._screen.passed(sample)
        return passed is not None and self._add(passed)

    def _add(self, sample: Sample) -> bool:
        stamp = sample.stamp
        if isinstance(sample, StaticFrame):
            self.streams.add(sample)
            return False
        if not 0 <= stamp < _STAMP_RANGE:
            self._log.count("invalid")
            return False
        before = self._timeline.newest or 0
        if not self._timeline.admits(stamp):
            if stamp < before and type(sample) in HELD:
                self.streams.add(sample)  # however old, a command holds until the next
            self._jump = self._timeline.hold(sample)
            self._went_back = stamp < before
            return self.jumped
        if not before:
            self._taken = stamp
        if before - stamp > _NEARLY_LATE * self._wait:
            self._wait = min(max(self._wait, int(_WAIT_MARGIN * (before - stamp))), LATEST)
        if self._cursor is not None and stamp < self._cursor:
            self._log.count("late")
        self.streams.add(sample)
        return stamp >= self._due

    def follow_jump(self) -> None:
        """Begin a new timeline with the samples that showed the jump."""
        samples = self._jump
        self._jump = []
        self.streams.clear_motion()
        if self._went_back:
            for commands in self.streams.commands:
                commands.clear()
        if self._continues is not None:
            self._log.count("time_jumps" if self._went_back else "gaps")
        self._cursor = self._continues = None
        self._due = -_STAMP_RANGE
        self._heard = {}
        self._taken = self.newest
        for sample in samples:
            self._add(sample)

    def take(self, everything: bool = False) -> Span | None:
        """Return the intervals that are complete, or with `everything` all that there is."""
        edges = self._cut(everything)
        joints = self.streams.joints
        if silent := joints.silent_since(self.newest - max(_SILENCE, SILENT_PERIODS * joints.period())):
            self._log.warn(f"The joints {', '.join(silent)} fell silent. Nothing is fitted while they are.")
        self._wait -= (self._wait - _LEAST_WAIT) // _WAIT_MEMORY
        self._due = self.newest + _RETRY
        self._taken = self.newest
        if not edges:
            return None
        if self._cursor is None:
            self.origin = edges[0][0]
        self._cursor = edges[-1][1]
        self._due = self._cursor + max(int(_NEXT_DUE * (edges[-1][1] - edges[-1][0])), INTERVAL) + self._wait
        span = self.streams.span(np.array(edges, np.int64), self.origin, self._continues, final=True)
        if span is not None:
            self._log.count("gaps", span.fresh.sum() - (self._continues is None) + self._silences(span))
            self._continues = int(span.edges[-1, 1])
        return span

    def peek(self) -> Span | None:
        """Return what has come since the last span, without handing it out."""
        edges = self._cut(everything=True) if self._continues is not None else []
        return self.streams.span(np.array(edges, np.int64), self.origin, self._continues) if edges else None

    def timeline_start(self, span: Span) -> int:
        """Return the first of a span's intervals that came after the last jump in time."""
        starts = span.edges[:, 0]
        earlier = (span.clock[span.firsts] != (starts - self.origin) / SECOND) | (starts >= (self._cursor or 0))
        earlier[:-1] |= starts[1:] <= starts[:-1]
        return int(np.flatnonzero(np.r_[True, earlier])[-1])

    def skip(self) -> bool:
        """Pass over all that has come so far. Returns whether anything has."""
        if self._cursor is None:
            self.streams.clear_motion()
        else:
            self._cursor = max(self._cursor, self.newest + 1)
            self._continues = None
        return self._timeline.newest is not None

    def forget_before(self, stamp: int | None) -> None:
        """Free the samples before `stamp`, or without one all that have been handed out."""
        if self._cursor is None:
            self.streams.forget_before(self.newest - _KEPT_AT_START)
        else:
            self.streams.forget_before(min(self._cursor, self._cursor if stamp is None else stamp))

    def realigned(self, span: Span) -> Span | None:
        """Return the same intervals of this timeline, with the sensors' present delays taken off."""
        again = self.streams.span(span.edges, self.origin, None)
        return replace(again, fresh=span.fresh) if again is not None and len(again) == len(span) else None

    def _cut(self, everything: bool) -> list[tuple[int, int]]:
        measured = self.streams.measured()
        joints = self.streams.joints
        if measured is None and self._cursor is not None:
            measured = self._cursor - 1, self._cursor - 1
        if measured is None or joints.missing():
            return []
        first, last = known if (known := joints.known()) else (measured[0], _STAMP_RANGE)
        start = max(first, measured[0]) if self._cursor is None else self._cursor
        if everything:
            horizon = min(last, measured[1]) + 1
        else:
            horizon = self.newest - self._wait - max(0, *self.streams.shifts.values())
            if self.newest - last < max(_SILENCE, SILENT_PERIODS * joints.period()):
                horizon = min(horizon, last)
        edges = []
        late_end = max(_LATE_END_PERIODS * joints.period(), _LATE_END)
        while start < horizon:
            end = start + self._length(start)
            sample = joints.stamp_near(end - int(_EARLY_END * (end - start)))
            if sample is not None and sample - end < late_end:
                end = sample
            if end > horizon and not everything:
                break
            edges.append((start, min(end, horizon)))
            start = end
        return edges

    def longest_interval(self, start: int) -> int:
        """Return the longest that an interval from `start` may be."""
        if not self._is_spacecraft:
            return INTERVAL
        sensors = self.streams.sensors
        near = (stream.buffer.between(start, start, _NEAR_READINGS)[0] for stream in sensors.values())
        period = min((int(median(map(sub, each[1:], each))) for each in near if len(each) > 2), default=0)
        return min(max(_SLOW_READINGS * period, INTERVAL), _SLOW_INTERVAL if self._rates else _SLOW_WITHOUT_RATES)

    def _length(self, start: int) -> int:
        """Short enough that the base turns little, and that drag, which grows as the spin squared, is nearly steady."""
        longest = self.longest_interval(start)
        for stream, channel, absurd in self._rates:
            stamps, rates = stream.near(start, _NEAR_READINGS, channel)
            spins = sorted(spin for rate in rates if (spin := hypot(*rate)) < absurd)
            if len(spins) > 2:
                spin = max(spins[1], 1e-9)
                period = (stamps[-1] - stamps[0]) // (len(stamps) - 1)
                return min(max(int(_INTERVAL_TURN / (spin + spin**2 / 2) * SECOND), period), longest)
        return longest

    def _silences(self, span: Span) -> int:
        """How often a sensor fell silent for over a second and five of its periods, and came back."""
        count = 0
        for name, readings in span.readings.items():
            if CHANNELS[name].counts_gaps:
                stamps = span.stamps[readings.node]
                last, period = self._heard.get(name, (stamps[0], _STAMP_RANGE // 8))
                steps = np.diff(stamps, prepend=last)
                period = int(min(steps[steps > 0].min(initial=_PERIOD_GROWTH * period), _STAMP_RANGE // 8))
                count += int((steps > max(_GAP, _GAP_PERIODS * period)).sum())
                self._heard[name] = int(stamps[-1]), period
        return count
