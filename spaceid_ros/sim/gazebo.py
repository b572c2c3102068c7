"""The robot as Gazebo gets it."""

from xml.etree import ElementTree


def with_extensions(urdf: str, extensions: str) -> str:
    """The URDF with the elements of a second <robot> added; a joint that both name gets the children of both."""
    robot = ElementTree.fromstring(urdf)
    joints = {joint.get("name"): joint for joint in robot.findall("joint")}
    for element in ElementTree.fromstring(extensions):
        if element.tag == "joint" and element.get("name") in joints:
            joints[element.get("name")].extend(element)
        else:
            robot.append(element)
    return ElementTree.tostring(robot, encoding="unicode")
