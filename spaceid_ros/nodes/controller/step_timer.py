"""The timer that steps the controller."""

from collections.abc import Callable

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node


class StepTimer:
    """Calls back with the node's time in nanoseconds: in every period, and never twice for the same time.

    On simulated time the events executor can fire a timer several times at once, and each puts the next call off by a
    period. A simulator that waits for each command would then wait for a step that in turn waits for its clock. So the
    clock's ticks bring the steps until they have caught up with the timer. Resetting it would cause more such calls.
    """

    def __init__(self, node: Node, seconds: float, callback: Callable[[int], None]) -> None:
        self._node = node
        self._clock = node.get_clock()
        self._callback = callback
        self._stamp: int | None = None
        self._timer = node.create_timer(seconds, self._step)
        forward = JumpThreshold(min_forward=Duration(nanoseconds=1), min_backward=None, on_clock_change=False)
        self._ticks = self._clock.create_jump_callback(forward, post_callback=self._on_tick)

    def _on_tick(self, _: object) -> None:
        if self._stamp is None or self._timer.is_ready():
            return
        if self._clock.now().nanoseconds - self._stamp >= self._timer.timer_period_ns:
            self._node.executor.create_task(self._step)

    def _step(self) -> None:
        now = self._clock.now().nanoseconds
        if now != self._stamp:
            self._stamp = now
            self._callback(now)
