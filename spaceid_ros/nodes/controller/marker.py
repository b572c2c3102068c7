"""The file by which a controller tells its successor that the robot may still be moving."""

import os
from pathlib import Path
from urllib.parse import quote

from spaceid_ros.nodes.base import SpaceidNode


def _marker_path(node: SpaceidNode) -> Path:
    if given := node.settings.controller.marker_file:
        return Path(os.path.expanduser(given))
    home = os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros")
    name = quote(node.get_fully_qualified_name().strip("/"), safe="")
    return Path(home, "spaceid_ros", f"{node.context.get_domain_id()}-{name}.goal")


class Marker:
    """`is_set` starts as an earlier controller left it."""

    def __init__(self, node: SpaceidNode) -> None:
        self._node = node
        self._path = _marker_path(node)
        self.is_set = os.path.exists(self._path)

    def keep(self, wanted: bool) -> None:
        """Create the file, or remove it."""
        if wanted == self.is_set:
            return
        self.is_set = wanted
        try:
            if wanted:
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
