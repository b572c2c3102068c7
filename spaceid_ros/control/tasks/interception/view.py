"""A velocity damper that keeps the target in the camera's field."""

from math import acos

import numpy as np

from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.constraints.step import Inequalities
from spaceid_ros.control.floating import FloatingModel, lines
from spaceid_ros.control.state.snapshot import State
from spaceid_ros.control.tasks.interception.hand import Hand
from spaceid_ros.model.spatial import Array, length

_USED_FIELD = 0.8  # of the camera's, which leaves room for the marker's size
_GAIN = 1.0  # 1/s, with which the bearing may near the edge
_WEIGHT = 3.0  # per rad/s: above the hand's task, and below the clearance
_RAY_STEPS = 30  # along the camera's axis, each as long as the distance to the target
_ON_SURFACE = 1e-3  # m, within which it has met the target


class View:
    """Watches the point of the target that lies straight ahead of the camera at the grasp."""

    def __init__(self, hand: Hand, geometry: Geometry, model: FloatingModel, mount: tuple[str, Array]) -> None:
        self._hand = hand
        self._link, self._transform_to_link = mount
        self._body = model.mount(self._link)[0]
        self._limit = _USED_FIELD * hand.settings.camera_field / 2
        self._point = np.zeros(3)  # in the frame of the grasp point
        if self._limit and self._body == geometry.hand_body:
            to_body = model.mount(self._link)[1] @ self._transform_to_link
            self._point = _point_ahead(np.linalg.solve(geometry.transform_hand_to_body, to_body), geometry)

    def condition(self, model: FloatingModel, state: State) -> Inequalities:
        """Return the damper for a placed model. There is none where the field is not known."""
        columns = self._hand.limits.columns
        if not self._limit or state.target is None:
            return Inequalities.none(len(columns))
        camera = model.transform_to_base(self._link) @ self._transform_to_link
        watched = state.target.position + state.target.rotation @ self._point
        point = watched @ state.attitude + state.posture.centre
        axis = camera[:3, 2]
        ray = point - camera[:3, 3]
        distance = length(ray) + 1e-9
        cosine = float(ray @ axis) / distance
        outward = cosine / distance * ray - axis
        line = lines(point, outward / ((length(outward) + 1e-9) * distance))  # its speeds are the bearing's, in rad/s
        row = line @ state.posture.body_jacobians[self._body]
        idle = line @ state.target_twist() - state.idle_speeds(line, row, columns)
        bearing = acos(min(max(cosine, -1.0), 1.0))
        allowed = max(_GAIN * (self._limit - bearing), -self._hand.settings.approach_rate)
        return Inequalities(row[None, columns], np.array([idle - allowed]), np.array([_WEIGHT]))


def _point_ahead(camera: Array, geometry: Geometry) -> Array:
    """Return where the camera's axis meets the held target, or else where it passes the grasp point."""
    origin = camera[:3, 3]
    axis = camera[:3, 2]
    if geometry.has_target:
        point = origin
        for _ in range(_RAY_STEPS):
            gap = geometry.target_distance(point)
            if gap < _ON_SURFACE:
                return point
            point = point + gap * axis
    depth = -float(origin @ axis)
    return origin + depth * axis if depth > 0 else np.zeros(3)
