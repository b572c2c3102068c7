"""The cells of time in which dense readings are reduced to one. All streams share them, and so share their nodes."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.robust import median
from spaceid_ros.signals.samples import SECOND

CELLS = 25  # in an interval
WIDEST = SECOND // 50  # of a cell, so that readings at 50 Hz, which the fit was made for, stay as they are
_FEWEST_READINGS = 1.5  # in a cell, on average: with fewer, reducing them saves nothing
_RUN = 8  # readings over which a period is measured, since a driver may stamp them in bunches
_MARGIN = 16  # cells beyond each end of a span, which covers what the joints' smoothing looks at


def is_dense(stamps: Array, width: float = WIDEST) -> bool:
    """Say whether cells of this width would hold enough of these readings to be worth reducing."""
    return len(stamps) > 2 * _RUN and bool(_FEWEST_READINGS * median(stamps[_RUN:] - stamps[:-_RUN]) < _RUN * width)


def widths_of(edges: Array, widest: int) -> Array:
    """Return the width of each interval's cells. The last interval may be short only because the data end."""
    durations = edges[:, 1] - edges[:, 0]
    durations[-1] = durations[-2:].max()
    return np.clip(durations // CELLS, 1, widest)


class Cells(NamedTuple):
    """Cell k lasts from `bounds[k]` to `bounds[k + 1]`, and its reading is wanted at `centres[k]`. All are stamps."""

    centres: Array
    bounds: Array
    widths: Array  # that each was meant to have

    @classmethod
    def around(cls, edges: Array, widths: Array, nodes: list[Array]) -> "Cells":
        """Return cells that are centred on the intervals' edges and on other `nodes`, and evenly in between."""

        def width_at(stamps: Array) -> Array:
            return widths[np.maximum(np.searchsorted(edges[:, 0], stamps, "right") - 1, 0)]

        margins = [edges[0, 0] - _MARGIN * widths[0], edges[-1, 1] + _MARGIN * widths[-1]]
        anchors = np.unique(np.concatenate([margins, edges.ravel(), *nodes]))
        anchors = anchors[np.r_[True, 2 * np.diff(anchors) >= width_at(anchors[1:])]]
        steps = np.diff(anchors)
        # Nothing is fitted in a gap between two intervals, so it gets the widest cells.
        is_gap = np.isin(anchors[:-1], edges[:-1, 1][edges[:-1, 1] != edges[1:, 0]])
        pieces = np.maximum(np.rint(steps / np.where(is_gap, widths.max(), width_at(anchors[:-1]))).astype(int), 1)
        place = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        centres = np.append(np.repeat(anchors[:-1], pieces) + place * np.repeat(steps // pieces, pieces), anchors[-1])
        bounds = np.r_[centres[0], centres[:-1] + (np.diff(centres) + 1) // 2, centres[-1] + 1]
        return cls(centres, bounds, width_at(centres))

    def halved(self) -> "Cells":
        """Return cells of half the width: 2k and 2k + 1 make up cell k."""
        starts = self.bounds[:-1]
        bounds = np.append(np.column_stack([starts, starts + np.diff(self.bounds) // 2]), self.bounds[-1])
        return Cells(bounds[:-1] + np.diff(bounds) // 2, bounds, np.repeat(self.widths / 2, 2))
