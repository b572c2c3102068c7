"""One step of the controller with six joints: taking in the tick's samples and estimate, and working out a command."""

import time
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from benchmarks import Row
from spaceid_ros.control.controller import Controller
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.story import Story
from spaceid_ros.sim.capture.world import World

GOAL = 2e-3  # s


def _calls_of_the_demo(loop: ClosedLoop) -> list[tuple[str, tuple[Any, ...]]]:
    calls = []

    def noted(name: str, call: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            calls.append((name, arguments))
            return call(*arguments)

        return wrapper

    controller: Any = loop.controller
    for name in ("add", "take_up", "step", "start_capture", "gripper_answered", "start_stabilising"):
        setattr(controller, name, noted(name, getattr(controller, name)))
    story = Story(loop)
    story.approach()
    story.stabilise()
    return calls


def rows() -> list[Row]:
    """The demo's calls are replayed on a controller that runs alone, as in its node. Times are CPU time."""
    loop = ClosedLoop(World(servicer_scene(0), 0))
    calls, controller = _calls_of_the_demo(loop), Controller(parse_urdf(loop.world.scene.urdf), loop.settings)
    spent: dict[str, list[float]] = {"start_capture": [], "start_stabilising": []}
    goal, start = "", time.thread_time()
    for name, arguments in calls:
        command = attrgetter(name)(controller)(*arguments)
        goal = name if name in spent else goal
        if name == "step":
            if command:
                spent[goal].append(time.thread_time() - start)
            start = time.thread_time()
    found = []
    for work, seconds in zip(("capturing", "stabilising"), spent.values(), strict=True):
        median, slow = np.percentile(seconds, [50, 99])
        measured = f"99th percentile {1e3 * slow:.2f} ms, median {1e3 * median:.2f} ms"
        found.append((f"Controller step, six joints, {work}", measured, "under 2 ms", bool(slow < GOAL)))
    return found
