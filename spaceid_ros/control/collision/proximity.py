"""The distances between the shapes in one posture after another."""

from typing import Any, NamedTuple

import coal
import numpy as np

from spaceid_ros.control.collision.geometry import Geometry, coal_pose, distance
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.model.spatial import Array, norm


class Gaps(NamedTuple):
    """Pairs of shapes that are near each other. Vectors are in the base link's frame, in m."""

    pairs: Array  # indices into `Geometry.pairs`
    distances: Array
    required: Array
    points: Array  # the nearest point of the first shape
    normals: Array  # from the first shape to the second

    @property
    def room(self) -> Array:
        """How far each pair is from its clearance."""
        return self.distances - self.required


class Proximity:
    """Measures only the pairs that can be near: no distance falls by more than the two shapes have moved."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._solids = [shape.geometry for shape in geometry.shapes]
        self._pairs = geometry.pairs.tolist()
        self._placements = np.zeros((len(geometry.shapes), 4, 4))
        self._lower_bounds = np.full(len(geometry.pairs), -np.inf)
        self._result = coal.DistanceResult()

    def measure(
        self,
        model: FloatingModel,
        held: bool = False,
        target: Array | None = None,
        gripping: bool = False,
        margin: float = 0.0,
        steps: float = 0.0,
    ) -> Gaps:
        """Return the near pairs of a placed model.

        The target is `held`, or free with the transform `target` from its grasp point to the base, or else absent.
        While `gripping`, the fingers may meet it. A pair is near if it could come within `margin` of its clearance in
        so many more `steps` like the last one.
        """
        geometry = self._geometry
        placements = model.body_transforms()[geometry.bodies] @ geometry.transforms_to_body
        active = geometry.always
        required = geometry.required
        if held:
            active = active | geometry.when_held
        elif target is not None:
            placements[geometry.on_target] = target @ geometry.transforms_to_hand
            active = active | (geometry.when_free & ~(geometry.grips & gripping))
            required = np.where(geometry.when_free, geometry.clearance, required)
        travel = self._move_to(placements)
        near = np.flatnonzero(active & (self._lower_bounds < required + margin + steps * travel))
        shapes = set(geometry.pairs[near].ravel().tolist())
        poses = {shape: coal_pose(placements[shape]) for shape in shapes}
        queries = []
        for pair in near.tolist():
            first, second = self._pairs[pair]
            queries.append((self._solids[first], poses[first], self._solids[second], poses[second]))
        distances, points, normals = self._query(queries)
        self._lower_bounds[near] = distances
        return Gaps(near, distances, required[near], points, normals)

    def measure_from(self, model: FloatingModel, shapes: Array, solid: Any, pose: Any) -> tuple[Array, Array, Array]:
        """Return the distance, nearest point and normal from each of these shapes to another solid of Coal's."""
        geometry = self._geometry
        placements = model.body_transforms()[geometry.bodies[shapes]] @ geometry.transforms_to_body[shapes]
        placed = zip(shapes.tolist(), placements, strict=True)
        return self._query([(self._solids[shape], coal_pose(placement), solid, pose) for shape, placement in placed])

    def _move_to(self, placements: Array) -> Array:
        """Return the most by which each pair's distance can have fallen."""
        change = (placements - self._placements)[:, :3]
        travel = norm(change[:, :, 3]) + self._geometry.radii * norm(change[:, :, :3].reshape(-1, 9))
        closing = travel[self._geometry.pairs[:, 0]] + travel[self._geometry.pairs[:, 1]]
        self._lower_bounds -= closing
        self._placements = placements
        return closing

    def _query(self, queries: list[tuple[Any, Any, Any, Any]]) -> tuple[Array, Array, Array]:
        result = self._result
        distances = np.empty(len(queries))
        points = np.empty((len(queries), 3))
        normals = np.empty((len(queries), 3))
        for row, query in enumerate(queries):
            distances[row] = distance(*query, result)
            points[row] = result.getNearestPoint1()
            normals[row] = result.normal
        return distances, points, np.where(np.isfinite(normals), normals, 0.0)
