"""Identification from a whole recording."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.estimate import MISFIT, Estimate
from spaceid_ros.estimation.results.summary import doubted
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.stage import OfflineStage, OnlineStage, WindowStage
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings
from spaceid_ros.signals.samples import SECOND, Sample

HISTORY_STEP = SECOND // 2
_LASTING_MISFIT = 8 * SECOND  # longer than two refits under a misfit, and than the ringing of a grasp
_MANY_OFF_CLOCK = 50  # stray stamps, which point to another clock
Arrivals = Iterable[tuple[int, Sample]]  # each sample with its time of receipt, in nanoseconds into the recording
Watcher = Callable[[float, Estimate], None]  # is told the seconds into the recording, and the estimate then


@dataclass(frozen=True)
class Identification:
    """A recording's estimate, and the estimator that gave it."""

    estimate: Estimate
    estimator: Estimator


def run_online(estimator: Estimator, arrivals: Arrivals, watcher: Watcher | None = None) -> Estimate:
    """Return what the node would have published last.

    At every half second, `watcher` sees what it would have by then.
    """
    due = None
    received = 0
    for received, sample in arrivals:
        if watcher is not None:
            due = -(-received // HISTORY_STEP) * HISTORY_STEP if due is None else due
            if received > due:
                watcher(due / SECOND, estimator.estimate())
                due = -(-received // HISTORY_STEP) * HISTORY_STEP
        estimator.add(sample)
    estimate = estimator.estimate()
    if watcher is not None and due is not None:
        watcher(received / SECOND, estimate)
    return estimate


def identify(
    robot: Robot,
    settings: Settings,
    arrivals: Callable[[], Arrivals],
    online: bool = False,
    watcher: Watcher | None = None,
) -> Identification:
    """Fit the whole recording at once or, with `online`, causally. `arrivals` is called once for each pass.

    One set of inertials cannot fit a recording with a capture or a knock in it. If the online pass then finds such an
    event and ends well, its answer stands.
    """
    if online or settings.method != "window":
        estimator = Estimator(robot, settings)
        estimate = run_online(estimator, arrivals(), watcher)
        return _checked(estimate if online else _finished(estimator), estimator)
    whole, may_hold_an_event = _fitted_whole(robot, settings, arrivals())
    if not may_hold_an_event and watcher is None:
        return whole
    estimator = Estimator(robot, settings)
    estimate = run_online(estimator, arrivals() if watcher else _while_hopeful(estimator, arrivals()), watcher)
    if may_hold_an_event and estimate.status != MISFIT:
        estimate = _finished(estimator)
        counts = estimator.log.counts
        was_knocked = counts["impulses"] and whole.estimate.status == MISFIT
        if estimate.status != MISFIT and (counts["changes"] or was_knocked):
            return _checked(estimate, estimator)
    return whole


def _finished(estimator: Estimator) -> Estimate:
    estimator.finish()
    if isinstance(estimator.stage, OnlineStage):
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            estimator.stage.complete()
    return estimator.estimate()


def _fitted_whole(robot: Robot, settings: Settings, arrivals: Arrivals) -> tuple[Identification, bool]:
    """Return the fit of all data, and whether the online pass might explain something in them as an event."""
    estimator = Estimator(robot, settings, online=False)
    for _, sample in arrivals:
        estimator.add(sample)
    whole = _checked(_finished(estimator), estimator)
    stage = estimator.stage
    assert isinstance(stage, OfflineStage)
    if stage.worst.causes and whole.estimate.status != MISFIT:
        whole = replace(whole, estimate=doubted(whole.estimate, stage.worst.causes, stage.worst.diagnosis.settings))
    has_diverged = whole.estimate.status == MISFIT and not stage.worst.causes
    is_diagnosed = stage.solution.verdict.is_diagnosed or bool(whole.estimate.suggested_settings)
    return whole, not is_diagnosed and (has_diverged or stage.may_have_changed)


def _while_hopeful(estimator: Estimator, arrivals: Arrivals) -> Arrivals:
    """Pass the samples on until a misfit has lasted. No capture is looked for under a misfit, so none can end it."""
    last_fitting: int | None = None
    for received, sample in arrivals:
        stage = estimator.stage
        if last_fitting is None or not (isinstance(stage, WindowStage) and stage.solution.verdict.causes):
            last_fitting = received
        elif received - last_fitting > _LASTING_MISFIT:
            return
        yield received, sample


def _checked(estimate: Estimate, estimator: Estimator) -> Identification:
    """A recording of which nothing could be used is bad input, not a lack of excitation."""
    counts = estimator.log.counts
    if not estimate.stamp and estimate.status != MISFIT:
        if counts["off_clock"]:
            raise InputError(
                f"The topics' stamps are on different clocks: {counts['off_clock']} lie far from the rest."
            )
        if lacks := estimator.waiting_for():
            raise InputError(
                f"Nothing could be fitted: there is {' and '.join(lacks)}. "
                "Joints that never move and are never published belong in 'joints.held'."
            )
    if counts["off_clock"] > _MANY_OFF_CLOCK:
        estimator.log.warn("Many stamps lie far from the rest. Is one sensor on another clock? 'spaceid check' tells.")
    return Identification(estimate, estimator)
