"""The estimator: samples in, estimates out. The node and `identify --online` run exactly this."""

from typing import Protocol

import numpy as np

from spaceid_ros.errors import InputError, unknown
from spaceid_ros.estimation.components import problem_of
from spaceid_ros.estimation.dynamics.priors import TargetPrior
from spaceid_ros.estimation.papers.light import LightStage
from spaceid_ros.estimation.papers.recursive import RecursiveStage
from spaceid_ros.estimation.quick_look.diagnosis import Diagnosis, diagnose
from spaceid_ros.estimation.results.budget import Budget, error_budget
from spaceid_ros.estimation.results.estimate import MISFIT, Estimate
from spaceid_ros.estimation.results.summary import doubted
from spaceid_ros.estimation.running.optimiser import optimise
from spaceid_ros.estimation.running.stage import OfflineStage, OnlineStage, WindowStage
from spaceid_ros.estimation.work import Work, done
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import INTERVAL, Feed
from spaceid_ros.signals.samples import Sample
from spaceid_ros.signals.span import Span

_BACKLOG = 260  # shooting intervals: the most that a fit of a whole recording takes at a time
_BACKLOG_SAMPLES = 300_000  # the same in samples, which bounds the memory at high rates
_DOUBT = 10.0  # s of motion that a new fit must last before it is believed, after one has diverged
_DIVERGED = "These data fit no floating robot."
_AS_DRAWN = (
    "'method: {}' takes the URDF and the sensors' calibration as exact, so on a built robot its sigmas are too small. "
    "'method: window' allows for their tolerances. For an ideal robot, set 'tolerance.level: 0'."
)


class Stage(Protocol):
    """A method of estimation."""

    @property
    def oldest(self) -> int | None:
        """The stamp from which on the raw data may be needed again, or None."""

    def add(self, span: Span) -> None:
        """Take the next shooting intervals."""

    def estimate(self, tail: Span | None) -> Estimate:
        """Return the estimate, refined by a `tail` of data that are not complete yet."""

    def lose_momentum(self) -> None:
        """Take the momentum of what comes next as unknown."""

    def relearn(self, announced_capture: bool) -> None:
        """Forget the bodies that a capture or a release has changed."""


class Estimator:
    """Causal, with bounded memory and time per sample. It is not thread-safe.

    With `online` off it waits for large blocks of data and fits each at once; `finish` must follow the last sample.
    """

    def __init__(self, robot: Robot, settings: Settings, online: bool = True) -> None:
        if not settings.identify:
            raise InputError(
                f"Set 'identify' to the links whose inertials are unknown. Valid choices: {', '.join(robot.links)}."
            )
        self.problem = problem_of(robot, settings)
        self.log = FaultLog()
        self._online = online
        for warning in robot.warnings:
            self.log.warn(warning)
        if settings.method != "window" and settings.tolerance.level:
            self.log.warn(_AS_DRAWN.format(settings.method))
        self.feed = Feed(robot, settings, self.log)
        self.stage = self._new_stage()
        self._frozen: Estimate | None = None
        self._backlog = 0
        self._doubt = 0.0
        self._diagnosis = Diagnosis()  # of the data on which a fit diverged
        self._look: Work[Diagnosis] | None = None  # what is left to do of it

    def _new_stage(self) -> Stage:
        if self.problem.settings.method == "recursive":
            return RecursiveStage(self.problem)
        if self.problem.settings.method == "light":
            return LightStage(self.problem)
        return (OnlineStage if self._online else OfflineStage)(self.problem, self.feed, self.log)

    def add(self, sample: Sample) -> None:
        """Take the next sample, in order of arrival."""
        self._backlog += 1
        if self.feed.add(sample) and (self._online or self.feed.jumped or self._block_is_full()):
            self._consume(everything=self.feed.jumped)
            if self.feed.jumped:
                self.feed.follow_jump()
                self.stage.lose_momentum()
        if isinstance(self.stage, OnlineStage) and self._frozen is None:
            try:
                self.stage.work()
            except np.linalg.LinAlgError:
                self._start_over(self.stage.solution.batch.span)
        if self._look:
            self._look_further(to_the_end=False)

    def _start_over(self, span: Span) -> None:
        """Begin again after a fit of this span has diverged."""
        self.stage = self._new_stage()
        self.stage.lose_momentum()
        self._doubt = _DOUBT
        self._look = self._look or diagnose(self.problem, span)
        self._look_further(to_the_end=not self._online)

    def _look_further(self, to_the_end: bool) -> None:
        """Do one more part of the quick look at data on which a fit has diverged, or all that is left."""
        with np.errstate(all="ignore"):
            while self._look:
                try:
                    next(self._look)
                except StopIteration as end:
                    self._look = None
                    self._diagnosis = end.value if end.value.causes else self._diagnosis
                if not to_the_end:
                    break

    def _block_is_full(self) -> bool:
        feed = self.feed
        is_long = feed.backlog > _BACKLOG * INTERVAL and feed.backlog > _BACKLOG * feed.longest_interval(feed.newest)
        return is_long or self._backlog > _BACKLOG_SAMPLES

    def finish(self) -> None:
        """Use the samples that were waiting for late ones, since no more will come."""
        self._consume(everything=True)
        self._look_further(to_the_end=True)

    def _consume(self, everything: bool) -> None:
        self._backlog = 0
        with np.errstate(all="ignore"):
            span = self.feed.take(everything)
            if span is not None and self._frozen is None:
                fired = self.feed.streams.first_firing
                if span.fresh[0] and fired is not None and fired < span.edges[0, 0]:
                    self.stage.lose_momentum()
                try:
                    self.stage.add(span)
                except np.linalg.LinAlgError:
                    self._start_over(span)
                else:
                    self._doubt -= self._online * span.durations[span.excited].sum()
        self.feed.forget_before(None if self._frozen else self.stage.oldest)

    def estimate(self) -> Estimate:
        """Return the present estimate. Asking changes nothing."""
        if self._frozen is not None:
            return self._frozen
        with np.errstate(all="ignore"):
            try:
                estimate = self.stage.estimate(self.feed.peek())
            except np.linalg.LinAlgError:
                estimate = self.stage.estimate(None)
        if self._doubt > 0 and not estimate.causes:
            return doubted(estimate, [*self._diagnosis.causes, _DIVERGED], self._diagnosis.settings)
        return estimate

    def budget(self) -> Budget:
        """Return which tolerances and noises make up each sigma. This takes as long as a fit of the window."""
        with np.errstate(all="ignore"):
            if isinstance(self.stage, WindowStage) and self.estimate().status != MISFIT:
                solution = self.stage.solution
                fit = solution.fit
                if fit is None and solution.pieces:
                    fit, _ = done(optimise(solution, 1, tunes=False))
                return error_budget(solution, fit)
        return {}

    def reset(self) -> None:
        """Forget everything that was learned, and start again from the URDF."""
        self.stage = self._new_stage()
        self._doubt = 0.0
        if self.feed.skip():
            self.stage.lose_momentum()
        if self._frozen is not None:
            self._frozen = self.stage.estimate(None)

    def freeze(self, frozen: bool) -> None:
        """Freeze or thaw the estimator. While frozen, the estimate stands and the data are passed over."""
        if frozen:
            self._frozen = self.estimate()
        elif self._frozen is not None:
            self._frozen = None
            self.feed.skip()
            self.stage.lose_momentum()

    def announce(self, event: str, prior: TargetPrior | None = None) -> None:
        """Note that a `capture` or `release` has just happened. The camera is of no use while its target is held.

        `prior` is what has been seen of the captured body. Only `method: window` takes it up.
        """
        if event not in ("capture", "release"):
            raise unknown("event", event, ("capture", "release"))
        self.feed.skip()
        self.feed.streams.holding = event == "capture"
        self.stage.relearn(event == "capture")
        if prior is not None and event == "capture" and isinstance(self.stage, WindowStage):
            self.stage.expect(prior)
        if self._frozen is not None:
            self._frozen = self.stage.estimate(None)

    def waiting_for(self) -> list[str]:
        """Return what must still arrive before anything can be estimated."""
        streams = self.feed.streams
        missing = streams.joints.missing()
        lacks = [f"no state of the joints {', '.join(missing)}"] if missing else []
        return lacks + ["no reading of the base's motion"] * (streams.measured() is None)
