"""A span with the same intervals and only a few readings in each, for the steps of a fit that is still far off."""

from dataclasses import replace

import numpy as np

from spaceid_ros.model.spatial import Array, rms
from spaceid_ros.signals.span import BY_NODE, Firing, Span

_FEWEST_CELLS = 4  # in an interval; each channel keeps one reading in each
_CELL_PHASE = 0.3  # rad of the joints' cycle that a cell may last, so that its ends still show their path
_PAIRED = 1e-4  # s: a node that follows so soon is there to give an acceleration


def thinned(span: Span) -> Span:
    """Keep one reading of each channel in each of a few cells of time, and the nodes that those need."""
    cells = _cells(span)
    kept = np.zeros(len(span.stamps), bool)
    kept[span.firsts] = True
    rows = {}
    # The sparsest channel chooses first, and the others share its nodes where they can.
    for name, readings in sorted(span.readings.items(), key=lambda item: len(item[1])):
        order = np.lexsort((~kept[readings.node], cells[readings.node]))
        rows[name] = order[np.diff(cells[readings.node[order]], prepend=-1) > 0]
        kept[readings.node[rows[name]]] = True
    kept[1:] |= kept[:-1] & (span.steps[:-1] < _PAIRED)
    kept[span.lasts] = True
    nodes = np.flatnonzero(kept)
    renumbered = np.cumsum(kept) - 1
    return replace(
        span,
        lengths=np.add.reduceat(kept, span.firsts, dtype=int),
        firings={actuator: _averaged(each, span.steps, nodes) for actuator, each in span.firings.items()},
        readings={
            name: replace(each.select(rows[name]), node=renumbered[each.node[rows[name]]])
            for name, each in span.readings.items()
        },
        **{name: getattr(span, name)[nodes] for name in BY_NODE},
    )


def _cells(span: Span) -> Array:
    """Return the number of each node's cell. Joints that move quickly get more cells."""
    inside = span.steps[:-1] > _PAIRED
    accelerations = np.diff(span.velocities, axis=0)[inside] / span.steps[:-1][inside, None]
    pace = rms(accelerations) / max(rms(span.velocities - span.velocities.mean(axis=0)), 1e-12)  # rad/s
    counts = np.clip(
        np.ceil(span.durations * pace / _CELL_PHASE), _FEWEST_CELLS, np.maximum(span.lengths, _FEWEST_CELLS)
    )
    within = span.elapsed * (counts / (span.durations + 1e-9))[span.interval]
    return ((np.cumsum(counts) - counts)[span.interval] + within).astype(int)


def _averaged(firing: Firing, steps: Array, nodes: Array) -> Firing:
    """Return the firing at these nodes, with the same impulse from each to the next."""
    seconds = np.maximum(np.add.reduceat(steps, nodes), 1e-12)[:, None]
    level, slope = (np.add.reduceat(each * steps[:, None], nodes) / seconds for each in (firing.level, firing.slope))
    return Firing(level, slope, firing.axes[nodes], firing.place[nodes])
