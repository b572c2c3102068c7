"""The window stage: when the window is refitted, and what becomes of each fit."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.dynamics.priors import SeenShape, TargetPrior
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.monitor.changes import ChangeWatch, changeable, is_alarming
from spaceid_ros.estimation.monitor.consistency import Verdict, is_disturbed, judge
from spaceid_ros.estimation.monitor.diagnosis import diagnose
from spaceid_ros.estimation.monitor.joint_noise import JOINTS_TOO_COARSE, joints_dominate
from spaceid_ros.estimation.monitor.mode_search import with_modes
from spaceid_ros.estimation.results.error_bars import UNPREDICTABLE, VAGUE, Snapshot, estimate_of, unmodelled_errors
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.results.summary import doubted
from spaceid_ros.estimation.running import sliding
from spaceid_ros.estimation.running.realignment import read_again, take_off_delays
from spaceid_ros.estimation.running.window import Window
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.estimation.solver.step import relative_change
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import Feed
from spaceid_ros.signals.span import Span

_MOVED = 0.02  # a relative change of the robot's inertia that calls for a new linearisation,
_LEAST_GROWTH = 0.1  # once the window has grown by this part,
_GROWTH = 0.4  # and the growth since the last tuning that calls for a fit and a tuning by itself
_REST = 0.4  # s of data between two fits, at least
_MISFIT_REST = 3.0  # s: the same under a misfit, where a new fit seldom changes anything
_ONLINE_STEPS = 6  # of the optimiser in one refit; the next refit goes on from there
_ONLINE_TUNINGS = 2  # of the process noise in one refit
_CONFIRMING_STEPS = 3  # where the readings already show a gross fault
_SECOND_TRY_STEPS = 10  # from the first guess, online
_MOST_RETUNINGS = 2  # from untuned noise, in one misfit: a true one would make every fit twice as long
_OFFLINE_STEPS = 20  # for a whole block, which is fitted only once
_FEWEST_TUNED = 6  # intervals, however long, before the process noise has been tuned at all
_MOST_REALIGNMENTS = 3  # after one fit
_SHORT_START = 10.0  # s that a sensor may need fitted first,
_START_GROWTH = 6  # and the factor by which the next part is longer
_LONGEST_PART = 0.5  # of a block: a longer part takes all of it
_LASTING = 4  # fits in a row that ended badly, three of them tried again from the first guess
_NEW_FOR_SEARCH = 0.5  # of the window, that must then be new before a soft mode is looked for


class WindowStage:
    """Online, each span is one filter step, and the window is refitted now and then. Offline, each is fitted.

    The groups of tolerances in `fixed` do not grow.
    """

    def __init__(self, problem: Problem, feed: Feed, log: FaultLog, online: bool, fixed: Collection[str] = ()) -> None:
        self.window = Window(problem, fixed)
        self.verdict = Verdict()
        self.worst = Verdict()  # the last that found a misfit
        self.may_have_changed = False  # a fit of a whole block met what the online pass might explain as an event
        self.diagnosed = False  # the last fit was a misfit, and the readings themselves show its cause
        self._feed = feed
        self._log = log
        self._online = online
        self._watch = ChangeWatch(log)
        self._judged: Fit | None = None
        self._is_clear = False  # the last fit has left the robot's inertia far from vague
        self._doubts = 0  # fits in a row that ended badly
        self._retunings = 0  # since the last fit that explained its data
        self._untuned = 0  # intervals since the noise and the tolerances were last tuned
        self._since_search = 0  # intervals since a soft mode was last looked for
        self._outliers = 0  # in the window, that have been counted
        self._last: tuple[Array, int] = np.zeros(len(problem.robot.joints)), 0
        self._resumed: Array | None = None

    def add(self, span: Span) -> None:
        """Take the next intervals."""
        if not self._online:
            self._slide()  # only now, since the last block of a recording need never leave the window
        self._last = span.newest_reading(self._last)
        if not self._online:
            self._add_at_once(span)
        elif self.window.fit is None or self.verdict.causes:
            self.window.advance(self.window.append(span))
        else:
            self.window = self._watch.admit(self.window, span, self._is_predictable(span))
        self._untuned += len(span) * self._online
        self._since_search += len(span)
        if self.window.fit is self._judged and self._refit_is_due():
            self._refit()
        if self.window.fit is not self._judged:
            self._after_fit()

    def _is_predictable(self, span: Span) -> bool:
        """Say whether a span that disagrees with the estimate is an event, and not just the estimate's warm-up."""
        window = self.window
        is_warm = window.motion > UNPREDICTABLE and (window.anchored or window.intervals >= _FEWEST_TUNED)
        return is_warm or not span.excited.any() or sliding.is_settled(window, self._last[0])

    def _refit(self) -> None:
        """Where the model is known not to fit, a short fit is enough to see whether that still holds."""
        tune = self._tuning_is_due
        if tune:
            self._untuned = 0
            if not self.window.anchored:
                read_again(self.window, self._feed)
        if self.diagnosed or self._misfit_lasts:
            self.window.refit(_CONFIRMING_STEPS, tunings=int(tune))
        else:
            self.window.refit(_ONLINE_STEPS, tunings=_ONLINE_TUNINGS * tune)

    @property
    def _tuning_is_due(self) -> bool:
        return self._untuned >= _GROWTH * (self.window.intervals - self._untuned)

    @property
    def _misfit_lasts(self) -> bool:
        return bool(self.verdict.causes) and self._doubts >= _LASTING

    def _add_at_once(self, span: Span) -> None:
        """Where a sensor needs a short start, the first data go in by parts."""
        self.diagnosed = False
        start = 0
        stop = len(span)
        seen = [each for each in self.window.problem.sensors if not span.readings.keys().isdisjoint(each.channels)]
        if not self.window.pieces and any(each.needs_short_start for each in seen):
            stop = int(np.searchsorted(np.cumsum(span.durations), _SHORT_START)) + 1
        while start < len(span):
            stop = len(span) if stop > _LONGEST_PART * len(span) else stop
            self.window.append(span.part(start, stop) if stop - start < len(span) else span)
            if diagnose(self.window.problem, span):  # a short fit is enough to confirm a gross fault
                self.diagnosed = bool(judge(self.window.refit(_CONFIRMING_STEPS, tunings=1)).causes)
            if not self.diagnosed:
                self.window.refit(_OFFLINE_STEPS if stop == len(span) else _ONLINE_STEPS, may_be_far=True)
            start = stop
            stop = _START_GROWTH * stop

    def _refit_is_due(self) -> bool:
        window = self.window
        if window.fit is None:
            return True
        fitted, *later = window.pieces
        if sum(piece.span.durations.sum() for piece in later) < (_MISFIT_REST if self.verdict.causes else _REST):
            return False
        if self._tuning_is_due:  # a fit in between must not put the tuning off
            return True
        grown = sum(map(len, later)) / len(fitted)
        return not self._misfit_lasts and grown >= _LEAST_GROWTH and self._moved(window) > _MOVED

    def _moved(self, window: Window) -> float:
        """Return the relative change of the robot's inertia from where the data were linearised."""
        return relative_change(
            window.fit.basis if window.fit else window.problem.rest_basis[None], window.linearised_at, window.linear
        )

    def _after_fit(self) -> None:
        if not (self._untuned or self.diagnosed):
            self._search_modes()
        fit = self._realigned()
        verdict = judge(fit)
        if not self._online:
            is_unexplained = not verdict.is_explained or (bool(verdict.causes) and is_disturbed(fit))
            self.may_have_changed |= is_unexplained or is_alarming(self.window, fit.innovations)
        self._doubts = self._doubts + 1 if verdict.causes or not self.window.converged else 0
        if self._online and not (self.window.anchored or self.diagnosed):
            fit, verdict = self._second_opinion(verdict) or (fit, verdict)
        self._take_verdict(fit, verdict)
        if self._online:
            self._slide()

    def _search_modes(self) -> None:
        """Under a lasting misfit that no mode has explained, the next search waits for twice the data."""
        intervals = self.window.intervals
        if self._misfit_lasts and self._since_search < _NEW_FOR_SEARCH * intervals:
            return
        self._since_search = 0
        steps = _ONLINE_STEPS if self._online else _OFFLINE_STEPS
        self.window = with_modes(self.window, steps, _ONLINE_TUNINGS, must_converge=not self._online)

    def _take_verdict(self, fit: Fit, verdict: Verdict) -> None:
        """Add the diagnosis to a misfit's causes, and bring the log up to date."""
        for finding in self.verdict.findings:  # they are of the latest fit alone
            if finding in self._log.warnings and finding not in verdict.findings:
                self._log.warnings.remove(finding)
        diagnosis = diagnose(self.window.problem, fit.linearisation.span) if verdict.causes else []
        self.diagnosed = bool(diagnosis)
        if verdict.causes:
            causes = diagnosis + verdict.causes + verdict.findings[:1]
            verdict = self.worst = replace(verdict, causes=causes, findings=[])
            self._watch.retract()
        for finding in verdict.findings:
            self._log.warn(finding)
        self.verdict = verdict
        self._judged = fit
        self._is_clear = not verdict.causes and sliding.relative_sigmas(self.window, self._last[0])[0] < VAGUE
        if joints_dominate(fit):
            self._log.warn(JOINTS_TOO_COARSE)
        if len(self.window.pieces) == 1:
            self._log.count("outliers", verdict.outliers.sum() - self._outliers)
            self._outliers = int(verdict.outliers.sum())

    def _second_opinion(self, verdict: Verdict) -> tuple[Fit, Verdict] | None:
        """Fit the window in other ways, where the first seconds may have led it where later data cannot reach.

        Process noise that was tuned to a poor early fit keeps the sensors' noise low, and so stays needed. So the
        tuning starts afresh from the present estimate. Ever more rarely, the estimate starts afresh too.
        """
        window = self.window
        found = None
        if verdict.is_explained:
            self._retunings = 0
        elif window.tuning.levels and not self._untuned and self._may_retune:
            self._retunings += 1
            found = self._adopted(window.untuned(), _ONLINE_STEPS, verdict)
        if found is None and self._doubts.bit_count() == 1:
            found = self._adopted(window.begun_again(), _SECOND_TRY_STEPS, verdict)
        return found

    @property
    def _may_retune(self) -> bool:
        return self._retunings < _MOST_RETUNINGS and self.window.intervals >= _FEWEST_TUNED

    def _adopted(self, other: Window, steps: int, before: Verdict) -> tuple[Fit, Verdict] | None:
        """Fit another window, and keep it if that ends well, or explains a misfit by a calibration."""
        with suppress(np.linalg.LinAlgError):
            verdict = judge(fit := other.refit(steps, _ONLINE_TUNINGS))
            if other.converged and (not verdict.causes or (verdict.is_explained and before.causes)):
                self.window = other
                return fit, verdict
        return None

    def _realigned(self) -> Fit:
        fit = self.window.fit
        assert fit is not None
        for _ in range(_MOST_REALIGNMENTS):
            if self.diagnosed or not (self.window.converged and take_off_delays(self.window, self._feed)):
                break
            fit = self.window.refit(tunings=1)
        return fit

    def _slide(self) -> None:
        if self.window.fit is not None and len(self.window.pieces) == 1:
            sliding.slide(self.window, self._last[0], is_misfit=bool(self.verdict.causes))
            left = len(self.verdict.outliers) - self.window.intervals
            self._outliers = int(self.verdict.outliers[max(left, 0) :].sum())

    @property
    def oldest(self) -> int | None:
        """The stamp from which on the raw data may be needed again."""
        if not self.window.pieces:
            return None
        span = self.window.pieces[0].span
        start = self._feed.timeline_start(span)
        return int(span.edges[start, 0]) if start < len(span) else self._feed.origin

    def lose_momentum(self) -> None:
        """Take the momentum of what comes next as unknown."""
        self.window.at_rest = False
        self._watch.suspect = None

    def relearn(self, announced_capture: bool) -> None:
        """Forget the body that has been captured or released.

        A data sheet that the user gave holds for a captured one.
        """
        window = self.window
        if self.verdict.causes:
            self.window = window = Window(window.problem)
            window.at_rest = False
        window.relearn(changeable(window))
        if announced_capture:
            window.add_priors(window.problem.stated)
        self._watch.clear()
        self._judged = None
        self.verdict = replace(Verdict(), findings=self.verdict.findings)
        self._outliers = 0
        self._resumed = None

    def expect(self, prior: TargetPrior) -> None:
        """Take up what has been seen of the body that was just captured."""
        problem = self.window.problem
        links = changeable(self.window)
        if len(links) == 1 and links[0] != problem.robot.base_link:
            self.window.add_priors([SeenShape(problem.links.index(links[0]), prior)])

    def resume(self, snapshot: Snapshot) -> None:
        """Go on from what an earlier run knew."""
        self.window = snapshot.window
        self._last = snapshot.positions, 0
        self._resumed = snapshot.unmodelled

    def snapshot(self, tail: Span | None) -> Snapshot:
        """Return what is known, with the `tail` of data that are not complete yet if that only refines it."""
        window = self.window
        positions, stamp = self._last
        is_steady = window.fit is not None and self._is_clear and self._watch.suspect is None
        if tail is not None and is_steady and not tail.fresh.any():
            trial = window.copy()
            piece = trial.append(tail)
            calm = not piece.restarted.any() and not is_alarming(trial, trial.advance(piece))
            if calm and self._moved(trial) < _MOVED:
                window = trial
                positions, stamp = tail.newest_reading(self._last)
        return Snapshot(window, positions, stamp, self._unmodelled(window))

    def _unmodelled(self, window: Window) -> Array:
        resumed = self._resumed
        if window.fit is None and resumed is not None and len(resumed) == window.problem.constant_count:
            return resumed
        return unmodelled_errors(window)

    def estimate(self, tail: Span | None) -> Estimate:
        """Return the estimate that the snapshot gives, under the last verdict."""
        estimate = replace(estimate_of(self.snapshot(tail)), normalised_residual=self.verdict.normalised_residual)
        return doubted(estimate, self.verdict.causes) if self.verdict.causes else estimate
