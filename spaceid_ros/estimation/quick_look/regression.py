"""The robust least squares of the quick look, and its one measure of a miss."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.model.spatial import Array, norm, rms

FEWEST_ROWS = 20  # vectors: fewer hold hardly two stretches that do not overlap, and anything fits them
_TRUSTED = 0.9  # of the rows. A wild reading spoils several, and a joint may move in only a sixth of them.


def _lengths(vectors: Array) -> tuple[Array, float]:
    lengths = norm(vectors)
    rank = int(_TRUSTED * (len(lengths) - 1))
    return lengths, max(float(np.partition(lengths, rank)[rank]), 1e-150)


def size(vectors: Array) -> float:
    """Return the rms length of vectors, of which the longest count only as long as the next."""
    return max(rms(np.minimum(*_lengths(vectors))), 1e-150)


class Solved(NamedTuple):
    """A solution, and its covariance if the misses are one lasting error."""

    value: Array
    covariance: Array


def solved(columns: Array, wanted: Array, sigmas: Array, misses: Array) -> Solved:
    """Solve columns x = wanted, (rows, 3, n) and (rows, 3), with priors about zero. `misses` are the last residuals.

    The misses are errors of the model more than noise, so they do not average out: all rows weigh as much as one.
    """
    lengths, longest = _lengths(misses)
    weights = (longest / np.maximum(lengths, longest)) ** 2 / (size(misses) * np.sqrt(len(misses)))
    scaled = (columns * weights[:, None, None]).reshape(3 * len(columns), -1) * sigmas
    information = scaled.T @ scaled
    ridge = 1 + 1e-12 * information.trace()  # which keeps exact data invertible
    covariance = np.linalg.inv(information + ridge * np.eye(len(sigmas)))
    value = covariance @ (scaled.T @ (wanted * weights[:, None]).ravel())
    return Solved(sigmas * value, covariance * np.outer(sigmas, sigmas))


def share_missed(read: Array, predicted: Array, columns: Array, bounds: Array, valid: Array) -> float | None:
    """Return the miss of a prediction over its size, or None for too few rows.

    Each column, such as a bias, is added to the prediction as far as it helps and its bound allows. The yardstick is
    the prediction and not the reading, so a reading gains nothing by being small.
    """
    if valid.sum() < FEWEST_ROWS:
        return None
    read = read[valid]
    predicted = predicted[valid]
    columns = columns[valid]
    added = np.zeros_like(read)
    for _ in range(2):
        value = solved(columns, read - predicted, 10 * bounds, read - predicted - added).value
        added = columns @ np.clip(value, -bounds, bounds)
    return size(read - predicted - added) / size(predicted + added)
