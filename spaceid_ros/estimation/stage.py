"""The window stage: when to refit, how long the window is, and what it reports."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation import outputs
from spaceid_ros.estimation.estimate import Estimate, TargetPrior
from spaceid_ros.estimation.monitor.changes import ChangeWatch, changeable, is_alarming
from spaceid_ros.estimation.monitor.consistency import Verdict, judge
from spaceid_ros.estimation.monitor.diagnosis import diagnose
from spaceid_ros.estimation.monitor.mode_search import with_another_mode
from spaceid_ros.estimation.priors import SeenShape
from spaceid_ros.estimation.problem import Problem
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.estimation.solver.step import relative_change
from spaceid_ros.estimation.solver.window import Window
from spaceid_ros.estimation.summary import System, doubted, summarise
from spaceid_ros.model.spatial import Array, rms
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import Feed
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.span import Span

SHORTEST = 40  # intervals that the window keeps once the estimate has settled,
MISFIT_LENGTH = 80  # under a misfit,
LONGEST = 240  # and until it has settled
UNMODELLED = 3  # the columns of `Snapshot.unmodelled`
MOST_NODES = 25_000  # in the window, which bounds the memory at high rates
_IDEAL_SETTLED = 0.01  # once the robot's inertia has this relative sigma, old intervals need no new linearisation
_BUILT_SETTLED = 0.03  # the same where the known links' tolerance is a floor under that sigma
_MOVED = 0.02  # a relative change of the robot's inertia that calls for a new linearisation,
_LEAST_GROWTH = 0.1  # once the window has grown by this part,
_GROWTH = 0.4  # and a growth that does so by itself
_REST = 0.4  # s of data between two fits, at least
_MISFIT_REST = 3.0  # s: the same under a misfit, where a new fit seldom changes anything
_ONLINE_STEPS = 6  # of the optimiser in one refit; the next refit goes on from there
_ONLINE_TUNINGS = 2  # of the process noise in one refit
_CONFIRMING_STEPS = 3  # where the readings already show a gross fault
_SECOND_TRY_STEPS = 10  # from the first guess, online
_OFFLINE_STEPS = 20  # for a whole block, which is fitted only once
_UNPREDICTABLE = 3.0  # s of motion in which new data may still disagree with a vague estimate
_WARM_UP = 20.0  # s of motion in which the covariance is inflated while the inertia is vague,
_VAGUE = 0.05  # so that a relative sigma of this size doubles every sigma,
_MOST_INFLATION = 6.0  # but by no more than this
_UNSEEN = 100.0  # times a mass: with a larger sigma it is in no data, and is not on its way anywhere
_CONFLICT = 15.0  # χ², beside two for each entry of π, that keeping the bodies possible may cost
_LEAST_SHIFT = 0.002  # s of delay that are taken off a sensor's stamps,
_MOST_SHIFT = 0.3  # and the most
_SHORT_START = 10.0  # s
_JOINTS_DOMINATE = 10.0  # times a sensor's own noise
_JOINTS_TOO_COARSE = (
    "The joints' readings are too sparse or too noisy for this motion, which widens the sigmas. "
    "Publish them faster and with velocities, or move more smoothly."
)


class Snapshot(NamedTuple):
    """All that an estimate is made from."""

    window: Window
    positions: Array  # of the joints, at the newest reading
    stamp: int
    unmodelled: Array  # columns of errors in θ that the covariance leaves out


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
        self._untuned = 0  # intervals since the noise and the tolerances were last tuned
        self._outliers = 0
        self._last: tuple[Array, int] = np.zeros(len(problem.robot.joints)), 0
        self._resumed: Array | None = None

    def add(self, span: Span) -> None:
        """Take the next intervals."""
        self._last = span.newest_reading(self._last)
        if not self._online:
            self._add_at_once(span)
        elif self.window.fit is None or self.verdict.causes:
            self.window.advance(self.window.append(span))
        else:
            predictable = self.window.motion > _UNPREDICTABLE or not span.excited.any() or self._is_settled()
            self.window = self._watch.admit(self.window, span, predictable)
        self._untuned += len(span) * self._online
        if self.window.fit is self._judged and self._refit_is_due():
            tune = self._untuned >= _GROWTH * (len(self.window.batch) - self._untuned)
            self._untuned *= not tune
            if tune and not self.window.anchored:
                self._read_again()
            self.window.refit(_CONFIRMING_STEPS if self.diagnosed else _ONLINE_STEPS, _ONLINE_TUNINGS * tune)
        if self.window.fit is not self._judged:
            self._after_fit()

    def _add_at_once(self, span: Span) -> None:
        """Where a sensor needs a short start, the first data go in by parts."""
        self.diagnosed = False
        start = 0
        stop = len(span)
        seen = [each for each in self.window.problem.sensors if not span.readings.keys().isdisjoint(each.channels)]
        if not self.window.pieces and any(each.needs_short_start for each in seen):
            stop = int(np.searchsorted(np.cumsum(span.durations), _SHORT_START)) + 1
        while start < len(span):
            stop = len(span) if 2 * stop > len(span) else stop
            self.window.append(span.part(start, stop) if stop - start < len(span) else span)
            if diagnose(self.window.problem, span):  # a short fit is enough to confirm a gross fault
                self.diagnosed = bool(judge(self.window.refit(_CONFIRMING_STEPS, tunings=1)).causes)
            if not self.diagnosed:
                self.window.refit(_OFFLINE_STEPS if stop == len(span) else _ONLINE_STEPS, may_be_far=True)
            start = stop
            stop = 6 * stop

    def _refit_is_due(self) -> bool:
        window = self.window
        if window.fit is None:
            return True
        fitted, *later = window.pieces
        if sum(piece.span.durations.sum() for piece in later) < (_MISFIT_REST if self.verdict.causes else _REST):
            return False
        grown = sum(map(len, later)) / len(fitted)
        return grown >= _GROWTH or (grown >= _LEAST_GROWTH and self._moved(window) > _MOVED)

    def _moved(self, window: Window) -> float:
        """Return the relative change of the robot's inertia from where the data were linearised."""
        return relative_change(
            window.fit.basis if window.fit else window.problem.rest_basis[None], window.linearised_at, window.linear
        )

    def _after_fit(self) -> None:
        if not (self._untuned or self.diagnosed):
            while (softer := with_another_mode(self.window)) is not None:
                softer.refit(_ONLINE_STEPS if self._online else _OFFLINE_STEPS, _ONLINE_TUNINGS)
                if _is_astray(softer, self.window, must_converge=not self._online):
                    break
                self.window = softer
        fit = self._realigned()
        verdict = judge(fit)
        if not self._online:
            is_unexplained = not verdict.is_explained or bool(verdict.causes and fit.tuning.levels)
            self.may_have_changed |= is_unexplained or is_alarming(self.window, fit.innovations)
        self._doubts = self._doubts + 1 if verdict.causes or not self.window.converged else 0
        is_due = self._doubts.bit_count() == 1  # the first time, and then ever more rarely
        if self._online and is_due and not (self.window.anchored or self.diagnosed):
            fit, verdict = self._begun_again() or (fit, verdict)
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
        self._is_clear = not verdict.causes and self._relative_sigmas()[0] < _VAGUE
        if _joints_dominate(fit):
            self._log.warn(_JOINTS_TOO_COARSE)
        if len(self.window.pieces) == 1:
            self._slide()

    def _begun_again(self) -> tuple[Fit, Verdict] | None:
        """Fit the window as a whole recording, and keep that if it ends well.

        The first seconds determine little, and may have led the estimate and its tuning where later data cannot reach.
        """
        again = self.window.begun_again()
        with suppress(np.linalg.LinAlgError):
            verdict = judge(fit := again.refit(_SECOND_TRY_STEPS, _ONLINE_TUNINGS))
            if again.converged and not verdict.causes:
                self.window = again
                return fit, verdict
        return None

    def _realigned(self) -> Fit:
        fit = self.window.fit
        assert fit is not None
        for _ in range(3):
            if self.diagnosed or not (self.window.converged and self._realign()):
                break
            fit = self.window.refit(tunings=1)
        return fit

    def _realign(self) -> bool:
        """Take newly found delays off the stamps, so that only what is left of them is linearised."""
        window = self.window
        shifts = self._feed.streams.shifts
        changed = False
        for sensor in window.problem.sensors:
            if sensor.delays and sensor.section in shifts:
                entry = window.problem.place[sensor.delays[0]].start
                delay = float(np.clip(window.constants[entry], -_MOST_SHIFT, _MOST_SHIFT))
                sigma = np.linalg.norm(window.posterior.factor[entry])
                if abs(delay - shifts[sensor.section] / SECOND) > max(_LEAST_SHIFT, 4 * sigma):
                    shifts[sensor.section] = round(delay * SECOND)
                    changed = True
        return changed and self._read_again()

    def _read_again(self) -> bool:
        """Align the window's raw data anew. The joints are then smoothed in one piece, as in a whole recording."""
        window = self.window
        batch = window.batch
        start = self._feed.timeline_start(batch.span)
        if start == len(batch) or (span := self._feed.realigned(batch.span.part(start))) is None:
            return False
        window.pieces = (replace(batch, span=batch.span.part(0, start).followed_by(span) if start else span),)
        return True

    def _slide(self) -> None:
        """The window is short once the estimate has settled, and until then keeps all the motion that it may.

        On a table or under a disturbance it stays long:
        it takes many firings to tune one, and many cycles to find a mode.
        """
        window = self.window
        span = window.batch.span
        spare = len(span) - SHORTEST
        too_many = int(np.searchsorted(span.firsts, len(span.stamps) - MOST_NODES))
        forced = min(max(len(span) - (MISFIT_LENGTH if self.verdict.causes else LONGEST), too_many), len(span) - 1)
        idle = min(spare, int(np.argmax(np.r_[span.excited, True])))
        is_disturbed = window.problem.settings.table.enabled or bool(window.tuning.levels)
        if self.verdict.causes:
            if (count := forced) > 0:
                window.discard(count, with_prior=True)
        elif spare > 0 and not is_disturbed and self._is_settled():
            window.marginalise(count := max(spare, forced))
        elif (count := idle) > 0:
            window.discard(count)  # a tumble alone, linearised about a poor estimate, would mislead later
        elif (count := forced) > 0:
            window.marginalise(count)
        outliers = self.verdict.outliers
        self._log.count("outliers", outliers.sum() - self._outliers)
        self._outliers = int(outliers[max(count, 0) :].sum())

    def _relative_sigmas(self) -> tuple[float, float]:
        """Return the sigmas of the whole robot's inertia and of its mass, each over its size."""
        posterior = self.window.posterior
        linear, jacobian = outputs.whole_robot(posterior, self._last[0])
        system = System(linear, jacobian @ posterior.factor)
        inertia = outputs.relative_sigma(system, posterior.problem.settings.table.enabled)
        return inertia, float(np.linalg.norm(system.spread[0]) / linear[0])

    def _is_settled(self) -> bool:
        """A mass whose sigma exceeds it is one that the data do not see, and is not waited for."""
        inertia, mass = self._relative_sigmas()
        enough = _BUILT_SETTLED if self.window.problem.settings.tolerance.level else _IDEAL_SETTLED
        return inertia < enough and not enough < mass < 1

    @property
    def oldest(self) -> int | None:
        """The stamp from which on the raw data may be needed again."""
        if not self.window.pieces:
            return None
        span = self.window.pieces[0].span
        start = self._feed.timeline_start(span)
        return int(span.edges[start, 0]) if start < len(span) else self._feed.origin

    def lose_momentum(self) -> None:
        """What comes next has an unknown momentum."""
        self.window.at_rest = False
        self._watch.suspect = None

    def relearn(self, announced_capture: bool) -> None:
        """A body has been captured or released. A data sheet that the user gave holds for a captured one."""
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
        """Return the bias to expect from the joints' noise, the fit's distance from its least cost, and its dispute.

        A fit falls short of the least cost if it has not converged, or if the data ask for an impossible body. Motion
        that the last fit did not see is taken to be like the rest.
        """
        problem = window.problem
        errors = np.zeros((problem.constant_count, UNMODELLED))
        if (fit := window.fit) is None:
            return errors if self._resumed is None or len(self._resumed) != len(errors) else self._resumed
        span = fit.linearisation.span
        factor = window.posterior.factor
        entries = fit.linearisation.problem.entries_in(problem)
        errors[:, 0] = (
            window.motion
            / max(span.durations[span.excited].sum(), 1e-3)
            * factor
            @ (fit.input_gradient @ factor[entries])
        )
        errors[entries, 2] = fit.dispute
        if not window.converged:
            step = fit.damped(0.0).step.constants - fit.estimate
            errors[entries, 1] = _MOST_INFLATION * step
        elif fit.shortfall > _CONFLICT + 2 * len(window.linear):
            errors[entries, 1] = fit.posterior.mode - fit.step.constants
        return errors

    def _inflation(self, window: Window, relative_sigma: float) -> Array:
        """Return the factor on the sigma of each entry of θ, given the relative sigma of the robot's inertia.

        A linearised sigma flatters while the inertia that it divides by is vague. In the first seconds, a body whose
        mass is vague is also still on its way from the first guess, and one that is too light has too small a sigma.
        """
        problem = window.problem
        fading = float(np.clip(2 * (1 - window.motion / _WARM_UP), 0.0, 1.0))  # or the sigmas would drop in one step
        overall = min(1 + fading * (relative_sigma / _VAGUE) ** 2, _MOST_INFLATION) if fading else 1.0
        factors = np.full(problem.constant_count, overall)
        early = float(np.clip(3 - 2 * window.motion / _UNPREDICTABLE, 0.0, 1.0))  # fades over half as long again
        for link in problem.links if window.motion and early else ():
            body = problem.body(link)
            mass_sigma = np.linalg.norm(window.posterior.factor[body.start]) / window.constants[body.start]
            if _BUILT_SETTLED < mass_sigma < _UNSEEN:
                factors[body] = max(overall, early * _MOST_INFLATION)
        return factors

    def estimate(self, tail: Span | None) -> Estimate:
        """Return the estimate that the snapshot gives."""
        window, positions, stamp, unmodelled = self.snapshot(tail)
        posterior = window.posterior
        problem = window.problem
        linear, by_constants = outputs.link_inertials(posterior)
        whole, whole_by_constants = outputs.whole_robot(posterior, positions)
        system = System(whole, whole_by_constants @ posterior.factor)
        inflation = self._inflation(window, outputs.relative_sigma(system, problem.settings.table.enabled))
        factor = np.hstack([inflation[:, None] * posterior.factor, unmodelled])
        system = System(whole, whole_by_constants @ factor)
        estimate = summarise(problem, linear, by_constants @ factor, system, stamp, posterior.priors)
        extras = outputs.extras(posterior)
        estimate = replace(estimate, normalised_residual=self.verdict.normalised_residual, extras=extras)
        return doubted(estimate, self.verdict.causes) if self.verdict.causes else estimate


def _is_astray(softer: Window, before: Window, must_converge: bool) -> bool:
    """Say whether one more mode has spoilt a sound fit. A true one explains errors of calibration, and needs none."""
    assert softer.fit is not None and before.fit is not None
    new = judge(softer.fit)
    old = judge(before.fit)
    is_worse = bool(new.causes) or len(new.findings) > len(old.findings) or (must_converge and not softer.converged)
    return is_worse and not old.causes


def _joints_dominate(fit: Fit) -> bool:
    """Say whether the joints, and not the best sensor of the base's rate, limit what can be known."""
    linearisation = fit.linearisation
    name = next(iter(fit.weighted), "")
    if name not in linearisation.input_noise.smoothing or len(readings := linearisation.span.readings[name]) < 100:
        return False
    own = rms(np.diff(readings.value, 3, axis=0)) / np.sqrt(20)
    return linearisation.input_noise.smoothing[name] > max(
        _JOINTS_DOMINATE * own, 0.01 * rms(readings.value.std(axis=0))
    )
