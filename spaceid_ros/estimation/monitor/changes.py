"""Change detection: notices when new data stop agreeing with the old, and finds the least that must be given up.

There is one test: an interval's normalised innovation squared (NIS), which is twice the log likelihood ratio of "any
state" over the hypothesis at hand. The hypotheses are nested, and the first that passes the test stands.
"""

from collections.abc import Collection
from functools import reduce

import numpy as np

from spaceid_ros.estimation.running.window import Window
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.span import Span

_FALSE_ALARM_SIGMAS = 6.4  # the normal quantile of one false alarm in 10¹⁰ intervals, under Gaussian noise
_PATIENCE = 2.0  # s for which one sensor may disagree with the rest, and be ignored
_CONFIRMATION = 8.0  # s of motion within which a second alarm shows that the first was misread
_LONGEST_CONFIRMATION = 60.0  # s in all
_LEAST_KEPT = 0.5  # of a channel's new readings: a hypothesis that takes more for outliers has not explained them
_MISFIT_TUNINGS = 3  # of the process noise, after an alarm that nothing explains


def is_alarming(window: Window, nis: Array | float) -> bool:
    """Test against Wilson and Hilferty's χ² quantile. An innovation has no more entries than there are states."""
    freedom = window.problem.state_count
    variance = 2 / (9 * freedom)
    return not np.max(nis) <= freedom * (1 - variance + _FALSE_ALARM_SIGMAS * np.sqrt(variance)) ** 3


def changeable(window: Window) -> list[str]:
    """Return the unknown links that carry no other unknown link: those that can be captured or released."""
    robot = window.problem.robot
    links = window.problem.links
    carriers = {each.name for link in links for each in robot.ancestry(link)[1:]}
    return [link for link in links if link not in carriers]


class ChangeWatch:
    """Passes intervals to a window. Those that raise an alarm are explained by the first of these that will do:

    one bad sensor; a glitch; a stale linearisation; an impulse; another body; a model that does not fit.
    """

    def __init__(self, log: FaultLog) -> None:
        self._log = log
        self.suspect: Span | None = None
        self._ignoring = 0.0
        self._verdict = ""  # the last alarm's, while it awaits confirmation
        self._before: Window | None = None  # the window as it was before that alarm
        self._since: list[Span] = []

    def clear(self) -> None:
        """Forget the interval that is held back, and any alarm that awaits confirmation."""
        self.suspect = None
        self._verdict = ""
        self._before = None
        self._since = []
        self._ignoring = 0.0

    def retract(self) -> None:
        """Take back the alarm that awaits confirmation, since the model does not fit after all."""
        if self._verdict:
            self._log.count(self._verdict, -1)
        self.clear()

    def admit(self, window: Window, span: Span, predictable: bool) -> Window:
        """Return the window after `span`, which may be held back until the next.

        What is not `predictable` raises no alarm.
        """
        if self.suspect is not None:
            suspect = self.suspect
            self.suspect = None
            trial = window.copy()
            both = suspect.followed_by(span)
            trial.advance(trial.append(suspect, ignore=CHANNELS))
            calm = not is_alarming(trial, trial.advance(trial.append(span)))
            return self._passed(trial, both) if calm else self._alarm(window, both, mixed=len(suspect))
        present = [name for name in CHANNELS if name in span.readings]
        others = [[name] for name in present[1:]] + [present[1:]] * (len(present) > 2)
        for ignore in [[], *others]:
            trial = window.copy()
            nis = trial.advance(trial.append(span, ignore=ignore))
            if not (predictable and is_alarming(trial, nis)):
                self._ignoring = self._ignoring + span.durations.sum() if ignore else 0.0
                return self._passed(trial, span) if self._ignoring <= _PATIENCE else self._alarm(window, span)
        self.suspect = span
        return window

    def _passed(self, window: Window, span: Span) -> Window:
        if self._verdict:
            self._since.append(span)
            seconds = np.concatenate([each.durations for each in self._since])
            excited = np.concatenate([each.excited for each in self._since])
            if seconds[excited].sum() > _CONFIRMATION or seconds.sum() > _LONGEST_CONFIRMATION:
                self._verdict = ""
                self._before = None
                self._since = []
        return window

    def _alarm(self, window: Window, span: Span, mixed: int = 0) -> Window:
        """The event may lie inside the first `mixed` intervals, which then fit neither what was nor what is."""
        self._ignoring = 0.0
        cost, trial = _attempt(window, span, restart=False)
        if cost < np.inf:
            return self._passed(trial, span)
        links = changeable(window) if self._verdict != "changes" else []
        for after in [span, span.part(mixed)] if mixed else [span]:
            if not self._verdict:
                cost, trial = _attempt(window, after, restart=True)
                if cost < np.inf:
                    return self._rule("impulses", window, trial, span)
            attempts = (_attempt(window, after, True, [link]) for link in links)
            cost, trial = min(attempts, key=lambda each: each[0], default=(np.inf, window))
            if cost < np.inf:
                return self._rule("changes", window, trial, span)
        if self._before is not None:
            window = self._before
            span = reduce(Span.followed_by, [*self._since, span])
        self.retract()
        window = window.copy()
        window.append(span)
        window.refit(tunings=_MISFIT_TUNINGS)
        return window

    def _rule(self, verdict: str, before: Window, after: Window, span: Span) -> Window:
        if self._verdict:
            self._log.count(self._verdict, -1)
        self._log.count(verdict)
        if self._before is None:
            self._before = before.copy()
            self._before.fit = None  # large, and made anew if this window is needed again
        self._verdict = verdict
        return self._passed(after, span)


def _attempt(window: Window, span: Span, restart: bool, relearn: Collection[str] = ()) -> tuple[float, Window]:
    """A copy of the window fitted to `span` too, and the cost of that. If it does not fit: infinity, and no copy."""
    trial = window.copy()
    trial.at_rest &= not restart
    if relearn:
        trial.relearn(relearn)
    trial.append(span, restart)
    fit = trial.refit(tunings=0)
    nis = fit.innovations[-len(span) :]
    used = span.readings.keys() & fit.weighted.keys()
    gated = any(fit.weighted[name].kept[-len(span.readings[name]) :].mean() < _LEAST_KEPT for name in used)
    return (np.inf, window) if gated or is_alarming(trial, nis) else (float(nis.sum()), trial)
