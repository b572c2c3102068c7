"""One step of the controller with six joints: taking in the tick's samples and estimates, and working out a command."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from spaceid_ros.sim.capture_loop import ClosedLoop
from spaceid_ros.sim.capture_scenes import servicer_scene
from spaceid_ros.sim.capture_story import Story
from spaceid_ros.sim.capture_world import World

GOAL = 2e-3  # s


def rows() -> list[tuple[str, str, str, bool]]:
    """Times are the thread's CPU time in the demo's story, so that other load on the machine does not count."""
    loop, spent = ClosedLoop(World(servicer_scene(0), 0)), {}

    def timed(call: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            key, start = (loop.world.holds_target, loop.world.stamp), time.thread_time()
            result = call(*arguments)
            spent[key] = spent.get(key, 0.0) + time.thread_time() - start
            return result

        return wrapper

    for owner, name in ((loop.controller, "add"), (loop.controller, "step"), (loop.controller.tuning, "take_up")):
        setattr(owner, name, timed(getattr(owner, name)))
    story = Story(loop)
    story.approach()
    story.stabilise()
    found = []
    for work, held in (("capturing", False), ("identifying and detumbling", True)):
        median, slow = np.percentile([seconds for key, seconds in spent.items() if key[0] == held], [50, 99])
        measured = f"99th percentile {1e3 * slow:.2f} ms, median {1e3 * median:.2f} ms"
        found.append(
            (f"Controller step, six joints, {work}", measured, "99th percentile under 2 ms", bool(slow < GOAL))
        )
    return found
