"""Aligns a window's raw data anew, once a fit has found their delays."""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.running.window import Window
from spaceid_ros.signals.feed import Feed
from spaceid_ros.signals.samples import SECOND

_LEAST_SHIFT = 0.002  # s of delay that are taken off a sensor's stamps,
_MOST_SHIFT = 0.3  # and the most
_CLEAR = 4.0  # sigmas by which a delay must differ from that shift


def take_off_delays(window: Window, feed: Feed) -> bool:
    """Take newly found delays off the stamps, so that only the rest is linearised. Say whether there were any."""
    shifts = feed.streams.shifts
    changed = False
    for sensor in window.problem.sensors:
        if sensor.delays and sensor.section in shifts:
            entry = window.problem.place[sensor.delays[0]].start
            delay = float(np.clip(window.constants[entry], -_MOST_SHIFT, _MOST_SHIFT))
            sigma = np.linalg.norm(window.posterior.factor[entry])
            if abs(delay - shifts[sensor.section] / SECOND) > max(_LEAST_SHIFT, _CLEAR * sigma):
                shifts[sensor.section] = round(delay * SECOND)
                changed = True
    return changed and read_again(window, feed)


def read_again(window: Window, feed: Feed) -> bool:
    """Align the window's raw data anew. The joints are then smoothed in one piece, as in a whole recording.

    Say whether they were still there.
    """
    batch = window.batch
    start = feed.timeline_start(batch.span)
    if start == len(batch) or (span := feed.realigned(batch.span.part(start))) is None:
        return False
    window.pieces = (replace(batch, span=batch.span.part(0, start).followed_by(span) if start else span),)
    return True
