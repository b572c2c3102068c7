"""The distances between the shapes in one posture after another."""

from typing import Any, NamedTuple

import coal
import numpy as np
import pinocchio as pin

from spaceid_ros.control.constraints.collision.geometry import Geometry, coal_pose, distance
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.model.spatial import Array, transform

_TIGHT = 0.03  # m of room, within which a moving pair is measured at several places
_TILTS = 0.03 * np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])  # rad, about axes across the normal
_SHIFT_AND_TURN = np.eye(2)[[1, 1, 1, 0] * 4]  # sorts the entries of a 4 × 4 transform into those two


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
        self._firsts, self._seconds = geometry.pairs.T.copy()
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
            active = geometry.beside_held
        elif target is not None:
            placements[geometry.on_target] = target @ geometry.transforms_to_hand
            active = geometry.while_gripping if gripping else geometry.beside_free
            required = geometry.required_when_free
        travel = self._move_to(placements)
        near = (active & (self._lower_bounds < required + margin + steps * travel)).nonzero()[0]
        pairs = [self._pairs[pair] for pair in near.tolist()]
        shapes = {shape for pair in pairs for shape in pair}
        poses = {shape: coal_pose(placements[shape]) for shape in shapes}
        queries = [(self._solids[first], poses[first], self._solids[second], poses[second]) for first, second in pairs]
        distances, points, normals = self._query(queries)
        self._lower_bounds[near] = distances
        gaps = Gaps(near, distances, required[near], points, normals)
        tight = (gaps.room < _TIGHT).nonzero()[0].tolist() if steps else []
        patches = [self._patch(gaps, row, queries[row], placements) for row in tight]
        return Gaps(*map(np.concatenate, zip(gaps, *patches, strict=True))) if patches else gaps

    def _patch(self, gaps: Gaps, row: int, query: tuple[Any, Any, Any, Any], placements: Array) -> Gaps:
        """Return the places where a pair would be nearest if it were tilted a little each way.

        Between two flat faces one nearest point is not enough: the arm would rock about it, and close in elsewhere.
        """
        normal = gaps.normals[row]
        pivot = gaps.points[row] + gaps.distances[row] * normal
        across = pin.Quaternion.FromTwoVectors(np.array([0.0, 0.0, 1.0]), normal + 1e-12).matrix()
        placement = placements[self._pairs[gaps.pairs[row]][1]]
        points = []
        distances = []
        for axis in _TILTS @ across.T:
            turn = pin.exp3(axis)
            distance(*query[:3], coal_pose(transform(turn, pivot - turn @ pivot) @ placement), self._result)
            points.append(np.array(self._result.getNearestPoint1()))
            untilted = pivot + (self._result.getNearestPoint2() - pivot) @ turn
            distances.append(max((untilted - points[-1]) @ normal, gaps.distances[row]))
        same = Gaps(*(column[[row] * len(_TILTS)] for column in gaps))
        return same._replace(distances=np.array(distances), points=np.array(points))

    def measure_from(self, model: FloatingModel, shapes: Array, solid: Any, pose: Any) -> tuple[Array, Array, Array]:
        """Return the distance, nearest point and normal from each of these shapes to another solid of Coal's."""
        geometry = self._geometry
        placements = model.body_transforms()[geometry.bodies[shapes]] @ geometry.transforms_to_body[shapes]
        placed = zip(shapes.tolist(), placements, strict=True)
        return self._query([(self._solids[shape], coal_pose(placement), solid, pose) for shape, placement in placed])

    def _move_to(self, placements: Array) -> Array:
        """Return the most by which each pair's distance can have fallen."""
        change = (placements - self._placements).reshape(-1, 16)
        shift, turn = np.sqrt(change * change @ _SHIFT_AND_TURN).T
        travel = shift + self._geometry.radii * turn
        closing = travel[self._firsts] + travel[self._seconds]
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
