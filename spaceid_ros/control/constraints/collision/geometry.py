"""Which shapes must stay apart, and by how much."""

from itertools import combinations
from typing import Any

import coal
import numpy as np

from spaceid_ros.control.constraints.collision.shapes import Shape, read_shapes
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import EYE, Array
from spaceid_ros.settings import Settings

NO_SHAPES = "The URDF has no <collision> shapes, so no clearance is kept."
NO_TARGET_SHAPES = "No clearance is kept from the target: 'controller.target_link' names no link with shapes."
_SAMPLED_POSTURES = 15  # from which the distance that two links usually have is found
_GRIPPING_DISTANCE = 2.5  # clearances: a part of the hand that lies nearer to the held target is meant to meet it
_REQUEST = coal.DistanceRequest()


def distance(first: Any, first_pose: Any, second: Any, second_pose: Any, result: Any) -> float:
    """Return the signed distance of two of Coal's shapes, and leave the normal and the nearest points in `result`."""
    result.clear()
    return coal.distance(first, first_pose, second, second_pose, _REQUEST, result)


def coal_pose(matrix: Array) -> Any:
    """Return a 4 × 4 transform as Coal takes it."""
    return coal.Transform3s(matrix[:3, :3], matrix[:3, 3])


def target_link(robot: Robot, settings: Settings, model: FloatingModel) -> str:
    """Return the link that stands for the target, or nothing."""
    hand = settings.controller.hand_link
    named = settings.controller.target_link
    if named:
        robot.link(named, "controller.target_link")
        if hand and (named == hand or model.mount(named)[0] != model.mount(hand)[0]):
            raise InputError(f"'controller.target_link' must be a link of its own that is fixed to '{hand}'.")
        return named
    loads = (name for name in settings.identify if name in robot.links and robot.links[name].joint is None)
    return next((name for name in loads if hand and name != hand and robot.links[hand] in robot.ancestry(name)), "")


class Geometry:
    """The shapes, on the bodies of a `FloatingModel`, and the pairs of them that could meet.

    The target's shapes come last, and are placed by the pose that the hand has when it holds them.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        own = settings.controller
        self._robot = robot
        self._hand = own.hand_link or own.target_link or robot.base_link
        self._model = FloatingModel(robot, robot.link(self._hand, "link").name)
        self.clearance = own.clearance
        self.target_link = target_link(robot, settings, self._model)
        shapes, self.warnings = read_shapes(robot, own.mesh_folders)
        self.shapes = sorted(shapes, key=lambda shape: shape.link == self.target_link)
        self.on_target = np.array([shape.link == self.target_link for shape in self.shapes], bool)
        self.hand_body, self.transform_hand_to_body = self._model.mount(self._hand)
        mounts = [self._model.mount(shape.link) for shape in self.shapes]
        self.bodies = np.array([body for body, _ in mounts], int)
        to_bodies = [to_body @ shape.transform_to_link for (_, to_body), shape in zip(mounts, self.shapes, strict=True)]
        self.transforms_to_body = np.array(to_bodies).reshape(-1, 4, 4)
        self.transforms_to_hand = np.linalg.inv(self.transform_hand_to_body) @ self.transforms_to_body[self.on_target]
        self.radii = np.array([shape.reach_from(np.zeros(3)) for shape in self.shapes])
        self._choose_pairs(own.joints)
        if not self.shapes and not self.warnings:
            self.warnings.append(NO_SHAPES)
        elif own.hand_link and settings.camera.topic and not self.has_target:
            self.warnings.append(NO_TARGET_SHAPES)

    @property
    def has_target(self) -> bool:
        """Whether the target's shape is known."""
        return bool(self.on_target.any())

    def target_corners(self) -> Array:
        """Return the corners of the target's padded shapes' boxes, in the frame of its grasp point."""
        pads = np.vstack([EYE, -EYE])
        parts = [
            (shape.corners[:, None] + shape.padding * pads).reshape(-1, 3) @ placement[:3, :3].T + placement[:3, 3]
            for shape, placement in self._target_shapes()
        ]
        return np.vstack(parts)

    def target_middle(self) -> Array:
        """Return the middle of the box around the target, in the frame of its grasp point."""
        corners = self.target_corners()
        return (corners.min(axis=0) + corners.max(axis=0)) / 2

    def target_reach(self, point: Array) -> float:
        """Return how far the target extends from a point in the frame of its grasp point."""
        return max(shape.reach_from((point - to[:3, 3]) @ to[:3, :3]) for shape, to in self._target_shapes())

    def target_distance(self, point: Array) -> float:
        """Return how far a point in the frame of the grasp point lies outside the target."""
        probe = coal.Sphere(0.0), coal.Transform3s(EYE, point)
        result = coal.DistanceResult()
        return min(distance(*probe, shape.geometry, coal_pose(to), result) for shape, to in self._target_shapes())

    def _target_shapes(self) -> list[tuple[Shape, Array]]:
        shapes = [shape for shape in self.shapes if shape.link == self.target_link]
        return list(zip(shapes, self.transforms_to_hand, strict=True))

    def _choose_pairs(self, commanded: tuple[str, ...]) -> None:
        """Pair the shapes. Links that a joint connects, or that overlap in most postures, do so by design.

        Links that are usually nearer than twice the clearance, as in a compact wrist, keep half their usual distance.
        """
        robot = self._robot
        candidates = [(a, b) for a, b in combinations(range(len(self.shapes)), 2) if not self.on_target[a]]
        self.pairs = np.array(candidates, int).reshape(-1, 2)
        self.pair_bodies = self.bodies[self.pairs]
        first, second = self.pair_bodies.T
        parents = np.array([self._model.parent_body(body) for body in self.bodies.tolist()], int)[self.pairs].T
        connected = (first == second) | (parents[0] == second) | (parents[1] == first)
        with_target = self.on_target[self.pairs[:, 1]]
        usual = self._usual_distances()
        hand_movers = robot.movers(self._hand) & set(commanded or robot.joint_index)
        in_hand = np.array([robot.movers(shape.link) >= hand_movers for shape in self.shapes], bool)[self.pairs[:, 0]]
        self.grips = with_target & in_hand & (usual < _GRIPPING_DISTANCE * self.clearance)
        self.when_free = with_target
        when_held = with_target & (first != second) & (usual > 0) & ~self.grips
        self.always = ~with_target & ~connected & (usual > 0)
        self.required = np.where(usual > 0, np.minimum(self.clearance, usual / 2), self.clearance)
        self.required_when_free = np.where(with_target, self.clearance, self.required)
        self.beside_held = self.always | when_held  # the pairs to watch
        self.beside_free = self.always | self.when_free
        self.while_gripping = self.beside_free & ~self.grips

    def _usual_distances(self) -> Array:
        """Return each pair's median distance over postures that are spread across the joints' ranges."""
        rng = np.random.default_rng(0)
        ranges = np.array([(joint.lower, joint.upper) for joint in self._robot.joints]).reshape(-1, 2)
        low = np.where(np.isfinite(ranges[:, 0]), ranges[:, 0], np.minimum(ranges[:, 1], np.pi) - 2 * np.pi)
        high = np.where(np.isfinite(ranges[:, 1]), ranges[:, 1], low + 2 * np.pi)
        solids = [shape.geometry for shape in self.shapes]
        result = coal.DistanceResult()
        found = []
        for _ in range(_SAMPLED_POSTURES):
            self._model.place(low + (high - low) * rng.random(len(low)))
            poses = [coal_pose(each) for each in self._model.body_transforms()[self.bodies] @ self.transforms_to_body]
            found.append([distance(solids[a], poses[a], solids[b], poses[b], result) for a, b in self.pairs.tolist()])
        return np.median(found, axis=0)
