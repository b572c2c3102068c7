"""Times for messages that have no stamp, on the clock of those that have one."""

from typing import Any

from spaceid_ros.devices.base.fields import stamp_of
from spaceid_ros.signals.messages import MessageReader
from spaceid_ros.signals.samples import SECOND, Sample

SAME_CLOCK = SECOND // 2  # stamps this near to their time of receipt share its clock
LONGEST_HOLD = SECOND  # for which messages without a stamp wait for a first stamp,
MOST_HELD = 1000  # and how many of them
_RATE_SPAN = 2 * SECOND  # over which the rate of the stamps' clock is measured
_FIRST_RATE_SPAN = SECOND // 10  # the same for a first, rough rate
_JUMP = SECOND  # between two stamps, beyond which their clock is followed anew


class ReceiptClock:
    """Reads the messages of all topics, in order of receipt, and yields (time of receipt, sample).

    Simulated stamps under wall-clock receipts differ from them in origin and in rate. So a message without a stamp
    gets t = s + k (r − r_s), from its receipt r, the newest stamp s, that one's receipt r_s, and the recent rate k.
    At the start, such messages are held back briefly for a first stamp.
    """

    def __init__(self) -> None:
        self._newest: tuple[int, int] | None = None  # (r_s, s)
        self._earlier = (0, 0)  # likewise, where the measurement of the rate began
        self._rate = 1.0
        self._rate_known = False
        self._held: list[tuple[MessageReader, Any, int]] = []
        self._holding = True

    def read(self, reader: MessageReader, message: Any, received: int) -> list[tuple[int, Sample]]:
        """Return the samples that can be given a time by now, each with its time of receipt."""
        header = getattr(message, "header", None)
        stamp = stamp_of(header) if header is not None else 0
        if stamp:
            self._follow(received, stamp)
        if self._holding:
            self._held.append((reader, message, received))
            waiting = not stamp and received - self._held[0][2] < LONGEST_HOLD and len(self._held) < MOST_HELD
            return [] if waiting else self.release()
        return [(received, sample) for sample in reader.read(message, stamp or self._time(received))]

    def release(self) -> list[tuple[int, Sample]]:
        """Stop waiting for a first stamp, and return what was held back."""
        held = self._held
        self._held = []
        self._holding = False
        return [(at, sample) for reader, message, at in held for sample in reader.read(message, self._time(at))]

    def _follow(self, received: int, stamp: int) -> None:
        if self._newest is None or abs(stamp - self._newest[1]) > _JUMP:  # the start, or a jump
            self._newest = self._earlier = (received, stamp)
        elif stamp > self._newest[1]:
            self._newest = (received, stamp)
            span = received - self._earlier[0]
            if span > (_RATE_SPAN if self._rate_known else _FIRST_RATE_SPAN):
                self._rate = (stamp - self._earlier[1]) / span
            if span > _RATE_SPAN:
                self._earlier = self._newest
                self._rate_known = True

    def _time(self, received: int) -> int:
        if self._newest is None:
            return received
        receipt, stamp = self._newest
        if abs(stamp - receipt) < SAME_CLOCK:
            return max(received, stamp) if received >= receipt else received  # a slow /clock lags behind the stamps
        return max(stamp + round(self._rate * (received - receipt)), 0)
