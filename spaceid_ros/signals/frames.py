"""Where a message's frame sits on the robot."""

import re
from collections import deque
from collections.abc import Callable

import numpy as np

from spaceid_ros.errors import unknown
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, from_quaternion, transform
from spaceid_ros.signals.samples import StaticFrame

MAX_STATIC_FRAMES = 2000  # that are kept, which bounds the memory
_IN_PLACE = np.eye(4)
_SCOPE = re.compile("/|::")
_FURTHEST = 1e6  # m: no static frame lies so far off
_LEAST_QUATERNION = 0.1  # its largest term: with a smaller one it was never set


class Frames:
    """The URDF's links, and the frames that `/tf_static` ties to them. `warn` hears of each guess from a name."""

    def __init__(self, robot: Robot, warn: Callable[[str], None] = lambda _: None) -> None:
        self._robot = robot
        self.warn = warn
        self._parents: dict[str, str] = {}
        self._neighbours: dict[str, dict[str, Array]] = {}  # frame → other frame → transform of frame into other

    def add(self, static: StaticFrame) -> None:
        """Take a static frame. As in tf2, a frame has one parent: the newest."""
        numbers = np.array([*static.position, *static.xyzw], float)
        child = static.frame.lstrip("/")
        parent = static.parent.lstrip("/")
        has_room = child in self._parents or len(self._parents) < MAX_STATIC_FRAMES
        is_pose = (abs(numbers) < _FURTHEST).all() and abs(numbers[3:]).max() > _LEAST_QUATERNION
        if not (has_room and child != parent and is_pose):
            return
        if (former := self._parents.pop(child, None)) is not None:
            del self._neighbours[child][former], self._neighbours[former][child]
            if not self._neighbours[former]:
                del self._neighbours[former]
        if self._parents.get(parent) == child:
            del self._parents[parent]
        self._parents[child] = parent
        transform_child_to_parent = transform(from_quaternion(static.xyzw), static.position)
        self._neighbours.setdefault(child, {})[parent] = transform_child_to_parent
        self._neighbours.setdefault(parent, {})[child] = np.linalg.inv(transform_child_to_parent)

    def locate(self, frame: str, role: str) -> tuple[str, Array]:
        """Return the link that carries `frame`, and the transform into it. No name means the base.

        A link of that very name comes first, then one that `/tf_static` leads to, and last a link within a scoped
        name, such as `robot/base` or Gazebo's `robot/base/imu`.
        """
        name = frame.lstrip("/") or self._robot.base_link
        if name in self._robot.links:
            return name, _IN_PLACE
        tied = self._tied_to(name)
        for here, transform_to_here in tied.items():
            if here in self._robot.links:
                return here, transform_to_here
        named = [(here, link) for here in tied if (link := self._link_within(here))]
        if not named:
            raise unknown(f"{role} (neither in the URDF nor on /tf_static):", frame, self._robot.links)
        # Where `/tf_static` ties `robot/base/imu` to `robot/base`, the second is the link.
        here, link = next((each for each in named if _SCOPE.split(each[0])[-1] == each[1]), named[0])
        if _SCOPE.split(here)[-1] != link:
            self.warn(
                f"The frame '{here}' is taken to be the link '{link}'. If the sensor is moved or turned against that "
                "link, give it a link of its own."
            )
        return link, tied[here]

    def _tied_to(self, name: str) -> dict[str, Array]:
        """Each frame that `/tf_static` reaches from `name`, nearest first, with the transform from `name` into it."""
        tied = {name: np.eye(4)}
        waiting = deque([name])
        while waiting:
            here = waiting.popleft()
            for other, step in self._neighbours.get(here, {}).items():
                if other not in tied:
                    tied[other] = step @ tied[here]
                    waiting.append(other)
        return tied

    def _link_within(self, name: str) -> str | None:
        """The last part of a scoped name that is a link."""
        return next((part for part in reversed(_SCOPE.split(name)) if part in self._robot.links), None)
