"""Joint readings, cleaned and smoothed into the motion that drives the model."""

from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np

from spaceid_ros.devices.joints import Joints
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.cells import Cells, is_dense
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.joint_reduction import reduced_joints, ripples
from spaceid_ros.signals.robust import (
    FEWEST_FOR_NOISE,
    FINEST_NOISE,
    SIGMA_PER_MEDIAN,
    column_groups,
    median,
    running_median,
    white_noise,
)
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.spikes import dense_spikes, sampled_noise
from spaceid_ros.signals.spline import Spline

_DENSE = 0.04  # s: samples closer than this show their own noise
_GAP = 0.35  # s: a silence is a gap if it is longer than this,
_GAP_PERIODS = 3.5  # and than this many periods
_SPIKE_SIGMAS = 10.0  # of a joint's noise; a Gaussian reading never comes so far
_MOST_BEND = 8.0  # times the median change between two readings; a smooth turning point gives 6
_USUAL_NOISE = 1e-4, 1e-3  # of a position and a velocity, in SI units, until there are readings enough to show it
_TRAVEL = 20.0  # sigmas: a joint that goes so far has moved
_NOISE_STEP = 8.0  # sigmas: the largest step between two spans that is noise,
_CLOSING = 0.4  # and the seconds in which it is closed
_TREND_READINGS = 15  # whose median change is the trend
_NEIGHBOURS = 9  # readings whose median says what is usual; up to four in a row can be spikes
_BEND_FACTOR = 6.0  # on the differences of changes four readings apart, which covers those medians' own error
_OVERRULES = 2.0  # times the declared noise, from which the readings' own is used
_STILL_TRAVEL = 4.0  # sigmas of position within which a joint is still in an interval,
_STILL_STEP = 2.0  # in one sample period,
_STILL_ACROSS_GAP = 8.0  # and across a gap
_STILL_SPEED = 1.5  # sigmas of velocity, likewise
_CLOSEST_KNOTS = 2e-4  # s, which bounds the spline's size
_LOOSEST_DENSE = 4e-4  # the spline's least stiffness, over the data's weight,
_LOOSEST_SPARSE = 4e-8  # and the same for sparse readings, which get two knots each
_MISMATCH_SIGMAS = 4.0  # beyond which a velocity is not the position's slope
_DISTRUST = 10.0  # times the mismatch: the noise that takes such a velocity out of the fit
_WORTH_A_WARNING = 0.02  # of the joint's usual speed


def _spikes(values: Array, noise: Array) -> Array:
    """Mark the readings that lie further from their neighbours' median than noise, slope and curvature explain."""
    changes = np.diff(values, axis=0, prepend=values[:1])
    level = values - np.cumsum(running_median(changes, _TREND_READINGS), axis=0)  # without its trend
    distance = abs(level - running_median(level, _NEIGHBOURS))
    if not (beyond_noise := distance > _SPIKE_SIGMAS * noise).any():
        return beyond_noise
    slope = running_median(abs(changes), _TREND_READINGS)
    # These medians are off by up to 8 second differences at a turning point, and by 22 at either end.
    rows = np.clip(np.arange(len(values)), 2, len(values) - 3)
    bend = _BEND_FACTOR * running_median(abs(changes[rows + 2] - changes[rows - 2]), _TREND_READINGS)
    bend = np.minimum(bend, _MOST_BEND * slope)  # or three spikes close together would pass for a bend
    return distance > _SPIKE_SIGMAS * noise + slope + bend + FINEST_NOISE


class JointMotion(NamedTuple):
    """The smoothed joints over one span, in rad or m and per second."""

    positions: Array  # (instants, joints), as is the next
    velocities: Array
    moving: Array  # per interval
    noise: Array  # (intervals, joints): the density of the velocities' error, per √Hz


class JointTrack:
    """The smooth motion of the published joints (`columns`) around one span. The others stay `resting`."""

    def __init__(
        self,
        robot: Robot,
        columns: Sequence[int],
        resting: Array,
        origin: int,
        stamps: Array,
        table: Array,
        settings: Joints,
        log: FaultLog,
        floors: Array,  # (columns, 2): the noise that the rounding of each position and velocity is worth
        widest: int,  # of the cells that dense readings may be reduced in
        rate_period: float,  # ns between two readings of the base's rate, or 0 without any
    ) -> None:
        self._joints = robot.joints
        self._columns = list(columns)
        self._origin = origin
        self._stamps = stamps
        self._times = times = (stamps - origin) / SECOND
        self._widest = widest
        self._resting = resting
        self._log = log
        self._wheels = robot.wheels
        self._positions, self._velocities, self._reckoned = table[:, :, self._columns].swapaxes(0, 1)
        self._periods = np.full(len(columns), np.inf)
        self.is_dense = False
        for rows, group in column_groups(np.isfinite(self._reckoned)):
            if len(rows) > 1:
                self._periods[group] = median(np.diff(times[rows]))
                self.is_dense |= is_dense(stamps[rows], widest)
        self._unwrap()
        self._spikes = np.zeros(len(times), int)
        stated_positions, stated_velocities = (self._stated(settings, each) for each in ("position", "velocity"))
        # A sensor that samples a quicker motion aliases it. Only the joints at its own stamps then explain it.
        self.outruns_rate = self.is_dense and (
            ripples(stamps, self._positions, np.fmax(stated_positions, floors[:, 0]), rate_period)
            or ripples(stamps, self._velocities, np.fmax(stated_velocities, floors[:, 1]), rate_period)
        )
        if self.outruns_rate:
            self.is_dense = False
            self._widest = 0
        self._position_noise = self._cleaned(self._positions, stated_positions, _USUAL_NOISE[0], floors[:, 0])
        self._velocity_noise = self._cleaned(self._velocities, stated_velocities, _USUAL_NOISE[1], floors[:, 1])
        self._drop_sparse_spikes()
        self._distrust_velocities()

    def spikes(self, start: int, end: int) -> int:
        """Return how many readings in [start, end) were dropped as spikes."""
        first, last = np.searchsorted(self._times, (np.array([start, end]) - self._origin) / SECOND)
        return int(self._spikes[first:last].sum())

    def covers(self, edges: Array) -> Array:
        """Return, for each [start, end] in stamps, whether every joint is known throughout.

        A still joint may fall silent.
        """
        starts, ends = (edges - self._origin).T / SECOND
        covered = np.ones(len(edges), bool)
        for rows, group in column_groups(np.isfinite(self._reckoned)):
            if len(rows) < 2:
                return np.zeros(len(edges), bool)
            times = self._times[rows]
            period = self._periods[group[0]]
            covered &= (starts >= times[0] - 1e-6) & (ends <= times[-1] + 1e-6)
            for gap in np.flatnonzero(np.diff(times) > max(_GAP, _GAP_PERIODS * period)):
                around = self._reckoned[np.ix_(rows[max(gap - 1, 0) : gap + 3], group)]
                if (np.ptp(around, axis=0) > _STILL_ACROSS_GAP * self._position_noise[group]).any():
                    covered &= (ends <= times[gap]) | (starts >= times[gap + 1])
        return covered

    def at(self, stamps: Array, firsts: Array, before: Array | None, cells: tuple[Cells, Array] | None) -> JointMotion:
        """Return the motion at `stamps`, in intervals that begin at `firsts`.

        A joint that stays within its noise gets no velocity at all: the fit would take that noise for excitation.
        `before` holds the positions at which the span before has ended, if this one continues it.
        Dense readings are reduced first in `cells`, which come with those in which the motion may be too quick.
        """
        positions, velocities = np.zeros((2, len(stamps), len(self._joints)))
        positions[:] = self._resting
        noise = np.zeros((len(firsts), len(self._joints)))
        if not self._columns:
            return JointMotion(positions, velocities, np.zeros(len(firsts), bool), noise)
        level = np.isfinite(self._positions).any(axis=0)
        first = np.isfinite(self._reckoned).argmax(axis=0)
        offset = self._reckoned[first, np.arange(len(first))]
        spline = self._spline(offset, cells if self.is_dense else None)
        q, v = spline((stamps - self._origin) / SECOND)
        if not level.all():
            offset = offset - np.where(level, 0.0, spline(self._times[first])[0].diagonal())
        unplaced = (self._joints[self._columns[index]].name for index in np.flatnonzero(~level))
        if names := ", ".join(name for name in unplaced if name not in self._wheels):
            self._log.warn(
                f"The joints {names} report no position, and are taken to start at zero. "
                "If one is not a wheel and starts elsewhere, the result is wrong."
            )
        lengths = np.diff(firsts, append=len(stamps))
        travel = np.maximum.reduceat(q, firsts) - np.minimum.reduceat(q, firsts)
        speed = np.sqrt(np.add.reduceat(v**2, firsts) / lengths[:, None])
        by_position = travel < _STILL_TRAVEL * self._position_noise
        by_position &= speed * self._periods < _STILL_STEP * self._position_noise
        by_velocity = speed < _STILL_SPEED * self._velocity_noise
        still = (by_position | ~level) & (by_velocity | ~np.isfinite(self._velocities).any(axis=0))
        if before is not None:
            step = np.where(level & ~still[0], before[self._columns] - offset - q[0], 0.0)
            self._continue(step, (stamps - stamps[0]) / SECOND, firsts, q, v)
        v[np.repeat(still, lengths, axis=0)] = 0.0
        positions[:, self._columns] = q + offset
        velocities[:, self._columns] = v
        noise[:, self._columns] = spline.velocity_noise() * ~still
        return JointMotion(positions, velocities, ~still.all(axis=1), noise)

    def _spline(self, offset: Array, cells: tuple[Cells, Array] | None) -> Spline:
        times = self._times
        table = np.hstack([self._positions - offset, self._velocities])
        noise = np.concatenate([self._position_noise, self._velocity_noise])
        counts = np.isfinite(table)
        period = self._periods.min()
        if cells is not None:
            stamps, table, counts, width = reduced_joints(self._stamps, table, noise, self._widest, *cells)
            times = (stamps - self._origin) / SECOND
            period = max(period, width / SECOND)
        values = np.where(counts, table, 0.0)
        weights = np.sqrt(counts, dtype=float) / noise
        knots = (max(period, _CLOSEST_KNOTS), _LOOSEST_DENSE) if period < _DENSE else (period / 2, _LOOSEST_SPARSE)
        half = len(offset)
        return Spline(times, values[:, :half], values[:, half:], (weights[:, :half], weights[:, half:]), *knots)

    def _continue(self, step: Array, times: Array, firsts: Array, q: Array, v: Array) -> None:
        """Start `step` off the smoothed positions, and close in on them no faster than the velocities' noise allows.

        Spans are smoothed apart. A step between two would move the joints with no recoil, and such steps add up.
        """
        step = np.where(abs(step) < _NOISE_STEP * self._position_noise, step, 0.0)
        stop = np.append(firsts, len(times))[np.searchsorted(times[firsts], _CLOSING)]
        fastest = np.where(np.isfinite(self._velocities).any(axis=0), self._velocity_noise, np.inf)
        rate = np.clip(step / max(times[stop - 1], _CLOSING), -fastest, fastest)
        q += step - np.minimum(times, times[stop - 1])[:, None] * rate
        v[:stop] -= rate

    def _unwrap(self) -> None:
        """Undo wraps at ±π. The velocity, where there is one, tells how far a quick wheel has really turned."""
        turning = np.array([self._joints[column].kind != "prismatic" for column in self._columns], bool)
        for rows, group in column_groups(np.isfinite(self._positions)):
            block = rows[:, None], group
            rates = running_median(np.nan_to_num(self._velocities[block]), 3)
            surplus = np.diff(self._positions[block], axis=0) - np.diff(self._times[rows])[:, None] * rates[1:]
            turns = np.round(surplus / (2 * np.pi)) * turning[group]
            if turns.any():
                self._positions[rows[1:, None], group] -= 2 * np.pi * np.cumsum(turns, axis=0)

    def _stated(self, settings: Joints, what: str) -> Array:
        """Each column's declared noise; NaN where there is none."""
        return np.array([settings.noise(self._joints[column].name, what) for column in self._columns], float)

    def _cleaned(self, values: Array, declared: Array, fallback: float, floor: Array) -> Array:
        """Each column's noise: as declared, unless the data show much more. Spikes in `values` become NaN."""
        noise = np.where(np.isnan(declared), fallback, declared)
        for rows, group in column_groups(np.isfinite(values)):
            if len(rows) < FEWEST_FOR_NOISE:
                continue
            block = values[rows[:, None], group]
            dense = self._periods[group[0]] < _DENSE
            stamps = self._stamps[rows]
            is_reduced = is_dense(stamps, self._widest)
            shown = (
                sampled_noise(stamps, block)
                if is_reduced
                else white_noise(self._times[rows] - self._times[rows[0]], block)
            )
            is_larger = dense & (shown > _OVERRULES * declared[group])
            noise[group] = np.where(np.isnan(declared[group]) | is_larger, shown, declared[group])
            noise = np.maximum(noise, floor)
            spikes = dense_spikes(stamps, block, noise[group]) if is_reduced else _spikes(block, noise[group])
            if dense and spikes.any():
                values[rows[:, None], group] = np.where(spikes, nan, block)
                self._spikes[rows] += spikes.sum(axis=1)
        return np.maximum(noise, np.maximum(floor, FINEST_NOISE))

    def _drop_sparse_spikes(self) -> None:
        """Between sparse readings a joint may really go and return. So a spike is what leaves the velocities' path."""
        for rows, group in column_groups(np.isfinite(self._positions + self._velocities)):
            if len(rows) < FEWEST_FOR_NOISE or self._periods[group[0]] < _DENSE:
                continue
            block = rows[:, None], group
            rates = self._velocities[block]
            travels = np.diff(self._times[rows])[:, None] * (rates[1:] + rates[:-1]) / 2
            off_path = self._positions[block] - np.cumsum(np.vstack([0 * travels[:1], travels]), axis=0)
            noise = self._position_noise[group] + self._velocity_noise[group] * self._periods[group]
            spikes = _spikes(off_path, noise) & rates.any(axis=0)
            for values in (self._positions, self._velocities):  # the whole reading may be an old one
                values[block] = np.where(spikes, nan, values[block])
            self._spikes[rows] += spikes.sum(axis=1)

    def _distrust_velocities(self) -> None:
        """Velocities that are not the slope of the positions (all zero, lagging, in another unit) count for less.

        Only dense positions show their slope, but any show that a joint moves while its velocity is zero.
        """
        for rows, group in column_groups(np.isfinite(self._positions + self._velocities)):
            if len(rows) < FEWEST_FOR_NOISE:
                continue
            positions = self._positions[rows[:, None], group]
            rates = self._velocities[rows[:, None], group]
            position_noise = self._position_noise[group]
            velocity_noise = self._velocity_noise[group]
            slopes = np.diff(positions, axis=0) / np.diff(self._times[rows])[:, None]
            mismatch = SIGMA_PER_MEDIAN * median(abs(slopes - (rates[1:] + rates[:-1]) / 2))
            wrong = mismatch > _MISMATCH_SIGMAS * (velocity_noise + position_noise / self._periods[group])
            wrong &= self._periods[group] < _DENSE
            unseen = position_noise + velocity_noise * np.ptp(self._times[rows])
            dead = ~wrong & ~rates.any(axis=0) & (np.ptp(positions, axis=0) > _TRAVEL * unseen)
            mismatch[dead] = abs(slopes[:, dead]).max(axis=0)
            self._velocity_noise[group[wrong | dead]] = _DISTRUST * mismatch[wrong | dead]
            for column in group[dead | (wrong & (mismatch > _WORTH_A_WARNING * median(abs(slopes))))]:
                name = self._joints[self._columns[column]].name
                self._log.warn(f"The velocity of joint '{name}' is not the slope of its position, and is ignored.")
