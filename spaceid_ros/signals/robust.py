"""Statistics that a few wild values do not move."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from spaceid_ros.model.spatial import Array

NOISE_ORDER = 5  # of the differences that cancel a smooth signal
FINEST_NOISE = 1e-10  # no reading is trusted further, whatever the settings say
FEWEST_FOR_NOISE = 3 * NOISE_ORDER  # readings that show their white noise
OUTLIER_SIGMAS = 5.5  # Gaussian noise comes so far less than once in ten million
SIGMA_PER_MEDIAN = 1.5  # of Gaussian noise, over its median size
MEDIAN_LENGTH = 1.54  # sigmas: of a vector of three Gaussian axes
FIRST_GUESS_READINGS = 5  # whose median a first guess takes, so that two may be outliers


def column_groups(present: Array) -> Iterator[tuple[Array, Array]]:
    """Yield (rows, columns) for each set of columns that are present in the same rows."""
    if present.all() and present.size:
        yield np.arange(len(present)), np.arange(present.shape[1])
        return
    patterns: dict[bytes, list[int]] = {}
    for column, rows in enumerate(present.T):
        patterns.setdefault(rows.tobytes(), []).append(column)
    for columns in patterns.values():
        yield np.flatnonzero(present[:, columns[0]]), np.array(columns)


def windows(rows: Array, width: int, first: Array | int, stop: Array | int) -> Array:
    """Return the indices of the `width` rows around each of `rows`; near an end, the nearest in [first, stop)."""
    return np.minimum(np.maximum(rows - width // 2, first), stop - width)[:, None] + np.arange(width)


@lru_cache(maxsize=16)
def _every_window(count: int, width: int) -> Array:
    return windows(np.arange(count), width, 0, count)


def running_median(values: Array, width: int) -> Array:
    """Return the median of each `width` rows, along the first axis.

    Of an even count it takes the lower middle value.
    """
    width = min(width, len(values))
    if not width:
        return values
    near = np.take(values.T, _every_window(len(values), width), axis=-1)  # along memory, where sorting is quickest
    near.sort()
    return near[..., (width - 1) // 2].T.copy()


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
