"""The window stage, online and offline: which jobs are started, and what becomes of their results."""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.dynamics.priors import SeenShape, TargetPrior
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.monitor.changes import is_alarming
from spaceid_ros.estimation.monitor.consistency import Verdict
from spaceid_ros.estimation.noise.sensor_noise import is_inflated
from spaceid_ros.estimation.results.error_bars import UNPREDICTABLE, estimate_of
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.running.jobs import ONLINE_STEPS, improve, refine
from spaceid_ros.estimation.running.optimiser import STALE
from spaceid_ros.estimation.running.scheduler import Scheduler
from spaceid_ros.estimation.running.sliding import slid
from spaceid_ros.estimation.running.tracker import Tracker, passes, tracked
from spaceid_ros.estimation.running.window import appended, changeable, relearned, with_priors
from spaceid_ros.estimation.significance import CLEAR
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.estimation.work import Work, done, work_of
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import Feed
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.span import Span

_GROWTH = 0.4  # of the window since its last fit, that calls for the next: all fits then cost 3.5 times the last
_CAPTURE_RESERVES = 4  # of the budget at a capture or release: a controller waits for the new body, and a grasp rings
_OFFLINE_STEPS = 20  # of the optimiser for a whole block, which is fitted only once
_SHORT_START = 10.0  # s that a sensor may need fitted first
_MOST_REALIGNMENTS = 3  # of a block, since a long delay is found in steps
_LEAST_SHIFT = 0.002  # s of delay that are taken off a sensor's stamps, since less is linear enough,
_MOST_SHIFT = 0.3  # and the most that the feed keeps readings for


class WindowStage:
    """What the online and the offline stage share."""

    solution: Solution

    def __init__(self, problem: Problem, feed: Feed, log: FaultLog) -> None:
        self._feed = feed
        self._log = log
        self._reported = Verdict()
        self._outliers = 0  # that the log has counted
        self.resume(Solution.blank(problem))

    def resume(self, solution: Solution) -> None:
        """Go on from a solution."""
        self.solution = solution

    def snapshot(self, tail: Span | None) -> Solution:
        """Return what is known, with the `tail` of data that are not complete yet if that only refines it."""
        if tail is not None and self.solution.fitted:
            after, nis = done(tracked(self.solution, tail))
            if passes(self.solution, tail, nis):
                return after
        return self.solution

    def estimate(self, tail: Span | None) -> Estimate:
        """Return the estimate that the snapshot gives."""
        return estimate_of(self.snapshot(tail))

    @property
    def oldest(self) -> int | None:
        """The stamp from which on the raw data may be needed again."""
        if not self.solution.pieces:
            return None
        span = self.solution.pieces[0].span
        start = self._feed.timeline_start(span)
        return int(span.edges[start, 0]) if start < len(span) else self._feed.origin

    def lose_momentum(self) -> None:
        """Take the momentum of what comes next as unknown."""
        self.solution = replace(self.solution, at_rest=False)

    def relearn(self, announced_capture: bool) -> None:
        """Forget the body that has been captured or released. The user's data sheet holds for a captured one."""
        solution = self.solution
        problem = solution.problem
        if solution.verdict.causes:
            solution = replace(
                Solution.blank(problem),
                earlier_outliers=self._outliers,
                positions=solution.positions,
                stamp=solution.stamp,
            )
        self.resume(with_priors(relearned(solution, changeable(problem)), problem.stated if announced_capture else ()))

    def expect(self, prior: TargetPrior) -> None:
        """Take up what has been seen of the body that was just captured."""
        problem = self.solution.problem
        links = changeable(problem)
        if len(links) == 1 and links[0] != problem.robot.base_link:
            self.solution = with_priors(self.solution, [SeenShape(problem.links.index(links[0]), prior)])

    def _report(self) -> None:
        """Bring the log up to date. Its findings are those of the latest fit alone."""
        verdict = self.solution.verdict
        for finding in self._reported.findings:
            if finding in self._log.warnings and finding not in verdict.findings:
                self._log.warnings.remove(finding)
        for warning in (*verdict.findings, *verdict.advice):
            self._log.warn(warning)
        outliers = self.solution.earlier_outliers + int(verdict.outliers.sum())
        self._log.count("outliers", outliers - self._outliers)
        self._reported = verdict
        self._outliers = outliers

    def _take_off_delays(self) -> bool:
        """Have the feed take newly found delays off the stamps, so that only the rest is linearised. Say if it does."""
        solution = self.solution
        shifts = self._feed.streams.shifts
        before = dict(shifts)
        for sensor in solution.problem.sensors if solution.converged and not solution.verdict.is_diagnosed else ():
            if sensor.delays and sensor.section in shifts:
                entry = solution.problem.place[next(iter(sensor.delays))].start
                delay = float(np.clip(solution.constants[entry], -_MOST_SHIFT, _MOST_SHIFT))
                sigma = np.linalg.norm(solution.posterior.factor[entry])
                if abs(delay - shifts[sensor.section] / SECOND) > max(_LEAST_SHIFT, CLEAR * sigma):
                    shifts[sensor.section] = round(delay * SECOND)
        return shifts != before

    def _read_again(self, solution: Solution) -> Solution:
        """Align a window's raw data anew, if they are still there. The joints are then smoothed in one piece."""
        batch = solution.batch
        start = self._feed.timeline_start(batch.span)
        if start == len(batch) or (span := self._feed.realigned(batch.span.part(start))) is None:
            return solution
        span = batch.span.part(0, start).followed_by(span) if start else span
        return replace(solution, pieces=(replace(batch, span=span),))


class OnlineStage(WindowStage):
    """The tracker takes each span, and the jobs run in between, under a budget."""

    @property
    def solution(self) -> Solution:
        """The tracker's solution."""
        return self._tracker.solution

    @solution.setter
    def solution(self, solution: Solution) -> None:
        self._tracker.solution = solution

    def resume(self, solution: Solution) -> None:
        """Go on from a solution. All jobs end, and the budget is full again."""
        self._scheduler = Scheduler()
        self._tracker = Tracker(solution, self._log, self._cancel)
        self._is_shifted = False

    def relearn(self, announced_capture: bool) -> None:
        super().relearn(announced_capture)
        self._scheduler = Scheduler(_CAPTURE_RESERVES)

    def add(self, span: Span) -> None:
        """Take the next intervals, and start the job that they call for."""
        self._tracker.take(span)
        if self._tracker.held:
            self._scheduler.urgent = self._scheduler.urgent or self._tracker.explain()
        elif self._scheduler.job is None and self._is_due():
            self._scheduler.job = self._improve()

    def work(self) -> None:
        """Go on with the jobs, as far as the newest sample allows."""
        self._scheduler.run(self._feed.newest)
        if self.solution.verdict is not self._reported:
            self._report()

    def complete(self) -> None:
        """Explain what is held, and fit the window once more, with no budget. This may take many seconds."""
        while self._scheduler.urgent and next(self._scheduler.urgent, 0.0):
            pass  # until it ends, or waits for data that will not come
        self._cancel()
        if self.solution.pieces:
            done(self._improve())
        self._report()

    def snapshot(self, tail: Span | None) -> Solution:
        return super().snapshot(None if self._tracker.held else tail)

    def _cancel(self) -> None:
        self._scheduler.job = None

    def _is_due(self) -> bool:
        solution = self.solution
        is_pressing = self._is_shifted or not solution.converged or solution.moved > STALE
        return solution.intervals >= (1 + (_GROWTH / 2 if is_pressing else _GROWTH)) * solution.fitted

    def _improve(self) -> Work[None]:
        snapshot = self.solution
        seen = snapshot.intervals  # of the tracker's window, by the job

        def adopt(result: Solution) -> Work[None]:
            nonlocal seen
            yield from self._tracker.catch_up(result, seen)
            seen = result.intervals

        snapshot = yield from slid(snapshot)
        if self._is_shifted or not snapshot.anchored:
            self._is_shifted = False
            snapshot = self._read_again(snapshot)
            yield work_of(len(snapshot.batch.span.stamps), 0)
        # In the first seconds of motion, almost any slip explains the data.
        looks = snapshot.motion > UNPREDICTABLE
        yield from improve(snapshot, ONLINE_STEPS, adopt, looks)
        if looks or not self.solution.verdict.causes:  # a slip feigns a delay, which would then hide it from the look
            self._is_shifted |= self._take_off_delays()


class OfflineStage(WindowStage):
    """Each span is a large block of data. The same jobs fit it at once."""

    worst = Verdict()  # the last that found a misfit
    may_have_changed = False  # a fit met what the tracker might explain as an event

    def add(self, span: Span) -> None:
        """Fit the next block. Where a sensor needs a short start, the first data are fitted ahead of the rest."""
        solution = done(slid(self.solution))
        seen = [each for each in solution.problem.sensors if not span.readings.keys().isdisjoint(each.channels)]
        if not solution.pieces and any(each.needs_short_start for each in seen):
            start = int(np.searchsorted(np.cumsum(span.durations), _SHORT_START)) + 1
            if 2 * start <= len(span):
                solution = done(refine(appended(solution, span.part(0, start)), ONLINE_STEPS))
                span = span.part(start)
        solution = replace(appended(solution, span), fitted_motion=0.0)
        done(improve(solution, _OFFLINE_STEPS, self._adopt))
        for _ in range(_MOST_REALIGNMENTS):
            if not self._take_off_delays():
                break
            self.solution = done(refine(self._read_again(self.solution), _OFFLINE_STEPS))
        self._report()
        verdict = self.solution.verdict
        fit = self.solution.fit
        assert fit is not None
        is_unexplained = bool(verdict.causes) and not (verdict.is_explained and _fits_undisturbed(fit))
        self.may_have_changed |= is_unexplained or is_alarming(solution.problem, fit.innovations)
        self.worst = verdict if verdict.causes else self.worst

    def _adopt(self, result: Solution) -> Work[None]:
        self.solution = result
        yield from ()


def _fits_undisturbed(fit: Fit) -> bool:
    """Say whether a fit's calibration alone, without process noise, leaves no more than the readings' noise."""
    rigid = done(fit.retuned(replace(fit.tuning, levels={})))
    readings = sum(np.count_nonzero(each.weights) for each in fit.weighted.values())
    return rigid.posterior.root[-1, -1] ** 2 < readings and not is_inflated(fit)
