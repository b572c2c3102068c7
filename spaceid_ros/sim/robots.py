"""The robots that the simulator knows: the shipped servicer, and those of the five papers.

Masses and inertias are the papers'. Where a paper's joint axes or link lengths are not in its text, they are ours.
"""

from collections.abc import Sequence
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from spaceid_ros.model.spatial import Array

Triple = Sequence[float]
X = (1, 0, 0)
Y = (0, 1, 0)
Z = (0, 0, 1)
THRUSTERS = tuple(f"thruster{number}" for number in range(1, 13))
PANEL_MOMENT = 60.0  # kg m², about its hinge
SERVICER_HOME = (0.2, -0.8, 1.4, 0.3, -0.6, 0.0)


class Part(NamedTuple):
    """A link on a revolute joint at `origin` in its parent. `inertia` is three moments, or all six terms."""

    axis: Triple
    origin: Triple
    mass: float
    centre: Triple
    inertia: Sequence[float]


def servicer() -> str:
    """Return the demo's robot."""
    return (files("spaceid_ros") / "data" / "servicer.urdf").read_text()


def li() -> str:
    """Return the robot of Li, Wang and Liu (2016), table 1. The base frame lies at the first joint."""
    arm = [
        Part(Z, (0, 0, 0), 1.5, (0, 0, 0.12), [3.12e-3] * 3),
        Part(Y, (0, 0.189, 0.12), 9.6, (-0.4935, 0.056, 0), (3.71e-2, 1.92, 1.92)),
        Part(Y, (-0.987, 0, 0), 1.5, (0, -0.123, 0), [3.47e-3] * 3),
        Part(X, (0.123, -0.123, 0), 9.0, (0.289, -0.123, 0), (0.82, 0.64, 0.67)),
        Part(Y, (0.622, -0.111, 0), 1.5, (0, 0.127, 0), [3.42e-3] * 3),
        Part(X, (-0.123, 0.127, 0), 10.5, (-0.112, 0, 0), (0.91, 0.91, 0.11)),
    ]
    tools = _fixed("hand", "link6", (-0.235, 0, 0), (0, 0, np.pi)) + _fixed("target", "hand")
    camera = _fixed("camera", "hand", (-0.05, 0, 0), (0, np.pi / 2, 0))
    return _robot("li", _link("base", 648, (-0.539, -0.005, -0.813), [198] * 3), _arm(arm), tools, camera)


def xu() -> str:
    """Return the robot of Xu et al. (2017), tables 6 to 12."""
    arm = [
        Part(Z, (0.35, 0, 0.4), 12, (0, 0, 0.15), (0.51, 0.51, 0.2)),
        Part(Y, (0, 0, 0.3), 10, (0.27, 0, -0.251), (0.278, 0, 0.263, 1.811, 0, 1.69)),
        Part(Y, (0.8, 0, -0.3), 10, (0, 0, 0.15), (0.42, 0.42, 0.15)),
        Part(Z, (0, 0, 0.35), 8, (0, 0, -0.35), (0.5, 0.5, 0.21)),
        Part(Y, (0, 0, -0.9), 6, (0, -0.034, 0), (0.33, 0.172, 0.26)),
        Part(Z, (0, -0.1, 0), 30, (-0.27, 0, 0.43), (2.398, -0.069, 0.013, 2.678, 0.051, 1.405)),
    ]
    return _robot("xu", _link("base", 400, (0, 0, 0), (30, 0.26, 0.37, 28, -0.29, 32)), _arm(arm), _thrusters(0.4))


def nabavi() -> str:
    """Return the robot of Nabavi-Chashmi, table 1: planar, with the debris part of `link4`.

    Only the moments about z are the paper's.
    """
    centres = [(1.8, -0.06, 0), (1.95, 0.02, 0), (1.9, -0.03, 0)]
    arm = [Part(Z, (4 * (i > 0), 0, 0), 180, centre, (20, 240, 245)) for i, centre in enumerate(centres)]
    arm.append(Part(Z, (4, 0, 0), 934.45, (2.3, 0.9, 0), (1500, 2500, 3435)))
    return _robot("nabavi", _link("base", 2552, (-1.75, 0.75, 0), (5000, 5000, 7087)), _arm(arm))


def zhang() -> str:
    """Return the robot of Zhang et al. (2020), table 3, which gives the masses and the base's inertia.

    The links are our rods.
    """
    arm = _rods([22.7, 45.3, 61.1, 14.0, 14.0, 10.1], (0.5, 0, 0.25))
    base = _link("base", 500, (0.1, -0.1, 0), [83.33] * 3)
    return _robot("zhang", base, _arm(arm), _fixed("target", "link6", (0.2, 0, 0)), _thrusters(0.5))


def ning() -> str:
    """Return two six-joint arms, after Ning et al. (2016), whose text gives only the target."""
    masses = [12, 24, 18, 7, 6, 5]
    arms = _arm(_rods(masses, (0.7, 0.5, 0)), "left_") + _arm(_rods(masses, (0.7, -0.5, 0)), "right_")
    base = _link("base", 900, (0, 0, 0), (320, 380, 410))
    return _robot("ning", base, arms, _fixed("target", "right_link6", (0.2, 0, 0)))


def _rods(masses: Sequence[float], origin: Triple) -> list[Part]:
    parts = []
    for axis, length, mass in zip((Z, Y, Y, X, Y, Z), (0.25, 0.9, 0.9, 0.2, 0.2, 0.2), masses, strict=True):
        across = mass * (0.002 + length**2 / 12)
        parts.append(Part(axis, origin, mass, (length / 2, 0, 0), (0.004 * mass, across, across)))
        origin = (length, 0, 0)
    return parts


def _words(numbers: Triple | Array) -> str:
    return " ".join(repr(float(number)) for number in numbers)


def bus(values: Array, parts: str) -> str:
    """Return a base of these inertial values, with more links and joints."""
    return _robot("satellite", _link("base", values[0], values[1:4], values[4:].tolist()), parts)


def wheel(name: str, axis: Array) -> str:
    """Return a reaction wheel of 0.08 kg m² that spins about this axis of the base."""
    inertia = 0.04 * (np.eye(3) + np.outer(axis, axis))[np.triu_indices(3)]
    joint = _joint(f"{name}_joint", "continuous", name, 0.4 * axis, axis, '<limit velocity="300" effort="0.4"/>')
    return _link(name, 6.0, (0, 0, 0), inertia.tolist()) + joint


def panel(name: str, side: float) -> str:
    """Return a solar panel of 20 kg, 3 m long, on a hinge that the URDF has as fixed."""
    link = _link(f"{name}_panel", 20.0, (0, 1.5 * side, 0), (15.0, 1.7, 16.7))
    return link + _joint(f"{name}_hinge", "fixed", f"{name}_panel", (0, 0.5 * side, 0), X)


def fuel(mass: float) -> str:
    """Return the part of the fuel that sloshes, on a slide that the URDF has as fixed."""
    return _link("fuel", mass, (0, 0, 0), [0.1] * 3) + _joint("fuel_slide", "fixed", "fuel", (-0.3, 0, -0.2), Y)


def _joint(name: str, kind: str, child: str, origin: Triple | Array, axis: Triple | Array, limit: str = "") -> str:
    return (
        f'  <joint name="{name}" type="{kind}"><parent link="base"/><child link="{child}"/>'
        f'<origin xyz="{_words(origin)}"/><axis xyz="{_words(axis)}"/>{limit}</joint>\n'
    )


def _robot(name: str, *elements: str) -> str:
    return f'<robot name="{name}">\n{"".join(elements)}</robot>\n'


def _link(name: str, mass: float, centre: Triple | Array, inertia: Sequence[float]) -> str:
    xx, xy, xz, yy, yz, zz = inertia if len(inertia) == 6 else (inertia[0], 0, 0, inertia[1], 0, inertia[2])
    return (
        f'  <link name="{name}"><inertial><origin xyz="{_words(centre)}"/><mass value="{mass}"/>'
        f'<inertia ixx="{xx}" ixy="{xy}" ixz="{xz}" iyy="{yy}" iyz="{yz}" izz="{zz}"/></inertial></link>\n'
    )


def _fixed(name: str, parent: str, xyz: Triple | Array = (0, 0, 0), rpy: Triple = (0, 0, 0)) -> str:
    return (
        f'  <link name="{name}"/><joint name="{name}_mount" type="fixed"><parent link="{parent}"/>'
        f'<child link="{name}"/><origin xyz="{_words(xyz)}" rpy="{_words(rpy)}"/></joint>\n'
    )


def _arm(parts: Sequence[Part], prefix: str = "") -> str:
    text = ""
    parent = "base"
    for number, part in enumerate(parts, 1):
        name = f"{prefix}link{number}"
        text += _link(name, part.mass, part.centre, part.inertia) + (
            f'  <joint name="{prefix}joint{number}" type="revolute"><parent link="{parent}"/><child link="{name}"/>'
            f'<origin xyz="{_words(part.origin)}"/><axis xyz="{_words(part.axis)}"/>'
            '<limit lower="-3.1" upper="3.1" effort="500" velocity="0.5"/></joint>\n'
        )
        parent = name
    return text


def _thrusters(half_width: float) -> str:
    """Two thrusters on each face of a cube, pushing inwards."""
    inward = [(0, np.pi / 2, 0), (0, -np.pi / 2, 0), (-np.pi / 2, 0, 0), (np.pi / 2, 0, 0), (0, 0, 0), (np.pi, 0, 0)]
    text = ""
    for index, name in enumerate(THRUSTERS):
        axis = index // 4
        place = np.zeros(3)
        place[axis] = (-1, 1)[index // 2 % 2]
        place[axis - 1] = (1, -1)[index % 2]
        text += _fixed(name, "base", half_width * place, inward[index // 2])
    return text
