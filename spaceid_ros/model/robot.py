"""A floating kinematic tree."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf

import numpy as np

from spaceid_ros.errors import unknown
from spaceid_ros.model.inertial import pseudo_inertia, to_linear
from spaceid_ros.model.spatial import Array, exp, transform

_BALANCED = 0.01  # of its size: the most that a turn changes a wheel's inertial


@dataclass(frozen=True, eq=False)
class Joint:
    """A moving joint. Its position is `multiplier` times that of the joint `leader`, plus `offset`."""

    name: str
    kind: str  # revolute, continuous or prismatic
    axis: Array
    lower: float  # the three limits are infinite where the URDF has none
    upper: float
    max_velocity: float
    leader: str  # its own name, unless it mimics another
    multiplier: float = 1.0
    offset: float = 0.0
    max_acceleration: float = inf  # the lesser of the URDF's acceleration and deceleration
    max_effort: float = inf  # N m or N


@dataclass(frozen=True, eq=False)
class Link:
    """A rigid body, and how it hangs on its parent."""

    name: str
    parent: str | None
    transform_to_parent: Array  # at joint position zero; for the tree's root, to the base link
    joint: Joint | None  # None where the link is fixed to its parent
    linear: Array  # inertial parameters π in the link's frame


def _is_rotor(link: Link) -> bool:
    """Say whether a link has inertia, and a turn by one radian about its joint leaves that as it is."""
    assert link.joint is not None
    moments = pseudo_inertia(link.linear)
    turn = transform(exp(link.joint.axis), np.zeros(3))
    trace = np.trace(moments[:3, :3])
    if not (trace > 0 and link.linear[0] > 0):
        return False
    sizes = np.sqrt([trace, trace, trace, link.linear[0]])
    return bool((abs(turn @ moments @ turn.T - moments) <= _BALANCED * np.outer(sizes, sizes)).all())


@dataclass(frozen=True, eq=False)
class Robot:
    """A tree of links, of which `base_link` floats."""

    name: str
    base_link: str
    links: Mapping[str, Link]  # parents come before children
    warnings: tuple[str, ...] = ()
    urdf: str = field(default="", repr=False)  # the text that it was read from, with xacro expanded

    @cached_property
    def joints(self) -> tuple[Joint, ...]:
        """The independent joints, in the order of every position and velocity vector."""
        return tuple(k.joint for k in self.links.values() if k.joint and k.joint.leader == k.joint.name)

    @cached_property
    def joint_index(self) -> dict[str, int]:
        """The place of each independent joint in a vector of positions."""
        return {joint.name: index for index, joint in enumerate(self.joints)}

    @cached_property
    def moments(self) -> dict[str, Array]:
        """The pseudo-inertia of each link that has any."""
        return {name: pseudo_inertia(link.linear) for name, link in self.links.items() if link.linear.any()}

    @cached_property
    def wheels(self) -> tuple[str, ...]:
        """The continuous joints whose angle changes no inertia: each turns a rotor that carries nothing."""
        parents = {link.parent for link in self.links.values()}
        return tuple(
            link.joint.name
            for link in self.links.values()
            if link.joint and link.joint.kind == "continuous" and link.name not in parents and _is_rotor(link)
        )

    @property
    def mass(self) -> float:
        """The sum of the links' masses, in kg."""
        return float(sum(link.linear[0] for link in self.links.values()))

    def link(self, name: str, role: str = "link") -> Link:
        """Return a link. `role` says in the `InputError` what an unknown name stood for."""
        if name not in self.links:
            raise unknown(role, name, self.links)
        return self.links[name]

    def ancestry(self, name: str) -> list[Link]:
        """Return the link and its ancestors, up to the root."""
        chain = [self.link(name)]
        while (parent := chain[-1].parent) is not None:
            chain.append(self.links[parent])
        return chain

    def movers(self, name: str) -> set[str]:
        """Return the independent joints that move this link against the base."""
        return {link.joint.leader for link in self.ancestry(name) if link.joint}

    def with_values(self, values: Mapping[str, Array]) -> "Robot":
        """Return the same robot with other inertial values, in URDF's form, for some links."""
        changed = {name: replace(self.link(name), linear=to_linear(each)) for name, each in values.items()}
        return replace(self, links={**self.links, **changed})
