"""Stopping a robot that an earlier controller left moving.

A driver holds its last command. So a file marks each running goal, and a controller that finds it sends one stop.
"""

import os
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from spaceid_ros.nodes.base import SpaceidNode

_SEARCH_PERIOD = 0.1  # real seconds
_SETTLING_TIME = 0.5  # real seconds after the drivers are found, in which they find this node too
_PATIENCE = 5.0  # real seconds after which the stop goes out to whichever driver is there


def marker_path(node: SpaceidNode) -> Path:
    """Return the file that marks this node's goals."""
    if given := node.settings.controller.marker_file:
        return Path(os.path.expanduser(given))
    home = os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros")
    name = quote(node.get_fully_qualified_name().strip("/"), safe="")
    return Path(home, "spaceid_ros", f"{node.context.get_domain_id()}-{name}.goal")


class GoalMarker:
    """`heard()` tells for each driver whether it listens, and `send_stop()` stops them all."""

    def __init__(self, node: SpaceidNode, heard: Callable[[], list[bool]], send_stop: Callable[[], None]) -> None:
        self._node = node
        self._path = marker_path(node)
        self._heard = heard
        self._send_stop = send_stop
        self._started = time.monotonic()
        self._found: float | None = None
        self._is_running = False
        self._owes_stop = os.path.exists(self._path)
        if self._owes_stop:
            node.get_logger().warning("An earlier controller left a goal unfinished. The robot will be told to stop.")
            self._timer = node.every(_SEARCH_PERIOD, self._stop_once_heard)

    def note(self, is_running: bool) -> None:
        """Keep the file for as long as a goal runs. Call this before a goal's first command, and after its last."""
        if is_running == self._is_running:
            return
        self._is_running = is_running
        if self._owes_stop:  # a goal's own commands would leave alone a thruster that they take to be off
            self._stop()
        try:
            if is_running:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.touch()
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            self._node.get_logger().warning(
                f"A restart will not stop the robot, since '{self._path}' cannot be written ({error.strerror}). "
                "Set 'controller.marker_file'.",
                once=True,
            )

    def _stop_once_heard(self) -> None:
        now = time.monotonic()
        heard = self._heard()
        if not (all(heard) or (any(heard) and now - self._started > _PATIENCE)):
            return
        self._found = self._found or now
        if now - self._found >= _SETTLING_TIME and self._owes_stop:
            self._is_running = True
            self.note(is_running=False)

    def _stop(self) -> None:
        self._owes_stop = False
        self._timer.cancel()
        self._send_stop()
