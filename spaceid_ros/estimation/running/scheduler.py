"""The budget of the jobs. It grows with the data's stamps, and no clock is read, so a replay gives the same estimates.

A unit of work is about a second of one core; see `work`.
"""

import numpy as np

from spaceid_ros.estimation.work import Work
from spaceid_ros.signals.samples import SECOND

_SHARE = 0.11  # for each second of data: less leaves a soft robot's modes unfound for minutes, and more loads the node
_RESERVE = 2.5  # that is saved up, for the first seconds of a new body, when the estimate moves most
_PEAK = 0.5  # for each second of data, however much is saved: a node must keep up on a slower machine too
_SLICE = 0.05  # for one call, however sparse the data


class Scheduler:
    """Runs one job. An `urgent` one goes first, and may borrow as much as can be saved.

    A job that yields no work is waiting for data. The budget starts with so many full `reserves`.
    """

    def __init__(self, reserves: int = 1) -> None:
        self.job: Work[None] | None = None
        self.urgent: Work[None] | None = None
        self._saved = reserves * _RESERVE
        self._allowed = 0.0
        self._stamp = 0

    def run(self, stamp: int) -> None:
        """Do the work that the data up to this stamp have earned. Samples of one stamp may come in any order."""
        if stamp == self._stamp:
            return
        seconds = max(stamp - self._stamp, 0) / SECOND
        self._stamp = stamp
        self._saved = min(self._saved + _SHARE * seconds, max(self._saved, _RESERVE))
        self._allowed = min(min(self._allowed, 0.0) + _PEAK * seconds, _SLICE)
        while (job := self.urgent or self.job) and self._allowed > 0:
            if self._saved <= (-_RESERVE if job is self.urgent else 0.0):
                break
            with np.errstate(all="ignore"):
                work = next(job, None)
            if work is None:
                self.urgent, self.job = (None, self.job) if job is self.urgent else (self.urgent, None)
            elif not work:
                break
            else:
                self._allowed -= work
                self._saved -= work
