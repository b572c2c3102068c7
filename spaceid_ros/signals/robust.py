"""Statistics that a few wild values do not move."""

from functools import lru_cache

import numpy as np

from spaceid_ros.model.spatial import Array

NOISE_ORDER = 5  # of the differences that cancel a smooth signal
FINEST_NOISE = 1e-10  # no reading is trusted further, whatever the settings say
FEWEST_FOR_NOISE = 3 * NOISE_ORDER  # readings that show their white noise
MEDIAN_LENGTH = 1.54  # sigmas: of a vector of three Gaussian axes
FIRST_GUESS_READINGS = 5  # whose median a first guess takes, so that two may be outliers


@lru_cache(maxsize=16)
def _windows(count: int, width: int) -> Array:
    """For each of `count` rows, the indices of the `width` rows around it; near an end, the nearest that exist."""
    return np.clip(np.arange(count) - width // 2, 0, count - width)[:, None] + np.arange(width)


def running_median(values: Array, width: int) -> Array:
    """Return the median of each `width` rows, along the first axis.

    Of an even count it takes the lower middle value.
    """
    width = min(width, len(values))
    if not width:
        return values
    windows = np.take(values.T, _windows(len(values), width), axis=-1)  # along memory, where sorting is quickest
    windows.sort()
    return windows[..., (width - 1) // 2].T.copy()


def median(values: Array) -> Array:
    """Return the median along the first axis, more quickly than `np.median` on short arrays."""
    return np.sort(values, axis=0)[len(values) // 2]


def white_noise(times: Array, values: Array) -> Array:
    """Return the white noise in each column of a smooth signal, from divided differences that cancel the signal."""
    rows = np.arange(len(times) - NOISE_ORDER)[:, None] + np.arange(NOISE_ORDER + 1)
    local = times[rows] / (times[rows[:, -1:]] - times[rows[:, :1]])
    weights = 1 / (local[:, :, None] - local[:, None, :] + np.eye(NOISE_ORDER + 1)).prod(axis=2)
    weights /= np.sqrt((weights**2).sum(axis=1, keepdims=True))
    sizes = np.sort(abs(np.einsum("nk,nkj->nj", weights, values[rows])), axis=0)
    return sizes[int(0.683 * len(sizes))]
