"""How a built robot differs from its drawing: its links, its joints, and its thrusters."""

from collections.abc import Collection
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from spaceid_ros.model.spatial import Array

# One sigma each, at level 1.
_MASS = 0.01
_CENTRE = 0.01  # of the radius of gyration
_MOMENTS = 0.03
_PRINCIPAL_AXES = 0.02  # rad
_JOINT_POSITION = 5e-4  # m
_JOINT_ROTATION = 1e-3  # rad
_THRUSTER_GAIN = 0.03  # each thruster's own, and as much again in common
_THRUSTER_DIRECTION = 0.01  # rad
_THRUSTER_LAG = 0.02  # s
_INERTIA_KEYS = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")


def as_built(
    urdf: str,
    rng: np.random.Generator,
    level: float = 1.0,
    exact: Collection[str] = (),
    thrusters: Collection[str] = (),
) -> str:
    """Draw the URDF of one robot that was built to this drawing, with `level` times the usual errors.

    The links in `exact` keep their inertials. The links in `thrusters` point a little off. Wheels stay balanced.
    """
    if not level:
        return urdf
    root = ElementTree.fromstring(urdf)
    wheels = _wheels(root)
    for link in root.findall("link"):
        inertial = link.find("inertial")
        if inertial is not None and link.get("name") not in exact:
            (_vary_wheel if link.get("name") in wheels else _vary_inertial)(inertial, rng, level)
    for joint in root.findall("joint"):
        child = joint.find("child")
        if joint.get("type") != "fixed":
            _move_origin(joint, rng.normal(0, level * _JOINT_POSITION, 3), rng.normal(0, level * _JOINT_ROTATION, 3))
        elif child is not None and child.get("link") in thrusters:
            _move_origin(joint, np.zeros(3), rng.normal(0, level * _THRUSTER_DIRECTION, 3))
    return ElementTree.tostring(root, encoding="unicode")


class Valves:
    """Turns commands into thrust: each thruster has its own gain, and all follow with one first-order lag."""

    def __init__(self, count: int, rng: np.random.Generator, level: float = 1.0) -> None:
        self.gains = 1 + rng.normal(0, level * _THRUSTER_GAIN) + rng.normal(0, level * _THRUSTER_GAIN, count)
        self.lag = abs(rng.normal(0, level * _THRUSTER_LAG))
        self._thrust = np.zeros(count)

    def mean_thrust(self, command: Array, seconds: float) -> Array:
        """Advance by `seconds` under this command, and return the mean thrust over that time, in N."""
        wanted = self.gains * command
        if not self.lag:
            return wanted
        shortfall = wanted - self._thrust
        decay = np.exp(-seconds / self.lag)
        self._thrust = wanted - shortfall * decay
        return wanted - shortfall * (1 - decay) * self.lag / seconds


def _wheels(root: ElementTree.Element) -> set[str | None]:
    """Return the links on continuous joints that carry nothing."""
    spinning = {child.get("link") for child in root.findall("joint[@type='continuous']/child")}
    return spinning - {parent.get("link") for parent in root.findall("joint/parent")}


def _vary_wheel(inertial: ElementTree.Element, rng: np.random.Generator, level: float) -> None:
    for tag, keys, sigma in (("mass", ("value",), _MASS), ("inertia", _INERTIA_KEYS, _MOMENTS)):
        factor = float(np.exp(rng.normal(0, level * sigma)))
        for element in inertial.findall(tag):
            element.attrib.update({key: repr(factor * float(element.get(key, 0))) for key in keys})


def _vary_inertial(inertial: ElementTree.Element, rng: np.random.Generator, level: float) -> None:
    mass = inertial.find("mass")
    inertia = inertial.find("inertia")
    if mass is None or inertia is None or not float(mass.get("value", 0)) > 0:
        return
    nominal_mass = float(mass.get("value", 0))
    xx, xy, xz, yy, yz, zz = (float(inertia.get(key, 0)) for key in _INERTIA_KEYS)
    moments, axes = np.linalg.eigh([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    radius = np.sqrt(moments[2] / nominal_mass)
    moments = moments * np.exp(rng.normal(0, level * _MOMENTS, 3))
    moments = np.minimum(moments, (moments.sum() - moments) * (1 - 1e-9))  # the triangle inequality
    tensor = axes * moments @ axes.T
    for key, value in zip(_INERTIA_KEYS, tensor[np.triu_indices(3)], strict=True):
        inertia.set(key, repr(float(value)))
    mass.set("value", repr(float(nominal_mass * np.exp(rng.normal(0, level * _MASS)))))
    _move_origin(inertial, rng.normal(0, level * _CENTRE * radius, 3), rng.normal(0, level * _PRINCIPAL_AXES, 3))


def _move_origin(element: ElementTree.Element, shift: Array, turn: Array) -> None:
    origin = element.find("origin")
    if origin is None:
        origin = ElementTree.SubElement(element, "origin")
    position = np.array(origin.get("xyz", "0 0 0").split(), float) + shift
    rotation = Rotation.from_euler("xyz", np.array(origin.get("rpy", "0 0 0").split(), float))
    angles = (rotation * Rotation.from_rotvec(turn)).as_euler("xyz")
    origin.set("xyz", " ".join(map(repr, position.tolist())))
    origin.set("rpy", " ".join(map(repr, angles.tolist())))
