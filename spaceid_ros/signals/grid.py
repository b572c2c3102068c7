"""The instants at which a span's model is evaluated."""

import numpy as np

from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND

_LONGEST_STEP = SECOND // 25  # unless the interval is so long that it would have more steps than the most
_FEWEST_STEPS = 4  # in an interval, which the rule of fourth order needs
_MOST_STEPS = 25  # that are added to a long one, whose motion is slow
_SHORTEST_STEP = 100_000  # ns, below which no step is divided
_STEP_SLACK = 0.01  # of the longest step, so that jitter divides none


class Grid:
    """Every interval's two ends, every wanted stamp inside one, and enough in between to integrate on.

    A node's key is its stamp plus its interval's index, which keeps apart the two nodes where intervals meet.
    """

    def __init__(self, edges: Array, wanted: list[Array]) -> None:
        self._edges = edges
        bounds = edges + np.arange(len(edges))[:, None]
        stamps = np.concatenate([edges[:, 0], *wanted])
        keys = np.unique(np.concatenate([self._keys(stamps[self.holds(stamps)]), bounds[:, 1]]))
        interval = np.searchsorted(bounds[:, 0], keys, "right") - 1
        steps = np.where(np.diff(interval) == 0, np.diff(keys), 0)
        durations = edges[:, 1] - edges[:, 0]
        limit = np.maximum(_LONGEST_STEP, durations // _MOST_STEPS)
        longest = np.clip(durations // _FEWEST_STEPS, _SHORTEST_STEP, limit)[interval[:-1]]
        pieces = np.maximum(np.ceil(steps / longest - _STEP_SLACK).astype(int), 1)
        if pieces.max() > 1:
            place = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
            keys = np.append(np.repeat(keys[:-1], pieces) + place * np.repeat(steps // pieces, pieces), keys[-1])
            interval = np.append(np.repeat(interval[:-1], pieces), interval[-1])
        self._node_keys = keys
        self.stamps = keys - interval
        self.lengths = np.bincount(interval)

    def holds(self, stamps: Array) -> Array:
        """Return whether each stamp lies in an interval, whose end belongs to the next."""
        interval = np.searchsorted(self._edges[:, 0], stamps, "right") - 1
        return (interval >= 0) & (stamps < self._edges[interval, 1])

    def nodes(self, stamps: Array) -> Array:
        """Return the nodes of wanted stamps that the grid holds."""
        return np.searchsorted(self._node_keys, self._keys(stamps))

    def _keys(self, stamps: Array) -> Array:
        return stamps + np.searchsorted(self._edges[:, 0], stamps, "right") - 1
