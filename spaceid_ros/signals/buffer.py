"""A queue that keeps its items in stamp order."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Generic, TypeVar

from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.samples import SECOND

T = TypeVar("T")
MAX_RATE = 10_000  # samples per second of one stream
_RATE_SPAN = 1000  # samples over which that rate is measured, so that a burst passes
_LEAST_TIME = _RATE_SPAN * SECOND // MAX_RATE


class Buffer(Generic[T]):
    """Of two items with one stamp the first is kept, unless `merge(first, second)` finds news in the second."""

    def __init__(self, log: FaultLog, merge: Callable[[T, T], bool] | None = None) -> None:
        self.stamps: list[int] = []
        self.items: list[T] = []
        self._log = log
        self._merge = merge

    def insert(self, stamp: int, item: T) -> None:
        """Put an item in its place. One whose stamp is there already is counted as repeated."""
        stamps = self.stamps
        is_newest = not stamps or stamp > stamps[-1]
        index = len(stamps) if is_newest else bisect_left(stamps, stamp)
        if not is_newest and stamps[index] == stamp:
            if not (self._merge and self._merge(self.items[index], item)):
                self._log.count("repeated")
        elif index >= _RATE_SPAN and stamp - stamps[index - _RATE_SPAN] < _LEAST_TIME:
            self._log.count("overflow")
        else:
            if not is_newest:
                self._log.count("reordered")
            stamps.insert(index, stamp)
            self.items.insert(index, item)

    def index(self, stamp: int) -> int:
        """Return the index of the first item at or after `stamp`."""
        return bisect_left(self.stamps, stamp)

    def between(self, start: int, end: int, extra: int = 0) -> tuple[list[int], list[T]]:
        """Return the items in [start, end), and `extra` more on each side."""
        rows = slice(max(self.index(start) - extra, 0), self.index(end) + extra)
        return self.stamps[rows], self.items[rows]

    def drop(self, count: int) -> None:
        """Forget the oldest items."""
        del self.stamps[: max(count, 0)], self.items[: max(count, 0)]
