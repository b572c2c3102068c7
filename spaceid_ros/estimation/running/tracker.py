"""The tracker: one filter step for each interval, and the least that must be given up where that raises an alarm."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.monitor.changes import is_alarming
from spaceid_ros.estimation.noise.tune import first_fit
from spaceid_ros.estimation.results.error_bars import UNPREDICTABLE
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.running.jobs import ONLINE_STEPS, refine
from spaceid_ros.estimation.running.optimiser import STALE, next_batch
from spaceid_ros.estimation.running.sliding import SHORTEST, slid
from spaceid_ros.estimation.running.window import appended, changeable, relearned
from spaceid_ros.estimation.solver.linearisation import linearise
from spaceid_ros.estimation.solver.triangular import triangular
from spaceid_ros.estimation.work import Work, done
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.span import Span

_PATIENCE = 2.0  # s for which one sensor may disagree with the rest, and be ignored
_CONFIRMATION = 8.0  # s of motion within which a second alarm shows that the first was misread
_FEWEST_FITTED = 6  # intervals, however long: in fewer, no process noise can have been tuned


class _Ruling(NamedTuple):
    """The explanation of an alarm, while it awaits confirmation."""

    name: str  # as the log counts it
    before: Solution
    since: tuple[Span, ...] = ()


def tracked(
    solution: Solution, span: Span, restart: bool = False, ignored: Array | bool = False
) -> Work[tuple[Solution, float]]:
    """Return the solution after one filter step through a span, and the span's normalised innovation squared.

    The knots of several intervals come from their own readings. They are made to agree with each other first, or
    their differences would pass for information. An innovation that is larger than the noise allows shows that the
    tuning lags behind, so what it says of the constants counts for that much less until the next fit.
    """
    solution = appended(solution, span, restart, ignored)
    before = solution.posterior
    *earlier, piece = solution.pieces
    for _ in range(min(len(span), 2)):
        linearisation = yield from linearise(
            piece, piece.trajectory(solution.problem, before.belief.constants), before.belief
        )
        fit = yield from first_fit(linearisation, solution.tuning, solution.knowledge, solution.constants)
        piece = fit.batch_at(before.belief.constants)
    moved = before.root[:-1] @ before.belief.offsets(fit.posterior.mode)
    nis = float(fit.innovations.sum() + moved @ moved)
    if (excess := nis / (solution.problem.state_count * len(span))) > 1:
        belief = fit.posterior.belief
        root = triangular(np.vstack([np.sqrt(1 - 1 / excess) * before.belief.root, np.sqrt(1 / excess) * belief.root]))
        fit = replace(fit, posterior=replace(fit.posterior, belief=replace(belief, root=root)))
    pieces = (*earlier, next_batch(solution, fit))
    return replace(solution, pieces=pieces, posterior=fit.posterior.at(fit.step.constants)), nis


def passes(before: Solution, span: Span, nis: float) -> bool:
    """Say whether a span agrees with a solution, or disagrees only as a misfit or the estimate's warm-up does."""
    if not is_alarming(before.problem, nis) or not (before.fitted and before.converged) or before.verdict.causes:
        return True
    is_warm = before.fitted_motion > UNPREDICTABLE and before.fitted >= _FEWEST_FITTED
    return not (is_warm or not span.excited.any() or before.is_settled)


class Tracker:
    """Holds the present solution. `replaced` is called when an explanation has made a job's snapshot useless."""

    def __init__(self, solution: Solution, log: FaultLog, replaced: Callable[[], None]) -> None:
        self.solution = solution
        self.held: deque[Span] = deque()  # from an alarm on, until it is explained
        self._log = log
        self._replaced = replaced
        self._ignoring = 0.0  # s for which a sensor has been left out
        self._ruling: _Ruling | None = None

    def take(self, span: Span) -> None:
        """Take one step, or hold the span back for `explain`."""
        if not self.held:
            after, nis = done(tracked(self.solution, span))
            if passes(self.solution, span, nis):
                self._accept(after, span)
                return
        self.held.append(span)

    def catch_up(self, result: Solution, known: int) -> Work[None]:
        """Go on from a job's result, which has the window's first `known` intervals. More may come while this works."""
        while (missing := min(self.solution.intervals - known, SHORTEST)) > 0:
            piece = self.solution.batch.part(known, known + missing)
            result, _ = yield from tracked(result, piece.span, ignored=piece.ignored)
            known += missing
        self.solution = replace(result, at_rest=result.at_rest and self.solution.at_rest, fit=None)
        if result.verdict.causes:
            self._rule(None)

    def explain(self) -> Work[None]:
        """Work through the spans that are held. An alarm is explained by the first of these that passes the test:

        one bad sensor; a glitch; a stale fit; an impulse; another body; a model that does not fit.
        """
        while self.held:
            if (yield from self._without_a_sensor(self.held[0])):
                self.held.popleft()
                continue
            while len(self.held) < 2:  # the event may lie inside this span, so only the next can show what is now
                yield 0.0
            first, second = self.held[0], self.held[1]
            glitch, _ = yield from tracked(self.solution, first, ignored=True)
            after, nis = yield from tracked(glitch, second)
            both = first.followed_by(second)
            if not is_alarming(after.problem, nis) and not self._ignoring:
                self._accept(after, both)
            elif len(self.held) > SHORTEST or not (yield from self._as_an_event(both, second)):
                yield from self._as_a_misfit()
                continue
            self.held.popleft()
            self.held.popleft()

    def _without_a_sensor(self, span: Span) -> Work[bool]:
        """Take a span whole, or else without one channel, or else with the first alone. Say whether any passed."""
        present = [name for name in CHANNELS if name in span.readings]
        suspects = [[name] for name in present[1:]] + [present[1:]] * (len(present) > 2)
        ignoring = self._ignoring + span.durations.sum()
        for left_out in [[], *suspects] if ignoring <= _PATIENCE else [[]]:
            after, nis = yield from tracked(self.solution, span, ignored=np.isin(list(CHANNELS), left_out))
            if passes(self.solution, span, nis):
                self._accept(after, span, ignoring if left_out else 0.0)
                return True
        return False

    def _as_an_event(self, both: Span, later: Span) -> Work[bool]:
        """Try a new fit, and then an impulse and another body, on both spans and on the later alone.

        Until the estimate has settled, its noise is as doubtful as its linearisation, so the new fit is tuned too.
        """
        before = self.solution
        last = self._ruling.name if self._ruling else ""
        self._replaced()
        if before.moved > STALE or not before.is_settled:
            cost, after = yield from _refined_with((yield from slid(before)), both, tunes=not before.is_settled)
            if cost < np.inf:
                self._accept(after, both)
                return True
        knocked = replace(before, at_rest=False)
        for span in both, later:
            if not last:
                after, nis = yield from tracked(knocked, span, restart=True)
                if not is_alarming(after.problem, nis):
                    return self._accept_as("impulses", after, both)
            attempts = []
            for link in changeable(before.problem) if last != "changes" else ():
                attempts.append((yield from _refined_with(relearned(before, [link]), span, tunes=False)))
            cost, after = min(attempts, key=lambda each: each[0], default=(np.inf, before))
            if cost < np.inf:
                return self._accept_as("changes", after, both)
        return False

    def _as_a_misfit(self) -> Work[None]:
        """Undo the last ruling, and fit all that has come since. Tuning may still explain it."""
        self._replaced()
        _, before, since = self._ruling or _Ruling("", self.solution)
        before = yield from slid(before)
        count = len(self.held)
        longer = appended(before, reduce(Span.followed_by, [*since, *self.held]))
        self.solution = replace((yield from refine(longer, ONLINE_STEPS)), fit=None)
        self._ignoring = 0.0
        self._rule(None)
        for _ in range(count):
            self.held.popleft()

    def _accept_as(self, name: str, after: Solution, span: Span) -> bool:
        self._rule(self._ruling._replace(name=name) if self._ruling else _Ruling(name, self.solution))
        self._accept(after, span)
        return True

    def _rule(self, ruling: _Ruling | None) -> None:
        """Take back the ruling that awaits confirmation, and put another in its place."""
        if self._ruling:
            self._log.count(self._ruling.name, -1)
        if ruling:
            self._log.count(ruling.name)
        self._ruling = ruling

    def _accept(self, after: Solution, span: Span, ignoring: float = 0.0) -> None:
        self.solution = replace(after, at_rest=after.at_rest and self.solution.at_rest, fit=None)
        self._ignoring = ignoring
        if self._ruling:
            since = (*self._ruling.since, span)
            motion = sum(each.durations[each.excited].sum() for each in since)
            is_confirmed = motion > _CONFIRMATION or sum(map(len, since)) > 2 * SHORTEST
            self._ruling = None if is_confirmed else self._ruling._replace(since=since)


def _refined_with(solution: Solution, span: Span, tunes: bool) -> Work[tuple[float, Solution]]:
    """Return the cost of a span in a fit of the window with it, and that solution. The cost is infinite on an alarm.

    A fit that takes most of a channel's new readings for outliers has not explained them. Nor has one that is a misfit
    once it is tuned. Without tuning, the verdict stands.
    """
    after = yield from refine(appended(solution, span), ONLINE_STEPS, tunes)
    fit = after.fit
    assert fit is not None
    nis = fit.innovations[-len(span) :]
    used = span.readings.keys() & fit.weighted.keys()
    is_gated = any(fit.weighted[name].kept[-len(span.readings[name]) :].mean() < 1 / 2 for name in used)
    if not tunes:
        after = replace(after, verdict=replace(solution.verdict, outliers=after.verdict.outliers))
    is_rejected = is_gated or after.verdict.causes or is_alarming(after.problem, nis)
    return (np.inf if is_rejected else float(nis.sum())), after
