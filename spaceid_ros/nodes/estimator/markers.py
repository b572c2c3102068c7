"""RViz markers for each identified body: its centre of mass, that point's uncertainty, and its inertia."""

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from spaceid_ros.estimation.results.estimate import MISFIT, BodyEstimate, Estimate
from spaceid_ros.model.inertial import tensor
from spaceid_ros.model.spatial import EYE, Array, to_quaternion

MARKERS_TOPIC = "inertial_markers"
SIGMAS = 3.0
_BLUE = (0.2, 0.6, 1.0)
_ORANGE = (1.0, 0.6, 0.1)
_RED = (1.0, 0.1, 0.1)
_GREY = (0.6, 0.6, 0.6)
_WHITE = (1, 1, 1)
_THINNEST = 1e-4  # m; RViz refuses a scale of zero


def to_markers(estimate: Estimate) -> MarkerArray:
    """Return the bodies' markers: blue where the whole body is determined, grey where not, and red under a misfit."""
    markers = []
    for number, (link, body) in enumerate(estimate.bodies.items()):
        colour = _RED if estimate.status == MISFIT else _BLUE if body.determined.all() else _GREY
        for marker in _body_markers(body, colour):
            marker.id = number
            marker.header.frame_id = link
            marker.frame_locked = True
            marker.pose.position = Point(**dict(zip("xyz", body.value[1:4].tolist(), strict=True)))
            markers.append(marker)
    return MarkerArray(markers=markers)


def _body_markers(body: BodyEstimate, colour: tuple[float, ...]) -> list[Marker]:
    """The uniform ellipsoid with mass m and inertia I has the squared semi-axes of 5 (tr I / 2 − I) / m."""
    inertia = tensor(body.value[4:])
    shape = 5 * (np.trace(inertia) / 2 * EYE - inertia) / body.value[0]
    uncertainty = _ellipsoid("uncertainty", SIGMAS**2 * body.covariance[1:4, 1:4], _ORANGE, 0.6)
    if not body.bounded[1:4].all():
        uncertainty.action = Marker.DELETE
    return [
        _ellipsoid("centre_of_mass", np.trace(shape) / 3000 * EYE, _WHITE, 0.9),
        uncertainty,
        _ellipsoid("inertia", shape, colour, 0.3),
    ]


def _ellipsoid(name: str, squared_semi_axes: Array, colour: tuple[float, ...], opacity: float) -> Marker:
    squares, axes = np.linalg.eigh(squared_semi_axes)
    diameters = np.maximum(2 * np.sqrt(abs(squares)), _THINNEST)
    xyzw = to_quaternion(axes * np.sign(np.linalg.det(axes)))
    marker = Marker(ns=name, type=Marker.SPHERE, scale=Vector3(**dict(zip("xyz", diameters.tolist(), strict=True))))
    marker.color = ColorRGBA(**dict(zip("rgba", map(float, (*colour, opacity)), strict=True)))
    marker.pose.orientation = Quaternion(**dict(zip("xyzw", xyzw.tolist(), strict=True)))
    return marker
