"""Reduces dense readings to one in each cell of time.

A cell's value is that of the quartic which has the readings' own means in this cell and in two on each side. So every
reading counts in full, as in a plain mean, but curvature leaves no bias. Where the quartic's highest term stands out
from the noise, the signal is too quick for the cell. That cell is halved, down to single readings if need be.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from spaceid_ros.model.spatial import Array, apply
from spaceid_ros.signals.cells import CELLS, Cells
from spaceid_ros.signals.channels import Measured
from spaceid_ros.signals.robust import OUTLIER_SIGMAS, SIGMA_PER_MEDIAN, running_median, windows
from spaceid_ros.signals.spikes import REACH, dense_spikes, sampled_noise

TERMS = 5  # of the polynomial, and so the cells that it spans
ACCURACY = 1e-5  # of a signal's range: that of the integration, so readings without noise need be no closer
# From the products uⁱ dʲ to the powers of u + d.
_BINOMIAL = np.array(
    [[comb(power, i) * (i + j == power) for power in range(TERMS)] for i in range(TERMS) for j in range(TERMS)], float
)


class Rows(NamedTuple):
    """Readings that may each stand for several, in time order."""

    stamps: Array
    values: Array  # (n, columns)
    counts: Array  # each has the white noise of a mean of so many readings
    variances: Array  # (n, any): of one of those

    def select(self, rows: Array | slice) -> "Rows":
        """Return some of the readings."""
        return Rows(*(each[rows] for each in self))


def _joined(parts: list[Rows]) -> Rows:
    rows = Rows(*map(np.concatenate, zip(*parts, strict=True)))
    return rows.select(np.argsort(rows.stamps))


class Quartics:
    """The polynomials of the `wanted` cells. `fitted` lists the cells that have one, and `rows` has their values.

    `others` are the readings of the wanted cells that have none: alone in their cell, or among gaps.
    """

    def __init__(self, readings: Rows, cells: Cells, wanted: Array | None = None) -> None:
        self.readings = readings = readings.select(slice(*np.searchsorted(readings.stamps, cells.bounds[[0, -1]])))
        stamps = readings.stamps
        firsts = np.searchsorted(stamps, cells.bounds)
        filled = np.flatnonzero(np.diff(firsts))
        self._sizes = sizes = np.diff(firsts)[filled]
        self._firsts = firsts = firsts[filled]
        first, last = stamps[firsts], stamps[firsts + sizes - 1]
        centres = cells.centres[filled]
        nodes = np.where((first <= centres) & (centres <= last), centres, first + (last - first) // 2)
        unit = cells.widths.max()
        self._powers = _powers((stamps - np.repeat(nodes, sizes)) / unit)

        # No polynomial reaches across a gap.
        begins = np.diff(filled, prepend=-TERMS) > TERMS // 2
        runs = np.append(np.flatnonzero(begins), len(begins))
        run_first, run_stop = runs[np.cumsum(begins) - 1], runs[np.cumsum(begins)]
        can_fit = (sizes > 1) & (run_stop - run_first >= TERMS)
        is_wanted = np.ones(len(filled), bool) if wanted is None else wanted[filled]
        self.others = readings.select(np.repeat(is_wanted & ~can_fit, sizes))
        self._chosen = chosen = np.flatnonzero(is_wanted & can_fit)
        self.fitted = filled[chosen]
        self._reach = TERMS * cells.widths[self.fitted]

        near = windows(chosen, TERMS, run_first[chosen], run_stop[chosen])
        offsets = _powers((nodes[near] - nodes[chosen, None]) / unit)
        products = self._means(self._powers)[near][..., None] * offsets[:, :, None]
        weights = np.linalg.inv(products.reshape(-1, TERMS, TERMS**2) @ _BINOMIAL)  # (cells, terms, neighbours)
        means = self._means(readings.values)
        self._terms = weights @ (means[near] - means[chosen, None])
        self._terms[:, 0] += means[chosen]
        shares = np.square(weights) / sizes[near][:, None] + 1e-300  # so that an infinite variance stays so
        gains = shares.sum(axis=2)
        variances = (shares[:, :1] @ self._means(readings.variances)[near])[:, 0] / gains[:, :1]
        self.rows = Rows(nodes[chosen], self._terms[:, 0], 1 / gains[:, 0], variances)
        self._roughness = abs(self._terms[:, -1]) / np.sqrt(gains[:, -1:])  # as a noise of one reading

    def _means(self, rows: Array) -> Array:
        return np.add.reduceat(rows, self._firsts) / self._sizes[:, None]

    def usual_roughness(self, noise: Array, switches: Array) -> Array:
        """Return the roughness that noise gives each fitted cell. The signal may jump at the sorted `switches`."""
        firsts = self._firsts[self._chosen]
        scatter = abs(self.readings.values[firsts] - apply(self._terms.swapaxes(1, 2), self._powers[firsts]))
        gain = np.sqrt(self._sizes[self._chosen, None])
        # Filtered noise and vibration are rough all the time. They are told from motion by their scatter in a cell.
        usual = np.minimum(running_median(self._roughness, CELLS), gain * running_median(scatter, CELLS))
        usual[_is_near(switches, self.rows.stamps, self._reach)] = 0.0
        accuracy = ACCURACY * np.ptp(self.rows.values, axis=0) if len(firsts) else 0.0
        return np.maximum(SIGMA_PER_MEDIAN * usual, np.maximum(noise, gain * accuracy))

    def too_quick(self, usual: Array) -> Array:
        """Say for each fitted cell whether its highest term stands out from the `usual` roughness."""
        is_rough = (self._roughness > OUTLIER_SIGMAS * usual).any(axis=1)
        is_rough[1:-1] |= is_rough[:-2] & is_rough[2:]  # a step at a cell's very centre shows only in its neighbours
        return is_rough

    def one_each(self) -> Rows:
        """Return one reading for each fitted cell, and the others."""
        return _joined([self.rows, self.others])

    def smoothed(self, but: Array) -> Rows:
        """Return every reading, with its polynomial's value in each fitted cell `but` these."""
        terms = np.full(len(self._sizes), -1)
        terms[self._chosen[~but]] = np.flatnonzero(~but)
        terms = np.repeat(terms, self._sizes)
        rows = np.flatnonzero(terms >= 0)
        values = self.readings.values.copy()
        values[rows] = sum(self._terms[terms[rows], power] * self._powers[rows, power, None] for power in range(TERMS))
        return self.readings._replace(values=values)


def _powers(values: Array) -> Array:
    return np.vander(values.ravel(), TERMS, increasing=True).reshape(*values.shape, TERMS)


def _reduced(readings: Rows, noise: Array, cells: Cells, switches: Array) -> tuple[Rows, Array]:
    """Return the readings in cells as wide as their signal allows, and the indices of those that were halved."""
    quartics = Quartics(readings, cells)
    usual = np.zeros((len(cells.centres), len(noise)))
    usual[quartics.fitted] = quartics.usual_roughness(noise, switches)
    halved = quartics.fitted[quartics.too_quick(usual[quartics.fitted])]
    parts = []
    while True:
        is_quick = quartics.too_quick(usual[quartics.fitted])
        parts += [quartics.rows.select(~is_quick), quartics.others]
        if not is_quick.any():
            return _joined(parts), halved
        wanted = np.isin(np.arange(len(usual)), quartics.fitted[is_quick])
        cells = cells.halved()
        usual = np.repeat(usual, 2, axis=0)
        quartics = Quartics(readings, cells, np.repeat(wanted, 2))


def reduced_channel(measured: Measured, cells: Cells, switches: Array) -> tuple[Measured, Array]:
    """Return a channel's readings without their outliers and reduced, and the indices of the cells that were halved.

    A rotation is reduced by the entries of its matrix, and the nearest rotation to the result is taken.
    """
    stamps = measured.stamps
    values = measured.values.reshape(len(stamps), -1)
    is_rotation = measured.values.ndim == 3
    declared = np.where(np.isnan(measured.sigma), 0.0, measured.sigma)
    noise = sampled_noise(stamps, values)
    if is_rotation:
        noise[:] = max(noise.max(), np.nan_to_num(declared.min(axis=0), posinf=0.0).max())
    else:
        noise = np.maximum(noise, declared.min(axis=0))
    spikes = dense_spikes(stamps, values, noise)
    is_outlier = np.count_nonzero(spikes if is_rotation else spikes & np.isfinite(declared), axis=1) > 0
    reach = REACH * (stamps[-1] - stamps[0]) // len(stamps)
    is_outlier[is_outlier] = ~_is_near(switches, stamps[is_outlier], reach)  # a short pulse looks like one
    readings = Rows(stamps, values, measured.counts, np.square(declared)).select(~is_outlier)
    found, halved = _reduced(readings, noise, cells, switches)
    values = found.values
    if is_rotation:
        left, _, right = np.linalg.svd(values.reshape(-1, 3, 3))
        left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
        values = left @ right
    sigma = np.sqrt(np.where(found.variances > 0, found.variances, np.nan))
    return Measured(found.stamps, values, sigma, found.counts, measured.dropped, stamps[is_outlier]), halved


def _is_near(events: Array, stamps: Array, reach: Array) -> Array:
    """Say for each stamp whether one of the sorted events lies within its reach."""
    reach = np.asarray(reach).astype(np.int64)
    return np.searchsorted(events, stamps + reach, "right") > np.searchsorted(events, stamps - reach)
