"""Reduces dense joint readings, in the same cells as the sensors' and by the same polynomials.

A table here has a column for each position or velocity, and NaN where there is no reading.
"""

import numpy as np

from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.cells import Cells, is_dense
from spaceid_ros.signals.reduction import ACCURACY, TERMS, Quartics, Rows
from spaceid_ros.signals.robust import FEWEST_FOR_NOISE, column_groups, median
from spaceid_ros.signals.spikes import sampled_noise

_ALIKE = 1.5  # two rates, or two widths of cells, that differ by less show the same motion
_RIPPLE = 3.0  # times the noise: white noise never scatters so much in a stretch
_OFTEN = 0.25  # of the stretches; with less, a few kinks or spikes would count as a ripple
_MOST_STRETCHES = 200  # that are looked at, which gives that share to 0.03


def ripples(stamps: Array, table: Array, least_noise: Array, period: float) -> bool:
    """Say whether the joints often move too quickly for a slower sensor, which reads once in a `period` of ns."""
    for rows, group in column_groups(np.isfinite(table)):
        if not is_dense(stamps[rows]) or period < _ALIKE * (own_period := int(median(np.diff(stamps[rows])))):
            continue
        values = table[rows[:, None], group]
        size = min(max(round(2 * period / own_period), 2 * TERMS), len(rows))
        firsts = np.linspace(0, len(rows) - size, min(len(rows) // size, _MOST_STRETCHES)).astype(int)[:, None]
        stretches = firsts + np.arange(size)
        times = (stamps[rows[stretches]] - stamps[rows[firsts]]) / (size * own_period)
        smooth = np.linalg.qr(times[..., None] ** np.arange(TERMS))[0]
        rises = values[stretches] - values[firsts]
        residuals = rises - smooth @ (smooth.swapaxes(1, 2) @ rises)
        scatter = np.sqrt(np.square(residuals).sum(axis=1) / (size - TERMS))
        noise = np.max([sampled_noise(stamps[rows], values), least_noise[group], ACCURACY * np.ptp(values, axis=0)], 0)
        if ((scatter > _RIPPLE * noise).mean(axis=0) > _OFTEN).any():
            return True
    return False


def reduced_joints(
    stamps: Array, table: Array, noise: Array, widest: int, cells: Cells, may_be_quick: Array
) -> tuple[Array, Array, Array, float]:
    """Return the stamps, the table, the count that each value stands for, and the ns that a spline must resolve.

    A spline's knots are even. So if one cell needs fine ones, all rows stay, with their polynomial's value where that
    holds. Between sparser rows the spline would turn the positions' noise into velocity.
    """
    parts: list[tuple[Array, Rows]] = []
    fits: list[tuple[Array, Quartics, Array]] = []
    for rows, group in column_groups(np.isfinite(table)):
        readings = Rows(stamps[rows], table[rows[:, None], group], np.ones(len(rows)), np.zeros((len(rows), 0)))
        if is_dense(readings.stamps, widest) and len((quartics := Quartics(readings, cells)).fitted) > FEWEST_FOR_NOISE:
            is_quick = quartics.too_quick(quartics.usual_roughness(noise[group], stamps[:0]))
            fits.append((group, quartics, is_quick & may_be_quick[quartics.fitted]))
        else:
            parts.append((group, readings))
    width = cells.widths.min()
    if fits and widest < _ALIKE * width and not any(is_quick.any() for *_, is_quick in fits):
        parts += [(group, quartics.one_each()) for group, quartics, _ in fits]
    else:
        parts += [(group, quartics.smoothed(but=is_quick)) for group, quartics, is_quick in fits]
        width = 0
    every = np.unique(np.concatenate([each.stamps for _, each in parts]))
    values, counts = np.zeros((2, len(every), table.shape[1]))
    for group, each in parts:
        block = np.searchsorted(every, each.stamps)[:, None], group
        values[block] = each.values
        counts[block] = each.counts[:, None]
    return every, values, counts, float(width)
