"""A URDF and settings for a box with wheels, rods and thrusters, for those who have no URDF."""

import math
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from typing import Any, NamedTuple

Vector = tuple[float, float, float]
KINDS = {"satellite": {}, "air-table": {"table": {"enabled": True}}, "bearing": {"bearing": {"enabled": True}}}
_BASE = "base"
_ORIGIN = (0.0, 0.0, 0.0)
# The part of the mass that all wheels are given. The base takes up the error, so the whole body does not feel it.
_WHEELS_SHARE = 0.01


class Platform(NamedTuple):
    """What is known of the body, in SI units and its own axes. `mass` includes the wheels."""

    kind: str
    mass: float
    size: Vector
    mass_sigma: float | None = None  # where it has been weighed
    wheels: Sequence[tuple[Vector, float]] = ()  # each one's axis, and its rotor's inertia about it
    rods: Sequence[Vector] = ()
    thrusters: Sequence[tuple[Vector, Vector]] = ()  # each one's place, and the direction of its force
    thrust: Sequence[float] = ()  # of a command of 1: one for all, or one each

    @property
    def base_mass(self) -> float:
        """The mass without the wheels."""
        return self.mass * (1 - _WHEELS_SHARE * bool(self.wheels))


def platform_urdf(platform: Platform) -> str:
    """Return the URDF. The base is a uniform box about its origin, which is only the fit's first guess."""
    robot = ET.Element("robot", name=platform.kind.replace("-", "_"))
    squares = [side**2 for side in platform.size]
    base = _link(robot, _BASE, platform.base_mass, [platform.base_mass * (sum(squares) - s) / 12 for s in squares])
    ET.SubElement(ET.SubElement(ET.SubElement(base, "visual"), "geometry"), "box", size=_words(platform.size))
    for name, (axis, inertia) in zip(_names("wheel", platform.wheels), platform.wheels, strict=True):
        _link(robot, name, platform.mass * _WHEELS_SHARE / len(platform.wheels), [inertia / 2, inertia / 2, inertia])
        ET.SubElement(_joint(robot, f"{name}_joint", "continuous", name, _ORIGIN, axis), "axis", xyz="0 0 1")
    mounts = [(_ORIGIN, axis) for axis in platform.rods] + list(platform.thrusters)
    for name, mount in zip(_names("rod", platform.rods) + _names("thruster", platform.thrusters), mounts, strict=True):
        ET.SubElement(robot, "link", name=name)
        _joint(robot, f"{name}_mount", "fixed", name, *mount)
    ET.indent(robot)
    return ET.tostring(robot, "unicode") + "\n"


def platform_settings(platform: Platform) -> dict[str, Any]:
    """Return the settings that do not depend on a recording."""
    tree: dict[str, Any] = {"identify": [_BASE], **KINDS[platform.kind]}
    if platform.mass_sigma is not None:
        tree["prior"] = {_BASE: {"mass": round(platform.base_mass, 12), "mass_sigma": platform.mass_sigma}}
    if platform.wheels:
        tree["joints"] = {"names": [f"{name}_joint" for name in _names("wheel", platform.wheels)]}
    if platform.thrusters:
        scale = {"scale": list(platform.thrust)} if platform.thrust else {}
        tree["thrusters"] = {"names": _names("thruster", platform.thrusters), **scale}
    return tree


def _names(kind: str, parts: Sequence[object]) -> list[str]:
    return [f"{kind}{number}" for number in range(1, len(parts) + 1)]


def _words(numbers: Sequence[float]) -> str:
    return " ".join(f"{number + 0.0:.12g}" for number in numbers)


def _link(robot: ET.Element, name: str, mass: float, moments: Sequence[float]) -> ET.Element:
    link = ET.SubElement(robot, "link", name=name)
    inertial = ET.SubElement(link, "inertial")
    ET.SubElement(inertial, "mass", value=_words([mass]))
    xx, yy, zz = _words(moments).split()
    ET.SubElement(inertial, "inertia", ixx=xx, ixy="0", ixz="0", iyy=yy, iyz="0", izz=zz)
    return link


def _joint(robot: ET.Element, name: str, kind: str, child: str, place: Vector, z_axis: Vector) -> ET.Element:
    joint = ET.SubElement(robot, "joint", name=name, type=kind)
    ET.SubElement(joint, "parent", link=_BASE)
    ET.SubElement(joint, "child", link=child)
    x, y, z = z_axis
    ET.SubElement(
        joint, "origin", xyz=_words(place), rpy=_words([0, math.atan2(math.hypot(x, y), z), math.atan2(y, x)])
    )
    return joint
