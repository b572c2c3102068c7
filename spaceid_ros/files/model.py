"""A robot and its settings, as read from their two files."""

from dataclasses import dataclass

from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings


@dataclass(frozen=True)
class Model:
    """`urdf` is the file's text with any xacro expanded, and `robot` the tree that it describes."""

    urdf: str
    robot: Robot
    settings: Settings
