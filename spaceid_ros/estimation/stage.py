"""The window stage: when to refit, how long the window is, and what it reports."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.changes import ChangeWatch, changeable, is_surprising
from spaceid_ros.estimation.estimate import Estimate
from spaceid_ros.estimation.hints import hints
from spaceid_ros.estimation.misfit import Verdict, judge
from spaceid_ros.estimation.move import relative_change
from spaceid_ros.estimation.problem import Problem
from spaceid_ros.estimation.stretch import Fit
from spaceid_ros.estimation.summary import covariance_factor, doubted, strain, summarise
from spaceid_ros.estimation.window import Window
from spaceid_ros.model import inertial
from spaceid_ros.model.momentum import terms_of
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import Feed
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.span import Span

SHORTEST, MISFIT_LENGTH, LONGEST = 40, 80, 240  # segments
MOST_NODES = 25_000
_SETTLED = 0.01  # once the robot's inertia is known this well, old segments need no new linearisation
_MOVED = 0.02  # a change of the robot's inertia that calls for one
_REST, _MISFIT_REST = 0.4, 3.0  # s of data between two fits, at least
_STEPS, _MISFIT_STEPS, _MOST_STEPS = 10, 6, 20
_INFANCY, _YOUTH = 3.0, 20.0  # s of motion
_VAGUE, _MOST_CAUTION = 0.05, 6.0  # in youth, a sigma of this part of the inertia doubles all sigmas; and the most
_GROWTH = 5  # and so does a window that has grown by a part in this many
_LEAST_SHIFT, _MOST_SHIFT = 0.002, 0.3  # s of delay that are taken off a sensor's stamps
_FIRST_PART = 10.0  # s
_BLURRED = (
    "The joints' readings are too sparse or too noisy for this motion, which widens the sigmas. "
    "Publish them faster and with velocities, or move more smoothly."
)


class WindowStage:
    """Online, each span is one filter step, and the window is refitted now and then. Offline, each is fitted."""

    def __init__(self, problem: Problem, feed: Feed, log: FaultLog, online: bool) -> None:
        self.problem, self._feed, self._log, self._online = problem, feed, log, online
        self.window, self.verdict = Window(problem, online), Verdict()
        self.worst = Verdict()  # the last that found a misfit
        self.abrupt = False  # a fit of a whole block met a sudden event, which the online pass might explain
        self._watch = ChangeWatch(log)
        self._judged: Fit | None = None
        self._doubts = 0  # fits in a row that ended badly
        self._fitted_linear, self._outliers = self.window.linear, 0
        self._last: tuple[Array, int] = problem.rest_basis, 0

    def add(self, span: Span) -> None:
        self._last = span.newest_reading(self._last)
        if not self._online:
            self._add_at_once(span)
        elif self.window.fit is None or self.verdict.causes:
            self.window.advance(self.window.append(span))
        else:
            predictable = self.window.motion > _INFANCY or not self._is_unsure(span)
            self.window = self._watch.admit(self.window, span, predictable)
        window = self.window
        if window.fit is self._judged and self._refit_is_due(span):
            window.refit(_MISFIT_STEPS if self.verdict.causes else _STEPS, fitted=True)
        if window.fit is not self._judged:
            self._after_fit()

    def _add_at_once(self, span: Span) -> None:
        """A watched target's spin can only be seeded from a fit, so with a camera the first data go in by parts."""
        start, stop = 0, len(span)
        if "camera_position" in span.readings and not self.window.pieces:
            stop = int(np.searchsorted(np.cumsum(span.durations), _FIRST_PART)) + 1
        while start < len(span):
            stop = len(span) if 2 * stop > len(span) else stop
            self.window.append(span.part(start, stop) if stop - start < len(span) else span)
            fit = self.window.refit(_MOST_STEPS if stop == len(span) else _STEPS)
            start, stop = stop, 6 * stop
        self.abrupt |= is_surprising(self.window, fit.step.forward.surprise)

    def _refit_is_due(self, span: Span) -> bool:
        fitted, *later = self.window.pieces
        rest = _MISFIT_REST if self.verdict.causes else _REST
        if self.window.fit is None or sum(piece.span.durations.sum() for piece in later) < rest:
            return self.window.fit is None
        grown = _GROWTH * sum(map(len, later)) >= len(fitted)
        return grown or self._is_unsure(span) or relative_change(span, self._fitted_linear, self.window.linear) > _MOVED

    def _is_unsure(self, span: Span) -> bool:
        """Early on, segments that are linearised about different estimates would seem to tell more than they do."""
        window = self.window
        if window.motion >= _YOUTH or not span.excited.any():
            return False
        return self._vagueness(span.basis[-1:], window.linearised_at, self._factor(window)) > _SETTLED / 2

    def _admit_withheld(self) -> None:
        """Once the fit is near the answer, or has had its time to get there, all channels take part."""
        window, span = self.window, self.window.stretch.span
        if span.readings.keys().isdisjoint(window.noise.withheld):
            return
        waited = span.durations[np.cumsum(span.excited) > 0].sum() > _FIRST_PART or not self._online
        if waited or self._vagueness(span.basis[-1:], window.linearised_at, self._factor(window)) < _VAGUE:
            window.noise.withheld = ()
            window.refit(_MOST_STEPS)

    def _after_fit(self) -> None:
        self._admit_withheld()
        fit = self.window.fit if self._is_unsure(self.window.stretch.span) and self._online else self._realigned()
        assert fit is not None
        verdict = judge(fit, self.window.disturbance.evidence)
        stuck = not fit.step.converged and (self.window.motion > _YOUTH or not self._online)
        self._doubts = self._doubts + 1 if verdict.causes or stuck else 0
        if self._doubts.bit_count() == 1:  # the first time, and then ever more rarely
            again = self.window.begun_again()  # the fit may have lost its way, with nothing wrong in the model
            with suppress(np.linalg.LinAlgError):
                fit = again.refit(_MOST_STEPS)
                if fit.step.converged and not judge(fit, again.disturbance.evidence).causes:
                    self.window = again
                    verdict = judge(self._realigned(), again.disturbance.evidence)
        window = self.window
        self._judged, self._fitted_linear, self.verdict = window.fit, window.linear, verdict
        if self.verdict.causes:
            self.verdict = replace(self.verdict, causes=hints(self.problem, window.stretch.span) + self.verdict.causes)
            self.worst = self.verdict
            self._watch.retract()
        if fit.linearised.blur.dominates():
            self._log.warn(_BLURRED)
        if len(window.pieces) == 1:
            self._slide()

    def _realigned(self) -> Fit:
        fit = self.window.fit
        assert fit is not None
        for _ in range(3):
            if not (fit.step.converged and self._realign()):
                break
            fit = self.window.refit(fitted=True)
        return fit

    def _realign(self) -> bool:
        """Take newly found delays off the stamps, so that only what is left of them is linearised."""
        window, shifts, changed = self.window, self._feed.streams.shifts, False
        sigma = window.head.sigma()
        for sensor, shift in shifts.items():
            if block := self.problem.blocks.get(f"{sensor}_delay"):
                delay = float(np.clip(window.head.state[block][0], -_MOST_SHIFT, _MOST_SHIFT))
                if abs(delay - shift / SECOND) > max(_LEAST_SHIFT, 4 * sigma[block][0]):
                    shifts[sensor], changed = round(delay * SECOND), True
        if not changed:
            return False
        stretch = window.stretch
        start = self._feed.timeline_start(stretch.span)
        if start == len(stretch) or (span := self._feed.realigned(stretch.span.part(start))) is None:
            return False
        window.pieces = (replace(stretch, span=stretch.span.part(0, start).followed_by(span) if start else span),)
        return True

    def _slide(self) -> None:
        """The window is short once the estimate has settled, and until then keeps all the motion that it may."""
        window, span = self.window, self.window.stretch.span
        spare = len(span) - SHORTEST
        too_many = int(np.searchsorted(span.firsts, len(span.stamps) - MOST_NODES))
        forced = min(max(len(span) - (MISFIT_LENGTH if self.verdict.causes else LONGEST), too_many), len(span) - 1)
        idle = min(spare, int(np.argmax(np.r_[span.excited, True])))
        if self.verdict.causes:
            if (count := forced) > 0:
                window.discard(count, with_prior=True)
        elif spare > 0 and self._is_settled():
            window.fold(count := max(spare, forced))
        elif (count := idle) > 0:
            window.discard(count)  # a tumble alone, linearised about a poor estimate, would mislead later
        elif (count := forced) > 0:
            window.fold(count)
        outliers = self.verdict.outliers
        self._log.count("outliers", outliers.sum() - self._outliers)
        self._outliers = int(outliers[max(count, 0) :].sum())

    def _vagueness(self, basis: Array, linear: Array, factor: Array) -> float:
        """The largest sigma of the whole robot's inertia, over its size, in the poses of `basis`."""
        axes = [9] if self.problem.settings.table.enabled else slice(4, None)
        worst = 0.0
        for rows, system in zip(basis[:, :10], terms_of(basis[:, :10], linear), strict=True):
            sigma = np.linalg.norm(inertial.values_jacobian(system) @ rows[:, :-1] @ factor, axis=1)
            worst = max(worst, sigma[axes].max() / inertial.to_values(system)[4:].max())
        return worst

    def _is_settled(self) -> bool:
        window, basis = self.window, self.window.stretch.span.basis
        return self._vagueness(basis[:: len(basis) // 4 + 1], window.linearised_at, self._factor(window)) < _SETTLED

    def _factor(self, window: Window) -> Array:
        bodies = self.problem.bodies
        return covariance_factor(window.head.root[bodies, bodies], window.linear, window.stated)

    def _bias(self, window: Window, factor: Array) -> Array:
        """In π, from the joints' blur. Motion that the last fit did not see is taken to be like the rest."""
        if window.fit is None:
            return np.zeros(len(factor))
        span = window.fit.linearised.stretch.span
        times = window.motion / max(span.durations[span.excited].sum(), 1e-3)
        return times * factor @ (factor.T @ window.fit.pull)

    @property
    def caution(self) -> float:
        """The factor on the sigmas for what the model does not explain."""
        return max(self.verdict.caution, strain(self.window.misses))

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
        self.window.at_rest, self._watch.suspect = False, None

    def relearn(self, announced_capture: bool) -> None:
        """A body has been captured or released. A data sheet that the user gave holds for a captured one."""
        window, links = self.window, changeable(self.window)
        if self.verdict.causes:
            links = list(self.problem.links)
        window.relearn(links)
        if announced_capture:
            window.stated = self.problem.stated
        self._watch.clear()
        self._judged, self.verdict, self._outliers = None, Verdict(), 0

    def estimate(self, tail: Span | None) -> Estimate:
        """With the `tail` of data that are not complete yet, if it only refines what is known."""
        window, (basis, stamp) = self.window, self._last
        if (
            tail is not None
            and window.fit is not None
            and self._watch.suspect is None
            and not (tail.fresh.any() or self._is_unsure(tail))
        ):
            trial = window.copy()
            piece = trial.append(tail)
            calm = not piece.loose.any() and not is_surprising(trial, trial.advance(piece))
            if calm and relative_change(tail, window.linear, trial.linear) < _MOVED:
                window, (basis, stamp) = trial, tail.newest_reading(self._last)
        factor = self._factor(window)
        bias = self._bias(window, factor)
        if window.motion < _YOUTH:  # a linearised sigma flatters while the inertia that it divides by is still vague
            factor = factor * min(
                1 + (self._vagueness(basis[None], window.linearised_at, factor) / _VAGUE) ** 2, _MOST_CAUTION
            )
        factor = np.column_stack([factor * self.caution, bias])
        if window.fit is not None and not window.fit.step.converged:
            factor = np.column_stack([factor, _MOST_CAUTION * window.fit.step.changes[-1, self.problem.bodies]])
        estimate = summarise(self.problem, window.linear, factor, basis, stamp, window.stated, window.linearised_at)
        estimate = replace(estimate, normalised_residual=self.verdict.normalised_residual, extras=self._extras(window))
        return doubted(estimate, self.verdict.causes) if self.verdict.causes else estimate

    def _extras(self, window: Window) -> dict[str, tuple[float, float]]:
        state, sigma, extras = window.head.state, window.head.sigma(), {}
        labels = {"gyro_bias": "xyz", "acceleration_bias": "xyz", "tilt": "xy", "drag": ("linear", "angular")}
        labels["gains"] = self.problem.settings.thrusters.names
        for name, block in self.problem.blocks.items():
            if name.endswith("_delay"):
                extras[name] = float(state[block][0]), float(sigma[block][0])
            for label, value, spread in zip(labels.get(name, ()), state[block], sigma[block], strict=False):
                extras[f"{name}.{label}"] = float(value + (name == "gains")), float(spread)
        return extras
