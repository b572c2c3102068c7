"""A command to stop, sent more than once.

A driver may subscribe with best effort, and it holds the last command that it got. One lost message must not leave a
joint turning or a thruster firing.
"""

from collections.abc import Callable

from spaceid_ros.nodes.base import SpaceidNode

REPEATS = 3  # of a command to stop, since one message may be lost
_PERIOD = 0.05  # real seconds, so that all repeats fit into the time that a node takes to leave


class StopRepeater:
    """Calls `send_stop` a few more times after the last command, if that was one to stop."""

    def __init__(self, node: SpaceidNode, send_stop: Callable[[], None]) -> None:
        self._send_stop = send_stop
        self._repeats_left = 0
        self._is_fresh = False  # whether a command has gone out since the timer last rang
        node.every(_PERIOD, self._repeat)

    def note(self, is_stop: bool) -> None:
        """Take note of a command that has just been sent."""
        self._repeats_left = REPEATS if is_stop else 0
        self._is_fresh = True

    def _repeat(self) -> None:
        if self._repeats_left and not self._is_fresh:
            self._repeats_left -= 1
            self._send_stop()
        self._is_fresh = False
