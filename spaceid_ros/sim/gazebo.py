"""The robot and the world as Gazebo gets them."""

from pathlib import Path
from xml.etree import ElementTree

from spaceid_ros.errors import InputError


def with_extensions(urdf: str, extensions: str) -> str:
    """Return the URDF with the elements of a second <robot> added."""
    robot = ElementTree.fromstring(urdf)
    robot.extend(ElementTree.fromstring(extensions))
    return ElementTree.tostring(robot, encoding="unicode")


def with_target_boxes(urdf: str, world: str) -> str:
    """Return the URDF with the collision boxes of the SDF `world`'s satellite on its link `target`."""
    robot = ElementTree.fromstring(urdf)
    (target,) = robot.findall("link[@name='target']")
    body = _parsed(world).find("world/model[@name='satellite']/link[@name='body']")
    if body is None:
        raise InputError("The world needs a model 'satellite' with a link 'body', as gazebo/orbit.sdf has.")
    for shape in body.findall("collision"):
        size = shape.findtext("geometry/box/size")
        if size is None:
            raise InputError(f"The satellite's collision '{shape.get('name')}' must be a box.")
        pose = shape.findtext("pose", "0 0 0 0 0 0").split()
        collision = ElementTree.SubElement(target, "collision")
        ElementTree.SubElement(collision, "origin", xyz=" ".join(pose[:3]), rpy=" ".join(pose[3:]))
        ElementTree.SubElement(ElementTree.SubElement(collision, "geometry"), "box", size=size)
    return ElementTree.tostring(robot, encoding="unicode")


def write_world(folder: Path, world: str, urdf: str, speed: float = 1.0) -> Path:
    """Write the SDF `world` with the robot in it, so that both start at the same step. Returns the world's file.

    `speed` is the most simulated seconds per real second.
    """
    robot_file = folder / "robot.urdf"
    robot_file.write_text(urdf, encoding="utf-8")
    root = _parsed(world)
    for element in root.findall("world"):
        include = ElementTree.SubElement(element, "include")
        ElementTree.SubElement(include, "uri").text = str(robot_file)
    for element in root.iter("real_time_factor"):
        element.text = repr(speed)
    world_file = folder / "world.sdf"
    ElementTree.ElementTree(root).write(world_file, encoding="utf-8")
    return world_file


def _parsed(world: str) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(world)
    except ElementTree.ParseError as error:
        raise InputError(f"The world is not valid XML: {error}.") from None
