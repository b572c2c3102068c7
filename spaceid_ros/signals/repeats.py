"""Why a sensor gives the same value again: it is quantised, or at rest, or the value is an old one.

A reading is called old only on evidence that a live sensor would have changed. An ideal simulation at rest, and an
encoder between two ticks, repeat themselves rightly.
"""

from collections import deque
from collections.abc import Sequence
from itertools import chain, pairwise
from math import inf, isfinite, nan, pi, prod, sqrt
from operator import eq
from statistics import median
from typing import NamedTuple

import numpy as np

from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND

FALSE_ALARM = 1e-5  # a run of equal values that noise would give less often than this is not believed
CLEAR_CHANGE = 3.0  # steps; rounding alone can fake or hide a change of two
LONGEST_RESEND = SECOND // 4  # a driver that repeats a value for longer is not merely slower than its publisher
_MEMORY = 16  # distinct values; few enough that a robot which is coming to rest is seen to do so
_FEWEST_FOR_NOISE = 8  # distinct values, which give five third differences
_ROUNDING_ROUGHNESS = 4.5  # steps; rounding gives a smooth signal third differences of up to 4, and round-off
_THIRD_DIFFERENCE_GAIN = 0.6745 * sqrt(20)  # the median size of a third difference of unit white noise
_REVERSING_SHARE = 1 / 3  # of third differences; white noise reverses three in four, and a smooth signal next to none
_NOISE_MARGIN = 2.0  # so few values give the noise only to within this factor
_SINGLE_PRECISION = 1e-6  # of a value; what storing it in 32 bits can add to a third difference
_OFF_GRID = 0.15  # steps; drivers round their ticks again, to a few decimals or to single precision
_ON_GRID_SHARE = 0.8  # of the changes; a wrap at ±π or a spike need not be a whole number of steps
_CLEAR_OF_NOISE = 5.0  # sigmas
_STEADY_RATIO = 3.0  # of two successive changes of a smooth motion; a resend's timing alone can give 2
_MOST_DEFERRED = 500  # readings, which bounds the memory
_FEWEST_RESTS = 2  # values that have stood, before a sensor counts as quantised


class Roughness(NamedTuple):
    """The white noise that a number shows, and how likely that makes two equal readings in a row."""

    noise: float  # one sigma
    chance_of_repeat: float


_SMOOTH = Roughness(0.0, 1.0)


def _differences(values: Sequence[float]) -> list[float]:
    return [after - before for before, after in pairwise(values)]


class Trace:
    """The recent past of one number, such as a gyro's x rate. `coarsest` is the largest step that a sensor may have."""

    def __init__(self, coarsest: float) -> None:
        self.value = nan
        self.repeats = 0  # how often `value` has come again
        self.finest = inf  # the smallest change so far, which the sensor's step cannot exceed
        self.step = 0.0  # of a quantised sensor
        self.low = inf
        self.high = -inf
        self._coarsest = coarsest
        self._values: deque[float] = deque(maxlen=_MEMORY)
        self._dwells: deque[int] = deque(maxlen=_MEMORY)  # for how many samples each value stood
        self._roughness: Roughness | None = None
        self._first_rest = nan

    def add(self, value: float) -> None:
        """Take the next reading."""
        if value == self.value:
            self.repeats += 1
            return
        change = abs(value - self.value)
        if change < self.finest:
            self.finest = change
        if value > self.high:
            self.high = value
        if value < self.low:
            self.low = value
        self._values.append(value)
        self._dwells.append(self.repeats + 1)
        if self.repeats and len(self._values) == 2:
            self._first_rest = self.value
        if self.repeats or (self.step and not _is_multiple(change, self.step)):
            self.step = self._grid_step()
        self.value = value
        self.repeats = 0
        self._roughness = None

    def extend(self, values: Array) -> None:
        """Do what `add` does with each, where each differs from the one before and no step has shown."""
        self.finest = min(self.finest, abs(values.item(0) - self.value), float(abs(np.diff(values)).min(initial=inf)))
        self.high = max(self.high, float(values.max()))
        self.low = min(self.low, float(values.min()))
        self._values.extend(values[-_MEMORY:].tolist())
        self._dwells.extend([1] * min(len(values), _MEMORY))
        self.value = self._values[-1]
        self._roughness = None

    @property
    def always_changes(self) -> bool:
        """Whether every recent reading has differed from the one before."""
        return not self.repeats and self._dwells.count(1) == _MEMORY

    def roughness(self) -> Roughness:
        """Return what the recent values show of white noise, from third differences, which cancel a smooth signal."""
        if self._roughness is None:
            self._roughness = self._measure_roughness()
        return self._roughness

    def chance_of_run(self) -> float:
        """Return the chance that a live sensor repeats itself so often, or 1 if it shows no noise.

        A sensor that rested on one value at the start may come back to rest on it.
        """
        if not self.repeats or self.value == self._first_rest:
            return 1.0
        return float(self.roughness().chance_of_repeat ** self.repeats)

    def moves_steadily(self) -> bool:
        """Return whether the last two changes were alike, and too large for noise or rounding."""
        if len(self._values) < 3:
            return False
        before, after = _differences(list(self._values)[-3:])
        noise = self.roughness().noise
        clear = min(abs(before), abs(after)) > max(CLEAR_CHANGE * self.finest, _CLEAR_OF_NOISE * noise)
        return clear and 1 / _STEADY_RATIO < after / before < _STEADY_RATIO

    def rounding_noise(self) -> float:
        """Return the sigma of the rounding error, step / √12."""
        return self.step / sqrt(12)

    def lasting_rounding_noise(self) -> float:
        """Return the white noise that is worth as much as the rounding error, which lasts as long as a value does."""
        return self.rounding_noise() * sqrt(median(self._dwells)) if self.step else 0.0

    def _measure_roughness(self) -> Roughness:
        """Two readings with noise σ fall on the same step with the chance step / (σ √(4π))."""
        if len(self._values) < _FEWEST_FOR_NOISE:
            return _SMOOTH
        second = _differences(_differences(list(self._values)))
        third = _differences(second)
        step = self.finest
        if max(self._dwells) == 1:  # a quick signal shows how fine its step is only in its higher differences
            round_off = _SINGLE_PRECISION * max(map(abs, self._values))
            step = min([step, *(abs(each) for each in second + third if abs(each) > round_off)])
        size = median(map(abs, third))
        reversals = sum(before * after < 0 for before, after in pairwise(third))
        if reversals < _REVERSING_SHARE * len(third) or size <= _ROUNDING_ROUGHNESS * step:
            return _SMOOTH
        noise = size / _THIRD_DIFFERENCE_GAIN
        return Roughness(noise, step / (noise / _NOISE_MARGIN * sqrt(4 * pi)))

    def _grid_step(self) -> float:
        """The smallest recent change, if the value rests between changes and the others are multiples of it."""
        changes = [abs(change) for change in _differences(list(self._values))]
        if sum(dwell > 1 for dwell in self._dwells) < _FEWEST_RESTS and not self.step:
            return 0.0
        step = min(changes)
        on_grid = sum(_is_multiple(change, step) for change in changes)
        return step if step <= self._coarsest and on_grid >= _ON_GRID_SHARE * len(changes) else 0.0


def _is_multiple(change: float, step: float) -> bool:
    return abs((change / step + 0.5) % 1 - 0.5) < _OFF_GRID


class Repeats:
    """The numbers that a sensor reads together, such as a gyro's three rates."""

    def __init__(self, coarsest: Sequence[float]) -> None:
        self.traces = [Trace(each) for each in coarsest]
        self.values: tuple[float, ...] = ()
        self.copies = 0  # how often all of `values` have come again
        self.stamp = -1  # of the newest reading
        self.age = 0  # nanoseconds from the first reading of `values` to the newest
        self._usual_copies = 0
        self._variant: tuple[float, ...] | None = None  # the one other form in which `values` have come

    def add(self, stamp: int, values: tuple[float, ...]) -> bool:
        """Take the next reading. Returns whether it is a copy such as this driver is known to send.

        That is known once a steady motion has stood still for a few samples and then gone on as before.
        """
        elapsed = stamp - self.stamp
        self.stamp = stamp
        if values != self.values and self._is_damaged_copy(values):
            self._variant = values
            values = self.values
        is_copy = values == self.values
        if is_copy:
            self.copies += 1
            self.age += elapsed
            if self.copies <= self._usual_copies and self.age < LONGEST_RESEND:
                return True
        for index, trace in enumerate(self.traces):
            trace.add(values[index])
        if is_copy:
            return False
        self.values = values
        self._variant = None
        if self.copies:
            brief = self.copies > self._usual_copies and self.age < LONGEST_RESEND
            if brief and any(not trace.repeats and trace.moves_steadily() for trace in self.traces):
                self._usual_copies = self.copies
            self.copies = 0
            self.age = 0
        return False

    def extend(self, stamp: int, columns: Array) -> None:
        """Take readings up to `stamp` in which every number has changed, with one column for each trace."""
        for trace, column in zip(self.traces, columns, strict=True):
            trace.extend(column)
        self.stamp = stamp
        self.values = tuple(columns[:, -1].tolist())
        self._variant = None

    def lacks_its_noise(self) -> bool:
        """Return whether the newest reading is a copy that the sensor's noise rules out."""
        return bool(self.copies) and prod(trace.chance_of_run() for trace in self.traces) < FALSE_ALARM

    def _is_damaged_copy(self, values: tuple[float, ...]) -> bool:
        """Return whether a copy is due from a driver that resends, and a number that always changes has not.

        A spike gives a reading one other form. With more, the sensor is live and that number is clipped or stuck.
        """
        if self.copies >= self._usual_copies or self._variant not in (None, values):
            return False
        return any(
            each == trace.value and trace.always_changes for each, trace in zip(values, self.traces, strict=True)
        )


class Lively:
    """A short cut for the usual reading, in which every number has changed. Nothing can be old about it.

    Such readings are only kept, and their `Repeats` hear of them all at once, before they must judge another kind.
    """

    def __init__(self) -> None:
        self._watched: Sequence[Repeats] = ()
        self._rows: list[tuple[float, ...]] = []
        self._last: tuple[float, ...] = ()
        self._stamp = 0

    def takes(self, stamp: int, values: tuple[float, ...]) -> bool:
        """Take a reading if it is of the usual kind. Otherwise bring the `Repeats` up to date, and wait for `watch`."""
        last = self._last
        if (
            stamp > self._stamp
            and len(values) == len(last) > 0
            and not any(map(eq, values, last))
            and isfinite(sum(values))
        ):
            self._stamp = stamp
            self._last = values
            self._rows.append(values)
            if len(self._rows) >= _MOST_DEFERRED:
                self._catch_up()
            return True
        self._catch_up()
        self._last = ()
        return False

    def watch(self, watched: Sequence[Repeats]) -> None:
        """Go on from where these are, if none has a repeat or a step to follow.

        A reading then has the first number of each of them, then the second of each, and so on.
        """
        for each in watched:
            for trace in each.traces:
                if trace.repeats or trace.step or each.copies or not each.values:
                    return
        self._watched = watched
        self._stamp = max((each.stamp for each in watched), default=0)
        self._last = sum(zip(*(each.values for each in watched), strict=True), ())

    def _catch_up(self) -> None:
        rows, self._rows = self._rows, []
        if rows:
            columns = np.fromiter(chain.from_iterable(rows), float).reshape(len(rows), -1).T
            for index, each in enumerate(self._watched):
                each.extend(self._stamp, columns[index :: len(self._watched)])
