"""Where each link is and how it moves against the base, for many instants at once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spaceid_ros.model.robot import Joint, Link, Robot
from spaceid_ros.model.spatial import Array, skew, times, transposed


class FrameMotion(NamedTuple):
    """A frame's pose and velocity relative to the base, in the base link's axes; one row per instant."""

    rotation: Array
    position: Array
    angular_velocity: Array
    linear_velocity: Array


def frame_motion(placement: Array) -> FrameMotion:
    """Unpack a transform that is stacked on its rate."""
    rotation = placement[:, :3, :3]
    spin = placement[:, 4:7, :3] @ transposed(rotation)
    return FrameMotion(rotation, placement[:, :3, 3], spin[:, [2, 0, 1], [1, 2, 0]], placement[:, 4:7, 3])


def displacement(placement: Array) -> Array:
    """Return how a small turn and shift of a frame, in its own axes, move all that it carries: (instants, 12, 6).

    A point x in the base frame moves by a × x + b. The twelve rows are the twist (a, b) and its rate of change.
    """
    rotation = placement[:, :3, :3]
    rotation_rate = placement[:, 4:7, :3]
    lever = skew(placement[:, :3, 3])
    twists = np.zeros((len(placement), 12, 6))
    twists[:, :3, :3] = rotation
    twists[:, 3:6, :3] = lever @ rotation
    twists[:, 3:6, 3:] = rotation
    twists[:, 6:9, :3] = rotation_rate
    twists[:, 9:, :3] = skew(placement[:, 4:7, 3]) @ rotation + lever @ rotation_rate
    twists[:, 9:, 3:] = rotation_rate
    return twists


@lru_cache(maxsize=256)
def _screw_powers(joint: Joint) -> Array:
    """Return 1, S and S², for the joint's screw S as a 4 × 4 matrix."""
    screw = np.zeros((4, 4))
    if joint.kind == "prismatic":
        screw[:3, 3] = joint.axis
    else:
        screw[:3, :3] = skew(joint.axis)
    return np.array([np.eye(4), screw, screw @ screw])


class Kinematics:
    """Forward kinematics of joint `positions` and `velocities`, each (instants, joints)."""

    def __init__(self, robot: Robot, positions: Array, velocities: Array) -> None:
        self.robot = robot
        self.positions = positions
        self.velocities = velocities
        self._placements: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self.positions)

    def placement(self, name: str) -> Array:
        """Return the link-to-base transform T stacked on its rate Ṫ: (instants, 8, 4)."""
        if name not in self._placements:
            for link in reversed(self.robot.ancestry(name)):
                if link.name not in self._placements:
                    self._placements[link.name] = self._place(link)
        return self._placements[name]

    def frame(self, name: str, transform_frame_to_link: Array | None = None, rows: Array | None = None) -> FrameMotion:
        """Return the motion of a link, or of a frame fixed to it, at all instants or at `rows`."""
        placement = self.placement(name) if rows is None else self.placement(name)[rows]
        if transform_frame_to_link is not None:
            placement = placement @ transform_frame_to_link
        return frame_motion(placement)

    def origin(self, name: str, rows: Array | slice) -> Array:
        """Return the placement of a link's joint at some instants, before that joint has moved it."""
        link = self.robot.links[name]
        assert link.parent is not None
        return times(self.placement(link.parent)[rows], link.transform_to_parent)

    def _place(self, link: Link) -> Array:
        if link.parent is None:
            placement = np.zeros((len(self), 8, 4))
            placement[:, :4] = link.transform_to_parent
            return placement
        parent = self._placements[link.parent]
        if (joint := link.joint) is None:
            return times(parent, link.transform_to_parent)
        column = self.robot.joint_index[joint.leader]
        position = joint.multiplier * self.positions[:, column] + joint.offset
        speed = joint.multiplier * self.velocities[:, column]
        # The joint's transform is 1 + a S + b S², for its screw S. These are (1, a, b) and their rates.
        factors = np.zeros((2, 3, len(self)))
        factors[0, 0] = 1.0
        if joint.kind == "prismatic":
            factors[0, 1] = position
            factors[1, 1] = speed
        else:
            sine = np.sin(position, out=factors[0, 1])
            cosine = np.cos(position)
            factors[0, 2] = 1 - cosine
            factors[1, 1] = speed * cosine
            factors[1, 2] = speed * sine
        powers = (link.transform_to_parent @ _screw_powers(joint)).reshape(3, 16)
        to_parent, rate = (transposed(factors) @ powers).reshape(2, -1, 4, 4)
        placement = parent @ to_parent
        placement[:, 4:] += parent[:, :4] @ rate
        return placement
