"""Where a message's frame sits on the robot."""

import numpy as np

from spaceid_ros.errors import unknown
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, from_quaternion, transform
from spaceid_ros.signals.samples import StaticFrame

MAX_STATIC_FRAMES = 2000


class Frames:
    """The URDF's links, and the frames that `/tf_static` ties to them."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._neighbours: dict[str, dict[str, Array]] = {}  # frame → other frame → transform of frame into other

    def add(self, static: StaticFrame) -> None:
        numbers = np.array([*static.position, *static.xyzw], float)
        if len(self._neighbours) < MAX_STATIC_FRAMES and (abs(numbers) < 1e6).all() and abs(numbers[3:]).max() > 0.1:
            child, parent = static.frame.lstrip("/"), static.parent.lstrip("/")
            transform_child_to_parent = transform(from_quaternion(static.xyzw), static.position)
            self._neighbours.setdefault(child, {})[parent] = transform_child_to_parent
            self._neighbours.setdefault(parent, {})[child] = np.linalg.inv(transform_child_to_parent)

    def locate(self, frame: str, role: str) -> tuple[str, Array]:
        """The link that carries `frame`, and the transform into it. No name means the base; `robot/link` is `link`."""
        name = frame.lstrip("/") or self._robot.base_link
        seen, waiting = {name}, [(name, np.eye(4))]
        while waiting:
            here, transform_to_here = waiting.pop(0)
            for link in (here, here.rpartition("/")[2]):
                if link in self._robot.links:
                    return link, transform_to_here
            for other, step in self._neighbours.get(here, {}).items():
                if other not in seen:
                    seen.add(other)
                    waiting.append((other, step @ transform_to_here))
        raise unknown(f"{role} (neither in the URDF nor on /tf_static):", frame, self._robot.links)
