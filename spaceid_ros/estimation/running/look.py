"""The quick look at a whole recording, without the full fit."""

from collections.abc import Iterable

import numpy as np

from spaceid_ros.estimation.components import problem_of
from spaceid_ros.estimation.quick_look.diagnosis import Diagnosis, diagnose
from spaceid_ros.estimation.work import done
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import Feed
from spaceid_ros.signals.samples import Sample
from spaceid_ros.signals.span import Span

_BLOCK = 60_000  # samples that are aligned at a time, which bounds the memory


def look_at(robot: Robot, settings: Settings, samples: Iterable[Sample], log: FaultLog) -> Diagnosis:
    """Screen and align all samples, and look at the block of them in which the robot is driven for longest."""
    problem = problem_of(robot, settings)
    feed = Feed(robot, settings, log)
    best: Span | None = None

    def take(everything: bool) -> None:
        nonlocal best
        best = max(filter(None, (best, feed.take(everything))), key=_liveliness, default=None)
        feed.forget_before(None)

    with np.errstate(all="ignore"):
        for count, sample in enumerate(samples, 1):
            feed.add(sample)
            if feed.jumped:
                take(everything=True)
                feed.follow_jump()
            elif count % _BLOCK == 0:
                take(everything=False)
        take(everything=True)
        return done(diagnose(problem, best)) if best else Diagnosis()


def _liveliness(span: Span) -> tuple[float, float]:
    return span.durations[span.excited].sum(), span.durations.sum()
