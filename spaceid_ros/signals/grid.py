"""The instants at which a span's model is evaluated."""

import numpy as np

from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND

_LONGEST_STEP = SECOND // 25  # unless the segment is so long that it would have more steps than the most
_FEWEST_STEPS = 4
_MOST_STEPS = 25


class Grid:
    """Every segment's two ends, every wanted stamp inside one, and enough in between to integrate on.

    A node's key is its stamp plus its segment's index, which keeps apart the two nodes where segments meet.
    """

    def __init__(self, edges: Array, wanted: list[Array]) -> None:
        self._edges = edges
        bounds = edges + np.arange(len(edges))[:, None]
        stamps = np.concatenate([edges[:, 0], *wanted])
        keys = np.unique(np.concatenate([self._keys(stamps[self.holds(stamps)]), bounds[:, 1]]))
        segment = np.searchsorted(bounds[:, 0], keys, "right") - 1
        steps = np.where(np.diff(segment) == 0, np.diff(keys), 0)
        durations = edges[:, 1] - edges[:, 0]
        longest = np.clip(durations // _FEWEST_STEPS, 100_000, np.maximum(_LONGEST_STEP, durations // _MOST_STEPS))[
            segment[:-1]
        ]
        pieces = np.maximum(np.ceil(steps / longest - 0.01).astype(int), 1)
        if pieces.max() > 1:
            place = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
            keys = np.append(np.repeat(keys[:-1], pieces) + place * np.repeat(steps // pieces, pieces), keys[-1])
            segment = np.append(np.repeat(segment[:-1], pieces), segment[-1])
        self._node_keys = keys
        self.stamps = keys - segment
        self.lengths = np.bincount(segment)

    def holds(self, stamps: Array) -> Array:
        """Whether each lies in a segment, whose end belongs to the next."""
        segment = np.searchsorted(self._edges[:, 0], stamps, "right") - 1
        return (segment >= 0) & (stamps < self._edges[segment, 1])

    def nodes(self, stamps: Array) -> Array:
        """The nodes of wanted stamps that the grid holds."""
        return np.searchsorted(self._node_keys, self._keys(stamps))

    def _keys(self, stamps: Array) -> Array:
        return stamps + np.searchsorted(self._edges[:, 0], stamps, "right") - 1
