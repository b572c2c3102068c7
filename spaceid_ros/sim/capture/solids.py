"""The robot and the target as solid bodies, by MuJoCo's own reading of the URDF's `<collision>` elements."""

from itertools import combinations
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from spaceid_ros.model.spatial import Array, to_quaternion
from spaceid_ros.sim.engine import mujoco
from spaceid_ros.sim.plant import LinkState

_FURTHEST = 2.0  # m, beyond which a gap is not measured


class Contact(NamedTuple):
    """Two links that overlap, in the world."""

    links: tuple[str, str]
    point: Array
    normal: Array  # from the first to the second
    depth: float


class Solids:
    """The shapes of the link `target` are set free of the robot, and placed on their own."""

    def __init__(self, urdf: str, target: str) -> None:
        root = ElementTree.fromstring(urdf)
        for link in root.findall("link"):
            for visual in link.findall("visual"):
                link.remove(visual)
        spec = mujoco.MjSpec.from_string(ElementTree.tostring(root, encoding="unicode"))
        spec.compiler.fusestatic = False
        spec.compiler.balanceinertia = True
        spec.bodies[1].add_freejoint()
        held = next(body for body in spec.bodies if body.name == target)
        held.name = f"held {target}"
        free = spec.worldbody.add_body(name=target, mass=1.0, inertia=[1.0] * 3, explicitinertial=True)
        free.add_freejoint()
        for geom in held.geoms:
            free.add_geom(type=geom.type, size=geom.size, pos=geom.pos, quat=geom.quat)
            geom.contype = geom.conaffinity = 0
        self._model = model = spec.compile()
        self._data = mujoco.MjData(model)
        self._links = [model.body(body).name for body in model.geom_bodyid]
        welded = model.body_weldid[model.geom_bodyid]
        carriers = model.body_weldid[model.body_parentid[welded]]
        self._pairs = [
            (a, b)
            for a, b in combinations(np.flatnonzero(model.geom_contype).tolist(), 2)
            if welded[a] not in (welded[b], carriers[b]) and welded[b] != carriers[a]
        ]

    def place(self, base: LinkState, joint_positions: Array, target: LinkState) -> None:
        """Put the bodies where the robot and the target are."""
        poses = [np.r_[each.position, np.roll(to_quaternion(each.rotation), 1)] for each in (base, target)]
        self._data.qpos[:] = np.concatenate([poses[0], joint_positions, poses[1]])
        mujoco.mj_kinematics(self._model, self._data)

    def contacts(self) -> list[Contact]:
        """Return the overlaps of the placed bodies."""
        mujoco.mj_collision(self._model, self._data)
        return [
            Contact((self._links[c.geom[0]], self._links[c.geom[1]]), c.pos.copy(), c.frame[:3].copy(), -float(c.dist))
            for c in self._data.contact[: self._data.ncon]
        ]

    def gap(self, link: str = "") -> float:
        """Return the least distance between two placed bodies that no joint connects, one of them `link` if given."""
        pairs = [(a, b) for a, b in self._pairs if not link or link in (self._links[a], self._links[b])]
        gaps = (mujoco.mj_geomDistance(self._model, self._data, a, b, _FURTHEST, None) for a, b in pairs)
        return float(min(gaps, default=np.inf))
