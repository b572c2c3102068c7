"""The thread that owns the estimator, so that its work never holds up a callback."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.files.state import load_state, save_state
from spaceid_ros.model.inertial import is_physical
from spaceid_ros.settings.node import NodeSettings
from spaceid_ros.signals.samples import Sample

Command = Callable[[Estimator], None]
_LONGEST_SLEEP = 0.5  # s
_LONGEST_DRAIN = 2.5  # at the end; `ros2 launch` allows five seconds
_ERROR_LIFE = 3.0  # an error that does not recur for this long is over
_MOST_ERRORS = 10  # that are reported at a time
_UNSOUND = "The estimate is not physically possible, and is withheld."


@dataclass(frozen=True)
class Report:
    """The estimator's condition at one moment, for other threads to read."""

    estimate: Estimate
    counts: Mapping[str, int]
    warnings: tuple[str, ...]
    errors: tuple[str, ...]
    waiting_for: tuple[str, ...]


class Worker:
    """Takes samples and commands in one order. `publish` and `fail` are called on the worker's thread."""

    def __init__(
        self,
        estimator: Estimator,
        settings: NodeSettings,
        publish: Callable[[Estimate], None],
        fail: Callable[[BaseException], None],
    ) -> None:
        self._estimator = estimator
        self._settings = settings
        self._publish = publish
        self._fail = fail
        self._state_file = Path(settings.state_file).expanduser() if settings.state_file else None
        self.resumed = self._resume()
        self._queue: deque[Iterable[Sample] | Command] = deque()
        self._wake = threading.Event()
        self._commanding = threading.Lock()
        self._commands = 0  # in the queue
        self._end: float | None = None
        self._errors: dict[str, float] = {}  # until when each is reported
        self._rejected: Counter[str] = Counter()
        self._changed = False
        self.dropped = 0
        self.report = self._report(estimator.estimate())
        self._thread = threading.Thread(target=self._run, name="estimator", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        """How many messages and commands are waiting."""
        return len(self._queue)

    def put(self, samples: Iterable[Sample], lasting: bool = False) -> None:
        """Queue one message's samples, or count a drop. What stays in force until replaced gets twice the room."""
        if len(self._queue) < self._settings.queue_length * (2 if lasting else 1):
            self._queue.append(samples)
        else:
            self.dropped += 1

    def command(self, command: Command) -> None:
        """Queue a command. Every estimate that is published after this call reflects the command."""
        with self._commanding:
            self._commands += 1
            self._queue.append(command)
        self._wake.set()

    def stop(self) -> None:
        """Use what is queued, as far as time allows, then publish and save a last time."""
        self._end = time.monotonic() + _LONGEST_DRAIN
        self._wake.set()
        self._thread.join()

    def _resume(self) -> bool:
        if self._state_file is None:
            return False
        if not (self._state_file.exists() or self._state_file.is_symlink()):
            save_state(self._state_file, self._estimator)  # if that cannot be done, say so at the start
            return False
        try:
            load_state(self._state_file, self._estimator)
        except InputError as error:
            raise InputError(f"{error} It is left in place: move it, or change 'node.state_file'.") from None
        return True

    def _run(self) -> None:
        try:
            period = 1 / self._settings.publish_rate
            due = time.monotonic()
            save_due = due + self._settings.save_period
            while self._end is None:
                self._wake.wait(min(due - time.monotonic(), _LONGEST_SLEEP))
                self._wake.clear()
                commanded = self._drain(time.monotonic() + _LONGEST_SLEEP)
                if self._queue:
                    self._wake.set()
                if commanded or time.monotonic() >= due:
                    self._send()
                    due = max(min(due, time.monotonic()) + period, time.monotonic())
                if commanded or time.monotonic() >= save_due:
                    self._save()
                    save_due = time.monotonic() + self._settings.save_period
            self._close(self._end)
        except BaseException as error:
            self._fail(error)

    def _close(self, deadline: float) -> None:
        self._drain(deadline)
        commands = [item for item in self._queue if callable(item)]
        self.dropped += len(self._queue) - len(commands)
        self._queue = deque([Estimator.finish, *commands])
        self._commands += 1
        self._drain(np.inf)
        self._send()
        self._save()

    def _drain(self, deadline: float) -> bool:
        """Work until the queue is empty or the deadline has passed. Returns whether there was a command."""
        commanded = False
        while self._queue and time.monotonic() < deadline:
            item = self._queue.popleft()
            self._changed = True
            if callable(item):
                self._attempt(item, self._estimator)
                with self._commanding:
                    self._commands = self._commands - 1
                    commanded = True
            else:
                for sample in item:
                    self._attempt(self._estimator.add, sample)
        return commanded

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Data that name an unknown frame or thruster are reported, and do not end the node: it may yet be told."""
        try:
            return action(*arguments)
        except InputError as error:
            self._rejected["rejected"] += 1
            if len(self._errors) < _MOST_ERRORS or str(error) in self._errors:
                self._errors[str(error)] = time.monotonic() + _ERROR_LIFE
            return None

    def _send(self) -> None:
        estimate = (self._changed and self._attempt(self._estimator.estimate)) or self.report.estimate
        bodies = [*estimate.bodies.values(), estimate.system]
        sound = all(is_physical(body.value) and np.isfinite(body.covariance).all() for body in bodies)
        if not sound:
            self._errors[_UNSOUND] = time.monotonic() + _ERROR_LIFE
        self._changed = not sound
        self.report = self._report(estimate if sound else self.report.estimate)
        with self._commanding:
            if sound and not self._commands:
                self._publish(estimate)

    def _save(self) -> None:
        try:
            if self._state_file is not None:
                save_state(self._state_file, self._estimator)
        except InputError as error:
            self._errors[str(error)] = time.monotonic() + self._settings.save_period + _ERROR_LIFE

    def _report(self, estimate: Estimate) -> Report:
        log = self._estimator.log
        now = time.monotonic()
        self._errors = {cause: until for cause, until in self._errors.items() if until > now}
        waiting_for = tuple(self._estimator.waiting_for())
        return Report(estimate, log.counts + self._rejected, tuple(log.warnings), tuple(self._errors), waiting_for)
