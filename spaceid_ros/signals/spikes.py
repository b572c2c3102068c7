"""Finds the outliers among dense readings, which the fit could no longer tell apart once they are averaged."""

import numpy as np

from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.robust import OUTLIER_SIGMAS, SIGMA_PER_MEDIAN, median, white_noise, windows

REACH = 7  # readings on each side that a reading is held against; up to four in a row can be outliers
_LAG = 3  # readings between the two ends of a slope, so that one step spoils only a quarter of the slopes
_CLEARLY_WIDER = 3.0  # times the noise: so few readings, about a slope that errs too, often show twice the noise
_MOST_FOR_NOISE = 2000  # readings, which give a noise to 3%
_STRETCH = 50  # readings in a row, where only some are looked at


def sampled_noise(stamps: Array, values: Array) -> Array:
    """Return each column's white noise, from stretches that are spread over the readings."""
    rows = np.arange(len(stamps)) // _STRETCH % (len(stamps) // _MOST_FOR_NOISE + 1) == 0
    return white_noise((stamps[rows] - stamps[0]).astype(float), values[rows])


def dense_spikes(stamps: Array, values: Array, noise: Array) -> Array:
    """Mark the values that lie further from a robust line through their neighbours than noise and curvature explain.

    A kink or a step spreads the neighbours too, and is not marked. Only values near a jump are looked at.
    """
    spikes = np.zeros(values.shape, bool)
    changes = np.diff(values, axis=0)
    # A quantised value flickers by its step, which is no larger than its smallest change.
    sizes = abs(changes)
    noise = np.maximum(noise, np.where(sizes > 0, sizes, sizes.max(axis=0)).min(axis=0) / 2)
    # A lone outlier gives a second difference of twice its size.
    jumps = abs(np.diff(changes, axis=0)) > 2 * OUTLIER_SIGMAS * noise
    for column in np.flatnonzero(jumps.any(axis=0)):
        rows = np.flatnonzero(np.convolve(jumps[:, column], np.ones(5))[1:-1])
        near = windows(rows, 2 * REACH + 1, 0, len(stamps)).T
        times = stamps[near] - stamps[rows]
        rises = values[near, column] - values[rows, column]
        level = rises - times * median((rises[_LAG:] - rises[:-_LAG]) / (times[_LAG:] - times[:-_LAG]))
        line = median(level)
        spread = SIGMA_PER_MEDIAN * median(abs(level - line))
        sigma = np.where(spread > _CLEARLY_WIDER * noise[column], spread, noise[column])
        spikes[rows, column] = abs(line) > OUTLIER_SIGMAS * sigma
    return spikes
