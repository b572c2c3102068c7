"""Tells a jump in time from a stray stamp."""

from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.samples import SECOND, Sample

LATEST = 2 * SECOND  # a sample further behind the newest than this is off the timeline
EARLIEST = 5 * SECOND  # and so is one further ahead than this
_CONFIRMING_SPAN = SECOND // 4  # for which samples must stay off it to show a jump,
_CONFIRMING_COUNT = 4  # and how many of them
_MOST_HELD = 20_000  # samples, which bounds the memory where their stamps stand still


class Timeline:
    """Samples off the timeline are held. If nothing else comes for a while, time has jumped; otherwise they strayed."""

    def __init__(self, log: FaultLog) -> None:
        self.newest: int | None = None
        self._held: list[Sample] = []
        self._strays: list[Sample] = []
        self._log = log

    def admits(self, stamp: int) -> bool:
        """Say whether a stamp is near enough to the newest to belong to this timeline."""
        if self.newest is None:
            self.newest = stamp
        if not -LATEST <= stamp - self.newest <= EARLIEST:
            return False
        if stamp > self.newest:
            self.newest = stamp
            if self._held:
                self._log.count("off_clock", len(self._held) + len(self._strays))
                self._held = []
                self._strays = []
        return True

    def hold(self, sample: Sample) -> list[Sample]:
        """Keep a sample that was not admitted. Once a jump is certain, the new timeline's samples come back."""
        if self._held and not -LATEST <= sample.stamp - self._held[-1].stamp <= EARLIEST:
            self._strays.append(sample)
            if len(self._strays) <= len(self._held):
                return []
            self._log.count("off_clock", len(self._held))
            self._held = self._strays[-1:]
            self._strays = []
        else:
            self._held.append(sample)
        held = self._held
        if len(held) < _MOST_HELD and (
            len(held) < _CONFIRMING_COUNT or held[-1].stamp - held[0].stamp < _CONFIRMING_SPAN
        ):
            return []
        self._log.count("off_clock", len(self._strays))
        self.newest = held[0].stamp
        self._held = []
        self._strays = []
        return held
