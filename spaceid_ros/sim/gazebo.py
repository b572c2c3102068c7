"""The robot and the world as Gazebo gets them."""

from pathlib import Path
from xml.etree import ElementTree

from spaceid_ros.errors import InputError


def with_extensions(urdf: str, extensions: str) -> str:
    """The URDF with the elements of a second <robot> added."""
    robot = ElementTree.fromstring(urdf)
    robot.extend(ElementTree.fromstring(extensions))
    return ElementTree.tostring(robot, encoding="unicode")


def write_world(folder: Path, world: str, urdf: str, speed: float = 1.0) -> Path:
    """Write the SDF `world` with the robot in it, so that both start at the same step. Returns the world's file.

    `speed` is the most simulated seconds per real second.
    """
    robot_file = folder / "robot.urdf"
    robot_file.write_text(urdf, encoding="utf-8")
    try:
        root = ElementTree.fromstring(world)
    except ElementTree.ParseError as error:
        raise InputError(f"The world is not valid XML: {error}.") from None
    for element in root.findall("world"):
        include = ElementTree.SubElement(element, "include")
        ElementTree.SubElement(include, "uri").text = str(robot_file)
    for element in root.iter("real_time_factor"):
        element.text = repr(speed)
    world_file = folder / "world.sdf"
    ElementTree.ElementTree(root).write(world_file, encoding="utf-8")
    return world_file
